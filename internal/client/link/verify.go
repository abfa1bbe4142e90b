package link

import (
	"context"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlsec"
)

// fetchPatience is how long a server has to show the service settings.
const fetchPatience = 10 * time.Second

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

// VerifySettings shows whether the server still knows the client. It refreshes the service settings early (TS 24.379 7.2.3),
// unless that would renew implicit affiliations (7.3.4 step 13) and a fetch shows that the server has the settings.
func (l *Link) VerifySettings(ctx context.Context) error {
	if fetch := l.cfg.OwnSettings(l); fetch != nil && l.showsSettings(ctx, fetch) {
		return nil
	}
	l.settingsTurn.Lock()
	defer l.settingsTurn.Unlock()
	res, err := l.modifySettings(ctx, l.accepted())
	// A REGISTER has authorised the user at a server that has lost the rest.
	if err == nil && publishedAnew(res) {
		err = errSettingsLost
		l.Fail(err)
	}
	return l.Check(err)
}

// showsSettings reports whether a fetch (7.2.4) finds the client's settings. A failure proves nothing: a server may lack the event.
func (l *Link) showsSettings(ctx context.Context, fetch *sipua.Message) bool {
	ctx, cancel := context.WithTimeout(ctx, fetchPatience)
	defer cancel()
	notify, err := l.fetch(ctx, fetch)
	if err != nil {
		return false
	}
	all, err := sipbody.ParseSettings(notify.Body.Data(sipbody.TypeSettings))
	return err == nil && slices.ContainsFunc(all, func(s sipbody.Settings) bool {
		return strings.EqualFold(string(s.Client), string(l.cfg.Client)) && s.AnswerMode == l.accepted().AnswerMode
	})
}

// VerifyRegistration refreshes the registration early, which gives it back to a registrar that has lost it.
func (l *Link) VerifyRegistration(ctx context.Context) error {
	return l.Check(l.withToken(func() error { return l.registered().Refresh(ctx) }))
}
