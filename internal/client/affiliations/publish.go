package affiliations

import (
	"time"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/retry"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// publish sends the list that the state asks for, and tells it the answer (TS 24.379 9.2.1.2, 9A.2.1.2).
func (s *List[T]) publish(l *link.Link, publication *sipua.Publication, p affiliation.Publication) {
	ctx := l.Context()
	m := l.Request(sipua.PUBLISH, l.Info(sipbody.Info{RequestURI: string(s.user)}), mimebody.Part{Type: sipbody.TypePIDF, Data: p.Body}).
		With("Event", "presence").With("Expires", sipua.Seconds(time.Duration(p.Expires)*time.Second))
	var res *sipua.Message
	var err error
	switch standing := publication != nil && publication.Err() == nil; {
	case standing && p.Expires == 0:
		err = publication.Remove(ctx, m.Body...)
	case standing:
		res, err = publication.Modify(ctx, m.Body)
	case p.Expires == 0:
		res, err = l.Agent.Do(ctx, m)
	default:
		// A refresh with an old list would undo what others have changed since, so the state makes each anew.
		publication, res, err = l.Agent.Publish(ctx, m, sipua.PublishOptions{OwnerRefreshes: true})
	}
	s.mu.Lock()
	restoring := !s.restoreBy.IsZero()
	s.mu.Unlock()
	// A list that cannot be restored yet fails the link, whose owner waits and tries again.
	if restoring && err != nil && !retry.Final(err) {
		l.Fail(err)
	}
	if _ = l.Check(err); l.Err() != nil {
		return // the change starts afresh on the next link
	}
	var granted time.Duration
	if res != nil {
		granted, _ = sipua.ParseSeconds(res.Header.Get("Expires"))
	}
	s.update(func(now time.Time) {
		if s.publication = publication; err != nil {
			s.memberships.emptiedBy = ""
			s.state.Rejected(now, p.ID, err)
		} else {
			s.state.Accepted(now, p.ID, granted)
		}
	})
}
