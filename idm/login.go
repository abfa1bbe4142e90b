package idm

import (
	"context"
	"fmt"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

// Login is a way to sign in: a [Password], a [Browser] or existing [Tokens].
// Printing one shows no secret.
type Login interface {
	open(context.Context, Config) (grant, error)
}

// grant obtains the tokens of one session. Its calls do not overlap.
type grant interface {
	// next returns a token and the user it is for, who is the same every time.
	// rejected is the previous token if a server refused it, or else nil.
	next(ctx context.Context, rejected *oauth2.Token) (*oauth2.Token, mcid.User, error)
}

// login keeps its secrets in a closure, where reflection cannot print them.
type login struct {
	start func(context.Context, Config) (grant, error)
}

func (l login) open(ctx context.Context, c Config) (grant, error) { return l.start(ctx, c) }

// Password signs in by filling in the server's HTML form (TS 24.482 6.2.1). The
// username is the user's MC ID, which need not be the MCPTT ID. A page that only
// asks for consent is confirmed. The password stays in memory, so that the
// session can sign in again when its refresh token dies.
func Password(username, password string) Login {
	return codeLogin(func(ctx context.Context, p *provider, request string) (string, error) {
		agent := formAgent{username: username, password: password}
		return agent.run(ctx, p, request)
	})
}

// Browser signs in through a user agent that the application supplies. visit
// shows the user authURL, and returns the whole URL at Config.RedirectURL that
// the server finally redirects to. It must return when ctx ends.
//
// visit is called again whenever the session's refresh token dies. To say that
// the user declined and must not be asked again, return [ErrDenied].
func Browser(visit func(ctx context.Context, authURL string) (redirect string, err error)) Login {
	if visit == nil {
		return nil
	}
	return codeLogin(func(ctx context.Context, _ *provider, request string) (string, error) {
		return visit(ctx, request)
	})
}

func codeLogin(authenticate authenticator) Login {
	return login{func(ctx context.Context, c Config) (grant, error) {
		p, err := newProvider(ctx, c)
		return &codeGrant{provider: p, authenticate: authenticate}, err
	}}
}

// codeGrant refreshes while it can, and signs in when it cannot.
type codeGrant struct {
	provider     *provider
	authenticate authenticator
	who          identity
	refreshToken string
}

var errOtherUser = httpx.MarkPermanent(fmt.Errorf("%w: it names another user than the one who signed in", ErrIDToken))

func (who identity) errNoUser() error {
	return fmt.Errorf("%w: the %s has no mcptt_id, so this is no MCPTT user", ErrDenied, who.source)
}

func (g *codeGrant) next(ctx context.Context, _ *oauth2.Token) (*oauth2.Token, mcid.User, error) {
	if g.refreshToken != "" {
		token, err := g.provider.refresh(ctx, g.refreshToken)
		if err == nil {
			// Keep it whatever follows: the server may have retired the old one.
			g.refreshToken = token.RefreshToken
			return token, g.who.user, g.checkRefreshed(ctx, token)
		}
		if !refused(err) {
			return nil, "", err
		}
		g.refreshToken = ""
	}
	token, who, err := g.provider.signIn(ctx, g.authenticate)
	switch {
	case err != nil:
		return nil, "", err
	case who.user == "":
		return nil, "", who.errNoUser()
	case g.who.user != "" && who.user != g.who.user:
		return nil, "", errOtherUser
	}
	g.who, g.refreshToken = who, token.RefreshToken
	return token, who.user, nil
}

// checkRefreshed applies OpenID Connect Core 12.2 to the ID token of a refresh,
// which is optional (TS 33.180 B.5.3). Where an access token named the user, each new one must agree.
func (g *codeGrant) checkRefreshed(ctx context.Context, token *oauth2.Token) error {
	if idToken(token) == "" && g.who.source == fromIDToken {
		return nil
	}
	who, err := g.provider.identify(ctx, token, "")
	if err == nil && (who.source == g.who.source && who.subject != g.who.subject || who.user != "" && who.user != g.who.user) {
		return errOtherUser
	}
	return err
}
