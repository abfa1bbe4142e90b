package mcptt

import (
	"context"

	"github.com/mcpttgo/mcptt-go/internal/call"
	"github.com/mcpttgo/mcptt-go/internal/client/emergency"
)

// Level is how urgent a group or a call is. A higher level gets the network's resources first.
type Level uint8

// The levels, lowest first.
const (
	LevelNormal        Level = iota
	LevelImminentPeril       // someone may be about to come to harm; only for groups
	LevelEmergency           // a user's life is at risk
)

func (l Level) String() string { return name(l, "normal", "imminent peril", "emergency") }

// EmergencyEvent is the new level of a group or a private call, whoever set it.
// It is also sent for each further user who reports an emergency on a group that has one.
type EmergencyEvent struct {
	Group GroupID
	Peer  UserID // of a private call, when Group is empty
	Level Level
	By    UserID // empty if the server does not say
}

// RaiseOptions are the choices in raising a call's level.
type RaiseOptions struct {
	// Alert raises an emergency alert with an emergency.
	Alert bool
	// RequestFloor asks for the floor too. Follow it with [Call.Talk].
	RequestFloor bool
}

// Raise makes the call an emergency or imminent peril call. If the user may
// not, the error wraps [ErrNotAuthorised] and the call goes on as it was.
func (c *Call) Raise(ctx context.Context, level Level, options RaiseOptions) error {
	return failed(StepEmergency, c.inner.Raise(ctx, call.Urgency{Level: emergency.Level(level), Alert: options.Alert, RequestFloor: options.RequestFloor}))
}

// LowerOptions are the choices in ending an emergency.
type LowerOptions struct {
	// Alert cancels an emergency alert too: that of AlertOf, or else the user's own.
	Alert   bool
	AlertOf UserID
}

func (o LowerOptions) validate() error {
	if o.AlertOf == "" {
		return nil
	}
	return o.AlertOf.Validate()
}

// Lower ends the call's emergency or imminent peril, whoever began it. The call goes on.
func (c *Call) Lower(ctx context.Context, options LowerOptions) error {
	if err := options.validate(); err != nil {
		return failed(StepEmergency, err)
	}
	return failed(StepEmergency, c.inner.Lower(ctx, options.Alert, c.client.another(options.AlertOf)))
}

// another returns "" for the client's own user.
func (c *Client) another(user UserID) UserID {
	if user == c.User() {
		return ""
	}
	return user
}

// Level returns the level that the server has confirmed for the call.
func (c *Call) Level() Level { return Level(c.client.signedIn().emergency.Level(c.inner.Target())) }

// GroupLevel returns a group's level, as far as the server has told this client. An emergency outlasts its call.
func (c *Client) GroupLevel(group GroupID) Level {
	return get(c, func(p *parts) Level { return Level(p.emergency.Level(emergency.Target{Group: group})) })
}

// LowerGroup ends a group's emergency, whether or not the user is in its call (TS 24.379 12.1.1.5).
// The server may end only one of the emergency and the alert, which is an error too.
func (c *Client) LowerGroup(ctx context.Context, group GroupID, options LowerOptions) error {
	for _, call := range c.Calls() {
		if call.Group() == group && call.State() == CallActive {
			return call.Lower(ctx, options)
		}
	}
	return c.cancelAlert(ctx, StepEmergency, group, emergency.Emergency, options)
}

// InEmergency reports whether the user is in a life-threatening situation
// (TS 24.379 G.1). That begins when the user asks for an emergency call or an
// alert, even if the server refuses, and ends when those are cancelled or with
// [Client.ClearEmergency]. Meanwhile each call that the user makes is an emergency call.
func (c *Client) InEmergency() bool { return get(c, func(p *parts) bool { return p.emergency.User() }) }

// ClearEmergency ends the user's own emergency state. It tells nobody, and leaves groups and alerts as they are.
func (c *Client) ClearEmergency() {
	if p := c.signedIn(); p != nil {
		p.emergency.ClearUser()
	}
}
