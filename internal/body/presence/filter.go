package presence

import (
	"fmt"
	"regexp"
	"strings"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// Filter is what a SUBSCRIBE asks to be told (TS 24.379 9.3.2, RFC 4661): one tuple, or some of a group's dynamic data.
type Filter struct {
	Tuple string // the id of the one tuple, such as a client ID

	GroupStatus, BroadcastAlias, RegroupAlias, CallOngoing, Members bool
}

// selection ties a field to its path in 9.3.2.2, and to the word by which any spelling of that path is known.
type selection struct {
	on         *bool
	word, path string
}

func (f *Filter) selections() []selection {
	const extra = "//pidf:presence/pidf:additionalData/@pidf:"
	return []selection{
		{&f.GroupStatus, "groupStatus", "//pidf:presence/pidf:groupStatus/@pidf:ModifiedBy"},
		{&f.BroadcastAlias, "groupBroadcastAlias", extra + "groupBroadcastAlias"},
		{&f.RegroupAlias, "groupRegroupAlias", extra + "groupRegroupAlias"},
		{&f.CallOngoing, "groupCallOngoing", extra + "groupCallOngoing"},
		{&f.Members, "affiliation", `//pidf:presence/pidf:tuple/pidf:status/pidf:affiliation/@pidf:client [@pidf:status="affiliated"]`},
	}
}

// Part writes the filter.
func (f Filter) Part() mimebody.Part {
	root := xmldoc.New("filter-set", "urn:ietf:params:xml:ns:simple-filter")
	bindings := root.CreateElement("ns-bindings")
	for _, b := range []attr{{"pidf", nsPIDF}, {"mcpttPI10", nsAffiliation}} {
		e := bindings.CreateElement("ns-binding")
		e.CreateAttr("prefix", b.name)
		e.CreateAttr("urn", b.value)
	}
	filter := root.CreateElement("filter")
	filter.CreateAttr("id", "1")
	what := filter.CreateElement("what")
	if f.Tuple != "" {
		// XPath cannot escape a quote; a URI can.
		xmldoc.Add(what, "include", `//pidf:presence/pidf:tuple[@id="`+strings.ReplaceAll(f.Tuple, `"`, "%22")+`"]`)
	}
	for _, s := range f.selections() {
		if *s.on {
			xmldoc.Add(what, "include", s.path)
		}
	}
	return mimebody.Part{Type: sipbody.TypeFilter, Data: xmldoc.Bytes(root)}
}

var tuplePath = regexp.MustCompile(`tuple\[@id=["']([^"']*)["']\]$`)

// ParseFilter reads a filter. It refuses a path that the standard does not list.
func ParseFilter(data []byte) (Filter, error) {
	root, err := xmldoc.Root(data, "filter-set")
	if err != nil {
		return Filter{}, fmt.Errorf("filter: %w", err)
	}
	var f Filter
	for _, include := range xmldoc.Children(xmldoc.Child(root, "filter", "what"), "include") {
		if path := xmldoc.Text(include); !f.include(path) {
			return Filter{}, fmt.Errorf("filter: unknown path %.120q", path)
		}
	}
	return f, nil
}

func (f *Filter) include(path string) bool {
	if m := tuplePath.FindStringSubmatch(path); m != nil {
		f.Tuple = m[1]
		return true
	}
	for _, s := range f.selections() {
		if strings.Contains(path, s.word) {
			*s.on = true
			return true
		}
	}
	return false
}
