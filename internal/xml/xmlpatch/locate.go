package xmlpatch

import (
	"errors"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// node is a child of an element, or, with attr, an attribute or namespace declaration of the element in token.
type node struct {
	token etree.Token
	attr  *etree.Attr
}

// The subset of XPath in RFC 5261 4.1 and 8.
const (
	qname   = `[\pL_][\pL\pN_.-]*(?::[\pL_][\pL\pN_.-]*)?`
	literal = `(?:'[^']*'|"[^"]*")`
	// maxPredicates bounds the work of a step.
	maxPredicates = 8
)

var (
	attributeTest = regexp.MustCompile(`^(?:@|namespace::)` + qname + `$`)
	nodeTest      = regexp.MustCompile(`^(?:text\(\)|comment\(\)|processing-instruction\(` + literal + `?\)|\*|` + qname + `)`)
	predicate     = regexp.MustCompile(`^\[(?:(\d+)|(\.|@?` + qname + `)=(` + literal + `))\]`)

	errSyntax = errors.New("the selector is malformed, or uses id()")
)

// locate finds the one node that an operation selects.
func locate(top, op *etree.Element) (node, error) {
	path := strings.TrimPrefix(xmldoc.Attr(op, "sel"), "/")
	found := []etree.Token{top}
	for !attributeTest.MatchString(path) {
		test := nodeTest.FindString(path)
		if test == "" {
			return node{}, errSyntax
		}
		path = path[len(test):]
		var predicates [][]string
		for p := predicate.FindStringSubmatch(path); p != nil && len(predicates) < maxPredicates; p = predicate.FindStringSubmatch(path) {
			predicates, path = append(predicates, p), path[len(p[0]):]
		}
		found = descend(found, test, predicates, op)
		if path == "" || len(found) == 0 {
			if len(found) != 1 {
				return node{}, fmt.Errorf("%d nodes match", len(found))
			}
			return node{token: found[0]}, nil
		}
		var more bool
		if path, more = strings.CutPrefix(path, "/"); !more {
			return node{}, errSyntax
		}
	}
	var attributes []node
	for _, token := range found {
		if e, ok := token.(*etree.Element); ok {
			if a, _ := attribute(e, path, op); a != nil {
				attributes = append(attributes, node{e, a})
			}
		}
	}
	if len(attributes) != 1 {
		return node{}, fmt.Errorf("%d attributes match", len(attributes))
	}
	return attributes[0], nil
}

// descend takes one step from each of the parents.
func descend(parents []etree.Token, test string, predicates [][]string, op *etree.Element) (found []etree.Token) {
	for _, token := range parents {
		parent, ok := token.(*etree.Element)
		if !ok {
			continue
		}
		if test == "text()" {
			joinText(parent)
		}
		children := slices.DeleteFunc(slices.Clone(parent.Child), func(t etree.Token) bool { return !matches(t, test, op) })
		for _, p := range predicates {
			if p[1] == "" {
				value := p[3][1 : len(p[3])-1]
				children = slices.DeleteFunc(children, func(t etree.Token) bool { return !equals(t, p[2], value, op) })
			} else if i, _ := strconv.Atoi(p[1]); i >= 1 && i <= len(children) {
				children = children[i-1 : i]
			} else {
				children = nil
			}
		}
		found = append(found, children...)
	}
	return found
}

// nodeType returns the test that selects every node of t's type.
func nodeType(t etree.Token) string {
	switch t := t.(type) {
	case *etree.Element:
		return "*"
	case *etree.CharData:
		return "text()"
	case *etree.Comment:
		return "comment()"
	case *etree.ProcInst:
		if t.Target != "xml" {
			return "processing-instruction()"
		}
	}
	return ""
}

func matches(t etree.Token, test string, op *etree.Element) bool {
	if test == nodeType(t) {
		return true
	}
	switch t := t.(type) {
	case *etree.Element:
		// RFC 5261 4.2.1: a name without a prefix is in the patch's default namespace.
		prefix, local := splitName(test)
		if t.Tag != local {
			return false
		}
		uri := namespace(op, prefix)
		return namespace(t, t.Space) == uri && (uri != "" || prefix == "")
	case *etree.ProcInst:
		return t.Target != "xml" && strings.ReplaceAll(test, `"`, "'") == "processing-instruction('"+t.Target+"')"
	}
	return false
}

// equals evaluates the predicate [operand='value'].
func equals(t etree.Token, operand, value string, op *etree.Element) bool {
	e, ok := t.(*etree.Element)
	switch {
	case !ok:
		return false
	case operand == ".":
		return stringValue(e) == value
	case operand[0] == '@':
		a, _ := findAttribute(e, operand[1:], op)
		return a != nil && a.Value == value
	}
	return slices.ContainsFunc(e.Child, func(c etree.Token) bool { return matches(c, operand, op) && equals(c, ".", value, op) })
}

// attribute finds "@name" or "namespace::prefix" on e.
func attribute(e *etree.Element, test string, op *etree.Element) (*etree.Attr, error) {
	if prefix, ok := strings.CutPrefix(test, "namespace::"); ok && attributeTest.MatchString(test) {
		return declaration(e, prefix), nil
	} else if !attributeTest.MatchString(test) || test == "@xmlns" {
		return nil, errSyntax
	}
	return findAttribute(e, test[1:], op)
}

func findAttribute(e *etree.Element, name string, op *etree.Element) (*etree.Attr, error) {
	prefix, local := splitName(name)
	if prefix != "" && namespace(op, prefix) == "" {
		return nil, fmt.Errorf("prefix %q is not declared", prefix)
	}
	for i, a := range e.Attr {
		if a.Key == local && (a.Space == "") == (prefix == "") && (prefix == "" || namespace(e, a.Space) == namespace(op, prefix)) {
			return &e.Attr[i], nil
		}
	}
	return nil, nil
}

// stringValue is all the text within e.
func stringValue(e *etree.Element) string {
	var b strings.Builder
	for _, token := range e.Child {
		switch t := token.(type) {
		case *etree.CharData:
			b.WriteString(t.Data)
		case *etree.Element:
			b.WriteString(stringValue(t))
		}
	}
	return b.String()
}
