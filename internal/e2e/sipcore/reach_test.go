package sipcore_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// The cases run side by side in one test, since each only waits.
func TestStartFailsWhereNoRequestArrives(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		results := map[mcptt.Transport]func() error{}
		for _, transport := range transports {
			cfg := s.Config(rig.Engine1)
			relay{s, never}.insert(&cfg, transport)
			r := s.Client(cfg)
			results[transport] = rig.LaterErr(func() error { return r.Start(s.Ctx) })
		}
		for transport, result := range results {
			err := result()
			s.FailsAt(err, mcptt.StepReachability, "no request reaches the client at 127.0.0.1:")
			s.Contains(err.Error(), "over "+strings.ToUpper(string(transport)), "SIP.Proxies")
			if transport != mcptt.TransportTLS {
				s.Contains(err.Error(), "firewall", "SIP.LocalIP", "SIP.LocalPort")
			}
			if errors.Is(err, context.DeadlineExceeded) {
				t.Errorf("it took the caller's deadline to find out: %v", err)
			}
		}
	})
}

func TestARequestIsProvokedWhereNoNotifyComes(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		var results []func() error
		for _, transport := range transports {
			cfg := s.Config(rig.Engine1)
			relay{s, func(method string) bool { return method != "NOTIFY" }}.insert(&cfg, transport)
			r := s.Client(cfg)
			results = append(results, rig.LaterErr(func() error { return r.Start(s.Ctx) }))
		}
		for _, result := range results {
			s.Check(result())
		}
	})
}

func TestRecoveryNeedsARequestToo(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		cfg, g := s.Config(rig.Engine1), new(gate)
		relay{s, g.passes}.insert(&cfg, mcptt.TransportTCP)
		r := rig.Start(t, cfg, rig.Fire)
		r.AwaitState(mcptt.StateReady)
		g.shut.Store(true)
		r.NetworkChanged()
		r.AwaitState(mcptt.StateRecovering)
		s.FailsAt(r.StateEvents.Next().Err, mcptt.StepReachability, "no request reaches")
		g.shut.Store(false)
		r.AwaitState(mcptt.StateReady)
	})
}

func TestAProxyThatBringsNoRequestIsLeftForTheNext(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		cfg := s.Config(rig.Engine1)
		cfg.SIP.Proxies = append(cfg.SIP.Proxies, s.Proxy(mcptt.TransportTCP))
		cfg.Retry.AtStart = true
		relay{s, never}.insert(&cfg, mcptt.TransportTCP)
		r := rig.Start(t, cfg)
		e := r.StateEvents.Until(func(e mcptt.StateEvent) bool { return e.Err != nil })
		s.FailsAt(e.Err, mcptt.StepReachability, cfg.SIP.Proxies[0].Address)
	})
}
