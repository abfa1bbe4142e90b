package xmldoc_test

import (
	"bytes"
	"errors"
	"fmt"
	"strings"
	"testing"
	"unicode/utf16"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

func inUTF16(text string, bigEndian bool) string {
	var b []byte
	for _, unit := range utf16.Encode([]rune(text)) {
		if bigEndian {
			unit = unit<<8 | unit>>8
		}
		b = append(b, byte(unit), byte(unit>>8))
	}
	return string(b)
}

func TestEncodings(t *testing.T) {
	const doc = "<a><b> Süd<!-- x --> <![CDATA[€]]>\r\n</b></a>"
	for name, data := range map[string]string{
		"UTF-8 with a mark":    "\ufeff" + doc,
		"UTF-16LE":             inUTF16("\ufeff"+`<?xml version="1.0" encoding="UTF-16"?>`+doc, false),
		"UTF-16BE":             inUTF16("\ufeff"+doc, true),
		"UTF-16LE, no mark":    inUTF16(doc, false),
		"UTF-16BE, no mark":    inUTF16(doc, true),
		"converted on the way": `<?xml version="1.0" encoding="UTF-16"?>` + doc,
		"Latin-1":              "<?xml version='1.0' encoding='ISO-8859-1'?><a><b>S\xfcd &#x20ac;</b></a>",
		"Latin-9":              "<?xml version='1.0' encoding='ISO-8859-15'?><a><b>S\xfcd \xa4</b></a>",
	} {
		root, err := xmldoc.Root([]byte(data), "a")
		if got := xmldoc.Text(root, "b"); err != nil || got != "Süd €" {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func nested(depth int) string { return strings.Repeat("<a>", depth) + strings.Repeat("</a>", depth) }

func TestRefusals(t *testing.T) {
	var attributes strings.Builder
	for i := range xmldoc.MaxAttributes + 1 {
		fmt.Fprintf(&attributes, " a%d=''", i)
	}
	for _, c := range []struct {
		doc   string
		line  int
		cause string
	}{
		{" \n", 0, "empty"},
		{"<a>\n<b></a>", 2, "<b> is closed by </a>"},
		{"<x:a></y:a>", 1, "closed by"},
		{"<a/></a>", 1, "closes nothing"},
		{"<a>\n\n<b>", 3, "ends inside <b>"},
		{"<a/>\n<b/>", 2, "second root"},
		{"<a/>b", 1, "outside the root"},
		{"<a b='1' b='2'/>", 1, "given twice"},
		{"<a>\n\xfc</a>", 2, "UTF-8"},
		{"<a>&e;</a>", 1, "entity"},
		{"<?xml version='1.0' encoding='runes'?><a/>", 1, "unknown encoding"},
		{"\n<!DOCTYPE a [<!ENTITY e 'x'>]><a>&e;</a>", 2, "DTD"},
		{nested(xmldoc.MaxDepth + 1), 1, "limit of 64"},
		{"<a" + attributes.String() + "/>", 1, "limit of 128"},
		{"<a><??>", 1, "target"},
		{"<a>" + strings.Repeat("<!---->", xmldoc.MaxNodes), 1, "more nodes"},
		{strings.Repeat(" ", xmldoc.MaxSize+1), 0, "16 MiB"},
	} {
		_, err := xmldoc.Parse([]byte(c.doc))
		if e, ok := errors.AsType[*xmldoc.Error](err); !ok || e.Line != c.line || !strings.Contains(e.Cause, c.cause) {
			t.Errorf("%.40q: got %v, want line %d: %s", c.doc, err, c.line, c.cause)
		}
	}
	if _, err := xmldoc.Parse([]byte(nested(xmldoc.MaxDepth))); err != nil {
		t.Error(err)
	}
}

func TestLine(t *testing.T) {
	data := []byte(inUTF16("\ufeff<!--\n--><a\n><b><c/>\r\n<c/></b>\n<d>\n<e/></d></a>", false))
	root, err := xmldoc.Root(data, "a")
	if err != nil {
		t.Fatal(err)
	}
	for path, want := range map[string]int{"": 2, "b": 3, "b c": 3, "d": 5, "d e": 6, "f": 0} {
		if got := xmldoc.Line(data, xmldoc.Child(root, strings.Fields(path)...)); got != want {
			t.Errorf("%q: got line %d, want %d", path, got, want)
		}
	}
}

func TestSecurity(t *testing.T) {
	t.Run("text-is-escaped", func(t *testing.T) {
		const text = "a</b>&\"'\r\n\t]]>z"
		root := xmldoc.New("a", "urn:example")
		xmldoc.Add(root, "b", text).CreateAttr("c", text)
		read, err := xmldoc.Root(xmldoc.Bytes(root), "a")
		if err != nil || xmldoc.Text(read, "b") != text || xmldoc.Attr(xmldoc.Child(read, "b"), "c") != text {
			t.Errorf("%s does not read back: %v", xmldoc.Bytes(root), err)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(`<?xml version="1.0" encoding="ISO-8859-1"?><x:a xmlns:x="u" b="&#10;"><!--c--><?p q?>t<![CDATA[<]]></x:a>`))
	f.Add([]byte(inUTF16("\ufeff<a/>", true)))
	f.Fuzz(func(t *testing.T, data []byte) {
		doc, err := xmldoc.Parse(data)
		if err != nil {
			return
		}
		written := xmldoc.Bytes(doc.Root())
		again, err := xmldoc.Parse(written)
		if err != nil || !bytes.Equal(xmldoc.Bytes(again.Root()), written) || xmldoc.Line(data, doc.Root()) == 0 {
			t.Errorf("%q does not read back: %v", written, err)
		}
	})
}
