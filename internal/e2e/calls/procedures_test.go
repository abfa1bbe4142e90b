package calls

import (
	"fmt"
	"net/http"
	"regexp"
	"slices"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// TestProcedures plays the server's part in clauses of TS 24.379.
func TestProcedures(t *testing.T) {
	t.Parallel()
	for name, script := range map[string]func(*testing.T, *scene, *rig.Radio){
		"private": privateProcedure, "first-to-answer": firstToAnswerProcedure, "call-back": callBackProcedure, "broadcast": broadcastProcedure,
		"alert": alertProcedure, "location": locationProcedure, "conference": conferenceProcedure,
	} {
		t.Run(name, func(t *testing.T) {
			s := stage(t)
			a := s.radio(engine1)
			started := len(s.Messages())
			script(t, s, a)
			s.validateFrom(started)
		})
	}
}

// initial checks what 10.1.1.2.1.1 and 11.1.1.2.1.1 ask of every INVITE.
func (s *scene) initial(invite *mcptttest.Request, lines ...string) {
	s.t.Helper()
	equal(s.t, "the Request-URI", invite.URI, "sip:mcptt@example.org")
	s.headers(invite.Message, append(lines, wantService, wantMCPTT, wantICSI, "Contact: ;+g.3gpp.mcptt", "Contact: "+icsiTag)...)
	s.contains(invite.Text(typeSDP), "RTP/SAVP", "i=speech", "AMR-WB/16000")
}

func privateProcedure(t *testing.T, s *scene, a *rig.Radio) {
	// 11.1.1.2.1.1, to an alias: the 300 names the user for whom the key is made.
	invites := s.Hold(mcptttest.SIP("INVITE"))
	dialled := later(func() (*mcptt.Call, error) {
		return a.CallAlias(s.ctx, commander, mcptt.CallOptions{Commencement: mcptt.CommenceManual})
	})
	invite := invites.Next()
	s.says(invite.Message, typeList, `<entry uri="sip:commander@example.org"`)
	s.says(invite.Message, typeInfo, "<call-to-functional-alias-ind>true<")
	invite.Answer(mcptttest.Message{Status: 300, Body: []mcptttest.Part{info(uri("mcptt-request-uri", dispatch))}})
	invite = invites.Next()
	s.initial(invite, "Answer-Mode: Manual")
	s.says(invite.Message, typeList, `<entry uri="sip:dispatch@example.org"`)
	s.says(invite.Message, typeInfo, "<session-type>private</session-type>", uri("called-functional-alias-URI", commander))
	s.lacks(invite.Text(typeInfo), "call-to-functional-alias-ind")
	s.contains(invite.Text(typeSDP), "udp MCPTT")
	key, err := s.openAs(dispatch, s.keyMessage(invite.Message), engine1)
	s.check(err)
	equal(t, "the purpose in the PCK-ID", uint32(key.ID())>>28, 1)
	invite.Answer(mcptttest.Message{Status: 180})
	a.AwaitCall(mcptt.CallRinging)
	invite.Answer(accepted(serverSDP))
	call := s.must(dialled())

	// 11.1.1.2.1.5 and 11.1.1.2.1.4.
	raised := laterErr(func() error { return call.Raise(s.ctx, mcptt.Emergency, mcptt.RaiseOptions{}) })
	invite = invites.Next()
	s.headers(invite.Message, emergencyPriority)
	s.says(invite.Message, typeInfo, flag("emergency-ind", true), flag("alert-ind", false))
	invite.Answer(accepted(serverSDP))
	s.check(raised())
	lowered := laterErr(func() error { return call.Lower(s.ctx, mcptt.LowerOptions{}) })
	invite = invites.Next()
	s.headers(invite.Message, normalPriority)
	s.says(invite.Message, typeInfo, flag("emergency-ind", false))
	invite.Answer(accepted(serverSDP))
	s.check(lowered())
	s.check(call.Hangup(s.ctx))
	equal(t, "the BYE's Request-URI", s.Expect(mcptttest.SIP("BYE")).URI, "sip:session-script@example.org;gr")

	// 11.1.2.2: no floor control.
	dialled = s.dialUser(s.ctx, a, dispatch, mcptt.CallOptions{FullDuplex: true, Commencement: mcptt.CommenceForced})
	invite = invites.Next()
	s.initial(invite, "Priv-Answer-Mode: Auto")
	s.lacks(invite.Text(typeSDP), "m=application")
	invite.Answer(mcptttest.Message{Status: 486})
	s.fails(errOf(dialled()), mcptt.ErrDeclined)
	invites.Release()

	// 11.1.1.2.1.2 with 6.2.3.2.1 and 6.2.3.1.1.
	byHand := http.Header{"Answer-Mode": {"Manual;require"}}
	incoming := s.invitePrivately(byHand, offer(s.seal(dispatch, engine1, time.Time{}), true))
	s.check(a.AwaitCall(mcptt.CallIncoming).Hangup(s.ctx))
	equal(t, "the status", incoming.Response().Status, 480)
	s.headers(incoming.Response(), `Warning: "110 user declined the call invitation"`)
	incoming = s.invitePrivately(byHand, offer(s.seal(dispatch, engine1, time.Time{}), false))
	call = a.AwaitCall(mcptt.CallIncoming)
	s.check(call.Answer(s.ctx))
	equal(t, "FullDuplex", call.Info().FullDuplex, true)
	s.headers(incoming.Response(), "Session-Expires: refresher=uas")
	ringing := s.Messages()[slices.IndexFunc(s.Messages(), func(m mcptttest.Message) bool { return m.Status == 180 && !m.ToClient })]
	for _, res := range []mcptttest.Message{ringing, incoming.Response()} {
		s.headers(res, "Require: timer", "Contact: ;+g.3gpp.mcptt", "Contact: "+icsiTag)
	}

	// 11.1.1.2.2.1 and 6.2.5.2: over a session.
	s.session(a)
	identity := s.Expect(mcptttest.SIP("INVITE", "ice-ufrag"))
	refers := s.Hold(mcptttest.SIP("REFER"))
	dialled = s.dialUser(s.ctx, a, dispatch, mcptt.CallOptions{Commencement: mcptt.CommenceManual})
	refer := refers.Next()
	s.contains(identity.Response().Header.Get("Contact"), "<"+refer.URI+">")
	s.headers(refer.Message, wantService, "Refer-Sub: false", "Supported: norefersub", "Require: multiple-refer", "Refer-To: <cid:",
		"Target-Dialog: "+identity.Header.Get("Call-ID"))
	s.says(refer.Message, typeList, `<entry uri="sip:dispatch@example.org?`, "Answer-Mode=Manual", "body=", "key-mgmt")
	refer.Answer(accepted())
	identity.SendFloor(&floor.Connect{WantAck: true, SessionType: floor.PrivateSession, SessionID: "sip:call-1@example.org"})
	call = s.must(dialled())
	left := laterErr(func() error { return call.Hangup(s.ctx) })
	bye := refers.Next()
	equal(t, "the Request-URI", bye.URI, refer.URI)
	s.headers(bye.Message, "Refer-To: <sip:call-1@example.org;method=BYE>", "Refer-Sub: false")
	bye.Answer(accepted())
	s.check(left())
}

func firstToAnswerProcedure(t *testing.T, s *scene, a *rig.Radio) {
	// 11.1.1.2.1.1: the one who answers makes the key.
	invites := s.Hold(mcptttest.SIP("INVITE"))
	answer := func(signer string) func() (*mcptt.Call, error) {
		dialled := later(func() (*mcptt.Call, error) {
			return a.CallFirstToAnswer(s.ctx, mcptt.Callees{Users: []mcptt.UserID{dispatch, medic2}}, plain)
		})
		invite := invites.Next()
		s.initial(invite)
		s.says(invite.Message, typeInfo, "<session-type>first-to-answer</session-type>")
		s.says(invite.Message, typeList, `<entry uri="sip:dispatch@example.org"`, `<entry uri="sip:medic2@example.org"`)
		s.lacks(invite.Text(typeSDP), "key-mgmt")
		invite.Answer(accepted(offer(s.seal(signer, engine1, time.Time{}), true), info(uri("mcptt-called-party-id", medic2))))
		return dialled
	}
	s.contains(errOf(answer(dispatch)()).Error(), "cannot be trusted")
	s.says(s.Expect(mcptttest.SIP("BYE")).Message, typeInfo, "<release-reason>authentication of the MIKEY-SAKE I_MESSAGE failed<")
	call := s.must(answer(medic2)())
	equal(t, "who answered", call.Peer(), medic2)

	// 11.1.1.2.1.2 steps 5 and 8.
	ring := func() *mcptttest.Request {
		return s.Send(engine1, message("INVITE", nil, offer(nil, true), info("<session-type>first-to-answer</session-type>", uri("mcptt-calling-user-id", dispatch))))
	}
	equal(t, "the answer of one who is busy", ring().Response().Status, 486)
	s.check(call.Hangup(s.ctx))
	invite := ring()
	call = a.AwaitCall(mcptt.CallIncoming)
	invite.Cancel()
	equal(t, "the answer after CANCEL", invite.Response().Status, 487)
	s.ends(call, mcptt.ErrMissed)
	invite = ring()
	call = a.AwaitCall(mcptt.CallIncoming)
	s.check(call.Answer(s.ctx))
	s.check(errOf(s.openAs(dispatch, s.keyMessage(invite.Response()), engine1)))
	invite.Send(message("BYE", nil, info("<anyExt><release-reason>not selected for call</release-reason></anyExt>")))
	s.ends(call, nil)
}

func callBackProcedure(t *testing.T, s *scene, a *rig.Radio) {
	messages := s.Hold(mcptttest.SIP("MESSAGE"))
	expect := func(pieces ...string) mcptttest.Message {
		t.Helper()
		m := messages.Next()
		equal(t, "the Request-URI", m.URI, "sip:mcptt@example.org")
		s.headers(m.Message, wantService, wantICSI)
		s.says(m.Message, typeList, `<entry uri="sip:dispatch@example.org"`)
		s.says(m.Message, typeInfo, pieces...)
		m.Answer(accepted())
		return m.Message
	}
	from := func(extension string) {
		s.tell(engine1, info(uri("mcptt-calling-user-id", dispatch), "<anyExt>"+extension+"</anyExt>"))
	}
	// 11.1.5.2.1.
	asked := laterErr(func() error { return a.RequestCallBack(s.ctx, dispatch, mcptt.UrgencyLow) })
	m := expect("<request-type>private-call-call-back-request</request-type>", "<urgency-ind>low</urgency-ind>")
	equal(t, "whether the time is as in F.1.3", regexp.MustCompile(`<time-of-request>\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d`).MatchString(m.Text(typeInfo)), true)
	from("<response-type>private-call-call-back-response</response-type>")
	s.check(asked())
	withdrawn := laterErr(func() error { return a.CancelCallBack(s.ctx, dispatch) })
	expect("<request-type>private-call-call-back-cancel-request</request-type>")
	from("<response-type>private-call-call-back-cancel-response</response-type>")
	s.check(withdrawn())

	// 11.1.5.2.2 and 11.1.5.2.3.
	const request = "<request-type>private-call-call-back-request</request-type><urgency-ind>high</urgency-ind><time-of-request>2026-03-01T08:30:00</time-of-request>"
	from(request)
	expect("<response-type>private-call-call-back-response</response-type>")
	got := a.CallBackEvents.Next().Request
	equal(t, "the request", fmt.Sprint(got.From, " ", got.Urgency, " ", got.Time.UTC().Format(time.DateTime)), "sip:dispatch@example.org high 2026-03-01 08:30:00")
	from("<request-type>private-call-call-back-cancel-request</request-type>")
	expect("<response-type>private-call-call-back-cancel-response</response-type>")
	equal(t, "the requests after a withdrawal", len(a.CallBacks()), 0)
	from(request)
	expect("<response-type>private-call-call-back-response</response-type>")
	s.refused(errOf(a.CallUser(s.ctx, dispatch, plain)), 404, 0)
	s.headers(s.Expect(s.request()).Message, "Answer-Mode: Manual")
	equal(t, "the requests after a call that failed", len(a.CallBacks()), 1)
}

// broadcastProcedure is 4.12 and 6.2.8.2.
func broadcastProcedure(t *testing.T, s *scene, a *rig.Radio) {
	invites := s.Hold(mcptttest.SIP("INVITE"))
	dialled := s.dialGroup(s.ctx, a, mcptt.CallOptions{Broadcast: true})
	invite := invites.Next()
	s.initial(invite)
	s.says(invite.Message, typeInfo, "<session-type>prearranged</session-type>", uri("mcptt-request-uri", fire), clientID(a), "<broadcast-ind>true</broadcast-ind>")
	invite.Answer(accepted(serverSDP))
	call := s.must(dialled())
	said := laterErr(func() error { return call.Say(s.ctx, rig.Reader(rig.Speech(1, 1)), mcptt.TalkOptions{}) })
	request, _ := s.Expect(mcptttest.Floor(floor.TypeRequest)).Floor.(*floor.Request)
	equal(t, "the B bit of the Floor Indicator", request.Indicator&0x4000, 0x4000)
	invite.SendFloor(&floor.Granted{Indicator: floor.BroadcastCall})
	s.Expect(mcptttest.Floor(floor.TypeRelease))
	invite.SendFloor(&floor.Idle{Indicator: floor.BroadcastCall})
	s.check(said())
	s.Expect(mcptttest.SIP("BYE"))
	s.ends(call, nil)

	incoming := s.Send(engine1, message("INVITE", nil, serverSDP, info("<session-type>prearranged</session-type>",
		uri("mcptt-calling-user-id", dispatch), uri("mcptt-calling-group-id", fire), "<broadcast-ind>true</broadcast-ind>")))
	equal(t, "the status", incoming.Response().Status, 200)
	incoming.SendFloor(&floor.Taken{User: dispatch, MayRequest: floor.Some(false), Indicator: floor.BroadcastCall})
	taken := a.AwaitFloor(mcptt.FloorTaken)
	equal(t, "Broadcast and ReceiveOnly", taken.Call.Info().Broadcast && taken.ReceiveOnly, true)
}
