package docserver

import (
	"encoding/hex"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// KeyPeriod says when a GMK is used. Times are sent in whole seconds.
type KeyPeriod struct {
	Activation time.Time // zero means at once
	Expiry     time.Time // zero means never
}

// key is a GMK with what is said about it. To say something else, it is replaced.
type key struct {
	gmk *mikey.Key
	KeyPeriod
	revoked bool
	sealed  map[mcid.User]sealed // made when a member is first told
}

type sealed struct {
	by      *mikey.KeySet
	message []byte
}

// newKey makes the key that follows others.
func newKey(p KeyPeriod, others []*key) *key {
	now := time.Now()
	if p.Activation.IsZero() {
		// Keys must differ in their activation times (TS 24.481 7.7.8), even if a
		// test makes several in a second. So they count up from the past.
		p.Activation = now.Add(-time.Hour)
		for _, k := range others {
			if !k.Activation.After(now) && !k.Activation.Before(p.Activation.Truncate(time.Second)) {
				p.Activation = k.Activation.Add(min(time.Second, now.Sub(k.Activation)))
			}
		}
	}
	return &key{gmk: mikey.NewKey(mikey.GMK), KeyPeriod: p}
}

// RotateKey gives a group a further GMK, and returns its ID. Members are told at
// once, and send with it from its activation. Earlier keys stay listed.
func (s *Server) RotateKey(id mcid.Group, p KeyPeriod) (mikey.KeyID, error) {
	var made mikey.KeyID
	err := s.changeGroup(id, func(g *group) ([]Change, error) {
		k := newKey(p, g.keys)
		made, g.keys = k.gmk.ID(), append(slices.Clip(g.keys), k)
		g.keys = g.keys[max(0, len(g.keys)-maxKeys):]
		return []Change{{Group: id}}, nil
	})
	return made, err
}

// maxKeys is how many of its latest keys a group lists.
const maxKeys = 8

// ExpireKey sends a GMK again, with an expiry time.
func (s *Server) ExpireKey(id mcid.Group, keyID mikey.KeyID, at time.Time) error {
	return s.changeKey(id, keyID, func(k *key) { k.Expiry = at })
}

// RevokeKey sends a GMK again, marked as revoked (TS 33.180 5.7.2).
func (s *Server) RevokeKey(id mcid.Group, keyID mikey.KeyID) error {
	return s.changeKey(id, keyID, func(k *key) { k.revoked = true })
}

func (s *Server) changeKey(id mcid.Group, keyID mikey.KeyID, change func(*key)) error {
	return s.changeGroup(id, func(g *group) ([]Change, error) {
		i := slices.IndexFunc(g.keys, func(k *key) bool { return k.gmk.ID() == keyID })
		if i < 0 {
			return nil, fmt.Errorf("docserver: %s has no key %v", id, keyID)
		}
		k := *g.keys[i]
		k.sealed = nil
		change(&k)
		g.keys = slices.Clone(g.keys)
		g.keys[i] = &k
		return []Change{{Group: id}}, nil
	})
}

// Keys returns the GMKs that a group lists, oldest first.
func (s *Server) Keys(id mcid.Group) []*mikey.Key {
	s.mu.Lock()
	defer s.mu.Unlock()
	var keys []*mikey.Key
	if g := s.groups[id]; g != nil {
		for _, k := range g.keys {
			keys = append(keys, k.gmk)
		}
	}
	return keys
}

// keyList is the keys of one group.
type keyList struct {
	group mcid.Group
	keys  []*key
}

func (a keyList) equal(b keyList) bool { return a.group == b.group && slices.Equal(a.keys, b.keys) }

// keyLists returns what a group's key document holds: its own keys, then those of each temporary group.
func (s *Server) keyLists(g *group) []keyList {
	if s.config.Keys == nil {
		return nil
	}
	lists := []keyList{{g.ID, g.keys}}
	for _, id := range g.RegroupedInto {
		lists = append(lists, keyList{id, s.groups[id].keys})
	}
	return lists
}

// writeKeys returns a <GKTPs> element for a member (TS 24.481 7.7.2).
func (s *Server) writeKeys(lists []keyList, user mcid.User) (node, error) {
	all := el("k:GMK-GKTPs")
	for i, list := range lists {
		parent := all
		if i > 0 {
			parent = el("k:on-network-regrouped-GKTPs").attr("temporary-MCPTT-group-ID", string(list.group))
			all.add(parent)
		}
		for n, k := range list.keys {
			message, err := s.seal(k, list.group, user)
			if err != nil {
				return node{}, fmt.Errorf("docserver: sealing the key of %s: %w", list.group, err)
			}
			parent.add(value("k:GKTP", hex.EncodeToString(message)).attr("id", fmt.Sprint(n+1)))
		}
	}
	return el("k:GKTPs", all).attr("xmlns:k", nsKeys), nil
}

func (s *Server) seal(k *key, id mcid.Group, user mcid.User) ([]byte, error) {
	return s.sealBy(func(slow func()) { slow() }, k, id, user)
}

// sealBy follows TS 24.481 7.4.2, and has run do the slow part. It seals anew when the key period has changed.
func (s *Server) sealBy(run func(slow func()), k *key, id mcid.Group, user mcid.User) ([]byte, error) {
	now := time.Now()
	set, err := s.config.Keys.At(now)
	if err != nil || k.sealed[user].by == set {
		return k.sealed[user].message, err
	}
	var message []byte
	run(func() {
		message, err = s.config.Keys.Seal(k.gmk, string(user), mikey.SealOptions{
			Time:           now,
			StatePolicy:    s.config.Habits.Has(habit.SRTPPolicy),
			HideIdentities: !s.config.Initial.ConfidentialityOff,
			Parameters:     &mikey.Parameters{Groups: []mcid.Group{id}, Activation: k.Activation, Expiry: k.Expiry, Revoked: k.revoked},
		})
	})
	if err != nil {
		return nil, err
	}
	if k.sealed == nil {
		k.sealed = map[mcid.User]sealed{}
	}
	if k.sealed[user].by != set {
		k.sealed[user] = sealed{set, message}
	}
	return k.sealed[user].message, nil
}

// sealAhead seals the keys that a new subscription will be sent. It gives up the
// lock meanwhile, so that one user's many groups hold up nobody else.
func (s *Server) sealAhead(sub *Subscription) {
	_, keys, _ := sub.view()
	for _, lists := range keys {
		for _, list := range lists {
			for _, k := range list.keys {
				_, _ = s.sealBy(s.unlocked, k, list.group, sub.user) // an error comes again when the key is written
			}
		}
	}
}

// KeyMessage returns the I_MESSAGE of a group's newest GMK for a member, as the
// application/mikey part of a NOTIFY would carry it.
func (s *Server) KeyMessage(id mcid.Group, user mcid.User) ([]byte, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, member := s.member(id, user); !member || len(s.groups[id].keys) == 0 || s.config.Keys == nil {
		return nil, forbidden("%s has no key for %s", id, user)
	}
	keys := s.groups[id].keys
	return s.seal(keys[len(keys)-1], id, user)
}

// Identity returns the URI for which a GMS with the given XCAP root has its keys (TS 24.481 7.4.2 d).
func Identity(gmsRoot string) string { return strings.TrimRight(gmsRoot, "/") + "/" + auidGroups }
