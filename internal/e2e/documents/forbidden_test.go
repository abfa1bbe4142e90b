package documents

import (
	"net/http"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

var toGMS = mcptttest.SIP("SUBSCRIBE", mcptttest.GMSURI).Of(rig.Engine1)

func listGroups(s *rig.Scene, groups ...mcptt.GroupID) {
	s.T.Helper()
	s.Check(s.SetUser(mcptttest.User{ID: rig.Engine1, Profiles: []mcptttest.Profile{{Groups: groups}}}))
}

func setHazmat(s *rig.Scene, members ...mcptt.UserID) {
	s.T.Helper()
	s.Check(s.SetGroup(mcptttest.Group{ID: rig.Hazmat, Members: members, Chat: true}))
}

// onlyHazmat stages a network in which engine1's profile lists one group.
func onlyHazmat(t *testing.T) *rig.Scene {
	return rig.StageWith(t, rig.WithProfile(rig.WithHazmat(), rig.Engine1, mcptttest.Profile{Groups: []mcptt.GroupID{rig.Hazmat}}))
}

// forbidHazmat has the GMS refuse the group in every way, until stop is called.
func forbidHazmat(s *rig.Scene) (stop func()) {
	stops := []func(){
		s.Inject(mcptttest.Fault{Match: mcptttest.HTTP("GET", rig.Hazmat), Status: 403}),
		s.Inject(mcptttest.Fault{Match: mcptttest.HTTP("POST", rig.Hazmat), Status: 403}),
		s.Inject(mcptttest.Fault{Match: toGMS, Status: 403}),
	}
	return func() {
		for _, stop := range stops {
			stop()
		}
	}
}

func neverRecovered(s *rig.Scene, r *rig.Radio) {
	s.T.Helper()
	for _, e := range r.StateEvents.All() {
		s.Check(e.Err)
	}
	s.Same(r.State(), mcptt.StateReady)
}

func TestForbiddenGroupsAreAskedForAgain(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := onlyHazmat(t)
		setHazmat(s, rig.Medic2)
		r := s.Start(rig.Engine1)
		s.FailsAt(r.Errors.Next(), mcptt.StepConfiguration, "403")
		s.Fails(rig.ErrOf(r.CallGroup(s.Ctx, rig.Hazmat, mcptt.CallOptions{})), mcptt.ErrUnknownGroup)
		setHazmat(s, rig.Crew...)
		r.AwaitView(func() bool { return r.Group(rig.Hazmat) != nil })
		neverRecovered(s, r)
	})
}

func TestForbiddenGroupsAreAskedForWhenTheProfileChanges(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := onlyHazmat(t)
		stop := s.Inject(mcptttest.Fault{Match: toGMS, Status: 403, RetryAfter: time.Hour})
		r := s.Start(rig.Engine1)
		stop()
		listGroups(s, rig.Hazmat, rig.Chat)
		r.AwaitView(func() bool { return len(r.Groups()) == 2 })
		neverRecovered(s, r)
	})
}

func TestGroupsForbiddenOnANewLinkAreDropped(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := onlyHazmat(t)
		r := s.Start(rig.Engine1)
		r.AwaitState(mcptt.StateReady)
		forbidHazmat(s)
		r.NetworkChanged()
		r.AwaitState(mcptt.StateReady)
		r.AwaitView(func() bool { return len(r.Groups()) == 0 })
	})
}

func TestGroupsForbiddenOnRenewalAreDropped(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := onlyHazmat(t)
		r := s.Start(rig.Engine1)
		stop := forbidHazmat(s)
		s.Expect(toGMS).Send(rig.Message("NOTIFY", http.Header{"Subscription-State": {"terminated;reason=deactivated"}})).Response()
		s.FailsAt(r.Errors.Next(), mcptt.StepConfiguration, "403")
		s.Same(len(r.Groups()), 0)
		stop()
		r.AwaitView(func() bool { return r.Group(rig.Hazmat) != nil })
		s.Call(r, rig.Hazmat) // the key is back too
		neverRecovered(s, r)
	})
}

func TestACallOutlivesAForbiddenSubscription(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := onlyHazmat(t)
		r, other := s.Start(rig.Engine1), s.Start(rig.Medic2)
		s.Call(other, rig.Hazmat)
		call := s.Call(r, rig.Hazmat)
		s.Inject(mcptttest.Fault{Match: toGMS, Status: 403})
		s.Expect(toGMS).Send(rig.Message("NOTIFY", http.Header{"Subscription-State": {"terminated;reason=deactivated"}})).Response()
		s.FailsAt(r.Errors.Next(), mcptt.StepConfiguration, "403")
		s.Speak(rig.Engine1, call, other)
	})
}

func TestAForbiddenRefreshKeepsTheGroupsHeld(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := onlyHazmat(t)
		r := s.Start(rig.Engine1)
		stop := s.Inject(mcptttest.Fault{Match: toGMS, Status: 403})
		listGroups(s, rig.Hazmat, rig.Chat)
		s.FailsAt(r.Errors.Next(), mcptt.StepConfiguration, "403")
		s.Same(rig.IDs(r.Groups()), []mcptt.GroupID{rig.Hazmat})
		stop()
		r.AwaitView(func() bool { return len(r.Groups()) == 2 })
		neverRecovered(s, r)
	})
}

func TestA403ThatIsNotAboutTheGroupsFailsTheLink(t *testing.T) {
	rig.Run(t, "token", func(t *testing.T) {
		s := onlyHazmat(t)
		s.Inject(mcptttest.Fault{Match: toGMS, Status: 403, Warning: "101 service authorisation failed"})
		s.FailsAt(s.Client(s.Config(rig.Engine1)).Start(s.Ctx), mcptt.StepGroups, "403")
	})
	rig.Run(t, "registration", func(t *testing.T) {
		s := onlyHazmat(t)
		r := s.Start(rig.Engine1)
		// The SIP core refuses the subscription, and the PUBLISH that checks on it.
		s.Inject(mcptttest.Fault{Match: toGMS, Status: 403})
		s.Inject(mcptttest.Fault{Match: mcptttest.SIP("PUBLISH"), Status: 403})
		listGroups(s, rig.Hazmat, rig.Chat)
		r.AwaitState(mcptt.StateRecovering)
		s.Same(rig.IDs(r.Groups()), []mcptt.GroupID{rig.Hazmat})
	})
}
