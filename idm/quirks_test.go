package idm_test

import (
	"bytes"
	"crypto"
	"crypto/rand"
	"crypto/rsa"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/go-jose/go-jose/v4"

	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/internal/sim/idms"
)

func TestPeerQuirks(t *testing.T) {
	t.Run("no-discovery", func(t *testing.T) {
		v := newVendor(t)
		v.config.Keys = nil
		v.onLogin = func(w http.ResponseWriter, r *http.Request) {
			switch r.URL.Path {
			case "/login":
				v.finish(w, r)
			case "/keys":
				key, _ := json.Marshal(jose.JSONWebKey{Key: v.key.Key.(crypto.Signer).Public()})
				fmt.Fprintf(w, `{"keys":[{"kty":"new"},{"kty":"oct","k":"AAAA"},%s]}`, key)
			default:
				http.NotFound(w, r)
			}
		}
		if _, err := idm.SignIn(t.Context(), v.config, login); !errors.Is(err, idm.ErrConfig) || !strings.Contains(err.Error(), "KeysURL") {
			t.Errorf("without keys: %v", err)
		}
		v.config.KeysURL = host + "/keys"
		session := signIn(t, v.config, login)
		v.key.Key = newKey(t)
		session.Invalidate(token(t, session))
		token(t, session) // The new signing key is fetched.
	})
	t.Run("issuer-not-a-url", func(t *testing.T) {
		v := newVendor(t)
		if session := signIn(t, v.config, login); session.User() != engine1 || len(v.sent) != 3 {
			t.Errorf("%v after %d requests", session, len(v.sent))
		}
	})
	t.Run("es256-or-rs256", func(t *testing.T) {
		key, err := rsa.GenerateKey(rand.Reader, 2048)
		if err != nil {
			t.Fatal(err)
		}
		v := newVendor(t)
		v.config.Keys = append(v.config.Keys, key.Public())
		signIn(t, v.config, login)
		v.key = jose.SigningKey{Algorithm: jose.RS256, Key: key}
		signIn(t, v.config, login)
	})
	t.Run("no-id-token-on-refresh", func(t *testing.T) {
		v := newVendor(t)
		session := signIn(t, v.config, login)
		v.reply = object{"id_token": nil, "refresh_token": nil}
		for range 2 {
			session.Invalidate(token(t, session))
		}
		token(t, session)
		if requests := v.to("/as/token"); len(requests) != 3 || requests[2].form.Get("refresh_token") != "refresh-1" {
			t.Errorf("token requests: %v", requests)
		}
	})
	t.Run("unechoed-nonce", func(t *testing.T) {
		v := newVendor(t)
		v.claims = object{"nonce": nil}
		if _, err := idm.SignIn(t.Context(), v.config, login); !errors.Is(err, idm.ErrIDToken) || !strings.Contains(err.Error(), "AllowMissingNonce") {
			t.Errorf("by default: %v", err)
		}
		v.config.AllowMissingNonce = true
		signIn(t, v.config, login)
	})
	t.Run("mcptt-id-without-scheme", func(t *testing.T) {
		v := newVendor(t)
		v.claims = object{"mcptt_id": "engine1@example.org"}
		if user := signIn(t, v.config, login).User(); user != "sip:engine1@example.org" {
			t.Error(user)
		}
	})
	t.Run("login-forms", testLoginForms)
}

func testLoginForms(t *testing.T) {
	const (
		name     = `<form method=post action=/step><input name=id></form>`
		secret   = `<form method=post action=/step><input type=password name=pw></form>`
		both     = `<form method=post action=/step><input name=id><input type=password name=pw></form>`
		consent  = `<form method=post action=/step><button name=ok value=false>No</button><button name=ok value=true>Yes</button></form>`
		sentBoth = "id=engine1&pw=PW"
	)
	for title, c := range map[string]struct {
		pages []string // a number is a status, followed by a Location or a body
		posts []string
		err   error
	}{
		"field names and hidden fields": {
			pages: []string{`<form action=/search><input name=q></form><!-- <form> -->
				<FORM METHOD=POST ACTION="../step?a=1&amp;b=2"><input type=hidden name=csrf value="a&amp;b">
				<input name=tenant value=fire><INPUT TYPE=Email NAME=pf.user><input type=Password name=pf.pass /><input name=note>
				<input type=checkbox name=stay><input type=checkbox name=terms checked><input name=off disabled>
				<select name=realm><option value=a><option value=b selected></select>
				<input type=submit name=cancel><input type=submit name=go value=Go></FORM>`},
			posts: []string{"csrf=a%26b&go=Go&note=&pf.pass=PW&pf.user=engine1&realm=b&tenant=fire&terms=on"},
		},
		"labelled name": {
			pages: []string{`<form action=/step><input name=id autocomplete=username><input name=x><input type=password name=pw></form>`},
			posts: []string{sentBoth + "&x="},
		},
		"name then password": {pages: []string{name, secret}, posts: []string{"id=engine1", "pw=PW"}},
		"redirects, consent": {pages: []string{both, "307 /step", "303 /page", consent}, posts: []string{sentBoth, sentBoth, "ok=true"}},
		"unknown name":       {pages: []string{name, name}, posts: []string{"id=engine1"}, err: idm.ErrCredentials},
		"refused with 401":   {pages: []string{both, "401 no"}, posts: []string{sentBoth}, err: idm.ErrCredentials},
		"refused with 400":   {pages: []string{both, "400 " + both}, posts: []string{sentBoth}, err: idm.ErrCredentials},
		"one-time code":      {pages: []string{both, name}, posts: []string{sentBoth}, err: idm.ErrInteraction},
		"new password": {
			pages: []string{both, `<form><input type=password name=a><input type=password name=b></form>`},
			posts: []string{sentBoth}, err: idm.ErrInteraction,
		},
	} {
		v := newVendor(t)
		v.page, c.pages = c.pages[0], c.pages[1:]
		v.onLogin = func(w http.ResponseWriter, r *http.Request) {
			if _, err := r.Cookie("visit"); err != nil {
				t.Errorf("%s: %v", title, err)
			}
			if len(c.pages) == 0 {
				v.finish(w, r)
				return
			}
			page, status := c.pages[0], 0
			c.pages = c.pages[1:]
			if _, err := fmt.Sscan(page, &status); err == nil {
				w.Header().Set("Location", page[4:])
				w.WriteHeader(status)
			}
			fmt.Fprint(w, page)
		}
		_, err := idm.SignIn(t.Context(), v.config, login)
		var posts []string
		for _, s := range v.to("/step") {
			posts = append(posts, strings.Replace(s.form.Encode(), url.QueryEscape(password), "PW", 1))
		}
		if !errors.Is(err, c.err) || fmt.Sprint(posts) != fmt.Sprint(c.posts) {
			t.Errorf("%s: posted %q, want %q; %v", title, posts, c.posts, err)
		}
	}
}

func TestLoginThatNeverEnds(t *testing.T) {
	for page, want := range map[string]string{`<form method=post></form>`: "after 20 pages", "Closed for maintenance": "has no login form"} {
		v := newVendor(t)
		v.page = page
		if _, err := idm.SignIn(t.Context(), v.config, login); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("%s: %v", page, err)
		}
	}
}

func TestSecurity(t *testing.T) {
	stays := func(t *testing.T, change func(v *vendor, elsewhere string)) {
		for _, elsewhere := range []string{"https://other.example.org/x", "http://idms.example.org/x", host + ":8443/x", "//other.example.org/x"} {
			v := newVendor(t)
			change(v, elsewhere)
			if _, err := idm.SignIn(t.Context(), v.config, login); err == nil || len(v.to("/x")) > 0 {
				t.Errorf("%s: %v, sent %v", elsewhere, err, v.to("/x"))
			}
		}
	}
	t.Run("password-not-to-form-action", func(t *testing.T) {
		stays(t, func(v *vendor, elsewhere string) { v.page = strings.Replace(v.page, "/login", elsewhere, 1) })
	})
	t.Run("password-not-to-redirect", func(t *testing.T) {
		stays(t, func(v *vendor, elsewhere string) {
			v.onLogin = http.RedirectHandler(elsewhere, http.StatusTemporaryRedirect).ServeHTTP
		})
	})
	t.Run("code-not-to-redirect", func(t *testing.T) {
		stays(t, func(v *vendor, elsewhere string) {
			mux := http.NewServeMux()
			mux.Handle("/", v.handler)
			mux.Handle("/as/token", http.RedirectHandler(elsewhere, http.StatusTemporaryRedirect))
			v.handler = mux
		})
	})
	t.Run("password-needs-tls", func(t *testing.T) {
		v := newVendor(t)
		v.config.AuthURL = "http://idms.example.org/as/auth"
		if _, err := idm.SignIn(t.Context(), v.config, login); !errors.Is(err, idm.ErrConfig) || len(v.sent) > 0 {
			t.Errorf("%v after %d requests", err, len(v.sent))
		}
	})
	t.Run("secrets-do-not-print", func(t *testing.T) {
		s := simulate(t, idms.Config{ClientSecret: "client-s3cret"})
		session := signIn(t, s.config, login)
		access := token(t, session)
		var refreshToken string
		s.mux.HandleFunc("/token", func(w http.ResponseWriter, r *http.Request) {
			refreshToken = r.FormValue("refresh_token")
			w.Header().Set("Content-Type", "application/json")
			w.WriteHeader(http.StatusInternalServerError)
			fmt.Fprintf(w, `{"error":"server_error","error_description":"no row for %s"}`, refreshToken)
		})
		session.Invalidate(access)
		_, err := session.Token()

		s.config.HTTPClient = nil
		var out bytes.Buffer
		for _, value := range []any{s.config, login, session, err} {
			for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%q"} {
				fmt.Fprintf(&out, verb, value)
			}
			_ = json.NewEncoder(&out).Encode(value)
			slog.New(slog.NewJSONHandler(&out, nil)).Info("", "value", value)
			slog.New(slog.NewTextHandler(&out, nil)).Info("", "value", value)
		}
		for _, secret := range []string{"w0rd", "client-s3cret", access.AccessToken, refreshToken} {
			if strings.Contains(out.String(), secret) {
				t.Errorf("%q is in %s", secret, &out)
			}
		}
	})
}
