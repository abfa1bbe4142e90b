package affiliation

import (
	"maps"
	"time"
)

// round is one PUBLISH, until it has both its answer and a report that follows
// from it. Only then is the server's list known well enough to build the next.
type round[T ID] struct {
	id       string
	list     map[T]bool   // as published
	changes  map[T]Status // the items in which list differs from the report before it, as they were then
	takeOver bool
	restates bool // list is what the server had reported already
	// crossed has others' changes that were reported before this PUBLISH took effect, and that it undoes.
	crossed map[T]bool
	// everCrossed has those of all reports, for when it is not known which was the last before that.
	everCrossed map[T]bool
	contested   bool // a report has named another PUBLISH

	answered, reported bool
	overtaken          bool // a report that names no PUBLISH has come, and proved nothing
	fetchAt            time.Time
	fetched            bool
	deadline           time.Time
}

// Accepted tells of a 2xx response to a PUBLISH, and the lifetime that it grants: zero if it does not say.
func (s *State[T]) Accepted(now time.Time, publishID string, granted time.Duration) {
	r := s.round
	if r == nil || r.id != publishID {
		return
	}
	r.answered, r.fetchAt = true, now.Add(fetchDelay)
	if granted > 0 {
		// Unlike a date, a granted lifetime depends on no clock, so even a short one is believed.
		s.refreshAt = earliest(s.refreshAt, now.Add(max(granted/2, time.Second)))
	}
	switch {
	case r.reported:
		s.round = nil
	case r.overtaken && !r.contested && s.upholds(r):
		s.conclude(now)
		s.review(now)
	}
}

// Rejected tells that a PUBLISH got a failure response, or none. Its changes fail with an error that wraps cause.
func (s *State[T]) Rejected(now time.Time, publishID string, cause error) {
	if s.round == nil || s.round.id != publishID {
		return
	}
	if cause == nil {
		cause = ErrRefused
	}
	var batch []*request[T]
	for _, r := range s.requests {
		if r.phase == sent {
			batch = append(batch, r)
		}
	}
	for _, r := range batch {
		if len(batch) == 1 {
			r.failAll(cause)
		}
		// One bad change must not fail those that shared its PUBLISH.
		r.phase, r.alone = queued, true
	}
	s.abandonRound(now)
}

// abandonRound ends a round that refreshed nothing. A refresh that was due is tried again soon.
func (s *State[T]) abandonRound(now time.Time) {
	s.round = nil
	s.Doubt()
	if !s.replacedRefresh.IsZero() {
		s.refreshWithin(now, 2*s.replacedRefresh.Sub(now))
	}
}

// observe checks whether the report just stored follows from the round's PUBLISH.
func (s *State[T]) observe(now time.Time, publishID string) {
	r := s.round
	if r.reported {
		return
	}
	// <p-id> is optional (9.3.1.2). Without it the change itself is the sign; a refusal shows only in the fetch.
	// The sign misleads once another's PUBLISH has been reported, which may have made the same change.
	switch {
	case publishID == r.id, publishID == "" && !r.contested && (s.shows(r) || s.upholds(r)):
	case r.fetched:
		r.crossed = r.everCrossed
	default:
		r.contested = r.contested || publishID != ""
		r.overtaken = publishID == ""
		r.crossed = differences(s.list(), r.list)
		maps.Copy(r.everCrossed, r.crossed)
		return
	}
	s.conclude(now)
}

// upholds reports whether the server has accepted a round that changes nothing, and still lists just that.
func (s *State[T]) upholds(r *round[T]) bool {
	return r.restates && r.answered && len(differences(s.list(), r.list)) == 0
}

// conclude takes the last report for the effect of the round's PUBLISH.
func (s *State[T]) conclude(now time.Time) {
	r := s.round
	r.reported, s.published = true, maps.Clone(r.list)
	for id, add := range r.crossed {
		// A list that contradicts what was just asked for here was built before that, and is nobody's wish.
		asked, recently := s.asked[id]
		if _, ours := r.changes[id]; ours || recently && asked != add || s.Status(id).listed() == add {
			delete(r.crossed, id)
		}
	}
	for _, request := range s.requests {
		if request.phase == sent {
			request.await()
		}
	}
	s.repair(now, r.crossed)
	if r.answered {
		s.round = nil
	}
}

// shows reports whether the last report has all of the round's changes, and one that only the round explains.
func (s *State[T]) shows(r *round[T]) (telling bool) {
	for id, was := range r.changes {
		status := s.Status(id)
		if status.listed() != r.list[id] && (status != TakeOverPossible || r.takeOver) {
			return false
		}
		// What was still arriving also vanishes when it is refused.
		telling = telling || status != was && (!was.arriving() || status != None)
	}
	return telling
}

// differences returns what to add (true) and remove (false) to turn have into want.
func differences[T ID](want, have map[T]bool) map[T]bool {
	d := map[T]bool{}
	for id := range want {
		if !have[id] {
			d[id] = true
		}
	}
	for id := range have {
		if !want[id] {
			d[id] = false
		}
	}
	return d
}
