package call

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// DisconnectError is the end of a call over a session for a reason that the server gave (TS 24.380 8.3.3.11).
type DisconnectError struct{ Cause floor.DisconnectCause }

func (e *DisconnectError) Error() string {
	return fmt.Sprintf("the server disconnected the call: %v", e.Cause)
}

// ErrNotConnected is why a call over a session ended before it began, when the server gave no reason.
var ErrNotConnected = errors.New("the call was declined or could not be connected")

// errDisplaced is why a call that was being set up has lost its session.
var errDisplaced = fmt.Errorf("%w: the server took the session for another call", ErrNotConnected)

// errDisconnected is the ordinary end of a call over a session.
var errDisconnected = errors.New("the server disconnected the call")

func (r *ride) onDisconnect(m *floor.Disconnect) {
	c, cause := r.call, errDisconnected
	displaced := m == nil
	if displaced {
		m = &floor.Disconnect{}
	}
	reason, given := m.Cause.Value, m.Cause.Present
	c.m.mu.Lock()
	// The session is free from this moment, and the server's next Connect may be right behind.
	if r.leg != nil {
		r.leg.vacate(r)
	}
	state, f := c.status.State, r.referral
	crossed := displaced && f != nil && !f.accepted && state != Active
	if crossed {
		f.crossed = true
	}
	c.m.mu.Unlock()
	switch failed := reason <= floor.DisconnectDecryptionFailed || reason >= floor.DisconnectBearerFailed; {
	case crossed:
		return
	case given && (failed || state != Active):
		cause = &DisconnectError{reason}
	case state == Incoming:
		cause = ErrMissed
	case state != Active && displaced:
		cause = errDisplaced
	case state != Active:
		cause = ErrNotConnected
	}
	if g, first := r.stop(cause); first && g != nil {
		r.link.Go(func() {
			r.alight(g)
			r.decline(cause)
		})
	}
}

// leaveSession leaves a call and keeps its session (TS 24.379 6.2.4.2, 6.2.5.2). The
// session stays taken until the server has agreed, so that nothing of this call reaches the next.
func (r *ride) leaveSession(ctx context.Context, g *leg, reason mimebody.Body) error {
	r.plane().Stop()
	outcome := make(chan error, 1)
	r.link.Go(func() {
		err := r.referBye(g, reason)
		r.alight(g)
		if outcome <- err; err != nil {
			g.abort(err) // the server may still have the call on it
		}
	})
	select {
	case err := <-outcome:
		return err
	case <-r.link.Context().Done():
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (r *ride) referBye(g *leg, reason mimebody.Body) error {
	g.m.mu.Lock()
	f := r.referral
	g.m.mu.Unlock()
	if f != nil {
		select {
		case <-f.answered:
		case <-r.link.Context().Done():
			return nil
		}
	}
	// A Connect that crosses the REFER gives the call's identity, which the server then expects.
	for named := ""; ; {
		r.plane().Stop() // which also waits for a Connect that is being handled
		identity := r.identityToLeave(g, f)
		if identity == "" || identity == named {
			return nil
		}
		if gone, err := g.referLeave(identity, reason); !gone {
			return err
		}
		named = identity
	}
}

// identityToLeave returns the best name known for the call that the server has on the session, or "" if it has none.
func (r *ride) identityToLeave(g *leg, f *referral) string {
	g.m.mu.Lock()
	defer g.m.mu.Unlock()
	switch {
	case g.ride != r || g.closed:
		return ""
	case f == nil:
		return cmp.Or(r.identity, g.identity)
	case f.err != nil: // the server may have connected a call of its own
		return cmp.Or(r.identity, f.intruder)
	}
	return cmp.Or(r.identity, f.intruder, f.identity, g.identity)
}

// referLeave reports as gone a call that the server does not know.
func (g *leg) referLeave(identity string, reason mimebody.Body) (gone bool, err error) {
	dialog, _ := g.current()
	_, err = dialog.Refer(g.link.Context(), g.referRequest(identity+";method=BYE", reason...), nil)
	if status := sipua.StatusOf(g.link.Check(err)); status == 404 || status == 481 && dialog.Err() == nil {
		return true, nil
	}
	return false, err
}
