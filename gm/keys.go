package gm

import (
	"cmp"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// ErrNoKey means that a group has no key to send with.
var ErrNoKey = errors.New("no group key")

// grace is how long a withdrawn or expired key still decrypts: notifications take time, and clocks differ.
const grace = 30 * time.Second

// heldKey is the key of one message. A GMK that is sent again, with other
// parameters or through another constituent, is held once for each.
type heldKey struct {
	key       *mikey.Key
	source    mcid.Group // for which it came
	target    mcid.Group // which uses it
	digest    [sha256.Size]byte
	single    bool      // it came outside a key document
	withdrawn time.Time // when its document stopped listing it

	activation, expiry time.Time
}

func (k *heldKey) over(now time.Time) bool {
	return !k.withdrawn.IsZero() && now.Sub(k.withdrawn) > grace
}

type groupKeys struct {
	keys []*heldKey // in order of arrival
	// revoked outlives the keys, so that an earlier message cannot bring one back.
	revoked []mikey.KeyID
}

const maxRevoked = 256

func (g *groupKeys) add(k *heldKey) {
	k.withdrawn = time.Time{}
	if !slices.Contains(g.keys, k) {
		g.keys = append(g.keys, k)
	}
	if id := k.key.ID(); k.key.Parameters().Revoked && !slices.Contains(g.revoked, id) {
		g.revoked = append(g.revoked[max(0, len(g.revoked)-maxRevoked+1):], id)
	}
	for _, held := range g.keys {
		if slices.Contains(g.revoked, held.key.ID()) {
			held.key.Erase()
		}
	}
}

// limitSingles withdraws the oldest of the keys that no document will.
func (g *groupKeys) limitSingles() {
	count := 0
	for _, k := range slices.Backward(g.keys) {
		if k.single && k.withdrawn.IsZero() {
			if count++; count > maxPayloads {
				k.withdrawn = time.Now()
			}
		}
	}
}

// latest returns the last word on a key ID: a listed message before a withdrawn one, then the newest.
func (g *groupKeys) latest(id mikey.KeyID) *heldKey {
	var best *heldKey
	for _, k := range g.keys {
		if k.key.ID() != id {
			continue
		}
		listed := k.withdrawn.IsZero()
		if best == nil || listed && !best.withdrawn.IsZero() ||
			listed == best.withdrawn.IsZero() && !k.key.Created().Before(best.key.Created()) {
			best = k
		}
	}
	return best
}

// GroupKeys is a view of one group's keys. It follows its Keyring, so a call can ask it at every packet.
type GroupKeys struct {
	ring *Keyring
	id   mcid.Group
}

// Group returns the view of a group, or temporary group, whether or not that has keys yet.
func (r *Keyring) Group(id mcid.Group) GroupKeys { return GroupKeys{r, id} }

// Current returns the key to send with: of those usable now, the last to become
// active (TS 33.180 5.7.1). Its error wraps [ErrNoKey] and, if there is a key
// that cannot be used, the reason that package mikey gives.
func (v GroupKeys) Current() (*mikey.Key, error) {
	v.ring.mu.RLock()
	defer v.ring.mu.RUnlock()
	g, now := v.ring.groups[v.id], time.Now()
	if g == nil {
		return nil, fmt.Errorf("gm: %w for %s", ErrNoKey, v.id)
	}
	var best *heldKey
	for _, k := range g.keys {
		if k.withdrawn.IsZero() && k.usable(now) && g.latest(k.key.ID()) == k && !slices.Contains(g.revoked, k.key.ID()) &&
			(best == nil || !k.activation.Before(best.activation)) {
			best = k
		}
	}
	if best != nil {
		return best.key, nil
	}
	for _, k := range slices.Backward(g.keys) {
		if why := k.key.Usable(now); why != nil && k.withdrawn.IsZero() {
			return nil, fmt.Errorf("gm: %w for %s: %w", ErrNoKey, v.id, why)
		}
	}
	return nil, fmt.Errorf("gm: %w for %s", ErrNoKey, v.id)
}

func (k *heldKey) usable(now time.Time) bool {
	return !now.Before(k.activation) && (k.expiry.IsZero() || now.Before(k.expiry))
}

// Lookup returns the key with an ID, to receive with, or nil. A key serves from
// before its activation until half a minute after its expiry, but never once it is revoked.
func (v GroupKeys) Lookup(id mikey.KeyID) *mikey.Key {
	v.ring.mu.RLock()
	defer v.ring.mu.RUnlock()
	g, now := v.ring.groups[v.id], time.Now()
	if g == nil || slices.Contains(g.revoked, id) {
		return nil
	}
	k := g.latest(id)
	if k == nil || k.over(now) || !k.expiry.IsZero() && now.Sub(k.expiry) > grace {
		return nil
	}
	return k.key
}

// newHeldKey copies the times, which are needed at every packet. A key that was
// active when it was sent is active now, even if the sender's clock is ahead of ours.
func newHeldKey(key *mikey.Key, source, target mcid.Group, digest [sha256.Size]byte) *heldKey {
	p := key.Parameters()
	activation := cmp.Or(p.Activation, key.Created())
	if now := time.Now(); !activation.After(key.Created()) && activation.After(now) {
		activation = now
	}
	return &heldKey{key: key, source: source, target: target, digest: digest, activation: activation, expiry: p.Expiry}
}
