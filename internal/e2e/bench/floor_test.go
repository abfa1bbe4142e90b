package bench

import (
	"net"
	"runtime"
	"slices"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// samples are the times that something took.
type samples []time.Duration

func (s *samples) time(f func()) {
	start := time.Now()
	f()
	*s = append(*s, time.Since(start))
}

func (s samples) median() float64 {
	slices.Sort(s)
	return float64(s[len(s)/2])
}

// compare reports the medians in place of the time for each turn of the loop, which includes the baseline.
func compare(b *testing.B, ours, bare samples) {
	b.ReportMetric(ours.median(), "ns/op")
	b.ReportMetric(bare.median(), "ns/bare")
	b.ReportMetric(ours.median()/bare.median(), "x-bare")
}

// bareRelay opens a socket, and a goroutine that sends back what it gets from that:
// the same two hops as those of a relayed datagram. receive reports whether the socket is open.
func bareRelay(b *testing.B) (send func(), receive func() bool) {
	listen := func() *net.UDPConn {
		conn, err := net.ListenUDP("udp", &net.UDPAddr{IP: net.IPv4(127, 0, 0, 1)})
		rig.Check(b, err)
		b.Cleanup(func() { conn.Close() })
		return conn
	}
	end, echo := listen(), listen()
	go func() {
		for buf := make([]byte, 1500); ; {
			n, from, err := echo.ReadFromUDPAddrPort(buf)
			if err != nil {
				return
			}
			_, _ = echo.WriteToUDPAddrPort(buf[:n], from)
		}
	}()
	out, in, to := make([]byte, 73), make([]byte, 1500), echo.LocalAddr().(*net.UDPAddr).AddrPort()
	send = func() {
		if _, err := end.WriteToUDPAddrPort(out, to); err != nil {
			b.Fatal(err)
		}
	}
	return send, func() bool {
		_, _, err := end.ReadFromUDPAddrPort(in)
		return err == nil
	}
}

// bareTrip returns a function that sends a datagram and reads it back.
func bareTrip(b *testing.B) func() {
	send, receive := bareRelay(b)
	return func() {
		if send(); !receive() {
			b.Fatal("the socket has failed")
		}
	}
}

// handedTrip is bareTrip with a goroutine that reads the socket and hands each
// datagram on, as a client must so that a slow listener delays nothing else.
func handedTrip(b *testing.B) func() {
	send, receive := bareRelay(b)
	arrived := make(chan struct{}, 1)
	go func() {
		for receive() {
			arrived <- struct{}{}
		}
	}()
	return func() { send(); <-arrived }
}

// start returns a client that records nothing, unlike one of package rig.
func start(t testing.TB, cfg mcptt.Config) *mcptt.Client {
	client, err := mcptt.New(cfg)
	rig.Check(t, err)
	t.Cleanup(func() { client.Close() })
	rig.Check(t, client.Start(rig.Context(t)))
	return client
}

// groupCall returns the talker's side of a protected call with one listener.
func groupCall(b *testing.B, talker, listener mcptt.Handlers) *mcptt.Call {
	options := rig.Options()
	options.Floor.TalkLimit = time.Hour
	network := mcptttest.New(b, options)
	join := func(user mcptt.UserID, handlers mcptt.Handlers) *mcptt.Client {
		cfg := network.Config(user)
		cfg.Handlers = handlers
		client := start(b, cfg)
		rig.Check(b, client.Affiliate(rig.Context(b), rig.Fire))
		return client
	}
	join(rig.Dispatch, listener)
	call, err := join(rig.Engine1, talker).CallGroup(rig.Context(b), rig.Fire, mcptt.CallOptions{})
	rig.Check(b, err)
	return call
}

// BenchmarkPress times Call.Talk. The server's work is in it, and so is the
// listener's where it shares the processor.
func BenchmarkPress(b *testing.B) {
	idle := make(chan struct{}, 2)
	onFloor := func(busy mcptt.FloorState) mcptt.Handlers {
		var last mcptt.FloorState
		return mcptt.Handlers{OnFloor: func(e mcptt.FloorEvent) {
			if last == busy && e.State == mcptt.FloorIdle {
				idle <- struct{}{}
			}
			last = e.State
		}}
	}
	call, trip := groupCall(b, onFloor(mcptt.FloorGranted), onFloor(mcptt.FloorTaken)), bareTrip(b)
	var ours, bare samples
	for b.Loop() {
		var talk *mcptt.Talk
		var err error
		ours.time(func() { talk, err = call.Talk(b.Context(), mcptt.TalkOptions{}) })
		rig.Check(b, err)
		rig.Check(b, talk.Close())
		<-idle
		<-idle
		bare.time(trip)
	}
	compare(b, ours, bare)
}

// BenchmarkFrame times a frame from Talk.WriteFrame to Burst.ReadFrame: one that
// finds the process asleep, as in speech, and one of ten that follow each other at once.
func BenchmarkFrame(b *testing.B) {
	b.Run("spaced", func(b *testing.B) { benchmarkFrames(b, 1) })
	b.Run("back-to-back", func(b *testing.B) { benchmarkFrames(b, 10) })
}

// benchmarkFrames sets the pacing aside by being late: a writer may catch up on ten frames.
func benchmarkFrames(b *testing.B, batch int) {
	bursts := make(chan *mcptt.Burst, 1)
	call, trip := groupCall(b, mcptt.Handlers{}, mcptt.Handlers{OnBurst: func(burst *mcptt.Burst) { bursts <- burst }}), bareTrip(b)
	talk, err := call.Talk(b.Context(), mcptt.TalkOptions{})
	rig.Check(b, err)
	frame := rig.Speech(1, 1)[0]
	rig.Check(b, talk.WriteFrame(frame))
	burst := <-bursts
	_, err = burst.ReadFrame()
	rig.Check(b, err)
	carry := func() {
		if err := talk.WriteFrame(frame); err != nil {
			b.Fatal(err)
		}
		if heard, err := burst.ReadFrame(); heard != frame {
			b.Fatal("a frame went astray:", heard, err)
		}
	}

	pause := time.Duration(batch) * audio.FrameDuration / 2
	var ours, bare, handed samples
	hand := handedTrip(b)
	var allocations uint64
	for b.Loop() {
		ours = slices.Grow(ours, batch)
		// Each batch follows a sleep, so that all find the caches as cold.
		time.Sleep(pause)
		for range batch {
			bare.time(trip)
		}
		time.Sleep(pause)
		for range batch {
			handed.time(hand)
		}
		time.Sleep(pause)
		var before, after runtime.MemStats
		runtime.ReadMemStats(&before)
		for range batch {
			ours.time(carry)
		}
		runtime.ReadMemStats(&after)
		allocations += after.Mallocs - before.Mallocs
	}
	compare(b, ours, bare)
	b.ReportMetric(handed.median(), "ns/handed")
	b.ReportMetric(ours.median()/handed.median(), "x-handed")
	b.ReportMetric(float64(allocations)/float64(len(ours)), "allocs/frame")
}
