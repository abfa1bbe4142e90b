package recovery

import (
	"context"
	"fmt"
	"log/slog"
	"net/netip"
	"runtime"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/e2e/unit"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// stageAccess starts a network without keys that has the habits.
func stageAccess(t *testing.T, transport mcptt.Transport, habits ...mcptttest.Habit) *rig.Scene {
	t.Helper()
	if slices.Contains(habits, mcptttest.HabitPort5060) && runtime.GOOS != "linux" {
		t.Skip("only Linux has a loopback address for each device")
	}
	return rig.Stage(t, rig.Keyless, func(o *mcptttest.Options) { o.Transport, o.Dialect = transport, habits })
}

// Each of the server's requests must arrive and be answered: NOTIFY, INVITE, re-INVITE, MESSAGE and BYE.
func TestDialogsLastUnderTheHabitsOfAccess(t *testing.T) {
	t.Parallel()
	for _, habits := range []mcptttest.Dialect{
		{mcptttest.HabitShortConnections},
		{mcptttest.HabitDialsContact},
		{mcptttest.HabitShortConnections, mcptttest.HabitDialsContact},
		{mcptttest.HabitPort5060},
		{mcptttest.HabitNAT},
		{mcptttest.HabitSlowAccess},
	} {
		for _, transport := range unit.Transports {
			rig.RunBothWays(t, fmt.Sprint(habits, transport), func(t *testing.T) {
				s := stageAccess(t, transport, habits...)
				caller, callee := s.Radio(rig.Dispatch), s.Radio(rig.Engine1)
				s.Settle(caller, callee)
				calls := s.Gather(caller, callee)
				s.Speak(rig.Dispatch, calls[0], callee)
				s.Check(calls[0].Raise(s.Ctx, mcptt.LevelEmergency, mcptt.RaiseOptions{}))
				s.Told(callee, mcptt.LevelEmergency, rig.Dispatch)
				s.Check(caller.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}))
				callee.AlertEvents.Next()
				s.Check(calls[0].Hangup(s.Ctx))
				s.Idle(caller, callee)
				s.Settle(caller, callee)
				s.Steady(caller, callee)
				unit.Eventually(t, func(context.Context) error { return pendingAtServer(s) })
			})
		}
	}
}

// Without this, the test above would pass against a simulator that had none of its habits.
func TestSimulatorMakesItsOwnConnections(t *testing.T) {
	t.Parallel()
	for _, h := range []mcptttest.Habit{mcptttest.HabitShortConnections, mcptttest.HabitDialsContact, mcptttest.HabitPort5060} {
		rig.RunBothWays(t, string(h), func(t *testing.T) {
			s := stageAccess(t, mcptt.TransportTCP, h)
			senders := rig.NewEvents[string](t)
			r := s.Radio(rig.Engine1, func(c *mcptt.Config) {
				c.Handlers.OnTrace = func(m mcptt.Trace) {
					if !m.Sent && strings.HasPrefix(m.Text, "NOTIFY ") {
						senders.Add(m.Peer)
					}
				}
			})
			s.Settle(r)
			seen := map[string]bool{senders.Next(): true, senders.Next(): true, senders.Next(): true}
			s.Same(seen[s.Proxy(mcptt.TransportTCP).Address], false)
			s.Same(len(seen) > 1, h == mcptttest.HabitShortConnections)
		})
	}
}

// pendingAtServer names a request of the server's that has had no final response.
func pendingAtServer(s *rig.Scene) error {
	open := map[string]mcptttest.Message{}
	for _, m := range s.Messages() {
		id := m.Header.Get("Call-ID") + " " + m.Header.Get("CSeq")
		if m.Protocol == mcptt.ProtocolSIP && m.ToClient && m.Status == 0 && m.Method != "ACK" {
			open[id] = m
		}
	}
	for _, m := range s.Messages() {
		if !m.ToClient && m.Status >= 200 {
			delete(open, m.Header.Get("Call-ID")+" "+m.Header.Get("CSeq"))
		}
	}
	for _, m := range open {
		return fmt.Errorf("no response to %v", m)
	}
	return nil
}

func TestNATRebinding(t *testing.T) {
	t.Parallel()
	for name, largeUDP := range map[string]bool{"large requests by TCP": false, "all by UDP": true} {
		rig.Run(t, name, func(t *testing.T) {
			s := stageAccess(t, mcptt.TransportUDP, mcptttest.HabitNAT)
			other := s.Radio(rig.Dispatch, func(c *mcptt.Config) { c.SIP.Proxies = []mcptt.Proxy{s.Proxy(mcptt.TransportTCP)} })
			r := s.Radio(rig.Engine1, func(c *mcptt.Config) { c.SIP.KeepAlive, c.SIP.LargeUDP = time.Second, largeUDP })
			call := s.Must(r.CallGroup(s.Ctx, rig.Fire, rig.Plain))
			theirs := s.Entered(other)
			s.Expect(unit.SIP("OPTIONS")).Response()
			s.Skip()

			s.RebindNAT()
			s.Expect(unit.SIP("REGISTER")).Response()
			s.Expect(unit.SIP("").Where(func(m mcptttest.Message) bool { return m.Method == "UPDATE" || m.Method == "INVITE" })).Response()
			s.Expect(unit.SIP("SUBSCRIBE", mcptttest.GMSURI)).Response()
			s.Settle(r)
			s.Check(other.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}))
			r.AlertEvents.Next()
			s.Check(theirs.Hangup(s.Ctx))
			s.Done(call.Done())
			s.Steady(r, other)
		})
	}
}

func TestPinnedProbeIsARegister(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := stageAccess(t, mcptt.TransportUDP, mcptttest.HabitDropsOptions)
		r := s.Radio(rig.Engine1, func(c *mcptt.Config) { c.SIP.KeepAlive, c.Compatibility.NoOptionsProbe = 50*time.Millisecond, true })
		s.Skip()
		for range 3 {
			s.Expect(unit.SIP("REGISTER"))
		}
		s.Same(len(s.Find(unit.SIP("OPTIONS"))), 0)
		s.Steady(r)
	})
}

func TestRegistrationOutlastsDroppedOptions(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := stageAccess(t, mcptt.TransportUDP, mcptttest.HabitDropsOptions)
		met := rig.NewEvents[string](t)
		// The check of the link, whose answers would show the proxy to be alive, comes only after the probe's 10 s.
		r := s.Radio(rig.Engine1, func(c *mcptt.Config) {
			c.SIP.KeepAlive = 2 * time.Second
			c.Logger = slog.New(slog.NewTextHandler(lines{met}, nil))
		})
		met.Until(func(line string) bool { return strings.Contains(line, "habit=drops-options") })
		s.Settle(r)
		s.Steady(r)
	})
}

type lines struct{ *rig.Events[string] }

func (l lines) Write(p []byte) (int, error) {
	l.Add(string(p))
	return len(p), nil
}

func TestLocalPort(t *testing.T) {
	t.Parallel()
	for _, transport := range unit.Transports {
		rig.RunBothWays(t, string(transport), func(t *testing.T) {
			s := stageAccess(t, transport, mcptttest.HabitPort5060)
			cfg := s.Config(rig.Engine1)
			cfg.Insecure.NoKeys = s.Keyless
			at := netip.AddrPortFrom(cfg.SIP.LocalIP, cfg.SIP.LocalPort).String()

			taken := rig.Must(rig.SocketsOf(t).Listen(at))(s)
			err := s.Client(cfg).Start(s.Ctx)
			s.FailsAt(err, mcptt.StepRegistration, "port 5060, which SIP.LocalPort names, for it is taken")
			s.Check(taken.Close())

			// The client closes first, which would leave its port in TIME_WAIT.
			for range 3 {
				r := s.Client(cfg)
				s.Check(r.Start(s.Ctx))
				s.Settle(r)
				s.Check(r.Close())
			}
			for _, m := range s.Find(unit.SIP("REGISTER")) {
				s.Headers(m, "Via: "+at+";", "Contact: @"+at)
			}
		})
	}
}

func TestNothingListensInClearBesideProtection(t *testing.T) {
	t.Parallel()
	for name, option := range map[string]rig.NetworkOption{
		"TLS":          func(o *mcptttest.Options) { o.Transport = mcptt.TransportTLS },
		"IPsec on UDP": func(o *mcptttest.Options) { o.AKA, o.SecAgree = true, true },
		"IPsec on TCP": func(o *mcptttest.Options) { o.Transport, o.AKA, o.SecAgree = mcptt.TransportTCP, true, true },
	} {
		rig.RunBothWays(t, name, func(t *testing.T) {
			if runtime.GOOS != "linux" {
				t.Skip("only Linux has a loopback address for each device")
			}
			// The habit gives the device an address at which no other test can listen.
			s := rig.Stage(t, rig.Keyless, option, func(o *mcptttest.Options) { o.Dialect = mcptttest.Dialect{mcptttest.HabitPort5060} })
			var at string
			s.Radio(rig.Engine1, func(c *mcptt.Config) { at = netip.AddrPortFrom(c.SIP.LocalIP, c.SIP.LocalPort).String() })
			if conn, err := rig.SocketsOf(t).Dial(s.Ctx, "tcp", at); err == nil {
				conn.Close()
				t.Errorf("the client takes TCP at %s", at)
			}
		})
	}
}
