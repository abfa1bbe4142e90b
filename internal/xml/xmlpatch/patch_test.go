package xmlpatch_test

import (
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlpatch"
)

func apply(doc, operations string) (string, error) {
	diff, err := xmldoc.Root([]byte(`<p:diff xmlns:p="urn:patch" xmlns:x="urn:one">`+operations+`</p:diff>`), "diff")
	if err != nil {
		return "", err
	}
	result, err := xmlpatch.Apply([]byte(doc), diff.ChildElements())
	return string(result), err
}

// An empty want means that the patch must be refused.
var cases = []struct{ name, doc, operations, want string }{
	{"4.3.1 append", `<g><m/></g>`, `<p:add sel="g"><n id="1">t</n></p:add>`, `<g><m/><n id="1">t</n></g>`},
	{"4.3.2 attribute", `<g><m id="a/b]"/><m/></g>`, `<p:add sel="g/m[@id='a/b]']" type="@r">1</p:add>`, `<g><m id="a/b]" r="1"/><m/></g>`},
	{"4.3.2 qualified attribute", `<g/>`, `<p:add sel="g" type="@x:r">1</p:add>`, `<g xmlns:x="urn:one" x:r="1"/>`},
	{"4.3.2 beside a qualified one", `<g xmlns:y="urn:one" y:r="0"/>`, `<p:add sel="g" type="@r">1</p:add>`, `<g xmlns:y="urn:one" y:r="0" r="1"/>`},
	{"4.3.3 namespace", `<g/>`, `<p:add sel="/g" type="namespace::y">urn:two</p:add>`, `<g xmlns:y="urn:two"/>`},
	{"4.3.4 before", `<g><m/></g>`, `<p:add sel="g/m" pos="before"><!--c--></p:add>`, `<g><!--c--><m/></g>`},
	{"4.3.4 prepend", `<g><m/></g>`, `<p:add sel="*" pos="prepend"><a/><b/></p:add>`, `<g><a/><b/><m/></g>`},
	{"4.3.5 text is joined", `<g>a<m/>b</g>`, `<p:add sel="g/text()[2]" pos="after">c<n/>d</p:add><p:replace sel="g/text()[2]">e</p:replace>`, `<g>a<m/>e<n/>d</g>`},
	{"4.4.1 element", `<g><m>1</m><m>2</m></g>`, `<p:replace sel="g/m[.='2']"> <n/> </p:replace>`, `<g><m>1</m><n/></g>`},
	{"4.4.1 root", `<g/>`, `<p:replace sel="g"><h/></p:replace>`, `<h/>`},
	{"4.4.2 attribute", `<g a="1"/>`, `<p:replace sel="g/@a"/>`, `<g a=""/>`},
	{"4.4.3 namespace", `<g xmlns:y="urn:a"/>`, `<p:replace sel="g/namespace::y">urn:b</p:replace>`, `<g xmlns:y="urn:b"/>`},
	{"4.4.4 comment", `<g><!--a--><!--b--></g>`, `<p:replace sel="g/comment()[2]"><!--c--></p:replace>`, `<g><!--a--><!--c--></g>`},
	{"4.4.5 instruction", `<g><?a 1?><?b 2?></g>`, `<p:replace sel='g/processing-instruction("b")'><?b 3?></p:replace>`, `<g><?a 1?><?b 3?></g>`},
	{"4.4.6 text with CDATA", `<g>a<![CDATA[b]]></g>`, `<p:replace sel="g/text()">&lt;</p:replace>`, `<g>&lt;</g>`},
	{"4.5.1 white space", "<g> <m/>\n<n/></g>", `<p:remove sel="g/m" ws="both"/>`, `<g><n/></g>`},
	{"4.5.2 attribute", `<g a="1" b="1"/>`, `<p:remove sel="g/@a"/>`, `<g b="1"/>`},
	{"4.5.3 namespace", `<g xmlns:y="urn:a"/>`, `<p:remove sel="g/namespace::y"/>`, `<g/>`},
	{"4.5.6 text", `<g>a<m/>b</g>`, `<p:remove sel="g/m"/><p:remove sel="g/text()"/>`, `<g/>`},
	{"4.1 predicates in order", `<g><m/><m a="1"><k>v</k></m><m a="1"><k>v</k>!</m></g>`, `<p:remove sel='g/m[@a="1"][k="v"][2]'/>`, `<g><m/><m a="1"><k>v</k></m></g>`},
	{"4.2.1 other prefix", `<y:g xmlns:y="urn:one" y:a="1"/>`, `<p:remove sel="x:g/@x:a"/>`, `<y:g xmlns:y="urn:one"/>`},
	{"4.2.1 default namespace", `<y:g xmlns:y="urn:one"><y:m/></y:g>`, `<p:remove xmlns="urn:one" sel="g/m"/>`, `<y:g xmlns:y="urn:one"/>`},
	{"4.2.3 clashing prefix", `<g xmlns:x="urn:two"/>`, `<p:add sel="g"><x:m/></p:add>`, `<g xmlns:x="urn:two"><x:m xmlns:x="urn:one"/></g>`},
	{"4.2.3 no namespace", `<g xmlns="urn:one"/>`, `<p:add sel="x:g"><m/></p:add>`, `<g xmlns="urn:one"><m xmlns=""/></g>`},

	{"unqualified name", `<g xmlns="urn:one"><m/></g>`, `<p:remove sel="g/m"/>`, ""},
	{"undeclared prefix", `<g><m/></g>`, `<p:remove sel="g/z:m"/>`, ""},
	{"two matches", `<g><m/><m/></g>`, `<p:remove sel="g/m"/>`, ""},
	{"position 0", `<g><m/></g>`, `<p:remove sel="g/m[0]"/>`, ""},
	{"no white space", `<g>a<m/></g>`, `<p:remove sel="g/m" ws="before"/>`, ""},
	{"no root left", `<g/>`, `<p:remove sel="g"/>`, ""},
	{"second root", `<g/>`, `<p:add sel="g" pos="after"><h/></p:add>`, ""},
	{"attribute exists", `<g a="1"/>`, `<p:add sel="g" type="@a">2</p:add>`, ""},
	{"text for an element", `<g><m/></g>`, `<p:replace sel="g/m">t</p:replace>`, ""},
	{"id", `<g xml:id="a"/>`, `<p:add sel="id('a')">t</p:add>`, ""},
	{"descendant axis", `<g><m/></g>`, `<p:remove sel="//m"/>`, ""},
	{"too deep", strings.Repeat("<g>", 60) + strings.Repeat("</g>", 60), `<p:add sel="g` + strings.Repeat("/g", 59) + `"><a><a><a><a><a/></a></a></a></a></p:add>`, ""},
}

func TestApply(t *testing.T) {
	for _, c := range cases {
		if got, err := apply(c.doc, c.operations); got != c.want || (err != nil) != (c.want == "") {
			t.Errorf("%s: got %q, %v; want %q", c.name, got, err, c.want)
		}
	}
}

func FuzzApply(f *testing.F) {
	for _, c := range cases {
		f.Add(c.doc, c.operations)
	}
	f.Fuzz(func(t *testing.T, doc, operations string) {
		if result, err := apply(doc, operations); err == nil {
			if _, err := xmldoc.Parse([]byte(result)); err != nil {
				t.Errorf("the result %q: %v", result, err)
			}
		}
	})
}
