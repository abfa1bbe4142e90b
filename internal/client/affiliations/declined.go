package affiliations

import (
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/affiliation"
)

// resistFor is how long after a PUBLISH of the service settings an affiliation can be taken for its effect.
const resistFor = 10 * time.Second

// declined is what the user has removed, and nobody has added since.
type declined[T affiliation.ID] struct {
	ids []T
	// resisted are those that the server is expected to add unasked, before until.
	resisted []T
	until    time.Time
}

func (d *declined[T]) add(ids ...T) { d.ids = append(without(d.ids, ids), ids...) }

func (d *declined[T]) forget(ids ...T) {
	d.ids, d.resisted = without(d.ids, ids), without(d.resisted, ids)
}

func without[T comparable](list, ids []T) []T {
	return slices.DeleteFunc(slices.Clone(list), func(id T) bool { return slices.Contains(ids, id) })
}

// Resist says that the server is about to add these items unasked (TS 24.379
// 9.2.2.2.15). Those that the user has removed are then removed again.
func (s *List[T]) Resist(ids []T) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.resist(ids)
}

// resist is Resist for a caller that holds mu.
func (s *List[T]) resist(ids []T) {
	d := &s.declined
	d.resisted = slices.DeleteFunc(slices.Clone(ids), func(id T) bool { return !slices.Contains(d.ids, id) })
	d.until = time.Now().Add(resistFor)
}

// Admit says that the user is making a request for which the server may add an item (9.2.2.2.12), which must then stay.
func (s *List[T]) Admit(id T) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.declined.resisted = without(s.declined.resisted, []T{id})
	s.memberships.emptiedBy = ""
}

// held returns those of ids that the server has granted, or is granting. The caller holds mu.
func (s *List[T]) held(ids []T) []T {
	return slices.DeleteFunc(slices.Clone(ids), func(id T) bool {
		status := s.state.Status(id)
		return !status.Active() && status != affiliation.Affiliating && status != affiliation.Activating
	})
}

// decline deals with the declined items that a report has added to those held before. The caller holds mu.
func (s *List[T]) decline(now time.Time, report affiliation.Report[T], before []T) {
	d := &s.declined
	for _, id := range without(s.held(d.ids), before) {
		// A report that names a PUBLISH shows somebody's wish, such as a dispatcher's.
		if report.PublishID != "" || !slices.Contains(d.resisted, id) || now.After(d.until) {
			d.forget(id)
			continue
		}
		d.resisted = without(d.resisted, []T{id})
		_, _ = s.state.Submit(now, affiliation.Change[T]{Remove: []T{id}}) // it was valid when the user made it
	}
}
