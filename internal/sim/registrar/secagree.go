package registrar

import (
	"cmp"
	"context"
	"io"
	"net/netip"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

const (
	// linger keeps a set for the transactions that still use it: 64*T1.
	linger = 32 * time.Second
	// awaitAuth is how long a temporary set lasts (reg-await-auth, TS 24.229 7.8).
	awaitAuth = 4 * time.Minute
)

// protectedPorts are the network's, for all clients. A client's successive
// sets take the two client ports in turn.
type protectedPorts struct {
	server  netip.AddrPort
	clients [2]netip.AddrPort
}

// associations are one set with one client.
type associations struct {
	client, server []string   // Security-Client and Security-Server
	in             sipua.Flow // UDP from the client's client port to our server port
	udp            sipua.Flow // UDP from our client port to the client's server port
	installed      io.Closer
	expiry         *time.Timer
}

func (r *Registrar) portsAt(ip netip.Addr) (*protectedPorts, error) {
	if p := r.ports[ip]; p != nil {
		return p, nil
	}
	p := new(protectedPorts)
	for _, port := range [...]*netip.AddrPort{&p.server, &p.clients[0], &p.clients[1]} {
		var err error
		if *port, err = r.cfg.Listen(ip); err != nil {
			return nil, err
		}
	}
	r.ports[ip] = p
	return p, nil
}

// agree sets up a temporary set for a challenge (TS 24.229 5.2.2.2).
func (r *Registrar) agree(m *sipua.Message, keys ims.Answer) (*associations, error) {
	set := &associations{client: m.Header.List("Security-Client")}
	offers := sipua.ParseMechanisms(set.client)
	if len(offers) == 0 || !requiresSecAgree(m) {
		return nil, sipua.Refuse(494, 0, "needs Security-Client with ipsec-3gpp, and sec-agree in Require and Proxy-Require")
	}
	local, remote := m.Flow.Local().Addr(), m.Flow.Remote().Addr()
	ports, err := r.portsAt(local)
	if err != nil {
		return nil, err
	}
	preferred := cmp.Or(r.cfg.Encryption, ims.AESCBC)
	theirs := offers[max(0, slices.IndexFunc(offers, func(o sipua.Mechanism) bool { return o.Encryption == preferred }))]
	from := ports.clients[0]
	if b := r.bindings[sourceOf(m)]; b != nil && b.set != nil {
		if b.set.in.Remote().Port() == theirs.ClientPort {
			return nil, sipua.Refuse(494, 0, "a new set needs a new port-c")
		}
		if b.set.udp.Local() == from {
			from = ports.clients[1]
		}
	}
	ours := sipua.NewMechanisms(from.Port(), ports.server.Port())
	for _, mechanism := range ours {
		if mechanism.Preference = 0.1; mechanism.Encryption == theirs.Encryption {
			mechanism.Preference = 0.9
		}
		set.server = append(set.server, mechanism.String())
	}
	if set.in, err = r.agent.UDPFlow(ports.server, netip.AddrPortFrom(remote, theirs.ClientPort)); err != nil {
		return nil, err
	}
	if set.udp, err = r.agent.UDPFlow(from, netip.AddrPortFrom(remote, theirs.ServerPort)); err != nil {
		return nil, err
	}
	if r.cfg.IPsec != nil {
		if set.installed, err = r.cfg.IPsec.Install(context.Background(), ours[0].Associations(local, theirs, remote, keys)); err != nil {
			return nil, sipua.Refuse(500, 0, "the network cannot install IPsec")
		}
	}
	r.agent.Redirect(set.in, set.udp)
	r.sets[set] = struct{}{}
	r.retire(set, awaitAuth)
	return set, nil
}

func requiresSecAgree(m *sipua.Message) bool {
	return m.Header.Contains("Require", "sec-agree") && m.Header.Contains("Proxy-Require", "sec-agree")
}

func sentByAddr(m *sipua.Message) (netip.AddrPort, bool) {
	sentBy, _ := m.Via()
	addr, err := netip.ParseAddrPort(sentBy)
	return addr, err == nil && addr.Addr() == m.Flow.Remote().Addr()
}

// carried reports whether m came between the ports that the set protects.
func (set *associations) carried(m *sipua.Message) bool {
	return m.Flow.Local() == set.in.Local() && m.Flow.Remote() == set.in.Remote()
}

func (set *associations) verify(m *sipua.Message) error {
	sentBy, _ := sentByAddr(m)
	switch {
	case !set.carried(m):
		return sipua.Refuse(403, 0, "not sent between the protected ports")
	case !slices.Equal(m.Header.List("Security-Verify"), set.server) || !requiresSecAgree(m):
		return sipua.Refuse(494, 0, "needs Security-Verify equal to Security-Server, and sec-agree in Require and Proxy-Require")
	case m.Flow.Transport() == sipua.UDP && sentBy != set.udp.Remote():
		return sipua.Refuse(400, 0, "Via does not name the protected server port")
	}
	return nil
}

// useAssociations makes set the binding's, and takes its dialogs along to flow.
func (r *Registrar) useAssociations(b *binding, set *associations, flow sipua.Flow) {
	if set == b.set || set == nil {
		return
	}
	set.expiry.Stop()
	if b.set != nil {
		r.agent.Move(b.set.in.Remote(), flow)
		r.agent.Move(b.set.udp.Remote(), flow)
		r.retire(b.set, linger)
	}
	b.set, b.old = set, b.set
}

func (r *Registrar) retire(set *associations, after time.Duration) {
	if set == nil {
		return
	}
	if set.expiry != nil {
		set.expiry.Stop()
	}
	set.expiry = time.AfterFunc(after, func() {
		r.mu.Lock()
		defer r.mu.Unlock()
		r.uninstall(set)
	})
}

func (r *Registrar) uninstall(set *associations) {
	if _, ok := r.sets[set]; !ok {
		return
	}
	delete(r.sets, set)
	set.expiry.Stop()
	r.agent.Redirect(set.in, sipua.Flow{})
	if set.installed != nil {
		_ = set.installed.Close() // nobody is left to tell
	}
}
