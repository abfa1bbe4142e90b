package mcptttest

import (
	"crypto/rand"
	"errors"
	"fmt"
	"sync"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sim/docserver"
	"github.com/mcpttgo/mcptt-go/internal/sim/idms"
	"github.com/mcpttgo/mcptt-go/internal/sim/network"
	"github.com/mcpttgo/mcptt-go/kms"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// The public service identities of the network's servers.
const (
	ServerURI = "sip:mcptt@example.org" // the participating MCPTT function
	CMSURI    = "sip:cms@example.org"   // the configuration server's subscription proxy
	GMSURI    = "sip:gms@example.org"   // the group server's
	// SessionURI is where pre-established sessions are set up, with [HabitSessionURI].
	SessionURI = "sip:sessions@example.org"
)

// Network is a running MCPTT network. Its methods are safe for concurrent use.
type Network struct {
	net     *network.Network
	options Options
	tap     *tap

	mu      sync.Mutex
	secrets map[mcptt.UserID]*secrets
}

// secrets are what a user is given out of band.
type secrets struct {
	password  string
	transport kms.SharedKeys
}

// Start starts a network, which must be closed.
func Start(o Options) (*Network, error) {
	o.AKA = o.AKA || o.Dialect.has(HabitAKAv2)
	switch {
	case o.Dialect.has(HabitGIBA) && (o.AKA || o.SIPProxy.IsValid()):
		return nil, errors.New("mcptttest: HabitGIBA rules out AKA, HabitAKAv2 and SIPProxy")
	case o.SecAgree && !o.AKA:
		return nil, errors.New("mcptttest: SecAgree needs AKA, which gives it its keys")
	case o.SIPProxy.IsValid() && (o.AKA || !o.SIPProxy.Addr().IsLoopback()):
		return nil, errors.New("mcptttest: SIPProxy must be on loopback, and rules out AKA")
	}
	if err := o.Dialect.validate(); err != nil {
		return nil, wrap(err)
	}
	n := &Network{options: o, tap: new(tap), secrets: map[mcptt.UserID]*secrets{}}
	var err error
	if n.net, err = network.Start(o.config(n.tap)); err != nil {
		return nil, wrap(err)
	}
	n.tap.net = n.net
	if o.TokenLifetime > 0 {
		n.net.IdMS.SetLifetimes(o.TokenLifetime, 24*time.Hour+o.TokenLifetime)
	}
	errs := append(each(o.Users, n.SetUser), each(o.Groups, n.SetGroup)...)
	if err := errors.Join(append(errs, n.SetAliases(o.Aliases...))...); err != nil {
		n.Close()
		return nil, err
	}
	return n, nil
}

// New starts a network that is closed when the test ends.
func New(t testing.TB, o Options) *Network {
	t.Helper()
	n, err := Start(o)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(n.Close)
	return n
}

// Close stops the network without a word to its clients, and closes all its sockets.
func (n *Network) Close() { n.net.Close() }

func wrap(err error) error {
	if err == nil {
		return nil
	}
	return fmt.Errorf("mcptttest: %w", err)
}

// SetUser adds a user, or replaces one with all their profiles. Clients are told.
func (n *Network) SetUser(u User) error {
	d, err := u.description()
	if err != nil {
		return wrap(err)
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	s := n.secrets[u.ID]
	if s == nil {
		s = &secrets{password: rand.Text()}
		if n.options.TransportKeys {
			s.transport = newTransportKeys()
			n.net.KMS.Share(u.ID, s.transport)
		}
	}
	if err := n.net.SetUser(d, idms.User{Name: string(u.ID), Password: s.password, ID: u.ID}); err != nil {
		return wrap(err)
	}
	n.secrets[u.ID] = s
	return nil
}

func newTransportKeys() kms.SharedKeys {
	key := func(kind string) kms.SharedKey {
		k, _ := kms.NewSharedKey(kind+"."+rand.Text()[:8]+"@"+network.Domain, network.Random(32)) // the length is right
		return k
	}
	return kms.SharedKeys{TrK: key("tk"), InK: key("ink")}
}

// ensureUsers gives an account to each who never had one.
func (n *Network) ensureUsers(ids []mcptt.UserID) error {
	for _, id := range ids {
		if _, known := n.secretsOf(id); !known {
			if err := n.SetUser(User{ID: id}); err != nil {
				return err
			}
		}
	}
	return nil
}

func (n *Network) secretsOf(id mcptt.UserID) (secrets, bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if s := n.secrets[id]; s != nil {
		return *s, true
	}
	return secrets{}, false
}

// RemoveUser revokes a user: tokens end, clients are logged off, and signing in is refused.
func (n *Network) RemoveUser(id mcptt.UserID) error {
	n.net.IdMS.Revoke(id)
	return wrap(n.net.Docs().RemoveUser(id))
}

// SetGroup adds or replaces a group. Its members are told; one who is no longer
// a member loses the affiliation and the call.
func (n *Network) SetGroup(g Group) error {
	d, err := g.description()
	if err != nil {
		return wrap(err)
	}
	if err := n.ensureUsers(g.Members); err != nil {
		return err
	}
	return wrap(n.net.Docs().SetGroup(d))
}

// Group returns a group as it is now, also one that a client has created.
func (n *Network) Group(id mcptt.GroupID) (Group, bool) {
	d, ok := n.net.Docs().Group(id)
	return groupOf(d), ok
}

// RemoveGroup removes a group, or tears down a temporary one.
func (n *Network) RemoveGroup(id mcptt.GroupID) error { return wrap(n.net.Docs().RemoveGroup(id)) }

// SetAliases replaces the functional aliases.
func (n *Network) SetAliases(aliases ...Alias) error {
	for _, a := range aliases {
		if err := errors.Join(wrap(a.ID.Validate()), n.ensureUsers(a.Users)); err != nil {
			return err
		}
	}
	service := n.net.Docs().Service()
	service.Aliases = each(aliases, Alias.description)
	return wrap(n.net.Docs().SetService(service))
}

// KeyValidity says when a group key is used. Times are sent in whole seconds.
type KeyValidity struct {
	Activation time.Time // at once if zero
	Expiry     time.Time // never if zero
}

// RotateGroupKey gives a group a further master key, with which members talk from its activation.
func (n *Network) RotateGroupKey(group mcptt.GroupID, v KeyValidity) (mikey.KeyID, error) {
	id, err := n.net.Docs().RotateKey(group, docserver.KeyPeriod{Activation: v.Activation, Expiry: v.Expiry})
	return id, wrap(err)
}

// RevokeGroupKey withdraws one of a group's master keys.
func (n *Network) RevokeGroupKey(group mcptt.GroupID, key mikey.KeyID) error {
	return wrap(n.net.Docs().RevokeKey(group, key))
}

// GroupKeys returns a group's master keys, oldest first.
func (n *Network) GroupKeys(group mcptt.GroupID) []*mikey.Key { return n.net.Docs().Keys(group) }

// IdentityKeys returns the keys that the key server issues to any URI, with which
// a script can make or open a MIKEY message in that name.
func (n *Network) IdentityKeys(uri string) (*mikey.Ring, error) {
	ring, err := n.net.KMS.Ring(uri)
	return ring, wrap(err)
}

// RotateTransportKeys has the key server deliver new transport keys with its next
// answer to the user. A [Network.Config] from now on has the new ones.
func (n *Network) RotateTransportKeys(user mcptt.UserID) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	keys := newTransportKeys()
	if err := n.net.KMS.Rotate(user, keys); err != nil {
		return wrap(err)
	}
	n.secrets[user].transport = keys
	return nil
}
