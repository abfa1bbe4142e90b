package mcptt

import (
	"context"

	"github.com/mcpttgo/mcptt-go/internal/alert"
	"github.com/mcpttgo/mcptt-go/internal/call"
	"github.com/mcpttgo/mcptt-go/internal/emergency"
	"github.com/mcpttgo/mcptt-go/internal/link"
)

// Level is how urgent a group or a call is. A higher level gets the network's resources first.
type Level uint8

// The levels, lowest first.
const (
	Normal        Level = iota
	ImminentPeril       // someone may be about to come to harm; only for groups
	Emergency           // a user's life is at risk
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

// AlertEvent is another user's emergency alert, or the end of an alert.
type AlertEvent struct {
	Group        GroupID // empty for one that came with a private call
	User         UserID  // who is in danger
	Alias        Alias
	Organisation string
	Location     *Location // nil if none came with it

	Cancelled bool
	By        UserID // who cancelled it
}

func alertEvent(a alert.Alert) AlertEvent {
	return AlertEvent{a.Group, a.User, a.Alias, a.Organisation, publicLocation(a.Location), a.Cancelled, a.By}
}

func (c *Client) alerted(a alert.Alert) { post(c, c.cfg.Handlers.OnAlert, alertEvent(a)) }

// Alerts returns the alerts of others that this client has been told of and that still stand, oldest first.
func (c *Client) Alerts() []AlertEvent {
	return get(c, func(p *parts) []AlertEvent { return each(alertEvent)(p.alerts.Standing()) })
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

// AlertOptions are the choices in raising an alert.
type AlertOptions struct {
	// Alias is an active functional alias to raise it under.
	Alias Alias
}

// RaiseAlert tells a group's members that the user is in danger, and where, if
// [Client.SetLocation] has said. With no group, the one that the user profile names is told.
func (c *Client) RaiseAlert(ctx context.Context, group GroupID, options AlertOptions) error {
	return c.do(StepAlert, func(p *parts, l *link.Link) error { return p.alerts.Raise(ctx, l, group, options.Alias) })
}

// CancelAlert ends the alert that a user raised on a group. An empty user is
// this one. An alert that came with a private call ends with [Call.Lower].
func (c *Client) CancelAlert(ctx context.Context, group GroupID, user UserID) error {
	return c.cancelAlert(ctx, StepAlert, group, emergency.Normal, LowerOptions{Alert: true, AlertOf: user})
}

func (c *Client) cancelAlert(ctx context.Context, step Step, group GroupID, level emergency.Level, options LowerOptions) error {
	return c.do(step, func(p *parts, l *link.Link) error {
		if err := options.validate(); err != nil {
			return err
		}
		return p.alerts.Cancel(ctx, l, group, level, options.Alert, c.another(options.AlertOf))
	})
}

// Alerting reports whether the user has an alert standing on a group.
func (c *Client) Alerting(group GroupID) bool {
	return get(c, func(p *parts) bool { return p.emergency.Alerting(emergency.Target{Group: group}) })
}
