package link

import (
	"context"
	"errors"
)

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
