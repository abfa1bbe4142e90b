package mcptt

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/client/identitykeys"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/retry"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

// A link is checked every checkInterval or, where SIP.KeepAlive is set, every keepAlivesPerCheck of those.
// Either way the keep-alives wake a handset's radio more often than the checks do.
const (
	checkInterval      = 5 * time.Minute
	keepAlivesPerCheck = 10
)

// errProxyUnavailable carries no Retry-After, since that does not hold for the next proxy.
var errProxyUnavailable = errors.New("the SIP proxy answers 503 (Service Unavailable)")

// serve looks after a ready link, and returns when that has failed or the client closes.
func (s *supervisor) serve(l *link.Link) error {
	ctx, cancel := l.Bind(s.ctx)
	defer cancel()
	if keys := s.signedIn().keys; keys != nil {
		l.Go(func() { s.renewKeys(ctx, l, keys) })
	}
	if s.watchOver(ctx, l); errors.Is(l.Err(), errProxyUnavailable) {
		s.nextProxy()
	}
	return failed(StepConnection, faultOf(l))
}

// watchOver checks a link now and then, and at once when there is a doubt, until ctx ends.
//
// Keep-alives reach only the proxy. A server behind it that restarts tells
// nobody, and what it had granted need not be refreshed for 136 years, so a
// client that only listens would stay deaf.
func (c *Client) watchOver(ctx context.Context, l *link.Link) {
	interval := checkInterval
	if c.cfg.SIP.KeepAlive != 0 {
		interval = keepAlivesPerCheck * min(c.cfg.SIP.KeepAlive, 24*time.Hour)
	}
	delays := c.cfg.Retry.policy().Backoff()
	for ctx.Err() == nil {
		var due <-chan time.Time
		if interval > 0 {
			due = time.After(interval - rand.N(interval/5+1))
		}
		select {
		case <-due:
		case <-c.doubts:
		case <-ctx.Done():
			return
		}
		delays.Reset()
		for err := c.check(ctx, l); err != nil && ctx.Err() == nil; err = c.check(ctx, l) {
			if c.callsForAnotherProxy(err) {
				l.Fail(errProxyUnavailable)
				return
			}
			// A server that is only busy may still have everything, so the calls stay.
			// But 504 is how an IMS core says that it has lost the registration (TS 24.229 5.1.2A.1.6).
			if retry.Final(err) || sipua.StatusOf(err) == 504 || httpx.Permanent(err) {
				l.Fail(fmt.Errorf("the network no longer knows the client: %w", err))
				return
			}
			_ = retry.Sleep(ctx, delays.Next(err)) // if ctx ends, so does the next check
		}
	}
}

func (c *Client) check(ctx context.Context, l *link.Link) error {
	// An IMS core passes on no request of a device that is not registered. Another proxy may, and deliver none to it.
	if err := l.VerifySettings(ctx); err != nil || c.cfg.SIP.SIM != nil {
		return err
	}
	return l.VerifyRegistration(ctx)
}

// callsForAnotherProxy reports whether a failure says that the proxy is out of service, and there is another (TS 24.229 5.1.2A.1.6).
func (c *Client) callsForAnotherProxy(err error) bool {
	e, refused := errors.AsType[*sipua.StatusError](err)
	return refused && e.Unavailable() && c.hasAnotherProxy()
}

// smellsOfRestart reports whether a failure may come from a SIP core that has lost
// the registration, or an MCPTT server that has lost the dialog or the client's key.
func smellsOfRestart(err error) bool {
	e, refused := errors.AsType[*sipua.StatusError](err)
	if !refused {
		return errors.Is(err, sipua.ErrConnectionLost) // the one beside UDP, which carries large requests
	}
	unexplained := e.WarningCode == 0 || e.WarningCode >= 300
	return e.Status == 481 || e.Status == 504 || e.Status == 403 && (unexplained || e.WarningCode == 139 || e.WarningCode == 140)
}

// renewKeys fetches each key period's identity keys before it begins, until ctx ends.
func (c *Client) renewKeys(ctx context.Context, l *link.Link, keys *identitykeys.Keeper) {
	delays := c.cfg.Retry.policy().Patient()
	var fault error
	for ctx.Err() == nil {
		// A timer does not run while a device sleeps, so the clock is looked at now and then.
		wait := min(time.Until(keys.Due()), time.Hour)
		if fault != nil {
			wait = delays.Next(fault)
		}
		if retry.Sleep(ctx, wait) != nil || time.Now().Before(keys.Due()) {
			fault = nil
			continue
		}
		renewing, cancel := context.WithTimeout(ctx, attemptTimeout)
		fault = keys.Renew(renewing)
		switch cancel(); {
		case fault == nil:
			delays.Reset()
		case ctx.Err() != nil:
		case httpx.Permanent(fault) || !keys.Current():
			l.Fail(failed(StepKeys, fault))
		default:
			c.report(StepKeys, fault)
		}
	}
}
