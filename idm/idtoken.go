package idm

import (
	"context"
	"crypto"
	"encoding/json"
	"errors"
	"fmt"
	"time"

	"github.com/coreos/go-oidc/v3/oidc"
	"github.com/go-jose/go-jose/v4"
	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

const (
	clockSkew = 30 * time.Second // the most that TS 33.180 B.2.1.2 allows
	maxKeys   = 64
)

// source is the kind of token that names a user.
type source string

const (
	fromIDToken     source = "ID token"
	fromAccessToken source = "access token"
)

// identity is who a verified token says the user is.
type identity struct {
	source  source
	subject string
	user    mcid.User
}

func idToken(t *oauth2.Token) string {
	// The second spelling is that of table B.4.2.5-1.
	for _, name := range []string{"id_token", "Id_token"} {
		if raw, _ := t.Extra(name).(string); raw != "" {
			return raw
		}
	}
	return ""
}

// verifyIDToken checks t's ID token by OpenID Connect Core 3.1.3.7 (TS 33.180 B.11.1).
// nonce is empty when t does not answer an authentication request of ours.
func (p *provider) verifyIDToken(ctx context.Context, t *oauth2.Token, nonce string) (identity, error) {
	invalid := func(err error) error { return fmt.Errorf("%w: %w", ErrIDToken, err) }
	token, err := p.verifyJWT(ctx, idToken(t), oidc.Config{ClientID: p.config.ClientID}, invalid)
	if err != nil {
		return identity{}, err
	}
	user, err := p.checkClaims(token, t.AccessToken, nonce)
	if err != nil {
		return identity{}, invalid(err)
	}
	return identity{source: fromIDToken, subject: token.Subject, user: user}, nil
}

// verifyJWT checks a token's signature, issuer and expiry, and its audience as config says. invalid wraps the token's own faults.
func (p *provider) verifyJWT(ctx context.Context, raw string, config oidc.Config, invalid func(error) error) (*oidc.IDToken, error) {
	token, err := p.verifier(config).Verify(ctx, raw)
	if err != nil && len(p.config.Keys) == 0 {
		// No keys yet, or the server has changed them.
		if err := p.fetchKeys(ctx); err != nil {
			return nil, fmt.Errorf("fetch signing keys: %w", err)
		}
		token, err = p.verifier(config).Verify(ctx, raw)
	}
	if err != nil {
		return nil, invalid(err)
	}
	return token, nil
}

// checkClaims does the steps that go-oidc leaves to its caller.
func (p *provider) checkClaims(token *oidc.IDToken, accessToken, nonce string) (mcid.User, error) {
	var claims struct {
		User  mcid.User `json:"mcptt_id"`
		Party string    `json:"azp"`
	}
	switch err := token.Claims(&claims); {
	case err != nil:
		return "", err
	case nonce != "" && token.Nonce == "" && !p.config.AllowMissingNonce:
		return "", errors.New("the nonce is not echoed; see Config.AllowMissingNonce")
	case nonce != "" && token.Nonce != "" && token.Nonce != nonce:
		return "", errors.New("the nonce is that of another request")
	case claims.Party != "" && claims.Party != p.config.ClientID:
		return "", fmt.Errorf("issued to the client %.64q", claims.Party)
	case token.AccessTokenHash != "" && token.VerifyAccessToken(accessToken) != nil:
		return "", errors.New("at_hash is that of another access token")
	}
	return userOf(claims.User)
}

// userOf reads the claim mcptt_id, which may be absent.
func userOf(claim mcid.User) (mcid.User, error) {
	switch {
	case claim == "" || claim.Validate() == nil:
		return claim, nil
	case ("sip:" + claim).Validate() == nil:
		// The tokens printed in B.4.2.5 leave the scheme out, and TS 24.484 8.3.1A puts this one before it.
		return "sip:" + claim, nil
	default:
		return "", fmt.Errorf("mcptt_id: %w", claim.Validate())
	}
}

func (p *provider) verifier(config oidc.Config) *oidc.IDTokenVerifier {
	config.SupportedSigningAlgs = []string{
		oidc.RS256, oidc.RS384, oidc.RS512, oidc.PS256, oidc.PS384, oidc.PS512,
		oidc.ES256, oidc.ES384, oidc.ES512, oidc.EdDSA,
	}
	config.Now = func() time.Time { return time.Now().Add(-clockSkew) }
	return oidc.NewVerifier(p.config.Issuer, &oidc.StaticKeySet{PublicKeys: p.keys}, &config)
}

// fetchKeys stands in for oidc.RemoteKeySet, whose request cannot be cancelled
// and whose errors lose the HTTP status.
func (p *provider) fetchKeys(ctx context.Context) error {
	var set struct{ Keys []json.RawMessage }
	if err := p.config.getJSON(ctx, p.config.KeysURL, &set); err != nil {
		return err
	}
	var keys []crypto.PublicKey
	for _, raw := range set.Keys[:min(len(set.Keys), maxKeys)] {
		// RFC 7517 5: keys that are not understood are passed over.
		var key jose.JSONWebKey
		if key.UnmarshalJSON(raw) == nil && key.IsPublic() && key.Use != "enc" {
			keys = append(keys, key.Key)
		}
	}
	p.keys = keys
	return nil
}
