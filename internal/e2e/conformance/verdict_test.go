package conformance

import (
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// Values that many tables share, as the standards spell them.
const (
	icsi    = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	icsiTag = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
	forever = "4294967295"

	server = "sip:mcptt@example.org" // the participating function
	cms    = "sip:cms@example.org"
	gms    = "sip:gms@example.org"

	typeInfo     = "application/vnd.3gpp.mcptt-info+xml"
	typeSigned   = "application/vnd.3gpp.mcptt-signed+xml"
	typePIDF     = "application/pidf+xml"
	typeSettings = "application/poc-settings+xml"
	typeLists    = "application/resource-lists+xml"
	typeLocation = "application/vnd.3gpp.mcptt-location-info+xml"
	typeDiff     = "application/xcap-diff+xml"
	typeMIKEY    = "application/mikey"
	typeSDP      = "application/sdp"

	params = "/mcpttinfo[namespace-uri()='urn:3gpp:ns:mcpttInfo:1.0']/mcptt-Params/"
)

type message = mcptttest.Message

// verdict files the checks of one step under its test purposes.
type verdict struct {
	s        *script
	step     string
	purposes []int
}

// equal compares two values as they print.
func (v verdict) equal(what string, got, want any) {
	for _, tp := range v.purposes {
		v.s.checks[tp] = append(v.s.checks[tp], check{v.step, what, fmt.Sprint(got), fmt.Sprint(want)})
	}
}

func (v verdict) holds(what string, ok bool) { v.equal(what, ok, true) }

func (v verdict) succeeds(what string, err error) { v.equal("the error of "+what, err, nil) }

func (v verdict) contains(what, text string, wanted ...string) {
	for _, want := range wanted {
		if strings.Contains(text, want) {
			v.equal(what, want, want)
		} else {
			v.equal(what, text, "…"+want+"…")
		}
	}
}

// among checks that each wanted value is a whole item of a list.
func (v verdict) among(what string, items []string, wanted ...string) {
	for _, want := range wanted {
		v.equal(fmt.Sprintf("%q is among %s %q", want, what, items), slices.Contains(items, want), true)
	}
}

// fresh checks that a value has not been used before in the case.
func (v verdict) fresh(what, value string) {
	v.holds(fmt.Sprintf("%s %q is new", what, value), value != "" && !v.s.used[what+value])
	v.s.used[what+value] = true
}

func (v verdict) status(m message, want int) {
	v.equal("the status of the response to "+m.Method, m.Status, want)
}

func field(m message, name string) string { return strings.Join(m.Header.Values(name), ", ") }

// headers takes names and values in turn. An empty value means "not present".
func (v verdict) headers(m message, pairs ...string) {
	for pair := range slices.Chunk(pairs, 2) {
		v.equal(pair[0]+" of "+m.String(), field(m, pair[0]), pair[1])
	}
}

func (v verdict) headerHas(m message, name string, wanted ...string) {
	v.contains(name+" of "+m.String(), field(m, name), wanted...)
}

// parse returns a document, which is empty if the text is not XML.
func parse(text string) *etree.Document {
	doc := etree.NewDocument()
	if err := doc.ReadFromString(text); err != nil {
		return etree.NewDocument()
	}
	return doc
}

// values returns, with spaces between them, the texts or attributes at a path in a document.
func values(document, path string) string {
	doc := parse(document)
	if doc.Root() == nil {
		return "no XML"
	}
	path, attribute, _ := strings.Cut(path, "/@")
	var found []string
	for _, e := range doc.FindElements(path) {
		switch text := strings.TrimSpace(e.Text()); {
		case attribute != "" && e.SelectAttr(attribute) != nil:
			found = append(found, e.SelectAttrValue(attribute, ""))
		case attribute == "" && text == "":
			found = append(found, "<"+e.Tag+">")
		case attribute == "":
			found = append(found, text)
		}
	}
	return strings.Join(found, " ")
}

// xml takes paths and values in turn. An empty value means "not present", and an element without text is "<name>".
func (v verdict) xml(document string, pairs ...string) {
	for pair := range slices.Chunk(pairs, 2) {
		v.equal(pair[0], values(document, pair[0]), pair[1])
	}
}

func submatch(pattern, text string) string {
	if m := regexp.MustCompile(pattern).FindStringSubmatch(text); m != nil {
		return m[1]
	}
	return ""
}

func tag(m message, name string) string { return submatch(`;tag=([^;]+)`, field(m, name)) }

func address(m message, name string) string { return submatch(`<([^>]+)>`, field(m, name)) }

// split returns the pieces of a text between separators, without the space around them.
func split(text, separator string) []string {
	var pieces []string
	for piece := range strings.SplitSeq(text, separator) {
		if piece = strings.TrimSpace(piece); piece != "" {
			pieces = append(pieces, piece)
		}
	}
	return pieces
}

// items returns the comma-separated values of a header field.
func items(m message, name string) []string { return split(field(m, name), ",") }

// parameter returns the value of a parameter in a header field or an fmtp attribute, without quotes.
func parameter(text, name string) string {
	return submatch(`(?:^|[;, ])`+regexp.QuoteMeta(name)+`="?([^";, ]*)`, text)
}
