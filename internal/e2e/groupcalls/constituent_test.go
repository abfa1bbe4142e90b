package groupcalls

import (
	"net/http"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// Each constituent invites its own members, under an identity of its own (TS 24.379 6.3.4.1.2).
func TestASecondConstituentInvitesAUserWhoIsInTheCall(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, constituents(false), rig.Keyless)
		regroup(s, false)
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		s.Check(b.Affiliate(s.Ctx, rescue))
		call := s.Call(b, rig.Fire)
		s.Entered(a)
		invite := s.Send(rig.Dispatch, rig.Message("INVITE", http.Header{"Contact": {"<sip:session-of-rescue@example.org>"}}, rig.ServerSDP,
			rig.Info("<session-type>prearranged</session-type>", rig.URI("mcptt-calling-user-id", rig.Dispatch),
				rig.URI("mcptt-calling-group-id", incident), "<associated-group-id>"+rescue+"</associated-group-id>")))
		rig.Equal(t, "the answer", invite.Response().Status, 486)
		s.Speak(rig.Dispatch, call, a)
	})
}

// The server refuses a constituent that the user is not affiliated to (TS 24.379 10.1.1.5.5 step 8).
func TestATemporaryGroupIsReachedThroughAnAffiliatedConstituent(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, constituents(false))
		regroup(s, false)
		a, b := rig.Start(t, s.Config(rig.Medic2), rescue), rig.Start(t, s.Config(rig.Dispatch), rescue)
		made := s.Call(b, incident)
		rig.Equal(t, "the group of a call that is made", made.Group(), rescue)
		s.Entered(a)
		s.Check(made.Hangup(s.Ctx))
		s.Idle(a, b)

		s.Session(b) // a Connect names only the temporary group
		s.Call(a, rescue)
		rig.Equal(t, "the group of a call that comes", on(s, b, incident).Group(), rescue)
	})
}

// TS 24.379 10.1.3.5.1
func TestParticipantsAreAskedOfTheConstituent(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, constituents(true), rig.Keyless)
		regroup(s, true)
		call := s.Call(s.Radio(rig.Engine1), rig.Fire)
		rig.Equal(t, "the participants", rig.Users(rig.Must(call.Participants().Get(s.Ctx))(s)), rig.Users([]mcptt.Participant{{User: rig.Engine1}}))
		s.Says(s.Expect(mcptttest.SIP("SUBSCRIBE", "conference")).Message, rig.TypeInfo, "mcptt-request-uri", rig.Fire)
	})
}

// Only a pre-arranged call is rejoined by its identity (TS 24.379 10.1.1.3.5).
func TestRejoiningAChatNamesTheGroup(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		s.Call(b, rig.Chat)
		call := s.Call(a, rig.Chat)
		s.Check(call.Hangup(s.Ctx))
		s.Must(call.Rejoin(s.Ctx, rig.Plain))
		invites := s.Find(mcptttest.SIP("INVITE").Of(rig.Engine1))
		rig.Equal(t, "the Request-URI", invites[len(invites)-1].URI, invites[0].URI)
	})
}

func TestAnAlertOnATemporaryGroupEndsWhereItBegan(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, constituents(false))
		regroup(s, false)
		b := rig.Start(t, s.Config(rig.Dispatch), rescue)
		tell := func(on bool) mcptt.GroupID {
			s.Tell(rig.Dispatch, rig.Info(rig.Flag("alert-ind", on), rig.URI("mcptt-calling-user-id", rig.Medic2), rig.URI("mcptt-calling-group-id", incident)))
			return b.AlertEvents.Next().Group
		}
		rig.Equal(t, "the alert's group", tell(true), rescue)
		s.Check(b.Affiliate(s.Ctx, rig.Fire))
		rig.Equal(t, "the cancellation's", tell(false), rescue)
	})
}
