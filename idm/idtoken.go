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

// identity is who a verified ID token says the user is.
type identity struct {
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

// verify checks t's ID token by OpenID Connect Core 3.1.3.7 (TS 33.180 B.11.1).
// nonce is empty when t does not answer an authentication request of ours.
func (p *provider) verify(ctx context.Context, t *oauth2.Token, nonce string) (identity, error) {
	raw := idToken(t)
	if raw == "" {
		return identity{}, fmt.Errorf("%w: the server sent none", ErrIDToken)
	}
	token, err := p.verifier().Verify(ctx, raw)
	if err != nil && len(p.config.Keys) == 0 {
		// No keys yet, or the server has changed them.
		if err := p.fetchKeys(ctx); err != nil {
			return identity{}, fmt.Errorf("fetch signing keys: %w", err)
		}
		token, err = p.verifier().Verify(ctx, raw)
	}
	var user mcid.User
	if err == nil {
		user, err = p.checkClaims(token, t.AccessToken, nonce)
	}
	if err != nil {
		return identity{}, fmt.Errorf("%w: %w", ErrIDToken, err)
	}
	return identity{subject: token.Subject, user: user}, nil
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
	case claims.User == "" || claims.User.Validate() == nil:
		return claims.User, nil
	case ("sip:" + claims.User).Validate() == nil:
		// The tokens printed in B.4.2.5 leave the scheme out, and TS 24.484 8.3.1A puts this one before it.
		return "sip:" + claims.User, nil
	default:
		return "", fmt.Errorf("mcptt_id: %w", claims.User.Validate())
	}
}

func (p *provider) verifier() *oidc.IDTokenVerifier {
	return oidc.NewVerifier(p.config.Issuer, &oidc.StaticKeySet{PublicKeys: p.keys}, &oidc.Config{
		ClientID: p.config.ClientID,
		SupportedSigningAlgs: []string{
			oidc.RS256, oidc.RS384, oidc.RS512, oidc.PS256, oidc.PS384, oidc.PS512,
			oidc.ES256, oidc.ES384, oidc.ES512, oidc.EdDSA,
		},
		Now: func() time.Time { return time.Now().Add(-clockSkew) },
	})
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
