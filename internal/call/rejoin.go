package call

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/sync/errgroup"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/emergency"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/retry"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// interrupted reports whether a ride ended though the call goes on at the server.
func interrupted(cause error) bool {
	disconnect, ok := errors.AsType[*DisconnectError](cause)
	return ok && disconnect.Cause == floor.DisconnectBearerFailedCallContinues ||
		errors.Is(cause, errDisplaced) || errors.Is(cause, errPathLost) || errors.Is(cause, sipua.ErrExpired) || sipua.StatusOf(cause) == 481
}

// passing reports whether trying again may mend a failure.
func passing(l *link.Link, err error) bool {
	return l.Err() != nil || retry.Passing(err) ||
		errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded) || errors.Is(err, errDisplaced) ||
		errors.Is(err, sipua.ErrConnectionLost) // the one beside UDP, which the link outlives
}

func (m *Manager) rejoinAll(ctx context.Context, l *link.Link) error {
	var g errgroup.Group
	for _, c := range m.Calls() {
		g.Go(func() error { return c.rejoin(ctx, l) })
	}
	return g.Wait()
}

// rejoinSoon keeps trying while the link lasts.
func (c *Call) rejoinSoon(l *link.Link) {
	delays := l.Retry().Backoff()
	for {
		err := c.rejoin(l.Context(), l)
		if err == nil || retry.Sleep(l.Context(), delays.Next(err)) != nil {
			return
		}
	}
}

// rejoin gives a waiting call a new ride. It returns only faults that may pass; after any other the call has ended.
func (c *Call) rejoin(ctx context.Context, l *link.Link) error {
	m := c.m
	route, known := m.cfg.Directory.Route(c.plan.Group)
	var protection protection
	err := lostGroup(c.plan.Group)
	if known {
		if route, err = m.cfg.Directory.Find(ctx, c.plan.Group); err == nil {
			protection, err = m.protect(&route)
		}
	}
	m.mu.Lock()
	waiting := c.status.State == Rejoining && c.ride == nil
	// Two of the user's groups may have become one. The second call then waits until they part.
	if c.merged = waiting && m.riding(route.Target) != nil; c.merged || !waiting {
		m.mu.Unlock()
		return nil
	}
	var cutShort bool // by what an active call would outlive
	if err == nil {
		// What the first request asked for is not asked again: least of all the floor.
		plan := Plan{Description: c.plan.Description, Alias: c.plan.Alias, OnDemand: c.plan.OnDemand, unasked: true}
		if states := m.cfg.Emergency; states.User() && states.Level(c.Target()) == emergency.Emergency {
			plan.Level = emergency.Emergency // the server may have lost it (TS 24.379 10.1.1.2.1.1 step 1)
		}
		if plan.Type == sipbody.Prearranged && route.Target == c.status.Target {
			plan.Identity = c.status.Identity // so that a call that has ended is not started anew
		}
		r := c.newRide(l, route.Target, protection)
		m.mu.Unlock()
		if err = r.dial(ctx, plan, &route); err != nil {
			cutShort = interrupted(context.Cause(r.ctx))
			l.ConfirmRefusal(ctx, err)
			r.abandon(err, Rejoining)
		}
		m.mu.Lock()
		if r.outdated() && err != nil {
			err = errMoved
		}
	}
	defer m.mu.Unlock()
	if err == nil || cutShort || errors.Is(err, errMoved) || passing(l, err) {
		return err
	}
	if c.ride == nil {
		c.end(fmt.Errorf("rejoining: %w", err))
	}
	return nil
}
