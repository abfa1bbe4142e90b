// Package affiliations changes, over SIP, how a user stands with the server: the
// groups that the user is affiliated to, and the functional aliases that the
// user holds (TS 24.379 9.2.1.2, 9A.2.1.2). Package affiliation decides what to
// publish; this one subscribes, publishes and keeps time.
package affiliations

import (
	"context"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/client/watch"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// restoreTimeout is less than the time after which the state drops what the server has not confirmed.
const restoreTimeout = 30 * time.Second

// keeping says when a list keeps its subscription between changes.
type keeping uint8

const (
	never keeping = iota
	unlessEmpty
	always
)

// List is a user's groups at one client, or a user's aliases.
type List[T affiliation.ID] struct {
	user     mcid.User
	feeds    *watch.Set
	topic    watch.Topic[affiliation.Report[T]]
	onChange func(affiliation.Entry[T])
	keep     keeping

	mu          sync.Mutex // after the feed's
	state       *affiliation.State[T]
	link        *link.Link
	watcher     *watch.Watcher
	holds       int
	publication *sipua.Publication
	waiters     map[affiliation.Ticket]chan error
	settled     []chan struct{}
	timer       *time.Timer
	closed      error
	heard       bool      // the server has listed something
	restoreBy   time.Time // when to give up restoring the list; zero unless that is under way
	limit       int
	declined    declined[T]
	wanted      []T  // what the user has added, and nobody has removed or refused since
	reported    bool // there has been a report on this link
	memberships memberships[T]
}

// Groups returns the user's own affiliations. onChange must not block.
func Groups(feeds *watch.Set, user mcid.User, client mcid.Client, habits *habit.Memory, onChange func(affiliation.Entry[mcid.Group])) *List[mcid.Group] {
	return &List[mcid.Group]{
		user: user, feeds: feeds, topic: watch.Affiliations(user), state: affiliation.NewGroups(user, client), onChange: onChange,
		keep: always, memberships: memberships[mcid.Group]{habits: habits},
	}
}

// Aliases returns the user's own aliases. They are subscribed to only while
// there are some, since a server before Release 15 has no such subscription.
func Aliases(feeds *watch.Set, user mcid.User, client mcid.Client, onChange func(affiliation.Entry[mcid.Alias])) *List[mcid.Alias] {
	return &List[mcid.Alias]{
		user: user, feeds: feeds, topic: watch.Aliases(user), state: affiliation.NewAliases(user, client), onChange: onChange,
		keep: unlessEmpty,
	}
}

// Use moves the list to a new link, on which it restores what the server has
// lost. Call it before the feeds are attached to that link.
func (s *List[T]) Use(l *link.Link) {
	s.update(func(now time.Time) {
		if s.link != nil {
			s.state.Restore()
			s.restoreBy = now.Add(restoreTimeout)
		}
		s.link, s.publication, s.reported = l, nil, false
	})
}

// Close stops the list, and fails its pending changes with cause.
func (s *List[T]) Close(cause error) {
	s.update(func(time.Time) {
		s.closed = cause
		for ticket, outcome := range s.waiters {
			outcome <- cause
			delete(s.waiters, ticket)
		}
	})
}

// SetLimit sets the most items that the user may have.
func (s *List[T]) SetLimit(n int) {
	s.update(func(time.Time) {
		s.limit = n
		s.state.SetLimit(n)
	})
}

// Active returns what the server last said that the user has.
func (s *List[T]) Active() []T {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.active()
}

// active is Active for a caller that holds mu.
func (s *List[T]) active() []T {
	var ids []T
	for _, e := range s.state.Entries() {
		if e.Status.Active() {
			ids = append(ids, e.ID)
		}
	}
	return ids
}

// needed reports whether the list needs its subscription. The caller holds mu.
func (s *List[T]) needed() bool { return s.keep == always || s.keep == unlessEmpty && !s.state.Empty() }

// hold subscribes, if need be, until the returned function is called.
func (s *List[T]) hold(ctx context.Context) (release func(), err error) {
	s.mu.Lock()
	s.holds++
	subscribed := s.watcher != nil
	s.mu.Unlock()
	release = func() {
		s.mu.Lock()
		var unneeded *watch.Watcher
		if s.holds--; s.holds == 0 && s.watcher != nil && !s.needed() {
			unneeded, s.watcher = s.watcher, nil
			s.state.Restore() // what it knows will be out of date
		}
		s.mu.Unlock()
		if unneeded != nil {
			unneeded.Release()
		}
	}
	if subscribed {
		return release, nil
	}
	spare, err := watch.Watch(ctx, s.feeds, s.topic, s.notify, s.lost)
	if err != nil {
		release()
		return nil, err
	}
	s.mu.Lock()
	if s.watcher == nil {
		s.watcher, spare = spare, nil
	}
	s.mu.Unlock()
	if spare != nil {
		spare.Release()
	}
	return release, nil
}

// lost gives up the link if the subscription was needed: without it the list cannot be trusted.
func (s *List[T]) lost(cause error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.watcher != nil && s.keep == always {
		s.link.Fail(cause)
	}
	s.watcher = nil
}

// Settle subscribes and waits until the server's list is known and restored. A
// server that stays silent for patience is taken to have nothing to say.
func (s *List[T]) Settle(ctx context.Context, patience time.Duration) error {
	defer s.update(func(time.Time) { s.restoreBy = time.Time{} })
	s.mu.Lock()
	needed := s.needed()
	s.mu.Unlock()
	if !needed {
		return nil
	}
	release, err := s.hold(ctx)
	if err != nil {
		return err
	}
	defer release()
	settled := s.whenSettled()
	var silent, overdue <-chan time.Time
	s.update(func(time.Time) {
		if len(s.state.Entries()) == 0 && !s.heard {
			silent = time.After(patience)
		} else if !s.restoreBy.IsZero() && !s.state.Settled() {
			overdue = time.After(time.Until(s.restoreBy))
		}
	})
	select {
	case <-settled:
	case <-silent:
	case <-overdue:
		return affiliation.ErrNoAnswer
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	return nil
}

// whenSettled returns a channel that is closed once the server's list is known and nothing is pending.
func (s *List[T]) whenSettled() <-chan struct{} {
	settled := make(chan struct{})
	s.update(func(time.Time) { s.settled = append(s.settled, settled) })
	return settled
}

// Change returns when the server has confirmed or refused a change. One that a fault interrupts goes on over the next link.
func (s *List[T]) Change(ctx context.Context, change affiliation.Change[T]) (err error) {
	release, err := s.hold(ctx)
	if err != nil {
		return err
	}
	defer release()
	var ticket affiliation.Ticket
	outcome := make(chan error, 1)
	s.update(func(now time.Time) {
		if err = s.closed; err != nil {
			return
		}
		if ticket, err = s.state.Submit(now, change); err == nil {
			if s.waiters == nil {
				s.waiters = map[affiliation.Ticket]chan error{}
			}
			s.waiters[ticket] = outcome
			s.makeRoom(now, change.Add)
			s.wanted = append(without(s.wanted, slices.Concat(change.Add, change.Remove)), change.Add...)
			s.declined.forget(change.Add...)
			s.declined.add(change.Remove...)
		}
	})
	if err != nil {
		return err
	}
	defer func() {
		if err != nil {
			s.update(func(time.Time) {
				s.declined.forget(s.held(change.Remove)...)
				s.wanted = without(s.wanted, without(change.Add, s.held(change.Add)))
			})
		}
	}()
	select {
	case err := <-outcome:
		return err
	case <-ctx.Done():
		s.update(func(now time.Time) {
			delete(s.waiters, ticket)
			s.state.Cancel(now, ticket)
		})
		return context.Cause(ctx)
	}
}

func (s *List[T]) notify(report affiliation.Report[T]) {
	s.update(func(now time.Time) {
		if !strings.EqualFold(string(report.User), string(s.user)) {
			return
		}
		report = s.memberships.take(report)
		if s.reported {
			s.apply(now, report)
			return
		}
		s.applyFirst(now, report)
		s.reported = true
	})
}

// apply hands the state a report about the user. The caller holds mu.
func (s *List[T]) apply(now time.Time, report affiliation.Report[T]) {
	before := s.held(s.declined.ids)
	changed, _ := s.state.Notify(now, report) // only another user's is refused
	s.heard = s.heard || len(changed) > 0
	for _, entry := range changed {
		if entry.Status == affiliation.None && s.reported { // what a fault has taken is restored
			s.wanted = without(s.wanted, []T{entry.ID})
		}
		s.onChange(entry)
	}
	s.decline(now, report, before)
}

// update changes the state and does what it then asks for.
func (s *List[T]) update(change func(now time.Time)) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now := time.Now()
	change(now)
	if s.timer != nil {
		s.timer.Stop()
	}
	if s.closed != nil {
		return
	}
	step := s.state.Poll(now)
	for _, o := range step.Outcomes {
		if outcome := s.waiters[o.Ticket]; outcome != nil {
			outcome <- o.Err
			delete(s.waiters, o.Ticket)
		}
	}
	if s.state.Settled() {
		for _, settled := range s.settled {
			close(settled)
		}
		s.settled = nil
	}
	if !step.Deadline.IsZero() {
		s.timer = time.AfterFunc(step.Deadline.Sub(now), func() { s.update(func(time.Time) {}) })
	}
	if l, publication := s.link, s.publication; step.Publish != nil {
		s.memberships.publishing(*step.Publish)
		l.Go(func() { s.publish(l, publication, *step.Publish) })
	}
	if l := s.link; step.Fetch && l != nil {
		l.Go(func() {
			if report, err := watch.Fetch(l.Context(), l, s.topic); err == nil { // otherwise the change times out
				s.notify(report)
			}
		})
	}
}
