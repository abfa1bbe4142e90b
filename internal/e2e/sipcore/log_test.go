package sipcore_test

import (
	"context"
	"log/slog"
	"slices"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// attributes records the values of one attribute of a log.
type attributes struct {
	slog.Handler
	key    string
	values *rig.Events[string]
}

func record(t *testing.T, cfg *mcptt.Config, key string) attributes {
	a := attributes{slog.DiscardHandler, key, rig.NewEvents[string](t)}
	cfg.Logger = slog.New(a)
	return a
}

func (attributes) Enabled(context.Context, slog.Level) bool { return true }

func (a attributes) Handle(_ context.Context, r slog.Record) error {
	for attribute := range r.Attrs {
		if attribute.Key == a.key {
			a.values.Add(attribute.Value.String())
		}
	}
	return nil
}

func (a attributes) has(value string) bool { return slices.Contains(a.values.All(), value) }

func (a attributes) await(value string) {
	for !a.has(value) {
		a.values.Next()
	}
}

func TestEachStepOfStartingIsLogged(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		cfg := s.Config(rig.Engine1)
		steps := record(t, &cfg, "step")
		rig.Start(t, cfg)
		for _, step := range []mcptt.Step{
			mcptt.StepKeys, mcptt.StepRegistration, mcptt.StepAuthorisation, mcptt.StepReachability, mcptt.StepConfiguration, mcptt.StepGroups,
		} {
			if !steps.has(string(step)) {
				t.Errorf("no line has the step %q", step)
			}
		}
	})
}
