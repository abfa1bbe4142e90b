package conformance

import (
	"bytes"
	"encoding/base64"
	"fmt"
	"regexp"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// Values that many tables share, as the standards spell them.
const (
	icsi    = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	icsiTag = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
	forever = "4294967295"

	typeInfo     = "application/vnd.3gpp.mcptt-info+xml"
	typeSigned   = "application/vnd.3gpp.mcptt-signed+xml"
	typePIDF     = "application/pidf+xml"
	typeSettings = "application/poc-settings+xml"
	typeLists    = "application/resource-lists+xml"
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

// values returns, with spaces between them, the texts or attributes at a path in a document.
func values(document, path string) string {
	doc := etree.NewDocument()
	if err := doc.ReadFromString(document); err != nil || doc.Root() == nil {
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

// toServer checks what each request to the participating function has outside a dialog.
func (v verdict) toServer(m message) {
	v.equal("the Request-URI of "+m.String(), m.URI, "sip:mcptt@example.org")
	v.headers(m, "P-Preferred-Service", icsi)
	v.equal("the To tag", tag(m, "To"), "")
}

// about checks the <mcptt-request-uri> of a request.
func (v verdict) about(m message, uri string) {
	v.xml(m.Text(typeInfo), params+"mcptt-request-uri/mcpttURI", uri)
	v.protected(m)
}

// inDialog checks that a request of the client's belongs to the dialog that an earlier one made.
func (v verdict) inDialog(m message, first *mcptttest.Request) {
	v.headers(m, "Call-ID", field(first.Message, "Call-ID"))
	v.equal("the From tag", tag(m, "From"), tag(first.Message, "From"))
	v.equal("the To tag", tag(m, "To"), tag(first.Response(), "To"))
}

func submatch(pattern, text string) string {
	if m := regexp.MustCompile(pattern).FindStringSubmatch(text); m != nil {
		return m[1]
	}
	return ""
}

func tag(m message, name string) string { return submatch(`;tag=([^;]+)`, field(m, name)) }

func address(m message, name string) string { return submatch(`<([^>]+)>`, field(m, name)) }

// protected checks that each XML part of a message is signed, that the other end
// could open it, and that it names no user or group in clear (TS 24.379 6.6).
func (v verdict) protected(m message) {
	v.holds("the body of "+m.String()+" opens", len(m.Body) > 0)
	var signatures string
	if i := slices.IndexFunc(m.WireBody, func(p mcptttest.Part) bool { return p.Type == typeSigned }); i >= 0 {
		signatures = string(m.WireBody[i].Data)
	}
	for _, p := range m.WireBody {
		if strings.HasSuffix(p.Type, "+xml") && p.Type != typeSigned {
			v.contains("what is signed", values(signatures, "//Reference/@URI")+" ", "cid:"+p.ID+" ")
		}
	}
	for _, name := range []string{"engine1@", "dispatch@", "medic2@", "fire@", "chat@", "engine1%40", "chat%40"} {
		v.equal(name+" is in clear in "+m.String(), bytes.Contains(m.Wire, []byte(name)), false)
	}
}

// under checks that all of a message's encryption and signatures name one key (TS 33.180 9.3.4, 9.3.5).
func (v verdict) under(m message, id mikey.KeyID) {
	var names []string
	for _, found := range regexp.MustCompile(`KeyName>([^<\s]+)</`).FindAllSubmatch(m.Wire, -1) {
		names = append(names, string(found[1]))
	}
	v.equal("the keys that protect "+m.String(), slices.Compact(names), []string{base64.StdEncoding.EncodeToString(id.Bytes())})
}

// uploadsKey checks that a request hands a CSK from user A to a server, and is protected under it.
func (v verdict) uploadsKey(m message, server string) {
	key, err := must(v.s.net.IdentityKeys(server))(v.s).Open([]byte(m.Text(typeMIKEY)), mikey.CSK, userA, mikey.OpenOptions{})
	if v.succeeds("opening the CSK as "+server, err); err == nil {
		v.equal("the purpose tag of the CSK-ID", uint32(key.ID())>>28, 2)
		v.under(m, key.ID())
	}
	v.protected(m)
}
