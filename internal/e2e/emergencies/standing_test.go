package emergencies

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// stands checks that a's alert is the only one, for a and for b.
func stands(s *rig.Scene, a, b *rig.Radio) {
	s.T.Helper()
	rig.Equal(s.T, "InEmergency", a.InEmergency(), true)
	alerts := b.Alerts()
	rig.Equal(s.T, "the alerts that stand", len(alerts), 1)
	rig.Equal(s.T, "the alert's user", alerts[0].User, a.User())
}

// TS 24.379 6.3.3.1.17 wants <alert-ind> with every emergency, and the alert must outlive that.
func TestEmergencyWhileAlertStands(t *testing.T) {
	t.Run("a new call", func(t *testing.T) {
		rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
			a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
			s.Check(a.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}))
			b.AlertEvents.Next()
			rig.Equal(t, "the level", s.Call(a, rig.Fire).Level(), mcptt.LevelEmergency)
			s.Entered(b)
			rig.Equal(t, "Alerting", a.Alerting(rig.Fire), true)
			stands(s, a, b)
		}, rig.Keyless)
	})
	t.Run("a group call", func(t *testing.T) {
		rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
			a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
			call := s.Gather(a, b)[0]
			s.Check(a.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}))
			b.AlertEvents.Next()
			s.Check(call.Raise(s.Ctx, mcptt.LevelEmergency, mcptt.RaiseOptions{}))
			s.Told(b, mcptt.LevelEmergency, rig.Engine1)
			rig.Equal(t, "Alerting", a.Alerting(rig.Fire), true)
			stands(s, a, b)
		}, rig.Keyless)
	})
	t.Run("a private call", func(t *testing.T) {
		rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
			a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
			told := func(level mcptt.Level) {
				t.Helper()
				rig.Equal(t, "the level", b.EmergencyEvents.Next().Level, level)
				quiet(s)
			}
			call := s.Must(a.CallUser(s.Ctx, rig.Dispatch, rig.Plain))
			s.Entered(b)
			s.Check(call.Raise(s.Ctx, mcptt.LevelEmergency, mcptt.RaiseOptions{Alert: true}))
			told(mcptt.LevelEmergency)
			s.Check(call.Lower(s.Ctx, mcptt.LowerOptions{}))
			told(mcptt.LevelNormal)
			s.Check(call.Raise(s.Ctx, mcptt.LevelEmergency, mcptt.RaiseOptions{}))
			told(mcptt.LevelEmergency)
			stands(s, a, b)
			// Only an alert that stands keeps the user's state set past the emergency.
			s.Check(call.Lower(s.Ctx, mcptt.LowerOptions{}))
			told(mcptt.LevelNormal)
			stands(s, a, b)
		}, rig.Keyless)
	})
}
