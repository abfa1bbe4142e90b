// Package xmlvalue reads typed values from configuration and group documents.
//
// It reads what is there: order does not matter, an element counts in any of
// the standards' namespaces, and <anyExt> wrappers are looked through. Elements
// of other namespaces are vendors' extensions and are skipped, whatever their
// names. A missing or empty value is the zero value. The first malformed one is
// kept for Err, so that a parser is a list of fields with one check at the end.
package xmlvalue

import (
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// Node is an element of a document, or the absence of one. Outside Understand,
// the lookups that cannot fail (All, Child, Has, Text, Attr) may run concurrently.
type Node struct {
	e   *etree.Element
	doc *document
}

type document struct {
	data []byte
	err  error
	// unread holds the elements marked must-understand that no lookup has reached.
	unread []*etree.Element
}

// Parse reads a document whose root element has one of the given local names.
func Parse(data []byte, names ...string) (Node, error) {
	tree, err := xmldoc.Parse(data)
	if err != nil {
		return Node{}, err
	}
	root := Node{tree.Root(), &document{data: data}}
	if !slices.Contains(names, root.Name()) {
		root.Fail("the root element should be <%s>", names[0])
		return Node{}, root.Err()
	}
	return root, nil
}

// Err returns the first fault met anywhere in the document.
func (n Node) Err() error { return n.doc.err }

// Fail records a fault at n, unless an earlier one is known.
func (n Node) Fail(format string, args ...any) {
	if n.doc.err == nil {
		n.doc.err = &xmldoc.Error{Line: xmldoc.Line(n.doc.data, n.e), Cause: fmt.Sprintf("<%s>: ", n.Name()) + fmt.Sprintf(format, args...)}
	}
}

// Understand calls read, and then fails the document if it holds an element
// marked must-understand that read did not look at (TS 24.481 7.2.8, 7.7.8).
func (n Node) Understand(read func()) {
	n.doc.findMarked(n.e)
	read()
	if len(n.doc.unread) > 0 {
		Node{n.doc.unread[0], n.doc}.Fail("marked must-understand, but not known")
	}
}

// maxMarked bounds the work of each lookup. No document that is understood has so many marks.
const maxMarked = 64

func (d *document) findMarked(parent *etree.Element) {
	for e := range parent.ChildElementsSeq() {
		if marked, _ := xmldoc.Bool(xmldoc.Attr(e, "must-understand")); marked {
			if len(d.unread) == maxMarked {
				Node{e, d}.Fail("more than %d elements are marked must-understand", maxMarked)
				return
			}
			d.unread = append(d.unread, e)
		}
		d.findMarked(e)
	}
}

// Element returns the element itself, or nil.
func (n Node) Element() *etree.Element { return n.e }

// At returns the node of another element of the same document.
func (n Node) At(e *etree.Element) Node { return Node{e, n.doc} }

// Name returns the local name.
func (n Node) Name() string {
	if n.e == nil {
		return ""
	}
	return n.e.Tag
}

// Any stands for every name in a path.
const Any = "*"

// All yields every element at a path of local names below n, in document order.
func (n Node) All(path ...string) iter.Seq[Node] {
	return func(yield func(Node) bool) { n.walk(path, yield) }
}

func (n Node) walk(path []string, yield func(Node) bool) bool {
	if n.e == nil {
		return true
	}
	if len(path) == 0 {
		return yield(n)
	}
	for _, token := range n.e.Child {
		e, ok := token.(*etree.Element)
		if !ok || path[0] != Any && e.Tag != path[0] && e.Tag != "anyExt" || !standard(e) {
			continue
		}
		rest := path
		if e.Tag != "anyExt" {
			rest = path[1:]
			if i := slices.Index(n.doc.unread, e); i >= 0 {
				n.doc.unread = slices.Delete(n.doc.unread, i, i+1)
			}
		}
		if !(Node{e, n.doc}).walk(rest, yield) {
			return false
		}
	}
	return true
}

func standard(e *etree.Element) bool {
	ns := e.NamespaceURI()
	for _, prefix := range []string{"urn:3gpp:", "urn:oma:", "urn:ietf:"} {
		if strings.HasPrefix(ns, prefix) {
			return true
		}
	}
	return ns == "" || ns == e.Parent().NamespaceURI()
}

// Child returns the first element at path.
func (n Node) Child(path ...string) Node {
	found := Node{doc: n.doc}
	n.walk(path, func(c Node) bool { found = c; return false })
	return found
}

// Has reports whether there is an element at path.
func (n Node) Has(path ...string) bool { return n.Child(path...).e != nil }

// Text returns the text at path, without the white space around it.
func (n Node) Text(path ...string) string { return xmldoc.Text(n.Child(path...).e) }

// Attr returns an attribute. One without a prefix is preferred to an extension of the same name.
func (n Node) Attr(name string) string {
	if n.e == nil {
		return ""
	}
	for _, a := range n.e.Attr {
		if a.Key == name && a.Space == "" {
			return strings.TrimSpace(a.Value)
		}
	}
	return xmldoc.Attr(n.e, name)
}

// Texts returns the text of every element at path that has any, once each.
func Texts[T ~string](n Node, path ...string) []T {
	var texts []T
	seen := map[string]bool{}
	for c := range n.All(path...) {
		if text := c.Text(); text != "" && !seen[text] {
			seen[text] = true
			texts = append(texts, T(text))
		}
	}
	return texts
}
