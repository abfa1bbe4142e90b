package network

import (
	"cmp"
	"net/http"
	"strconv"

	"github.com/mcpttgo/mcptt-go/internal/sim/mcx"
	"github.com/mcpttgo/mcptt-go/internal/sim/mediaserver"
	"github.com/mcpttgo/mcptt-go/internal/sim/registrar"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// Tap sees all that passes, and may take a request away from the network.
// Its methods run on many goroutines at once.
type Tap interface {
	// SIP must be quick.
	SIP(sipua.Packet)
	// HoldSIP reports whether the tap has taken a request, to answer or to dispatch.
	HoldSIP(*sipua.Request) bool
	// HTTP must answer a request, or call next.
	HTTP(server string, w http.ResponseWriter, r *http.Request, next http.Handler)
	Floor(mediaserver.Exchange)
	HoldFloor(mediaserver.Exchange) bool
}

// Unsealed is a header field that is never sent. It marks a message whose body is to go as it is.
const Unsealed = "Sim-Unsealed"

func (n *Network) newCore() {
	n.Agent = sipua.NewServer(sipua.Config{
		Network: n.cfg.Network, Identity: PSI, OnRequest: n.route, Filter: filter{n}, Intercept: n.intercept, Trace: n.trace,
	})
	c := n.cfg.Registrar
	c.Domain, c.Listen, c.Habits = SIPDomain, n.listenProtected, n.cfg.Habits
	c.OnRegister = func(b registrar.Binding, m *sipua.Message) error {
		n.contacts.Lock()
		defer n.contacts.Unlock()
		n.Server().Registered(n.admit(b.Public[0], m), contact(b), m)
		return nil
	}
	c.OnRemove = func(b registrar.Binding) {
		n.contacts.Lock()
		defer n.contacts.Unlock()
		if name := n.nameOf(b); len(n.bindings(name)) == 0 {
			n.Server().Deregistered(name)
		}
	}
	n.Registrar = registrar.New(n.Agent, c)
}

// contact changes when a device registers afresh, and not when it refreshes.
func contact(b registrar.Binding) string { return strconv.FormatUint(b.ID, 10) }

// Route addresses m to a device's latest contact, or to the proxy that knows it.
func (n *Network) Route(identity string, m *sipua.Message) bool {
	if n.cfg.SIPProxy.IsValid() {
		flow, err := n.Agent.UDPFlow(n.SIPAddr, n.cfg.SIPProxy)
		m.URI, m.Flow = identity, flow
		return err == nil
	}
	bindings := n.bindings(identity)
	if len(bindings) == 0 {
		return false
	}
	b := bindings[len(bindings)-1]
	m.URI, m.Flow = b.Contact.URI, b.Flow
	return true
}

func (n *Network) route(r *sipua.Request) {
	if n.cfg.SIPProxy.IsValid() {
		n.routeProxied(r)
		return
	}
	if n.Registrar.Handle(r) {
		return
	}
	s := n.Server()
	b, err := n.identify(s, r.Message)
	if err != nil {
		_ = r.Reject(err)
		return
	}
	s.Handle(r, n.nameOf(b))
}

// identify finds the sender's binding, and tells s of it: a server that has restarted did not see the REGISTER.
func (n *Network) identify(s *mcx.Server, m *sipua.Message) (registrar.Binding, error) {
	n.contacts.Lock()
	defer n.contacts.Unlock()
	b, err := n.Registrar.Identify(m)
	if err == nil {
		s.Moved(n.nameOf(b), contact(b))
	}
	return b, err
}

// routeProxied takes a request whose sender another's proxy has authenticated.
func (n *Network) routeProxied(r *sipua.Request) {
	s := n.Server()
	switch {
	case r.Flow.Remote().Addr().Unmap() != n.cfg.SIPProxy.Addr():
		_ = r.Reject(sipua.Refuse(403, 0, "requests must come through the proxy"))
	case r.Method == sipua.REGISTER: // a third-party registration (TS 24.229 5.4.1.7)
		identity := n.Identity(r.To().URI)
		if r.Header.Get("Expires") == "0" {
			s.Deregistered(identity)
		} else if inner, err := sipua.Parse(r.Body.Data("message/sip")); err == nil && s.Open(inner) == nil {
			s.Registered(identity, registrar.Origin(inner), inner)
		}
		_ = r.Respond(sipua.NewResponse(200).With("Expires", cmp.Or(r.Header.Get("Expires"), "3600")))
	default:
		identity := n.Identity(cmp.Or(r.Header.Address("P-Asserted-Identity").URI, r.From().URI))
		s.Moved(identity, registrar.Origin(r.Message))
		s.Handle(r, identity)
	}
}

// filter protects bodies with the keys of whichever server is running.
type filter struct{ n *Network }

func (f filter) Open(m *sipua.Message) error { return f.n.Server().Open(m) }

func (f filter) Seal(m *sipua.Message) error {
	if m.Header.Has(Unsealed) {
		m.Header.Del(Unsealed)
		return nil
	}
	return f.n.Server().Seal(m)
}
