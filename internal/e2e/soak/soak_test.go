package soak

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"os"
	"runtime"
	"runtime/pprof"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/e2e/unit"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// usage is what the process holds, for the clients and the network together.
type usage struct {
	goroutines, files int
	heap              uint64
}

func measure() usage {
	time.Sleep(1100 * time.Millisecond) // SAKKE keeps its tables for a second after their last use
	runtime.GC()
	runtime.GC() // which empties the pools
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	files, _ := os.ReadDir("/dev/fd") // none where the system has no such folder
	return usage{runtime.NumGoroutine(), len(files), stats.HeapAlloc}
}

// soak is pairs of units, each pair in a chat call of its own.
type soak struct {
	t      *testing.T
	net    *mcptttest.Network
	random *rand.Rand
	units  []*unit.Unit
	undo   []func()
}

func newSoak(t *testing.T, clients int) *soak {
	name := func(kind string, i int) string { return fmt.Sprintf("sip:%s%d@example.org", kind, i) }
	user := func(i int) mcptt.UserID { return mcptt.UserID(name("engine", i)) }
	o := mcptttest.Options{TransportKeys: true, Groups: []mcptttest.Group{{ID: rig.Fire}}}
	for i := range clients {
		o.Groups[0].Members = append(o.Groups[0].Members, user(i))
		o.Aliases = append(o.Aliases, mcptttest.Alias{ID: mcptt.AliasID(name("driver", i)), Users: []mcptt.UserID{user(i)}})
		if i%2 == 0 {
			o.Groups = append(o.Groups, mcptttest.Group{ID: mcptt.GroupID(name("chat", i/2)), Chat: true, Members: []mcptt.UserID{user(i), user(i + 1)}})
		}
	}
	s := &soak{t: t, net: rig.NewNetwork(t, o), random: rand.New(rand.NewPCG(unit.Seed(t), 0))}
	for i := range clients {
		cfg := unit.Brisk(s.net, user(i))
		cfg.SIP.KeepAlive = time.Duration(clients) * 25 * time.Millisecond
		cfg.SIP.Proxies = []mcptt.Proxy{s.net.Proxy(unit.Transports[i%len(unit.Transports)])}
		u := &unit.Unit{Radio: forgetful(t, cfg), T: t, Net: s.net}
		if u.Equip(mcptt.AliasID(name("driver", i)), user(i^1)); i%4 == 0 {
			u.Establish()
		}
		u.Join(mcptt.GroupID(name("chat", i/2)), rig.Fire)
		s.units = append(s.units, u)
	}
	return s
}

// forgetful starts a radio that records only bursts and the text of its states. The rig's would
// hold on to every old document and, through its errors, to every old connection.
func forgetful(t *testing.T, cfg mcptt.Config) *rig.Radio {
	r := &rig.Radio{StateEvents: rig.NewEvents[mcptt.StateEvent](t), Bursts: rig.NewEvents[rig.Heard](t)}
	cfg.Handlers.OnState = func(e mcptt.StateEvent) {
		if e.Err != nil {
			e.Err = errors.New(e.Err.Error())
		}
		r.StateEvents.Add(e)
	}
	cfg.Handlers.OnBurst = func(b *mcptt.Burst) {
		heard := rig.Heard{Talker: b.Talker}
		for f, err := b.ReadFrame(); err == nil; f, err = b.ReadFrame() {
			heard.Frames = append(heard.Frames, f)
		}
		r.Bursts.Add(heard)
	}
	var err error
	r.Client, err = mcptt.New(cfg)
	rig.Check(t, err)
	t.Cleanup(func() { r.Close() })
	rig.Check(t, unit.Background(t, r.Start)())
	return r
}

// strike has one random fault strike. Those that make every client start afresh are the rarer.
func (s *soak) strike() {
	u := s.units[s.random.IntN(len(s.units))]
	pick := func(from ...string) string { return from[s.random.IntN(len(from))] }
	match := mcptttest.SIP(pick("REGISTER", "PUBLISH", "SUBSCRIBE", "INVITE", "REFER", "")).Of(u.User())
	inject := func(f mcptttest.Fault) {
		f.Times = 1 + s.random.IntN(2)
		s.undo = append(s.undo, s.net.Inject(f))
	}
	switch roll := s.random.IntN(100); {
	case roll < 2:
		s.net.Restart()
	case roll < 4:
		s.net.RestartServer()
	case roll < 7:
		s.net.DropConnections()
	case roll < 15:
		s.net.ExpireTokens()
	case roll < 20:
		_, err := s.net.RotateGroupKey(u.Chat.Group(), mcptttest.KeyValidity{})
		rig.Check(s.t, err)
	case roll < 23:
		_ = s.net.RotateTransportKeys(u.User()) // refused while the last rotation is pending
	case roll < 31:
		s.net.Deregister(u.User(), true)
	case roll < 51:
		u.NetworkChanged()
	case roll < 63:
		inject(mcptttest.Fault{Match: match, Status: 500})
	case roll < 70:
		inject(mcptttest.Fault{Match: match, Status: 503, RetryAfter: time.Second})
	case roll < 80:
		inject(mcptttest.Fault{Match: match, Delay: time.Duration(s.random.IntN(800)) * time.Millisecond})
	case roll < 81 && unit.Whole: // it takes 32 s to find
		inject(mcptttest.Fault{Match: match, Lose: true})
	case roll < 86:
		inject(mcptttest.Fault{Match: mcptttest.HTTP(pick("GET", "POST")), Status: 503})
	case roll < 92:
		inject(mcptttest.Fault{Match: mcptttest.HTTP(pick("GET", "POST")), Lose: true})
	default:
		path := mcptttest.Path{Loss: 0.2, Duplication: 0.1, Reordering: 0.1, Jitter: 30 * time.Millisecond}
		s.net.Impair(mcptttest.Impairment{Seed: s.random.Uint64(), User: u.User(), Uplink: path, Downlink: path})
	}
}

// storm has faults strike while users talk, and then waits until all are whole and heard.
func (s *soak) storm(faults int) {
	ctx, calm := context.WithCancel(s.t.Context())
	defer calm()
	var talks []func() error
	for range faults {
		s.strike()
		u := s.units[s.random.IntN(len(s.units))]
		if s.random.IntN(3) == 0 {
			talks = append(talks, unit.Background(s.t, func(context.Context) error {
				return u.Chat.Say(ctx, audio.FromSlice(rig.Speech(0, 3)), mcptt.TalkOptions{})
			}))
		}
		time.Sleep(time.Duration(s.random.IntN(100)) * time.Millisecond) // so that faults meet each step of recovery
	}
	calm()
	for _, outcome := range talks {
		_ = outcome() // any is right in a storm, so long as there is one
	}
	for _, undo := range s.undo {
		undo()
	}
	s.undo = nil
	s.net.Impair(mcptttest.Impairment{})
	for i, u := range s.units {
		u.Reaches(s.units[i^1])
	}
}

// TestSoak measures the whole process, so it runs alone, on real sockets.
func TestSoak(t *testing.T) {
	clients, storms, faults := 4, 2, 15
	if unit.Whole {
		clients, storms, faults = 20, 10, 100
	}
	s := newSoak(t, clients)
	s.storm(0)
	before := measure()
	for i := range storms {
		s.storm(faults)
		if unit.Whole {
			t.Logf("after %d faults: %+v", (i+1)*faults, measure())
		}
	}
	// Idle HTTP connections and new group keys may be there now that were not before.
	limit := usage{before.goroutines + 4*clients, before.files + 2*clients, before.heap*5/4 + 1<<20}
	var after usage
	unit.Eventually(t, func(context.Context) error {
		if after = measure(); after.goroutines > limit.goroutines || after.files > limit.files || after.heap > limit.heap {
			var stacks strings.Builder
			rig.Check(t, pprof.Lookup("goroutine").WriteTo(&stacks, 1))
			return fmt.Errorf("the process had %+v, and has %+v\n%s", before, after, &stacks)
		}
		return nil
	})
	recoveries := 0
	for _, u := range s.units {
		for _, e := range u.StateEvents.All()[2:] {
			if e.State == mcptt.StateReady {
				recoveries++
			}
		}
	}
	t.Logf("seed %d: %d faults, %d recoveries of %d clients; the process had %+v, and has %+v", unit.Seed(t), storms*faults, recoveries, clients, before, after)
	if recoveries == 0 {
		t.Error("no fault had any effect")
	}
}
