package mcptttest

import (
	"bytes"
	"encoding/json"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

func without(m *sipua.Message, name string) *sipua.Message {
	m.Header.Del(name)
	return m
}

func with(m *sipua.Message, name, value string) *sipua.Message {
	return without(m, name).With(name, value)
}

func edited(m *sipua.Message, from, to string) *sipua.Message {
	for i := range m.Body {
		m.Body[i].Data = bytes.ReplaceAll(m.Body[i].Data, []byte(from), []byte(to))
	}
	return m
}

func emergency(i *sipbody.Info) { i.Emergency, i.Alert = sipbody.True, sipbody.False }

func TestAuthorisationRefusals(t *testing.T) {
	t.Parallel()
	n := station(t, Options{})
	h := register(t, n, engine1)
	good := func() *sipua.Message { return h.authorisation(engine1, engine1, sipbody.AnswerAutomatic) }

	expired := good()
	equal(t, h.do(h.affiliation(fire)), "404 141")
	n.ExpireTokens()
	equal(t, h.do(expired), "403 101")
	keyless := good()
	keyless.Body = keyless.Body[1:]
	equal(t, h.do(keyless), "403 139")
	equal(t, h.do(edited(good(), "urn:oma:params:xml:ns:poc:poc-settings", "urn:example:other")), "400")
	equal(t, h.do(without(good(), "P-Preferred-Service")), "403")
	equal(t, n.State(engine1).Clients, "[]")

	equal(t, h.do(good()), "200")
	equal(t, n.State(engine1).Clients, "["+string(h.client)+"]")
	equal(t, h.do(with(good(), "Expires", "0")), "200")
	equal(t, h.do(h.affiliation(fire)), "404 141")
}

func TestRefusals(t *testing.T) {
	t.Parallel()
	const (
		closed, foreign, off, calm, single, second mcptt.GroupID = "sip:closed@example.org", "sip:foreign@example.org", "sip:off@example.org",
			"sip:calm@example.org", "sip:single@example.org", "sip:second@example.org"
		prearranged, chat, private = sipbody.Prearranged, sipbody.Chat, sipbody.Private
	)
	n := station(t, Options{
		Users: []User{{ID: dispatch, Profiles: []Profile{{MaxAffiliations: 1, MaxGroupCalls: 2, Denied: []cm.Permission{
			cm.AllowPrivateCall, cm.AllowPrivateCallParticipation, cm.AllowQueryAffiliations, cm.AllowEmergencyAlert, cm.AllowCallBack,
		}}}}},
		Groups: []Group{
			{ID: closed, Members: crew, Denied: []gm.Action{gm.AllowStartCall}},
			{ID: foreign, Members: crew[1:]},
			{ID: off, Members: crew, Disabled: true},
			{ID: calm, Members: crew, Chat: true, Denied: []gm.Action{gm.AllowEmergencyCall}},
			{ID: single, Members: crew, Chat: true, MaxParticipants: 1},
			{ID: second, Members: crew}, {ID: "sip:first@example.org", Members: crew},
			{ID: incident, Constituents: []mcptt.GroupID{"sip:first@example.org", second}},
		},
	})
	h, limited := signIn(t, n, engine1, closed, second), signIn(t, n, dispatch)
	equal(t, limited.do(limited.groupCall(chat, single)), "200")
	sealed := func(m *sipua.Message) *sipua.Message {
		m.Body = must(h.protector.Seal(m.Body))
		return m.With("Unsealed", "true")
	}
	elsewhere, rejoin := h.groupCall(chat, lobby), h.groupCall(prearranged, fire)
	elsewhere.URI, rejoin.URI = "sip:nobody@example.org", "sip:session-over@example.org"
	watch := func(h *handset, about mcptt.UserID) *sipua.Message {
		return h.request(sipua.SUBSCRIBE, sipbody.Info{RequestURI: string(about)}.Part()).With("Event", "presence").With("Accept", "application/pidf+xml")
	}
	message := func(info sipbody.Info, more ...mimebody.Part) *sipua.Message {
		return limited.request(sipua.MESSAGE, append(more, info.Part())...)
	}
	for _, c := range []struct {
		name string
		from *handset
		m    *sipua.Message
		want string
	}{
		{"unsigned", h, h.affiliation(fire).With("Unsealed", "true"), "403 139"},
		{"changed after signing", h, edited(sealed(h.affiliation(fire)), ">p1<", ">p2<"), "403 139"},
		{"affiliation in no namespace of MCPTT", h, edited(h.affiliation(fire), "a:affiliation", "affiliation"), "400"},
		{"no Expires", h, without(h.affiliation(closed, second), "Expires"), "200"}, // the agent obeys the 423
		{"unknown entity tag", h, h.affiliation(fire).With("SIP-If-Match", "stale"), "412"},
		{"unknown event", h, with(h.affiliation(fire), "Event", "dialog"), "489"},
		{"no Accept", h, without(watch(h, engine1), "Accept"), "406"},
		{"another's affiliations", limited, watch(limited, engine1), "403"},
		{"unknown service identity", h, elsewhere, "404"},
		{"no Accept-Contact", h, without(h.groupCall(chat, lobby), "Accept-Contact"), "403"},
		{"no feature tag", h, h.groupCall(chat, lobby).With("Contact", "<sip:127.0.0.1>"), "403"},
		{"another client's ID", h, h.groupCall(chat, lobby, func(i *sipbody.Info) { i.Client = limited.client }), "403"},
		{"another codec", h, edited(h.groupCall(chat, lobby), "AMR-WB/16000", "opus/48000"), "488"},
		{"unknown group", h, h.groupCall(chat, "sip:none@example.org"), "404 113"},
		{"disabled group", h, h.groupCall(prearranged, off), "403 115"},
		{"not a member", h, h.groupCall(prearranged, foreign), "403 116"},
		{"chat in a pre-arranged group", h, h.groupCall(chat, fire), "404 117"},
		{"pre-arranged call in a chat group", h, h.groupCall(prearranged, lobby), "404 118"},
		{"may not start", h, h.groupCall(prearranged, closed), "403 119"},
		{"not affiliated", h, h.groupCall(prearranged, fire), "403 120"},
		{"full", h, h.groupCall(chat, single), "486 122"},
		{"rejoin of an ended call", h, rejoin, "404 137"},
		{"regrouped", h, h.groupCall(prearranged, second), "403 148"},
		{"temporary group without its constituent", h, h.groupCall(prearranged, incident), "403"},
		{"nobody to invite", h, h.groupCall(prearranged, incident, func(i *sipbody.Info) { i.AssociatedGroup = second }), "480 112"},
		{"N2", limited, limited.groupCall(chat, lobby), "486 102"},
		{"emergency without alert-ind", h, h.groupCall(chat, lobby, func(i *sipbody.Info) { i.Emergency = sipbody.True }), "403 150"},
		{"emergency not allowed", h, h.groupCall(chat, calm, emergency), "403"},
		{"priority of an emergency without one", h, h.groupCall(chat, lobby).With("Resource-Priority", "mcpttp.15"), "403"},
		{"private call not allowed", limited, limited.privateCall(private, engine1), "403 107"},
		{"callee takes no private calls", h, h.privateCall(private, dispatch), "403 127"},
		{"two callees", h, h.privateCall(private, dispatch, medic2), "403 145"},
		{"callee not signed in", h, h.privateCall(private, medic2), "404"},
		{"alert not allowed", limited, message(sipbody.Info{RequestURI: string(single), Client: limited.client, Alert: sipbody.True}), "403"},
		{"call-back not allowed", limited, message(sipbody.Info{RequestType: sipbody.CallBackRequest}, sipbody.RecipientList(string(engine1))), "403 151"},
		{"REFER without a session", h, h.request(sipua.REFER).With("Target-Dialog", "x;local-tag=1;remote-tag=2"), "481"},
	} {
		t.Run(c.name, func(t *testing.T) { equal(t, c.from.do(c.m), c.want) })
	}
	equal(t, n.State(engine1).Affiliations, "[sip:closed@example.org sip:second@example.org]")
	equal(t, n.State(engine1).Calls, "[]")
}

func TestSecurity(t *testing.T) {
	t.Parallel()
	n := station(t, Options{})
	t.Run("key-from-the-entitled-sender", func(t *testing.T) {
		h := register(t, n, engine1)
		equal(t, h.do(h.authorisation(medic2, engine1, sipbody.AnswerAutomatic)), "403 101")
		equal(t, h.do(h.affiliation(fire)), "404 141")
	})
	t.Run("secrets-do-not-print", func(t *testing.T) {
		transcript := n.Record()
		h := register(t, n, medic2)
		m := h.authorisation(medic2, medic2, sipbody.AnswerAutomatic)
		equal(t, h.do(m), "200")
		token, all := string(infoOf(m).AccessToken), transcript.Messages()
		contains(t, transcript.Find(SIP("PUBLISH"))[0].Text(infoType), token)
		shown := fmt.Sprintf("%+v %#v %+v %s", all, all, n, must(json.Marshal(all))) + transcript.Ladder() + transcript.Mermaid()
		equal(t, strings.Contains(shown, token) || strings.Contains(shown, string(n.Password(medic2))), "false")
	})
	t.Run("no-line-break-in-a-header", func(t *testing.T) {
		_, err := Message{Status: 200, Header: http.Header{"Subject": {"a\r\nVia: b"}}}.sip().Encode()
		contains(t, fmt.Sprint(err), "line break")
	})
	t.Run("loopback-only", func(t *testing.T) {
		_, err := Start(Options{Addr: netip.IPv4Unspecified()})
		contains(t, fmt.Sprint(err), "not a loopback address")
	})
}
