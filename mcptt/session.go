package mcptt

import (
	"context"

	"github.com/mcpttgo/mcptt-go/internal/call"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
)

// SessionOptions are what a [Session] negotiates.
type SessionOptions struct {
	// ImplicitFloor sets the session up with an implicit floor request, for a
	// server that wants it there. CallOptions.RequestFloor still decides for each call.
	ImplicitFloor bool
	// Priority is the highest floor priority to ask for. 0 means the user's highest.
	Priority uint8
}

// Session is a pre-established session (TS 24.379 clause 8): media paths that
// are set up, through any NAT, before there is a call, so that calls start faster.
//
// It carries one call at a time. Outgoing calls use a free session where they
// can, and the server uses one for incoming calls; either way the
// application gets an ordinary [Call]. After a fault the client sets it up again.
type Session struct{ inner *call.Session }

// EstablishSession returns when the session's media paths work. A client may have several.
func (c *Client) EstablishSession(ctx context.Context, options SessionOptions) (*Session, error) {
	return ask(c, StepSession, func(p *parts, l *link.Link) (*Session, error) {
		inner, err := p.calls.Establish(ctx, l, call.SessionOptions(options))
		return &Session{inner}, err
	})
}

// Modify negotiates new options, between calls. If the server refuses, the old ones stand.
func (s *Session) Modify(ctx context.Context, options SessionOptions) error {
	return failed(StepSession, s.inner.Modify(ctx, call.SessionOptions(options)))
}

// Release ends the session, and any call on it, at once. The error is the server's answer.
func (s *Session) Release(ctx context.Context) error {
	return failed(StepSession, s.inner.Release(ctx))
}

// Free reports whether the session could take a call now.
func (s *Session) Free() bool { return s.inner.Free() }

// Done is closed when the session has ended for good.
func (s *Session) Done() <-chan struct{} { return s.inner.Done() }

// Err returns nil, unless the server has released the session or refused to restore it.
func (s *Session) Err() error { return failed(StepSession, s.inner.Err()) }
