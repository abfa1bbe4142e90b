package affiliation

import (
	"errors"
	"fmt"
	"time"
)

// The reasons for which a change fails, besides a rejected PUBLISH. An [Outcome]'s error wraps them.
var (
	ErrRefused    = errors.New("refused by the server")
	ErrInUse      = errors.New("held by another user, from whom it can be taken over")
	ErrLimit      = errors.New("over the user profile's limit")
	ErrSuperseded = errors.New("superseded by a later change")
	ErrNoAnswer   = errors.New("not confirmed by the server in time")
)

// Change asks to affiliate to and de-affiliate from groups, or to activate and deactivate aliases.
type Change[T ID] struct {
	Add, Remove []T
	// TakeOver takes the aliases of Add from whoever holds them. It means nothing for groups.
	TakeOver bool
}

func (c Change[T]) validate() error {
	added := map[T]bool{}
	for _, id := range c.Add {
		if err := id.Validate(); err != nil {
			return err
		}
		added[id] = true
	}
	for _, id := range c.Remove {
		if err := id.Validate(); err != nil {
			return err
		}
		if added[id] {
			return fmt.Errorf("%s is both added and removed", id)
		}
	}
	return nil
}

// Ticket names a submitted change until its [Outcome]. It is never zero.
type Ticket uint64

// Outcome says how a change ended. Until then the change is pending.
type Outcome[T ID] struct {
	Ticket Ticket
	Err    error // nil when the server has confirmed all of the change
	Failed []T   // the items that Err is about; the others are confirmed
}

// request is a change on its way.
type request[T ID] struct {
	Outcome[T]            // so far; with no Ticket the change is the State's own, and nobody waits for it
	open       map[T]bool // the items not yet decided: true to add, false to remove
	published  map[T]bool // those of its items that changed the list in a PUBLISH
	phase      phase
	takeOver   bool
	alone      bool // it must not share a PUBLISH
	deadline   time.Time
	fetchAt    time.Time // when to ask for the status, once, rather than wait for it
}

type phase uint8

const (
	queued   phase = iota
	sent           // in the PUBLISH under way
	awaiting       // known to the server, whose reports now decide it
)

func (r *request[T]) fail(id T, err error) {
	delete(r.open, id)
	r.Failed = append(r.Failed, id)
	r.Err = errors.Join(r.Err, fmt.Errorf("%s: %w", id, err))
}

func (r *request[T]) failAll(err error) {
	for _, id := range sorted(r.open) {
		r.fail(id, err)
	}
}

// await leaves the request to the server's reports.
func (r *request[T]) await() {
	r.phase, r.fetchAt = awaiting, r.deadline.Add(-fetchDelay)
}

// decide ends each item that the server is no longer working on.
func (r *request[T]) decide(status func(T) Status) {
	for _, id := range sorted(r.open) {
		switch add, s := r.open[id], status(id); {
		case add && s.arriving(), !add && s.leaving():
		case add && s.Active(), !add && !s.listed():
			delete(r.open, id)
		case s == TakeOverPossible:
			r.fail(id, ErrInUse)
		default:
			r.fail(id, ErrRefused)
		}
	}
}
