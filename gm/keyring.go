package gm

import (
	"cmp"
	"crypto/subtle"
	"errors"
	"fmt"
	"slices"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// maxPayloads bounds the keys taken from one document, and those added to one group singly.
const maxPayloads = 64

// Trust says from whom a group's keys are accepted. The zero value accepts none.
type Trust struct {
	// Signers are the identities of the group's GMS: see [Signers].
	Signers []string
	// Domains is as in [mikey.OpenOptions], for a GMS that has another KMS than the user.
	Domains func(kmsURI string) (*mikey.Domain, error)
}

// Signers lists the identities under which a GMS may sign group keys. The
// standards differ: TS 24.481 7.4.2 has it sign as a directory below its XCAP
// root, and TS 33.180 5.7 under its server URI. So give the root, and the URIs
// that the configuration has for the GMS. Empty ones are left out.
func Signers(root string, uris ...string) []string {
	var signers []string
	if root != "" {
		signers = []string{xcap.GroupsURL(root), xcap.GroupsURL(root) + "/"}
	}
	for _, uri := range uris {
		if uri != "" && !slices.Contains(signers, uri) {
			signers = append(signers, uri)
		}
	}
	return signers
}

// Keyring holds a user's group master keys (TS 33.180 5.7). It keeps them in
// memory only. It is safe for concurrent use. Opening a key does not hold up its
// readers, and the keys of several documents can be opened side by side.
type Keyring struct {
	identity *mikey.Ring

	writing sync.Mutex // held throughout a change, so a writer may read groups without mu
	mu      sync.RWMutex
	groups  map[mcid.Group]*groupKeys // by the group that uses the keys
}

// NewKeyring returns an empty keyring that opens keys with the user's identity keys.
func NewKeyring(identity *mikey.Ring) *Keyring {
	return &Keyring{identity: identity, groups: map[mcid.Group]*groupKeys{}}
}

// Update takes in the current key document of a group; nil means that it has
// none. A key is accepted only if one of the signers in trust has
// signed it. The keys of temporary groups in the document go to those groups.
//
// Keys that the document no longer lists are not sent with any more, but still
// decrypt for half a minute, as a talker may learn of the change later. Keys that
// do not open are reported and the others are taken. After [mikey.ErrNoKeySet],
// fetch identity keys and call Update again.
func (r *Keyring) Update(group mcid.Group, doc *KeyDocument, trust Trust) error {
	doc = cmp.Or(doc, &KeyDocument{})
	if doc.Group != "" && doc.Group != group {
		return failure("opening the keys of", group, fmt.Errorf("the document is that of %.100q", doc.Group))
	}
	if len(doc.Payloads) > maxPayloads {
		return failure("opening the keys of", group, fmt.Errorf("there are over %d", maxPayloads))
	}
	// The pairing is nearly all the cost, so it is done before the lock is taken.
	messages := make([]*keyMessage, len(doc.Payloads))
	for i, p := range doc.Payloads {
		messages[i] = r.newMessage(group, cmp.Or(p.Temporary, group), p.Message, trust)
		defer messages[i].discard()
		r.mu.RLock()
		known := messages[i].among(r.held(messages[i].target))
		r.mu.RUnlock()
		if known == nil {
			messages[i].verify()
		}
	}
	r.writing.Lock()
	defer r.writing.Unlock()
	var listed []*heldKey
	var errs []error
	for i, p := range doc.Payloads {
		k, err := r.open(messages[i], listed)
		if err != nil {
			errs = append(errs, failure(fmt.Sprintf("opening key %.20q of", p.ID), cmp.Or(p.Temporary, group), err))
			continue
		}
		listed = append(listed, k)
	}
	r.mu.Lock()
	defer r.mu.Unlock()
	now := time.Now()
	for _, g := range r.groups {
		for _, k := range g.keys {
			if k.source == group && !k.single && k.withdrawn.IsZero() && !slices.Contains(listed, k) {
				k.withdrawn = now
			}
		}
	}
	for _, k := range listed {
		r.hold(k)
	}
	r.erase(func(k *heldKey) bool { return k.over(now) })
	return errors.Join(errs...)
}

// Add takes in one key that came outside a key document, as the
// application/mikey part of a notification does. It goes to each group that the
// message names. If group is not empty, it goes only there, and the message must name that group or none.
// Add returns the groups that got the key.
func (r *Keyring) Add(group mcid.Group, message []byte, trust Trust) ([]mcid.Group, error) {
	r.writing.Lock()
	defer r.writing.Unlock()
	groups := []mcid.Group{group}
	if group == "" {
		key, err := r.verify(message, trust)
		if err != nil {
			return nil, failure("opening a group key", "", err)
		}
		key.Erase() // each group gets a copy of its own, to be erased on its own
		if groups = key.Parameters().Groups; len(groups) == 0 {
			return nil, failure("opening a group key", "", errors.New("it names no group"))
		}
	}
	for i, id := range groups {
		k, err := r.open(r.newMessage(id, id, message, trust), nil)
		if err != nil {
			return groups[:i], failure("opening a key of", id, err)
		}
		r.mu.Lock()
		k.single = true
		r.hold(k)
		r.groups[id].limitSingles()
		r.erase(func(k *heldKey) bool { return k.over(time.Now()) })
		r.mu.Unlock()
	}
	return groups, nil
}

// held needs either lock.
func (r *Keyring) held(group mcid.Group) []*heldKey {
	if g := r.groups[group]; g != nil {
		return g.keys
	}
	return nil
}

// open returns the key in a message. The keys in earlier came with it, and are not held yet.
func (r *Keyring) open(m *keyMessage, earlier []*heldKey) (*heldKey, error) {
	others := slices.DeleteFunc(slices.Clone(earlier), func(k *heldKey) bool { return k.target != m.target })
	others = append(others, r.held(m.target)...)
	if k := m.among(others); k != nil {
		return k, nil
	}
	key, err := m.take()
	if err != nil {
		return nil, err
	}
	// Whoever relays a notification could move a signed key to another group, whose speech that key's holders would then hear.
	if named := key.Parameters().Groups; len(named) > 0 && !slices.Contains(named, m.target) {
		key.Erase()
		return nil, fmt.Errorf("it is a key of %.100q", named[0])
	}
	// TS 33.180 5.7.2 step 2.
	if slices.ContainsFunc(others, func(k *heldKey) bool { return k.key.ID() == key.ID() && differ(k.key, key) }) {
		key.Erase()
		return nil, fmt.Errorf("another key has the ID %v", key.ID())
	}
	return newHeldKey(key, m.source, m.target, m.digest), nil
}

func (r *Keyring) verify(message []byte, trust Trust) (*mikey.Key, error) {
	var first error
	for _, signer := range trust.Signers {
		key, err := r.identity.Open(message, mikey.GMK, signer, mikey.OpenOptions{Domains: trust.Domains})
		if !errors.Is(err, mikey.ErrSignature) {
			return key, err
		}
		first = cmp.Or(first, err)
	}
	return nil, cmp.Or(first, errors.New("no signer is trusted"))
}

func differ(a, b *mikey.Key) bool {
	x, errX := a.Secret()
	y, errY := b.Secret()
	defer clear(x)
	defer clear(y)
	return errX == nil && errY == nil && subtle.ConstantTimeCompare(x, y) == 0
}

// Forget erases at once every key that came for a group, as a user who has left
// it must (TS 33.180 5.7.3). That of a temporary group stays if it also came through another constituent.
func (r *Keyring) Forget(group mcid.Group) {
	r.writing.Lock()
	defer r.writing.Unlock()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.erase(func(k *heldKey) bool { return k.source == group || k.target == group })
}

// Erase erases every key.
func (r *Keyring) Erase() {
	r.writing.Lock()
	defer r.writing.Unlock()
	r.mu.Lock()
	defer r.mu.Unlock()
	r.erase(func(*heldKey) bool { return true })
}

func (r *Keyring) hold(k *heldKey) {
	if r.groups[k.target] == nil {
		r.groups[k.target] = &groupKeys{}
	}
	r.groups[k.target].add(k)
}

func (r *Keyring) erase(doomed func(*heldKey) bool) {
	for id, g := range r.groups {
		g.keys = slices.DeleteFunc(g.keys, func(k *heldKey) bool {
			if !doomed(k) {
				return false
			}
			k.key.Erase()
			return true
		})
		if len(g.keys) == 0 && len(g.revoked) == 0 {
			delete(r.groups, id)
		}
	}
}
