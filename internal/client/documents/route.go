package documents

import (
	"cmp"
	"errors"
	"fmt"
	"iter"
	"slices"
	"sync/atomic"

	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// Route says where the calls of a group go. While the group is part of a
// temporary one, that is the temporary group, with its key and its settings.
type Route struct {
	Group  *gm.Group  // the group that the user is a member of
	Target mcid.Group // the group to call: Group's own ID, or the temporary group's

	ClearSpeech, ClearFloor bool
}

// Associated returns the <associated-group-id> of a request, empty if it needs none (TS 24.379 10.1.1.2.1.1).
func (r Route) Associated() mcid.Group {
	if r.Target == r.Group.ID {
		return ""
	}
	return r.Group.ID
}

// Route returns the route of one of the user's groups, or of a temporary group that one of them is part of.
func (d *Directory) Route(id mcid.Group) (Route, bool) {
	ways := d.WaysTo(id)
	if len(ways) == 0 {
		return Route{}, false
	}
	g := ways[0]
	if len(ways) > 1 { // the server takes only a constituent that the user is affiliated to (TS 24.379 10.1.1.5.5 step 8)
		affiliated := d.cfg.Affiliations()
		g = ways[max(0, slices.IndexFunc(ways, func(c *gm.Group) bool { return slices.Contains(affiliated, c.ID) }))]
	}
	if len(g.Regroups) == 0 {
		return Route{Group: g, Target: g.ID, ClearSpeech: g.MediaProtectionOff, ClearFloor: g.FloorProtectionOff}, true
	}
	r := g.Regroups[max(0, slices.IndexFunc(g.Regroups, func(r gm.Regroup) bool { return r.ID == id }))]
	return Route{Group: g, Target: r.ID, ClearSpeech: r.MediaProtectionOff, ClearFloor: r.FloorProtectionOff}, true
}

// WaysTo returns the user's constituents of a temporary group, by ID, or else the group itself if it is known.
func (d *Directory) WaysTo(id mcid.Group) (ways []*gm.Group) {
	d.mu.RLock()
	defer d.mu.RUnlock()
	g := d.groups[id]
	if g == nil || len(g.Constituents) > 0 {
		for _, c := range d.groups {
			if slices.ContainsFunc(c.Regroups, func(r gm.Regroup) bool { return r.ID == id }) {
				ways = append(ways, c)
			}
		}
	}
	if ways == nil && g != nil {
		return []*gm.Group{g}
	}
	slices.SortFunc(ways, func(a, b *gm.Group) int { return cmp.Compare(a.ID, b.ID) })
	return ways
}

// Members yields those known to be in a group's call when it is ranged over: its
// members, and those of the user's groups that share a temporary group with it.
func (d *Directory) Members(id mcid.Group) iter.Seq[mcid.User] {
	return func(yield func(mcid.User) bool) {
		own, _ := d.Route(id)
		for _, g := range d.Groups() {
			if r, _ := d.Route(g.ID); r.Target != own.Target {
				continue
			}
			for _, member := range g.Members {
				if !yield(member.ID) {
					return
				}
			}
		}
	}
}

// SpeechKeys are the keys of a call on a group. They follow the group into a temporary group and back.
type SpeechKeys struct {
	d         *Directory
	group     mcid.Group
	temporary atomic.Pointer[mcid.Group] // the last one, whose talkers may learn of its end later than we do
}

// SpeechKeys returns the keys for a call on one of the user's groups.
func (d *Directory) SpeechKeys(group mcid.Group) *SpeechKeys { return &SpeechKeys{d: d, group: group} }

func (k *SpeechKeys) target() mcid.Group {
	r, known := k.d.Route(k.group)
	if !known || r.Target == k.group {
		return k.group
	}
	if last := k.temporary.Load(); last == nil || *last != r.Target {
		k.temporary.Store(new(r.Target))
	}
	return r.Target
}

// Current returns the key to send with.
func (k *SpeechKeys) Current() (*mikey.Key, error) {
	key, err := k.d.keys.Group(k.target()).Current()
	is := func(reason error) bool { return errors.Is(err, reason) }
	if err == nil || slices.ContainsFunc([]error{mikey.ErrRevoked, mikey.ErrErased, mikey.ErrNotActive, mikey.ErrExpired}, is) {
		return key, err
	}
	return nil, fmt.Errorf("%w, though its document does not turn <protect-media> off: have the operator "+
		"give the group a key, or set Insecure.NoKeys if the network uses no keys at all", err)
}

// Lookup returns a key to receive with, or nil.
func (k *SpeechKeys) Lookup(id mikey.KeyID) *mikey.Key {
	k.target()
	if last := k.temporary.Load(); last != nil {
		if key := k.d.keys.Group(*last).Lookup(id); key != nil {
			return key
		}
	}
	return k.d.keys.Group(k.group).Lookup(id)
}
