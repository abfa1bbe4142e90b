// Package xmldoc is the one reader and writer of XML.
//
// It reads documents as people and servers save them (byte-order marks, UTF-16,
// declared code pages) and enforces the limits: 16 MiB, 64 levels, no DTD.
// Lookups go by local name, because real servers put elements in neighbouring
// namespaces; a caller that must be strict checks Element.NamespaceURI.
package xmldoc

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"

	"github.com/beevik/etree"
)

// Limits on a document.
const (
	MaxSize  = 16 << 20
	MaxDepth = 64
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
	if err := check(text); err != nil {
		return nil, err
	}
	doc := etree.NewDocument()
	doc.ReadSettings.CharsetReader = alreadyDecoded
	if err := doc.ReadFromBytes(text); err != nil {
		return nil, &Error{Cause: err.Error()}
	}
	// The tree is UTF-8 whatever the declaration said, so the declaration must not be written back.
	for _, t := range slices.Clone(doc.Child) {
		if p, ok := t.(*etree.ProcInst); ok && p.Target == "xml" {
			p.Inst = declaration
		}
	}
	return doc, nil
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

func alreadyDecoded(_ string, r io.Reader) (io.Reader, error) { return r, nil }

// check finds what etree lets pass or reports without a line.
func check(text []byte) error {
	d := xml.NewDecoder(bytes.NewReader(text))
	d.CharsetReader = alreadyDecoded
	fail := func(cause string) error {
		line, _ := d.InputPos()
		return &Error{Line: line, Cause: cause}
	}
	depth, roots := 0, 0
	for {
		token, err := d.Token()
		if errors.Is(err, io.EOF) {
			break
		}
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return &Error{Line: syntax.Line, Cause: syntax.Msg}
		}
		if err != nil {
			return fail(err.Error())
		}
		switch t := token.(type) {
		case xml.StartElement:
			if depth == 0 {
				if roots++; roots > 1 {
					return fail("a second root element")
				}
			}
			if depth++; depth > MaxDepth {
				return fail("elements nest deeper than the limit of 64")
			}
		case xml.EndElement:
			depth--
		case xml.Directive:
			return fail("a DTD is not allowed")
		case xml.CharData:
			if depth == 0 && len(bytes.TrimSpace(t)) > 0 {
				return fail("text outside the root element")
			}
		}
	}
	if roots == 0 {
		return &Error{Cause: "the document is empty"}
	}
	return nil
}
