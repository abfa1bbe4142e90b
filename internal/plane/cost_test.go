package plane_test

import (
	"net"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/media/mediatest"
	"github.com/mcpttgo/mcptt-go/internal/plane"
	"github.com/mcpttgo/mcptt-go/internal/sim/mediaserver"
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
func carrier(t testing.TB, call *plane.Call, bursts chan *plane.Burst) func() {
	frame, talk := mediatest.Frame(audio.Mode1265), must(call.Talk(t.Context(), plane.TalkOptions{}))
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

// group returns the talker's call and the listener's bursts, through the simulator.
func group(b *testing.B) (*plane.Call, chan *plane.Burst) {
	server := mediaserver.New(mediaserver.Config{})
	b.Cleanup(server.Close)
	config := mediaserver.CallConfig{}
	config.Floor.StopTalking = time.Hour
	call, bursts := server.NewCall(config), make(chan *plane.Burst, 1)
	session := plane.Config{Ledger: &media.Ledger{}, FloorKeys: media.OneKey(mikey.NewKey(mikey.CSK))}
	talker, listener := newRadio(b, server, engine1, mediaserver.ICENone, session), newRadio(b, server, medic2, mediaserver.ICENone, session)
	talker.exchange(b, nil)
	listener.exchange(b, nil)
	speech := media.Protection{Keys: media.OneKey(mikey.NewKey(mikey.GMK))}
	listener.join(b, call, plane.CallConfig{Speech: speech, OnBurst: func(b *plane.Burst) { bursts <- b }})
	return talker.join(b, call, plane.CallConfig{Speech: speech}), bursts
}

// bareRelay times a datagram's way through a goroutine that passes it on. With one
// socket at both ends that is also a round trip.
func bareRelay(b *testing.B) {
	end, relay := must(media.ListenUDP(loopback)), must(media.ListenUDP(loopback))
	defer end.Close()
	defer relay.Close()
	go func() {
		buf := make([]byte, 1500)
		for {
			n, from, err := relay.ReadFromUDPAddrPort(buf)
			if err != nil {
				return
			}
			_, _ = relay.WriteToUDPAddrPort(buf[:n], from)
		}
	}()
	buf, to := make([]byte, 73), relay.LocalAddr().(*net.UDPAddr).AddrPort()
	for b.Loop() {
		must(end.WriteToUDPAddrPort(buf, to))
		if _, _, err := end.ReadFromUDPAddrPort(buf); err != nil {
			b.Fatal(err)
		}
	}
}

func BenchmarkFrame(b *testing.B) {
	b.Run("bare-relay", bareRelay)
	b.Run("protected", func(b *testing.B) {
		call, bursts := group(b)
		carry := carrier(b, call, bursts)
		b.ReportAllocs()
		for b.Loop() {
			carry()
		}
	})
}
