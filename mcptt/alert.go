package mcptt

import (
	"context"
	"fmt"

	"github.com/mcpttgo/mcptt-go/internal/client/alert"
	"github.com/mcpttgo/mcptt-go/internal/client/emergency"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
)

// AlertEvent is another user's emergency alert, or the end of an alert.
//
// A server need not say whose alert has ended. If just one stands on the group,
// and it is another's, that one ends and User names its user. Otherwise User is
// empty and the group's alerts all stay in [Client.Alerts].
//
// Nor need a server say who has raised an alert. One with an empty User also ends
// when another user cancels, by name, an alert that was not known on the group.
// That brings two events: one with an empty User, then one with the name.
type AlertEvent struct {
	Group        GroupID // empty for one that came with a private call
	User         UserID  // who is in danger; empty if the server does not say
	Alias        AliasID
	Organisation string
	Location     *Location // nil if none came with it

	Cancelled bool
	By        UserID // who cancelled it
}

func alertEvent(a alert.Alert) AlertEvent {
	return AlertEvent{a.Group, a.User, a.Alias, a.Organisation, publicLocation(a.Location), a.Cancelled, a.By}
}

func (c *Client) alerted(a alert.Alert) { post(c, c.cfg.Handlers.OnAlert, alertEvent(a)) }

func (c *Client) unconfirmed(err error) {
	if !c.cfg.Compatibility.BareIndicators {
		err = fmt.Errorf("%w; a server that ignores indications in the schema's form needs Compatibility.BareIndicators", err)
	}
	c.report(StepAlert, err)
}

// Alerts returns the alerts of others that this client has been told of and that still stand, oldest first.
func (c *Client) Alerts() []AlertEvent {
	return get(c, func(p *parts) []AlertEvent { return each(alertEvent)(p.alerts.Standing()) })
}

// AlertOptions are the choices in raising an alert.
type AlertOptions struct {
	// Alias is an active functional alias to raise it under.
	Alias AliasID
}

// RaiseAlert tells a group's members that the user is in danger, and where, if
// [Client.SetLocation] has said. With no group, the one that the user profile names is told.
//
// It returns when the server has accepted the request, which does not prove that anyone
// was told. The server confirms that by a receipt. If none has come five seconds later,
// Handlers.OnError gets an error that matches [ErrUnconfirmed] and names the group. Show it to the user.
func (c *Client) RaiseAlert(ctx context.Context, group GroupID, options AlertOptions) error {
	return c.do(StepAlert, func(p *parts, l *link.Link) error { return p.alerts.Raise(ctx, l, group, options.Alias) })
}

// CancelAlert ends the alert that a user raised on a group. An empty user is
// this one. An alert that came with a private call ends with [Call.Lower].
//
// It waits up to five seconds for the server's receipt. Without one the alert counts as
// ended, and Handlers.OnError gets an error that matches [ErrUnconfirmed].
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
