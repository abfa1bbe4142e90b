package affiliation

import (
	"cmp"
	"fmt"
	"maps"
	"slices"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

const (
	// fetchDelay is how long a NOTIFY is waited for before the status is fetched.
	fetchDelay = 2 * time.Second
	// timeout is how long a change may take: timer F, which also bounds the server's own PUBLISH.
	timeout = 32 * time.Second
	// minRefresh keeps a wrong clock or a failing server from causing a storm of refreshes.
	minRefresh = 15 * time.Second
)

// State is the list of groups at one client of a user, or the list of a user's
// functional aliases, with the changes to it that are pending.
//
// Subscribe to the user's status and pass each NOTIFY to [State.Notify], in the
// order in which the server sent them. After any call but a getter, call
// [State.Poll] and do what it says. A State is not safe for concurrent use.
type State[T ID] struct {
	user   mcid.User
	client mcid.Client
	limit  int

	known     bool           // there has been a report since the start, or since Restore
	own       map[T]Entry[T] // as last reported
	elsewhere map[T]bool     // listed at the user's other clients
	owed      map[T]bool     // to be added again after a fault
	published map[T]bool     // listed ever since a PUBLISH of ours that had them, with no fault between

	requests  []*request[T] // oldest first
	tickets   Ticket
	round     *round[T]
	refreshAt time.Time
	// replacedRefresh is the refresh that the round made needless, should the round succeed.
	replacedRefresh time.Time

	asked map[T]bool // the changes published since the state was last settled
}

// NewGroups returns the state of a user's affiliations at one client. With
// another user's IDs it makes changes in mandatory mode (TS 24.379 9.2.1.2).
func NewGroups(user mcid.User, client mcid.Client) *State[mcid.Group] {
	return &State[mcid.Group]{user: user, client: client}
}

// NewAliases returns the state of a user's functional aliases, which all the user's clients share.
func NewAliases(user mcid.User, client mcid.Client) *State[mcid.Alias] {
	return &State[mcid.Alias]{user: user, client: client}
}

func (*State[T]) forAliases() bool {
	_, ok := any(T("")).(mcid.Alias)
	return ok
}

// SetLimit sets how many items the user may have at once, over all clients: N2 for groups. Zero means no limit.
// A change that would exceed it fails here, because the server would drop whichever groups it likes (9.2.2.2.3).
func (s *State[T]) SetLimit(n int) { s.limit = n }

// Status returns what the server last said of a group or alias.
func (s *State[T]) Status(id T) Status { return s.own[id].Status }

// Entries returns what the server last said of this client, sorted by ID.
func (s *State[T]) Entries() []Entry[T] {
	return slices.SortedFunc(maps.Values(s.own), func(a, b Entry[T]) int { return cmp.Compare(a.ID, b.ID) })
}

// Settled reports whether the server's list is known and no change or restoration is pending.
func (s *State[T]) Settled() bool { return s.known && s.round == nil && len(s.requests) == 0 }

// Empty reports whether the list has no entry, and none is pending or still to be restored.
// Its owner can then do without a subscription.
func (s *State[T]) Empty() bool { return len(s.own) == 0 && len(s.owed) == 0 && len(s.requests) == 0 }

// Submit queues a change. Where it contradicts a pending one, that one fails with [ErrSuperseded].
//
// A group that is added is published even if the server lists it, unless this State has
// published it: some servers list every membership, and yet wait for the PUBLISH.
func (s *State[T]) Submit(now time.Time, c Change[T]) (Ticket, error) {
	if err := c.validate(); err != nil {
		return 0, err
	}
	items := map[T]bool{}
	for _, id := range c.Add {
		items[id] = true
	}
	for _, id := range c.Remove {
		items[id] = false
		delete(s.owed, id)
	}
	for _, earlier := range s.requests {
		for _, id := range sorted(earlier.open) {
			if add, ok := items[id]; ok && add != earlier.open[id] {
				earlier.fail(id, ErrSuperseded)
			}
		}
	}
	r := s.enqueue(now, items)
	s.tickets++
	r.Ticket = s.tickets
	// "The take-over indication applies to all functional aliases" in a PUBLISH (9A.2.1.2).
	r.takeOver = c.TakeOver && s.forAliases()
	r.alone = r.takeOver
	return r.Ticket, nil
}

// Cancel gives up a pending change, which then has no outcome. What was
// published of it and is still undecided is undone.
func (s *State[T]) Cancel(now time.Time, t Ticket) {
	i := slices.IndexFunc(s.requests, func(r *request[T]) bool { return r.Ticket == t })
	if i < 0 || t == 0 {
		return
	}
	r := s.requests[i]
	s.requests = slices.Delete(s.requests, i, i+1)
	undo := map[T]bool{}
	for id, add := range r.open {
		if _, ok := r.published[id]; ok {
			undo[id] = !add
		}
	}
	s.repair(now, undo)
}

// Restore is for when the server may have lost its state. Call it before
// subscribing anew: what the first report lacks of the present list is then
// added again, and pending changes start afresh. The answer to a PUBLISH that
// was under way is ignored.
func (s *State[T]) Restore() {
	if s.owed == nil {
		s.owed = map[T]bool{}
	}
	if s.known {
		maps.Copy(s.owed, s.list())
	}
	for _, r := range s.requests {
		r.phase, r.fetchAt = queued, time.Time{}
		for id, add := range r.open {
			if !add {
				delete(s.owed, id)
			}
		}
	}
	s.known, s.round, s.refreshAt = false, nil, time.Time{}
	s.Doubt()
}

// Doubt is for when the server acts as if it lacked a group that it lists, as by
// warning 120. The next change that adds a group is then published in any case.
func (s *State[T]) Doubt() { s.published = nil }

// Notify takes a report, from the subscription or from a fetch. It returns the
// entries of this client whose status has changed, with [None] for those that are gone.
func (s *State[T]) Notify(now time.Time, report Report[T]) ([]Entry[T], error) {
	if !strings.EqualFold(string(report.User), string(s.user)) {
		return nil, fmt.Errorf("the status report is about %s, not %s", report.User, s.user)
	}
	changed := s.store(report.Entries)
	if !s.known {
		s.known = true
		s.repair(now, maps.Clone(s.owed))
	}
	if s.round != nil {
		s.observe(now, report.PublishID)
	}
	s.review(now)
	return changed, nil
}

// review draws the consequences of the last report.
func (s *State[T]) review(now time.Time) {
	maps.DeleteFunc(s.published, func(id T, _ bool) bool { return !s.Status(id).listed() })
	for _, r := range s.requests {
		if r.phase == awaiting {
			s.decide(r)
		}
	}
	if s.round == nil || s.round.reported {
		for _, e := range s.own {
			if e.Status.Active() && !e.Expires.IsZero() {
				s.refreshWithin(now, e.Expires.Sub(now))
			}
		}
	}
}

func (s *State[T]) store(entries []Entry[T]) (changed []Entry[T]) {
	before := s.own
	s.own, s.elsewhere = map[T]Entry[T]{}, map[T]bool{}
	for _, e := range entries {
		switch {
		case s.forAliases() || e.Client == "" || strings.EqualFold(string(e.Client), string(s.client)):
			if !s.Status(e.ID).Active() {
				s.own[e.ID] = e
			}
		case e.Status.listed():
			s.elsewhere[e.ID] = true
		}
	}
	for _, e := range s.Entries() {
		if before[e.ID].Status != e.Status {
			changed = append(changed, e)
		}
	}
	for _, id := range sorted(before) {
		if s.Status(id) == None {
			changed = append(changed, Entry[T]{ID: id, Client: before[id].Client})
		}
	}
	return changed
}

// decide judges a request by the last report. What the server has decided is owed no longer.
func (s *State[T]) decide(r *request[T]) {
	for id := range r.open {
		if !s.Status(id).arriving() {
			delete(s.owed, id)
		}
	}
	r.decide(s.Status)
}

// list returns the items of the server's list.
func (s *State[T]) list() map[T]bool {
	list := map[T]bool{}
	for id, e := range s.own {
		if e.Status.listed() {
			list[id] = true
		}
	}
	return list
}

func (s *State[T]) enqueue(now time.Time, items map[T]bool) *request[T] {
	r := &request[T]{open: items, deadline: now.Add(timeout)}
	if !s.known {
		r.fetchAt = now.Add(fetchDelay)
	}
	s.requests = append(s.requests, r)
	return r
}

// repair queues a change of the State's own, but for items on which another is pending.
func (s *State[T]) repair(now time.Time, items map[T]bool) {
	for _, r := range s.requests {
		for id := range r.open {
			delete(items, id)
		}
	}
	if len(items) > 0 {
		s.enqueue(now, items)
	}
}

// refreshWithin plans a refresh halfway through a lifetime, as the server does with its own (9.2.2.2.7).
func (s *State[T]) refreshWithin(now time.Time, lifetime time.Duration) {
	s.refreshAt = earliest(s.refreshAt, now.Add(max(lifetime/2, minRefresh)))
}

func sorted[T ID, V any](m map[T]V) []T { return slices.Sorted(maps.Keys(m)) }

// earliest treats the zero time as never.
func earliest(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}

func due(t, now time.Time) bool { return !t.IsZero() && !t.After(now) }
