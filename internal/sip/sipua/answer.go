package sipua

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"strconv"
	"strings"
)

// OpenSession makes the session of an INVITE, which [Request.Respond] then
// rings, accepts or refuses. A provisional response is sent reliably if it or
// the INVITE has "Require: 100rel" and the caller supports that. On an error
// the INVITE has been refused.
func (r *Request) OpenSession(opts SessionOptions) (*Session, error) {
	a := r.a
	a.mu.Lock()
	defer a.mu.Unlock()
	if r.ctx.Err() != nil {
		return nil, context.Cause(r.ctx)
	}
	if r.Method != INVITE || r.InDialog() || r.respond != nil {
		return nil, errors.New("only a new INVITE opens a session")
	}
	s, err := a.newSession(a.acceptDialog(r), opts)
	if err != nil {
		r.reply(NewResponse(503))
		return nil, err
	}
	s.expect(r)
	if refusal := s.checkInterval(r.Message); refusal != nil {
		r.reply(refusal)
		return nil, s.Err()
	}
	return s, nil
}

// expect makes r, an INVITE or UPDATE, the one that the session is answering.
func (s *Session) expect(r *Request) {
	slot := &s.invite
	if r.Method == UPDATE {
		slot = &s.update
	}
	if len(r.Body) > 0 || r.Method == INVITE { // a bare UPDATE conflicts with nothing
		*slot = r
	}
	r.respond = func(res *Message) error { return s.respond(r, res) }
	r.concluded = func(cause error) {
		if *slot == r {
			*slot = nil
			s.notify()
		}
		if cause != nil && !r.InDialog() {
			s.end(cause)
		}
	}
}

// respond completes and sends a response from 101 to 299.
func (s *Session) respond(r *Request, res *Message) error {
	s.d.keepContact(res)
	res.Header.setDefault("Contact", s.a.contact(s.d, r.Flow))
	res.Header.setDefault("Allow", allowedMethods)
	if res.Status < 200 {
		wanted := res.Header.Contains("Require", "100rel") && r.Header.Contains("Supported", "100rel")
		if r.Method != INVITE || !wanted && !r.Header.Contains("Require", "100rel") {
			others := slices.DeleteFunc(res.Header.List("Require"), func(tag string) bool { return strings.EqualFold(tag, "100rel") })
			if res.Header.Del("Require"); len(others) > 0 {
				res.Header.addTokens("Require", others...)
			}
			_, err := r.send(res)
			return err
		}
		if res.Body.Data(sdpType) != nil {
			s.earlyAnswer = true
			s.agreed(res, r.Message)
		}
	} else {
		s.answerTimer(r.Message, res)
	}
	accepted := func(res *Message) {
		s.d.retarget(r.Message)
		s.agreed(res, r.Message)
		s.startTimer(res, false)
	}
	if r.Method == UPDATE {
		_, err := r.send(res)
		if err == nil {
			accepted(res)
		}
		return err
	}
	return r.sendReliably(res, func(w *awaited) {
		s.confirmed, s.earlyAnswer, s.unacked = true, false, w
		accepted(w.res)
		w.settled = func(err error) {
			if s.unacked == w {
				s.unacked = nil
				s.notify()
				if err != nil { // RFC 3261 13.3.1.4
					s.hangUp(err)
				}
			}
		}
	})
}

// handleModification takes a re-INVITE or UPDATE.
func (s *Session) handleModification(r *Request) {
	var refusal *Message
	var unchanged bool
	s.a.locked(func() {
		if refusal = s.conflict(r); refusal == nil {
			refusal = s.checkInterval(r.Message)
		}
		if refusal != nil {
			r.reply(refusal)
		} else if r.ctx.Err() == nil {
			s.expect(r)
		}
		unchanged = len(r.Body) == 0 || len(r.Body) == 1 && r.Body[0].Type == sdpType && bytes.Equal(r.Body[0].Data, s.remoteSDP)
	})
	if refusal != nil || r.ctx.Err() != nil {
		return
	}
	if unchanged && s.opts.OnRefresh != nil {
		s.opts.OnRefresh(r.Message)
	}
	switch {
	case unchanged && r.Method == UPDATE && len(r.Body) == 0:
		_ = r.Reply(200)
	case unchanged:
		if err := r.Respond(NewResponse(200, s.currentSDP())); err != nil {
			_ = r.Reject(err)
		}
	case s.opts.OnRequest == nil:
		_ = r.Reply(488)
	default:
		s.opts.OnRequest(s, r)
	}
}

// conflict returns the refusal that RFC 3261 14.2 and RFC 3311 5.2 require of
// a request that crosses another, or nil.
func (s *Session) conflict(r *Request) *Message {
	settled := r.Method == UPDATE && s.earlyAnswer
	switch {
	case s.Err() != nil:
		return NewResponse(481)
	case r.Method == UPDATE && len(r.Body) == 0:
		return nil
	case s.update != nil || s.invite != nil && !settled:
		return NewResponse(500).With("Retry-After", strconv.Itoa(rand.IntN(11)))
	case s.offering && !settled:
		return NewResponse(491)
	default:
		return nil
	}
}
