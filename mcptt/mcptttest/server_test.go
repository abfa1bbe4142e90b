package mcptttest

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/internal/body/presence"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

const pidf = "application/pidf+xml"

// statuses reads a NOTIFY as its p-id and what it says of each group or alias.
func statuses(t *testing.T, bodies <-chan string) string {
	t.Helper()
	doc := must(presence.Parse([]byte(receive(t, bodies))))
	words := []string{doc.PublishID}
	for _, tuple := range doc.Tuples {
		for _, a := range tuple.Affiliations {
			words = append(words, string(a.Group)+"="+a.Status)
		}
		for _, a := range tuple.Aliases {
			words = append(words, string(a.ID)+"="+a.Status)
		}
	}
	return strings.NewReplacer("sip:", "", "@example.org", "").Replace(strings.TrimSpace(strings.Join(words, " ")))
}

func TestAffiliationIsNotifiedInTwoSteps(t *testing.T) {
	t.Parallel()
	n := station(t, Options{Users: []User{{ID: engine1, Profiles: []Profile{{MaxAffiliations: 2}}}}})
	h := signIn(t, n, engine1)
	news := h.watch(ServerURI, "presence", pidf, sipbody.Info{RequestURI: string(engine1)}.Part())
	equal(t, statuses(t, news), "")

	equal(t, h.do(h.affiliation(fire, incident, lobby)), "200")
	equal(t, statuses(t, news), "p1 fire=affiliating incident=affiliating") // lobby is over N2
	equal(t, statuses(t, news), "fire=affiliated")                          // and there is no incident

	check(t, n.SetGroup(Group{ID: fire, Members: crew[1:]}))
	equal(t, statuses(t, news), "fire=deaffiliating")
	equal(t, statuses(t, news), "")
}

func TestStateLapsesWithoutARefresh(t *testing.T) {
	t.Parallel()
	n := station(t, Options{})
	h := register(t, n, engine1)
	equal(t, h.do(with(h.authorisation(engine1, engine1, sipbody.AnswerManual), "Expires", "1")), "200")
	await(t, n, engine1, func(s UserState) bool { return len(s.Clients) == 0 })
}

func TestAliasTakeOver(t *testing.T) {
	t.Parallel()
	n := station(t, Options{Aliases: []Alias{{ID: commander, Users: crew[:2], TakeOver: true}}})
	first, second, outsider := signIn(t, n, engine1), signIn(t, n, medic2), signIn(t, n, dispatch)
	activate := func(h *handset, more string) {
		equal(t, h.do(h.presence(`<f:functionalAlias functionalAliasID="sip:commander@example.org"/>`+more, "<f:p-id-fa>p2</f:p-id-fa>")), "200")
	}
	news := second.watch(ServerURI, "presence", pidf, sipbody.Info{RequestURI: string(medic2), RequestType: sipbody.AliasStatusRequest}.Part())
	equal(t, statuses(t, news), "")
	activate(outsider, "")
	activate(first, "")
	activate(second, "")
	equal(t, statuses(t, news), "p2 commander=activating")
	equal(t, statuses(t, news), "commander=take-over-possible")
	activate(second, "<f:take-over>true</f:take-over>")
	equal(t, each(crew, func(u mcptt.UserID) int { return len(n.State(u).Aliases) }), "[0 1 0]")

	call := second.privateCall(sipbody.Private, mcptt.UserID(commander))
	call.Body[1] = sipbody.Info{SessionType: sipbody.Private, CallToAlias: sipbody.True}.Part()
	_, err := first.invite(call)
	redirect, _ := errors.AsType[*sipua.StatusError](err)
	equal(t, fmt.Sprint(redirect.Status, " ", infoOf(redirect.Response).RequestURI), "300 sip:medic2@example.org")
}

func TestPrearrangedCall(t *testing.T) {
	t.Parallel()
	n := station(t, Options{ReliableProvisional: true})
	peer := n.Peer(t)
	caller, callee, late := signIn(t, n, engine1, fire), signIn(t, n, medic2, fire), signIn(t, n, dispatch)
	data := caller.watch(ServerURI, "presence", pidf, sipbody.Info{RequestURI: string(fire)}.Part(), presence.Filter{CallOngoing: true}.Part())
	contains(t, receive(t, data), `groupCallOngoing="false"`)

	calling := later(func() *sipua.Session { return must(caller.invite(caller.groupCall(sipbody.Prearranged, fire))) })
	invitation := receive(t, callee.requests)
	info := infoOf(invitation.Message)
	equal(t, []any{info.SessionType, info.RequestURI, info.CallingUser, info.CallingGroup, invitation.Header.Get("Answer-Mode")},
		"[prearranged sip:medic2@example.org sip:engine1@example.org sip:fire@example.org Auto]")
	contains(t, invitation.Header.Get("Contact"), ";isfocus", ";+g.3gpp.mcptt;", icsiTag)
	answered := callee.answer(invitation)
	call := receive(t, calling)
	peer.Expect(SIP("PRACK"))
	contains(t, call.Answer().Header.Get("Session-Expires"), "refresher=uac")
	contains(t, receive(t, data), `groupCallOngoing="true"`)
	roster := caller.watch(call.RemoteTarget(), "conference", "application/conference-info+xml", sipbody.Info{RequestURI: string(fire)}.Part())
	contains(t, receive(t, roster), `version="1"`, string(engine1), string(medic2))

	equal(t, late.do(late.affiliation(fire)), "200")
	entered := late.answer(receive(t, late.requests))
	contains(t, receive(t, roster), `state="partial"`, string(dispatch))
	check(t, entered.Bye(patient(t), nil))
	contains(t, receive(t, roster), `state="deleted"`)

	rejoin := late.groupCall(sipbody.Prearranged, fire)
	rejoin.URI = call.RemoteTarget()
	entered = must(late.invite(rejoin))
	contains(t, entered.Answer().Header.Get("Warning"), `399 example.org "123 MCPTT session already exists"`)

	equal(t, callee.do(with(callee.affiliation(), "Expires", "0")), "200")
	receive(t, answered.Done())
	check(t, call.Bye(patient(t), nil))
	receive(t, entered.Done()) // it was the last
}

func TestCallerCancels(t *testing.T) {
	t.Parallel()
	n := station(t, Options{})
	caller, callee := signIn(t, n, engine1, fire), register(t, n, medic2)
	equal(t, callee.do(callee.authorisation(medic2, medic2, sipbody.AnswerManual)), "200")
	equal(t, callee.do(callee.affiliation(fire)), "200")
	ctx, cancel := context.WithCancel(patient(t))
	go func() {
		_, _ = caller.agent.Invite(ctx, caller.groupCall(sipbody.Prearranged, fire), sipua.SessionOptions{})
	}()
	invitation := receive(t, callee.requests)
	equal(t, invitation.Header.Get("Answer-Mode"), "Manual")
	check(t, invitation.Reply(180))
	cancel()
	receive(t, invitation.Context().Done())
	equal(t, context.Cause(invitation.Context()), sipua.ErrCanceled.Error())

	outcome := later(func() string { return caller.do(caller.groupCall(sipbody.Prearranged, fire)) })
	check(t, receive(t, callee.requests).Reject(sipua.Refuse(480, 110, "user declined the call invitation")))
	equal(t, receive(t, outcome), "480 110")
}

func TestSilenceEndsAPrearrangedCall(t *testing.T) {
	t.Parallel()
	n := station(t, Options{Groups: []Group{{ID: incident, Members: crew, HangTime: time.Second}}})
	caller, callee := signIn(t, n, engine1, incident), signIn(t, n, medic2, incident)
	outcome := later(func() string { return caller.do(caller.groupCall(sipbody.Prearranged, incident)) })
	receive(t, callee.answer(receive(t, callee.requests)).Done())
	receive(t, outcome)
	equal(t, n.State(engine1).Calls, "[]")
}

func TestEmergencyInAChat(t *testing.T) {
	t.Parallel()
	n := station(t, Options{Users: []User{{ID: engine1, Profiles: []Profile{{Denied: []cm.Permission{cm.AllowEmergencyAlert}}}}}})
	peer := n.Peer(t)
	raiser, joined, outside := signIn(t, n, engine1), signIn(t, n, medic2), signIn(t, n, dispatch, lobby)
	call := must(raiser.invite(raiser.groupCall(sipbody.Chat, lobby)))
	must(joined.invite(joined.groupCall(sipbody.Chat, lobby)))
	told := func(m *sipua.Message) string {
		info := infoOf(m)
		return fmt.Sprint(m.Method, " ", info.Emergency, " ", info.Alert, " ", info.CallingUser, " ", m.Header.Get("Resource-Priority"))
	}

	res := must(call.Modify(patient(t), func() *sipua.Message {
		return raiser.groupCall(sipbody.Chat, lobby, func(i *sipbody.Info) { i.Emergency, i.Alert = sipbody.True, sipbody.True })
	}))
	contains(t, res.Header.Get("Warning"), "149 SIP INFO request pending")
	equal(t, told(receive(t, raiser.inDialog)), "INFO true false  ")
	equal(t, peer.Expect(SIP("UPDATE").ToClient()).Header.Get("Resource-Priority"), "mcpttp.15")
	equal(t, told(receive(t, joined.inDialog)), "INVITE true false sip:engine1@example.org mcpttp.15")
	invitation := receive(t, outside.requests)
	equal(t, told(invitation.Message), "INVITE true false sip:engine1@example.org mcpttp.15")
	check(t, invitation.Reply(486))

	cancellation := sipbody.Info{RequestURI: string(lobby), Client: outside.client, Emergency: sipbody.False}
	equal(t, outside.do(outside.request(sipua.MESSAGE, cancellation.Part())), "200")
	equal(t, infoOf(receive(t, outside.requests).Message).EmergencyReceived, "true")
	equal(t, told(receive(t, joined.inDialog)), "INVITE false absent sip:dispatch@example.org mcpttp.0")
	equal(t, n.State(medic2).Calls[0].Level, "normal")
}

func TestFirstToAnswer(t *testing.T) {
	t.Parallel()
	n := station(t, Options{})
	caller, quick, slow := signIn(t, n, dispatch), signIn(t, n, engine1), signIn(t, n, medic2)
	calling := later(func() *sipua.Session {
		return must(caller.invite(caller.privateCall(sipbody.FirstToAnswer, engine1, medic2)))
	})
	loser, winner := receive(t, slow.requests), receive(t, quick.requests)
	equal(t, loser.Header.Get("Priv-Answer-Mode"), "Manual")
	check(t, loser.Reply(180))
	answered := quick.answer(winner)
	call := receive(t, calling)
	equal(t, infoOf(call.Answer()).CalledParty, "sip:engine1@example.org")
	receive(t, loser.Context().Done())
	check(t, answered.Bye(patient(t), nil))
	receive(t, call.Done())
}

func TestCallInATemporaryGroup(t *testing.T) {
	t.Parallel()
	n := station(t, Options{})
	caller, callee := signIn(t, n, engine1, fire), signIn(t, n, medic2, lobby)
	check(t, n.SetGroup(Group{ID: incident, Constituents: []mcptt.GroupID{fire, lobby}}))
	outcome := later(func() string {
		return caller.do(caller.groupCall(sipbody.Prearranged, incident, func(i *sipbody.Info) { i.AssociatedGroup = fire }))
	})
	invitation := receive(t, callee.requests)
	equal(t, []mcptt.GroupID{infoOf(invitation.Message).CallingGroup, infoOf(invitation.Message).AssociatedGroup}, "[sip:incident@example.org sip:lobby@example.org]")
	callee.answer(invitation)
	equal(t, receive(t, outcome), "200")
}

func TestRestartServerLosesEverything(t *testing.T) {
	t.Parallel()
	n := station(t, Options{})
	h := signIn(t, n, engine1)
	call := must(h.invite(h.groupCall(sipbody.Chat, lobby)))
	n.RestartServer()
	equal(t, h.do(h.affiliation(fire)), "404 141")
	_, err := call.Modify(patient(t), func() *sipua.Message { return h.groupCall(sipbody.Chat, lobby, emergency) })
	equal(t, sipua.StatusOf(err), "481")
	equal(t, len(n.net.Media.Legs()), "0")

	equal(t, h.do(h.authorisation(engine1, engine1, sipbody.AnswerAutomatic)), "200")
	equal(t, h.do(h.groupCall(sipbody.Chat, lobby)), "200")
	check(t, h.registration.Refresh(patient(t))) // which is no fresh start
	equal(t, len(n.State(engine1).Calls), "1")
	n.Restart()
	receive(t, h.agent.Done())
}

func TestStartRefusesBadOptions(t *testing.T) {
	t.Parallel()
	for want, o := range map[string]Options{
		"not a URI":        {Groups: []Group{{ID: "fire"}}},
		"is not a member":  {Groups: []Group{{ID: fire, Roles: map[mcptt.UserID]Role{engine1: {}}}}},
		"cannot be denied": {Users: []User{{ID: engine1, Profiles: []Profile{{Denied: []cm.Permission{"allow-nothing"}}}}}},
		"needs AKA":        {SecAgree: true},
	} {
		_, err := Start(o)
		contains(t, fmt.Sprint(err), want)
	}
}
