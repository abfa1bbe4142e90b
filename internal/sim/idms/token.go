package idms

import (
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"errors"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"time"

	"github.com/go-jose/go-jose/v4/jwt"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

var validVerifier = regexp.MustCompile(`^[A-Za-z0-9._~-]{43,128}$`) // RFC 7636 4.1

// claims are those of an ID token (B.2.1) or an access token (B.2.2).
type claims struct {
	Issuer   string    `json:"iss"`
	Subject  string    `json:"sub"`
	IssuedAt int64     `json:"iat"`
	Expiry   int64     `json:"exp"`
	User     mcid.User `json:"mcptt_id"`
	Audience string    `json:"aud,omitempty"`
	Nonce    string    `json:"nonce,omitempty"`
	ACR      string    `json:"acr,omitempty"`
	ID       string    `json:"jti,omitempty"`
	Scope    string    `json:"scope,omitempty"`
	ClientID string    `json:"client_id,omitempty"`
}

// tokenResponse is table B.4.2.5-1.
type tokenResponse struct {
	AccessToken  string `json:"access_token"`
	TokenType    string `json:"token_type"`
	ExpiresIn    int64  `json:"expires_in"`
	IDToken      string `json:"id_token,omitempty"`
	RefreshToken string `json:"refresh_token,omitempty"`
}

// tokenError is an error response of RFC 6749 5.2.
type tokenError struct {
	Code        string `json:"error"`
	Description string `json:"error_description"`
}

func (e *tokenError) Error() string { return e.Code + ": " + e.Description }

func (s *Server) serveToken(w http.ResponseWriter, r *http.Request) {
	response, err := s.answer(r)
	refusal, refused := errors.AsType[*tokenError](err)
	switch {
	case err == nil:
		w.Header().Set("Pragma", "no-cache")
		writeJSON(w, http.StatusOK, response)
	case !refused:
		http.Error(w, err.Error(), http.StatusInternalServerError)
	case refusal.Code == "invalid_client":
		w.Header().Set("WWW-Authenticate", `Basic realm="idms"`)
		writeJSON(w, http.StatusUnauthorized, refusal)
	default:
		writeJSON(w, http.StatusBadRequest, refusal)
	}
}

func (s *Server) answer(r *http.Request) (tokenResponse, error) {
	form, ok := parameters(r)
	if !ok {
		return tokenResponse{}, &tokenError{"invalid_request", "malformed or repeated parameters"}
	}
	if !s.isClient(r, form) {
		return tokenResponse{}, &tokenError{"invalid_client", "unknown client or wrong secret"}
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch form.Get("grant_type") {
	case "authorization_code":
		return s.redeemCode(form)
	case "refresh_token":
		return s.redeemRefreshToken(form)
	}
	return tokenResponse{}, &tokenError{"unsupported_grant_type", "use authorization_code or refresh_token"}
}

func (s *Server) isClient(r *http.Request, form url.Values) bool {
	if form.Has("client_id") && form.Get("client_id") != s.config.ClientID {
		return false
	}
	id, secret, _ := r.BasicAuth() // Both are form-encoded (RFC 6749 2.3.1).
	return s.config.ClientSecret == "" ||
		id == url.QueryEscape(s.config.ClientID) && secret == url.QueryEscape(s.config.ClientSecret)
}

// redeemCode checks a request against table B.4.2.4-1.
func (s *Server) redeemCode(form url.Values) (tokenResponse, error) {
	g, ok := s.codes.take(form.Get("code"))
	verifier := form.Get("code_verifier")
	digest := sha256.Sum256([]byte(verifier))
	switch {
	case !form.Has("client_id"):
		return tokenResponse{}, &tokenError{"invalid_request", "client_id is required"}
	case !ok || s.revoked[g.user.ID]:
		return tokenResponse{}, &tokenError{"invalid_grant", "the code is unknown, used or expired"}
	case form.Get("redirect_uri") != s.config.RedirectURL:
		return tokenResponse{}, &tokenError{"invalid_grant", "redirect_uri is not that of the request"}
	case !validVerifier.MatchString(verifier) || base64.RawURLEncoding.EncodeToString(digest[:]) != g.challenge:
		return tokenResponse{}, &tokenError{"invalid_grant", "code_verifier does not match"}
	}
	response, err := s.issue(g, g.scopes)
	if err != nil || s.config.Habits.Has(habit.NoIDToken) {
		return response, err
	}
	id := s.claims(g)
	// The sign-in must outlive even an access token of one second.
	id.Expiry = time.Now().Add(loginLifetime).Unix()
	id.Audience, id.Nonce, id.ACR = s.config.ClientID, g.nonce, acrPassword
	response.IDToken, err = jwt.Signed(s.signer).Claims(id).Serialize()
	return response, err
}

// redeemRefreshToken follows B.5.2. Each refresh token works once, and as in the
// example of B.5.3 no ID token comes back.
func (s *Server) redeemRefreshToken(form url.Values) (tokenResponse, error) {
	g, ok := s.refresh.get(form.Get("refresh_token"))
	if !ok {
		return tokenResponse{}, &tokenError{"invalid_grant", "the refresh token is unknown, used or expired"}
	}
	scopes := g.scopes
	if form.Has("scope") {
		if scopes = strings.Fields(form.Get("scope")); !subset(scopes, g.scopes) {
			return tokenResponse{}, &tokenError{"invalid_scope", "more than was first granted"}
		}
	}
	s.refresh.take(form.Get("refresh_token"))
	return s.issue(g, scopes)
}

// Issue returns an access token without a sign-in, for tests of other servers.
func (s *Server) Issue(id mcid.User, scopes ...string) (string, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	response, err := s.issue(grant{user: User{Name: string(id), ID: id}, scopes: scopes}, scopes)
	return response.AccessToken, err
}

func (s *Server) issue(g grant, scopes []string) (tokenResponse, error) {
	access := s.claims(g)
	access.ID, access.Scope, access.ClientID = rand.Text(), strings.Join(scopes, " "), s.config.ClientID
	token, err := jwt.Signed(s.signer).Claims(access).Serialize()
	if err != nil {
		return tokenResponse{}, err
	}
	s.access.put(token, grant{user: g.user, scopes: scopes}, s.accessLifetime)
	response := tokenResponse{AccessToken: token, TokenType: "Bearer", ExpiresIn: int64(s.accessLifetime / time.Second)}
	if s.refreshLifetime > 0 {
		response.RefreshToken = rand.Text()
		s.refresh.put(response.RefreshToken, grant{user: g.user, scopes: g.scopes}, s.refreshLifetime)
	}
	return response, nil
}

func (s *Server) claims(g grant) claims {
	now := time.Now()
	return claims{Issuer: s.config.Issuer, Subject: g.user.Name, User: g.user.ID, IssuedAt: now.Unix(), Expiry: now.Add(s.accessLifetime).Unix()}
}
