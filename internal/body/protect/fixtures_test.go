package protect_test

import (
	"bytes"
	"errors"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/conference"
	"github.com/mcpttgo/mcptt-go/internal/body/location"
	"github.com/mcpttgo/mcptt-go/internal/body/presence"
	"github.com/mcpttgo/mcptt-go/internal/body/protect"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// Every sensitive value below has "secret" in it, or is one of the location's codes.
const (
	user   = "sip:secret-engine1@example.org"
	group  = "sip:secret-fire@example.org"
	alias  = "sip:secret-commander@example.org"
	client = "urn:secret:00000000-0000-4000-8000-000000000001"
	cell   = "0010010000000000000000000100000001"

	keyID   = 0x2abcfffe
	keyName = "Krz//g=="
)

var (
	secret    = []byte("0123456789abcdef")
	sensitive = []string{"secret", cell, "threebytes", "twobytes", "mcpttBoolean"}
	noon      = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
)

func keyed(t testing.TB, o protect.Options) *protect.Protector {
	t.Helper()
	p := protect.New(o)
	if err := p.SetKey(keyID, secret); err != nil {
		t.Fatal(err)
	}
	return p
}

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func infoPart(requestURI string) mimebody.Part {
	return sipbody.Info{SessionType: sipbody.Prearranged, RequestURI: requestURI}.Part()
}

func xmlPart(mediaType, text string) mimebody.Part {
	return mimebody.Part{Type: mediaType, Data: xmldoc.Bytes(must(xmldoc.Parse([]byte(text))).Root())}
}

type sample struct {
	name, schema string
	part         mimebody.Part
}

// samples has a body of each type, with every field set.
func samples() []sample {
	point := location.Point{Latitude: 52, Longitude: -1, Altitude: 80, HasAltitude: true, HorizontalAccuracy: 5, VerticalAccuracy: 9}
	content := &location.Content{Cell: true, Neighbours: true, Point: true, MinInterval: time.Second}
	area := location.Area{Polygon: []location.Point{{}, {Latitude: 1}, {Longitude: 1}}, Sector: &location.Sector{Radius: 9, Angle: 360}}
	return []sample{
		{"info", "mcptt-info", sipbody.Info{
			AccessToken: "secret.token", SessionType: sipbody.Chat, RequestURI: group, CallingUser: user, CalledParty: user,
			CallingGroup: group, Emergency: sipbody.True, Alert: sipbody.False, ImminentPeril: sipbody.True, Broadcast: sipbody.True,
			Organisation: "Fire & Rescue", OriginatedBy: user, Client: client, Alias: alias, CalledAlias: alias,
			MultipleDevices: sipbody.True, NotAcknowledged: []mcid.User{user, user},
		}.Part()},
		{"settings", "poc-settings", sipbody.SettingsPart(sipbody.Settings{Client: "urn:uuid:1", AnswerMode: sipbody.AnswerManual, ProfileIndex: new(1)})},
		{"recipients", "resource-lists", sipbody.RecipientList(user, group)},
		{"documents", "resource-lists", sipbody.ResourceList("org.3gpp.MCPTT-GKTP/global/byGroupID/" + group + "/~~/a?xmlns(b=urn:c)")},
		{"groups", "pidf", presence.Document{Entity: user, PublishID: "p1", Tuples: []presence.Tuple{{
			ID: client, Affiliations: []presence.Affiliation{{Group: group, Status: "affiliated", Expires: noon}},
		}}}.Part()},
		{"aliases", "pidf", presence.Document{ForAliases: true, Entity: user, PublishID: "p1", Tuples: []presence.Tuple{{
			ID: client, TakeOver: true, Aliases: []presence.Alias{{ID: alias, Status: "activated", Expires: noon}},
		}}}.Part()},
		{"group data", "pidf", presence.Document{
			Entity: group, GroupStatus: "emergency", ModifiedBy: user, BroadcastAlias: group, RegroupAlias: group, CallOngoing: sipbody.True,
			Tuples: []presence.Tuple{{ID: user, Affiliations: []presence.Affiliation{{Client: client}}, Aliases: []presence.Alias{{ID: alias}}}},
		}.Part()},
		{"filter", "simple-filter", mimebody.Part{Type: sipbody.TypeFilter, Data: affiliation.GroupDataFilter()}},
		{"command", "affiliation-command", mimebody.Part{
			Type: sipbody.TypeAffiliationCommand,
			Data: must(affiliation.Command{Affiliate: []mcid.Group{group}, Deaffiliate: []mcid.Group{group + "2"}}.Marshal()),
		}},
		{"report", "location-info", location.Report{
			RequestID: "7", Triggers: []string{"a"}, Alias: alias,
			Location: location.Location{Point: &point, Cell: cell, Neighbours: []string{cell}, Time: noon},
		}.Part()},
		{"request", "location-info", location.Request{ID: "7"}.Part()},
		{"configuration", "location-info", location.Configuration{
			Content: content, Triggers: []location.Trigger{{ID: "a", Kind: location.EnterArea, Area: area}},
		}.Part()},
		{"roster", "conference-info", conference.Document{Group: group, Version: new(uint32(1)), Users: []conference.User{
			{ID: user, Endpoints: []conference.Endpoint{{ID: client, Status: conference.Connected, Alias: alias}}},
			{ID: user + "2", Name: "secret name", Roles: []string{"member"}, Endpoints: []conference.Endpoint{{ID: client}}},
		}}.Part()},
		{"xcap-diff", "xcap-diff", xmlPart(sipbody.TypeXCAPDiff, `<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xmlns:g="urn:g" xcap-root="https://gms.example.org/">`+
			`<document sel="a/users/`+user+`/b" new-etag="2"/>`+
			`<document sel="a/`+group+`" previous-etag="1" new-etag="2"><add sel="g:list"> <g:entry uri="`+user+`"/>&#13;</add></document>`+
			`<element sel="a/`+group+`/~~/b"><g:key>secret</g:key></element></xcap-diff>`)},
	}
}

func referTarget() sipbody.Target {
	return sipbody.Target{
		URI:     group,
		Headers: []sipbody.Header{{Name: "Accept-Contact", Value: "*;+g.3gpp.mcptt;require;explicit"}},
		Body:    mimebody.Body{{Type: sipbody.TypeSDP, Data: []byte("v=0\r\n")}, sipbody.Info{SessionType: sipbody.Chat, Client: client}.Part()},
	}
}

// wantRefusal checks the response against TS 24.379 4.4.2 and 6.6.
func wantRefusal(t *testing.T, p *protect.Protector, b mimebody.Body, warning string, causes ...error) {
	t.Helper()
	opened, err := p.Open(b)
	refusal, ok := errors.AsType[*protect.Error](err)
	if !ok || opened != nil {
		t.Fatalf("Open = %q, %v; want a refusal", opened, err)
	}
	if refusal.Status != 403 || refusal.Warning != warning {
		t.Errorf("refused with %d %q (%v), want 403 %q", refusal.Status, refusal.Warning, err, warning)
	}
	if bytes.Contains([]byte(err.Error()), []byte("secret")) {
		t.Errorf("the error shows a sensitive value: %v", err)
	}
	for _, cause := range causes {
		if !errors.Is(err, cause) {
			t.Errorf("refused with %v, want %v", err, cause)
		}
	}
}

const (
	warning139 = "139 integrity protection check failed"
	warning140 = "140 unable to decrypt XML content"
)

// edit returns b with old replaced in part i.
func edit(t *testing.T, b mimebody.Body, i int, old, replacement string) mimebody.Body {
	t.Helper()
	if !bytes.Contains(b[i].Data, []byte(old)) {
		t.Fatalf("no %q in %s", old, b[i].Data)
	}
	b = append(mimebody.Body(nil), b...)
	b[i].Data = bytes.Replace(b[i].Data, []byte(old), []byte(replacement), 1)
	return b
}
