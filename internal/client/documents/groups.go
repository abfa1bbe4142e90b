package documents

import (
	"cmp"
	"context"
	"fmt"
	"maps"
	"slices"

	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
)

// maxExtra bounds the groups that are watched without being in the profile.
const maxExtra = 256

// WatchGroups subscribes to the GMS on a new link, and returns when the groups and their keys are current.
// Groups that the GMS forbids the user to subscribe to and to fetch are absent until it relents.
func (d *Directory) WatchGroups(ctx context.Context, l *link.Link) error {
	return d.gms.attach(ctx, l)
}

func (d *Directory) wantedGroups() []mcid.Group {
	d.mu.RLock()
	defer d.mu.RUnlock()
	ids := slices.Collect(maps.Keys(d.extra))
	if d.profile != nil {
		for _, g := range d.profile.Groups {
			ids = append(ids, g.ID)
		}
	}
	slices.Sort(ids)
	return slices.Compact(ids)
}

func (d *Directory) applyGroups(ctx context.Context, changes []xcap.Change) {
	// Keys first, so that whoever hears of a group finds its key.
	for _, c := range changes {
		if c.Selector.Kind() == xcap.KindGroupKeys {
			d.report(d.applyKeys(ctx, c))
		}
	}
	for _, c := range changes {
		if c.Selector.Kind() != xcap.KindGroup {
			continue
		}
		id := c.Selector.Group()
		doc, err := read(c, nil, gm.ParseGroup, func(g *gm.Group) { g.ETag, g.ID = c.ETag, cmp.Or(g.ID, id) })
		if d.report(err); err != nil {
			continue
		}
		if doc == nil {
			d.unopened.stop(id)
		}
		d.mu.Lock()
		if d.groups[id] = doc; doc == nil {
			delete(d.groups, id)
			d.keys.Forget(id) // TS 33.180 5.7.3
		}
		d.mu.Unlock()
		d.cfg.OnGroup(id, doc)
	}
}

func (d *Directory) report(err error) {
	if err != nil {
		d.cfg.OnError(err)
	}
}

// Group returns a group's document, or nil.
func (d *Directory) Group(id mcid.Group) *gm.Group {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return d.groups[id]
}

// Groups returns the documents of all the user's groups, by ID.
func (d *Directory) Groups() []*gm.Group {
	d.mu.RLock()
	defer d.mu.RUnlock()
	return slices.SortedFunc(maps.Values(d.groups), func(a, b *gm.Group) int { return cmp.Compare(a.ID, b.ID) })
}

// Find returns the route to a group. One that the profile does not list, such
// as a group just created, is subscribed to first; and a key that is due is waited for.
func (d *Directory) Find(ctx context.Context, id mcid.Group) (Route, error) {
	if _, known := d.Route(id); !known {
		if err := d.adopt(ctx, id); err != nil {
			return Route{}, err
		}
	}
	keyed := func() bool {
		r, known := d.Route(id)
		_, err := d.keys.Group(r.Target).Current()
		return !known || r.ClearSpeech || err == nil || d.cfg.Keys == nil
	}
	if !keyed() {
		if err := d.gms.of(id).await(ctx, keyed, xcap.Groups(id)); err != nil {
			return Route{}, err
		}
	}
	r, known := d.Route(id)
	if !known {
		d.mu.Lock()
		delete(d.extra, id)
		d.mu.Unlock()
		return Route{}, fmt.Errorf("%w: %s does not exist, or %s is not a member", ErrUnknownGroup, id, d.cfg.User)
	}
	return r, nil
}

func (d *Directory) adopt(ctx context.Context, id mcid.Group) error {
	d.mu.Lock()
	full := len(d.extra) >= maxExtra
	if !full {
		d.extra[id] = true
		d.selectProfile()
	}
	d.mu.Unlock()
	if full {
		return fmt.Errorf("%w: %d groups outside the profile are in use", ErrLimit, maxExtra)
	}
	err := d.gms.rewatch(ctx)
	if _, known := d.Route(id); err == nil && !known {
		// The notification just applied may be an earlier one.
		s := d.gms.of(id)
		err = s.fetch(ctx, s.current(), xcap.Group(id))
	}
	if err != nil {
		d.mu.Lock()
		delete(d.extra, id)
		d.mu.Unlock()
		d.gms.rewatchSoon()
	}
	return err
}
