package documents

import (
	"context"
	"testing"

	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// A call to a group without a key fetches the group's documents in the end.
func TestOneCallersDeadlineIsNotAnothersError(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{Dialect: mcptttest.Dialect{mcptttest.HabitNoProtection}})
		r := s.Start(rig.Engine1, func(c *mcptt.Config) { c.Insecure = mcptt.Insecure{ClearSignalling: true} })
		gets := s.Hold(mcptttest.HTTP("GET", rig.Fire))
		impatient, cancel := context.WithCancel(s.Ctx)
		first := rig.LaterErr(func() error { return rig.ErrOf(r.CallGroup(impatient, rig.Fire, mcptt.CallOptions{})) })
		gets.Next()
		cancel()
		s.Fails(first(), context.Canceled)
		gets.Release()
		s.Fails(rig.ErrOf(r.CallGroup(s.Ctx, rig.Chat, mcptt.CallOptions{})), gm.ErrNoKey)
	})
}
