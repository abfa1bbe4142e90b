package xmldoc

import (
	"bytes"
	"slices"

	"github.com/beevik/etree"
)

const declaration = `version="1.0" encoding="UTF-8"`

// New returns a root element whose default namespace is ns.
func New(name, ns string) *etree.Element {
	root := etree.NewElement(name)
	root.CreateAttr("xmlns", ns)
	return root
}

// Add appends a child that holds text, and returns it.
func Add(parent *etree.Element, name, text string) *etree.Element {
	child := parent.CreateElement(name)
	child.SetText(text)
	return child
}

// Bytes writes root as a UTF-8 document. Line ends and tabs in values are escaped, so they read back unchanged.
func Bytes(root *etree.Element) []byte {
	var b bytes.Buffer
	b.WriteString("<?xml " + declaration + "?>\n")
	root.WriteTo(&b, &etree.WriteSettings{CanonicalText: true, CanonicalAttrVal: true})
	return b.Bytes()
}

// TakeChildren removes e's nodes from an index on, and returns them ready for a new parent.
func TakeChildren(e *etree.Element, from int) []etree.Token {
	nodes := slices.Clone(e.Child[from:])
	// From the end, which keeps this linear.
	for i := len(e.Child) - 1; i >= from; i-- {
		e.RemoveChildAt(i)
	}
	return nodes
}
