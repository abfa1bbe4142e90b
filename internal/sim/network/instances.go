package network

import (
	"slices"
	"strings"
	"sync"

	"github.com/mcpttgo/mcptt-go/internal/sim/mcx"
	"github.com/mcpttgo/mcptt-go/internal/sim/registrar"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// instances tells apart the clients that are registered under one public identity at the same time (RFC 5626 4.1).
//
// The MCPTT server knows a client by its public identity. A guest, which registers while another
// instance has that name, is known by its GRUU instead, so that neither replaces the other.
type instances struct {
	// mu is taken under the locks of the registrar and the server, so nothing is called while it is held.
	mu      sync.Mutex
	holders map[string]string   // the instance that has a public identity as its name
	guests  map[string][]*guest // by public identity
}

type guest struct {
	instance string
	// contact and origin are those of its latest REGISTER.
	contact, origin string
}

func (g *guest) name(identity string) string { return identity + ";gr=" + g.instance }

func instanceOf(contact sipua.Address) string {
	return strings.Trim(contact.Params.Get("+sip.instance"), "<>")
}

// find returns the name of the guest that matches, or else the public identity.
func (all *instances) find(identity string, matches func(*guest) bool) string {
	all.mu.Lock()
	defer all.mu.Unlock()
	for _, g := range all.guests[identity] {
		if matches(g) {
			return g.name(identity)
		}
	}
	return identity
}

// nameOf returns the name of the client that has a binding.
func (n *Network) nameOf(b registrar.Binding) string {
	return n.instances.find(b.Public[0], func(g *guest) bool { return g.instance == instanceOf(b.Contact) })
}

// bindings returns those of the client that has a name, oldest first.
func (n *Network) bindings(name string) []registrar.Binding {
	others := func(b registrar.Binding) bool { return n.nameOf(b) != name }
	return slices.DeleteFunc(n.Registrar.Bindings(name), others)
}

// admit returns the name of the client that sends a REGISTER.
func (n *Network) admit(identity string, register *sipua.Message) string {
	sender := guest{instanceOf(register.Contact()), register.Contact().URI, registrar.Origin(register)}
	name, inherited := n.instances.admit(identity, sender, n.Registrar.Bindings(identity))
	if inherited {
		n.Server().Replaced(name)
	}
	return name
}

// admit also reports whether the name was another instance's until now.
func (all *instances) admit(identity string, sender guest, bindings []registrar.Binding) (name string, inherited bool) {
	all.mu.Lock()
	defer all.mu.Unlock()
	var known *guest
	for _, g := range all.guests[identity] {
		if g.instance == sender.instance {
			known = g
		} else if g.origin == sender.origin {
			g.origin = "" // its port is another's now
		}
	}
	holder := all.holders[identity]
	held := slices.ContainsFunc(bindings, func(b registrar.Binding) bool { return instanceOf(b.Contact) == holder })
	switch {
	case known != nil:
		*known = sender
	case held && holder != sender.instance && sender.instance != "":
		all.guests[identity] = append(all.guests[identity], &sender)
	default:
		all.holders[identity] = sender.instance
		return identity, holder != "" && sender.instance != "" && holder != sender.instance
	}
	return sender.name(identity), false
}

// Client returns the name of the client that a message comes from or goes to.
func (n *Network) Client(m *sipua.Message, fromClient bool) string {
	uri, _ := mcx.Ends(m, fromClient)
	identity := n.Identity(uri)
	if n.cfg.SIPProxy.IsValid() {
		return identity
	}
	if fromClient && m.Method == sipua.REGISTER {
		return n.admit(identity, m)
	}
	if clientAsks := fromClient == (m.Status == 0); clientAsks {
		origin := registrar.Origin(m)
		return n.instances.find(identity, func(g *guest) bool { return g.origin == origin })
	}
	target := m.URI
	if m.Request != nil {
		target = m.Request.URI
	}
	return n.instances.find(identity, func(g *guest) bool {
		return target == g.contact || target == g.name(identity) || uri == g.name(identity)
	})
}
