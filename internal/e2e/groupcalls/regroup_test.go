package groupcalls

import (
	"net/http"
	"slices"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const (
	rescue   = "sip:rescue@example.org"
	incident = "sip:incident@example.org" // the temporary group
)

// constituents has engine1 in one group, medic2 in another, and dispatch in both.
func constituents(isChat bool) rig.NetworkOption {
	return func(o *mcptttest.Options) {
		o.Groups = []mcptttest.Group{
			{ID: rig.Fire, Chat: isChat, Members: []mcptt.UserID{rig.Engine1, rig.Dispatch}},
			{ID: rescue, Chat: isChat, Members: []mcptt.UserID{rig.Medic2, rig.Dispatch}},
		}
	}
}

func regroup(s *rig.Scene, isChat bool) {
	s.T.Helper()
	s.Check(s.SetGroup(mcptttest.Group{ID: incident, Chat: isChat, Constituents: []mcptt.GroupID{rig.Fire, rescue}}))
}

// on returns a user's next call to be active on a temporary group, or with "" on its own.
func on(s *rig.Scene, r *rig.Radio, temporary mcptt.GroupID) *mcptt.Call {
	s.T.Helper()
	return r.CallEvents.Until(func(e mcptt.CallEvent) bool {
		return e.State == mcptt.CallActive && e.Call.State() == mcptt.CallActive && e.Call.Info().TemporaryGroup == temporary
	}).Call
}

// among waits until the server has a number of users in a group's call.
func among(s *rig.Scene, user mcptt.UserID, group mcptt.GroupID, n int) {
	s.T.Helper()
	s.AwaitUser(user, func(u mcptttest.UserState) bool {
		return slices.ContainsFunc(u.Calls, func(c mcptttest.Call) bool { return c.Group == group && len(c.Participants) == n })
	})
}

func eachKind(t *testing.T, test func(t *testing.T, s *rig.Scene, isChat bool)) {
	t.Parallel()
	for name, isChat := range map[string]bool{"chat": true, "prearranged": false} {
		rig.Run(t, name, func(t *testing.T) { test(t, rig.Stage(t, constituents(isChat)), isChat) })
	}
}

func TestRegroupAndBack(t *testing.T) {
	eachKind(t, func(t *testing.T, s *rig.Scene, isChat bool) {
		a, b, c := s.Radio(rig.Engine1), s.Radio(rig.Dispatch), rig.Start(t, s.Config(rig.Medic2), rescue)
		s.Check(b.Affiliate(s.Ctx, rescue))
		inFire, inRescue := s.Call(b, rig.Fire), s.Call(b, rescue)
		s.Call(a, rig.Fire)
		s.Call(c, rescue)

		regroup(s, isChat)
		ours, theirs := on(s, a, incident), on(s, c, incident)
		rig.Equal(t, "the groups", [2]mcptt.GroupID{ours.Group(), theirs.Group()}, [2]mcptt.GroupID{rig.Fire, rescue})
		among(s, rig.Dispatch, incident, 3)
		s.Speak(rig.Engine1, ours, b, c)
		s.Speak(rig.Medic2, theirs, a, b)
		merged := s.Call(b, rescue)
		rig.Equal(t, "the call that both groups share", s.Call(b, rig.Fire), merged)
		s.Speak(rig.Dispatch, merged, a, c)

		s.Check(s.RemoveGroup(incident))
		if isChat {
			rig.Equal(t, "the calls", [2]*mcptt.Call{on(s, a, ""), on(s, c, "")}, [2]*mcptt.Call{ours, theirs})
		} else {
			// The server ends a pre-arranged call for the last in it, who may not have the news yet, and then needs inviting.
			b.AwaitView(func() bool { return len(b.Group(rig.Fire).Regroups)+len(b.Group(rescue).Regroups) == 0 })
			s.Call(b, rig.Fire)
			s.Call(b, rescue)
			before := [2]*mcptt.Call{ours, theirs}
			ours, theirs = on(s, a, ""), on(s, c, "")
			rig.Equal(t, "whether a call moved back by itself", ours == before[0] || theirs == before[1], true)
		}
		among(s, rig.Dispatch, rig.Fire, 2)
		among(s, rig.Dispatch, rescue, 2)
		if isChat {
			rig.Equal(t, "the calls of one in both", [2]*mcptt.Call{s.Call(b, rig.Fire), s.Call(b, rescue)}, [2]*mcptt.Call{inFire, inRescue})
		}
		s.Speak(rig.Engine1, ours, b)
		s.Speak(rig.Medic2, theirs, b)
		s.Speak(rig.Dispatch, s.Call(b, rig.Fire), a)
		s.Speak(rig.Dispatch, s.Call(b, rescue), c)
	})
}

func TestByeOvertakesRegroup(t *testing.T) {
	eachKind(t, func(t *testing.T, s *rig.Scene, isChat bool) {
		a, c := s.Radio(rig.Engine1), rig.Start(t, s.Config(rig.Medic2), rescue)
		s.Radio(rig.Dispatch)
		before := s.Call(a, rig.Fire)
		s.Check(s.EndCall(s.State(rig.Engine1).Calls[0].URI))
		s.Ends(before, nil)
		regroup(s, isChat)
		c.GroupEvents.Until(func(e mcptt.GroupEvent) bool { return e.ID == rescue && len(e.Group.Regroups) > 0 })
		theirs, after := s.Call(c, rescue), on(s, a, incident)
		rig.Equal(t, "whether it was invited", after.Info().Incoming, !isChat)
		s.Speak(rig.Engine1, s.OnFloor(a, after), c)
		s.Speak(rig.Medic2, theirs, a)
	})
}

func TestInviteOvertakesRegroup(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, constituents(false))
		a := s.Radio(rig.Engine1, rig.Manual)
		// The script plays a server that keeps the constituent's call until the user has moved.
		invites := s.Hold(mcptttest.SIP("INVITE"))
		dialled := s.DialGroup(s.Ctx, a, rig.Plain)
		invites.Next().Answer(rig.Accepted(rig.ServerSDP))
		call := s.Must(dialled())
		invite := s.Send(rig.Engine1, rig.Message("INVITE", http.Header{"Contact": {"<sip:session-2@example.org>"}}, rig.ServerSDP,
			rig.Info("<session-type>prearranged</session-type>", rig.URI("mcptt-calling-user-id", rig.Medic2), rig.URI("mcptt-calling-group-id", incident),
				"<associated-group-id>"+rig.Fire+"</associated-group-id>")))
		invites.Release()
		// The news may also have the client ask by itself. That it fails must not cost the user the call.
		s.Inject(mcptttest.Fault{Match: mcptttest.SIP("INVITE"), Status: 503})
		regroup(s, false)
		rig.Equal(t, "the status", invite.Response().Status, 200)
		rig.Equal(t, "the call", on(s, a, incident), call)
		s.Expect(mcptttest.SIP("BYE"))
		rig.Equal(t, "the regroups known by then", len(a.Group(rig.Fire).Regroups), 1)
	})
}

func TestRegroupIntoAnotherKind(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, constituents(false))
		regroup(s, true)
		a, c := s.Radio(rig.Engine1), rig.Start(t, s.Config(rig.Medic2), rescue)
		call := s.Call(a, rig.Fire)
		s.Call(c, rescue)
		s.Speak(rig.Engine1, call, c)
	})
}
