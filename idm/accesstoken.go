package idm

import (
	"context"
	"errors"
	"fmt"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"
	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// identify returns the user whom a token response is for. An ID token that fails is never passed over for the access token.
func (p *provider) identify(ctx context.Context, t *oauth2.Token, nonce string) (identity, error) {
	switch {
	case idToken(t) != "":
		return p.verifyIDToken(ctx, t, nonce)
	case p.config.AllowMissingIDToken:
		return p.verifyAccessToken(ctx, t.AccessToken)
	default:
		return identity{}, fmt.Errorf("%w: the server sent none; Config.AllowMissingIDToken takes the MCPTT ID from a signed access token instead", ErrIDToken)
	}
}

// verifyAccessToken reads the user from an access token of TS 33.180 B.2.2.
func (p *provider) verifyAccessToken(ctx context.Context, raw string) (identity, error) {
	invalid := func(err error) error {
		return fmt.Errorf("%w: the server sent none, and the access token cannot stand in for it: %w", ErrIDToken, err)
	}
	if strings.Count(raw, ".") != 2 {
		return identity{}, invalid(errors.New("it is opaque or encrypted, not a signed JWT"))
	}
	// Its audience is the servers that it is shown to, not this client.
	token, err := p.verifyJWT(ctx, raw, oidc.Config{SkipClientIDCheck: true}, invalid)
	if err != nil {
		return identity{}, err
	}
	var claims struct {
		User   mcid.User `json:"mcptt_id"`
		Client string    `json:"client_id"`
		Party  string    `json:"azp"`
	}
	if err := token.Claims(&claims); err != nil {
		return identity{}, invalid(err)
	}
	for _, client := range []string{claims.Client, claims.Party} {
		if client != "" && client != p.config.ClientID {
			return identity{}, invalid(fmt.Errorf("issued to the client %.64q", client))
		}
	}
	user, err := userOf(claims.User)
	if err != nil {
		return identity{}, invalid(err)
	}
	return identity{source: fromAccessToken, subject: token.Subject, user: user}, nil
}
