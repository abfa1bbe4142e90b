package mcptt

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/retry"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/store"
	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

const (
	// leaveTimeout is how long the network gets to agree that the client leaves.
	leaveTimeout = 2 * time.Second
	// stableAfter is how long a link must last for the next fault to count as a new one.
	stableAfter = 5 * time.Second
)

// supervisor is the one goroutine that connects a client and mends its faults.
type supervisor struct {
	*Client
	delays    retry.Backoff
	proxy     int // the one to try first
	failures  int // attempts that have failed in a row
	refusals  int // of which the last so many refused the user's credentials
	badTokens int // or the access token
}

// run sends the outcome of starting to started, and then keeps the client ready until it closes.
func (s *supervisor) run(ctx context.Context, started chan<- error) {
	s.delays = s.cfg.Retry.policy().Backoff()
	l, err := s.start(ctx)
	if started <- err; err != nil {
		return
	}
	for {
		since := time.Now()
		fault := s.serve(l)
		if s.ctx.Err() != nil {
			s.disconnect(l)
			return
		}
		s.setState(StateRecovering, fault)
		if s.disconnect(l); time.Since(since) >= stableAfter {
			s.delays.Reset()
		}
		if l, err = s.retry(s.ctx, StateRecovering, fault); err != nil {
			s.cancel(err)
			return
		}
	}
}

func (s *supervisor) setState(state State, err error) {
	if err != nil {
		s.log.Warn(state.String(), "error", err)
	} else {
		s.log.Info(state.String())
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() == nil {
		s.enter(state, err)
	}
}

func (s *supervisor) start(ctx context.Context) (*link.Link, error) {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(s.ctx, func() { cancel(ErrClosed) })()
	l, err := s.attempt(ctx)
	if err != nil && s.cfg.Retry.AtStart && ctx.Err() == nil {
		s.setState(StateStarting, err)
		l, err = s.retry(ctx, StateStarting, err)
	}
	if err != nil {
		s.setState(StateStopped, err)
	}
	return l, err
}

// retry returns a ready link; or the fault, when it is permanent or ctx has ended.
func (s *supervisor) retry(ctx context.Context, state State, fault error) (*link.Link, error) {
	for !s.permanent(fault) {
		timer := time.NewTimer(s.delays.Next(fault))
		select {
		case <-timer.C:
		case <-s.wake:
			s.delays.Reset()
		case <-ctx.Done():
			return nil, interrupted(ctx, fault)
		}
		l, err := s.attempt(ctx)
		if fault = err; err == nil || ctx.Err() != nil {
			return l, err
		}
		s.setState(state, fault)
	}
	return nil, fault
}

// interrupted returns a fault that also wraps why ctx has ended, if it has.
func interrupted(ctx context.Context, fault error) error {
	e, ok := errors.AsType[*Error](fault)
	if cause := context.Cause(ctx); ok && cause != nil && !errors.Is(fault, cause) {
		return &Error{e.Step, e.Status, e.Warning, fmt.Errorf("%w (%w)", cause, e.Err)}
	}
	return fault
}

func (s *supervisor) attempt(ctx context.Context) (*link.Link, error) {
	for {
		s.woken() // this attempt is on the new network already
		l, err := s.connect(ctx)
		switch {
		case err == nil:
			s.failures, s.refusals, s.badTokens = 0, 0, 0
			s.http.CloseIdle() // the next request may be hours away
			s.setState(StateReady, nil)
			return l, nil
		case errors.Is(err, errProtectionChanged) && ctx.Err() == nil && s.failures == 0:
			s.failures++ // no fault, but once is enough
		case ctx.Err() == nil && s.woken():
			s.delays.Reset()
		default:
			s.failures++
			return nil, interrupted(ctx, err)
		}
	}
}

// woken reports whether the network has changed since it was last asked.
func (s *supervisor) woken() bool {
	s.mu.Lock() // so that NetworkChanged, if it has cut an attempt short, has finished
	defer s.mu.Unlock()
	select {
	case <-s.wake:
		return true
	default:
		return false
	}
}

// permanent reports whether trying again is useless, or would lock the user out.
func (s *supervisor) permanent(fault error) bool {
	e, _ := errors.AsType[*Error](fault)
	ended, terminated := errors.AsType[*sipua.TerminatedError](fault)
	refusal, _ := errors.AsType[*sipua.StatusError](fault)
	switch {
	case httpx.Permanent(fault), errors.Is(fault, store.ErrNewer), errors.Is(fault, ims.ErrNoPrivilege), errors.Is(fault, ims.ErrNoESP):
		return true
	case terminated && ended.Reason == "rejected" && errors.Is(fault, link.ErrRegistration): // TS 24.229 5.1.1.7
		return true
	case e.Warning == 101:
		// A token locks nobody out, and the server's means of checking it may be down for a while.
		s.refusals, s.badTokens = 0, s.badTokens+1
		return s.badTokens >= 8
	case errors.Is(fault, ims.ErrNetworkAuthentication),
		refusal != nil && refusal.Method == sipua.REGISTER && refusesUser(refusal):
		// A server that restarts in the middle of an exchange refuses good credentials too, but not three times over.
		s.refusals, s.badTokens = s.refusals+1, 0
		return s.refusals >= 3
	}
	s.refusals, s.badTokens = 0, 0
	return false
}

// refusesUser reports whether a registrar's answer would be the same at any proxy and any time (TS 24.229 5.1.1.2.1).
func refusesUser(e *sipua.StatusError) bool {
	return (e.Status == 401 || e.Status == 403 || e.Status == 407) && e.RetryAfter == 0
}

// disconnect frees a link. If that still works, or a start has failed, it takes back what was set up over it.
func (s *supervisor) disconnect(l *link.Link) {
	p, works := s.signedIn(), l.Err() == nil
	ctx, cancel := context.WithTimeout(l.Agent.Context(), leaveTimeout)
	defer cancel()
	if works && s.ctx.Err() != nil {
		p.calls.Leave(ctx)
	}
	// Before logging off: the server then ends calls and sessions, which must not count as its own decision.
	l.Fail(ErrNotReady)
	p.calls.Detach(l.Err())
	if works || s.State() == StateStarting && canLeaveAfter(l.Err()) {
		l.Leave(ctx)
	}
	l.Close()
	s.mu.Lock()
	defer s.mu.Unlock()
	s.link = nil
}

// canLeaveAfter reports whether the fault of a link leaves the proxy within reach, and brings no new attempt at once.
func canLeaveAfter(fault error) bool {
	return !errors.Is(fault, sipua.ErrTimeout) && !errors.Is(fault, errNetworkChanged) && !errors.Is(fault, errProtectionChanged)
}

// faultOf returns why a link has failed, or nil.
func faultOf(l *link.Link) error {
	err := l.Err()
	// With IPsec the agent ends with the registration, and the link hears of the agent first.
	if _, ended := errors.AsType[*sipua.TerminatedError](err); ended && errors.Is(l.Agent.Err(), err) {
		return fmt.Errorf("%w: %w", link.ErrRegistration, err)
	}
	return err
}
