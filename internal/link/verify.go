package link

import (
	"context"
	"errors"

	"github.com/mcpttgo/mcptt-go/internal/sipua"
	"github.com/mcpttgo/mcptt-go/internal/xmlsec"
)

// ConfirmRefusal gives the link up if a refusal turns out to be the link's fault.
// Call it before giving up, for good, something that was refused.
func (l *Link) ConfirmRefusal(ctx context.Context, err error) {
	e, refused := errors.AsType[*sipua.StatusError](err)
	switch {
	case errors.Is(err, xmlsec.ErrUnknownKey):
		// An earlier link's upload may have reached the server late, and replaced this link's CSK.
		if _, err := l.Fetch(ctx, l.cfg.OwnState(l)); errors.Is(err, xmlsec.ErrUnknownKey) {
			l.Fail(err)
		}
	case refused && e.Status == 403 && (e.WarningCode == 0 || e.WarningCode >= 300):
		// A SIP core that has lost the registration answers so.
		if err := l.VerifySettings(ctx); err != nil {
			l.Fail(err)
		}
	}
}

// VerifySettings refreshes the service settings early (TS 24.379 7.2.3), which shows whether the server still knows the client.
func (l *Link) VerifySettings(ctx context.Context) error {
	l.settingsTurn.Lock()
	defer l.settingsTurn.Unlock()
	res, err := l.publication.Modify(ctx, l.settingsBody(l.accepted()))
	// It was accepted only as a new publication: a REGISTER has authorised the user at a server that has lost the rest.
	if err == nil && res.Header.Has("SIP-ETag") && !res.Request.Header.Has("SIP-If-Match") {
		err = errors.New("the server has lost the service settings")
		l.Fail(err)
	}
	return l.Check(err)
}

// VerifyRegistration refreshes the registration early, which gives it back to a registrar that has lost it.
func (l *Link) VerifyRegistration(ctx context.Context) error {
	l.mu.Lock()
	registration := l.registration
	l.mu.Unlock()
	return l.Check(l.withToken(func() error { return registration.Refresh(ctx) }))
}
