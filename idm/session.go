package idm

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

const (
	// A token is renewed in the last quarter of its life, but no earlier than
	// this before its end.
	renewMargin = time.Minute
	// tokenTimeout bounds Token, which has no context.
	tokenTimeout = 2 * time.Minute
)

// Session is a signed-in user, and an oauth2.TokenSource for that user's access
// tokens. It is safe for concurrent use. It runs nothing in the background, so
// there is nothing to close.
type Session struct {
	user mcid.User

	renewing chan struct{} // a lock on grant that a context can stop waiting for
	grant    grant

	mu       sync.Mutex
	token    *oauth2.Token
	renewAt  time.Time // zero if token does not expire
	rejected bool      // a server refused token
	failure  error     // permanent
}

// SignIn authenticates the user and returns once the tokens are verified.
func SignIn(ctx context.Context, config Config, login Login) (*Session, error) {
	if login == nil {
		return nil, fmt.Errorf("idm: %w: no Login", ErrConfig)
	}
	g, err := login.open(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("idm: %w", err)
	}
	token, user, err := g.next(ctx, nil)
	if err != nil {
		return nil, fmt.Errorf("idm: %w", err)
	}
	s := &Session{user: user, grant: g, renewing: make(chan struct{}, 1)}
	s.keep(token)
	return s, nil
}

// User returns the user's MCPTT ID, as a SIP URI if the server gave it no scheme.
// It never changes: a later token for another user is refused.
func (s *Session) User() mcid.User { return s.user }

// Token is [Session.TokenContext] with a limit of two minutes.
func (s *Session) Token() (*oauth2.Token, error) {
	ctx, cancel := context.WithTimeout(context.Background(), tokenTimeout)
	defer cancel()
	return s.TokenContext(ctx)
}

// TokenContext returns an access token that has not expired. If an ID token came
// with it, that is its "id_token" extra. The refresh token is not given out.
//
// Shortly before the token expires it is refreshed, and if the refresh token is
// dead the user is signed in again. While the IdM server cannot be reached, the
// old token serves to its end. After a permanent failure the server is not asked
// again, so that a changed password does not lock the account: call [SignIn].
func (s *Session) TokenContext(ctx context.Context) (*oauth2.Token, error) {
	token, due, err := s.current()
	// A token that is still good need not wait for another caller's refresh.
	if !due || token != nil && len(s.renewing) > 0 {
		return token, err
	}
	select {
	case s.renewing <- struct{}{}:
		defer func() { <-s.renewing }()
	case <-ctx.Done():
		return nil, fmt.Errorf("idm: %w", ctx.Err())
	}
	if token, due, err := s.current(); !due {
		return token, err // Another caller renewed it.
	}
	renewErr := s.renew(ctx)
	token, _, err = s.current()
	switch {
	case token != nil || err != nil:
		return token, err
	case renewErr != nil:
		return nil, renewErr
	}
	return nil, errors.New("idm: the new access token has already expired")
}

// Invalidate tells the session that a server refused token, so that the next one
// is new. It does nothing if the session has moved on: many requests that fail
// together cause one refresh.
func (s *Session) Invalidate(token *oauth2.Token) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if token != nil && token.AccessToken == s.token.AccessToken {
		s.rejected = true
	}
}

// String names the user.
func (s *Session) String() string { return "idm.Session(" + string(s.user) + ")" }

// Format writes [Session.String] for every verb, so that no token is printed.
func (s *Session) Format(f fmt.State, _ rune) { _, _ = fmt.Fprint(f, s.String()) }

// current returns a copy of the token if it may still be used (TS 33.180 B.12),
// and whether a new one is due.
func (s *Session) current() (token *oauth2.Token, due bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	now, expires := time.Now(), !s.renewAt.IsZero()
	switch {
	case s.failure != nil:
		return nil, false, s.failure
	case s.rejected, expires && !now.Before(s.token.Expiry):
		return nil, true, nil
	}
	return new(*s.token), expires && !now.Before(s.renewAt), nil
}

func (s *Session) renew(ctx context.Context) error {
	var rejected *oauth2.Token
	s.mu.Lock()
	if s.rejected {
		rejected = s.token
	}
	s.mu.Unlock()

	token, _, err := s.grant.next(ctx, rejected)

	s.mu.Lock()
	defer s.mu.Unlock()
	if err != nil {
		if err = fmt.Errorf("idm: %w", err); httpx.Permanent(err) {
			s.failure = err
		}
		return err
	}
	s.keep(token)
	return nil
}

func (s *Session) keep(t *oauth2.Token) {
	// Round drops the monotonic reading, which stands still while a handset sleeps.
	s.token = &oauth2.Token{AccessToken: t.AccessToken, TokenType: "Bearer", Expiry: t.Expiry.Round(0)}
	if id := idToken(t); id != "" {
		s.token = s.token.WithExtra(map[string]any{"id_token": id})
	}
	s.rejected, s.renewAt = false, time.Time{}
	if !t.Expiry.IsZero() {
		s.renewAt = s.token.Expiry.Add(-min(time.Until(t.Expiry)/4, renewMargin))
	}
}
