package soak

import (
	"context"
	"fmt"
	"math"
	"slices"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/e2e/unit"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// TestLoss presses in several calls at once, since a lost request costs half a second.
func TestLoss(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		const groups, presses, length, loss = 12, 25, 5, 0.1
		var o mcptttest.Options
		var ids []mcptt.GroupID
		for i := range groups {
			ids = append(ids, mcptt.GroupID(fmt.Sprintf("sip:chat%d@example.org", i)))
			o.Groups = append(o.Groups, mcptttest.Group{ID: ids[i], Chat: true, Members: []mcptt.UserID{rig.Engine1, rig.Dispatch}})
		}
		n := rig.NewNetwork(t, o)
		engine, dispatch := rig.Start(t, n.Config(rig.Engine1), ids...), rig.Start(t, n.Config(rig.Dispatch), ids...)
		for _, id := range ids {
			for _, r := range []*rig.Radio{dispatch, engine} {
				_, err := r.CallGroup(rig.Context(t), id, mcptt.CallOptions{})
				rig.Check(t, err)
			}
		}
		n.Impair(mcptttest.Impairment{Seed: unit.Seed(t), Uplink: mcptttest.Path{Loss: loss}, Downlink: mcptttest.Path{Loss: loss}})
		var granted atomic.Int32
		var talking sync.WaitGroup
		for i, call := range engine.Calls() {
			talking.Go(func() {
				for frames := range slices.Chunk(rig.Speech(byte(i), presses*length), length) {
					if err := call.Say(t.Context(), audio.FromSlice(frames), mcptt.TalkOptions{}); err != nil {
						t.Log(err)
					} else {
						granted.Add(1)
					}
				}
			})
		}
		talking.Wait()
		dispatch.Close() // which ends its bursts
		<-dispatch.Done()

		heard := map[audio.Frame]bool{}
		for _, burst := range dispatch.Bursts.All() {
			last := -1
			for _, f := range burst.Frames {
				if f.Mode() != audio.Mode1265 {
					continue
				}
				at := slices.Index(rig.Speech(byte(slices.Index(ids, burst.Call.Group())), presses*length), f)
				if at <= last || heard[f] {
					t.Fatalf("frame %d of %s came after frame %d, or twice", at, burst.Call.Group(), last)
				}
				last, heard[f] = at, true
			}
		}
		spoken, arrives := float64(granted.Load()*length), (1-loss)*(1-loss)
		t.Logf("%d of %d presses were granted; %d of %v frames were heard, where %.0f are expected to arrive", granted.Load(), groups*presses, len(heard), spoken, spoken*arrives)
		if granted.Load()*100 < groups*presses*99 {
			t.Error("fewer than 99% of the presses were granted")
		}
		if deviation := math.Sqrt(spoken * arrives * (1 - arrives)); float64(len(heard)) < spoken*arrives-5*deviation {
			t.Error("more frames are missing than the network lost")
		}
	})
}

// TestEveryFrameThatArrivesIsDelivered loses each floor message around a burst, and no speech.
func TestEveryFrameThatArrivesIsDelivered(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		n := rig.NewNetwork(t, unit.Options())
		engine, dispatch := unit.Join(t, n, rig.Start(t, n.Config(rig.Engine1)), rig.Chat), unit.Join(t, n, rig.Start(t, n.Config(rig.Dispatch)), rig.Chat)
		n.Impair(mcptttest.Impairment{Uplink: mcptttest.Path{Duplication: 0.3}, Downlink: mcptttest.Path{Duplication: 0.3}})
		peer := n.Peer(t)
		var spoken []audio.Frame
		for i, lost := range []mcptttest.Match{
			mcptttest.Floor(floor.TypeTaken).ToClient(), mcptttest.Floor(floor.TypeIdle).ToClient().Of(rig.Dispatch),
			mcptttest.Floor(floor.TypeGranted).ToClient(), mcptttest.Floor(floor.TypeRelease), mcptttest.Floor(floor.TypeRequest),
		} {
			frames, hold := rig.Speech(byte(i), 3), peer.Hold(lost)
			outcome := unit.Background(t, func(ctx context.Context) error {
				return engine.Chat.Say(ctx, audio.FromSlice(frames), mcptt.TalkOptions{})
			})
			hold.Next()
			hold.Release()
			rig.Check(t, outcome())
			spoken = append(spoken, frames...)
		}
		unit.Eventually(t, func(context.Context) error {
			var heard []audio.Frame
			for _, burst := range dispatch.Bursts.All() {
				heard = append(heard, slices.DeleteFunc(slices.Clone(burst.Frames), func(f audio.Frame) bool { return f.Mode() == audio.NoData })...)
			}
			for _, f := range spoken {
				if !slices.Contains(heard, f) || len(heard) != len(spoken) {
					return fmt.Errorf("heard %v, want %v", heard, spoken)
				}
			}
			return nil
		})
	})
}
