package mcptt_test

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// TestHandlersRunInOrderAndMayCallAnything does all the work inside one handler, while the events that it causes wait.
func TestHandlersRunInOrderAndMayCallAnything(t *testing.T) {
	t.Parallel()
	network := mcptttest.New(t, rig.Options())
	listener := rig.Start(t, network.Config(rig.Dispatch), rig.Fire)
	var client *mcptt.Client
	var events []string // unguarded: the race detector shows handlers that overlap
	note := func(event ...any) { events = append(events, fmt.Sprint(event...)) }
	ctx, speech := rig.Context(t), rig.Speech(1, 3)
	heard, hear := context.WithCancel(ctx)
	defer hear()
	work := func() error {
		if err := client.Affiliate(ctx, rig.Fire); err != nil {
			return err
		}
		call, err := client.CallGroup(ctx, rig.Fire, mcptt.CallOptions{})
		if err != nil {
			return err
		}
		return call.Say(ctx, audio.FromSlice(speech), mcptt.TalkOptions{})
	}
	cfg := network.Config(rig.Engine1)
	cfg.Handlers = mcptt.Handlers{
		OnState: func(e mcptt.StateEvent) {
			if note(e.State); e.State == mcptt.StateReady {
				if err := work(); err != nil {
					t.Error(err)
				}
				<-heard.Done() // or the end of the call could overtake the speech
				client.Close()
				note("returned")
			}
		},
		OnAffiliation: func(e mcptt.AffiliationEvent) {
			if e.Status.Active() {
				note("affiliated")
			}
		},
		OnCall: func(e mcptt.CallEvent) { note(e.State) },
		OnFloor: func(e mcptt.FloorEvent) {
			if e.State != mcptt.FloorIdle {
				note(e.State)
			}
		},
	}
	client, err := mcptt.New(cfg)
	rig.Check(t, err)
	rig.Check(t, client.Start(ctx))
	listener.Hears(rig.Engine1, speech)
	hear()
	<-client.Done()
	if want := []string{"starting", "ready", "returned", "affiliated", "dialling", "active", "granted", "ended", "closed"}; !slices.Equal(events, want) {
		t.Errorf("got %q, want %q", events, want)
	}
}

func TestAStuckHandlerDoesNotDelaySpeech(t *testing.T) {
	t.Parallel()
	network := mcptttest.New(t, rig.Options())
	cfg := network.Config(rig.Dispatch)
	cfg.Handlers.OnState = func(mcptt.StateEvent) { <-t.Context().Done() }
	listener := rig.Start(t, cfg, rig.Fire)
	call, err := rig.Start(t, network.Config(rig.Engine1), rig.Fire).CallGroup(rig.Context(t), rig.Fire, mcptt.CallOptions{})
	rig.Check(t, err)
	rig.Say(t, call, rig.Speech(1, 3))
	listener.Hears(rig.Engine1, rig.Speech(1, 3))
}
