package main

import (
	"slices"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/examples/internal/program"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// view is all that a page shows. The page gets a whole new one, as JSON, at each change.
type view struct {
	User        string        `json:"user"`
	Connection  string        `json:"connection"` // an mcptt.State
	Fault       string        `json:"fault"`
	NoCodec     string        `json:"noCodec"`
	InEmergency bool          `json:"inEmergency"`
	Channels    []channelView `json:"channels"`
	Alarms      []alarm       `json:"alarms"`
	Activity    []entry       `json:"activity"`
	Press       pressView     `json:"press"`
}

type channelView struct {
	ID         channelID `json:"id"`
	Name       string    `json:"name"`
	Chat       bool      `json:"chat"`
	Members    int       `json:"members"`
	Affiliated bool      `json:"affiliated"`
	Level      string    `json:"level"` // an mcptt.Level
	// Regroup is the temporary group that it is part of, and RegroupedWith names the other parts.
	Regroup       mcptt.GroupID `json:"regroup"`
	RegroupedWith string        `json:"regroupedWith"`

	InCall   bool   `json:"inCall"`
	Ringing  bool   `json:"ringing"`
	Clear    bool   `json:"clear"` // the call is not encrypted
	Talkers  string `json:"talkers"`
	Sending  bool   `json:"sending"`
	Position int    `json:"position"` // in the queue
	Last     heard  `json:"last,omitzero"`
}

// heard is a channel's latest burst.
type heard struct {
	Talker string    `json:"talker"`
	Time   time.Time `json:"time"`
}

// entry is a line of activity.
type entry struct {
	ID      int       `json:"id"`
	Time    time.Time `json:"time"`
	Tone    tone      `json:"tone"`
	Channel string    `json:"channel"`
	Text    string    `json:"text"`
}

// tone is how much a line of activity stands out.
type tone string

const (
	routine tone = "routine"
	problem tone = "problem"
	urgent  tone = "urgent"
)

func (d *desk) view() view {
	v := view{User: d.userName(d.client.User()), Connection: d.client.State().String(), InEmergency: d.client.InEmergency()}
	if d.noCodec != nil {
		v.NoCodec = d.noCodec.Error()
	}
	affiliations := d.client.Affiliations()
	for _, g := range program.TalkGroups(d.client) {
		c := d.channelView(channelID{Group: g.ID})
		c.Chat, c.Members, c.Affiliated = !g.Prearranged, len(g.Members), slices.Contains(affiliations, g.ID)
		if len(g.Regroups) > 0 {
			others := slices.DeleteFunc(slices.Clone(g.Regroups[0].Constituents), func(id mcptt.GroupID) bool { return id == g.ID })
			c.Regroup, c.RegroupedWith = g.Regroups[0].ID, d.groupNames(others)
		}
		v.Channels = append(v.Channels, c)
	}
	for _, call := range d.client.Calls() { // private ones, and any on a group that is not listed
		if id := channelOf(call); !slices.ContainsFunc(v.Channels, func(c channelView) bool { return c.ID == id }) {
			v.Channels = append(v.Channels, d.channelView(id))
		}
	}

	d.mu.Lock()
	defer d.mu.Unlock()
	if d.fault != nil {
		v.Fault = d.fault.Error()
	}
	for i := range v.Channels {
		v.Channels[i].Last = d.lastHeard[v.Channels[i].ID]
	}
	v.Alarms, v.Activity = slices.Clone(d.alarms), slices.Clone(d.activity)
	return v
}

func (d *desk) channelView(id channelID) channelView {
	c := channelView{ID: id, Name: d.channelName(id)}
	level := d.client.GroupLevel(id.Group)
	if call := d.call(id); call != nil {
		level = max(level, call.Level())
		c.InCall, c.Ringing = call.State() == mcptt.CallActive, call.State() == mcptt.CallIncoming
		c.Clear = c.InCall && !call.Info().Encrypted
		floor := call.Floor()
		var names []string
		for _, talker := range floor.Talkers {
			names = append(names, d.talkerName(talker))
		}
		c.Talkers, c.Sending, c.Position = strings.Join(names, ", "), floor.State == mcptt.FloorGranted, floor.Position
	}
	c.Level = level.String()
	return c
}

func (d *desk) talkerName(t mcptt.Talker) string {
	if t.Alias != "" {
		return d.userName(t.User) + " as " + strings.TrimPrefix(string(t.Alias), "sip:")
	}
	return d.userName(t.User)
}

func (d *desk) groupNames(ids []mcptt.GroupID) string {
	var names []string
	for _, id := range ids {
		names = append(names, d.channelName(channelID{Group: id}))
	}
	return strings.Join(names, " + ")
}
