package speech

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func withHabit(h mcptttest.Habit) rig.NetworkOption {
	return func(o *mcptttest.Options) { o.Dialect = append(o.Dialect, h) }
}

// replacesOf names the dialog of a message, for the client. RFC 3891 3 has its own tag as the to-tag.
func replacesOf(m mcptttest.Message) string {
	_, own, _ := strings.Cut(m.Header.Get("From"), ";tag=")
	_, other, _ := strings.Cut(m.Header.Get("To"), ";tag=")
	if m.ToClient == (m.Status == 0) {
		own, other = other, own
	}
	return m.Header.Get("Call-ID") + ";to-tag=" + own + ";from-tag=" + other
}

// inviteReplacing invites Engine1 to the pre-arranged group.
func inviteReplacing(s *rig.Scene, offer mcptttest.Part, replaces ...string) *mcptttest.Request {
	info := rig.Info("<session-type>prearranged</session-type>", rig.URI("mcptt-calling-user-id", rig.Medic2), rig.URI("mcptt-calling-group-id", rig.Fire))
	return s.Send(rig.Engine1, rig.Message("INVITE", http.Header{"Require": {"replaces"}, "Replaces": replaces}, offer, info))
}

func TestRequireReplaces(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, withHabit(mcptttest.HabitRequiresReplaces))
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		s.Session(b)
		set := s.Expect(mcptttest.SIP("INVITE"))
		s.Headers(set.Message, "Supported: replaces")
		call := s.Must(a.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{Level: mcptt.LevelEmergency}))
		replacing := s.Expect(mcptttest.SIP("INVITE").ToClient())
		s.Headers(replacing.Message, "Require: replaces", "Replaces: "+replacesOf(set.Response()))
		s.Headers(replacing.Response(), "Supported: replaces")
		s.Entered(b)
		s.Expect(mcptttest.SIP("BYE", set.Header.Get("Call-ID")))
		s.Speak(rig.Engine1, call, b)
	})
}

// Each case of RFC 3891 3 leaves the session, and the call to the same group, as they were.
func TestReplacesIsRefused(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		lastDialog := func() string { return replacesOf(s.Expect(mcptttest.SIP("INVITE").Of(rig.Engine1)).Response()) }
		call := s.Gather(a, b)[0]
		onDemand := lastDialog()
		s.Check(s.Session(a).Release(s.Ctx))
		ended := lastDialog()
		session := s.Session(a)
		live := lastDialog()
		callID, tags, _ := strings.Cut(live, ";")
		for name, row := range map[string]struct {
			replaces []string
			status   int
		}{
			"another Call-ID":  {[]string{"other;" + tags}, 481},
			"another to-tag":   {[]string{strings.Replace(live, "to-tag=", "to-tag=x", 1)}, 481},
			"another from-tag": {[]string{live + "x"}, 481},
			"the tags swapped": {[]string{strings.NewReplacer("to-tag", "from-tag", "from-tag", "to-tag").Replace(live)}, 481},
			"tags of zero":     {[]string{callID + ";to-tag=0;from-tag=0"}, 481},
			"no tags":          {[]string{callID}, 400},
			"two fields":       {[]string{live, live}, 400},
			"early only":       {[]string{live + ";early-only"}, 486},
			"an ended session": {[]string{ended}, 603},
			"a call":           {[]string{onDemand}, 403},
		} {
			rig.Equal(t, "the answer to a Replaces with "+name, inviteReplacing(s, rig.ServerSDP, row.replaces...).Response().Status, row.status)
			s.Same([]any{session.Free(), call.State()}, []any{true, mcptt.CallActive})
		}
		s.Speak(rig.Engine1, call, b)
	})
}

func TestUnsignedInviteReplacesNothing(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t)
		a := s.Radio(rig.Engine1)
		session := s.Session(a)
		invite := rig.Message("INVITE", http.Header{"Replaces": {replacesOf(s.Expect(mcptttest.SIP("INVITE")).Response())}})
		invite.WireBody = []mcptttest.Part{rig.Offer(nil, true), rig.Info("<session-type>prearranged</session-type>", rig.URI("mcptt-calling-group-id", rig.Fire))}
		s.Warned(s.Send(rig.Engine1, invite).Response(), 403, "139")
		invite.WireBody = invite.WireBody[:1]
		rig.Equal(t, "the answer to one that has only SDP", s.Send(rig.Engine1, invite).Response().Status, 488)
		rig.Equal(t, "whether the session is free", session.Free(), true)
	})
}

// A session outlasts an INVITE that names it and is not accepted (RFC 3891 3).
func TestSessionOutlastsItsReplacement(t *testing.T) {
	t.Parallel()
	for name, fail := range map[string]func(*rig.Scene, *rig.Radio, string){
		"declined": func(s *rig.Scene, a *rig.Radio, dialog string) {
			invite := inviteReplacing(s, rig.ServerSDP, dialog)
			s.Check(a.AwaitCall(mcptt.CallIncoming).Hangup(s.Ctx))
			rig.Equal(s.T, "the answer", invite.Response().Status, 480)
		},
		"cancelled": func(s *rig.Scene, a *rig.Radio, dialog string) {
			invite := inviteReplacing(s, rig.ServerSDP, dialog)
			call := a.AwaitCall(mcptt.CallIncoming)
			invite.Cancel()
			s.Ends(call, mcptt.ErrMissed)
		},
		"unusable": func(s *rig.Scene, _ *rig.Radio, dialog string) {
			offer := rig.Part(rig.TypeSDP, strings.ReplaceAll(string(rig.Offer(nil, true).Data), "IP4 127.0.0.1", "IP6 ::1"))
			rig.Equal(s.T, "the answer", inviteReplacing(s, offer, dialog).Response().Status, 488)
		},
	} {
		rig.Run(t, name, func(t *testing.T) {
			s := rig.Stage(t, rig.Keyless)
			a, b := s.Radio(rig.Engine1, rig.Manual), s.Radio(rig.Dispatch)
			s.Session(a)
			fail(s, a, replacesOf(s.Expect(mcptttest.SIP("INVITE")).Response()))
			dialled := s.DialUser(s.Ctx, b, rig.Engine1, rig.Plain)
			incoming := a.AwaitCall(mcptt.CallIncoming)
			s.Check(incoming.Answer(s.Ctx))
			s.Speak(rig.Dispatch, s.Must(dialled()), a)
			rig.Equal(t, "whether the next call is on the session", incoming.Info().OnSession, true)
			rig.Equal(t, "the sessions set up", len(s.Find(mcptttest.SIP("INVITE").Of(rig.Engine1))), 1)
		})
	}
}

// The answer to such an offer is prepared with a new ICE agent, which leaves the session without its paths.
func TestSessionIsSetUpAnewAfterADeclinedICERestart(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a := s.Radio(rig.Engine1, rig.Manual)
		s.Session(a)
		set := s.Expect(mcptttest.SIP("INVITE"))
		offer := strings.Replace(string(rig.Offer(nil, true).Data), "t=0 0\r\n", "t=0 0\r\na=ice-lite\r\na=ice-ufrag:fresh\r\na=ice-pwd:0123456789012345678901\r\n", 1)
		invite := inviteReplacing(s, rig.Part(rig.TypeSDP, offer), replacesOf(set.Response()))
		s.Check(a.AwaitCall(mcptt.CallIncoming).Hangup(s.Ctx))
		rig.Equal(t, "the answer", invite.Response().Status, 480)
		s.Expect(mcptttest.SIP("INVITE", "ice-ufrag").Of(rig.Engine1))
	})
}
