package groupcalls

import (
	"net/http"
	"slices"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const notAffiliated = `399 example.org "120 user is not affiliated to this group"`

var warning120 = mcptttest.Message{Status: 403, Header: http.Header{"Warning": {notAffiliated}}}

// published checks that an affiliation was published between two requests.
func published(s *rig.Scene, before, after *mcptttest.Request) {
	s.T.Helper()
	between := func(m mcptttest.Message) bool { return before.Index < m.Index && m.Index < after.Index }
	rig.Equal(s.T, "whether the client published in between", slices.ContainsFunc(s.Find(mcptttest.SIP("PUBLISH", "Event: presence", rig.Fire)), between), true)
}

func callStates(r *rig.Radio) (states []mcptt.CallState) {
	for _, e := range r.CallEvents.All() {
		states = append(states, e.State)
	}
	return states
}

func TestWarning120IsMendedWithinTheCall(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		requests := s.Hold(s.CallRequest())
		dialled := s.DialGroup(s.Ctx, a, mcptt.CallOptions{Level: mcptt.LevelEmergency, RequestFloor: true})
		first := requests.Next()
		first.Answer(warning120)
		second := requests.Next()
		second.Forward()
		call := s.Must(dialled())
		published(s, first, second)
		s.Entered(b)
		s.Speak(rig.Engine1, call, b)
		rig.Equal(t, "the level", call.Level(), mcptt.LevelEmergency)
		s.Same(callStates(a), []mcptt.CallState{mcptt.CallDialling, mcptt.CallActive})
	}, rig.Keyless)
}

func TestWarning120IsMendedOnlyOnce(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, requests := s.Radio(rig.Engine1), s.Hold(s.CallRequest())
		dialled := s.DialGroup(s.Ctx, a, rig.Plain)
		requests.Next().Answer(warning120)
		requests.Next().Answer(warning120)
		s.Refused(rig.ErrOf(dialled()), 403, 120)

		// A user who has left the group is not affiliated against that wish.
		s.Check(a.Deaffiliate(s.Ctx, rig.Fire))
		dialled = s.DialGroup(s.Ctx, a, rig.Plain)
		requests.Next().Answer(warning120)
		s.Refused(rig.ErrOf(dialled()), 403, 120)
		rig.Equal(t, "the requests", len(s.Find(s.CallRequest())), 3)
	}, rig.Keyless)
}

func TestWarning120ToARejoin(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a, b, c := s.Radio(rig.Engine1), s.Radio(rig.Dispatch), s.Radio(rig.Medic2)
		left := s.Gather(a, b, c)[0]
		s.Check(left.Hangup(s.Ctx))
		invites := s.Hold(s.CallRequest())
		rejoined := rig.Later(func() (*mcptt.Call, error) { return left.Rejoin(s.Ctx, rig.Plain) })
		first := invites.Next()
		first.Answer(warning120)
		second := invites.Next()
		second.Forward()
		published(s, first, second)
		rig.Equal(t, "the Request-URI", second.URI, first.URI)
		s.Speak(rig.Engine1, s.Must(rejoined()), b, c)
	})
}

// The client rejoins by itself while it connects again.
func TestWarning120AfterAFault(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a := s.Radio(rig.Engine1)
		call := s.Join(rig.Chat, a)
		invites := s.Hold(s.CallRequest())
		s.RestartServer()
		_ = a.SetAnswerMode(s.Ctx, mcptt.AnswerManual) // its refusal shows the client that it is forgotten
		a.AwaitCall(mcptt.CallRejoining)
		invites.Next().Answer(warning120)
		invites.Next().Forward()
		rig.Equal(t, "the call", a.AwaitCall(mcptt.CallActive), call)
	})
}

func TestCallToAGroupThatIsOnlyListed(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Start(rig.Engine1, func(c *mcptt.Config) { c.Insecure.NoKeys = s.Keyless }), s.Radio(rig.Dispatch)
		if s.Sessions {
			s.Session(a)
		}
		call := s.Gather(a, b)[0]
		s.Warned(s.Expect(s.CallRequest()).Response(), 403, "120")
		rig.Equal(t, "whether it is on the session", call.Info().OnSession, s.Sessions)
		s.Speak(rig.Engine1, call, b)
		s.Same(callStates(a), []mcptt.CallState{mcptt.CallDialling, mcptt.CallActive})
	}, rig.Keyless, func(o *mcptttest.Options) { o.Dialect = mcptttest.Dialect{mcptttest.HabitListsMemberships} })
}
