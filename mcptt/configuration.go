package mcptt

import (
	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/gm"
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
	l, ready := c.link, c.state == StateReady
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
