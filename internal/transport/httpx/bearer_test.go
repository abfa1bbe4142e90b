package httpx

import (
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"go.uber.org/goleak"
	"golang.org/x/oauth2"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const secret = "s3cr3t-token"

var static = oauth2.StaticTokenSource(&oauth2.Token{AccessToken: secret})

func unstarted(t *testing.T, h http.HandlerFunc) *httptest.Server {
	s := httptest.NewUnstartedServer(h)
	s.Config.ErrorLog = log.New(io.Discard, "", 0)
	t.Cleanup(s.Close)
	return s
}

func serve(t *testing.T, h http.HandlerFunc) *httptest.Server {
	s := unstarted(t, h)
	s.StartTLS()
	return s
}

// get fetches url with a sender that is confined to it.
func get(t *testing.T, client *http.Client, url string) (*Response, error) {
	b, err := NewBearer(client, static, url)
	if err != nil {
		return nil, err
	}
	return b.Do(t.Context(), Request{URL: url})
}

func status(err error) int {
	if e, ok := errors.AsType[*StatusError](err); ok {
		return e.HTTPStatus()
	}
	return 0
}

func TestSecurity(t *testing.T) {
	forbidden := func(_ http.ResponseWriter, r *http.Request) { t.Errorf("%s reached the wrong server", r.URL) }
	other := serve(t, forbidden)
	plain := unstarted(t, forbidden)
	plain.Start()
	home := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if to := r.FormValue("to"); to != "" {
			http.Redirect(w, r, to, http.StatusTemporaryRedirect)
			return
		}
		http.Error(w, r.Header.Get("Authorization"), http.StatusBadRequest)
	})
	b, err := NewBearer(home.Client(), static, home.URL)
	if err != nil {
		t.Fatal(err)
	}

	t.Run("token-needs-tls", func(t *testing.T) {
		for _, url := range []string{plain.URL, "sip:kms@example.org", "https://", "https://engine1:" + secret + "@example.org", "https://a b"} {
			_, err := NewBearer(home.Client(), static, url)
			if !errors.Is(err, ErrOrigin) || !Permanent(err) || strings.Contains(err.Error(), secret) {
				t.Errorf("%s: %v", url, err)
			}
		}
	})
	t.Run("token-only-to-configured-origins", func(t *testing.T) {
		for _, url := range []string{other.URL, plain.URL, strings.Replace(home.URL, "https", "http", 1)} {
			if _, err := b.Do(t.Context(), Request{URL: url}); !errors.Is(err, ErrOrigin) {
				t.Errorf("%s: %v", url, err)
			}
		}
	})
	t.Run("token-does-not-follow-redirect", func(t *testing.T) {
		both, err := NewBearer(home.Client(), static, home.URL, other.URL)
		if err != nil {
			t.Fatal(err)
		}
		for _, url := range []string{other.URL, plain.URL} {
			if _, err := both.Do(t.Context(), Request{URL: home.URL + "?to=" + url}); !errors.Is(err, ErrOrigin) {
				t.Errorf("%s: %v", url, err)
			}
		}
	})
	t.Run("errors-hold-no-secret", func(t *testing.T) {
		for _, base := range []string{home.URL, other.URL} {
			_, err := b.Do(t.Context(), Request{URL: base + "/?code=" + secret})
			if text := fmt.Sprintf("%v %+v %#v", err, err, err); err == nil || strings.Contains(text, secret) {
				t.Error(text)
			}
		}
	})
}

func TestRedirectWithinOrigin(t *testing.T) {
	s := serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/old":
			http.Redirect(w, r, "/new", http.StatusFound)
		case "/loop":
			http.Redirect(w, r, "/loop", http.StatusFound)
		default:
			fmt.Fprint(w, r.Header.Get("Authorization"))
		}
	})
	b, _ := NewBearer(s.Client(), static, s.URL)
	if resp, err := b.Do(t.Context(), Request{URL: s.URL + "/old"}); err != nil || string(resp.Body) != "Bearer "+secret {
		t.Errorf("GET: %v, %v", resp, err)
	}
	if _, err := b.Do(t.Context(), Request{Method: "PUT", URL: s.URL + "/old"}); status(err) != 302 {
		t.Errorf("a PUT that would become a GET: %v", err)
	}
	if _, err := b.Do(t.Context(), Request{URL: s.URL + "/loop"}); err == nil || !strings.Contains(err.Error(), "too many redirects") {
		t.Errorf("loop: %v", err)
	}
}

type rotating struct{ n int }

func (r *rotating) Token() (*oauth2.Token, error) {
	return &oauth2.Token{AccessToken: fmt.Sprint(r.n)}, nil
}
func (r *rotating) Invalidate(*oauth2.Token) { r.n++ }

func TestRefusedTokenIsReplacedOnce(t *testing.T) {
	var requests atomic.Int32
	s := serve(t, func(w http.ResponseWriter, r *http.Request) {
		requests.Add(1)
		if r.Header.Get("Authorization") != "Bearer 1" {
			w.WriteHeader(http.StatusUnauthorized)
		}
		_, _ = io.Copy(w, r.Body)
	})
	for _, c := range []struct {
		tokens           oauth2.TokenSource
		status, requests int
	}{{&rotating{0}, 0, 2}, {&rotating{5}, 401, 2}, {static, 401, 1}, {nil, 401, 1}} {
		requests.Store(0)
		b, _ := NewBearer(s.Client(), c.tokens, s.URL)
		resp, err := b.Do(t.Context(), Request{Method: "POST", URL: s.URL, Body: []byte("again")})
		if status(err) != c.status || int(requests.Load()) != c.requests || err == nil && string(resp.Body) != "again" {
			t.Errorf("%+v: %v after %d requests", c, err, requests.Load())
		}
	}
}

func TestBodyLimit(t *testing.T) {
	s := serve(t, func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Encoding", "gzip")
		z, _ := gzip.NewWriterLevel(w, gzip.BestSpeed)
		_, _ = z.Write(make([]byte, 16<<20+len(r.URL.RawQuery)))
		_ = z.Close()
	})
	if resp, err := get(t, s.Client(), s.URL); err != nil || len(resp.Body) != 16<<20 {
		t.Errorf("16 MiB: %v", err)
	}
	if _, err := get(t, s.Client(), s.URL+"?1"); !errors.Is(err, ErrTooLarge) {
		t.Errorf("one byte more: %v", err)
	}
}

func TestStatusError(t *testing.T) {
	s := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/same" {
			w.WriteHeader(http.StatusNotModified)
			return
		}
		w.Header().Set("Retry-After", "7")
		http.Error(w, "busy", http.StatusServiceUnavailable)
	})
	if resp, err := get(t, s.Client(), s.URL+"/same"); err != nil || resp.Status != 304 {
		t.Errorf("304: %v", err)
	}
	_, err := get(t, s.Client(), s.URL)
	e, ok := errors.AsType[*StatusError](err)
	if !ok || e.Status != 503 || e.RetryAfter() != 7*time.Second || string(e.Body()) != "busy\n" || Permanent(err) {
		t.Errorf("got %#v", err)
	}
}

func FuzzRetryAfter(f *testing.F) {
	now := time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)
	known := map[[2]string]time.Duration{
		{"120"}:                           2 * time.Minute,
		{"99999999999999999999999"}:       24 * time.Hour,
		{"-1"}:                            0,
		{"Sun, 01 Mar 2026 12:00:30 GMT"}: 30 * time.Second,
		{"Sun, 01 Mar 2026 11:00:00 GMT"}: 0,
		{"Sun, 01 Mar 2026 11:00:05 GMT", "Sun, 01 Mar 2026 11:00:00 GMT"}: 5 * time.Second,
	}
	for seed := range known {
		f.Add(seed[0], seed[1])
	}
	f.Fuzz(func(t *testing.T, value, date string) {
		got := parseRetryAfter(http.Header{"Retry-After": {value}, "Date": {date}}, now)
		if want, ok := known[[2]string{value, date}]; ok && got != want || got < 0 || got > maxRetryAfter {
			t.Errorf("%q: %v", value, got)
		}
	})
}

type sourceFunc func() (*oauth2.Token, error)

func (f sourceFunc) Token() (*oauth2.Token, error) { return f() }

type emptyContextSource struct{ oauth2.TokenSource }

func (emptyContextSource) TokenContext(context.Context) (*oauth2.Token, error) { return nil, nil }

func TestToken(t *testing.T) {
	ctx, cancel := context.WithCancel(t.Context())
	release := make(chan struct{})
	defer close(release)
	stuck := sourceFunc(func() (*oauth2.Token, error) { cancel(); <-release; return nil, io.EOF })
	if _, err := Token(ctx, stuck); !errors.Is(err, context.Canceled) {
		t.Errorf("a stuck source: %v", err)
	}
	if slices.ContainsFunc([]*oauth2.Token{nil, {}}, func(empty *oauth2.Token) bool {
		_, err := Token(t.Context(), oauth2.StaticTokenSource(empty))
		return err == nil
	}) {
		t.Error("an empty token was accepted")
	}
	if _, err := Token(t.Context(), emptyContextSource{}); err == nil {
		t.Error("an empty token from TokenContext was accepted")
	}
}
