// Package documents is a client's view of its documents: the UE configuration,
// the user's profiles, the service configuration, and the groups with their keys.
// It keeps them current through the subscription proxies of the CMS and GMS
// (TS 24.484 4.2.2, 6.3.13.2; TS 24.481 6.3.13.2).
package documents

import (
	"context"
	"errors"
	"fmt"
	"maps"
	"slices"
	"sync"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/client/identitykeys"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/retry"
	"github.com/mcpttgo/mcptt-go/internal/store"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// Server is a CMS or GMS.
type Server struct {
	XCAP  *xcap.Client
	Proxy string // the public service identity of its subscription proxy
}

// Config describes a directory. Its callbacks run in the order of the changes to each document, with the getters free to call.
type Config struct {
	User     mcid.User
	Device   string // the UE ID
	CMS, GMS Server
	Records  store.Records
	Profile  *int // the index of the profile that the user has chosen
	Retry    retry.Policy
	Habits   *habit.Memory

	Keys    *identitykeys.Keeper // nil when there is no KMS
	Signers []string             // who may send group keys

	// Affiliations returns the groups that the user is affiliated to.
	Affiliations func() []mcid.Group

	// OnConfiguration is told when the UE configuration, a profile or the service configuration has changed.
	OnConfiguration func()
	// OnGroup is told of a group's new document, or of nil when the user has lost the group.
	OnGroup func(mcid.Group, *gm.Group)
	// OnError is told of documents and keys that cannot be fetched or read. The last good version stays in force.
	OnError func(error)
}

// Directory holds the documents. Those that it returns are shared and must not be changed.
type Directory struct {
	cfg  Config
	cms  *source
	gms  *shards
	keys *gm.Keyring

	unopened reopener

	seeking chan struct{} // full while seekService runs
	sought  search        // the last that came to an end; guarded by seeking

	mu       sync.RWMutex
	ue       *cm.UEConfig
	service  *cm.ServiceConfig
	profiles map[xcap.Selector]*cm.UserProfile
	chosen   *int
	profile  *cm.UserProfile
	unread   error // why the last profile that could not be read was refused
	groups   map[mcid.Group]*gm.Group
	extra    map[mcid.Group]bool // watched, though not in the profile

	services     map[xcap.Selector]*cm.ServiceConfig
	organisation string // whose service configuration is watched besides the plain one
}

// New returns an empty directory.
func New(cfg Config) *Directory {
	d := &Directory{
		unopened: reopener{policy: cfg.Retry}, cfg: cfg, chosen: cfg.Profile, services: map[xcap.Selector]*cm.ServiceConfig{}, seeking: make(chan struct{}, 1),
		profiles: map[xcap.Selector]*cm.UserProfile{}, groups: map[mcid.Group]*gm.Group{}, extra: map[mcid.Group]bool{},
	}
	ring := mikey.NewRing()
	if cfg.Keys != nil {
		ring = cfg.Keys.Ring
	}
	d.keys = gm.NewKeyring(ring)
	d.cms = newSource(cfg, cfg.CMS, d.applyConfiguration, d.configuration)
	d.gms = newShards(d.wantedGroups, func(selectors func() []xcap.Selector) *source {
		s := newSource(cfg, cfg.GMS, d.applyGroups, selectors)
		s.onKey, s.optional = d.addKey, true
		return s
	})
	return d
}

// Close erases the group keys.
func (d *Directory) Close() {
	d.unopened.close()
	d.keys.Erase()
}

// Configure subscribes to the CMS on a new link, and returns when the documents are current.
func (d *Directory) Configure(ctx context.Context, l *link.Link) error {
	complete := func() bool { return d.Profile() != nil && (d.Service() != nil || d.unserved() != "") }
	if err := d.cms.attach(ctx, l, complete, d.fallback()); err != nil {
		return err
	}
	if err := d.seekService(ctx, l); err != nil {
		return err
	}
	l.ConfirmProtection()
	if err := d.cms.awaitOpened(ctx); err != nil {
		return err
	}
	d.mu.RLock()
	defer d.mu.RUnlock()
	switch {
	case d.profile != nil:
		return nil
	case d.unread != nil:
		return d.unread
	}
	return fmt.Errorf("the configuration server has no enabled profile of %s", d.cfg.User)
}

// fallback lists what to fetch from a CMS that notifies nothing, or not everything.
// HTTP cannot list profiles, so the usual indexes are tried.
func (d *Directory) fallback() []xcap.Selector {
	all := append(d.configuration(), xcap.UserProfile(d.cfg.User, 0), xcap.UserProfile(d.cfg.User, 1))
	if d.cfg.Profile != nil {
		all = append(all, xcap.UserProfile(d.cfg.User, *d.cfg.Profile))
	}
	return all
}

func (d *Directory) applyConfiguration(_ context.Context, changes []xcap.Change) {
	if len(changes) == 0 {
		return
	}
	var errs []error
	d.mu.Lock()
	for _, c := range changes {
		var err error
		switch c.Selector.Kind() {
		case xcap.KindUEConfig:
			d.ue, err = read(c, d.ue, cm.ParseUEConfig, func(v *cm.UEConfig) { v.ETag = c.ETag })
		case xcap.KindServiceConfig:
			d.services[c.Selector], err = read(c, d.services[c.Selector], cm.ParseServiceConfig, func(v *cm.ServiceConfig) { v.ETag = c.ETag })
			if d.services[c.Selector] == nil {
				delete(d.services, c.Selector)
			}
		case xcap.KindUserProfile:
			d.profiles[c.Selector], err = read(c, d.profiles[c.Selector], cm.ParseUserProfile, func(v *cm.UserProfile) { v.ETag = c.ETag })
			if d.unread = err; d.profiles[c.Selector] == nil {
				delete(d.profiles, c.Selector)
			}
		}
		errs = append(errs, err)
	}
	d.selectProfile()
	moved := d.selectService()
	d.mu.Unlock()
	d.report(errors.Join(errs...))
	d.cfg.OnConfiguration()
	d.followService(moved)
	d.gms.rewatchSoon()
}

// read returns the document after a change: nil if it was removed, and old if the new one cannot be read.
func read[T any](c xcap.Change, old *T, parse func([]byte) (*T, error), finish func(*T)) (*T, error) {
	if c.Status == xcap.Removed {
		return nil, nil
	}
	doc, err := parse(c.Body)
	if err != nil {
		return old, fmt.Errorf("%s: %w", c.Selector, err)
	}
	finish(doc)
	return doc, nil
}

// selectProfile falls back to the default profile while the chosen one is missing or disabled.
func (d *Directory) selectProfile() {
	all := slices.Collect(maps.Values(d.profiles))
	if d.profile = cm.DefaultProfile(all); d.chosen != nil {
		if i := slices.IndexFunc(all, func(p *cm.UserProfile) bool { return p.Index == *d.chosen && !p.Disabled }); i >= 0 {
			d.profile = all[i]
		}
	}
	if d.profile != nil {
		for _, g := range d.profile.Groups {
			delete(d.extra, g.ID) // so that it goes when the profile loses it
		}
	}
}

// Choose makes another profile the one in force, and returns when its groups are subscribed to.
func (d *Directory) Choose(ctx context.Context, index int) error {
	d.cms.turn.Lock()
	d.mu.Lock()
	d.chosen = &index
	clear(d.extra)
	d.selectProfile()
	moved := d.selectService()
	d.mu.Unlock()
	d.cfg.OnConfiguration()
	d.followService(moved)
	d.cms.turn.Unlock()
	err := d.gms.rewatch(ctx)
	if ctx.Err() != nil { // the profile is in force all the same
		d.gms.rewatchSoon()
	}
	return err
}

// UE returns the UE configuration, or nil.
func (d *Directory) UE() *cm.UEConfig {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.ue
}

// Service returns the service configuration, or nil.
func (d *Directory) Service() *cm.ServiceConfig {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.service
}

// Profile returns the profile in force, or nil.
func (d *Directory) Profile() *cm.UserProfile {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.profile
}

// Profiles returns all the user's profiles, by index.
func (d *Directory) Profiles() []*cm.UserProfile {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return slices.SortedFunc(maps.Values(d.profiles), func(a, b *cm.UserProfile) int { return a.Index - b.Index })
}
