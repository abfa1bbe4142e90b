package main

import (
	"context"
	"fmt"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/mcptt"
)

// alarm is one user's emergency or imminent peril on a channel, their emergency alert, or both.
// It stays until it is over and has been acknowledged, so that even a short one is seen.
type alarm struct {
	ID           int       `json:"id"`
	Title        string    `json:"title"`
	Channel      channelID `json:"channel"`
	ChannelName  string    `json:"channelName"`
	UserName     string    `json:"userName"`
	Place        string    `json:"place"`
	Time         time.Time `json:"time"`
	Over         bool      `json:"over"`
	Acknowledged bool      `json:"acknowledged"`

	user  mcptt.UserID
	level mcptt.Level
	alert bool
}

type alarms []alarm

// change applies a change to each alarm, and drops those that are done with.
func (list *alarms) change(change func(*alarm)) {
	for i := range *list {
		a := &(*list)[i]
		change(a)
		switch {
		case a.level == mcptt.LevelEmergency && a.alert:
			a.Title = "Emergency and alert"
		case a.level == mcptt.LevelEmergency:
			a.Title = "Emergency"
		case a.alert:
			a.Title = "Emergency alert"
		case a.level == mcptt.LevelImminentPeril:
			a.Title = "Imminent peril"
		}
		a.Over = a.level == mcptt.LevelNormal && !a.alert
	}
	*list = slices.DeleteFunc(*list, func(a alarm) bool { return a.Over && a.Acknowledged })
}

// raise sounds a user's alarm on a channel, anew if it is there already.
func (d *desk) raise(channel channelID, user mcptt.UserID, change func(*alarm)) {
	fresh := alarm{Channel: channel, ChannelName: d.channelName(channel), user: user, UserName: d.userName(user), Time: time.Now()}
	fresh.Acknowledged = user == d.client.User()
	d.update(func() {
		d.serial++
		fresh.ID = d.serial
		i := slices.IndexFunc(d.alarms, func(a alarm) bool { return a.Channel == channel && a.user == user })
		if i < 0 {
			i, d.alarms = len(d.alarms), append(d.alarms, fresh)
		} else if d.alarms[i].Over {
			d.alarms[i] = fresh
		}
		d.alarms[i].Acknowledged = fresh.Acknowledged
		change(&d.alarms[i])
		d.alarms.change(func(*alarm) {})
	})
}

func (d *desk) onEmergency(e mcptt.EmergencyEvent) {
	channel := channelID{Group: e.Group, Peer: e.Peer}
	if e.Level == mcptt.LevelNormal {
		d.note(routine, d.channelName(channel), "Back to normal")
	} else {
		d.raise(channel, e.By, func(a *alarm) { a.level = e.Level })
		d.note(urgent, d.channelName(channel), "%s declared an %s", d.userName(e.By), e.Level)
	}
	d.update(func() {
		d.alarms.change(func(a *alarm) {
			if a.Channel == channel && a.level != e.Level { // a channel has one level, so theirs is over
				a.level = mcptt.LevelNormal
			}
		})
	})
}

func (d *desk) onAlert(e mcptt.AlertEvent) {
	channel := channelID{Group: e.Group}
	if e.Group == "" {
		channel.Peer = e.User
	}
	if e.Cancelled {
		d.alertEnded(channel, e.User)
		d.note(routine, d.channelName(channel), "Alert of %s cancelled", d.userName(e.User))
		return
	}
	d.raise(channel, e.User, func(a *alarm) {
		a.alert = true
		if e.Location != nil && e.Location.Point != nil {
			a.Place = fmt.Sprintf("%.4f, %.4f", e.Location.Point.Latitude, e.Location.Point.Longitude)
		}
	})
	d.note(urgent, d.channelName(channel), "%s raised an alert", d.userName(e.User))
}

func (d *desk) alertEnded(channel channelID, user mcptt.UserID) {
	d.update(func() {
		d.alarms.change(func(a *alarm) { a.alert = a.alert && (a.Channel != channel || a.user != user) })
	})
}

// acknowledge silences an alarm, and returns it.
func (d *desk) acknowledge(id int) (found alarm) {
	d.update(func() {
		d.alarms.change(func(a *alarm) {
			if a.ID == id {
				a.Acknowledged, found = true, *a
			}
		})
	})
	return found
}

// endAlarm asks the network to end an alarm, for everyone.
func (d *desk) endAlarm(ctx context.Context, id int) (err error) {
	a := d.acknowledge(id)
	if a.alert && a.user == "" { // a cancellation that names nobody would end the operator's own alert
		d.alertEnded(a.Channel, a.user)
		a.alert = false
	}
	options := mcptt.LowerOptions{Alert: a.alert}
	if a.alert {
		options.AlertOf = a.user
	}
	switch call := d.call(a.Channel); {
	case a.level == mcptt.LevelNormal && !a.alert:
		return nil
	case a.Channel.Group == "" && call == nil: // a private emergency ends with its call, and there is nobody to tell
		d.onEmergency(mcptt.EmergencyEvent{Peer: a.Channel.Peer})
	case a.level == mcptt.LevelNormal && a.Channel.Group != "":
		err = d.client.CancelAlert(ctx, a.Channel.Group, a.user)
	case call != nil:
		err = call.Lower(ctx, options)
	default:
		err = d.client.LowerGroup(ctx, a.Channel.Group, options)
	}
	if err == nil {
		d.alertEnded(a.Channel, a.user)
	}
	return err
}
