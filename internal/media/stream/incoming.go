package stream

import (
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
)

// Incoming is a call that the server offers on a pre-established session
// (TS 24.380 9.2.2.3.2). The session is not free until it is accepted or refused.
type Incoming struct {
	Connect *floor.Connect

	session   *Session
	withdrawn chan struct{}
	held      []floor.Message
}

// FullDuplex reports whether a Connect is for a call without floor control (TS 24.380 8.3.3.2).
func FullDuplex(m *floor.Connect) bool { return m.Streams.Present && m.Streams.Value.Control == 0 }

// Offered returns the call that waits to be accepted or refused, or nil.
func (s *Session) Offered() *Incoming {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.ringing
}

// Withdrawn is closed if the server gives up the call, or the session closes,
// before it is accepted or refused.
func (in *Incoming) Withdrawn() <-chan struct{} { return in.withdrawn }

// Accept acknowledges the Connect and returns the call, already running. Its
// callbacks may run before Accept returns. A Connect that names no control stream
// makes it full duplex. For a withdrawn call the error is ErrEnded.
func (in *Incoming) Accept(config CallConfig) (*Call, error) {
	s := in.session
	now := s.lock()
	defer s.unlock(now)
	if s.ringing != in {
		return nil, ErrEnded
	}
	s.ringing = nil
	_ = s.send(s.machine.Answer(floor.ReasonAccepted).Send) // the server repeats its Connect
	if FullDuplex(in.Connect) {
		config.FullDuplex = true
	}
	c := s.newCall(config)
	for _, m := range in.held {
		c.receive(now, m)
	}
	c.answered(now)
	return c, nil
}

// Refuse turns the call down, unless it was accepted or withdrawn.
func (in *Incoming) Refuse(reason floor.Reason) {
	s := in.session
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ringing == in {
		s.refuse(reason)
	}
}

func (s *Session) refuse(reason floor.Reason) {
	if reason == floor.ReasonAccepted {
		reason = floor.ReasonNotAccepted
	}
	s.ringing, s.inbox.waiting = nil, nil
	_ = s.send(s.machine.Answer(reason).Send)
}

// callControl acts on an output of the session's state machine.
func (s *Session) callControl(now time.Time, out floor.SessionOutput) {
	_ = s.send(out.Send)
	c := s.call
	switch {
	case out.Ended != nil:
		if s.vacate(); out.Incoming != nil {
			out.Ended = nil
		}
		if c != nil && c.config.OnDisconnect != nil {
			c.config.OnDisconnect(out.Ended)
		}
	case out.Connected != nil && c != nil:
		if c.config.Group == "" && FullDuplex(out.Connected) { // 9.3.2.3.5 note
			c.dropFloorControl()
		}
		if c.config.OnConnect != nil {
			c.config.OnConnect(out.Connected)
		}
		if c.state == starting { // Connect may overtake the REFER's 2xx
			c.answered(now)
		}
	}
	switch {
	case out.Incoming == nil:
	case s.config.OnIncoming == nil:
		s.refuse(floor.ReasonNotAccepted)
	default:
		s.inbox.expire(now, overtaking) // older speech is not this call's
		s.ringing = &Incoming{Connect: out.Incoming, session: s, withdrawn: make(chan struct{})}
		s.config.OnIncoming(s.ringing)
	}
}
