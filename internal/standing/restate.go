package standing

import (
	"context"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/affiliation"
)

// Restate publishes the list with an item, after the server has denied that the user has it. It reports whether
// the server has now confirmed the item. One that the user has not asked for, nor the server listed, is not published.
func (s *List[T]) Restate(ctx context.Context, id T) bool {
	var meant bool
	s.update(func(time.Time) {
		listed := len(s.held([]T{id})) > 0 || s.memberships.shown(id)
		meant = (listed || slices.Contains(s.wanted, id)) && !slices.Contains(s.declined.ids, id)
		if meant {
			s.state.Doubt()
		}
	})
	return meant && s.Change(ctx, affiliation.Change[T]{Add: []T{id}}) == nil
}

// restateWanted follows the first report on a new link. A server that has lost its
// state may list the user's groups all the same, so they are published anyway. The caller holds mu.
func (s *List[T]) restateWanted(now time.Time) {
	ids := s.held(without(slices.Concat(s.wanted, s.memberships.claimed), s.declined.ids))
	if len(ids) > 0 && s.keep == always && !s.restoreBy.IsZero() {
		_, _ = s.state.Submit(now, affiliation.Change[T]{Add: ids}) // they have been valid before
	}
}

// startScreening drops the mere memberships from the list before the user's first change builds on it. The caller holds mu.
func (s *List[T]) startScreening(now time.Time, change affiliation.Change[T]) {
	m := &s.memberships
	if m.reading != suspect {
		return
	}
	m.reading = screening
	m.claim(slices.Concat(change.Add, change.Remove)...)
	s.apply(now, m.take(*m.last))
}
