package xmldoc

import (
	"bytes"
	"encoding/xml"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/beevik/etree"
)

func newDecoder(text []byte) *xml.Decoder {
	d := xml.NewDecoder(bytes.NewReader(text))
	d.CharsetReader = func(_ string, r io.Reader) (io.Reader, error) { return r, nil } // toUTF8 has done that
	return d
}

// builder makes a tree in one pass. etree's own reader has no limits, lets
// several faults pass, and reports others without a line.
type builder struct {
	doc          *etree.Document
	decoder      *xml.Decoder
	open         *etree.Element
	depth, nodes int
	hasRoot      bool
}

func (b *builder) fail(format string, args ...any) error {
	line, _ := b.decoder.InputPos()
	return &Error{Line: line, Cause: fmt.Sprintf(format, args...)}
}

func (b *builder) build() error {
	b.open = &b.doc.Element
	for {
		token, err := b.decoder.RawToken()
		if syntax, ok := errors.AsType[*xml.SyntaxError](err); ok {
			return &Error{Line: syntax.Line, Cause: fmt.Sprintf("%.200s", syntax.Msg)}
		}
		switch {
		case errors.Is(err, io.EOF) && b.depth > 0:
			return b.fail("the document ends inside <%.80s>", b.open.FullTag())
		case errors.Is(err, io.EOF) && !b.hasRoot:
			return &Error{Cause: "the document is empty"}
		case errors.Is(err, io.EOF):
			return nil
		case err != nil:
			return b.fail("%.200s", err)
		}
		if err := b.add(token); err != nil {
			return err
		}
		if b.nodes > MaxNodes {
			return b.fail("the document has more nodes than the limit of %d", MaxNodes)
		}
	}
}

func (b *builder) add(token xml.Token) error {
	switch t := token.(type) {
	case xml.StartElement:
		return b.start(t)
	case xml.EndElement:
		if b.depth == 0 {
			return b.fail("</%.80s> closes nothing", fullName(t.Name))
		}
		if fullName(t.Name) != b.open.FullTag() {
			return b.fail("<%.80s> is closed by </%.80s>", b.open.FullTag(), fullName(t.Name))
		}
		b.open = b.open.Parent()
		b.depth--
		return nil
	case xml.Directive:
		return b.fail("a DTD is not allowed")
	case xml.CharData:
		if b.depth == 0 && len(bytes.TrimSpace(t)) > 0 {
			return b.fail("text outside the root element")
		}
		if len(t) > 0 {
			b.open.CreateText("").SetData(string(t)) // SetData notes whether it is white space
		}
	case xml.Comment:
		b.open.CreateComment(string(t))
	case xml.ProcInst:
		if t.Target == "xml" {
			t.Inst = []byte(declaration) // the tree is UTF-8, whatever the document was
		}
		b.open.CreateProcInst(t.Target, string(t.Inst))
	}
	b.nodes++
	return nil
}

func (b *builder) start(t xml.StartElement) error {
	switch {
	case b.depth == 0 && b.hasRoot:
		return b.fail("a second root element")
	case b.depth == MaxDepth:
		return b.fail("elements nest deeper than the limit of %d", MaxDepth)
	case len(t.Attr) > MaxAttributes:
		return b.fail("an element has more attributes than the limit of %d", MaxAttributes)
	case strayColon(t.Name) || slices.ContainsFunc(t.Attr, func(a xml.Attr) bool { return strayColon(a.Name) }):
		return b.fail("a name in <%.80s> begins or ends with a colon", fullName(t.Name))
	}
	b.open, b.hasRoot = b.open.CreateElement(fullName(t.Name)), true
	b.depth++
	b.nodes += 1 + len(t.Attr)
	for i, a := range t.Attr {
		// Two readers could each take another of the values.
		if b.open.CreateAttr(fullName(a.Name), a.Value); len(b.open.Attr) == i {
			return b.fail("attribute %.80s is given twice", fullName(a.Name))
		}
	}
	return nil
}

func fullName(n xml.Name) string {
	if n.Space == "" {
		return n.Local
	}
	return n.Space + ":" + n.Local
}

// strayColon reports whether a name has an empty prefix or local part, which encoding/xml allows and etree would drop.
func strayColon(name xml.Name) bool { return strings.Contains(name.Local, ":") }
