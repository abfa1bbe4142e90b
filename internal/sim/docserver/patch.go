package docserver

import (
	"fmt"
	"slices"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// maxPatch is the size above which a change is only announced (RFC 5875 4.7).
const maxPatch = 8 << 10

// addPatch puts into a <document> the operations (RFC 5261) that turn one tree into another, if they are few.
func addPatch(report node, from, to *etree.Element) {
	if !sameTag(from, to) || !onlyElements(from) || !onlyElements(to) {
		return
	}
	patch := el("patch", diffChildren(to.FullTag(), from, to)...)
	if len(patch.Child) == 0 {
		report.add(el("d:body-not-changed"))
		return
	}
	if len(xmldoc.Bytes(patch.Element)) > maxPatch || to.SelectAttr("xmlns:d") != nil {
		return
	}
	for _, a := range to.Attr {
		if a.Space == "xmlns" || a.FullKey() == "xmlns" {
			report.attr(a.FullKey(), a.Value)
		}
	}
	for _, op := range patch.ChildElements() {
		report.add(node{op.Copy()})
	}
}

func diffChildren(path string, from, to *etree.Element) (ops []node) {
	a, b := from.ChildElements(), to.ChildElements()
	start := 0
	for start < min(len(a), len(b)) && equal(a[start], b[start]) {
		start++
	}
	for len(a) > start && len(b) > start && equal(a[len(a)-1], b[len(b)-1]) {
		a, b = a[:len(a)-1], b[:len(b)-1]
	}
	at := func(i int) string { return fmt.Sprintf("%s/*[%d]", path, i+1) }
	paired := min(len(a), len(b))
	for i := start; i < paired; i++ {
		ops = append(ops, diffElement(at(i), a[i], b[i])...)
	}
	for range a[paired:] {
		ops = append(ops, el("d:remove").attr("sel", at(paired)))
	}
	if len(b) > paired {
		add := el("d:add").attr("sel", path).attr("pos", "prepend")
		if paired > 0 {
			add.attr("sel", at(paired-1)).attr("pos", "after")
		}
		for _, e := range b[paired:] {
			add.AddChild(e.Copy())
		}
		ops = append(ops, add)
	}
	return ops
}

func diffElement(path string, from, to *etree.Element) []node {
	declares := slices.ContainsFunc(to.Attr, func(a etree.Attr) bool { return a.Space == "xmlns" || a.Key == "xmlns" })
	switch {
	case equal(from, to):
		return nil
	case !sameTag(from, to) || declares:
	case onlyElements(from) && onlyElements(to):
		return diffChildren(path, from, to)
	case onlyText(from) && onlyText(to):
		return []node{value("d:replace", to.Text()).attr("sel", path+"/text()")}
	}
	return []node{el("d:replace", node{to.Copy()}).attr("sel", path)}
}

func sameTag(a, b *etree.Element) bool {
	return a.FullTag() == b.FullTag() && slices.EqualFunc(a.Attr, b.Attr, func(x, y etree.Attr) bool {
		return x.Space == y.Space && x.Key == y.Key && x.Value == y.Value
	})
}

func onlyElements(e *etree.Element) bool { return len(e.ChildElements()) == len(e.Child) }

func onlyText(e *etree.Element) bool { return len(e.Child) == 1 && e.Text() != "" }

// equal counts comments and processing instructions as different, which only makes a patch larger.
func equal(a, b *etree.Element) bool {
	return sameTag(a, b) && slices.EqualFunc(a.Child, b.Child, func(x, y etree.Token) bool {
		switch x := x.(type) {
		case *etree.Element:
			y, ok := y.(*etree.Element)
			return ok && equal(x, y)
		case *etree.CharData:
			y, ok := y.(*etree.CharData)
			return ok && x.Data == y.Data
		}
		return false
	})
}
