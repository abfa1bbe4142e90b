package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// commandTimeout is how long the network has to answer a command.
const commandTimeout = 40 * time.Second

// command is what a page asks for, as JSON. Each operation uses some of the fields.
type command struct {
	Op      operation       `json:"op"`
	Channel channelID       `json:"channel"`
	Groups  []mcptt.GroupID `json:"groups"` // to regroup
	Alarm   int             `json:"alarm"`
	Rate    int             `json:"rate"`  // of the microphone, in samples a second
	Press   int             `json:"press"` // the page's number for this press
}

type operation string

const (
	opPress          operation = "press"
	opRelease        operation = "release"
	opMonitor        operation = "monitor"
	opUnmonitor      operation = "unmonitor"
	opJoin           operation = "join"
	opLeave          operation = "leave"
	opEmergency      operation = "emergency"
	opClearEmergency operation = "clear-emergency"
	opAcknowledge    operation = "acknowledge"
	opEndAlarm       operation = "end-alarm"
	opRegroup        operation = "regroup"
	opSplit          operation = "split"
)

// do carries out a command, and notes it if it fails.
func (d *desk) do(ctx context.Context, c command) {
	limited, cancel := context.WithTimeout(ctx, commandTimeout)
	defer cancel()
	if err := d.carryOut(limited, c); err != nil && ctx.Err() == nil {
		var name string
		if c.Channel != (channelID{}) {
			name = d.channelName(c.Channel)
		}
		d.note(problem, name, "%s", explain(err))
	}
	d.refresh()
}

func (d *desk) carryOut(ctx context.Context, c command) (err error) {
	switch c.Op {
	case opMonitor:
		err = d.monitor(ctx, c.Channel.Group)
	case opUnmonitor:
		err = errors.Join(d.leave(ctx, c.Channel), d.client.Deaffiliate(ctx, c.Channel.Group))
	case opJoin:
		_, err = d.join(ctx, c.Channel, mcptt.CallOptions{})
	case opLeave:
		err = d.leave(ctx, c.Channel)
	case opEmergency:
		_, err = d.join(ctx, c.Channel, mcptt.CallOptions{Level: mcptt.LevelEmergency})
	case opClearEmergency:
		d.client.ClearEmergency()
	case opAcknowledge:
		d.acknowledge(c.Alarm)
	case opEndAlarm:
		err = d.endAlarm(ctx, c.Alarm)
	case opRegroup:
		temporary := &gm.Group{Name: d.groupNames(c.Groups), Constituents: c.Groups, Prearranged: true, MaxDuration: time.Hour}
		if _, err = d.client.GroupManagement().Regroup(ctx, temporary); err == nil {
			d.note(routine, temporary.Name, "Regrouped")
		}
	case opSplit:
		if g := d.client.Group(c.Channel.Group); g != nil && len(g.Regroups) > 0 {
			if err = d.client.GroupManagement().Delete(ctx, g.Regroups[0].ID); err == nil {
				d.note(routine, d.groupNames(g.Regroups[0].Constituents), "Split again")
			}
		}
	default:
		err = fmt.Errorf("unknown command %q", c.Op)
	}
	return err
}

// monitor affiliates to a group. A chat group invites nobody, so its call is joined too.
func (d *desk) monitor(ctx context.Context, group mcptt.GroupID) error {
	err := d.client.Affiliate(ctx, group)
	if g := d.client.Group(group); err == nil && g != nil && !g.Prearranged {
		_, err = d.client.CallGroup(ctx, group, mcptt.CallOptions{})
	}
	return err
}

// join returns a channel's call, which it answers, enters or starts as need be.
func (d *desk) join(ctx context.Context, id channelID, options mcptt.CallOptions) (*mcptt.Call, error) {
	if id.Group == "" {
		if call := d.call(id); call != nil {
			return call, call.Answer(ctx)
		}
		return d.client.CallUser(ctx, id.Peer, options)
	}
	if d.call(id) == nil && !slices.Contains(d.client.Affiliations(), id.Group) {
		if err := d.client.Affiliate(ctx, id.Group); err != nil {
			return nil, err
		}
	}
	return d.client.CallGroup(ctx, id.Group, options)
}

func (d *desk) leave(ctx context.Context, id channelID) error {
	if call := d.call(id); call != nil {
		return call.Hangup(ctx)
	}
	return nil
}

// explain words an error for a dispatcher.
func explain(err error) string {
	if denied, ok := errors.AsType[*mcptt.DeniedError](err); ok {
		return "Refused: " + cmp.Or(denied.Phrase, denied.Cause.String())
	}
	if revoked, ok := errors.AsType[*mcptt.RevokedError](err); ok {
		return "Cut off: " + cmp.Or(revoked.Phrase, revoked.Cause.String())
	}
	if errors.Is(err, mcptt.ErrUnavailable) {
		return "Nobody is there to answer"
	}
	if errors.Is(err, mcptt.ErrNotReady) {
		return "Not connected to the network"
	}
	return strings.TrimPrefix(err.Error(), "mcptt: ")
}
