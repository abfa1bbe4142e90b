package mcptt

import (
	"context"
	"fmt"
	"slices"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/internal/feed"
	"github.com/mcpttgo/mcptt-go/internal/link"
	"github.com/mcpttgo/mcptt-go/internal/sipbody"
)

// InitialConfig returns the device's initial configuration, or nil before
// sign-in. Like all documents that a client returns, it is shared and must not be changed.
func (c *Client) InitialConfig() *cm.InitialConfig {
	return get(c, func(p *parts) *cm.InitialConfig { return p.initial })
}

// UEConfig returns the device's configuration, or nil if there is none.
func (c *Client) UEConfig() *cm.UEConfig {
	return get(c, func(p *parts) *cm.UEConfig { return p.directory.UE() })
}

// ServiceConfig returns the organisation's configuration, or nil if there is none.
func (c *Client) ServiceConfig() *cm.ServiceConfig {
	return get(c, func(p *parts) *cm.ServiceConfig { return p.directory.Service() })
}

// Profile returns the user profile in force, or nil if there is none.
func (c *Client) Profile() *cm.UserProfile {
	return get(c, func(p *parts) *cm.UserProfile { return p.directory.Profile() })
}

// Profiles returns all the user's profiles, by index.
func (c *Client) Profiles() []*cm.UserProfile {
	return get(c, func(p *parts) []*cm.UserProfile { return p.directory.Profiles() })
}

// Groups returns the documents of the user's groups, by ID, in a new slice.
// That includes disabled and MCData groups: see [gm.Group.Callable].
func (c *Client) Groups() []*gm.Group {
	return get(c, func(p *parts) []*gm.Group { return p.directory.Groups() })
}

// Group returns the document of one of the user's groups, or nil.
func (c *Client) Group(id GroupID) *gm.Group {
	return get(c, func(p *parts) *gm.Group { return p.directory.Group(id) })
}

// GroupManagement returns the client with which the user creates, changes,
// deletes and regroups groups, or nil before sign-in.
func (c *Client) GroupManagement() *gm.Client {
	return get(c, func(p *parts) *gm.Client { return p.management })
}

// reconfigured follows a change in the configuration documents.
func (c *Client) reconfigured(p *parts) {
	profile := p.directory.Profile()
	post(c, c.cfg.Handlers.OnConfiguration, ConfigurationEvent{p.directory.UE(), profile, p.directory.Service()})
	if profile != nil {
		p.affiliations.SetLimit(profile.MaxAffiliations)
	}
	c.mu.Lock()
	l, ready := c.link, c.state == Ready
	c.mu.Unlock()
	switch {
	case l == nil:
	case l.Protection() != c.protection(p):
		l.Fail(errProtectionChanged)
	case ready: // the profile in force may be another now
		l.Go(func() {
			if err := c.publishSettings(l.Context(), p, l); l.Err() == nil {
				c.report(StepSettings, err)
			}
		})
	}
}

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
	if m == AnswerManual {
		return sipbody.AnswerManual
	}
	return sipbody.AnswerAutomatic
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
		if mode > AnswerManual {
			return fmt.Errorf("%d is neither AnswerAutomatic nor AnswerManual", mode)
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
	return topic(c, func(p *parts) (feed.Topic[[]sipbody.Settings], error) { return feed.Settings(p.user), nil },
		each(func(s sipbody.Settings) Settings {
			settings := Settings{Client: s.Client, Profile: s.ProfileIndex}
			if s.AnswerMode == sipbody.AnswerManual {
				settings.AnswerMode = AnswerManual
			}
			return settings
		}))
}
