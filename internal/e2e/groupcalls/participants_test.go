package groupcalls

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestParticipants(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		call, lists := s.Call(a, rig.Chat), rig.NewEvents[[]mcptt.Participant](t)
		watch, err := call.Participants().Watch(s.Ctx, lists.Add)
		s.Check(err)
		rig.Equal(t, "the first list", rig.Users(lists.Next()), "engine1")
		other := s.Call(b, rig.Chat)
		rig.Equal(t, "the list after a join", rig.Users(lists.Next()), "dispatch engine1")
		now, err := other.Participants().Get(s.Ctx)
		s.Check(err)
		rig.Equal(t, "the list fetched", rig.Users(now), "dispatch engine1")
		s.Check(other.Hangup(s.Ctx))
		rig.Equal(t, "the list after a leave", rig.Users(lists.Next()), "engine1")
		s.Check(call.Hangup(s.Ctx))
		s.Done(watch.Done())
		s.Refused(rig.ErrOf(s.Gather(a, b)[0].Participants().Get(s.Ctx)), 403, 138)
	}, rig.Keyless, func(o *mcptttest.Options) { o.Groups[0].Denied = []gm.Action{gm.AllowConferenceState} })
}
