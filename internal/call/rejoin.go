package call

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/backoff"
	"github.com/mcpttgo/mcptt-go/internal/directory"
	"github.com/mcpttgo/mcptt-go/internal/emergency"
	"github.com/mcpttgo/mcptt-go/internal/link"
	"github.com/mcpttgo/mcptt-go/internal/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sipua"
)

// errMoved ends the ride of a call whose group has joined or left a temporary group.
var errMoved = errors.New("the group was regrouped")

func lostGroup(id mcid.Group) error {
	return fmt.Errorf("%w: the user is no longer a member of %s", directory.ErrUnknownGroup, id)
}

// interrupted reports whether a ride ended though the call goes on at the server.
func interrupted(cause error) bool {
	disconnect, ok := errors.AsType[*DisconnectError](cause)
	return ok && disconnect.Cause == floor.DisconnectBearerFailedCallContinues ||
		errors.Is(cause, errMoved) || errors.Is(cause, errPathLost) || errors.Is(cause, sipua.ErrExpired) || sipua.StatusOf(cause) == 481
}

// passing reports whether trying again may mend a failure.
func passing(l *link.Link, err error) bool {
	status := sipua.StatusOf(err)
	return l.Err() != nil || status == 408 || status >= 500 && status < 600 ||
		errors.Is(err, context.Canceled) || errors.Is(err, context.DeadlineExceeded)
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
	delays := backoff.Backoff{Min: 250 * time.Millisecond, Max: 30 * time.Second}
	for {
		err := c.rejoin(l.Context(), l)
		if err == nil || backoff.Sleep(l.Context(), delays.Next(err)) != nil {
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
	// Two of the user's groups may have become one. The second call then waits until they part.
	if c.status.State != Rejoining || c.ride != nil || m.riding(route.Target) != nil {
		m.mu.Unlock()
		return nil
	}
	if err == nil {
		// What the first request asked for is not asked again: least of all the floor.
		plan := Plan{Description: c.plan.Description, Alias: c.plan.Alias, OnDemand: c.plan.OnDemand}
		if plan.Type == sipbody.Prearranged && route.Target == c.status.Target {
			plan.Identity = c.status.Identity // so that a call that has ended is not started anew
		}
		r := c.newRide(l, route.Target, protection)
		m.mu.Unlock()
		if err = r.dial(ctx, plan, &route); err != nil {
			r.abandon(err)
		}
		m.mu.Lock()
	}
	defer m.mu.Unlock()
	if err == nil || passing(l, err) {
		return err
	}
	if c.ride == nil {
		c.end(fmt.Errorf("rejoining: %w", err))
	}
	return nil
}

// follow takes the call where its group's document now points. A pre-arranged
// call stays, since the server merges it into the temporary group's (TS 24.379 10.1.1.5.5).
func (c *Call) follow(l *link.Link) {
	route, known := c.m.cfg.Directory.Route(c.plan.Group)
	switch {
	case !known:
		_ = c.hangUp(l.Context(), lostGroup(c.plan.Group))
	case c.plan.Type == sipbody.Chat:
		c.move(l, route.Target)
	}
	// A call that waited for this one to leave a temporary group can go now.
	for _, other := range c.m.Calls() {
		if other.Status().State == Rejoining {
			l.Go(func() { other.rejoinSoon(l) })
		}
	}
}

// move leaves an active call's ride if that is not on the target. The call then rejoins by itself.
func (c *Call) move(l *link.Link, target mcid.Group) {
	c.m.mu.Lock()
	r, active := c.ride, c.status.State == Active
	c.m.mu.Unlock()
	if active && r.target != target {
		_ = r.leave(l.Context(), errMoved)
	}
}

// join is Dial for a group that already has a call: it brings that call to what the plan asks for.
func (c *Call) join(ctx context.Context, l *link.Link, plan Plan, target mcid.Group) error {
	if plan.Broadcast {
		return fmt.Errorf("%w: the group has a call going on, so a broadcast cannot begin", ErrState)
	}
	c.move(l, target)
	var err error
	if c.Status().State == Incoming {
		err = c.Answer(ctx)
	} else {
		err = c.await(ctx)
	}
	states := c.m.cfg.Emergency
	if err == nil && (plan.Level > states.Level(c.Target()) || plan.Alert || plan.Level == emergency.Emergency && !states.User()) {
		return c.Raise(ctx, plan.Urgency)
	}
	return err
}
