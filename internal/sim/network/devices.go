package network

import (
	"cmp"
	"crypto/rand"
	"fmt"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/sim/mediaserver"
	"github.com/mcpttgo/mcptt-go/internal/sim/registrar"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

// Device is a subscription to the SIP core.
type Device struct {
	Owner mcid.User
	registrar.User
}

// NewDevice provisions a subscription, with a SIM or with a password, which is random if empty.
// In an early IMS it has neither. Its identities tell nothing of the user (TS 24.379 4.8).
func (n *Network) NewDevice(user mcid.User, sim bool, password string) Device {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.issued++
	name := fmt.Sprintf("ue%d@%s", n.issued, SIPDomain)
	d := Device{Owner: user, User: registrar.User{Private: name, Public: []string{"sip:" + name}}}
	if sim {
		d.K, d.OPc = Random(16), Random(16)
	}
	if sim || n.cfg.Habits.Has(habit.GIBA) {
		id, _ := ims.FromIMSI(fmt.Sprintf("001001%09d", n.issued), 3) // it has 15 digits
		d.Private, d.Temporary = id.Private, id.Public
		n.devices[d.Temporary] = d
	} else {
		d.Password = ims.Secret(cmp.Or(password, rand.Text()))
	}
	n.devices[d.Public[0]] = d
	_ = n.Registrar.Add(d.User) // it has an identity, and keys of the right length
	return d
}

// Random returns a key of n bytes.
func Random(n int) []byte {
	key := make([]byte, n)
	_, _ = rand.Read(key) // never fails
	return key
}

// Device returns the subscription that has a public identity.
func (n *Network) Device(uri string) (Device, bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	d, ok := n.devices[registrar.Canonical(uri)]
	return d, ok
}

// Identities returns the default public identity of each of a user's devices.
func (n *Network) Identities(user mcid.User) (found []string) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for identity, d := range n.devices {
		if d.Owner == user && identity == d.Public[0] {
			found = append(found, identity)
		}
	}
	return found
}

// LatestDevice returns the identity of the user's device that was authorised last,
// or else of one that is registered.
func (n *Network) LatestDevice(user mcid.User) (string, bool) {
	if state, _ := n.Server().State(user); len(state.Identities) > 0 {
		return state.Identities[len(state.Identities)-1], true
	}
	for _, identity := range n.Identities(user) {
		if n.Route(identity, new(sipua.Message)) {
			return identity, true
		}
	}
	return "", false
}

// OpenLeg opens media sockets towards a device, for a script's call.
func (n *Network) OpenLeg(identity string) (*mediaserver.Leg, error) {
	d, _ := n.Device(identity)
	leg, err := n.Media.OpenLeg(mediaserver.LegConfig{Addr: n.cfg.Addr, User: d.Owner, ICE: n.cfg.Server.ICE})
	if err == nil {
		leg.SetKey(n.Server().CSK(identity))
	}
	return leg, err
}

// Identity returns the default public identity of the device that has uri.
func (n *Network) Identity(uri string) string {
	if d, ok := n.Device(uri); ok {
		return d.Public[0]
	}
	return registrar.Canonical(uri)
}
