package mcptt

import (
	"fmt"
	"slices"

	"github.com/mcpttgo/mcptt-go/floor"
)

// FloorState is the floor as this user sees it.
type FloorState uint8

// The states of the floor. The last two are only told as events.
const (
	FloorIdle    FloorState = iota // nobody talks
	FloorTaken                     // another user talks
	FloorQueued                    // this user's request waits its turn
	FloorGranted                   // this user may talk
	FloorDenied                    // this user's request has failed
	FloorRevoked                   // this user must stop talking
)

func (s FloorState) String() string {
	return name(s, "idle", "taken", "queued", "granted", "denied", "revoked")
}

// Talker is a user who has the floor.
type Talker struct {
	User  UserID  // empty if the server does not say
	Alias AliasID // the functional alias under which the user talks, if any
}

// String returns the user, after the alias if there is one.
func (t Talker) String() string {
	if t.Alias != "" {
		return fmt.Sprintf("%s (%s)", t.Alias, t.User)
	}
	return string(t.User)
}

func talker(t floor.Talker) Talker { return Talker{t.User, t.Alias} }

// FloorEvent is news of a call's floor.
type FloorEvent struct {
	Call  *Call
	State FloorState
	// Talker is the other user who has the floor, or the first of several.
	Talker Talker
	// Talkers are all the others who have it: more than one on a multi-talker group, or while one overrides another.
	Talkers []Talker
	// ReceiveOnly says that this user's request would be refused, as in a broadcast.
	ReceiveOnly bool
	// Position is the place of a queued request, from 1. It is 0 if the server does not say.
	Position int
	// Err is why the floor was denied or revoked: see [DeniedError] and [RevokedError].
	Err error
}

func position(e floor.Event) int {
	if e.Position >= floor.PositionNotQueued {
		return 0
	}
	return int(e.Position)
}

func (o observer) Floor(e floor.Event) {
	c := o.call
	c.mu.Lock()
	defer c.mu.Unlock()
	c.waiters = slices.DeleteFunc(c.waiters, func(w *floorWaiter) bool { return w.offer(e) })
	event := c.floor
	switch e.Kind {
	case floor.EventIdle:
		c.floor = FloorEvent{}
		event = c.floor
	case floor.EventTaken:
		c.floor = FloorEvent{State: FloorTaken, Talkers: each(talker)(e.Talkers), ReceiveOnly: e.ReceiveOnly}
		if len(e.Talkers) > 0 {
			c.floor.Talker = c.floor.Talkers[0]
		} else {
			c.floor.State = FloorGranted // the others have stopped, and this user goes on
		}
		event = c.floor
	case floor.EventQueued:
		c.floor.Position = position(e)
		event.State, event.Position = FloorQueued, position(e)
	case floor.EventGranted:
		if e.Indicator&(floor.MultiTalker|floor.DualFloor) == 0 {
			c.floor = FloorEvent{}
		}
		event = c.floor
		event.State = FloorGranted
	case floor.EventDenied:
		event.State, event.Err = FloorDenied, failed(StepFloor, &DeniedError{e.DenyCause, e.Phrase, e.By})
	case floor.EventTimedOut:
		c.client.doubt()
		event.State, event.Err = FloorDenied, failed(StepFloor, ErrFloorTimeout)
	case floor.EventRevoked:
		event.State, event.Err = FloorRevoked, failed(StepFloor, &RevokedError{e.RevokeCause, e.Phrase})
	default:
		return
	}
	if event.Call = c; event.State != FloorQueued {
		event.Position = 0
	}
	post(c.client, c.client.cfg.Handlers.OnFloor, event)
}

// resetFloor forgets the floor of a call that is not active.
func (c *Call) resetFloor() {
	c.mu.Lock()
	defer c.mu.Unlock()
	for _, w := range c.waiters {
		close(w.event)
	}
	c.floor, c.waiters = FloorEvent{}, nil
}

// Floor returns the present state of the floor, in the form of an event.
func (c *Call) Floor() FloorEvent {
	own := floor.NoPermission
	if media, err := c.inner.Media(); err == nil {
		own = media.FloorState()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	now := c.floor
	switch now.Call = c; {
	case own == floor.Queued:
		now.State = FloorQueued
		return now
	case own == floor.HasPermission:
		now.State = FloorGranted
	case len(now.Talkers) == 0:
		now.State = FloorIdle
	}
	now.Position = 0
	return now
}

// Mute asks the server to stop sending the call's speech, or to resume. The user stays in the call.
func (c *Call) Mute(muted bool) error {
	media, err := c.inner.Media()
	if err == nil {
		media.Listen(!muted)
	}
	return failed(StepFloor, err)
}
