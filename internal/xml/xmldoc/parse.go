// Package xmldoc is the one reader and writer of XML.
//
// It reads documents as people and servers save them (byte-order marks, UTF-16,
// declared code pages) and enforces the limits: 16 MiB, 64 levels, a million
// nodes, 128 attributes on an element, no DTD.
// Lookups go by local name, because real servers put elements in neighbouring
// namespaces; a caller that must be strict checks Element.NamespaceURI.
package xmldoc

import (
	"encoding/xml"
	"fmt"

	"github.com/beevik/etree"
)

// Limits on a document.
const (
	MaxSize  = 16 << 20
	MaxDepth = 64
	// MaxNodes counts elements, attributes, texts and comments. A tree costs far more
	// than its bytes; a group of 10,000 members has about a fifth of this.
	MaxNodes = 1_000_000
	// MaxAttributes, of one element, bounds the cost of resolving a prefix.
	MaxAttributes = 128
)

// Error says why a document cannot be read.
type Error struct {
	Line  int // 0 when the fault has no place
	Cause string
}

func (e *Error) Error() string {
	if e.Line == 0 {
		return "XML: " + e.Cause
	}
	return fmt.Sprintf("XML line %d: %s", e.Line, e.Cause)
}

// Parse reads a document. It always has exactly one root element.
func Parse(data []byte) (*etree.Document, error) {
	if len(data) > MaxSize {
		return nil, &Error{Cause: fmt.Sprintf("the document has %d bytes, over the limit of 16 MiB", len(data))}
	}
	text, err := toUTF8(data)
	if err != nil {
		return nil, err
	}
	b := builder{doc: etree.NewDocument(), decoder: newDecoder(text)}
	if err := b.build(); err != nil {
		return nil, err
	}
	return b.doc, nil
}

// Root reads a document and returns its root element, which must have the given local name.
func Root(data []byte, name string) (*etree.Element, error) {
	doc, err := Parse(data)
	if err != nil {
		return nil, err
	}
	root := doc.Root()
	if root.Tag != name {
		return nil, &Error{Cause: fmt.Sprintf("the root element is <%s>, not <%s>", root.Tag, name)}
	}
	return root, nil
}

// Line returns the line on which an element starts, or 0 if that is not known.
// The element's tree must be as Parse made it from data. Line reads data again, so it is for errors.
func Line(data []byte, e *etree.Element) int {
	text, err := toUTF8(data)
	if err != nil || e == nil {
		return 0
	}
	earlier := -1 // elements that start before e; the document is not one
	for ; e.Parent() != nil; e = e.Parent() {
		earlier++
		for _, sibling := range e.Parent().Child[:e.Index()] {
			earlier += countElements(sibling)
		}
	}
	for d := newDecoder(text); ; {
		line, _ := d.InputPos()
		token, err := d.RawToken()
		if err != nil {
			return 0
		}
		if _, ok := token.(xml.StartElement); ok {
			if earlier--; earlier < 0 {
				return line
			}
		}
	}
}

func countElements(t etree.Token) int {
	e, ok := t.(*etree.Element)
	if !ok {
		return 0
	}
	count := 1
	for _, child := range e.Child {
		count += countElements(child)
	}
	return count
}
