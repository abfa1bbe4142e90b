package mcptt_test

import (
	"context"
	"errors"
	"testing"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestAlertsStandUntilCancelled(t *testing.T) {
	t.Parallel()
	network, ctx := mcptttest.New(t, rig.Options()), rig.Context(t)
	dispatch, engine := rig.Start(t, network.Config(rig.Dispatch), rig.Fire), rig.Start(t, network.Config(rig.Engine1), rig.Fire)
	for _, cancel := range []func(){
		func() {
			rig.Check(t, engine.CancelAlert(ctx, rig.Fire, ""))
			dispatch.AlertEvents.Next()
		},
		func() { rig.Check(t, dispatch.CancelAlert(ctx, rig.Fire, rig.Engine1)) },
	} {
		rig.Check(t, engine.RaiseAlert(ctx, rig.Fire, mcptt.AlertOptions{}))
		dispatch.AlertEvents.Next()
		if alerts := dispatch.Alerts(); len(alerts) != 1 || alerts[0].User != rig.Engine1 || alerts[0].Group != rig.Fire {
			t.Fatalf("got %+v", alerts)
		}
		if cancel(); len(dispatch.Alerts()) > 0 {
			t.Errorf("%+v still stand", dispatch.Alerts())
		}
	}
}

func TestTheKeyNamesATalkerWhenFloorTakenIsLost(t *testing.T) {
	t.Parallel()
	network := mcptttest.New(t, rig.Options())
	listener, talker := rig.Start(t, network.Config(rig.Dispatch), rig.Fire), rig.Start(t, network.Config(rig.Engine1), rig.Fire)
	lost := network.Peer(t).Hold(mcptttest.Floor(floor.TypeTaken).ToClient())
	call, err := talker.CallGroup(rig.Context(t), rig.Fire, mcptt.CallOptions{})
	rig.Check(t, err)
	rig.Say(t, call, rig.Speech(1, 3))
	lost.Next()
	listener.Hears(rig.Engine1, rig.Speech(1, 3))
}

func TestLettingGoDuringSetUpFreesTheFloor(t *testing.T) {
	t.Parallel()
	network := mcptttest.New(t, rig.Options())
	listener, talker := rig.Start(t, network.Config(rig.Dispatch), rig.Fire), rig.Start(t, network.Config(rig.Engine1), rig.Fire)
	call, err := talker.CallGroup(rig.Context(t), rig.Fire, mcptt.CallOptions{RequestFloor: true})
	rig.Check(t, err)
	listener.AwaitFloor(mcptt.FloorTaken)
	pressed, letGo := context.WithCancel(t.Context())
	letGo()
	if _, err := call.Talk(pressed, mcptt.TalkOptions{}); !errors.Is(err, context.Canceled) {
		t.Fatalf("got %v", err)
	}
	if state := call.Floor().State; state == mcptt.FloorGranted {
		t.Errorf("the floor is %v", state)
	}
	listener.AwaitFloor(mcptt.FloorIdle)
}
