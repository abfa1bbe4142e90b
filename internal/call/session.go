package call

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"

	"github.com/mcpttgo/mcptt-go/internal/client/documents"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/retry"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

var (
	// ErrReleased is why a session ended when the server released it.
	ErrReleased = errors.New("the server released the session")

	errPathLost = errors.New("the media path is lost")
	errReplaced = errors.New("a call has taken the session's place")
)

// SessionOptions are what a session negotiates.
type SessionOptions struct {
	ImplicitFloor bool
	Priority      uint8 // 0 means the user's highest
}

// Session is a pre-established session (TS 24.379 clause 8). After a fault it is set up again.
type Session struct {
	m    *Manager
	done chan struct{}

	// Guarded by the manager's lock.
	options SessionOptions
	leg     *leg // nil while there is none that works
	ended   bool
	err     error
}

// Establish sets up a session, and returns when its media paths work.
func (m *Manager) Establish(ctx context.Context, l *link.Link, options SessionOptions) (*Session, error) {
	m.mu.Lock()
	full := len(m.sessions)+len(m.calls) >= maxCalls-1
	m.mu.Unlock()
	if full {
		return nil, fmt.Errorf("%w: this library's limit is %d calls and sessions at once", documents.ErrLimit, maxCalls)
	}
	s := &Session{m: m, options: options, done: make(chan struct{})}
	return s, s.establish(ctx, l)
}

func (s *Session) terms(options SessionOptions) terms {
	keyed := s.m.cfg.Keys != nil
	return terms{
		protection: protection{keyed, keyed}, control: true,
		priority: cmp.Or(options.Priority, s.m.floorPriority(nil)), standing: options.ImplicitFloor,
	}
}

// establish is TS 24.379 8.2.1.
func (s *Session) establish(ctx context.Context, l *link.Link) error {
	ctx, cancel := l.Bind(ctx)
	defer cancel()
	m := s.m
	m.mu.Lock()
	options := s.options
	m.mu.Unlock()
	g, err := m.openLeg(ctx, l, s.terms(options), s)
	if err != nil {
		return err
	}
	defer close(g.settled)
	err = g.inviteSession(ctx, options.ImplicitFloor)
	if err == nil {
		err = g.checkPaths(ctx)
	}
	m.mu.Lock()
	if err == nil && (g.closed || s.ended || m.closed || s.leg != nil) {
		err = cmp.Or(l.Err(), ErrReleased)
	}
	if err == nil {
		if s.leg = g; !slices.Contains(m.sessions, s) {
			m.sessions = append(m.sessions, s)
		}
	}
	m.mu.Unlock()
	if err != nil {
		g.close(err)
		l.Go(func() { g.abort(err) })
	}
	return err
}

// inviteSession sends the INVITE of a session, and puts the answer into effect.
func (g *leg) inviteSession(ctx context.Context, implicit bool) error {
	offer := g.sdp.offer(implicit)
	invite, answers := g.invitation(g.sdp.write(offer)), g.answersTo(offer)
	invite.URI = cmp.Or(g.m.cfg.SessionURI, invite.URI)
	outcome := make(chan error, 1)
	_, err := g.link.Agent.Invite(ctx, invite, g.options(func(res *sipua.Message) {
		if res.Status < 200 {
			answers.provisional(res)
			return
		}
		g.m.mu.Lock()
		g.identity = res.Contact().URI
		g.m.mu.Unlock()
		_, err := answers.final(res)
		outcome <- err
	}))
	switch {
	case err == nil:
		return <-outcome
	case !misaddressed(err):
		return g.link.Check(err)
	case g.m.cfg.SessionURI == "":
		return fmt.Errorf("%w; it was sent to %s: if this server has a URI of its own for pre-established sessions, set Addresses.Sessions", err, invite.URI)
	}
	return fmt.Errorf("%w; it was sent to %s: check Addresses.Sessions", err, invite.URI)
}

// misaddressed reports whether a refusal may mean that sessions are set up at another URI.
// A server that takes the INVITE for a call's misses the group or the callee in it.
func misaddressed(err error) bool {
	refusal, refused := errors.AsType[*sipua.StatusError](err)
	if !refused || slices.Contains(userWarnings, refusal.WarningCode) {
		return false
	}
	return slices.Contains([]int{400, 403, 404, 405, 410, 415, 484, 488, 501, 604}, refusal.Status)
}

// userWarnings blame the user's rights, authorisation or keys, wherever the request was sent (TS 24.379 4.4.2).
var userWarnings = []int{100, 101, 139, 140, 141}

// checkPaths runs ICE, and makes a new offer if it chose other than the default candidates (TS 24.379 8.2.1 note 2).
func (g *leg) checkPaths(ctx context.Context) error {
	reoffer, err := g.media.CheckPaths(ctx)
	if err != nil || !reoffer {
		return err
	}
	return g.renegotiate(ctx)
}

// renegotiate is TS 24.379 8.3.1.1.
func (g *leg) renegotiate(ctx context.Context) error {
	method := sipua.INVITE
	if dialog, _ := g.current(); dialog.PeerAllowsUpdate() {
		method = sipua.UPDATE
	}
	_, err := g.modify(ctx, method, g.sdp.wanted().standing, func(*sipua.Message) {})
	return err
}

// restore sets a session up again. It returns only faults that may pass; after any other the session has ended.
func (s *Session) restore(ctx context.Context, l *link.Link) error {
	s.m.mu.Lock()
	needed := s.leg == nil && !s.ended
	s.m.mu.Unlock()
	if !needed {
		return nil
	}
	err := s.establish(ctx, l)
	if l.ConfirmRefusal(ctx, err); err == nil || passing(l, err) || errors.Is(err, media.ErrNoPath) {
		return err
	}
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	if s.leg == nil {
		s.end(err)
	}
	return nil
}

// lost is told that a leg of the session has closed.
func (s *Session) lost(g *leg, cause error) {
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	if s.leg != g {
		return
	}
	s.leg = nil
	if _, bye := errors.AsType[*sipua.ByeError](cause); bye {
		s.end(ErrReleased) // the server's decision stands (TS 24.379 8.4.1.2)
		return
	}
	l := g.link
	l.Go(func() {
		delays := l.Retry().Backoff()
		for err := cause; err != nil && retry.Sleep(l.Context(), delays.Next(err)) == nil; {
			err = s.restore(l.Context(), l)
		}
	})
}

// end needs the lock.
func (s *Session) end(cause error) {
	if !s.ended {
		s.ended, s.err, s.leg = true, cause, nil
		s.m.sessions = slices.DeleteFunc(s.m.sessions, func(o *Session) bool { return o == s })
		close(s.done)
	}
}

// Done is closed when the session has ended for good.
func (s *Session) Done() <-chan struct{} { return s.done }

// Err returns why the server ended the session, or nil.
func (s *Session) Err() error {
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	return s.err
}

// Free reports whether the session could take a call now.
func (s *Session) Free() bool {
	s.m.mu.Lock()
	defer s.m.mu.Unlock()
	return s.leg != nil && s.leg.free()
}

// Modify negotiates new options. If the server refuses, the old ones stand.
func (s *Session) Modify(ctx context.Context, options SessionOptions) error {
	s.m.mu.Lock()
	g, ended, busy := s.leg, s.ended, s.leg != nil && !s.leg.free()
	s.m.mu.Unlock()
	switch {
	case ended:
		return errors.New("the session has ended")
	case g == nil:
		return link.ErrDown
	case busy:
		return errors.New("the session carries a call")
	}
	old := g.sdp.wanted()
	g.sdp.want(s.terms(options))
	if err := g.renegotiate(ctx); err != nil {
		g.sdp.want(old)
		return err
	}
	s.m.mu.Lock()
	s.options = options
	s.m.mu.Unlock()
	return g.checkPaths(ctx)
}

// Release ends the session and any call on it (TS 24.379 8.4.1.1).
func (s *Session) Release(ctx context.Context) error {
	s.m.mu.Lock()
	g := s.leg
	s.end(nil)
	s.m.mu.Unlock()
	if g == nil {
		return nil
	}
	return g.bye(ctx, nil)
}
