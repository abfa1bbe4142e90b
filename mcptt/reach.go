package mcptt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipdns"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// StepReachability is the step of starting in which a request from the network must arrive.
// It runs beside the steps that follow service authorisation.
const StepReachability Step = "reachability"

const (
	// arrivalPatience is how long the first NOTIFY may take before the client provokes a request.
	arrivalPatience = 2 * time.Second
	// probeTimeout is how long the client waits for the proxy to answer one of its probes.
	probeTimeout = 4 * time.Second
	// probeGrace is how much longer it then waits for a request.
	probeGrace = 3 * time.Second
)

var errUnreachable = errors.New("no request reaches the client")

// whileProvingReach runs subscribe, and succeeds only if a request from the network has arrived as well.
// Normally that is the first NOTIFY, which costs nothing. Where none can arrive, subscribe may
// fail for want of it, or hang, or succeed with what HTTP tells; the error then gives the true cause.
func (s *supervisor) whileProvingReach(ctx context.Context, l *link.Link, subscribe func(context.Context) error) error {
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	overdue := time.Now().Add(s.stretch(arrivalPatience))
	verdict := make(chan bool, 1)
	go func() {
		reached := s.awaitRequest(ctx, l, overdue)
		if reached {
			s.completed(slog.LevelDebug, StepReachability, "a request from the network has reached it", "address", l.Agent.LocalAddr().String())
		} else {
			cancel()
		}
		verdict <- reached
	}()
	err := subscribe(ctx)
	// A refusal, or a failure before any NOTIFY was due, has a cause of its own.
	if err != nil && (sipua.StatusOf(err) != 0 || time.Now().Before(overdue)) {
		cancel()
		<-verdict
		return err
	}
	if <-verdict {
		return err
	}
	if fault := faultOf(l); fault != nil {
		return cmp.Or(err, failed(StepReachability, fault))
	}
	return failed(StepReachability, s.unreachable(l, s.targets.untried[0]))
}

// awaitRequest reports whether a request has arrived, by itself or once provoked.
func (c *Client) awaitRequest(ctx context.Context, l *link.Link, overdue time.Time) bool {
	var probing sync.WaitGroup
	defer probing.Wait()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	// wait reports whether the wait has ended with the question still open.
	wait := func(limit time.Duration, early <-chan struct{}) bool {
		select {
		case <-l.Agent.Reached():
			return false
		case <-ctx.Done():
			return false
		case <-early:
		case <-time.After(limit):
		}
		return true
	}
	if wait(time.Until(overdue), nil) {
		answered := make(chan struct{}, 1)
		for _, probe := range c.probes(l) {
			probing.Go(func() {
				// No outcome is a fault: a network need not support any of them.
				if probe.Method == sipua.SUBSCRIBE {
					_, _ = l.Agent.Fetch(ctx, probe)
				} else {
					_, _ = l.Agent.Do(ctx, probe)
				}
				nudge(answered)
			})
		}
		wait(c.stretch(probeTimeout), answered)
		wait(c.stretch(probeGrace), nil)
	}
	select {
	case <-l.Agent.Reached():
		return true
	default:
		return false
	}
}

// probes returns requests that a SIP core passes back to the client, or follows with one of its own.
// The MESSAGE has no body, so another device with the same identity has nothing to show.
func (c *Client) probes(l *link.Link) []*sipua.Message {
	self := l.Agent.Identity()
	probes := []*sipua.Message{
		sipua.NewRequest(sipua.SUBSCRIBE, self).With("Event", "reg").With("Accept", "application/reginfo+xml"),
		sipua.NewRequest(sipua.MESSAGE, self).With("Expires", "0"),
	}
	if !c.cfg.Compatibility.NoOptionsProbe {
		probes = append(probes, sipua.NewRequest(sipua.OPTIONS, self))
	}
	return probes
}

// unreachable returns the error of a link on which no request arrives, with what can help.
func (c *Client) unreachable(l *link.Link, proxy sipdns.Target) error {
	advice := "let the proxy's requests through any firewall or NAT; or set SIP.LocalIP to an address that the proxy can reach"
	if c.cfg.SIP.IPsec == nil { // which has ports of its own
		advice += ", or SIP.LocalPort to the port that it expects, often 5060"
	}
	switch proxy.Transport {
	case sipua.UDP:
		advice += "; or try TCP or TLS in SIP.Proxies"
	case sipua.TCP:
		advice += "; or try UDP or TLS in SIP.Proxies"
	case sipua.TLS:
		advice = "with TLS the proxy must send its requests on the client's own connection: have it do so, " +
			"or choose TCP or UDP in SIP.Proxies, which gives up the protection of TLS"
	}
	return fmt.Errorf("%w at %s over %s, though it is registered through %s, so no call would: %s",
		errUnreachable, l.Agent.LocalAddr(), proxy.Transport, proxy.Address, advice)
}
