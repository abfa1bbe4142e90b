package sipbody

import (
	"bytes"
	"encoding/json"
	"fmt"
	"log/slog"
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
)

const (
	engine1 = "sip:engine1@example.org"
	fire    = "sip:fire@example.org"
)

var fullInfo = Info{
	AccessToken: "a.b.c", SessionType: FirstToAnswer, RequestURI: fire, CallingUser: engine1, CalledParty: "sip:medic2@example.org",
	CallingGroup: "sip:ems@example.org", Emergency: True, Alert: False, ImminentPeril: False, Broadcast: True,
	Organisation: "Fire & <Rescue>\r\nNorth", AssociatedGroup: "sip:north@example.org", OriginatedBy: "sip:dispatch@example.org",
	Client: "urn:uuid:1", AlertReceived: True, ReleaseReason: MIKEYFailed, RequestType: CallBackRequest,
	ResponseType: CallBackCancelResponse, Urgency: UrgencyHigh, TimeOfRequest: time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC),
	Alias: "sip:commander@example.org", CalledAlias: "sip:safety@example.org", CallToAlias: True, UserPriority: new(0),
	InAlertArea: True, InGroupArea: False, EmergencyReceived: True, MultipleDevices: True, NotAcknowledged: []mcid.User{engine1, "sip:engine2@example.org"},
}

var fullSettings = []Settings{
	{Client: "urn:uuid:1", AnswerMode: AnswerAutomatic, ProfileIndex: new(0), Multiplex: False},
	{Client: "urn:uuid:2"},
}

var fullTarget = Target{
	URI: "sip:who?@example.org;transport=tcp",
	Headers: []Header{
		{"Accept-Contact", "*;+g.3gpp.mcptt;require;explicit"},
		{"Accept-Contact", `*;+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt";require;explicit`},
	},
	Body: mimebody.Body{{Type: TypeSDP, Data: []byte("v=0\r\na=x:[::1] é+&\r\n")}, fullInfo.Part()},
}

func same[T any](t *testing.T, got T, err error, want T) {
	t.Helper()
	if err != nil || !reflect.DeepEqual(got, want) {
		t.Errorf("got  %+v, %v\nwant %+v", got, err, want)
	}
}

func params(elements string) []byte {
	return []byte(`<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>` + elements + `</mcptt-Params></mcpttinfo>`)
}

func TestInfo(t *testing.T) {
	got, err := FindInfo(mimebody.Body{fullInfo.Part()})
	same(t, got, err, fullInfo)
	got, err = FindInfo(nil)
	same(t, got, err, Info{})

	part := Info{
		SessionType: Prearranged, RequestURI: fire, Emergency: False, Client: "urn:uuid:1",
		TimeOfRequest: time.Date(2026, 3, 1, 13, 0, 0, 5, time.FixedZone("", 3600)),
	}.Part()
	want := params(`<session-type>prearranged</session-type>` +
		`<mcptt-request-uri type="Normal"><mcpttURI>sip:fire@example.org</mcpttURI></mcptt-request-uri>` +
		`<emergency-ind type="Normal"><mcpttBoolean>false</mcpttBoolean></emergency-ind>` +
		`<mcptt-client-id type="Normal"><mcpttString>urn:uuid:1</mcpttString></mcptt-client-id>` +
		`<anyExt><time-of-request>2026-03-01T12:00:00</time-of-request></anyExt>`)
	if !bytes.HasSuffix(part.Data, want) || part.Type != "application/vnd.3gpp.mcptt-info+xml" {
		t.Errorf("got %s", part)
	}
}

func TestSettings(t *testing.T) {
	got, err := ParseSettings(SettingsPart(fullSettings...).Data)
	same(t, got, err, fullSettings)
}

func TestReferList(t *testing.T) {
	targets := []Target{fullTarget, {URI: engine1}, {URI: engine1, Body: mimebody.Body{{Type: TypeInfo, ID: "a@b", Data: params("")}}}}
	part, err := ReferList(targets...)
	if err != nil {
		t.Fatal(err)
	}
	got, err := ParseReferList(part.Data)
	same(t, got, err, targets)
	if id, ok := ParseCID("<" + CID(part.ID) + ">"); !ok || id != part.ID || part.Disposition != "recipient-list" {
		t.Errorf("got %q, %v for %+v", id, ok, part)
	}

	uri, err := Target{URI: fire, Headers: []Header{{"Answer-Mode", "Auto; a+b"}}, Body: mimebody.Body{{Type: TypeSDP, Data: []byte("v=0\r\n")}}}.Encode()
	same(t, uri, err, "sip:fire@example.org?Answer-Mode=Auto%3B%20a%2Bb&Content-Type=application%2Fsdp&body=v%3D0%0D%0A")
}

func TestNestedLists(t *testing.T) {
	got, err := ParseResourceList([]byte(`<r:resource-lists xmlns:r="urn:r"><r:list><r:entry uri=" a "/><r:list><r:entry uri="b"/></r:list></r:list></r:resource-lists>`))
	same(t, got, err, []string{"a", "b"})
}

func errorOf[T any](_ T, err error) error { return err }

func TestBadInput(t *testing.T) {
	entity := func(s string) []byte { return []byte("<poc-settings><entity>" + s + "</entity></poc-settings>") }
	for cause, err := range map[string]error{
		"not <mcpttinfo>":             errorOf(ParseInfo([]byte("<a/>"))),
		"<alert-ind> cannot be":       errorOf(ParseInfo(params("<alert-ind>yes</alert-ind>"))),
		"<time-of-request> cannot be": errorOf(ParseInfo(params("<time-of-request>noon</time-of-request>"))),
		"<alert-ind> is encrypted":    errorOf(ParseInfo(params("<alert-ind><EncryptedData/></alert-ind>"))),
		"<answer-mode> cannot be":     errorOf(ParseSettings(entity("<am-settings><answer-mode>x</answer-mode></am-settings>"))),
		"<user-profile-index> cannot": errorOf(ParseSettings(entity("<selected-user-profile-index>-1</selected-user-profile-index>"))),
		"has no uri":                  errorOf(ParseResourceList([]byte("<resource-lists><list><entry/></list></resource-lists>"))),
		"<list> is encrypted":         errorOf(ParseResourceList([]byte("<resource-lists><list><EncryptedData/></list></resource-lists>"))),
		"broken % escape":             errorOf(ParseTarget(fire + "?a=%zz")),
	} {
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestStandardsExamples(t *testing.T) {
	settings, err := ParseSettings(reftest.Read(t, "samples/spec-examples/TS24.379_7.4.1.2.2_poc-settings_1.xml"))
	if err != nil || len(settings) != 2 || settings[1].AnswerMode != AnswerManual || *settings[1].ProfileIndex != 2 || settings[1].Multiplex != True {
		t.Errorf("got %+v, %v", settings, err)
	}
	if info, err := ParseInfo(reftest.Read(t, "samples/spec-examples/TS24.484_A.2.2_mcpttinfo_1.xml")); err != nil || info.AccessToken == "" {
		t.Errorf("got %+v, %v", info, err)
	}
	if uris, err := ParseResourceList(reftest.Read(t, "samples/spec-examples/TS24.481_A.2.3_resource-lists_1.xml")); err != nil || len(uris) == 0 {
		t.Errorf("got %q, %v", uris, err)
	}
}

func TestPeerQuirks(t *testing.T) {
	t.Run("bare-indications", func(t *testing.T) {
		bare := params("<emergency-ind>true</emergency-ind><alert-ind>false</alert-ind>")
		got, err := ParseInfo(bare)
		same(t, got, err, Info{Emergency: True, Alert: False})
		if got.BareFlags = true; !bytes.HasSuffix(got.Part().Data, bare) {
			t.Errorf("sent as %s", got.Part().Data)
		}
	})
	t.Run("out-of-order-and-untyped", func(t *testing.T) {
		got, err := ParseInfo(params("<request-type>private-call-call-back-request</request-type><unknown/>" +
			"<associated-group-id><mcpttURI> sip:fire@example.org </mcpttURI></associated-group-id><session-type>chat</session-type>"))
		same(t, got, err, Info{RequestType: CallBackRequest, AssociatedGroup: fire, SessionType: Chat})
	})
	t.Run("refer-body-without-type", func(t *testing.T) {
		got, err := ParseTarget(fire + "?body=%3Cmcpttinfo/%3E")
		same(t, got, err, Target{URI: fire, Body: mimebody.Body{{Type: TypeInfo, Data: []byte("<mcpttinfo/>")}}})
		got, err = ParseTarget(fire + "?body=--b%0D%0AContent-Type:application/sdp%0D%0A%0D%0Av=0+1%0D%0A--b--")
		same(t, got, err, Target{URI: fire, Body: mimebody.Body{{Type: TypeSDP, Data: []byte("v=0+1")}}})
	})
}

func TestSecurity(t *testing.T) {
	t.Run("token-does-not-print", func(t *testing.T) {
		var out bytes.Buffer
		fmt.Fprintf(&out, "%v %+v %#v %s %q", fullInfo, fullInfo, fullInfo, fullInfo.AccessToken, fullInfo.AccessToken)
		slog.New(slog.NewTextHandler(&out, nil)).Info("", "info", fullInfo, "token", fullInfo.AccessToken)
		if err := json.NewEncoder(&out).Encode(fullInfo); err != nil || strings.Contains(out.String(), "a.b.c") {
			t.Errorf("printed %s, %v", &out, err)
		}
	})
	t.Run("no-header-injection", func(t *testing.T) {
		for i, err := range []error{
			errorOf(Target{URI: fire + "?Priority=urgent"}.Encode()),
			errorOf(Target{URI: fire + "\r\n"}.Encode()),
			errorOf(Target{URI: fire, Headers: []Header{{"Subject", "a\r\nb: c"}}}.Encode()),
			errorOf(ParseTarget(fire + "?Subject=a%0D%0Ab:c")),
		} {
			if err == nil {
				t.Errorf("case %d passed", i)
			}
		}
	})
}

func FuzzParse(f *testing.F) {
	list, _ := ReferList(fullTarget)
	uri, _ := fullTarget.Encode()
	for _, seed := range [][]byte{fullInfo.Part().Data, SettingsPart(fullSettings...).Data, list.Data, []byte(uri)} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, data []byte) {
		if info, err := ParseInfo(data); err == nil {
			again, err := ParseInfo(info.Part().Data)
			same(t, again.RequestURI, err, info.RequestURI)
		}
		if settings, err := ParseSettings(data); err == nil {
			again, err := ParseSettings(SettingsPart(settings...).Data)
			same(t, again, err, settings)
		}
		targets, _ := ParseReferList(data)
		target, _ := ParseTarget(string(data))
		for _, target := range append(targets, target) {
			for _, h := range target.Headers {
				if hasLineEnd(h.Name + h.Value) {
					t.Errorf("header %q", h)
				}
			}
		}
	})
}
