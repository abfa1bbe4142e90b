package stream

import (
	"cmp"
	"context"
	"fmt"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// TalkOptions describe a request for the floor.
type TalkOptions struct {
	// Priority is cut to the negotiated maximum; 0 is the normal priority.
	Priority uint8
	// Indicator is the type of call, such as floor.EmergencyCall; 0 is normal.
	Indicator floor.Indicator
	// Alias replaces the call's functional alias.
	Alias mcid.Alias
	// Location is nothing, one location, or coordinates and an altitude.
	Location []floor.Location
	// NoQueue gives up a request that the server queues, and reports it as denied.
	NoQueue bool
}

// Talk asks for the floor and returns once it is granted; in a full-duplex call,
// as soon as that is answered. If an implicit request is waiting or granted, Talk
// takes it up instead. The error is a *DeniedError, the context's, or wraps
// ErrTimedOut, ErrPressed, ErrReleased or ErrEnded. When the context ends first,
// the request is withdrawn; it has no hold on the Talk returned.
func (c *Call) Talk(ctx context.Context, options TalkOptions) (*Talk, error) {
	t, err := c.claim(ctx, options)
	if err != nil {
		return nil, err
	}
	select {
	case <-t.granted:
	case <-t.done:
	case <-ctx.Done():
	}
	now := c.session.lock()
	defer c.session.unlock(now)
	if err := ctx.Err(); err != nil && c.talk == t {
		c.release(now, err)
		return nil, err
	}
	if !t.hasFloor {
		return nil, t.err
	}
	return t, nil
}

func (c *Call) claim(ctx context.Context, options TalkOptions) (*Talk, error) {
	now := c.session.lock()
	defer c.session.unlock(now)
	t := c.talk
	if t == nil || t.claimed {
		err := ctx.Err()
		if err == nil {
			t, err = c.press(now, options, false)
		}
		if err != nil {
			return nil, err
		}
	}
	t.claimed = true
	return t, nil
}

// PressImplicitly notes that the offer or REFER about to be sent asks for the
// floor (TS 24.380 6.2.1). Talk takes up the outcome. If the request fails and the
// call goes on, call Release. In a full-duplex call it does nothing.
func (c *Call) PressImplicitly(options TalkOptions) error {
	now := c.session.lock()
	defer c.session.unlock(now)
	if c.config.FullDuplex {
		return nil
	}
	_, err := c.press(now, options, true)
	if err == nil {
		c.implicit, c.negotiated = true, false
	}
	return err
}

// Release gives up the floor or the request for it at once, whoever has taken it
// up. With neither it does nothing.
func (c *Call) Release() {
	now := c.session.lock()
	defer c.session.unlock(now)
	c.release(now, ErrReleased)
}

func (c *Call) press(now time.Time, options TalkOptions, implicit bool) (*Talk, error) {
	switch {
	case c.participant.State() == floor.Closed:
		return nil, ErrEnded
	case c.talk != nil:
		return nil, ErrPressed
	case c.running() && !c.config.FullDuplex && !c.session.terms.hasControl:
		return nil, errNoControl
	}
	t := newTalk(c, options)
	if c.config.FullDuplex {
		if c.talk = t; c.running() {
			t.grant(floor.Event{})
		}
		return t, nil
	}
	out, err := c.participant.Press(now, floor.Press{
		Priority: options.Priority, Indicator: options.Indicator, Alias: cmp.Or(options.Alias, c.config.Alias),
		Location: options.Location, Implicit: implicit,
		GrantInAnswer: implicit, // Negotiate drops an mc_granted that was not offered
	})
	if err != nil {
		return nil, err
	}
	c.talk = t
	c.apply(now, out)
	return t, nil
}

func (c *Call) release(now time.Time, why error) {
	c.endTalk(why)
	c.apply(now, c.participant.Release(now))
}

// settle gives the press its outcome.
func (c *Call) settle(e floor.Event) {
	if c.talk == nil {
		return
	}
	switch e.Kind {
	case floor.EventGranted:
		c.talk.grant(e)
	case floor.EventDenied:
		c.endTalk(&DeniedError{Cause: e.DenyCause, Phrase: e.Phrase, By: e.By})
	case floor.EventRevoked:
		c.endTalk(&RevokedError{Cause: e.RevokeCause, Phrase: e.Phrase})
	case floor.EventWithdrawn:
		c.endTalk(ErrEnded)
	case floor.EventTimedOut:
		if c.talk.unread != nil { // as from a server that answers in clear
			c.endTalk(fmt.Errorf("%w in a form that could be read: %w", ErrTimedOut, c.talk.unread))
		}
		c.endTalk(ErrTimedOut)
	}
}

func (c *Call) endTalk(why error) {
	if t := c.talk; t != nil {
		c.talk, t.err = nil, why
		close(t.done)
	}
}
