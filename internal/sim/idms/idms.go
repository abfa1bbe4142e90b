// Package idms simulates an identity management server: the OpenID Connect
// provider of TS 24.482 6.3.1 and TS 33.180 annex B.
//
// It is a test tool, and a strict one: it refuses a request that lacks anything
// the profile requires. It keeps passwords in clear and all state in memory.
package idms

import (
	"cmp"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"time"

	"github.com/go-jose/go-jose/v4"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// Errors of [Server.Verify], after RFC 6750 3.1.
var (
	ErrInvalidToken = errors.New("idms: the access token is unknown, expired or revoked")
	ErrScope        = errors.New("idms: the access token lacks the scope")
)

const maxRequest = 64 << 10

// Config describes the server and its one registered client.
type Config struct {
	// Issuer is the https URL at which the handler is served. It may have a path,
	// which must not be stripped from requests.
	Issuer   string
	ClientID string
	// ClientSecret, if set, must come by HTTP Basic authentication.
	ClientSecret string
	// RedirectURL is "http://3gpp.mcptt/cb" if empty.
	RedirectURL string
	// Habits are those of the whole network.
	Habits habit.Set
}

// User is an account.
type User struct {
	Name     string // the MC ID, typed into the login form
	Password string
	ID       mcid.User
}

// Server is an http.Handler, to be served with TLS. Its methods are safe for
// concurrent use.
type Server struct {
	config Config
	mux    *http.ServeMux
	public jose.JSONWebKey
	signer jose.Signer

	mu                              sync.Mutex
	accounts                        map[string]User // by name
	revoked                         map[mcid.User]bool
	accessLifetime, refreshLifetime time.Duration
	logins, codes, access, refresh  store
}

// New returns a server with a fresh ES256 key and no users. Access tokens last an
// hour and refresh tokens a day.
func New(c Config) (*Server, error) {
	issuer, err := url.Parse(c.Issuer)
	if err != nil || issuer.Scheme != "https" || issuer.Host == "" || strings.HasSuffix(c.Issuer, "/") || c.ClientID == "" {
		return nil, errors.New("idms: Config needs a ClientID and an https Issuer without a final slash")
	}
	c.RedirectURL = cmp.Or(c.RedirectURL, "http://3gpp.mcptt/cb")
	private, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	if err != nil {
		return nil, fmt.Errorf("idms: %w", err)
	}
	key := jose.JSONWebKey{Key: private, KeyID: rand.Text(), Algorithm: string(jose.ES256), Use: "sig"}
	signer, err := jose.NewSigner(jose.SigningKey{Algorithm: jose.ES256, Key: key}, new(jose.SignerOptions).WithType("JWT"))
	if err != nil {
		return nil, fmt.Errorf("idms: %w", err)
	}
	s := &Server{
		config: c, mux: http.NewServeMux(), public: key.Public(), signer: signer,
		accounts: map[string]User{}, revoked: map[mcid.User]bool{},
		accessLifetime: time.Hour, refreshLifetime: 24 * time.Hour,
	}
	base := issuer.EscapedPath()
	s.mux.HandleFunc("GET "+base+"/.well-known/openid-configuration", s.serveMetadata)
	s.mux.HandleFunc("GET "+base+"/jwks", s.serveKeys)
	s.mux.HandleFunc("GET "+base+"/authorize", s.serveAuthorize)
	s.mux.HandleFunc("POST "+base+"/authorize", s.serveAuthorize)
	s.mux.HandleFunc("POST "+base+"/login", s.serveLogin)
	s.mux.HandleFunc("POST "+base+"/token", s.serveToken)
	return s, nil
}

// AuthURL returns the authorization endpoint.
func (s *Server) AuthURL() string { return s.config.Issuer + "/authorize" }

// TokenURL returns the token endpoint.
func (s *Server) TokenURL() string { return s.config.Issuer + "/token" }

func (s *Server) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.TLS == nil { // TS 33.180 B.12
		http.Error(w, "TLS is required", http.StatusForbidden)
		return
	}
	w.Header().Set("Cache-Control", "no-store")
	r.Body = http.MaxBytesReader(w, r.Body, maxRequest)
	s.mux.ServeHTTP(w, r)
}

// AddUser creates or replaces an account, and lifts its revocation.
func (s *Server) AddUser(u User) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.accounts[u.Name] = u
	delete(s.revoked, u.ID)
}

// Revoke ends a user's tokens, and answers later sign-ins with access_denied.
func (s *Server) Revoke(id mcid.User) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.revoked[id] = true
	for _, st := range []*store{&s.codes, &s.access, &s.refresh} {
		st.drop(func(g grant) bool { return g.user.ID == id })
	}
}

// ExpireAccessTokens ends all access tokens early. Clients can refresh.
func (s *Server) ExpireAccessTokens() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.access = store{}
}

// Restart forgets all tokens, codes and sign-ins in progress, so that clients
// must sign in again. Accounts and the signing key stay.
func (s *Server) Restart() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.logins, s.codes, s.access, s.refresh = store{}, store{}, store{}, store{}
}

// SetLifetimes sets how long the tokens issued from now on last. The access
// token's is rounded up to whole seconds. With a refresh lifetime of 0 no refresh
// token is issued.
func (s *Server) SetLifetimes(access, refresh time.Duration) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.accessLifetime = max(access+time.Second-1, time.Second).Truncate(time.Second)
	s.refreshLifetime = refresh
}

// Verify returns the user of an access token that is valid for scope.
func (s *Server) Verify(token, scope string) (mcid.User, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	g, ok := s.access.get(token)
	if !ok {
		return "", ErrInvalidToken
	}
	if !slices.Contains(g.scopes, scope) {
		return "", fmt.Errorf("%w %s", ErrScope, scope)
	}
	return g.user.ID, nil
}

func (s *Server) serveMetadata(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, http.StatusOK, map[string]any{
		"issuer":                                s.config.Issuer,
		"authorization_endpoint":                s.AuthURL(),
		"token_endpoint":                        s.TokenURL(),
		"jwks_uri":                              s.config.Issuer + "/jwks",
		"scopes_supported":                      knownScopes,
		"response_types_supported":              []string{"code"},
		"grant_types_supported":                 []string{"authorization_code", "refresh_token"},
		"subject_types_supported":               []string{"public"},
		"acr_values_supported":                  []string{acrPassword},
		"code_challenge_methods_supported":      []string{"S256"},
		"id_token_signing_alg_values_supported": []string{string(jose.ES256)},
		"token_endpoint_auth_methods_supported": []string{"none", "client_secret_basic"},
	})
}

func (s *Server) serveKeys(w http.ResponseWriter, _ *http.Request) {
	writeJSON(w, http.StatusOK, jose.JSONWebKeySet{Keys: []jose.JSONWebKey{s.public}})
}

func writeJSON(w http.ResponseWriter, status int, body any) {
	w.Header().Set("Content-Type", "application/json;charset=UTF-8")
	w.WriteHeader(status)
	_ = json.NewEncoder(w).Encode(body) // It fails only if the client has gone.
}
