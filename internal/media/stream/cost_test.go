package stream_test

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/mediatest"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mikey"
)

func TestNoTimerWhenIdle(t *testing.T) {
	scenario(t, "after talking and listening", false, func(r *rig) {
		r.join()
		check(r, r.talk(&floor.Granted{}).Close())
		a, frames := r.talker(medic2, 7), mediatest.Speech(audio.Mode660, 3)
		r.send(a.taken())
		r.relay(a.burst(frames)...)
		r.send(&floor.Idle{})
		if r.heard(said{medic2, frames}); r.session.TimerRuns() {
			r.Error("the timer runs")
		}
		if r.send(a.taken()); !r.session.TimerRuns() {
			r.Error("T103 does not run")
		}
		if r.call.Close(); r.session.TimerRuns() {
			r.Error("the timer outlives the call")
		}
	})
}

// carrier returns a function that takes one frame from a talker to a listener.
func carrier(t testing.TB, call *stream.Call, bursts chan *stream.Burst) func() {
	frame, talk := mediatest.Frame(audio.Mode1265), must(call.Talk(t.Context(), stream.TalkOptions{}))
	check(t, talk.WriteFrame(frame))
	b := <-bursts
	must(b.ReadFrame())
	return func() {
		talk.Hurry()
		if err := talk.WriteFrame(frame); err != nil || must(b.ReadFrame()) != frame {
			t.Fatal("a frame went astray:", err)
		}
	}
}

// On real sockets. pion's nonce escapes to the heap, once each in sealing and opening.
func TestAllocationsPerFrame(t *testing.T) {
	for keys, want := range map[media.Keys]float64{nil: 0, media.OneKey(mikey.NewKey(mikey.GMK)): 2} {
		calls, bursts := duplex(t, nil, keys, mcsdp.Format{PayloadType: 96})
		if got := testing.AllocsPerRun(500, carrier(t, calls[0], bursts[1])); got > want {
			t.Errorf("%v allocations, want %v", got, want)
		}
	}
}
