package groupcalls

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

func TestBroadcast(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		s.Contains(rig.ErrOf(a.CallGroup(s.Ctx, rig.Chat, mcptt.CallOptions{Broadcast: true})).Error(), "needs a pre-arranged one")
		call := s.Must(a.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{Broadcast: true, RequestFloor: true}))
		rig.Equal(t, "ReceiveOnly", b.AwaitFloor(mcptt.FloorTaken).ReceiveOnly, true)
		listener := b.AwaitCall(mcptt.CallActive)
		rig.Equal(t, "the cause", rig.Cause[*mcptt.DeniedError](s, rig.ErrOf(listener.Talk(s.Ctx, mcptt.TalkOptions{}))).Cause, floor.DenyReceiveOnly)
		rig.Equal(t, "Broadcast", listener.Info().Broadcast, true)
		s.Contains(rig.ErrOf(listener.Participants().Get(s.Ctx)).Error(), "no broadcast")
		s.Speak(rig.Engine1, call, b)
		s.Ends(call, nil)
		s.Ends(listener, nil)
	}, rig.Keyless)
}
