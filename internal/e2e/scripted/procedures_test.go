package scripted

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
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// TestProcedures plays the server's part in clauses of TS 24.379.
func TestProcedures(t *testing.T) {
	t.Parallel()
	for name, script := range map[string]func(*testing.T, *rig.Scene, *rig.Radio){
		"private": privateProcedure, "first-to-answer": firstToAnswerProcedure, "call-back": callBackProcedure, "broadcast": broadcastProcedure,
		"alert": alertProcedure, "location": locationProcedure, "conference": conferenceProcedure,
	} {
		rig.Run(t, name, func(t *testing.T) {
			s := rig.Stage(t)
			a := s.Radio(rig.Engine1)
			started := len(s.Messages())
			script(t, s, a)
			validateFrom(s, started)
		})
	}
}

// initial checks what 10.1.1.2.1.1 and 11.1.1.2.1.1 ask of every INVITE.
func initial(s *rig.Scene, invite *mcptttest.Request, lines ...string) {
	s.T.Helper()
	rig.Equal(s.T, "the Request-URI", invite.URI, "sip:mcptt@example.org")
	s.Headers(invite.Message, append(lines, wantService, wantMCPTT, wantICSI, "Contact: ;+g.3gpp.mcptt", "Contact: "+icsiTag)...)
	s.Contains(invite.Text(rig.TypeSDP), "RTP/SAVP", "i=speech", "AMR-WB/16000")
}

func privateProcedure(t *testing.T, s *rig.Scene, a *rig.Radio) {
	// 11.1.1.2.1.1, to an alias: the 300 names the user for whom the key is made.
	invites := s.Hold(mcptttest.SIP("INVITE"))
	dialled := rig.Later(func() (*mcptt.Call, error) {
		return a.CallAlias(s.Ctx, rig.Commander, mcptt.CallOptions{Commencement: mcptt.CommenceManual})
	})
	invite := invites.Next()
	s.Says(invite.Message, rig.TypeList, `<entry uri="sip:commander@example.org"`)
	s.Says(invite.Message, rig.TypeInfo, "<call-to-functional-alias-ind>true<")
	invite.Answer(mcptttest.Message{Status: 300, Body: []mcptttest.Part{rig.Info(rig.URI("mcptt-request-uri", rig.Dispatch))}})
	invite = invites.Next()
	initial(s, invite, "Answer-Mode: Manual")
	s.Says(invite.Message, rig.TypeList, `<entry uri="sip:dispatch@example.org"`)
	s.Says(invite.Message, rig.TypeInfo, "<session-type>private</session-type>", rig.URI("called-functional-alias-URI", rig.Commander))
	s.Lacks(invite.Text(rig.TypeInfo), "call-to-functional-alias-ind")
	s.Contains(invite.Text(rig.TypeSDP), "udp MCPTT")
	key, err := s.OpenAs(rig.Dispatch, s.KeyMessage(invite.Message), rig.Engine1)
	s.Check(err)
	rig.Equal(t, "the purpose in the PCK-ID", uint32(key.ID())>>28, 1)
	invite.Answer(mcptttest.Message{Status: 180})
	a.AwaitCall(mcptt.CallRinging)
	invite.Answer(rig.Accepted(rig.ServerSDP))
	call := s.Must(dialled())

	// 11.1.1.2.1.5 and 11.1.1.2.1.4.
	raised := rig.LaterErr(func() error { return call.Raise(s.Ctx, mcptt.LevelEmergency, mcptt.RaiseOptions{}) })
	invite = invites.Next()
	s.Headers(invite.Message, rig.EmergencyPriority)
	s.Says(invite.Message, rig.TypeInfo, rig.Flag("emergency-ind", true), rig.Flag("alert-ind", false))
	invite.Answer(rig.Accepted(rig.ServerSDP))
	s.Check(raised())
	lowered := rig.LaterErr(func() error { return call.Lower(s.Ctx, mcptt.LowerOptions{}) })
	invite = invites.Next()
	s.Headers(invite.Message, rig.NormalPriority)
	s.Says(invite.Message, rig.TypeInfo, rig.Flag("emergency-ind", false))
	invite.Answer(rig.Accepted(rig.ServerSDP))
	s.Check(lowered())
	s.Check(call.Hangup(s.Ctx))
	rig.Equal(t, "the BYE's Request-URI", s.Expect(mcptttest.SIP("BYE")).URI, "sip:session-script@example.org;gr")

	// 11.1.2.2: no floor control.
	dialled = s.DialUser(s.Ctx, a, rig.Dispatch, mcptt.CallOptions{FullDuplex: true, Commencement: mcptt.CommenceForced})
	invite = invites.Next()
	initial(s, invite, "Priv-Answer-Mode: Auto")
	s.Lacks(invite.Text(rig.TypeSDP), "m=application")
	invite.Answer(mcptttest.Message{Status: 486})
	s.Fails(rig.ErrOf(dialled()), mcptt.ErrDeclined)
	invites.Release()

	// 11.1.1.2.1.2 with 6.2.3.2.1 and 6.2.3.1.1.
	byHand := http.Header{"Answer-Mode": {"Manual;require"}}
	incoming := s.InvitePrivately(byHand, rig.Offer(s.SealPCK(rig.Dispatch, rig.Engine1, time.Time{}), true))
	s.Check(a.AwaitCall(mcptt.CallIncoming).Hangup(s.Ctx))
	rig.Equal(t, "the status", incoming.Response().Status, 480)
	s.Headers(incoming.Response(), `Warning: "110 user declined the call invitation"`)
	incoming = s.InvitePrivately(byHand, rig.Offer(s.SealPCK(rig.Dispatch, rig.Engine1, time.Time{}), false))
	call = a.AwaitCall(mcptt.CallIncoming)
	s.Check(call.Answer(s.Ctx))
	rig.Equal(t, "FullDuplex", call.Info().FullDuplex, true)
	s.Headers(incoming.Response(), "Session-Expires: refresher=uas")
	ringing := s.Messages()[slices.IndexFunc(s.Messages(), func(m mcptttest.Message) bool { return m.Status == 180 && !m.ToClient })]
	for _, res := range []mcptttest.Message{ringing, incoming.Response()} {
		s.Headers(res, "Require: timer", "Contact: ;+g.3gpp.mcptt", "Contact: "+icsiTag)
	}

	// 11.1.1.2.2.1 and 6.2.5.2: over a session.
	s.Session(a)
	identity := s.Expect(mcptttest.SIP("INVITE", "ice-ufrag"))
	refers := s.Hold(mcptttest.SIP("REFER"))
	dialled = s.DialUser(s.Ctx, a, rig.Dispatch, mcptt.CallOptions{Commencement: mcptt.CommenceManual})
	refer := refers.Next()
	s.Contains(identity.Response().Header.Get("Contact"), "<"+refer.URI+">")
	s.Headers(refer.Message, wantService, "Refer-Sub: false", "Supported: norefersub", "Require: multiple-refer", "Refer-To: <cid:",
		"Target-Dialog: "+identity.Header.Get("Call-ID"))
	s.Says(refer.Message, rig.TypeList, `<entry uri="sip:dispatch@example.org?`, "Answer-Mode=Manual", "body=", "key-mgmt")
	refer.Answer(rig.Accepted())
	identity.SendFloor(&floor.Connect{WantAck: true, SessionType: floor.PrivateSession, SessionID: "sip:call-1@example.org"})
	call = s.Must(dialled())
	left := rig.LaterErr(func() error { return call.Hangup(s.Ctx) })
	bye := refers.Next()
	rig.Equal(t, "the Request-URI", bye.URI, refer.URI)
	s.Headers(bye.Message, "Refer-To: <sip:call-1@example.org;method=BYE>", "Refer-Sub: false")
	bye.Answer(rig.Accepted())
	s.Check(left())
}

func firstToAnswerProcedure(t *testing.T, s *rig.Scene, a *rig.Radio) {
	// 11.1.1.2.1.1: the one who answers makes the key.
	invites := s.Hold(mcptttest.SIP("INVITE"))
	answer := func(signer string) func() (*mcptt.Call, error) {
		dialled := rig.Later(func() (*mcptt.Call, error) {
			return a.CallFirstToAnswer(s.Ctx, mcptt.Callees{Users: []mcptt.UserID{rig.Dispatch, rig.Medic2}}, rig.Plain)
		})
		invite := invites.Next()
		initial(s, invite)
		s.Says(invite.Message, rig.TypeInfo, "<session-type>first-to-answer</session-type>")
		s.Says(invite.Message, rig.TypeList, `<entry uri="sip:dispatch@example.org"`, `<entry uri="sip:medic2@example.org"`)
		s.Lacks(invite.Text(rig.TypeSDP), "key-mgmt")
		invite.Answer(rig.Accepted(rig.Offer(s.SealPCK(signer, rig.Engine1, time.Time{}), true), rig.Info(rig.URI("mcptt-called-party-id", rig.Medic2))))
		return dialled
	}
	s.Contains(rig.ErrOf(answer(rig.Dispatch)()).Error(), "cannot be trusted")
	s.Says(s.Expect(mcptttest.SIP("BYE")).Message, rig.TypeInfo, "<release-reason>authentication of the MIKEY-SAKE I_MESSAGE failed<")
	call := s.Must(answer(rig.Medic2)())
	rig.Equal(t, "who answered", call.Peer(), rig.Medic2)

	// 11.1.1.2.1.2 steps 5 and 8.
	ring := func() *mcptttest.Request {
		return s.Send(rig.Engine1, rig.Message("INVITE", nil, rig.Offer(nil, true), rig.Info("<session-type>first-to-answer</session-type>", rig.URI("mcptt-calling-user-id", rig.Dispatch))))
	}
	rig.Equal(t, "the answer of one who is busy", ring().Response().Status, 486)
	s.Check(call.Hangup(s.Ctx))
	invite := ring()
	call = a.AwaitCall(mcptt.CallIncoming)
	invite.Cancel()
	rig.Equal(t, "the answer after CANCEL", invite.Response().Status, 487)
	s.Ends(call, mcptt.ErrMissed)
	invite = ring()
	call = a.AwaitCall(mcptt.CallIncoming)
	s.Check(call.Answer(s.Ctx))
	s.Check(rig.ErrOf(s.OpenAs(rig.Dispatch, s.KeyMessage(invite.Response()), rig.Engine1)))
	invite.Send(rig.Message("BYE", nil, rig.Info("<anyExt><release-reason>not selected for call</release-reason></anyExt>")))
	s.Ends(call, nil)
}

func callBackProcedure(t *testing.T, s *rig.Scene, a *rig.Radio) {
	messages := s.Hold(mcptttest.SIP("MESSAGE"))
	expect := func(pieces ...string) mcptttest.Message {
		t.Helper()
		m := messages.Next()
		rig.Equal(t, "the Request-URI", m.URI, "sip:mcptt@example.org")
		s.Headers(m.Message, wantService, wantICSI)
		s.Says(m.Message, rig.TypeList, `<entry uri="sip:dispatch@example.org"`)
		s.Says(m.Message, rig.TypeInfo, pieces...)
		m.Answer(rig.Accepted())
		return m.Message
	}
	from := func(extension string) {
		s.Tell(rig.Engine1, rig.Info(rig.URI("mcptt-calling-user-id", rig.Dispatch), "<anyExt>"+extension+"</anyExt>"))
	}
	// 11.1.5.2.1.
	asked := rig.LaterErr(func() error { return a.RequestCallBack(s.Ctx, rig.Dispatch, mcptt.UrgencyLow) })
	m := expect("<request-type>private-call-call-back-request</request-type>", "<urgency-ind>low</urgency-ind>")
	rig.Equal(t, "whether the time is as in F.1.3", regexp.MustCompile(`<time-of-request>\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d`).MatchString(m.Text(rig.TypeInfo)), true)
	from("<response-type>private-call-call-back-response</response-type>")
	s.Check(asked())
	withdrawn := rig.LaterErr(func() error { return a.CancelCallBack(s.Ctx, rig.Dispatch) })
	expect("<request-type>private-call-call-back-cancel-request</request-type>")
	from("<response-type>private-call-call-back-cancel-response</response-type>")
	s.Check(withdrawn())

	// 11.1.5.2.2 and 11.1.5.2.3.
	const request = "<request-type>private-call-call-back-request</request-type><urgency-ind>high</urgency-ind><time-of-request>2026-03-01T08:30:00</time-of-request>"
	from(request)
	expect("<response-type>private-call-call-back-response</response-type>")
	got := a.CallBackEvents.Next().Request
	rig.Equal(t, "the request", fmt.Sprint(got.From, " ", got.Urgency, " ", got.Time.UTC().Format(time.DateTime)), "sip:dispatch@example.org high 2026-03-01 08:30:00")
	from("<request-type>private-call-call-back-cancel-request</request-type>")
	expect("<response-type>private-call-call-back-cancel-response</response-type>")
	rig.Equal(t, "the requests after a withdrawal", len(a.CallBacks()), 0)
	from(request)
	expect("<response-type>private-call-call-back-response</response-type>")
	s.Refused(rig.ErrOf(a.CallUser(s.Ctx, rig.Dispatch, rig.Plain)), 404, 0)
	s.Headers(s.Expect(s.CallRequest()).Message, "Answer-Mode: Manual")
	rig.Equal(t, "the requests after a call that failed", len(a.CallBacks()), 1)
}

// broadcastProcedure is 4.12 and 6.2.8.2.
func broadcastProcedure(t *testing.T, s *rig.Scene, a *rig.Radio) {
	invites := s.Hold(mcptttest.SIP("INVITE"))
	dialled := s.DialGroup(s.Ctx, a, mcptt.CallOptions{Broadcast: true})
	invite := invites.Next()
	initial(s, invite)
	s.Says(invite.Message, rig.TypeInfo, "<session-type>prearranged</session-type>", rig.URI("mcptt-request-uri", rig.Fire), rig.ClientID(a), "<broadcast-ind>true</broadcast-ind>")
	invite.Answer(rig.Accepted(rig.ServerSDP))
	call := s.Must(dialled())
	said := rig.LaterErr(func() error { return call.Say(s.Ctx, audio.FromSlice(rig.Speech(1, 1)), mcptt.TalkOptions{}) })
	request, _ := s.Expect(mcptttest.Floor(floor.TypeRequest)).Floor.(*floor.Request)
	rig.Equal(t, "the B bit of the Floor Indicator", request.Indicator&0x4000, 0x4000)
	invite.SendFloor(&floor.Granted{Indicator: floor.BroadcastCall})
	s.Expect(mcptttest.Floor(floor.TypeRelease))
	invite.SendFloor(&floor.Idle{Indicator: floor.BroadcastCall})
	s.Check(said())
	s.Expect(mcptttest.SIP("BYE"))
	s.Ends(call, nil)

	incoming := s.Send(rig.Engine1, rig.Message("INVITE", nil, rig.ServerSDP, rig.Info("<session-type>prearranged</session-type>",
		rig.URI("mcptt-calling-user-id", rig.Dispatch), rig.URI("mcptt-calling-group-id", rig.Fire), "<broadcast-ind>true</broadcast-ind>")))
	rig.Equal(t, "the status", incoming.Response().Status, 200)
	incoming.SendFloor(&floor.Taken{User: rig.Dispatch, MayRequest: floor.Some(false), Indicator: floor.BroadcastCall})
	taken := a.AwaitFloor(mcptt.FloorTaken)
	rig.Equal(t, "Broadcast and ReceiveOnly", taken.Call.Info().Broadcast && taken.ReceiveOnly, true)
}
