package link

import (
	"context"
	"errors"
	"reflect"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

var errSettingsLost = errors.New("the server has lost the service settings")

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
		err = l.authoriseByPublish(ctx, settings)
	case !reflect.DeepEqual(settings, l.accepted()):
		_, err = l.modifySettings(ctx, settings)
	}
	if err != nil {
		return l.Check(err)
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	l.settings = settings
	return nil
}

func (l *Link) settingsRequest(body mimebody.Body) *sipua.Message {
	m := l.Request(sipua.PUBLISH, body...).With("Event", "poc-settings")
	return m.With("Accept-Contact", AcceptMCPTT) // 7.2.1A does not ask for it, but 7.3.1 has the server expect it
}

// publish makes the publication. It needs l.settingsTurn.
func (l *Link) publish(ctx context.Context, body mimebody.Body) error {
	m := l.settingsRequest(body).With("Expires", Forever)
	publication, _, err := l.Agent.Publish(ctx, m, sipua.PublishOptions{Refresh: l.refreshSettings})
	if err != nil {
		return err
	}
	l.publication = publication
	publication.OnEnd(l.failWhenEnded(errors.New("the service settings have lapsed")))
	return nil
}

// refreshSettings keeps the publication from expiring. 7.2.3 gives a refresh the bodies too.
func (l *Link) refreshSettings(ctx context.Context) error {
	l.settingsTurn.Lock()
	defer l.settingsTurn.Unlock()
	_, err := l.modifySettings(ctx, l.accepted())
	return err
}

// modifySettings returns the server's 2xx. It needs l.settingsTurn.
func (l *Link) modifySettings(ctx context.Context, settings sipbody.Settings) (res *sipua.Message, err error) {
	err = l.sendSettings(ctx, settings, func(body mimebody.Body) (err error) {
		res, err = l.publication.Modify(ctx, body)
		return err
	})
	// The token authorises the user even at a server that has restarted, and has lost the subscriptions too.
	if err == nil && l.cfg.Habits.Knows(habit.TokenInSettings) && publishedAnew(res) {
		l.Fail(errSettingsLost)
		return nil, errSettingsLost
	}
	return res, err
}

// publishedAnew reports whether a change was accepted only as a new publication.
func publishedAnew(res *sipua.Message) bool {
	return res.Header.Has("SIP-ETag") && !res.Request.Header.Has("SIP-If-Match")
}

// accepted returns the service settings that the server last accepted.
func (l *Link) accepted() sipbody.Settings {
	l.mu.Lock()
	defer l.mu.Unlock()
	return l.settings
}

// sendSettings has send publish the settings of a user who is authorised (TS 24.379 7.2.3).
// It adds the access token for a server that takes no such PUBLISH without one.
func (l *Link) sendSettings(ctx context.Context, settings sipbody.Settings, send func(mimebody.Body) error) error {
	info := sipbody.Info{RequestURI: string(l.cfg.User), Client: l.cfg.Client}
	if !l.cfg.Habits.Knows(habit.TokenInSettings) {
		l.cfg.OnSettings()
		err := send(mimebody.Body{l.Info(info), sipbody.SettingsPart(settings)})
		if !refusesToken(err) {
			return err
		}
	}
	err := l.withToken(func() error {
		body, err := l.credentials(ctx, nil, info)
		if err != nil {
			return err
		}
		l.cfg.OnSettings()
		return send(append(body, sipbody.SettingsPart(settings)))
	})
	if err == nil {
		l.cfg.Habits.Met(habit.TokenInSettings, "the server refuses the service settings without the access token, so each PUBLISH of them has it")
	}
	return err
}

// removeSettings logs the client off the MCPTT service (TS 24.379 7.2.3, 7.3.5).
func (l *Link) removeSettings(ctx context.Context) error {
	if !l.settingsTurn.TryLock() {
		return nil // a change is under way; removing the registration logs off too
	}
	defer l.settingsTurn.Unlock()
	if l.publication == nil || l.publication.Err() != nil {
		return nil
	}
	var refused *sipua.Message
	return l.sendSettings(ctx, l.accepted(), func(body mimebody.Body) error {
		if refused == nil {
			err := l.publication.Remove(ctx, body...)
			if e, ok := errors.AsType[*sipua.StatusError](err); ok && e.Response != nil {
				refused = e.Response.Request
			}
			return err
		}
		// The first attempt has ended the publication on this side.
		m := l.settingsRequest(body).With("Expires", "0")
		if tag := refused.Header.Get("SIP-If-Match"); tag != "" {
			m.With("SIP-If-Match", tag)
		}
		_, err := l.Agent.Do(ctx, m)
		return err
	})
}
