package sipua

import (
	"context"
	"errors"
	"fmt"
	"math/rand/v2"
	"sync"
	"time"
)

// PeerAllowsUpdate reports whether the peer has listed UPDATE in Allow.
func (s *Session) PeerAllowsUpdate() (ok bool) {
	s.a.locked(func() { ok = s.peerAllowsUpdate })
	return ok
}

// Modify sends the re-INVITE or UPDATE that build returns, when no other offer
// is under way, and returns its final response. After glare it waits, lets
// the peer's offer through, and calls build again. A refusal leaves the session
// as it was. If ctx ends first, the peer may still have taken the offer.
//
// A handler of this session must have answered its own re-INVITE or UPDATE
// before it calls Modify.
func (s *Session) Modify(ctx context.Context, build func() *Message) (*Message, error) {
	return s.ModifyEarly(ctx, build, nil)
}

// ModifyEarly is Modify for a caller that can take the answer to a re-INVITE from a reliable
// provisional response (RFC 3262 5). early gets that response before any request that
// follows it is handled and, unless ctx has ended, before ModifyEarly returns.
// If the only answer was in an unreliable one, early gets that after the 2xx.
func (s *Session) ModifyEarly(ctx context.Context, build func() *Message, early func(*Message)) (*Message, error) {
	for attempt := 0; ; attempt++ {
		res, err := s.offer(ctx, build, early)
		if StatusOf(err) != 491 || attempt == maxRetries {
			s.checkLost(err)
			return res, err
		}
		// RFC 3261 14.1, in units of 10 ms: the Call-ID's owner waits longer.
		wait := rand.N(201)
		if s.caller {
			wait = 210 + wait*190/200
		}
		select {
		case <-time.After(time.Duration(wait) * 10 * time.Millisecond):
		case <-s.Done():
			return nil, s.Err()
		case <-ctx.Done():
			return nil, ctx.Err()
		}
	}
}

func (s *Session) offer(ctx context.Context, build func() *Message, early func(*Message)) (*Message, error) {
	if err := s.awaitQuiet(ctx); err != nil {
		return nil, err
	}
	done := func() {
		s.offering, s.earlyAnswer = false, false
		s.notify()
	}
	x, err := s.prepareOffer(build())
	if err != nil {
		s.a.locked(done)
		return nil, err
	}
	flush := func(*Message) {}
	if early != nil && x.req.Method == INVITE {
		flush = s.takeEarlyAnswer(x, early)
	}
	// A peer that has sent 100 and then BYE may never answer.
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(s.ctx, cancel)()
	res, err := x.run(ctx, func(res *Message, err error) {
		if done(); err == nil && res.Status < 300 {
			s.d.retarget(res)
			s.agreed(res.Request, res)
			s.startTimer(res, true)
		}
	})
	flush(res)
	if errors.Is(err, context.Canceled) && s.Err() != nil {
		return nil, s.Err()
	}
	if err != nil && res != nil && res.Status < 300 {
		// The peer took the change, and we cannot read to what effect.
		s.a.locked(func() { s.hangUp(err) })
	}
	return res, err
}

// takeEarlyAnswer has x accept answers in provisional responses. It returns a
// function that takes the final response, if any, and waits until early has had what has come.
func (s *Session) takeEarlyAnswer(x *exchange, early func(*Message)) (flush func(final *Message)) {
	var deliver func()
	var unreliable *Message
	open := func(res *Message) {
		if s.a.outcome(res) == nil {
			early(res)
		}
	}
	rseqs := map[string]uint64{}
	x.req.Header.addTokens("Supported", "100rel")
	x.onProvisional = func(res *Message) {
		switch heeded := s.takeProvisional(res, rseqs); {
		case !heeded || deliver != nil:
		case s.earlyAnswer:
			deliver = sync.OnceFunc(func() { open(res) })
			s.a.enqueue(s.d.callID, deliver)
		case hasSDP(res):
			unreliable = res
		}
	}
	return func(final *Message) {
		var reliable func()
		var last *Message
		s.a.locked(func() { reliable, last = deliver, unreliable })
		switch {
		case reliable != nil:
			reliable()
		case last != nil && final != nil && final.Status < 300 && !hasSDP(final):
			open(last)
		}
	}
}

func hasSDP(m *Message) bool { return len(m.Body.Data(sdpType)) > 0 }

func (s *Session) prepareOffer(m *Message) (*exchange, error) {
	if m.Method != INVITE && m.Method != UPDATE {
		return nil, fmt.Errorf("%s does not modify a session", m.Method)
	}
	m = m.Clone()
	m.Header.addTokens("Supported", "timer")
	m.Header.setDefault("Allow", allowedMethods)
	s.a.locked(func() { s.offerTimer(m) })
	return s.a.prepare(s.d, m)
}

// awaitQuiet takes the turn to offer.
func (s *Session) awaitQuiet(ctx context.Context) error {
	for {
		var changed chan struct{}
		s.a.locked(func() {
			if s.confirmed && !s.offering && s.invite == nil && s.update == nil && s.unacked == nil {
				s.offering = true
			} else {
				changed = s.changed
			}
		})
		if changed == nil {
			return s.Err()
		}
		select {
		case <-changed:
		case <-s.Done():
			return s.Err()
		case <-ctx.Done():
			return ctx.Err()
		}
	}
}
