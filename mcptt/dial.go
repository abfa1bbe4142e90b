package mcptt

import (
	"context"
	"errors"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/call"
	"github.com/mcpttgo/mcptt-go/internal/client/emergency"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
)

// CallOptions are the choices in making a call. The zero value is an ordinary one.
type CallOptions struct {
	// RequestFloor asks for the floor with the call, which saves a round trip.
	// Follow it with [Call.Talk], which takes up the outcome; until then a granted floor
	// stays held. If the user has let go meanwhile, a Talk whose context has ended gives it up.
	RequestFloor bool
	// Level makes it an emergency or imminent peril call. While [Client.InEmergency], every call is an emergency call.
	Level Level
	// Alert raises an emergency alert with an emergency call.
	Alert bool
	// Alias is an active functional alias under which to call and talk.
	Alias AliasID
	// OnDemand sets the call up on its own, even if a [Session] is free.
	OnDemand bool

	// Broadcast makes a call to a pre-arranged group in which only the caller talks, once.
	Broadcast bool

	// FullDuplex makes a private call without floor control: both talk at once, as on a telephone.
	FullDuplex bool
	// Commencement is how the callee of a private call is asked to answer.
	Commencement Commencement
}

// Commencement is how a caller asks for a private call to be answered.
type Commencement uint8

// The commencement modes.
const (
	CommenceDefault   Commencement = iota // as the callee's answer mode says
	CommenceAutomatic                     // at once, unless the callee answers by hand
	CommenceManual                        // by the callee's hand
	CommenceForced                        // at once, whatever the callee's answer mode
)

func (o CallOptions) plan(d call.Description) call.Plan {
	d.Broadcast, d.FullDuplex = o.Broadcast, o.FullDuplex
	return call.Plan{
		Description: d, Alias: o.Alias, OnDemand: o.OnDemand, Commencement: call.Commencement(o.Commencement),
		Urgency: call.Urgency{Level: emergency.Level(o.Level), Alert: o.Alert, RequestFloor: o.RequestFloor},
	}
}

// CallGroup starts a group's call or joins the one going on, and returns when
// the user is in it. If the user is in it already, or is being invited, that
// [Call] is returned, answered and raised to the level asked for.
//
// While the group is part of a temporary group, the call goes to that, and a
// call that is going on moves there and back. If two of the user's calls so
// become one, the second stays [CallRejoining] until they part. A call that the
// server ends before the news of the regroup has come goes on as a new Call: a
// chat by itself, a pre-arranged one when the user is invited.
func (c *Client) CallGroup(ctx context.Context, group GroupID, options CallOptions) (*Call, error) {
	return c.dial(ctx, options.plan(call.Description{Group: group}))
}

// CallUser makes a private call, and returns when it is answered. Ending ctx before then cancels it.
func (c *Client) CallUser(ctx context.Context, user UserID, options CallOptions) (*Call, error) {
	owed := get(c, func(p *parts) bool { return p.callBacks.Owes(user) })
	if owed && options.Commencement == CommenceDefault { // TS 24.379 11.1.5.2.3
		options.Commencement = CommenceManual
	}
	plan := options.plan(call.Description{Type: sipbody.Private})
	plan.Users = []UserID{user}
	private, err := c.dial(ctx, plan)
	if err == nil {
		c.signedIn().callBacks.Called(user)
	}
	return private, err
}

// CallAlias makes a private call to the user who holds a functional alias.
func (c *Client) CallAlias(ctx context.Context, alias AliasID, options CallOptions) (*Call, error) {
	plan := options.plan(call.Description{Type: sipbody.Private})
	plan.ToAlias = alias
	return c.dial(ctx, plan)
}

// Callees are those whom a first-to-answer call rings: some users, or else all who hold a functional alias.
type Callees struct {
	Users []UserID
	Alias AliasID
}

// CallFirstToAnswer rings several users, and returns a private call with the first who answers: see [Call.Peer].
func (c *Client) CallFirstToAnswer(ctx context.Context, callees Callees, options CallOptions) (*Call, error) {
	if len(callees.Users) > 0 && callees.Alias != "" {
		return nil, failed(StepCall, errors.New("the callees are either users or an alias, not both"))
	}
	plan := options.plan(call.Description{Type: sipbody.FirstToAnswer})
	plan.Users, plan.ToAlias = append(plan.Users, callees.Users...), callees.Alias
	return c.dial(ctx, plan)
}

// Rejoin enters again a group call that the user has left, and returns it as
// a new Call. Unlike [Client.CallGroup], it fails if the others have left a pre-arranged call too.
func (c *Call) Rejoin(ctx context.Context, options CallOptions) (*Call, error) {
	plan := options.plan(call.Description{Group: c.Group()})
	if plan.Identity = c.inner.Status().Identity; plan.Group == "" || plan.Identity == "" {
		return nil, failed(StepCall, errors.New("only a group call that has been active can be rejoined"))
	}
	return c.client.dial(ctx, plan)
}

func (c *Client) dial(ctx context.Context, plan call.Plan) (*Call, error) {
	return ask(c, StepCall, func(p *parts, l *link.Link) (*Call, error) {
		p.affiliations.Admit(plan.Group)
		inner, err := p.calls.Dial(ctx, l, plan)
		if err != nil {
			return nil, err
		}
		return outer(inner), nil
	})
}

// GroupCall returns the user's call on a group, or nil. Groups that are part of one temporary group share a call.
func (c *Client) GroupCall(group GroupID) *Call {
	return get(c, func(p *parts) *Call {
		if inner := p.calls.GroupCall(group); inner != nil {
			return outer(inner)
		}
		return nil
	})
}

// Calls returns the calls that have not ended, oldest first.
func (c *Client) Calls() []*Call {
	return get(c, func(p *parts) []*Call { return each(outer)(p.calls.Calls()) })
}
