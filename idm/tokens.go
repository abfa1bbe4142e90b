package idm

import (
	"context"
	"errors"
	"fmt"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

// Tokens uses a sign-in that the application has already made, and leaves
// refreshing to source.
//
// If user is empty, source's first token must carry an "id_token" extra, which is
// verified against the [Config] and names the user (or see Config.AllowMissingIDToken).
// Otherwise the application vouches for user, and the Config is not used.
func Tokens(source oauth2.TokenSource, user mcid.User) Login {
	if source == nil {
		return nil
	}
	return login{func(ctx context.Context, c Config) (grant, error) {
		g := &sourceGrant{source: source, user: user}
		if user != "" {
			if err := user.Validate(); err != nil {
				return nil, fmt.Errorf("%w: %w", ErrConfig, err)
			}
			return g, nil
		}
		var err error
		g.provider, err = newProvider(ctx, c)
		return g, err
	}}
}

type sourceGrant struct {
	source   oauth2.TokenSource
	provider *provider // nil if the application named the user
	user     mcid.User
}

func (g *sourceGrant) next(ctx context.Context, rejected *oauth2.Token) (*oauth2.Token, mcid.User, error) {
	if source, ok := g.source.(interface{ Invalidate(*oauth2.Token) }); ok && rejected != nil {
		source.Invalidate(rejected)
	}
	token, err := httpx.Token(ctx, g.source)
	if refusal, ok := errors.AsType[*oauth2.RetrieveError](err); ok {
		// The refresh token is unknown here, so it could not be cut from a description.
		err = tokenError(err, refusal.ErrorDescription)
		if refusal.ErrorCode == "invalid_grant" {
			// It is dead, and only the application can sign in again.
			err = fmt.Errorf("%w: %w", ErrDenied, err)
		}
	}
	if err != nil {
		return nil, "", fmt.Errorf("token source: %w", err)
	}
	if g.user == "" {
		who, err := g.provider.identify(ctx, token, "")
		if err != nil {
			return nil, "", err
		}
		if g.user = who.user; g.user == "" {
			return nil, "", who.errNoUser()
		}
	}
	return token, g.user, nil
}
