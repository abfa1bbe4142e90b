package protection

import (
	"fmt"
	"testing"

	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func withKeys(c *mcptt.Config) { c.Insecure.NoKeys = false }

func TestAServerThatProtectsNothingIsRefused(t *testing.T) {
	t.Parallel()
	for _, off := range []bool{true, false} {
		rig.Run(t, fmt.Sprint("off in the initial configuration: ", off), func(t *testing.T) {
			s := rig.Stage(t, speaking(mcptttest.HabitNoProtection))
			initial := *s.Start(rig.Medic2).InitialConfig()
			initial.Protection.ConfidentialityOff, initial.Protection.IntegrityOff = off, off
			err := s.Client(s.Config(rig.Engine1), withKeys, func(c *mcptt.Config) { c.InitialConfig = &initial }).Start(s.Ctx)
			s.Contains(fmt.Sprint(err), "no signature covers it", "Insecure.NoKeys")
			s.Lacks(fmt.Sprint(err), "AllowClearSpeech")
		})
	}
}

func TestAGroupWithoutAKeyNamesTheWayOut(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, speaking(mcptttest.HabitNoProtection))
		r := s.Start(rig.Engine1, withKeys, clearSignalling, rig.AllowClear)
		_, err := r.CallGroup(s.Ctx, rig.Chat, mcptt.CallOptions{})
		s.Fails(err, gm.ErrNoKey, rig.Chat, "Insecure.NoKeys")
	})
}

func TestEveryCallWorksWithNoKeys(t *testing.T) {
	rig.EachWay(t, func(_ *testing.T, s *rig.Scene) {
		s.Keyless = true
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Medic2)
		for _, dial := range []func() *mcptt.Call{
			func() *mcptt.Call {
				call := s.Join(rig.Chat, a, b)
				s.OnFloor(b, b.GroupCall(rig.Chat))
				return call
			},
			func() *mcptt.Call { return s.Gather(a, b)[0] },
			func() *mcptt.Call {
				call := s.Must(a.CallUser(s.Ctx, rig.Medic2, mcptt.CallOptions{}))
				b.FloorEvents.Until(func(e mcptt.FloorEvent) bool { return e.Call.Group() == "" })
				return call
			},
		} {
			s.Speak(rig.Engine1, dial(), b)
			for _, call := range append(a.Calls(), b.Calls()...) {
				_ = call.Hangup(s.Ctx) // the first may end the second
			}
			s.Idle(a, b)
		}
	}, speaking(mcptttest.HabitNoProtection))
}
