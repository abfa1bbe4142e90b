package sipcore_test

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// The cases run side by side in one test, since each only waits.
func TestStartFailsWhereNoRequestArrives(t *testing.T) {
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
}

func TestARequestIsProvokedWhereNoNotifyComes(t *testing.T) {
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
}

func TestRecoveryNeedsARequestToo(t *testing.T) {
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
}

func TestAProxyThatBringsNoRequestIsLeftForTheNext(t *testing.T) {
	s := rig.Stage(t, rig.Keyless)
	cfg := s.Config(rig.Engine1)
	cfg.SIP.Proxies = append(cfg.SIP.Proxies, s.Proxy(mcptt.TransportTCP))
	cfg.Retry.AtStart = true
	relay{s, never}.insert(&cfg, mcptt.TransportTCP)
	r := rig.Start(t, cfg)
	e := r.StateEvents.Until(func(e mcptt.StateEvent) bool { return e.Err != nil })
	s.FailsAt(e.Err, mcptt.StepReachability, cfg.SIP.Proxies[0].Address)
}

// attributes records the values of one attribute of a log.
type attributes struct {
	slog.Handler
	key string

	mu     sync.Mutex
	values []string
}

func record(cfg *mcptt.Config, key string) *attributes {
	a := &attributes{Handler: slog.DiscardHandler, key: key}
	cfg.Logger = slog.New(a)
	return a
}

func (*attributes) Enabled(context.Context, slog.Level) bool { return true }

func (a *attributes) Handle(_ context.Context, r slog.Record) error {
	a.mu.Lock()
	defer a.mu.Unlock()
	for attribute := range r.Attrs {
		if attribute.Key == a.key {
			a.values = append(a.values, attribute.Value.String())
		}
	}
	return nil
}

func (a *attributes) has(value string) bool {
	a.mu.Lock()
	defer a.mu.Unlock()
	return slices.Contains(a.values, value)
}

func TestEachStepOfStartingIsLogged(t *testing.T) {
	s := rig.Stage(t, rig.Keyless)
	cfg := s.Config(rig.Engine1)
	steps := record(&cfg, "step")
	rig.Start(t, cfg)
	for _, step := range []mcptt.Step{
		mcptt.StepKeys, mcptt.StepRegistration, mcptt.StepAuthorisation, mcptt.StepReachability, mcptt.StepConfiguration, mcptt.StepGroups,
	} {
		if !steps.has(string(step)) {
			t.Errorf("no line has the step %q", step)
		}
	}
}
