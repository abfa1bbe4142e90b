package affiliations

import (
	"slices"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// memberships notices a server that lists every membership as an affiliation.
//
// Its first report reads just like that of a standard server which omits the optional expiry (TS 24.379 9.3.1.2), to a
// client that is affiliated to every group. Losing an affiliation is worse than having one too many. So a listed group
// is kept, and the next PUBLISH makes it true, unless the user has left it or may not have so many.
type memberships[T affiliation.ID] struct {
	habits        *habit.Memory
	all, implicit []T // from the user profile
	first         *affiliation.Report[T]
	suspected     bool // the first report may have been of mere memberships
	// emptiedBy is the ID of the PUBLISH that left every group, until one may have been added.
	emptiedBy string
}

// SetMemberships gives the groups that the user is a member of, and those that the server affiliates to unasked.
func (s *List[T]) SetMemberships(all, implicit []T) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.memberships.all, s.memberships.implicit = all, implicit
	s.memberships.judge()
}

func (m *memberships[T]) judge() {
	if m.first != nil && m.listsAll(*m.first) && slices.ContainsFunc(m.first.Entries, m.mere) {
		m.suspected = true
		m.habits.Met(habit.ListsMemberships,
			"the server lists every membership as affiliated before anything is published, so the client publishes a group that it is asked for even if that is listed")
	}
}

func (m *memberships[T]) listsAll(report affiliation.Report[T]) bool {
	for _, id := range m.all {
		if !slices.ContainsFunc(report.Entries, func(e affiliation.Entry[T]) bool { return e.ID == id }) {
			return false
		}
	}
	return len(m.all) > 0
}

// mere reports whether membership alone may account for an entry.
func (m *memberships[T]) mere(e affiliation.Entry[T]) bool {
	return e.Status == affiliation.Affiliated && e.Expires.IsZero() && !slices.Contains(m.implicit, e.ID)
}

// take notes a report, and returns what of it counts: all, unless it brings back every group that the user has just left.
func (m *memberships[T]) take(report affiliation.Report[T]) affiliation.Report[T] {
	if m.first == nil {
		m.first = new(report)
		m.judge()
	}
	byAnother := report.PublishID != "" && report.PublishID != m.emptiedBy
	switch {
	case m.emptiedBy == "":
	case !byAnother && m.listsAll(report) && slices.ContainsFunc(report.Entries, m.mere):
		report.Entries = slices.DeleteFunc(slices.Clone(report.Entries), m.mere)
	case slices.ContainsFunc(report.Entries, func(e affiliation.Entry[T]) bool { return e.Status != affiliation.Deaffiliating }):
		m.emptiedBy = ""
	}
	return report
}

// publishing notes a list that is being sent.
func (m *memberships[T]) publishing(p affiliation.Publication) {
	m.emptiedBy = ""
	if m.suspected && p.Expires == 0 {
		m.emptiedBy = p.ID
	}
}
