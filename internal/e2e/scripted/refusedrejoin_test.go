package scripted

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// The Disconnect names the call that the user has just left (TS 24.380 9.3.2.4.11).
func TestRejoinRefusedByDisconnect(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t)
		a, b, c := s.Radio(rig.Engine1), s.Radio(rig.Dispatch), s.Radio(rig.Medic2)
		s.Session(a)
		call := s.Gather(a, b, c)[0]
		connect := s.Expect(mcptttest.Floor(floor.TypeConnect).ToClient()).Floor.(*floor.Connect)
		s.Check(call.Hangup(s.Ctx), a.Deaffiliate(s.Ctx, rig.Fire))
		s.Fails(rig.ErrOf(call.Rejoin(s.Ctx, rig.Plain)), mcptt.ErrDeclined)
		disconnect := s.Expect(mcptttest.Floor(floor.TypeDisconnect).ToClient()).Floor.(*floor.Disconnect)
		rig.Equal(t, "the call named", disconnect.SessionID, connect.SessionID)
	})
}
