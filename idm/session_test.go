package idm_test

import (
	"context"
	"errors"
	"net/http"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/internal/sim/idms"
	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

func TestRefreshesShortlyBeforeExpiry(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simulate(t, idms.Config{})
		session := signIn(t, s.config, login)
		for range 3 {
			old := token(t, session)
			time.Sleep(59*time.Minute - time.Second)
			if token(t, session).AccessToken != old.AccessToken {
				t.Fatal("refreshed too early")
			}
			time.Sleep(time.Second)
			if fresh := token(t, session); fresh.AccessToken == old.AccessToken || fresh.RefreshToken != "" {
				t.Fatal("not refreshed, or the refresh token was given out")
			}
		}
		if n := len(s.to("/login")); n != 1 {
			t.Errorf("the password was sent %d times", n)
		}
	})
}

func TestOldTokenServesThroughAnOutage(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simulate(t, idms.Config{})
		session := signIn(t, s.config, login)
		old := token(t, session)
		s.handler = http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) { w.WriteHeader(http.StatusBadGateway) })
		time.Sleep(time.Hour - time.Second)
		if token(t, session).AccessToken != old.AccessToken {
			t.Error("a token from nowhere")
		}
		time.Sleep(time.Second)
		if _, err := session.Token(); err == nil || httpx.Permanent(err) {
			t.Errorf("after expiry: %v", err)
		}
		s.handler = s.mux
		if _, err := s.Verify(token(t, session).AccessToken, idm.ScopePTT); err != nil || len(s.to("/login")) != 1 {
			t.Errorf("the refresh token did not survive: %v", err)
		}
	})
}

func TestSlowRefreshHoldsUpOnlyItsCaller(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simulate(t, idms.Config{})
		session := signIn(t, s.config, login)
		old := token(t, session)
		s.handler = http.HandlerFunc(func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
		time.Sleep(59 * time.Minute)
		go func() { _, _ = session.TokenContext(t.Context()) }()
		synctest.Wait()
		ctx, cancel := context.WithTimeout(t.Context(), time.Second)
		defer cancel()
		if got, err := session.TokenContext(ctx); err != nil || got.AccessToken != old.AccessToken {
			t.Errorf("the token is good for another minute: %v", err)
		}
	})
}

func TestManyRefusalsCauseOneRefresh(t *testing.T) {
	s := simulate(t, idms.Config{})
	session := signIn(t, s.config, login)
	old := token(t, session)
	s.ExpireAccessTokens()
	var wg sync.WaitGroup
	for range 20 {
		wg.Go(func() {
			session.Invalidate(old)
			fresh, err := session.Token()
			if err == nil {
				_, err = s.Verify(fresh.AccessToken, idm.ScopePTT)
			}
			if err != nil {
				t.Error(err)
			}
		})
	}
	wg.Wait()
	if n := len(s.to("/token")); n != 2 {
		t.Errorf("%d token requests, want the sign-in and one refresh", n)
	}
}

func TestSignsInAgain(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*simulated)
		want   error
	}{
		"server restarted": {func(*simulated) {}, nil},
		"user revoked":     {func(s *simulated) { s.Revoke(engine1) }, idm.ErrDenied},
		"password changed": {func(s *simulated) { s.AddUser(idms.User{Name: "engine1", Password: "new", ID: engine1}) }, idm.ErrCredentials},
		"another user": {func(s *simulated) {
			s.AddUser(idms.User{Name: "engine1", Password: password, ID: "sip:medic2@example.org"})
		}, idm.ErrIDToken},
	} {
		s := simulate(t, idms.Config{})
		session := signIn(t, s.config, login)
		s.Restart()
		c.change(s)
		session.Invalidate(token(t, session))
		for range 3 {
			fresh, err := session.Token()
			if err == nil {
				_, err = s.Verify(fresh.AccessToken, idm.ScopePTT)
			}
			if !errors.Is(err, c.want) || httpx.Permanent(err) != (c.want != nil) {
				t.Errorf("%s: %v", name, err)
			}
		}
		if n := len(s.to("/login")); n != 2 {
			t.Errorf("%s: the password was sent %d times, want 2", name, n)
		}
	}
}

func TestRefreshedIDTokenMustNameTheSameUser(t *testing.T) {
	for _, change := range []object{nil, {"sub": "5678"}, {"mcptt_id": "sip:medic2@example.org"}} {
		v := newVendor(t)
		session := signIn(t, v.config, login)
		v.claims = change
		session.Invalidate(token(t, session))
		if _, err := session.Token(); errors.Is(err, idm.ErrIDToken) != (change != nil) {
			t.Errorf("%v: %v", change, err)
		}
	}
}

func TestEachCallerKeepsItsOwnDeadline(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := simulate(t, idms.Config{})
		session := signIn(t, s.config, login)
		session.Invalidate(token(t, session))
		s.mux.HandleFunc("/token", func(_ http.ResponseWriter, r *http.Request) { <-r.Context().Done() })
		var wg sync.WaitGroup
		for _, limit := range []time.Duration{time.Minute, time.Second} {
			wg.Go(func() {
				ctx, cancel := context.WithTimeout(t.Context(), limit)
				defer cancel()
				start := time.Now()
				if _, err := session.TokenContext(ctx); !errors.Is(err, context.DeadlineExceeded) || time.Since(start) != limit {
					t.Errorf("after %v: %v", time.Since(start), err)
				}
			})
			synctest.Wait()
		}
		wg.Wait()
	})
}
