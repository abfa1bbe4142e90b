package affiliation

import (
	"crypto/rand"
	"fmt"
	"maps"
	"math"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/presence"
)

// Step is what the owner of a [State] must do now.
type Step[T ID] struct {
	// Publish, if not nil, is to be sent. Report its end with [State.Accepted] or [State.Rejected].
	Publish *Publication
	// Fetch asks for the status, by a SUBSCRIBE with Expires 0, because an expected NOTIFY has not come.
	Fetch bool
	// Outcomes are the changes that have ended.
	Outcomes []Outcome[T]
	// Deadline is when to poll again if nothing else happens. Zero means never.
	Deadline time.Time
}

// Publication is the part of a PUBLISH that a [State] decides (TS 24.379 9.2.1.2, 9A.2.1.2).
type Publication struct {
	ID      string // the <p-id> or <p-id-fa> in Body
	Expires uint32 // seconds: the most there is, or 0 when the list is empty
	Body    []byte // application/pidf+xml; sent with Expires 0 too
}

// Poll advances the state to now. A change that the server has not decided
// within 32 seconds fails with [ErrNoAnswer].
func (s *State[T]) Poll(now time.Time) Step[T] {
	step := Step[T]{Fetch: s.runTimers(now)}
	// A list built on no report would undo whatever the server already has.
	if s.known && s.round == nil {
		step.Publish = s.publish(now)
	}
	s.requests = slices.DeleteFunc(s.requests, func(r *request[T]) bool {
		if len(r.open) == 0 && r.Ticket != 0 {
			step.Outcomes = append(step.Outcomes, r.Outcome)
		}
		return len(r.open) == 0
	})
	if s.Settled() {
		clear(s.asked)
	}
	for _, r := range s.requests {
		step.Deadline = earliest(step.Deadline, earliest(r.fetchAt, r.deadline))
	}
	if r := s.round; r != nil {
		step.Deadline = earliest(step.Deadline, earliest(r.fetchAt, r.deadline))
	} else if s.known {
		step.Deadline = earliest(step.Deadline, s.refreshAt)
	}
	return step
}

func (s *State[T]) runTimers(now time.Time) (fetch bool) {
	if r := s.round; r != nil && due(r.deadline, now) {
		s.abandonRound(now)
	} else if r != nil && due(r.fetchAt, now) && s.upholds(r) { // a server need not report that nothing has changed
		s.conclude(now)
		s.review(now)
	} else if r != nil && due(r.fetchAt, now) {
		r.fetchAt, r.fetched, fetch = time.Time{}, true, true
	}
	for _, r := range s.requests {
		if due(r.deadline, now) {
			r.failAll(ErrNoAnswer)
		} else if due(r.fetchAt, now) {
			r.fetchAt = time.Time{}
			fetch = fetch || len(r.open) > 0 && (r.phase == awaiting || !s.known)
		}
	}
	return fetch
}

// publish starts a round with the queued changes that can share it, if the list changes or needs a refresh.
func (s *State[T]) publish(now time.Time) *Publication {
	if s.asked == nil {
		s.asked = map[T]bool{}
	}
	before := s.list()
	r := &round[T]{list: maps.Clone(before), changes: map[T]Status{}, everCrossed: map[T]bool{}, deadline: now.Add(timeout)}
	var last *request[T]
	for _, request := range s.requests {
		if request.phase != queued {
			continue
		}
		changes := differences(applied(before, request.open), before)
		if len(changes) == 0 && !s.unpublished(request) {
			request.await()
			s.decide(request)
			continue
		}
		if last != nil && (last.alone || request.alone) {
			break
		}
		list := applied(r.list, request.open)
		if n := s.count(list); request.Ticket != 0 && s.limit > 0 && n > s.limit && n > s.count(r.list) {
			request.failAll(fmt.Errorf("%w of %d", ErrLimit, s.limit))
			continue
		}
		r.list, r.takeOver, last = list, request.takeOver, request
		request.phase, request.published = sent, changes
		if request.Ticket != 0 {
			maps.Copy(s.asked, request.open)
		}
		request.deadline, request.fetchAt = r.deadline, time.Time{}
	}
	if last == nil && !due(s.refreshAt, now) {
		return nil
	}
	s.replacedRefresh, s.refreshAt = s.refreshAt, time.Time{}
	if last == nil && len(r.list) == 0 {
		return nil
	}
	for id := range differences(r.list, before) {
		r.changes[id] = s.Status(id)
	}
	r.restates = last != nil && len(r.changes) == 0
	r.id, s.round = rand.Text(), r
	return s.publication(r)
}

// unpublished reports whether the user's request adds a group for which there is only the server's word.
func (s *State[T]) unpublished(r *request[T]) bool {
	if r.Ticket == 0 || s.forAliases() {
		return false
	}
	for id, add := range r.open {
		if add && !s.published[id] {
			return true
		}
	}
	return false
}

func applied[T ID](list, items map[T]bool) map[T]bool {
	list = maps.Clone(list)
	maps.Copy(list, items)
	maps.DeleteFunc(list, func(_ T, add bool) bool { return !add })
	return list
}

// count returns how many different items the user would have with list at this client.
func (s *State[T]) count(list map[T]bool) int { return len(applied(list, s.elsewhere)) }

func (s *State[T]) publication(r *round[T]) *Publication {
	tuple := presence.Tuple{ID: string(s.client), TakeOver: r.takeOver}
	for _, id := range sorted(r.list) {
		if s.forAliases() {
			tuple.Aliases = append(tuple.Aliases, presence.Alias{ID: mcid.Alias(id)})
		} else {
			tuple.Affiliations = append(tuple.Affiliations, presence.Affiliation{Group: mcid.Group(id)})
		}
	}
	doc := presence.Document{ForAliases: s.forAliases(), Entity: string(s.user), PublishID: r.id, Tuples: []presence.Tuple{tuple}}
	p := &Publication{ID: r.id, Body: doc.Part().Data}
	// 9A.2.1.2 asks for Expires 0 to deactivate "one or more" aliases, but the
	// server then drops them all (9A.2.2.2.3). So one goes as a group does: by being left out.
	if len(r.list) > 0 {
		p.Expires = math.MaxUint32
	}
	return p
}
