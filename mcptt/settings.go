package mcptt

import (
	"context"
	"fmt"
	"slices"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/client/watch"
)

// publishSettings tells the server the settings in force, unless it has them.
func (c *Client) publishSettings(ctx context.Context, p *parts, l *link.Link) error {
	c.settingsTurn.Lock()
	defer c.settingsTurn.Unlock()
	return l.PublishSettings(ctx, c.settings(p))
}

func (c *Client) settings(p *parts) sipbody.Settings {
	s := sipbody.Settings{AnswerMode: c.AnswerMode().setting(), ProfileIndex: c.cfg.Profile}
	if profile := p.directory.Profile(); profile != nil {
		s.ProfileIndex = &profile.Index
	}
	return s
}

func (m AnswerMode) setting() sipbody.AnswerMode {
	if m == AnswerAutomatic {
		return sipbody.AnswerAutomatic
	}
	return sipbody.AnswerManual
}

// AnswerMode returns whether incoming calls wait for [Call.Answer].
func (c *Client) AnswerMode() AnswerMode {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.answerMode
}

// SetAnswerMode changes the answer mode, once the server has agreed (TS 24.379 7.2.3).
func (c *Client) SetAnswerMode(ctx context.Context, mode AnswerMode) error {
	return c.do(StepSettings, func(p *parts, l *link.Link) error {
		if mode > AnswerNever {
			return fmt.Errorf("%d is not AnswerAutomatic, AnswerManual or AnswerNever", mode)
		}
		c.settingsTurn.Lock()
		defer c.settingsTurn.Unlock()
		settings := c.settings(p)
		settings.AnswerMode = mode.setting()
		if err := l.PublishSettings(ctx, settings); err != nil {
			return err
		}
		c.mu.Lock()
		defer c.mu.Unlock()
		c.answerMode = mode
		return nil
	})
}

// SelectProfile makes another of the user's profiles the one in force. It
// returns when the server has agreed and the profile's groups are known.
func (c *Client) SelectProfile(ctx context.Context, index int) error {
	return c.do(StepSettings, func(p *parts, l *link.Link) error {
		if !slices.ContainsFunc(p.directory.Profiles(), func(u *cm.UserProfile) bool { return u.Index == index && !u.Disabled }) {
			return fmt.Errorf("%s has no enabled profile with index %d", p.user, index)
		}
		c.settingsTurn.Lock()
		defer c.settingsTurn.Unlock()
		settings := c.settings(p)
		settings.ProfileIndex = &index
		if err := l.PublishSettings(ctx, settings); err != nil {
			return err
		}
		return p.directory.Choose(ctx, index)
	})
}

// Settings are the service settings of one of the user's clients, as the server has them.
type Settings struct {
	Client     ClientID
	AnswerMode AnswerMode
	Profile    *int // the index of the profile in force; nil if not stated
}

// Settings is the topic of the service settings of all the user's clients (TS 24.379 7.2.4).
func (c *Client) Settings() Topic[[]Settings] {
	return topic(c, func(p *parts) (watch.Topic[[]sipbody.Settings], error) { return watch.Settings(p.user), nil },
		each(func(s sipbody.Settings) Settings {
			settings := Settings{Client: s.Client, Profile: s.ProfileIndex}
			if s.AnswerMode == sipbody.AnswerManual {
				settings.AnswerMode = AnswerManual
			}
			return settings
		}))
}
