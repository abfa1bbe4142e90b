package link

import (
	"context"
	"errors"
	"fmt"
	"reflect"
	"time"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/internal/backoff"
	"github.com/mcpttgo/mcptt-go/internal/httpx"
	"github.com/mcpttgo/mcptt-go/internal/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sipua"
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
	if l.cfg.ByRegister {
		options.Body = l.authorisation
	}
	var registration *sipua.Registration
	err := l.withToken(func() (err error) {
		registration, err = l.Agent.Register(ctx, options)
		return err
	})
	if err != nil {
		return err
	}
	l.mu.Lock()
	l.registration, l.authorised = registration, l.cfg.ByRegister
	l.mu.Unlock()
	registration.OnEnd(l.failWhenEnded(ErrRegistration))
	return nil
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
	key, err := l.upload(p)
	return append(body, key...), err
}

// withToken runs a request once more, with a new token, when it is refused: SIP has no status that says "token expired".
func (l *Link) withToken(request func() error) error {
	if err := request(); sipua.StatusOf(err) != 403 || !l.discardToken() {
		return err
	}
	return request()
}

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

// PublishSettings sets the service settings, unless the server has them. The first time on a link that
// did not authorise by REGISTER, it also authorises (TS 24.379 7.2.2, 7.2.3).
func (l *Link) PublishSettings(ctx context.Context, settings sipbody.Settings) error {
	settings.Client, settings.Multiplex = l.cfg.Client, sipbody.False
	l.settingsTurn.Lock()
	defer l.settingsTurn.Unlock()
	var err error
	switch {
	case l.publication == nil && l.cfg.ByRegister:
		err = l.publishAfterRegister(ctx, settings)
	case l.publication == nil:
		err = l.withToken(func() error { return l.publish(ctx, settings) })
	case !reflect.DeepEqual(settings, l.accepted()):
		_, err = l.publication.Modify(ctx, l.settingsBody(settings))
	}
	if err != nil {
		return l.Check(err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.settings, l.authorised = settings, true
	return nil
}

// publishAfterRegister makes the first PUBLISH of a link that authorises by REGISTER. The registrar accepts that whatever
// the server makes of its token (TS 24.379 7.3.2), so a refusal shows only here, and a new token needs a new REGISTER.
func (l *Link) publishAfterRegister(ctx context.Context, settings sipbody.Settings) error {
	err := l.publishOnceBound(ctx, settings)
	if refused := unbound(err) || sipua.StatusOf(err) == 403; !refused || !l.discardToken() {
		return err
	}
	if err := l.VerifyRegistration(ctx); err != nil {
		return err
	}
	return l.publishOnceBound(ctx, settings)
}

// publishOnceBound waits for the third-party REGISTER, which leaves the registrar after its 200 (TS 24.229 5.4.1.2.2F).
func (l *Link) publishOnceBound(ctx context.Context, settings sipbody.Settings) error {
	for delay := firstBindingDelay; ; delay *= 2 {
		err := l.publish(ctx, settings)
		if !unbound(err) || delay > lastBindingDelay {
			return err
		}
		if err := backoff.Sleep(ctx, delay); err != nil {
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

func (l *Link) publish(ctx context.Context, settings sipbody.Settings) error {
	l.mu.Lock()
	authorised := l.authorised
	l.mu.Unlock()
	body := l.settingsBody(settings)
	if !authorised {
		credentials, err := l.authorisation(ctx)
		if err != nil {
			return err
		}
		body = append(credentials, sipbody.SettingsPart(settings))
	}
	m := l.Request(sipua.PUBLISH, body...).With("Event", "poc-settings").With("Expires", Forever)
	m.With("Accept-Contact", AcceptMCPTT) // 7.2.1A does not ask for it, but 7.3.1 has the server expect it
	publication, _, err := l.Agent.Publish(ctx, m, sipua.PublishOptions{
		// 7.2.3 gives a refresh the bodies too.
		RefreshBody: func(context.Context) (mimebody.Body, error) { return l.settingsBody(l.accepted()), nil },
	})
	if err != nil {
		return err
	}
	l.publication = publication
	publication.OnEnd(l.failWhenEnded(errors.New("the service settings have lapsed")))
	return nil
}

// accepted returns the service settings that the server last accepted.
func (l *Link) accepted() sipbody.Settings {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.settings
}

// settingsBody is called for each PUBLISH of the settings, just before it is sent.
func (l *Link) settingsBody(settings sipbody.Settings) mimebody.Body {
	l.cfg.OnSettings()
	return mimebody.Body{l.Info(sipbody.Info{RequestURI: string(l.cfg.User), Client: l.cfg.Client}), sipbody.SettingsPart(settings)}
}

// removeSettings logs the client off the MCPTT service (TS 24.379 7.2.3, 7.3.5).
func (l *Link) removeSettings(ctx context.Context) error {
	if !l.settingsTurn.TryLock() {
		return nil // a change is under way; removing the registration logs off too
	}
	defer l.settingsTurn.Unlock()
	if l.publication == nil {
		return nil
	}
	return l.publication.Remove(ctx, l.settingsBody(l.accepted())...)
}
