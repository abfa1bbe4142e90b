package link

import (
	"context"
	"errors"
	"fmt"
	"time"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/retry"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

// The waits for a third-party REGISTER double from the first to the last, about three seconds in all.
const (
	firstBindingDelay = 100 * time.Millisecond
	lastBindingDelay  = 1600 * time.Millisecond
)

// Register registers with the SIP core, and with ByRegister also authorises (TS 24.379 7.2.1, 7.2.1AA).
func (l *Link) Register(ctx context.Context) error {
	options := l.cfg.Register
	options.Features = Features()
	var registration *sipua.Registration
	register := func() (err error) {
		registration, err = l.Agent.Register(ctx, options)
		return err
	}
	var err error
	if l.cfg.ByRegister {
		options.Body = l.authorisation
		u := l.newUpload(l.server, register)
		u.blame, u.blind = blameByRegister, true
		err = l.handOver(ctx, u)
	} else {
		err = register()
	}
	if err != nil {
		return err
	}
	l.mu.Lock()
	l.registration = registration
	l.mu.Unlock()
	registration.OnEnd(l.failWhenEnded(ErrRegistration))
	return nil
}

func (l *Link) registered() *sipua.Registration {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.registration
}

// authorisation is the token with the client ID and, while it is in force, the first CSK.
func (l *Link) authorisation(ctx context.Context) (mimebody.Body, error) {
	return l.credentials(ctx, l.server, sipbody.Info{Client: l.cfg.Client})
}

// credentials returns info with the access token and, if there is a peer, the CSK for it.
func (l *Link) credentials(ctx context.Context, p *peer, info sipbody.Info) (mimebody.Body, error) {
	token, err := httpx.Token(ctx, l.cfg.Tokens)
	if err != nil {
		return nil, fmt.Errorf("access token: %w", err)
	}
	l.mu.Lock()
	l.token = token
	l.mu.Unlock()
	info.AccessToken = sipbody.Token(token.AccessToken)
	body := mimebody.Body{l.Info(info)}
	if p == nil {
		return body, nil
	}
	key, err := l.keyPart(p)
	return append(body, key...), err
}

// withToken runs a request once more, with a new token, when it is refused: SIP has no status that says "token expired".
func (l *Link) withToken(request func() error) error {
	err := request()
	if !forbidden(err) || !l.discardToken() {
		return err
	}
	return request()
}

func forbidden(err error) bool { return sipua.StatusOf(err) == 403 }

// discardToken reports whether the next request will have a new token.
func (l *Link) discardToken() bool {
	l.mu.Lock()
	token := l.token
	l.mu.Unlock()
	source, renews := l.cfg.Tokens.(interface{ Invalidate(*oauth2.Token) })
	if token == nil || !renews {
		return false
	}
	source.Invalidate(token)
	return true
}

// authoriseByPublish makes the first PUBLISH of the service settings, with the token and the CSK (TS 24.379 7.2.2).
func (l *Link) authoriseByPublish(ctx context.Context, settings sipbody.Settings) error {
	return l.handOver(ctx, l.newUpload(l.server, func() error {
		l.cfg.OnSettings()
		body, err := l.authorisation(ctx)
		if err != nil {
			return err
		}
		return l.publish(ctx, append(body, sipbody.SettingsPart(settings)))
	}))
}

// publishAfterRegister makes the first PUBLISH of a link that authorises by REGISTER. The registrar accepts that whatever the server
// makes of its token and key (TS 24.379 7.3.2), so a refusal shows only here, and a new token or form needs a new REGISTER.
func (l *Link) publishAfterRegister(ctx context.Context, settings sipbody.Settings) error {
	attempts := 0
	u := l.newUpload(l.server, func() error {
		attempts++
		if attempts > 1 {
			if err := l.registered().Refresh(ctx); err != nil {
				return err
			}
		}
		return l.publishOnceBound(ctx, settings)
	})
	u.badToken = func(err error) bool { return unbound(err) || forbidden(err) }
	u.blame = func(err error) blame {
		if unbound(err) { // a server that has refused the token lacks the key too
			return perhapsTheForm
		}
		return blameByRegister(err)
	}
	return l.handOver(ctx, u)
}

// blameByRegister is blameOf where a registrar may be the one to refuse.
func blameByRegister(err error) blame {
	blamed := blameOf(err)
	if blamed == perhapsTheForm && mayRefusePassword(err) {
		return notTheForm
	}
	return blamed
}

// mayRefusePassword reports whether the SIP password may be at fault. Trying that in each form could lock the user out.
func mayRefusePassword(err error) bool {
	e, refused := errors.AsType[*sipua.StatusError](err)
	if !refused || e.Response == nil || refusesToken(err) {
		return false
	}
	challenged := e.Response.Header.Has("WWW-Authenticate") || e.Response.Header.Has("Proxy-Authenticate")
	return challenged || e.Method == sipua.REGISTER && e.Status/100 == 4 && e.Response.Request.Header.Has("Authorization")
}

// refusesToken reports whether a refusal says that the access token does not authorise the user.
func refusesToken(err error) bool {
	e, refused := errors.AsType[*sipua.StatusError](err)
	return refused && e.WarningCode == warningAuthorisation
}

// publishOnceBound waits for the third-party REGISTER, which leaves the registrar after its 200 (TS 24.229 5.4.1.2.2F).
func (l *Link) publishOnceBound(ctx context.Context, settings sipbody.Settings) error {
	for delay := firstBindingDelay; ; delay *= 2 {
		err := l.sendSettings(ctx, settings, func(body mimebody.Body) error { return l.publish(ctx, body) })
		if !unbound(err) || delay > lastBindingDelay {
			return err
		}
		if err := retry.Sleep(ctx, delay); err != nil {
			return err
		}
	}
}

// unbound reports whether a refusal is that of a server which lacks the binding, or the CSK, of the last REGISTER.
func unbound(err error) bool {
	e, refused := errors.AsType[*sipua.StatusError](err)
	return refused && (e.Status == 404 && e.WarningCode == warningUserUnknown ||
		e.Status == 403 && (e.WarningCode == warningIntegrity || e.WarningCode == warningDecryption))
}
