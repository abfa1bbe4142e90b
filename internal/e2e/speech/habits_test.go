package speech

import (
	"net/http"
	"testing"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestSessionsHaveAURIOfTheirOwn(t *testing.T) {
	s := rig.Stage(t, rig.Keyless, withHabit(mcptttest.HabitSessionURI))
	a := s.Radio(rig.Engine1)
	b := s.Radio(rig.Dispatch, func(c *mcptt.Config) { c.Addresses.Sessions = "" })
	wrong := s.Radio(rig.Medic2, func(c *mcptt.Config) { c.Addresses.Sessions = "sip:nobody@example.org" })
	s.Session(a)
	set := s.Expect(mcptttest.SIP("INVITE"))
	s.Same([]string{set.URI, set.Header.Get("To")}, []string{mcptttest.SessionURI, "<" + mcptttest.SessionURI + ">"})
	call := s.Gather(a, b)[0]
	s.Contains(set.Response().Header.Get("Contact"), s.Expect(mcptttest.SIP("REFER")).URI)
	s.Speak(rig.Engine1, call, b)

	err := rig.ErrOf(b.EstablishSession(s.Ctx, mcptt.SessionOptions{}))
	s.Refused(err, 404, 0)
	s.Contains(err.Error(), "set Addresses.Sessions", mcptttest.ServerURI)
	s.Contains(rig.ErrOf(wrong.EstablishSession(s.Ctx, mcptt.SessionOptions{})).Error(), "check Addresses.Sessions", "sip:nobody@example.org")

	// Another URI would not help with these.
	invites := s.Hold(mcptttest.SIP("INVITE"))
	for _, refusal := range []mcptttest.Message{
		{Status: 486},
		{Status: 403, Header: http.Header{"Warning": {`399 example.org "100 function not allowed due to local policy"`}}},
	} {
		established := rig.LaterErr(func() error { return rig.ErrOf(b.EstablishSession(s.Ctx, mcptt.SessionOptions{})) })
		invites.Next().Answer(refusal)
		s.Lacks(established().Error(), "Addresses.Sessions")
	}
}

func TestIdleBeforeTheGrantOfAQueuedRequest(t *testing.T) {
	s := rig.Stage(t, rig.Keyless, withHabit(mcptttest.HabitIdleBeforeGrant))
	a, b, c := s.Radio(rig.Engine1), s.Radio(rig.Dispatch), s.Radio(rig.Medic2)
	calls := s.Gather(a, b, c)
	talk := s.Talk(calls[0], mcptt.TalkOptions{})
	var presses []func() (*mcptt.Talk, error)
	for i, r := range []*rig.Radio{b, c} {
		r.AwaitFloor(mcptt.FloorTaken)
		presses = append(presses, rig.Later(func() (*mcptt.Talk, error) { return calls[i+1].Talk(s.Ctx, mcptt.TalkOptions{}) }))
		r.AwaitFloor(mcptt.FloorQueued)
	}
	s.Skip()
	for i, r := range []*rig.Radio{b, c} {
		s.Check(talk.Close())
		talk = rig.Must(presses[i]())(s)
		idle, granted := s.Expect(mcptttest.Floor(floor.TypeIdle).ToClient().Of(r.User())), s.Expect(mcptttest.Floor(floor.TypeGranted).ToClient().Of(r.User()))
		rig.Equal(t, "whether Floor Idle came first", idle.Index < granted.Index, true)
		next := r.FloorEvents.Until(func(e mcptt.FloorEvent) bool { return e.State != mcptt.FloorTaken && e.State != mcptt.FloorQueued })
		rig.Equal(t, "the event after the queue", next.State, mcptt.FloorGranted)
	}
	frames := rig.Speech(1, 2)
	for _, f := range frames {
		s.Check(talk.WriteFrame(f))
	}
	s.Check(talk.Close())
	a.Hears(rig.Medic2, frames)
}
