package idms

import (
	"encoding/json"
	"errors"
	"fmt"
	"maps"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/go-jose/go-jose/v4"
	"github.com/go-jose/go-jose/v4/jwt"
)

const (
	issuer = "https://idms.example.org/as"
	user   = "sip:engine1@example.org"
	scope  = "3gpp:mc:ptt_service"
)

// The challenge and verifier are those of RFC 7636 appendix B.
var (
	authentication = url.Values{
		"response_type": {"code"}, "client_id": {"radio"}, "scope": {"openid " + scope}, "redirect_uri": {"http://3gpp.mcptt/cb"},
		"state": {"s1"}, "acr_values": {"3gpp:acr:password"},
		"code_challenge": {"E9Melhoa2OwvFrEMTJguCHaoeK1t8URWbuGJSstw-cM"}, "code_challenge_method": {"S256"},
	}
	exchange = url.Values{
		"grant_type": {"authorization_code"}, "client_id": {"radio"}, "redirect_uri": {"http://3gpp.mcptt/cb"},
		"code_verifier": {"dBjftJeZ4CVP-mB92K27uhbUJU1p1r_wW1gFWFOEjXk"},
	}
)

func newServer(t testing.TB) *Server {
	s, err := New(Config{Issuer: issuer, ClientID: "radio"})
	if err != nil {
		t.Fatal(err)
	}
	s.AddUser(User{Name: "engine1", Password: "ladder", ID: user})
	return s
}

func with(v url.Values, name string, values ...string) url.Values {
	v = maps.Clone(v)
	v[name] = values
	return v
}

func post(s *Server, path string, form url.Values, cookie string) *httptest.ResponseRecorder {
	r := httptest.NewRequest("POST", issuer+path, strings.NewReader(form.Encode()))
	r.Header.Set("Content-Type", "application/x-www-form-urlencoded")
	r.Header.Set("Cookie", cookie)
	w := httptest.NewRecorder()
	s.ServeHTTP(w, r)
	return w
}

func loginForm(t testing.TB, s *Server) (form url.Values, cookie string) {
	c, err := http.ParseSetCookie(post(s, "/authorize", authentication, "").Header().Get("Set-Cookie"))
	if err != nil {
		t.Fatal(err)
	}
	return url.Values{"request": {c.Value}, "username": {"engine1"}, "password": {"ladder"}}, c.Name + "=" + c.Value
}

// coded logs in and returns a good token request.
func coded(t testing.TB, s *Server) url.Values {
	form, cookie := loginForm(t, s)
	w := post(s, "/login", form, cookie)
	to, err := url.Parse(w.Header().Get("Location"))
	if err != nil || w.Code != 302 || to.Query().Get("state") != "s1" {
		t.Fatal(w.Code, to, err)
	}
	return with(exchange, "code", to.Query().Get("code"))
}

func redeem(s *Server, form url.Values) (r struct {
	tokenResponse
	Error string
}) {
	_ = json.Unmarshal(post(s, "/token", form, "").Body.Bytes(), &r)
	return r
}

func TestEveryRequiredParameterIsChecked(t *testing.T) {
	s := newServer(t)
	for _, values := range [][]string{nil, {"other"}, {"twice", "twice"}} {
		for name := range authentication {
			w := post(s, "/authorize", with(authentication, name, values...), "")
			if name == "state" && len(values) == 1 {
				continue // Any value is good.
			}
			untrusted := name == "client_id" || name == "redirect_uri" || len(values) == 2
			if untrusted && w.Code != 400 || !untrusted && !strings.HasPrefix(w.Header().Get("Location"), "http://3gpp.mcptt/cb?error=") {
				t.Errorf("authentication request with %s=%v: %d", name, values, w.Code)
			}
		}
		for name := range coded(t, s) {
			if r := redeem(s, with(coded(t, s), name, values...)); r.Error == "" || r.AccessToken != "" {
				t.Errorf("token request with %s=%v was granted", name, values)
			}
		}
	}
	if r := redeem(s, with(coded(t, s), "code_verifier", strings.Repeat("a", 43))); r.Error != "invalid_grant" {
		t.Errorf("another verifier: %q", r.Error)
	}
	if form, _ := loginForm(t, s); post(s, "/login", form, "").Code != 400 {
		t.Error("logged in without the cookie")
	}
	w := httptest.NewRecorder()
	if s.ServeHTTP(w, httptest.NewRequest("GET", "http://idms.example.org/as/jwks", nil)); w.Code != 403 {
		t.Errorf("without TLS: %d", w.Code)
	}
}

func TestTokens(t *testing.T) {
	s := newServer(t)
	request := coded(t, s)
	first := redeem(s, request)
	if again := redeem(s, request); again.Error != "invalid_grant" {
		t.Error("a code worked twice")
	}
	// Tables B.2.2.2-1 and B.2.2.3-1.
	var got map[string]any
	parsed, err := jwt.ParseSigned(first.AccessToken, []jose.SignatureAlgorithm{"ES256"})
	if err != nil || parsed.Claims(s.public, &got) != nil ||
		got["mcptt_id"] != user || got["client_id"] != "radio" || got["scope"] != "openid "+scope || got["exp"] == nil {
		t.Errorf("access token: %v, %v", got, err)
	}
	if _, err := s.Verify(first.AccessToken, "3gpp:mc:ptt_key_management_service"); !errors.Is(err, ErrScope) {
		t.Errorf("another scope: %v", err)
	}
	if _, err := s.Verify(first.IDToken, scope); !errors.Is(err, ErrInvalidToken) {
		t.Errorf("an ID token for an access token: %v", err)
	}

	refresh := url.Values{"grant_type": {"refresh_token"}, "refresh_token": {first.RefreshToken}}
	if r := redeem(s, with(refresh, "scope", "3gpp:mc:video_service")); r.Error != "invalid_scope" {
		t.Errorf("a wider scope: %q", r.Error)
	}
	second := redeem(s, refresh)
	if id, err := s.Verify(second.AccessToken, scope); id != user || redeem(s, refresh).Error != "invalid_grant" {
		t.Errorf("a refresh token must work exactly once: %v", err)
	}
	s.Revoke(user)
	if _, err := s.Verify(second.AccessToken, scope); err == nil || redeem(s, with(refresh, "refresh_token", second.RefreshToken)).Error == "" {
		t.Error("tokens outlived the revocation")
	}
}

func TestTokensExpireAndAreForgotten(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		s := newServer(t)
		s.SetLifetimes(1500*time.Millisecond, 0)
		if r := redeem(s, coded(t, s)); r.ExpiresIn != 2 || r.RefreshToken != "" {
			t.Errorf("expires_in %d, or a refresh token", r.ExpiresIn)
		}
		for range 200 {
			token, _ := s.Issue(user, scope)
			for _, want := range []error{nil, ErrInvalidToken} {
				time.Sleep(time.Second)
				if _, err := s.Verify(token, scope); !errors.Is(err, want) {
					t.Fatalf("got %v, want %v", err, want)
				}
			}
		}
		if n := len(s.access.grants); n > 20 {
			t.Errorf("%d expired tokens are kept", n)
		}
	})
}

func BenchmarkSignIn(b *testing.B) {
	s := newServer(b)
	for i := range 1000 {
		s.AddUser(User{Name: fmt.Sprint("unit", i)})
	}
	for b.Loop() {
		if r := redeem(s, coded(b, s)); r.Error != "" {
			b.Fatal(r.Error)
		}
	}
}
