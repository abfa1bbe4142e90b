package standing

import (
	"slices"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/internal/habit"
	"github.com/mcpttgo/mcptt-go/internal/presence"
)

// reading is how a server's reports are taken.
type reading uint8

const (
	unjudged  reading = iota // the first report, or the user's memberships, are not known yet
	literal                  // what is listed is an affiliation
	suspect                  // the first report listed every membership; it stands until the user makes a change
	screening                // memberships that nobody has asked for are left out of such a report
)

// memberships tells affiliations from the mere memberships that some servers list as such. A list is
// built on the server's, and would otherwise affiliate the user to every group.
//
// Only an affiliation can have an expiry (TS 24.379 9.3.1.2). So a report is in doubt only if it lists every
// membership, some without an expiry, and only from a server whose very first report did so for no known reason.
type memberships[T affiliation.ID] struct {
	habits        *habit.Memory
	all, implicit []T // from the user profile
	reading       reading
	first, last   *affiliation.Report[T] // as they came
	// claimed are the groups that were last published, and those that others or a call have added since.
	claimed   []T
	publishID string // of the last PUBLISH
}

// SetMemberships gives the groups that the user is a member of, and those that the server affiliates to unasked.
func (s *List[T]) SetMemberships(all, implicit []T) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.memberships.all, s.memberships.implicit = all, implicit
	s.memberships.judge()
}

func (m *memberships[T]) judge() {
	if m.reading != unjudged || m.first == nil || len(m.all) == 0 {
		return
	}
	m.reading = literal
	if m.listsAll(*m.first) && slices.ContainsFunc(m.first.Entries, m.mere) {
		m.reading = suspect
		m.habits.Met(habit.ListsMemberships,
			"the server lists every membership as affiliated before anything is published, so the client publishes each group that it is asked for, and no other")
	}
}

func lists[T affiliation.ID](report affiliation.Report[T], id T) bool {
	return slices.ContainsFunc(report.Entries, func(e affiliation.Entry[T]) bool { return e.ID == id })
}

func (m *memberships[T]) listsAll(report affiliation.Report[T]) bool {
	return !slices.ContainsFunc(m.all, func(id T) bool { return !lists(report, id) })
}

// mere reports whether nothing but membership accounts for an entry.
func (m *memberships[T]) mere(e affiliation.Entry[T]) bool {
	return e.Status == affiliation.Affiliated && e.Expires.IsZero() && !slices.Contains(m.implicit, e.ID) && !slices.Contains(m.claimed, e.ID)
}

func (m *memberships[T]) claim(ids ...T) {
	if m.reading == screening {
		m.claimed = append(without(m.claimed, ids), ids...)
	}
}

// take notes a report, and returns what of it counts.
func (m *memberships[T]) take(report affiliation.Report[T]) affiliation.Report[T] {
	if m.first == nil {
		m.first = &report
		m.judge()
	}
	earlier := m.last
	m.last = &report
	if m.reading != screening {
		return report
	}
	exact := !m.listsAll(report)
	if exact && report.PublishID != "" {
		m.claimed = nil
	}
	byAnother := report.PublishID != "" && report.PublishID != m.publishID
	for _, e := range report.Entries {
		switch {
		case e.Status == affiliation.Deaffiliating:
			m.claimed = without(m.claimed, []T{e.ID})
		case exact, byAnother && !lists(*earlier, e.ID):
			m.claim(e.ID)
		}
	}
	return m.screen(report)
}

func (m *memberships[T]) screen(report affiliation.Report[T]) affiliation.Report[T] {
	report.Entries = slices.DeleteFunc(slices.Clone(report.Entries), m.mere)
	return report
}

// publishing notes a list that is being sent, and returns what was claimed before, in case it is refused.
func (m *memberships[T]) publishing(p affiliation.Publication) (before []T) {
	if m.reading != screening {
		return nil
	}
	before, m.claimed, m.publishID = m.claimed, nil, p.ID
	doc, _ := presence.Parse(p.Body) // it is the client's own
	for _, a := range doc.Tuples[0].Affiliations {
		m.claimed = append(m.claimed, T(a.Group))
	}
	return before
}

// shown reports whether the server has listed a group as affiliated, be it a mere membership.
func (m *memberships[T]) shown(id T) bool { return m.reading == screening && lists(*m.first, id) }
