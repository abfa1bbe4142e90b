package idm_test

import (
	"context"
	"crypto/sha256"
	"crypto/tls"
	"encoding/base64"
	"errors"
	"fmt"
	"io"
	"log"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/internal/sim/idms"
	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

// The literals are those of TS 33.180 tables B.4.2.2-1 and B.4.2.4-1.
func TestRequestsFollowAnnexB(t *testing.T) {
	for _, method := range []string{"GET", "POST"} {
		s := simulate(t, idms.Config{})
		s.config.UsePOST = method == "POST"
		session := signIn(t, s.config, login)
		if user, err := s.Verify(token(t, session).AccessToken, "3gpp:mc:ptt_service"); err != nil || user != engine1 || session.User() != engine1 {
			t.Fatalf("signed in as %q; the server says %q, %v", session.User(), user, err)
		}
		request, exchange := s.to("/authorize")[0], s.to("/token")[0]
		q := request.url.Query()
		if method == "POST" {
			q = request.form
		}
		digest := sha256.Sum256([]byte(exchange.form.Get("code_verifier")))
		for _, c := range [][2]string{
			{request.method, method},
			{q.Get("response_type"), "code"},
			{q.Get("client_id"), "radio"},
			{q.Get("scope"), "openid 3gpp:mc:ptt_service 3gpp:mc:ptt_key_management_service 3gpp:mc:ptt_config_management_service 3gpp:mc:ptt_group_management_service"},
			{q.Get("redirect_uri"), "http://3gpp.mcptt/cb"},
			{q.Get("acr_values"), "3gpp:acr:password"},
			{q.Get("code_challenge"), base64.RawURLEncoding.EncodeToString(digest[:])},
			{q.Get("code_challenge_method"), "S256"},
			{exchange.form.Get("grant_type"), "authorization_code"},
			{exchange.form.Get("client_id"), "radio"},
			{exchange.form.Get("redirect_uri"), "http://3gpp.mcptt/cb"},
			{exchange.header.Get("Authorization"), ""},
		} {
			if c[0] != c[1] {
				t.Errorf("%s: sent %q, want %q", method, c[0], c[1])
			}
		}
	}
}

func TestRegistrations(t *testing.T) {
	for name, c := range map[string]idms.Config{
		"client secret":      {ClientSecret: "a b:c"},
		"private scheme":     {RedirectURL: "org.example.radio:/cb?app=1"},
		"redirect to itself": {RedirectURL: host + "/cb"},
		"issuer with a path": {Issuer: host + "/realms/fire"},
	} {
		t.Run(name, func(t *testing.T) {
			s := simulate(t, c)
			session := signIn(t, s.config, login)
			session.Invalidate(token(t, session))
			if _, err := s.Verify(token(t, session).AccessToken, idm.ScopeKeys); err != nil || len(s.to("/cb")) > 0 {
				t.Error(err, s.to("/cb"))
			}
		})
	}
}

func TestDiscovery(t *testing.T) {
	s := simulate(t, idms.Config{Issuer: host + "/realms/fire"})
	s.mux.HandleFunc("/.well-known/openid-configuration", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprintf(w, `{"issuer":%q,"token_endpoint":%q}`, host, host+"/another/tenant")
	})
	s.mux.HandleFunc("/realms/.well-known/openid-configuration", func(w http.ResponseWriter, _ *http.Request) {
		fmt.Fprint(w, "<html>Welcome")
	})
	signIn(t, s.config, login)

	s.config.AuthURL, s.config.TokenURL, s.config.Issuer = "", "", host+"/realms/fire"
	signIn(t, s.config, login)
	s.config.Issuer += "/"
	if _, err := idm.SignIn(t.Context(), s.config, login); !errors.Is(err, idm.ErrConfig) {
		t.Errorf("metadata of another issuer: %v", err)
	}
}

func TestPermanentFailures(t *testing.T) {
	for name, c := range map[string]struct {
		change func(*simulated)
		login  idm.Login
		want   error
		text   string
	}{
		"wrong password": {func(*simulated) {}, idm.Password("engine1", "guess"), idm.ErrCredentials, "idm: authenticate: wrong user name or password"},
		"revoked":        {func(s *simulated) { s.Revoke(engine1) }, login, idm.ErrDenied, "the account is revoked"},
		"no login":       {func(*simulated) {}, nil, idm.ErrConfig, "no Login"},
		"no client":      {func(s *simulated) { s.config.ClientID = "" }, login, idm.ErrConfig, "no ClientID"},
		"no endpoints":   {func(s *simulated) { s.config.AuthURL = "" }, login, idm.ErrConfig, "set AuthURL"},
		"bad redirect":   {func(s *simulated) { s.config.RedirectURL = "cb" }, login, idm.ErrConfig, "RedirectURL"},
		"bad scope":      {func(s *simulated) { s.config.Scopes = []string{"admin"} }, login, idm.ErrConfig, "invalid_scope"},
		"bad secret":     {func(s *simulated) { s.config.ClientSecret = "old" }, login, idm.ErrConfig, "invalid_client"},
	} {
		s := simulate(t, idms.Config{ClientSecret: "new"})
		c.change(s)
		_, err := idm.SignIn(t.Context(), s.config, c.login)
		var kind interface{ Permanent() bool }
		if !errors.Is(err, c.want) || !errors.As(err, &kind) || !strings.Contains(err.Error(), c.text) || len(s.to("/login")) > 1 {
			t.Errorf("%s: %v", name, err)
		}
	}
}

func TestEveryStepReportsStatusAndRetryAfter(t *testing.T) {
	for path, step := range map[string]string{
		"/.well-known/openid-configuration": "discovery", "/authorize": "authenticate", "/login": "authenticate",
		"/token": "token request", "/jwks": "fetch signing keys",
	} {
		for _, status := range []int{429, 503} {
			s := simulate(t, idms.Config{})
			s.mux.HandleFunc(path, func(w http.ResponseWriter, _ *http.Request) {
				w.Header().Set("Retry-After", "9")
				w.WriteHeader(status)
			})
			_, err := idm.SignIn(t.Context(), s.config, login)
			var e interface {
				HTTPStatus() int
				RetryAfter() time.Duration
			}
			if !errors.As(err, &e) || e.HTTPStatus() != status || e.RetryAfter() != 9*time.Second || httpx.Permanent(err) ||
				!strings.HasPrefix(err.Error(), "idm: "+step) || !strings.Contains(err.Error(), path) {
				t.Errorf("%s: %v", path, err)
			}
		}
	}
}

func TestRestartDuringLoginIsNotAWrongPassword(t *testing.T) {
	s := simulate(t, idms.Config{})
	s.mux.HandleFunc("/login", func(w http.ResponseWriter, r *http.Request) { s.Restart(); s.ServeHTTP(w, r) })
	if _, err := idm.SignIn(t.Context(), s.config, login); err == nil || httpx.Permanent(err) {
		t.Error(err)
	}
}

func TestOverTLSAndNeverThroughTheProxy(t *testing.T) {
	server := httptest.NewUnstartedServer(nil)
	s := simulate(t, idms.Config{Issuer: "https://" + server.Listener.Addr().String()})
	server.Config.Handler, server.Config.ErrorLog = s.Server, log.New(io.Discard, "", 0)
	server.StartTLS()
	defer server.Close()
	proxy := httptest.NewTLSServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the proxy was used") }))
	defer proxy.Close()

	var trace strings.Builder
	pool := httpx.NewPool(httpx.Options{
		TLS:   server.Client().Transport.(*http.Transport).TLSClientConfig,
		Trace: func(m httpx.Message) { trace.WriteString(m.Text) },
	})
	defer pool.Close()
	s.config.HTTPClient, _ = pool.Via(proxy.URL)
	access := token(t, signIn(t, s.config, login)).AccessToken
	if text := trace.String(); !strings.Contains(text, "POST /login") || strings.Contains(text, url.QueryEscape(password)) || strings.Contains(text, access) {
		t.Errorf("trace:\n%s", text)
	}

	wary := httpx.NewPool(httpx.Options{})
	defer wary.Close()
	s.config.HTTPClient = wary.Direct()
	_, err := idm.SignIn(t.Context(), s.config, login)
	if _, ok := errors.AsType[*tls.CertificateVerificationError](err); !ok || !strings.HasPrefix(err.Error(), "idm: discovery: GET https://") {
		t.Errorf("untrusted certificate: %v", err)
	}
}

func TestBrowser(t *testing.T) {
	for query, want := range map[string]string{
		"code=c&state=STATE":                          "",
		"code=c&state=forged":                         "state is that of another request",
		"code=c&state=STATE&iss=https://example.org/": "another issuer",
		"state=STATE":                                 "no authorization code",
		"error=temporarily_unavailable&state=STATE":   "temporarily_unavailable",
	} {
		v := newVendor(t)
		_, err := idm.SignIn(t.Context(), v.config, idm.Browser(func(_ context.Context, authURL string) (string, error) {
			u, err := url.Parse(authURL)
			v.request = u.Query()
			return "http://3gpp.mcptt/cb?" + strings.Replace(query, "STATE", v.request.Get("state"), 1), err
		}))
		// B.4.2.3: a code with the wrong state is never exchanged.
		if exchanged := len(v.to("/as/token")) == 1; exchanged != (want == "") || (err == nil) != (want == "") ||
			err != nil && (!strings.Contains(err.Error(), want) || httpx.Permanent(err)) {
			t.Errorf("%s: %v", query, err)
		}
	}
}

func TestIDTokenIsVerified(t *testing.T) {
	for text, change := range map[string]func(*vendor){
		"different provider":   func(v *vendor) { v.claims = object{"iss": "other"} },
		"expected audience":    func(v *vendor) { v.claims = object{"aud": "other"} },
		"issued to the client": func(v *vendor) { v.claims = object{"aud": []string{"radio", "other"}, "azp": "other"} },
		"expired":              func(v *vendor) { v.claims = object{"exp": time.Now().Unix() - 32} },
		"another request":      func(v *vendor) { v.claims, v.config.AllowMissingNonce = object{"nonce": "old"}, true },
		"at_hash":              func(v *vendor) { v.claims = object{"at_hash": "AAAAAAAAAAAAAAAAAAAAAA"} },
		"mcptt_id":             func(v *vendor) { v.claims = object{"mcptt_id": "sip:a@b\r\nVia: x"} },
		"verify signature":     func(v *vendor) { v.key.Key = newKey(t) },
		"HS256":                func(v *vendor) { v.key = jose.SigningKey{Algorithm: jose.HS256, Key: make([]byte, 32)} },
		`"none"`:               func(v *vendor) { v.reply = object{"id_token": "eyJhbGciOiJub25lIn0.e30."} },
		"sent none":            func(v *vendor) { v.reply = object{"id_token": nil} },
	} {
		v := newVendor(t)
		change(v)
		if _, err := idm.SignIn(t.Context(), v.config, login); !errors.Is(err, idm.ErrIDToken) || !strings.Contains(err.Error(), text) {
			t.Errorf("%s: %v", text, err)
		}
	}
	v := newVendor(t)
	v.claims = object{"mcptt_id": nil}
	if _, err := idm.SignIn(t.Context(), v.config, login); !errors.Is(err, idm.ErrDenied) {
		t.Errorf("no MCPTT ID: %v", err)
	}
}

func TestTokens(t *testing.T) {
	s := simulate(t, idms.Config{})
	first := signIn(t, s.config, login)
	second := signIn(t, s.config, idm.Tokens(first, ""))
	old := token(t, second)
	second.Invalidate(old)
	if second.User() != engine1 || token(t, second).AccessToken == old.AccessToken {
		t.Errorf("user %q, or the refusal did not reach the source", second.User())
	}

	bare := oauth2.StaticTokenSource(&oauth2.Token{AccessToken: "a1"})
	if _, err := idm.SignIn(t.Context(), s.config, idm.Tokens(bare, "")); !errors.Is(err, idm.ErrIDToken) {
		t.Errorf("no ID token and no user: %v", err)
	}
	if vouched := signIn(t, idm.Config{}, idm.Tokens(bare, engine1)); vouched.User() != engine1 || token(t, vouched).AccessToken != "a1" {
		t.Errorf("got %v", vouched)
	}

	app := oauth2.Config{ClientID: "radio", Endpoint: oauth2.Endpoint{TokenURL: s.TokenURL(), AuthStyle: oauth2.AuthStyleInParams}}
	dead := app.TokenSource(context.WithValue(t.Context(), oauth2.HTTPClient, s.config.HTTPClient), &oauth2.Token{RefreshToken: "dead"})
	if _, err := idm.SignIn(t.Context(), idm.Config{}, idm.Tokens(dead, engine1)); !errors.Is(err, idm.ErrDenied) {
		t.Errorf("a dead refresh token: %v", err)
	}
}
