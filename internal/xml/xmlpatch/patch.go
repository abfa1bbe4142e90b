// Package xmlpatch applies the XML patch operations of RFC 5261.
//
// The result has the names, in their namespaces, that the RFC prescribes, but
// not always its prefixes: added content keeps those it came with. The id()
// function is refused, as it needs a schema.
package xmlpatch

import (
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// Apply returns a document with <add>, <replace> and <remove> elements applied
// in order. The operations must still be in their own document, whose namespace
// declarations they use; that is not changed.
func Apply(data []byte, operations []*etree.Element) ([]byte, error) {
	doc, err := xmldoc.Parse(data)
	if err != nil {
		return nil, err
	}
	for _, op := range operations {
		if err := apply(&doc.Element, op); err != nil {
			return nil, fmt.Errorf("<%s sel=%.100q>: %w", op.Tag, xmldoc.Attr(op, "sel"), err)
		}
	}
	doc.WriteSettings = etree.WriteSettings{CanonicalText: true, CanonicalAttrVal: true}
	if data, err = doc.WriteToBytes(); err != nil {
		return nil, err
	}
	// The result must have one root, and keep within the limits.
	if _, err := xmldoc.Parse(data); err != nil {
		return nil, fmt.Errorf("the patched document: %w", err)
	}
	return data, nil
}

var errNodeType = errors.New("the operation does not fit the type of the node")

func apply(top, op *etree.Element) error {
	n, err := locate(top, op)
	if err != nil {
		return err
	}
	switch op.Tag {
	case "add":
		return add(n, op)
	case "replace":
		return replace(n, op)
	case "remove":
		return remove(n, xmldoc.Attr(op, "ws"))
	}
	return errors.New("no such operation")
}

// add follows RFC 5261 4.3.
func add(n node, op *etree.Element) error {
	e, isElement := n.token.(*etree.Element)
	pos, kind := xmldoc.Attr(op, "pos"), xmldoc.Attr(op, "type")
	switch {
	case n.attr != nil:
		return errNodeType
	case kind != "" && isElement:
		return addAttribute(e, kind, op)
	case kind != "":
		return errNodeType
	case pos == "before":
		insert(n.token.Parent(), n.token.Index(), op.Child)
	case pos == "after":
		insert(n.token.Parent(), n.token.Index()+1, op.Child)
	case pos == "prepend" && isElement:
		insert(e, 0, op.Child)
	case pos == "" && isElement:
		insert(e, len(e.Child), op.Child)
	default:
		return errNodeType
	}
	return nil
}

func addAttribute(e *etree.Element, kind string, op *etree.Element) error {
	value, ok := text(op)
	if existing, err := attribute(e, kind, op); !ok || err != nil || existing != nil {
		return errors.New("the attribute cannot be added")
	}
	key := strings.Replace(strings.TrimPrefix(kind, "@"), "namespace::", "xmlns:", 1)
	if prefix, _, found := strings.Cut(key, ":"); found && prefix != "xmlns" {
		switch uri := namespace(op, prefix); namespace(e, prefix) {
		case uri:
		case "":
			e.CreateAttr("xmlns:"+prefix, uri)
		default:
			return fmt.Errorf("prefix %q means something else in the document", prefix)
		}
	}
	space, local := splitName(key)
	e.Attr = append(e.Attr, etree.Attr{Space: space, Key: local, Value: value})
	return nil
}

// replace follows RFC 5261 4.4.
func replace(n node, op *etree.Element) error {
	_, isText := n.token.(*etree.CharData)
	content := op.Child
	if n.attr != nil || isText {
		value, ok := text(op)
		if !ok {
			return errNodeType
		}
		if n.attr != nil {
			n.attr.Value = value
			return nil
		}
	} else {
		content = slices.DeleteFunc(slices.Clone(content), blank)
		if len(content) != 1 || nodeType(content[0]) != nodeType(n.token) {
			return errNodeType
		}
	}
	parent, at := n.token.Parent(), n.token.Index()
	parent.RemoveChildAt(at)
	insert(parent, at, content)
	return nil
}

// remove follows RFC 5261 4.5.
func remove(n node, ws string) error {
	_, isText := n.token.(*etree.CharData)
	before, after := ws == "before" || ws == "both", ws == "after" || ws == "both"
	if ws != "" && (n.attr != nil || isText || !before && !after) {
		return errNodeType
	}
	if n.attr != nil {
		e, gone := n.token.(*etree.Element), *n.attr
		e.Attr = slices.DeleteFunc(e.Attr, func(a etree.Attr) bool { return a == gone })
		return nil
	}
	parent := n.token.Parent()
	if ws != "" {
		joinText(parent)
	}
	first, last := n.token.Index(), n.token.Index()
	if before {
		first--
	}
	if after {
		last++
	}
	if before && (first < 0 || !blank(parent.Child[first])) || after && (last == len(parent.Child) || !blank(parent.Child[last])) {
		return errors.New("there is no white space beside the node")
	}
	for i := last; i >= first; i-- {
		parent.RemoveChildAt(i)
	}
	return nil
}

func insert(parent *etree.Element, at int, content []etree.Token) {
	// What follows is taken off and put back, so that the cost does not grow with the product of the two counts.
	tail := xmldoc.TakeChildren(parent, at)
	for _, token := range content {
		switch t := token.(type) {
		case *etree.Element:
			parent.AddChild(Transplant(t, parent))
		case *etree.CharData:
			parent.CreateText(t.Data)
		case *etree.Comment:
			parent.CreateComment(t.Data)
		case *etree.ProcInst:
			parent.CreateProcInst(t.Target, t.Inst)
		}
	}
	for _, token := range tail {
		parent.AddChild(token)
	}
}

// joinText makes each run of text one node, as it is in XPath (RFC 5261 4.3.5).
func joinText(e *etree.Element) {
	var run strings.Builder
	flush := func() {
		if run.Len() > 0 {
			e.CreateText(run.String())
			run.Reset()
		}
	}
	for _, token := range xmldoc.TakeChildren(e, 0) {
		if t, ok := token.(*etree.CharData); ok {
			run.WriteString(t.Data)
			continue
		}
		flush()
		e.AddChild(token)
	}
	flush()
}

// text returns the content of e, and whether that is only text.
func text(e *etree.Element) (string, bool) {
	return stringValue(e), !slices.ContainsFunc(e.Child, func(t etree.Token) bool { return nodeType(t) != "text()" })
}

func blank(t etree.Token) bool {
	c, ok := t.(*etree.CharData)
	return ok && strings.Trim(c.Data, " \t\r\n") == ""
}
