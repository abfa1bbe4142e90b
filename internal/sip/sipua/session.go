package sipua

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
)

const sdpType = "application/sdp"

// SessionOptions are a session's handlers and settings. All may be left zero.
//
// The session timer is chosen by a Session-Expires field in the INVITE or the
// 2xx. Without one it is 1,800 s, and the side that answers refreshes.
type SessionOptions struct {
	// OnResponse sees each response to the first INVITE from 101 to 299, before
	// any request that follows it and before Invite returns.
	OnResponse func(*Session, *Message)
	// OnRequest gets, to answer, each re-INVITE and UPDATE that changes
	// something, and each INFO, REFER, NOTIFY and MESSAGE. BYE, glare and plain
	// refreshes are dealt with before it.
	OnRequest func(*Session, *Request)
	// OnRefresh sees each of those refreshes before it is answered: it has no
	// body but the unchanged SDP, and its header fields may still be news.
	OnRefresh func(*Message)
	// LocalSDP gives the session description for a refresh by re-INVITE, from
	// either side. By default the last one agreed is sent again.
	LocalSDP func(*Session) []byte
	// MinExpires is the least session interval taken from the peer; a shorter
	// one gets 422. It is at least 90 s.
	MinExpires time.Duration
}

// Session is an INVITE dialog, made by [Agent.Invite] or [Request.OpenSession].
//
// It ends with [ErrEnded] after Bye, a [ByeError] after the peer's, and with
// [ErrCanceled] or a [StatusError] if its INVITE is cancelled or refused.
type Session struct {
	life
	opts   SessionOptions
	caller bool
	answer *Message

	confirmed bool
	// What is under way; RFC 3261 14 and RFC 3311 5 allow one offer at a time.
	offering    bool
	invite      *Request // unanswered, from the peer
	update      *Request // unanswered, from the peer
	earlyAnswer bool     // a reliable provisional response carried the answer
	unacked     *awaited // our last 2xx
	changed     chan struct{}

	localSDP, remoteSDP []byte
	peerAllowsUpdate    bool
	sessionTimer
}

func (a *Agent) newSession(d *dialog, opts SessionOptions) (*Session, error) {
	opts.MinExpires = max(opts.MinExpires, minSessionInterval)
	s := &Session{opts: opts, changed: make(chan struct{})}
	d.session = s
	s.cleanup = s.release
	return s, s.begin(a, d, s.handle)
}

// release answers what is still open (RFC 3261 15.1.2).
func (s *Session) release(cause error) {
	s.expiry.Stop()
	status := 487
	if _, byPeer := errors.AsType[*ByeError](cause); !byPeer && !s.confirmed {
		status = 480
	}
	for _, r := range [...]*Request{s.invite, s.update} {
		if r != nil {
			r.abort(status, cause)
		}
	}
}

// Answer returns the 2xx to the INVITE that [Agent.Invite] sent.
func (s *Session) Answer() (m *Message) {
	s.a.locked(func() { m = s.answer })
	return m
}

// CallID returns the dialog's Call-ID.
func (s *Session) CallID() string { return s.d.callID }

// RemoteTarget returns the URI in the peer's latest Contact.
func (s *Session) RemoteTarget() (uri string) {
	s.a.locked(func() { uri = s.d.target })
	return uri
}

// Flow returns the flow that a server's requests in the session take.
func (s *Session) Flow() (f Flow) {
	s.a.locked(func() { f = s.d.flow })
	return f
}

// Do sends a request such as INFO, REFER, NOTIFY or MESSAGE within the dialog.
// Its URI is ignored. If the peer has lost the dialog, the session ends.
func (s *Session) Do(ctx context.Context, m *Message) (*Message, error) {
	switch m.Method {
	case INVITE, UPDATE, BYE, ACK, CANCEL, PRACK:
		return nil, fmt.Errorf("%s is sent by the session's own methods", m.Method)
	default:
	}
	if err := s.Err(); err != nil {
		return nil, err
	}
	res, err := s.a.do(ctx, s.d, m, nil)
	s.checkLost(err)
	return res, err
}

// checkLost follows RFC 3261 12.2.1.2.
func (s *Session) checkLost(err error) {
	if status := StatusOf(err); status == 481 || status == 408 || errors.Is(err, ErrTimeout) {
		s.a.locked(func() { s.hangUp(err) })
	}
}

// Bye ends the session at once, and returns when the peer has answered. The
// BYE is sent even if ctx has ended. m, which may be nil, gives it header
// fields and a body. An INVITE not yet answered is refused with 480.
func (s *Session) Bye(ctx context.Context, m *Message) error {
	bye := NewRequest(BYE, "")
	if m != nil {
		bye.Header, bye.Body = m.Header, m.Body
	}
	x, err := s.a.prepare(s.d, bye)
	if err != nil {
		s.a.locked(func() { s.hangUp(ErrEnded) })
		return err
	}
	result := make(chan error, 1)
	x.on = func(res *Message, err error) {
		switch {
		case err != nil:
			result <- fmt.Errorf("BYE: %w", err)
		case res.Status >= 300 && res.Status != 481: // 481: it is gone, as we wanted
			result <- statusError(res)
		case res.Status >= 200:
			result <- nil
		}
	}
	sending := false
	s.a.locked(func() { sending = s.leave(ErrEnded, x) })
	if !sending {
		return nil
	}
	select {
	case err := <-result:
		return err
	case <-ctx.Done():
		return fmt.Errorf("BYE: %w", ctx.Err())
	}
}

func (s *Session) hangUp(cause error) {
	s.leave(cause, s.a.newExchange(s.d, s.d.request(NewRequest(BYE, "")), func(*Message, error) {}))
}

// leave ends the session, and reports whether it needs bye.
func (s *Session) leave(cause error, bye *exchange) bool {
	if s.Err() != nil {
		return false
	}
	if s.end(cause); !s.confirmed {
		return false
	}
	if w := s.unacked; w != nil { // a BYE must not overtake the 2xx (RFC 3261 15)
		w.settled = func(error) { bye.transmit() }
	} else {
		bye.transmit()
	}
	return true
}

func (s *Session) handle(r *Request) {
	switch r.Method {
	case BYE:
		s.a.locked(func() {
			r.reply(NewResponse(200))
			s.end(&ByeError{r.Message})
			if s.unacked != nil {
				s.unacked.settle(nil, s.Err())
			}
		})
	case INVITE, UPDATE:
		s.handleModification(r)
	default:
		if s.opts.OnRequest == nil {
			_ = r.Respond(NewResponse(405).With("Allow", "INVITE, ACK, CANCEL, BYE, PRACK, UPDATE, OPTIONS"))
			return
		}
		s.opts.OnRequest(s, r)
	}
}

// agreed notes the descriptions of an exchange that succeeded.
func (s *Session) agreed(ours, theirs *Message) {
	if sdp := ours.Body.Data(sdpType); sdp != nil {
		s.localSDP = sdp
	}
	if sdp := theirs.Body.Data(sdpType); sdp != nil {
		s.remoteSDP = append([]byte(nil), sdp...)
	}
	if theirs.Header.Has("Allow") {
		s.peerAllowsUpdate = theirs.Header.Contains("Allow", string(UPDATE))
	}
}

func (s *Session) currentSDP() mimebody.Part {
	part := mimebody.Part{Type: sdpType}
	if s.opts.LocalSDP != nil {
		part.Data = s.opts.LocalSDP(s)
	} else {
		s.a.locked(func() { part.Data = s.localSDP })
	}
	return part
}

// notify wakes whoever waits for its turn to offer.
func (s *Session) notify() {
	close(s.changed)
	s.changed = make(chan struct{})
}
