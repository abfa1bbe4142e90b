package bench

import (
	"fmt"
	"runtime"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// size is how many groups engine1 and dispatch have, and how many members each has.
type size struct{ groups, members int }

func (s size) network(t testing.TB) *mcptttest.Network {
	members := []mcptt.UserID{rig.Engine1, rig.Dispatch}
	for i := len(members); i < s.members; i++ {
		members = append(members, mcptt.UserID(fmt.Sprintf("sip:unit%d@example.org", i)))
	}
	var options mcptttest.Options
	for i := range s.groups {
		options.Groups = append(options.Groups, mcptttest.Group{ID: mcptt.GroupID(fmt.Sprintf("sip:group%d@example.org", i)), Members: members})
	}
	return mcptttest.New(t, options)
}

// check makes sure that a client that is ready has everything.
func (s size) check(t testing.TB, client *mcptt.Client) {
	groups := client.Groups()
	if len(groups) != s.groups {
		t.Fatalf("the client has %d groups, want %d", len(groups), s.groups)
	}
	for _, g := range groups {
		if len(g.Members) != s.members {
			t.Fatalf("%s has %d members, want %d", g.ID, len(g.Members), s.members)
		}
	}
}

// cost is that of Client.Start, with the network's work.
type cost struct {
	time   time.Duration
	bytes  uint64 // allocated
	rounds int
}

// start signs in to a new network, which has no document or key message ready.
// With a delay SIP is on TCP, as UDP has no hook to delay it by.
func (s size) start(b *testing.B, d delay, rounds func() int) cost {
	network := s.network(b)
	defer network.Close()
	cfg := network.Config(rig.Engine1)
	if d != nil {
		cfg.SIP.Proxies, cfg.SIP.Dial, cfg.HTTP.Dial = []mcptt.Proxy{network.Proxy(mcptt.TransportTCP)}, d.dial, d.dial
	}
	var before, after runtime.MemStats
	runtime.GC()
	runtime.ReadMemStats(&before)
	began := time.Now()
	client := start(b, cfg)
	defer client.Close()
	c := cost{time: time.Since(began)}
	if rounds != nil {
		c.rounds = rounds()
	}
	runtime.ReadMemStats(&after)
	c.bytes = after.TotalAlloc - before.TotalAlloc
	s.check(b, client)
	return c
}

// BenchmarkStart compares the way from Start to ready for 200 groups with that for one.
func BenchmarkStart(b *testing.B) {
	one, many := size{1, 20}, size{200, 20}
	b.Run("counted", func(b *testing.B) {
		var rounds [2]float64
		for b.Loop() {
			for i, s := range []size{one, many} {
				var l lockstep
				rounds[i] += float64(s.start(b, l.hold, l.count).rounds)
			}
		}
		b.ReportMetric(0, "ns/op")
		b.ReportMetric(rounds[0]/float64(b.N), "trips/1-group")
		b.ReportMetric(rounds[1]/float64(b.N), "trips/200-groups")
		b.ReportMetric(rounds[1]/rounds[0], "x-trips")
	})
	b.Run("timed", func(b *testing.B) { compareSizes(b, one, many, byTheClock) })
}

// BenchmarkLarge compares the start of a client that has the largest documents with one that has a tenth.
func BenchmarkLarge(b *testing.B) {
	b.Run("members", func(b *testing.B) { compareSizes(b, size{1, 1000}, size{1, 10000}, nil) })
	b.Run("groups", func(b *testing.B) { compareSizes(b, size{50, 20}, size{500, 20}, nil) })
}

func compareSizes(b *testing.B, small, large size, d delay) {
	var times [2]samples
	var bytes [2]float64
	for b.Loop() {
		for i, s := range []size{small, large} {
			c := s.start(b, d, nil)
			times[i], bytes[i] = append(times[i], c.time), bytes[i]+float64(c.bytes)
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(times[0].median()/1e6, "ms/small")
	b.ReportMetric(times[1].median()/1e6, "ms/large")
	b.ReportMetric(times[1].median()/times[0].median(), "x-time")
	b.ReportMetric(bytes[1]/float64(b.N<<20), "MiB/large")
	b.ReportMetric(bytes[1]/bytes[0], "x-bytes")
}

// The client with the large documents must be able to use them: it talks, encrypted, on its last group.
func TestLarge(t *testing.T) {
	for name, s := range map[string]size{"10000-members": {1, 10000}, "500-groups": {500, 2}} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			network := s.network(t)
			talker := rig.New(t, network.Config(rig.Engine1))
			rig.Check(t, talker.Start(t.Context())) // seconds of arithmetic, which a busy machine stretches beyond rig.Patience
			s.check(t, talker.Client)
			group := talker.Groups()[s.groups-1].ID
			rig.Check(t, talker.Affiliate(rig.Context(t), group))

			rig.Check(t, network.SetUser(mcptttest.User{ID: rig.Dispatch, Profiles: []mcptttest.Profile{{Groups: []mcptt.GroupID{group}}}}))
			listener := rig.Start(t, network.Config(rig.Dispatch), group)
			call, err := talker.CallGroup(rig.Context(t), group, mcptt.CallOptions{})
			rig.Check(t, err)
			speech := rig.Speech(1, 3)
			rig.Say(t, call, speech)
			listener.Hears(rig.Engine1, speech)
			if errs := talker.Errors.All(); len(errs) > 0 || !call.Info().Encrypted {
				t.Errorf("errors %v, call %+v", errs, call.Info())
			}
		})
	}
}
