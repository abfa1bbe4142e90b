package media_test

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/pion/stun"
	"go.uber.org/goleak"

	"github.com/mcpttgo/mcptt-go/internal/e2e/mediatest"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/transport"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

var loopback = netip.MustParseAddr("127.0.0.1")

type end struct {
	*media.Flow
	packets chan string
}

func openEnd(t *testing.T, config media.FlowConfig) end {
	t.Helper()
	if !config.Addr.IsValid() {
		config.Addr = loopback
	}
	packets := make(chan string, 256)
	config.OnPacket = func(p []byte) { packets <- string(p) }
	flow, err := media.OpenFlow(config)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = flow.Close() })
	return end{flow, packets}
}

func (e end) say(t *testing.T, text string) {
	t.Helper()
	if err := e.Send([]byte(text)); err != nil {
		t.Fatal(err)
	}
}

func (e end) hear(t *testing.T, want string) {
	t.Helper()
	select {
	case got := <-e.packets:
		if got != want {
			t.Fatalf("got %q, want %q", got, want)
		}
	case <-time.After(30 * time.Second):
		t.Fatalf("%q did not arrive", want)
	}
}

func converse(t *testing.T, a, b end) {
	t.Helper()
	a.say(t, "ping")
	b.hear(t, "ping")
	b.say(t, "pong")
	a.hear(t, "pong")
}

func TestFlowHearsOnlyItsPeer(t *testing.T) {
	for _, addr := range []netip.Addr{loopback, netip.IPv6Loopback()} {
		t.Run(addr.String(), func(t *testing.T) {
			if probe, err := media.Listen(transport.System{}, addr); err != nil && addr.Is6() {
				t.Skip("this machine has no IPv6:", err)
			} else if err == nil {
				_ = probe.Close()
			}
			config := media.FlowConfig{Addr: addr}
			a, b, other := openEnd(t, config), openEnd(t, config), openEnd(t, config)
			b.SetPeer(a.Local())
			other.SetPeer(a.Local())
			other.say(t, "other")
			b.say(t, "early")
			a.SetPeer(b.Local())
			a.hear(t, "early")
			other.say(t, "other")
			converse(t, a, b)
		})
	}
}

func TestEarlyPacketsAreBounded(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := media.FlowConfig{Network: mediatest.NewNetwork(nil)}
		a, b := openEnd(t, config), openEnd(t, config)
		b.SetPeer(a.Local())
		for i := range 100 {
			b.say(t, fmt.Sprint(i))
		}
		synctest.Wait()
		a.SetPeer(b.Local())
		a.hear(t, "36")

		b.SetPeer(netip.AddrPort{})
		a.say(t, "stale")
		time.Sleep(3 * time.Second)
		b.SetPeer(a.Local())
		a.say(t, "fresh")
		b.hear(t, "fresh")
	})
}

func TestKeepAlive(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var sent atomic.Int32
		network := mediatest.NewNetwork(func(d mediatest.Datagram) {
			if stun.IsMessage(d.Data) {
				sent.Add(1)
			}
		})
		a := openEnd(t, media.FlowConfig{Network: network, KeepAlive: 15 * time.Second})
		b := openEnd(t, media.FlowConfig{Network: network})
		b.SetPeer(a.Local())
		a.SetPeer(b.Local())
		time.Sleep(50 * time.Second)
		_ = a.Close()
		time.Sleep(time.Minute)
		if sent.Load() != 4 || len(b.packets) > 0 {
			t.Errorf("%d keep-alives, of which %d were delivered as media", sent.Load(), len(b.packets))
		}
	})
}

// connect runs ICE between an offerer and an answerer, and returns their pairs.
func connect(t *testing.T, a, b end, offer, answer media.ICE) (pa, pb media.Pair) {
	t.Helper()
	var errA, errB error
	var wg sync.WaitGroup
	wg.Go(func() { pb, errB = b.Connect(t.Context(), offer, false) })
	pa, errA = a.Connect(t.Context(), answer, true)
	if wg.Wait(); errA != nil || errB != nil {
		t.Fatal(errA, errB)
	}
	return pa, pb
}

func TestICE(t *testing.T) {
	for name, lite := range map[string][2]bool{"full": {}, "lite answerer": {false, true}, "lite offerer": {true, false}} {
		t.Run(name, func(t *testing.T) {
			a, b := openEnd(t, media.FlowConfig{}), openEnd(t, media.FlowConfig{})
			for range 2 { // the second time is a restart
				offer := must(a.Gather(t.Context(), media.ICEConfig{Lite: lite[0]}))
				answer := must(b.Gather(t.Context(), media.ICEConfig{Lite: lite[1]}))
				answer.Candidates = append(answer.Candidates, "garbage", "1 2 udp 9 127.0.0.1 9 typ host", "2 1 udp 9 peer.local 9 typ host")
				if pa, pb := connect(t, a, b, offer, answer); !pa.Default || !pb.Default || pa.Remote != b.Local() || pa.Relayed {
					t.Errorf("the pairs are %+v and %+v", pa, pb)
				}
				converse(t, a, b)
			}
		})
	}
	t.Run("none at the peer", func(t *testing.T) {
		a, b := openEnd(t, media.FlowConfig{}), openEnd(t, media.FlowConfig{})
		b.SetPeer(must(a.Gather(t.Context(), media.ICEConfig{})).Default)
		a.StopICE()
		a.SetPeer(b.Local())
		converse(t, a, b)
	})
}

// answerChecks is a lite peer written from RFC 8445 7.3: it sends no checks of its
// own, and echoes media only on a nominated pair.
func answerChecks(t *testing.T, network transport.Network) (media.ICE, transport.PacketConn) {
	socket := must(media.Listen(network, loopback))
	addr := socket.LocalAddr().(*net.UDPAddr).AddrPort()
	lite := media.ICE{
		Ufrag: "lite", Password: "0123456789abcdefghijkl", Lite: true, Default: addr,
		Candidates: []string{fmt.Sprintf("1 1 UDP 2130706431 %v %d typ host", addr.Addr(), addr.Port())},
	}
	var wg sync.WaitGroup
	t.Cleanup(func() { _ = socket.Close(); wg.Wait() })
	wg.Go(func() {
		var nominated netip.AddrPort
		integrity := stun.NewShortTermIntegrity(lite.Password)
		for {
			buf := make([]byte, 1500)
			n, from, err := socket.ReadFromUDPAddrPort(buf)
			if err != nil {
				return
			}
			m := &stun.Message{Raw: buf[:n]}
			if m.Decode() != nil {
				if from == nominated {
					_, _ = socket.WriteToUDPAddrPort(buf[:n], from)
				}
				continue
			}
			user, _ := m.Get(stun.AttrUsername)
			if m.Type != stun.BindingRequest || !strings.HasPrefix(string(user), "lite:") || !m.Contains(stun.AttrICEControlling) ||
				!m.Contains(stun.AttrPriority) || m.Check(integrity, stun.Fingerprint) != nil {
				t.Errorf("a bad check: %v", m)
				continue
			}
			if m.Contains(stun.AttrUseCandidate) {
				nominated = from
			}
			mapped := &stun.XORMappedAddress{IP: from.Addr().AsSlice(), Port: int(from.Port())}
			_, _ = socket.WriteToUDPAddrPort(stun.MustBuild(m, stun.BindingSuccess, mapped, integrity, stun.Fingerprint).Raw, from)
		}
	})
	return lite, socket
}

func TestICEWithAPeerThatOnlyAnswers(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := mediatest.NewNetwork(nil)
		lite, socket := answerChecks(t, network)
		lite.Default = netip.AddrPortFrom(loopback, 1) // as a stale c= line would say
		a := openEnd(t, media.FlowConfig{Network: network})
		lost := make(chan struct{}, 1)
		must(a.Gather(t.Context(), media.ICEConfig{OnLost: func() { lost <- struct{}{} }}))
		start := time.Now()
		if pair := must(a.Connect(t.Context(), lite, false)); pair.Default || time.Since(start) > 50*time.Millisecond {
			t.Errorf("%+v after %v", pair, time.Since(start))
		}
		time.Sleep(5 * time.Minute)
		a.say(t, "echo")
		a.hear(t, "echo")
		if len(lost) > 0 {
			t.Fatal("an idle path counts as lost")
		}
		_ = socket.Close()
		time.Sleep(35 * time.Second)
		if len(lost) != 1 {
			t.Error("a dead path goes unnoticed")
		}
	})
}

func TestICEWithACandidateNumberedAsRTCP(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		network := mediatest.NewNetwork(nil)
		lite, _ := answerChecks(t, network)
		lite.Candidates[0] = strings.Replace(lite.Candidates[0], "1 1 UDP", "1 2 UDP", 1)
		a := openEnd(t, media.FlowConfig{Network: network})
		must(a.Gather(t.Context(), media.ICEConfig{}))
		if _, err := a.Connect(t.Context(), lite, true); err != nil {
			t.Fatal(err)
		}
		a.say(t, "echo")
		a.hear(t, "echo")
	})
}

func TestICEFailures(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		config := media.FlowConfig{Network: mediatest.NewNetwork(nil)}
		a, silent := openEnd(t, config), openEnd(t, config)
		must(a.Gather(t.Context(), media.ICEConfig{}))
		if _, err := a.Connect(t.Context(), must(silent.Gather(t.Context(), media.ICEConfig{})), true); !errors.Is(err, media.ErrNoPath) {
			t.Errorf("with a silent peer: %v", err)
		}
		for want, server := range map[string]media.ICEServer{
			"over TLS":          {URL: "turns:127.0.0.1:1?transport=udp", Username: "u", Password: "p"},
			"needs a user name": {URL: "turn:127.0.0.1:1"},
			"holds credentials": {URL: "turn:u:p@127.0.0.1:1"},
			"scheme":            {URL: "http://127.0.0.1:1"},
		} {
			if _, err := a.Gather(t.Context(), media.ICEConfig{Servers: []media.ICEServer{server}}); err == nil || !strings.Contains(err.Error(), want) {
				t.Errorf("%v: %v", server, err)
			}
		}
	})
}

func TestGatheringCanBeCancelled(t *testing.T) {
	silent := must(media.Listen(transport.System{}, loopback))
	defer silent.Close()
	ctx, cancel := context.WithCancel(t.Context())
	go func() {
		_, _, _ = silent.ReadFromUDPAddrPort(make([]byte, 1500))
		cancel()
	}()
	server := media.ICEServer{URL: "turn:" + silent.LocalAddr().String(), Username: "u", Password: "p"}
	if _, err := openEnd(t, media.FlowConfig{}).Gather(ctx, media.ICEConfig{Servers: []media.ICEServer{server}}); !errors.Is(err, context.Canceled) {
		t.Errorf("got %v", err)
	}
}
