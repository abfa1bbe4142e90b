package link

import (
	"errors"

	"github.com/mcpttgo/mcptt-go/internal/retry"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// setbacks is how the last uploads to a server have failed, while its XML key is unknown.
type setbacks struct {
	// outages counts those in a row that found it unavailable.
	outages int
	// token says that the last was refused for its token, also a new one, and under both keys. The next
	// is then sent only once, so that a server whose means of checking tokens is down gets no more than two on average.
	token bool
}

// maxOutages is how many uploads in a row may find a server unavailable before the XML key is doubted.
const maxOutages = 3

// after returns the setbacks with one more failure.
func (s setbacks) after(err error) setbacks {
	if unavailable(err) {
		return setbacks{outages: s.outages + 1}
	}
	return setbacks{token: refusesToken(err) && !s.token}
}

// unavailable reports a passing refusal, but for 500, which a server also gives for a body that it cannot read.
func unavailable(err error) bool {
	return retry.Passing(err) && sipua.StatusOf(err) != 500
}

// doubtsKey reports whether a failure that does not point to the form is still reason to try the other
// XML key. A server that cannot open a body may take it for one that lacks a token or a user, or may just fail.
func (s *search) doubtsKey(err error) bool {
	e, refused := errors.AsType[*sipua.StatusError](err)
	switch {
	case s.unsettled&cskAsXMLKey == 0, !refused || e.Response == nil || e.Status < 400, e.RetryAfter > 0, mayRefusePassword(err):
		return false
	case refusesToken(err):
		return !s.past.token
	case unavailable(err):
		return s.past.outages >= maxOutages
	default:
		return true
	}
}

// tryOtherKey follows such a failure, which stands unless the other key is accepted.
func (s *search) tryOtherKey(failure error) error {
	if !s.doubtsKey(failure) {
		return failure
	}
	s.to.onTrial.Store(new(s.l.formOf(s.to) ^ cskAsXMLKey))
	if s.send() == nil {
		return nil
	}
	if refusesToken(failure) {
		s.l.discardToken() // the next upload has no second chance
	}
	return failure
}
