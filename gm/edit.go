package gm

import (
	"slices"
	"strconv"
	"time"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmlvalue"
)

// The namespaces of a group document (TS 24.481 table 7.2.2-2).
const (
	nsList       = "urn:oma:xml:poc:list-service"
	nsEntry      = "urn:ietf:params:xml:ns:resource-lists"
	nsPolicy     = "urn:ietf:params:xml:ns:common-policy"
	nsExtensions = "urn:oma:xml:xdm:extensions"
	nsGroupInfo  = "urn:3gpp:ns:mcpttGroupInfo:1.0"
	nsGMOP       = "urn:3gpp:ns:mcpttGMOP:1.0"
)

// create appends an element, under a prefix that the document has for its namespace or else with its own declaration.
func create(parent *etree.Element, ns, name string) *etree.Element {
	e := parent.CreateElement(name)
	for scope := parent; scope != nil && e.NamespaceURI() != ns; scope = scope.Parent() {
		if i := slices.IndexFunc(scope.Attr, func(a etree.Attr) bool { return a.Space == "xmlns" && a.Value == ns }); i >= 0 {
			e.Space = scope.Attr[i].Key
		}
	}
	if e.NamespaceURI() != ns {
		e.Space = ""
		e.CreateAttr("xmlns", ns)
	}
	return e
}

// drop removes the children of n that have a name. It works from the end, where removal is cheap.
func drop(n xmlvalue.Node, name string) {
	for _, c := range slices.Backward(slices.Collect(n.All(name))) {
		parent := c.Element().Parent()
		if before := c.Element().Index() - 1; before >= 0 {
			if indent, ok := parent.Child[before].(*etree.CharData); ok && indent.IsWhitespace() {
				parent.RemoveChildAt(before)
			}
		}
		parent.RemoveChildAt(c.Element().Index())
	}
}

// setName replaces <display-name>, which the schemas put first.
func setName(n xmlvalue.Node, ns, old, name string) {
	if old == name {
		return
	}
	drop(n, "display-name")
	if name != "" {
		e := create(n.Element(), ns, "display-name")
		e.SetText(name)
		n.Element().InsertChildAt(0, e)
	}
}

// set rewrites an element of the group info namespace if its value has changed.
// The zero value is written by leaving the element out.
func set[T comparable](n xmlvalue.Node, name string, old, value T, format func(T) string) {
	if old == value {
		return
	}
	drop(n, name)
	var zero T
	if value != zero {
		create(n.Element(), nsGroupInfo, name).SetText(format(value))
	}
}

// The formats of values.
func text(s string) string  { return s }
func presence(bool) string  { return "" }
func negated(b bool) string { return strconv.FormatBool(!b) }
func seconds(d time.Duration) string {
	return "PT" + strconv.FormatFloat(d.Seconds(), 'f', -1, 64) + "S"
}
