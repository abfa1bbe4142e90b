package xcap

import (
	"context"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlvalue"
)

// Omission stands for a group's keys that a notification announced without their content (RFC 5875 4.7), and
// that the server does not give over HTTP (TS 24.481 7.7.12). The copy stays as it is. Later news of the keys ends it.
type Omission struct {
	Selector Selector
	told     bool
}

// List returns the body of a SUBSCRIBE to these keys alone.
func (o *Omission) List() []byte { return sipbody.ResourceList(o.Selector.entry()).Data }

// omits reports whether a report that does not give keys says that they exist.
// One of the whole document counts only if keys are held: some servers list it though it is not there.
func omits(report xmlvalue.Node, held bool) bool {
	return report.Name() == "element" || held && report.Attr("new-etag") != ""
}

// Omissions returns those that have arisen since it was last called.
func (s *Sync) Omissions() (all []*Omission) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.copies {
		if o := r.omission; o != nil && !r.stale && !o.told {
			o.told, all = true, append(all, o)
		}
	}
	return all
}

// Lacks reports whether an omission still stands.
func (s *Sync) Lacks(o *Omission) bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.lacks(o)
}

func (s *Sync) lacks(o *Omission) bool {
	r := s.copies[o.Selector]
	return r != nil && r.omission == o
}

// Supply takes in a notification of the subscription to [Omission.List].
// It reports whether that names the keys, with their content or not.
func (s *Sync) Supply(ctx context.Context, o *Omission, body []byte) (changes []Change, named bool) {
	all, _ := parseDiff(body) // one that cannot be read names nothing
	reports := all[o.Selector]
	if len(reports) == 0 {
		return nil, false
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if doc, known := followElement(KindGroupKeys, reports[len(reports)-1]); known && s.lacks(o) {
		changes = s.set(ctx, o.Selector, s.copies[o.Selector], doc, Document{})
	}
	return changes, true
}
