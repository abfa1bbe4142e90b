package idms

import (
	"crypto/rand"
	"crypto/sha256"
	"crypto/subtle"
	"encoding/base64"
	"fmt"
	"html"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"
)

const (
	acrPassword   = "3gpp:acr:password"
	loginLifetime = 10 * time.Minute
	codeLifetime  = time.Minute
	loginCookie   = "__Host-login"
)

// knownScopes are those of TS 33.180 table B.4.2.2-1.
var knownScopes = []string{
	"openid",
	"3gpp:mc:ptt_service", "3gpp:mc:video_service", "3gpp:mc:data_service",
	"3gpp:mc:ptt_key_management_service", "3gpp:mc:video_key_management_service", "3gpp:mc:data_key_management_service",
	"3gpp:mc:ptt_config_management_service", "3gpp:mc:video_config_management_service", "3gpp:mc:data_config_management_service",
	"3gpp:mc:ptt_group_management_service", "3gpp:mc:video_group_management_service", "3gpp:mc:data_group_management_service",
	"3gpp:mc:location_management_service",
}

const loginPage = `<!DOCTYPE html>
<html lang="en"><head><meta charset="utf-8"><title>Sign in</title></head><body>
<p>%s</p>
<form method="post" action="login">
<input type="hidden" name="request" value="%s">
<label>MC ID <input type="text" name="username"></label>
<label>Password <input type="password" name="password"></label>
<button type="submit">Sign in</button>
</form></body></html>
`

// parameters returns the query of a GET or the body of a POST. ok is false if
// they are malformed or one is repeated (RFC 6749 3.1).
func parameters(r *http.Request) (values url.Values, ok bool) {
	if r.ParseForm() != nil {
		return nil, false
	}
	if values = r.Form; r.Method == http.MethodPost {
		values = r.PostForm
	}
	for _, v := range values {
		if len(v) > 1 {
			return nil, false
		}
	}
	return values, true
}

func subset(some, all []string) bool {
	return !slices.ContainsFunc(some, func(s string) bool { return !slices.Contains(all, s) })
}

// serveAuthorize checks an authentication request against table B.4.2.2-1.
func (s *Server) serveAuthorize(w http.ResponseWriter, r *http.Request) {
	q, ok := parameters(r)
	if !ok || q.Get("client_id") != s.config.ClientID || q.Get("redirect_uri") != s.config.RedirectURL {
		// RFC 6749 4.1.2.1: never redirect to an address that was not registered.
		http.Error(w, "malformed request, or unregistered client_id or redirect_uri", http.StatusBadRequest)
		return
	}
	g := grant{scopes: strings.Fields(q.Get("scope")), state: q.Get("state"), nonce: q.Get("nonce"), challenge: q.Get("code_challenge")}
	digest, err := base64.RawURLEncoding.DecodeString(g.challenge)
	switch {
	case q.Get("response_type") != "code":
		s.refuse(w, g, "unsupported_response_type", "response_type must be code")
	case !slices.Contains(g.scopes, "openid") || !subset(g.scopes, knownScopes):
		s.refuse(w, g, "invalid_scope", "scope must be openid and MC scopes")
	case g.state == "":
		s.refuse(w, g, "invalid_request", "state is required")
	case !slices.Contains(strings.Fields(q.Get("acr_values")), acrPassword):
		s.refuse(w, g, "invalid_request", "acr_values must offer "+acrPassword)
	case q.Get("code_challenge_method") != "S256" || err != nil || len(digest) != sha256.Size:
		s.refuse(w, g, "invalid_request", "an S256 code_challenge is required")
	default:
		s.prompt(w, g, "Sign in to the simulated network.")
	}
}

func (s *Server) prompt(w http.ResponseWriter, g grant, message string) {
	id := rand.Text()
	s.mu.Lock()
	s.logins.put(id, g, loginLifetime)
	s.mu.Unlock()
	http.SetCookie(w, &http.Cookie{Name: loginCookie, Value: id, Path: "/", Secure: true, HttpOnly: true, SameSite: http.SameSiteLaxMode})
	w.Header().Set("Content-Type", "text/html; charset=utf-8")
	_, _ = fmt.Fprintf(w, loginPage, html.EscapeString(message), id)
}

func (s *Server) serveLogin(w http.ResponseWriter, r *http.Request) {
	form, _ := parameters(r)
	s.mu.Lock()
	g, pending := s.logins.take(form.Get("request"))
	user, known := s.accounts[form.Get("username")]
	revoked := s.revoked[user.ID]
	s.mu.Unlock()

	switch cookie, err := r.Cookie(loginCookie); {
	case !pending || err != nil || cookie.Value != form.Get("request"):
		http.Error(w, "no such sign-in is in progress in this browser", http.StatusBadRequest)
	case !known || subtle.ConstantTimeCompare([]byte(form.Get("password")), []byte(user.Password)) != 1:
		s.prompt(w, g, "Wrong MC ID or password.")
	case revoked:
		s.refuse(w, g, "access_denied", "the account is revoked")
	default:
		code := rand.Text()
		g.user = user
		s.mu.Lock()
		s.codes.put(code, g, codeLifetime)
		s.mu.Unlock()
		s.redirect(w, g, url.Values{"code": {code}})
	}
}

func (s *Server) refuse(w http.ResponseWriter, g grant, code, description string) {
	s.redirect(w, g, url.Values{"error": {code}, "error_description": {description}})
}

// redirect sends the authentication response, a 302 (TS 24.482 6.3.1).
func (s *Server) redirect(w http.ResponseWriter, g grant, response url.Values) {
	if g.state != "" {
		response.Set("state", g.state)
	}
	separator := "?"
	if strings.Contains(s.config.RedirectURL, "?") {
		separator = "&"
	}
	w.Header().Set("Location", s.config.RedirectURL+separator+response.Encode())
	w.WriteHeader(http.StatusFound)
}
