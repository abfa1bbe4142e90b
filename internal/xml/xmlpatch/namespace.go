package xmlpatch

import (
	"strings"

	"github.com/beevik/etree"
)

// namespace returns what a prefix, or none, stands for at e.
func namespace(e *etree.Element, prefix string) string {
	if prefix == "xml" {
		return "http://www.w3.org/XML/1998/namespace"
	}
	for ; e != nil; e = e.Parent() {
		if a := declaration(e, prefix); a != nil {
			return a.Value
		}
	}
	return ""
}

// declaration returns e's own declaration of a prefix, or of the default namespace.
func declaration(e *etree.Element, prefix string) *etree.Attr {
	for i, a := range e.Attr {
		if a.Space == "xmlns" && a.Key == prefix || prefix == "" && a.Space == "" && a.Key == "xmlns" {
			return &e.Attr[i]
		}
	}
	return nil
}

func splitName(name string) (prefix, local string) {
	if prefix, local, found := strings.Cut(name, ":"); found {
		return prefix, local
	}
	return "", name
}

// Transplant returns a copy of e whose names mean the same below parent, or
// alone if parent is nil, as they did where e stood (RFC 5261 4.2.3).
func Transplant(e, parent *etree.Element) *etree.Element {
	moved := e.Copy()
	checked := map[string]bool{"xmlns": true}
	check := func(prefix string) {
		if checked[prefix] {
			return
		}
		checked[prefix] = true
		if uri := namespace(e, prefix); declaration(e, prefix) == nil && uri != namespace(parent, prefix) && (uri != "" || prefix == "") {
			moved.CreateAttr(strings.TrimSuffix("xmlns:"+prefix, ":"), uri)
		}
	}
	var walk func(*etree.Element)
	walk = func(e *etree.Element) {
		check(e.Space)
		for _, a := range e.Attr {
			if a.Space != "" {
				check(a.Space)
			}
		}
		for child := range e.ChildElementsSeq() {
			walk(child)
		}
	}
	walk(e)
	return moved
}
