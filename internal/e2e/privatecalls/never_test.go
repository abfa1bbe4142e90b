package privatecalls

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

func TestAnswerNever(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		caller := s.Radio(rig.Engine1)
		deaf := s.Radio(rig.Dispatch, func(c *mcptt.Config) { c.AnswerMode = mcptt.AnswerNever })
		if _, err := caller.CallUser(s.Ctx, rig.Dispatch, mcptt.CallOptions{Commencement: mcptt.CommenceForced}); err == nil {
			t.Error("a private call was taken")
		}
		s.FailsAt(deaf.Errors.Next(), mcptt.StepCall, "the answer mode is never")
		if _, err := caller.CallGroup(s.Ctx, rig.Fire, rig.Plain); err == nil {
			t.Error("a group call was taken")
		}
		s.FailsAt(deaf.Errors.Next(), mcptt.StepCall, "the answer mode is never")
		s.Same(len(deaf.CallEvents.All()), 0)

		s.Idle(caller, deaf)
		calls := s.Gather(deaf, caller)
		s.Speak(rig.Engine1, calls[1], deaf)
	}, rig.Keyless)
}
