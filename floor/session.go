package floor

import "github.com/mcpttgo/mcptt-go/idm/mcid"

// SessionState is the state of a [Session].
type SessionState uint8

// The states of TS 24.380 9.2.2.
const (
	SessionFree    SessionState = iota // 'U: Pre-established session not in use'
	SessionRinging                     // the same, with a Connect to accept or refuse
	SessionInUse                       // 'U: Pre-established session in use'
	SessionClosed                      // 'Start-stop'
)

func (s SessionState) String() string { return nameIn(s, "free", "ringing", "in use", "closed") }

// SessionOutput is what one input to a [Session] brought about. If Ended and
// Incoming are both set, the one call ended before the other came.
type SessionOutput struct {
	// Send are the messages for the server.
	Send []Message
	// Ended is set when the server has ended the call, or withdrawn the one that
	// was ringing. Close that call's [Participant].
	Ended *Disconnect
	// Incoming is a new call, to be answered with [Session.Answer].
	Incoming *Connect
	// Connected confirms the call for which [Session.Use] was called.
	Connected *Connect
}

// Session is the call control of one pre-established session (TS 24.380 9.2.2).
// It has no timers: the server repeats its messages. The zero value is a session
// that has just been set up. Each call on it has a [Participant] of its own.
type Session struct {
	state    SessionState
	group    mcid.Group // that of the call expected
	current  *Connect   // nil until the call's Connect has come
	named    string     // the identity that SIP gave the call
	previous string     // the identity of the call before

	cause Optional[DisconnectCause] // for which the server ended that one
}

// State returns the current state.
func (s *Session) State() SessionState { return s.state }

// Use takes the session for a call agreed in SIP, and reports whether it was
// free. The group is empty for a private call.
//
// Call it before accepting a re-INVITE (9.2.2.3.6) or sending a REFER. 9.2.2.3.5
// waits for the REFER's 2xx, but Connect and Disconnect can overtake that.
func (s *Session) Use(group mcid.Group) bool {
	if s.state != SessionFree {
		return false
	}
	s.state, s.group = SessionInUse, group
	return true
}

// Identify gives the call in hand the MCPTT session identity of the re-INVITE that
// brought it, or of the REFER that rejoins it. A Disconnect that names it is then
// taken for this call's, even if the call before had the same identity. If it ends
// before its Connect, a late Disconnect spares the next call.
func (s *Session) Identify(identity string) {
	if s.state == SessionInUse {
		s.named = identity
	}
}

// Free ends the call from the client's side: the REFER that leaves it has been
// answered (9.2.2.4.6), or the one that was to start it has failed.
func (s *Session) Free() {
	if s.state == SessionInUse {
		s.free()
	}
}

// Close ends the session (9.2.2.3.3). Nothing is sent from then on.
func (s *Session) Close() { *s = Session{state: SessionClosed} }

// Answer accepts the incoming call with [ReasonAccepted], or refuses it with any
// other reason (9.2.2.3.2). It does nothing unless the session is ringing.
func (s *Session) Answer(reason Reason) SessionOutput {
	if s.state != SessionRinging {
		return SessionOutput{}
	}
	s.state = SessionInUse
	if reason != ReasonAccepted {
		s.free()
	}
	return SessionOutput{Send: []Message{&Acknowledge{Reason: reason}}}
}

// Receive handles a message from the server, and may keep it. It ignores floor
// control messages, which are for the call's [Participant] (9.2.2.4.3).
func (s *Session) Receive(m Message) (out SessionOutput) {
	if s.state == SessionClosed {
		return out
	}
	switch m := m.(type) {
	case *Connect:
		out = s.connect(m)
	case *Disconnect:
		out.Send = acknowledge(m)
		if s.state != SessionFree && !s.isRepeat(m) { // 9.2.2.4.5
			s.free()
			out.Ended, s.cause = m, m.Cause
		}
	}
	return out
}

// isRepeat reports whether a Disconnect is for the call before, and so must not end the one after it.
func (s *Session) isRepeat(m *Disconnect) bool {
	if m.SessionID == "" || m.SessionID != s.previous || s.current != nil && s.current.SessionID == m.SessionID {
		return false
	}
	// The refusal of a rejoin names the same call (9.3.2.4.11). Only its cause marks a repeat.
	return m.SessionID != s.named || m.Cause.Present && m.Cause == s.cause
}

func (s *Session) connect(m *Connect) (out SessionOutput) {
	if s.state != SessionFree && s.isAnotherCall(m) {
		// The server uses only a session that it holds to be free, so its
		// Disconnect was lost or its call crossed ours. Taking this Connect for our
		// own would send speech to the wrong group.
		out.Ended = &Disconnect{}
		s.free()
	}
	switch s.state {
	case SessionFree: // 9.2.2.3.2
		s.state, s.current, out.Incoming = SessionRinging, m, m
	case SessionInUse: // 9.2.2.4.2
		out.Send = acknowledge(m)
		if s.current == nil {
			s.current, out.Connected = m, m
		}
	case SessionRinging, SessionClosed:
	}
	return out
}

func (s *Session) isAnotherCall(m *Connect) bool {
	if s.current != nil {
		return m.SessionID != s.current.SessionID
	}
	// Only an invitation names an inviter (9.3.2.3.3, against 9.3.2.4.10).
	return m.Inviter != "" && m.Group != "" && m.Group != s.group ||
		m.SessionType == PrivateSession && s.group != ""
}

func (s *Session) free() {
	if s.current != nil {
		s.previous = s.current.SessionID
	} else if s.named != "" {
		s.previous = s.named
	}
	s.state, s.group, s.current, s.named = SessionFree, "", nil, ""
	s.cause = Optional[DisconnectCause]{}
}

func acknowledge(m Message) []Message {
	if !WantsAck(m) {
		return nil
	}
	return []Message{&Acknowledge{Reason: ReasonAccepted}}
}
