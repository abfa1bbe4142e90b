package sipua

import (
	"context"
	"fmt"
	"strconv"
)

// Invite sends m, an INVITE with an offer, and returns the session once it is
// answered and acknowledged. If ctx ends first, Invite returns at once, and
// the agent sends CANCEL, or ACK and BYE if the answer crosses it.
func (a *Agent) Invite(ctx context.Context, m *Message, opts SessionOptions) (*Session, error) {
	m = m.Clone()
	m.Method = INVITE
	m.Header.addTokens("Supported", "timer", "100rel")
	m.Header.setDefault("Allow", allowedMethods)
	m.Header.setDefault("Session-Expires", Seconds(defaultSessionInterval))
	var d *dialog
	a.locked(func() { d = a.newDialog(m) })
	x, err := a.prepare(d, m)
	if err != nil {
		return nil, err
	}
	c := &call{x: x, rseqs: map[string]uint64{}, ready: make(chan struct{})}
	if err = ctx.Err(); err == nil {
		a.locked(func() { err = c.start(opts) })
	}
	if err != nil {
		return nil, fmt.Errorf("INVITE: %w", err)
	}
	s := c.s
	select {
	case <-c.ready:
		return s, nil
	case <-ctx.Done():
		a.locked(func() { s.hangUp(fmt.Errorf("INVITE: %w", ctx.Err())) })
	case <-s.Done():
		if s.Answer() != nil { // it was answered, and has ended since
			<-c.ready
			return s, nil
		}
	}
	return nil, s.Err()
}

// call is the caller's side of a first INVITE (RFC 3261 13.2).
type call struct {
	s     *Session
	x     *exchange
	rseqs map[string]uint64 // the last RSeq of each early dialog
	ready chan struct{}
}

func (c *call) start(opts SessionOptions) (err error) {
	x := c.x
	if c.s, err = x.a.newSession(x.d, opts); err != nil {
		return err
	}
	s := c.s
	s.caller, s.offering = true, true
	s.cleanup = func(cause error) {
		x.cancel()
		s.release(cause)
	}
	x.on = c.receive
	x.transmit()
	return nil
}

func (c *call) receive(res *Message, err error) {
	s, a := c.s, c.s.a
	switch {
	case err != nil:
		s.end(fmt.Errorf("INVITE: %w", err))
	case res.Status == 100:
	case res.Status < 200:
		c.provisional(res)
	case res.Status >= 300:
		a.enqueue(s.d.callID, func() { s.finish(a.outcome(res)) })
	case s.confirmed || s.Err() != nil: // another fork, or an answer no longer wanted
		a.launch(c.x.dialogOf(res), NewRequest(BYE, ""))
	default:
		c.x.shape(s.d, res)
		s.confirmed, s.offering, s.earlyAnswer = true, false, false
		s.agreed(res.Request, res)
		s.startTimer(res, true)
		s.cleanup = s.release // lets go of the INVITE
		c.deliver(res)
	}
}

func (c *call) provisional(res *Message) {
	s := c.s
	if res.toTag() != "" {
		c.x.shape(s.d, res)
	}
	// What cannot be shown in time is dropped, so that a flood costs no memory.
	if s.takeProvisional(res, c.rseqs) && len(s.a.lanes[s.d.callID]) < maxForks {
		c.deliver(res)
	}
}

// takeProvisional acknowledges a reliable response, and reports whether res is to be heeded: it is not a repeat, nor ahead of its turn.
func (s *Session) takeProvisional(res *Message, rseqs map[string]uint64) bool {
	tag := res.toTag()
	rseq, err := strconv.ParseUint(res.Header.Get("RSeq"), 10, 32)
	if tag != "" && err == nil && res.Header.Contains("Require", "100rel") { // RFC 3262 4
		last, known := rseqs[tag]
		if known && rseq != last+1 || !known && len(rseqs) == maxForks {
			return false
		}
		rseqs[tag] = rseq
		s.a.launch(s.d, NewRequest(PRACK, "").With("RAck", fmt.Sprintf("%d %s", rseq, res.Request.Header.Get("CSeq"))))
		if res.Body.Data(sdpType) != nil {
			s.earlyAnswer = true
			s.agreed(res.Request, res)
		}
	}
	return true
}

func (c *call) deliver(res *Message) {
	s := c.s
	s.a.enqueue(s.d.callID, func() {
		if err := s.a.outcome(res); err != nil {
			s.a.locked(func() { s.hangUp(err) })
		}
		if s.Err() != nil {
			return
		}
		if res.Status >= 200 {
			s.a.locked(func() { s.answer = res })
			defer close(c.ready)
		}
		if s.opts.OnResponse != nil {
			s.opts.OnResponse(s, res)
		}
	})
}
