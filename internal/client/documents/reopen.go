package documents

import (
	"context"
	"sync"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/retry"
	"github.com/mcpttgo/mcptt-go/internal/syncx"
)

// reopener tries again the key documents that did not open for want of the KMS. It outlasts links, since a document
// that comes again is no news; and it takes no turn at a subscription, which a silent KMS must not hold up.
// Calls for one group must not overlap.
type reopener struct {
	policy retry.Policy

	mu     syncx.Turn
	stops  map[mcid.Group]func()
	closed bool
}

// run calls open in place of the group's earlier one, and returns its error. It goes on calling it while the KMS may help.
func (r *reopener) run(ctx context.Context, id mcid.Group, open func(context.Context) error) error {
	r.stop(id)
	first := open(ctx)
	r.mu.Lock()
	defer r.mu.Unlock()
	if !wantsKMS(first) || r.closed {
		return first
	}
	ctx, cancel := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	running.Go(func() {
		delays := r.policy.Backoff()
		for err := first; wantsKMS(err) && retry.Sleep(ctx, delays.Next(err)) == nil; {
			err = open(ctx)
		}
	})
	if r.stops == nil {
		r.stops = map[mcid.Group]func(){}
	}
	r.stops[id] = func() { cancel(); running.Wait() }
	return first
}

// stop returns when no attempt can touch the group's keys any more.
func (r *reopener) stop(id mcid.Group) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if stop := r.stops[id]; stop != nil {
		stop()
		delete(r.stops, id)
	}
}

func (r *reopener) close() {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, stop := range r.stops {
		stop()
	}
	r.stops, r.closed = nil, true
}
