package calls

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
func constituents(isChat bool) networkOption {
	return func(o *mcptttest.Options) {
		o.Groups = []mcptttest.Group{
			{ID: fire, Chat: isChat, Members: []mcptt.UserID{engine1, dispatch}},
			{ID: rescue, Chat: isChat, Members: []mcptt.UserID{medic2, dispatch}},
		}
	}
}

func (s *scene) regroup(isChat bool) {
	s.t.Helper()
	s.check(s.SetGroup(mcptttest.Group{ID: incident, Chat: isChat, Constituents: []mcptt.GroupID{fire, rescue}}))
}

// on returns a user's next call to be active on a temporary group, or with "" on its own.
func (s *scene) on(r *rig.Radio, temporary mcptt.GroupID) *mcptt.Call {
	s.t.Helper()
	return r.CallEvents.Until(func(e mcptt.CallEvent) bool {
		return e.State == mcptt.CallActive && e.Call.State() == mcptt.CallActive && e.Call.Info().TemporaryGroup == temporary
	}).Call
}

// among waits until the server has a number of users in a group's call.
func (s *scene) among(user mcptt.UserID, group mcptt.GroupID, n int) {
	s.t.Helper()
	s.await(user, func(u mcptttest.UserState) bool {
		return slices.ContainsFunc(u.Calls, func(c mcptttest.CallState) bool { return c.Group == group && len(c.Participants) == n })
	})
}

func eachKind(t *testing.T, test func(t *testing.T, s *scene, isChat bool)) {
	t.Parallel()
	for name, isChat := range map[string]bool{"chat": true, "prearranged": false} {
		t.Run(name, func(t *testing.T) { test(t, stage(t, constituents(isChat)), isChat) })
	}
}

func TestRegroupAndBack(t *testing.T) {
	eachKind(t, func(t *testing.T, s *scene, isChat bool) {
		a, b, c := s.radio(engine1), s.radio(dispatch), rig.Start(t, s.Config(medic2), rescue)
		s.check(b.Affiliate(s.ctx, rescue))
		inFire, inRescue := s.call(b, fire), s.call(b, rescue)
		s.call(a, fire)
		s.call(c, rescue)

		s.regroup(isChat)
		ours, theirs := s.on(a, incident), s.on(c, incident)
		equal(t, "the groups", [2]mcptt.GroupID{ours.Group(), theirs.Group()}, [2]mcptt.GroupID{fire, rescue})
		s.among(dispatch, incident, 3)
		s.speak(engine1, ours, b, c)
		s.speak(medic2, theirs, a, b)
		merged := s.call(b, rescue)
		equal(t, "the call that both groups share", s.call(b, fire), merged)
		s.speak(dispatch, merged, a, c)

		s.check(s.RemoveGroup(incident))
		if isChat { // a pre-arranged call may end for the last to leave it, who is then invited
			equal(t, "the calls", [2]*mcptt.Call{s.on(a, ""), s.on(c, "")}, [2]*mcptt.Call{ours, theirs})
		} else {
			ours, theirs = s.on(a, ""), s.on(c, "")
		}
		s.among(dispatch, fire, 2)
		s.among(dispatch, rescue, 2)
		if isChat {
			equal(t, "the calls of one in both", [2]*mcptt.Call{s.call(b, fire), s.call(b, rescue)}, [2]*mcptt.Call{inFire, inRescue})
		}
		s.speak(engine1, ours, b)
		s.speak(medic2, theirs, b)
		s.speak(dispatch, s.call(b, fire), a)
		s.speak(dispatch, s.call(b, rescue), c)
	})
}

func TestByeOvertakesRegroup(t *testing.T) {
	eachKind(t, func(t *testing.T, s *scene, isChat bool) {
		a, c := s.radio(engine1), rig.Start(t, s.Config(medic2), rescue)
		s.radio(dispatch)
		before := s.call(a, fire)
		s.check(s.EndCall(s.State(engine1).Calls[0].URI))
		s.ends(before, nil)
		s.regroup(isChat)
		c.GroupEvents.Until(func(e mcptt.GroupEvent) bool { return e.ID == rescue && len(e.Group.Regroups) > 0 })
		theirs, after := s.call(c, rescue), s.on(a, incident)
		equal(t, "whether it was invited", after.Info().Incoming, !isChat)
		s.speak(engine1, s.onFloor(a, after), c)
		s.speak(medic2, theirs, a)
	})
}

func TestInviteOvertakesRegroup(t *testing.T) {
	s := stage(t, constituents(false))
	a := s.radio(engine1, manual)
	// The script plays a server that keeps the constituent's call until the user has moved.
	invites := s.Hold(mcptttest.SIP("INVITE"))
	dialled := s.dialGroup(s.ctx, a, plain)
	invites.Next().Answer(accepted(serverSDP))
	call := s.must(dialled())
	invite := s.Send(engine1, message("INVITE", http.Header{"Contact": {"<sip:session-2@example.org>"}}, serverSDP,
		info("<session-type>prearranged</session-type>", uri("mcptt-calling-user-id", medic2), uri("mcptt-calling-group-id", incident),
			"<associated-group-id>"+fire+"</associated-group-id>")))
	invites.Release()
	// The news may also have the client ask by itself. That it fails must not cost the user the call.
	s.Inject(mcptttest.Fault{Match: mcptttest.SIP("INVITE"), Status: 503})
	s.regroup(false)
	equal(t, "the status", invite.Response().Status, 200)
	equal(t, "the call", s.on(a, incident), call)
	s.Expect(mcptttest.SIP("BYE"))
	equal(t, "the regroups known by then", len(a.Group(fire).Regroups), 1)
}

func TestRegroupIntoAnotherKind(t *testing.T) {
	s := stage(t, constituents(false))
	s.regroup(true)
	a, c := s.radio(engine1), rig.Start(t, s.Config(medic2), rescue)
	call := s.call(a, fire)
	s.call(c, rescue)
	s.speak(engine1, call, c)
}
