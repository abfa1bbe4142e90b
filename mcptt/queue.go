package mcptt

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
)

// floorWaiter waits for the answer to a request.
type floorWaiter struct {
	kinds []floor.EventKind
	event chan floor.Event
}

func (w *floorWaiter) offer(e floor.Event) bool {
	if !slices.Contains(w.kinds, e.Kind) {
		return false
	}
	w.event <- e
	return true
}

// answerTimeout is longer than the floor's own retries (TS 24.380 11.1.1).
const answerTimeout = 7 * time.Second

// askFloor sends a request, and returns the first event of one of the kinds.
func (c *Call) askFloor(ctx context.Context, send func(*stream.Call) error, kinds ...floor.EventKind) (floor.Event, error) {
	media, err := c.inner.Media()
	if err != nil {
		return floor.Event{}, err
	}
	w := &floorWaiter{kinds, make(chan floor.Event, 1)}
	c.mu.Lock()
	c.waiters = append(c.waiters, w)
	c.mu.Unlock()
	defer func() {
		c.mu.Lock()
		defer c.mu.Unlock()
		c.waiters = slices.DeleteFunc(c.waiters, func(o *floorWaiter) bool { return o == w })
	}()
	if err := send(media); err != nil {
		return floor.Event{}, err
	}
	select {
	case e, open := <-w.event:
		if !open {
			return e, ErrCallEnded
		}
		return e, nil
	case <-time.After(answerTimeout):
		return floor.Event{}, ErrFloorTimeout
	case <-ctx.Done():
		return floor.Event{}, context.Cause(ctx)
	}
}

var errNotQueued = errors.New("the user has no request in the queue")

// QueuePosition asks the server for the place of the user's queued request, from 1. It is 0 if the server will not say.
func (c *Call) QueuePosition(ctx context.Context) (int, error) {
	e, err := c.askFloor(ctx, func(media *stream.Call) error {
		if media.FloorState() != floor.Queued {
			return errNotQueued
		}
		media.AskPosition()
		return nil
	}, floor.EventQueued, floor.EventGranted, floor.EventDenied, floor.EventTimedOut, floor.EventWithdrawn)
	if err == nil && e.Kind != floor.EventQueued {
		err = errNotQueued
	}
	return position(e), failed(StepFloor, err)
}

// ClearQueue has the server take the requests of some users, or with none of
// all, out of the queue. That takes a dispatcher's rights. To withdraw the user's
// own request, end the context of [Call.Talk].
func (c *Call) ClearQueue(ctx context.Context, users ...UserID) error {
	e, err := c.askFloor(ctx, func(media *stream.Call) error {
		media.CancelQueued(users...)
		return nil
	}, floor.EventCancelResult, floor.EventCancelTimedOut)
	switch {
	case err != nil:
	case e.Kind == floor.EventCancelTimedOut:
		err = ErrFloorTimeout
	case e.Result == floor.CancelNotAuthorised:
		err = fmt.Errorf("%w to clear the queue", ErrNotAuthorised)
	case len(e.Remaining) > 0:
		err = fmt.Errorf("the requests of %v could not be removed", e.Remaining)
	case e.Result == floor.CancelSomeRemain || e.Result == floor.CancelUnknown:
		err = errors.New("the server did not clear the queue")
	}
	return failed(StepFloor, err)
}
