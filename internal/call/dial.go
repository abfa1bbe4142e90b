package call

import (
	"cmp"
	"context"
	"fmt"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/location"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/documents"
	"github.com/mcpttgo/mcptt-go/internal/client/emergency"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
)

// Dial makes a call and returns when it is active. For a group whose call the user is in, or is invited to, it returns that call.
func (m *Manager) Dial(ctx context.Context, l *link.Link, plan Plan) (*Call, error) {
	if err := cmp.Or(plan.validate(), context.Cause(ctx)); err != nil {
		return nil, err
	}
	caller := ctx
	ctx, cancel := l.Bind(ctx)
	defer cancel()
	route, err := m.prepare(ctx, &plan)
	if err != nil {
		return nil, err
	}
	protection, err := m.protect(route)
	if err != nil {
		return nil, err
	}
	var target mcid.Group
	if route != nil {
		target = route.Target
	}
	m.mu.Lock()
	for c := m.callFor(plan.Group, target); c != nil; c = m.callFor(plan.Group, target) {
		m.mu.Unlock()
		// That call may end before the user is in it, as when its own caller gives up.
		if err := c.join(ctx, l, plan); err == nil || ctx.Err() != nil || c.Status().State != Ended {
			return c, err
		}
		m.mu.Lock()
	}
	c, err := m.newCall(plan, Status{PeerAlias: plan.ToAlias})
	if err != nil {
		m.mu.Unlock()
		return nil, err
	}
	if plan.Type == sipbody.Private && len(plan.Users) > 0 {
		c.status.Peer = plan.Users[0]
	}
	r := c.newRide(l, target, protection)
	c.enter(Dialling)
	m.mu.Unlock()
	if err := r.dial(ctx, plan, route); err != nil {
		// A call that has not ended by this was active, if only for a moment, and is being rejoined.
		if r.abandon(err, Ended); c.Status().State == Ended {
			return nil, err
		}
		if caller.Err() != nil {
			_ = c.hangUp(caller, err)
			return nil, err
		}
	}
	m.cfg.Locator.Event(trigger(plan))
	return c, nil
}

// join is Dial for a group that already has a call: it brings that call to what the plan asks for.
func (c *Call) join(ctx context.Context, l *link.Link, plan Plan) error {
	if plan.Broadcast {
		return fmt.Errorf("%w: the group has a call going on, so a broadcast cannot begin", ErrState)
	}
	c.move(l)
	err := c.await(ctx)
	states := c.m.cfg.Emergency
	if err == nil && (plan.Level > states.Level(c.Target()) || plan.Alert || plan.Level == emergency.Emergency && !states.User()) {
		return c.Raise(ctx, plan.Urgency)
	}
	return err
}

// prepare finds a group call's route and type, and applies the documents' rules to the plan.
func (m *Manager) prepare(ctx context.Context, plan *Plan) (route *documents.Route, err error) {
	d := m.cfg.Directory
	target := emergency.Target{User: plan.party()}
	if plan.Group != "" {
		found, err := d.Find(ctx, plan.Group)
		if err != nil {
			return nil, err
		}
		route, plan.Group, plan.Type = &found, found.Group.ID, groupType(found)
		if plan.Type == sipbody.Chat {
			plan.Identity = "" // only a pre-arranged call is rejoined by it (TS 24.379 10.1.1.3.5)
		}
		if plan.Broadcast && plan.Type == sipbody.Chat {
			return nil, fmt.Errorf("%s is a chat group, and a broadcast needs a pre-arranged one", plan.Group)
		}
		target, err = emergency.Target{Group: plan.Group}, d.PermitOn(found.Group, "")
		if err != nil {
			return nil, err
		}
	}
	// A user in an emergency makes only emergency calls, where those are allowed (TS 24.379 G.1).
	if plan.Level == emergency.Normal && m.cfg.Emergency.User() && d.PermitRaise(target, emergency.Emergency, false) == nil {
		plan.Level = emergency.Emergency
	}
	if route == nil {
		err = m.permitPrivate(*plan)
	}
	return route, cmp.Or(err, d.PermitRaise(target, plan.Level, plan.Alert))
}

func groupType(route documents.Route) sipbody.SessionType {
	if route.Group.Prearranged {
		return sipbody.Prearranged
	}
	return sipbody.Chat
}

func trigger(plan Plan) location.Kind {
	switch {
	case plan.Group == "" && plan.Level == emergency.Emergency:
		return location.EmergencyPrivateCall
	case plan.Group == "":
		return location.PrivateCall
	case plan.Level == emergency.Emergency:
		return location.EmergencyGroupCall
	case plan.Level == emergency.ImminentPeril:
		return location.ImminentPerilCall
	}
	return location.GroupCall
}

// abandon ends a ride that could not be set up, and leaves its call Ended or Rejoining, even if the ride had just
// made it active. It does not wait for the server, so that a cancelled caller returns at once.
func (r *ride) abandon(cause error, next State) {
	r.whileCurrent(func(c *Call) {
		if r.settle(false, false); next == Ended {
			c.end(cause)
		} else {
			c.ride = nil
			c.enter(next)
		}
	})
	r.link.Go(func() { _ = r.leave(r.link.Context(), cause) })
}
