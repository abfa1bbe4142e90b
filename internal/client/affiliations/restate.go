package affiliations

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
		listed := len(s.held([]T{id})) > 0
		meant = (listed || slices.Contains(s.wanted, id)) && !slices.Contains(s.declined.ids, id)
		if meant {
			s.state.Doubt()
		}
	})
	return meant && s.Change(ctx, affiliation.Change[T]{Add: []T{id}}) == nil
}

// applyFirst takes the first report on a link. A server that has lost its state may list
// the user's groups all the same, so they are published anyway. The caller holds mu.
func (s *List[T]) applyFirst(now time.Time, report affiliation.Report[T]) {
	ids := s.wanted
	if s.memberships.suspected {
		s.resist(s.declined.ids)
		if !s.overLimit() {
			ids = slices.Concat(ids, without(s.active(), ids))
		}
	}
	s.apply(now, report)
	ids = s.held(without(ids, s.declined.ids))
	if len(ids) > 0 && s.keep == always && !s.restoreBy.IsZero() {
		s.makeRoom(now, ids)
		_, _ = s.state.Submit(now, affiliation.Change[T]{Add: ids}) // they have been valid before
	}
}

// overLimit reports whether the server lists more than the user may have. The caller holds mu.
func (s *List[T]) overLimit() bool { return s.limit > 0 && len(s.active()) > s.limit }

// makeRoom comes before groups are added to a list of memberships that is over the limit, and so cannot be true. The
// server would keep whichever it likes (TS 24.379 9.2.2.2.3), so those that nobody has asked for go. The caller holds mu.
func (s *List[T]) makeRoom(now time.Time, added []T) {
	if len(added) == 0 || !s.memberships.suspected || !s.overLimit() {
		return
	}
	var unasked []T
	for _, e := range s.state.Entries() {
		if s.memberships.mere(e) && !slices.Contains(added, e.ID) && !slices.Contains(s.wanted, e.ID) {
			unasked = append(unasked, e.ID)
		}
	}
	_, _ = s.state.Submit(now, affiliation.Change[T]{Remove: unasked}) // one that the server has garbled leaves the list as it is
}
