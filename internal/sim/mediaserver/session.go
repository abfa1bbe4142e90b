package mediaserver

import (
	"context"
	"errors"
	"net"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
)

// sessionTries is C55 and C56 (TS 24.380 11.2.4).
const sessionTries = 3

// The errors of Connect and Disconnect.
var (
	ErrNoAcknowledge = errors.New("mediaserver: the client did not acknowledge")
	ErrSuperseded    = errors.New("mediaserver: a later message took over")
)

// RefusedError is a client's refusal of a Connect.
type RefusedError struct{ Reason floor.Reason }

func (e *RefusedError) Error() string {
	return "mediaserver: the client refused the call: " + e.Reason.String()
}

// exchange is a Connect or a Disconnect that waits for its Acknowledge. That
// does not say what it answers, so a leg has one exchange at a time.
type exchange struct {
	message floor.Message
	done    chan struct{}
	err     error // set before done is closed
}

// Connect tells the client of a pre-established session about a call, and waits
// until it accepts (9.3.2.3.3, 9.3.2.4.10). A refusal is a *RefusedError, returned
// after the Disconnect that 9.3.2.4.7 asks for. End ctx to stop the repeats.
func (l *Leg) Connect(ctx context.Context, m floor.Connect) error {
	m.WantAck = true
	err := l.confirm(ctx, &m)
	if refused, ok := errors.AsType[*RefusedError](err); ok {
		d := floor.Disconnect{SessionType: m.SessionType, SessionID: m.SessionID}
		if cause, ok := refusalCauses[refused.Reason]; ok {
			d.Cause = floor.Some(cause)
		}
		_ = l.Disconnect(ctx, d) // the session is free whether or not this is acknowledged
	}
	return err
}

var refusalCauses = map[floor.Reason]floor.DisconnectCause{
	floor.ReasonBusy:              floor.DisconnectBusy,
	floor.ReasonKeyMessageInvalid: floor.DisconnectKeyMessageInvalid,
	floor.ReasonIntegrityFailed:   floor.DisconnectIntegrityFailed,
	floor.ReasonDecryptionFailed:  floor.DisconnectDecryptionFailed,
}

// Disconnect tells the client that the call on its session has ended, and waits
// for the Acknowledge (9.3.2.4.5). It ends a Connect that is still waiting, and
// does not itself take the leg out of its call.
func (l *Leg) Disconnect(ctx context.Context, m floor.Disconnect) error {
	m.WantAck = true
	return l.confirm(ctx, &m)
}

// confirm repeats a message until it is acknowledged (T55, T56).
func (l *Leg) confirm(ctx context.Context, m floor.Message) error {
	if _, err := (floor.Packet{Message: m}).AppendBinary(nil); err != nil {
		return err
	}
	e := l.begin(m)
	repeat := time.NewTicker(l.server.config.SessionRepeat)
	defer repeat.Stop()
	for range sessionTries {
		l.sendOwn(m)
		select {
		case <-repeat.C:
		case <-e.done:
			return e.err
		case <-ctx.Done():
			return l.finish(e, context.Cause(ctx))
		case <-l.ctx.Done():
			return l.finish(e, net.ErrClosed)
		}
	}
	return l.finish(e, ErrNoAcknowledge)
}

// begin makes m the leg's exchange. It lets a Disconnect run out first, which
// takes three times T56 at most ('G: Call releasing').
func (l *Leg) begin(m floor.Message) *exchange {
	l.mu.Lock()
	defer l.mu.Unlock()
	for l.exchange != nil && l.exchange.message.Type() == floor.TypeDisconnect {
		done := l.exchange.done
		l.mu.Unlock()
		<-done
		l.mu.Lock()
	}
	l.settle(ErrSuperseded)
	l.exchange = &exchange{message: m, done: make(chan struct{})}
	return l.exchange
}

// finish ends an exchange, unless it has ended already, and returns its outcome.
func (l *Leg) finish(e *exchange, err error) error {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.exchange == e {
		l.settle(err)
	}
	return e.err
}

// acknowledged is 9.3.2.4.7 and 9.3.2.5.2. The caller holds the leg's lock.
func (l *Leg) acknowledged(m *floor.Acknowledge) {
	if l.exchange != nil && l.exchange.message.Type() == floor.TypeConnect && m.Reason != floor.ReasonAccepted {
		l.settle(&RefusedError{m.Reason})
		return
	}
	l.settle(nil)
}

func (l *Leg) settle(err error) {
	if e := l.exchange; e != nil {
		e.err, l.exchange = err, nil
		close(e.done)
	}
}
