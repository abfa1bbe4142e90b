package main

import (
	"cmp"
	"fmt"
	"strings"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/mcptt"
)

// maxActivity is how many lines of activity are kept.
const maxActivity = 60

// desk is the dispatcher's client, with what the pages show that the client does not keep.
type desk struct {
	client  *mcptt.Client
	noCodec error // why there is no sound, or nil

	mu        sync.Mutex
	pages     map[*page]struct{}
	fault     error // that the client is recovering from
	alarms    alarms
	activity  []entry
	lastHeard map[channelID]heard
	serial    int
}

func newDesk(cfg mcptt.Config, noCodec error) (d *desk, err error) {
	d = &desk{noCodec: noCodec, pages: map[*page]struct{}{}, lastHeard: map[channelID]heard{}}
	// Pages are drawn from the client's getters, so most events need only say that something has changed.
	cfg.Handlers = mcptt.Handlers{
		OnGroup:       func(mcptt.GroupEvent) { d.refresh() },
		OnAffiliation: func(mcptt.AffiliationEvent) { d.refresh() },
		OnFloor:       func(mcptt.FloorEvent) { d.refresh() },
		OnError:       func(err error) { d.note(problem, "", "%v", err) },
		OnState:       d.onState,
		OnCall:        d.onCall,
		OnEmergency:   d.onEmergency,
		OnAlert:       d.onAlert,
		OnBurst:       d.onBurst,
	}
	d.client, err = mcptt.New(cfg)
	return d, err
}

func (d *desk) close() {
	d.client.Close()
	<-d.client.Done()
}

// update makes a change under the lock, and has every page drawn again.
func (d *desk) update(change func()) {
	d.mu.Lock()
	defer d.mu.Unlock()
	change()
	for p := range d.pages {
		p.redraw()
	}
}

func (d *desk) refresh() { d.update(func() {}) }

// note adds a line to the activity.
func (d *desk) note(t tone, channel, format string, args ...any) {
	d.update(func() {
		d.serial++
		d.activity = append(d.activity, entry{d.serial, time.Now(), t, channel, fmt.Sprintf(format, args...)})
		d.activity = d.activity[max(0, len(d.activity)-maxActivity):]
	})
}

func (d *desk) onState(e mcptt.StateEvent) {
	var repeated bool
	d.update(func() { repeated, d.fault = d.fault != nil, e.Err })
	switch {
	case e.State == mcptt.StateReady:
		d.note(routine, "", "Connected to the network")
	case e.State == mcptt.StateRecovering && !repeated:
		d.note(problem, "", "Lost the network")
	}
}

func (d *desk) onCall(e mcptt.CallEvent) {
	switch name := d.channelName(channelOf(e.Call)); {
	case e.State == mcptt.CallIncoming:
		d.note(routine, name, "Incoming call")
	case e.State == mcptt.CallEnded && e.Err != nil && e.Call.Info().Incoming: // of an outgoing one, the press tells
		d.note(problem, name, "Call ended: %s", explain(e.Err))
	default:
		d.refresh()
	}
}

// channelID names something to talk on: a group, or the other party of a private call.
type channelID struct {
	Group mcptt.GroupID `json:"group,omitempty"`
	Peer  mcptt.UserID  `json:"peer,omitempty"`
}

func channelOf(call *mcptt.Call) channelID {
	if call.Group() != "" {
		return channelID{Group: call.Group()}
	}
	return channelID{Peer: call.Peer()}
}

// call returns the call that the dispatcher is in on a channel, or nil. Regrouped groups share one.
func (d *desk) call(id channelID) *mcptt.Call {
	if id.Group != "" {
		return d.client.GroupCall(id.Group)
	}
	for _, call := range d.client.Calls() {
		if channelOf(call) == id {
			return call
		}
	}
	return nil
}

func (d *desk) channelName(id channelID) string {
	if id.Group == "" {
		return d.userName(id.Peer)
	}
	if g := d.client.Group(id.Group); g != nil && g.Name != "" {
		return g.Name
	}
	return strings.TrimPrefix(string(id.Group), "sip:")
}

// userName returns what the group documents call a user.
func (d *desk) userName(id mcptt.UserID) string {
	for _, g := range d.client.Groups() {
		if m, ok := g.Member(id); ok && m.Name != "" {
			return m.Name
		}
	}
	return cmp.Or(strings.TrimPrefix(string(id), "sip:"), "Unknown user")
}
