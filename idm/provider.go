package idm

import (
	"cmp"
	"context"
	"crypto"
	"crypto/rand"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

// provider speaks to one IdM server. It is not safe for concurrent use.
type provider struct {
	config Config
	oauth  oauth2.Config
	client *http.Client // confined to the two endpoints' origins
	keys   []crypto.PublicKey
}

func newProvider(ctx context.Context, c Config) (*provider, error) {
	if c.ClientID == "" {
		return nil, fmt.Errorf("%w: no ClientID", ErrConfig)
	}
	c.RedirectURL = cmp.Or(c.RedirectURL, DefaultRedirectURL)
	if u, err := url.Parse(c.RedirectURL); err != nil || !u.IsAbs() {
		return nil, fmt.Errorf("%w: RedirectURL %q is not an absolute URI", ErrConfig, c.RedirectURL)
	}
	c.HTTPClient = httpx.WithoutProxy(c.HTTPClient)
	if err := c.discover(ctx); err != nil {
		return nil, err
	}
	client, err := httpx.Confine(c.HTTPClient, c.AuthURL, c.TokenURL)
	if err != nil {
		return nil, fmt.Errorf("%w: endpoint %w", ErrConfig, err)
	}
	client.Jar = nil

	scopes := slices.Clone(c.Scopes)
	if len(scopes) == 0 {
		scopes = []string{ScopePTT, ScopeKeys, ScopeConfig, ScopeGroups}
	}
	if !slices.Contains(scopes, oidc.ScopeOpenID) {
		scopes = slices.Insert(scopes, 0, oidc.ScopeOpenID)
	}
	// B.4.2.4: a client secret goes in the Authorization header. Left to guess,
	// oauth2 would send the code twice.
	style := oauth2.AuthStyleInParams
	if c.ClientSecret != "" {
		style = oauth2.AuthStyleInHeader
	}
	return &provider{config: c, client: client, keys: slices.Clone(c.Keys), oauth: oauth2.Config{
		ClientID:     c.ClientID,
		ClientSecret: string(c.ClientSecret),
		RedirectURL:  c.RedirectURL,
		Scopes:       scopes,
		Endpoint:     oauth2.Endpoint{AuthURL: c.AuthURL, TokenURL: c.TokenURL, AuthStyle: style},
	}}, nil
}

// authenticator takes the user from an authentication request to the URL that
// the server redirects to at the end.
type authenticator func(ctx context.Context, p *provider, request string) (redirect string, err error)

// signIn runs the authorization code flow (TS 33.180 B.4.2).
func (p *provider) signIn(ctx context.Context, authenticate authenticator) (*oauth2.Token, identity, error) {
	state, nonce, verifier := rand.Text(), rand.Text(), oauth2.GenerateVerifier()
	redirect, err := authenticate(ctx, p, p.oauth.AuthCodeURL(state,
		oauth2.S256ChallengeOption(verifier),
		oauth2.SetAuthURLParam("acr_values", "3gpp:acr:password"),
		oidc.Nonce(nonce)))
	var code string
	if err == nil {
		code, err = p.authorizationCode(redirect, state)
	}
	if err != nil {
		return nil, identity{}, fmt.Errorf("authenticate: %w", err)
	}

	// Table B.4.2.4-1 wants client_id in the body even beside a client secret.
	token, err := p.oauth.Exchange(p.context(ctx), code,
		oauth2.VerifierOption(verifier), oauth2.SetAuthURLParam("client_id", p.config.ClientID))
	if err != nil {
		return nil, identity{}, fmt.Errorf("token request: %w", tokenError(err, code, verifier, p.oauth.ClientSecret))
	}
	if !strings.EqualFold(token.Type(), "bearer") {
		return nil, identity{}, fmt.Errorf("%w: the token's type is %.32q, not bearer", ErrConfig, token.TokenType)
	}
	who, err := p.identify(ctx, token, nonce)
	return token, who, err
}

// authorizationCode reads the authentication response (B.4.2.3).
func (p *provider) authorizationCode(redirect, state string) (string, error) {
	u, err := url.Parse(redirect)
	if err != nil {
		return "", errors.New("the response is not a URL") // err would quote the code
	}
	q := u.Query()
	if inFragment, err := url.ParseQuery(u.EscapedFragment()); err == nil && !q.Has("state") { // response mode fragment
		q = inFragment
	}
	switch {
	case q.Get("state") != state:
		return "", errors.New("the response's state is that of another request")
	case q.Has("iss") && q.Get("iss") != p.config.Issuer: // RFC 9207 2.4
		return "", fmt.Errorf("the response is from another issuer, %.200q", q.Get("iss"))
	case q.Has("error"):
		return "", oauthError(q.Get("error"), q.Get("error_description"))
	case q.Get("code") == "":
		return "", errors.New("the response has no authorization code")
	default:
		return q.Get("code"), nil
	}
}

// refresh asks for a new access token (B.5.2).
func (p *provider) refresh(ctx context.Context, refreshToken string) (*oauth2.Token, error) {
	token, err := p.oauth.TokenSource(p.context(ctx), &oauth2.Token{RefreshToken: refreshToken}).Token()
	if err != nil {
		return nil, fmt.Errorf("refresh: %w", tokenError(err, refreshToken, p.oauth.ClientSecret))
	}
	return token, nil
}

func (p *provider) context(ctx context.Context) context.Context {
	return oidc.ClientContext(ctx, p.client)
}
