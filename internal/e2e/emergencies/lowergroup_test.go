package emergencies

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// Without a call, a MESSAGE that ends an emergency can end only its sender's alert (TS 24.379 12.1.3.3).
func TestLowerGroupWithAnothersAlert(t *testing.T) {
	options := mcptt.LowerOptions{Alert: true, AlertOf: rig.Engine1}
	stage := func(t *testing.T) (s *rig.Scene, a, b *rig.Radio) {
		s = rig.Stage(t, rig.Keyless)
		a, b = s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		call := s.Must(a.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{Level: mcptt.LevelEmergency, Alert: true}))
		s.Entered(b)
		s.Check(call.Hangup(s.Ctx))
		s.Idle(a, b)
		s.Told(a, mcptt.LevelEmergency, rig.Engine1)
		return s, a, b
	}
	rig.Run(t, "granted", func(t *testing.T) {
		s, a, b := stage(t)
		s.Check(b.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}))
		a.AlertEvents.Next()
		s.Check(b.LowerGroup(s.Ctx, rig.Fire, options))
		rig.Equal(t, "the end of the alert", a.AlertEvents.Next(), mcptt.AlertEvent{Group: rig.Fire, User: rig.Engine1, Cancelled: true, By: rig.Dispatch})
		s.Told(a, mcptt.LevelNormal, rig.Dispatch)
		rig.Equal(t, "who is alerting", [2]bool{a.Alerting(rig.Fire), b.Alerting(rig.Fire)}, [2]bool{false, true})
		rig.Equal(t, "the alerts that each has", [2]int{len(a.Alerts()), len(b.Alerts())}, [2]int{1, 0})
	})
	rig.Run(t, "the alert is kept", func(t *testing.T) {
		s, a, b := stage(t)
		s.Inject(mcptttest.Fault{Match: mcptttest.SIP("MESSAGE", "originated-by").Of(rig.Dispatch), Status: 403})
		s.Fails(b.LowerGroup(s.Ctx, rig.Fire, options), mcptt.ErrNotAuthorised)
		rig.Equal(t, "the level", b.GroupLevel(rig.Fire), mcptt.LevelNormal)
		s.Told(a, mcptt.LevelNormal, rig.Dispatch)
		stands(s, a, b)
	})
}
