package emergencies

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestUrgentCallsWhereIndicatorsMustBeBare(t *testing.T) {
	t.Parallel()
	habit := func(o *mcptttest.Options) { o.Dialect = mcptttest.Dialect{mcptttest.HabitBareIndicators} }
	ways := map[string]func(*rig.Scene, *rig.Radio) *mcptt.Call{
		"an emergency call": func(s *rig.Scene, a *rig.Radio) *mcptt.Call {
			return s.Must(a.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{Level: mcptt.LevelEmergency}))
		},
		"an upgrade to imminent peril": func(s *rig.Scene, a *rig.Radio) *mcptt.Call {
			call := s.Call(a, rig.Fire)
			s.Check(call.Raise(s.Ctx, mcptt.LevelImminentPeril, mcptt.RaiseOptions{}))
			return call
		},
	}
	for name, raise := range ways {
		t.Run(name+" with the option", func(t *testing.T) {
			rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
				a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
				call := raise(s, a)
				s.Told(b, call.Level(), rig.Engine1)
				s.Entered(b)
				s.Speak(rig.Engine1, call, b)
				s.Check(call.Lower(s.Ctx, mcptt.LowerOptions{}))
				s.Told(b, mcptt.LevelNormal, rig.Engine1)
				s.Steady(a, b)
			}, rig.Keyless, habit)
		})
		t.Run(name+" without it", func(t *testing.T) {
			rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
				a, b := s.Radio(rig.Engine1, func(c *mcptt.Config) { c.Compatibility.BareIndicators = false }), s.Radio(rig.Dispatch)
				call := raise(s, a)
				s.Entered(b)
				s.Speak(rig.Engine1, call, b)
				rig.Equal(t, "the level that others see", b.GroupLevel(rig.Fire), mcptt.LevelNormal)
				s.Contains(a.Errors.Next().Error(), "others may not have been told", "Compatibility.BareIndicators")
			}, rig.Keyless, habit)
		})
	}
}
