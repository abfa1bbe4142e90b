package sipua

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"

	"github.com/mcpttgo/mcptt-go/internal/syncx/locktimer"
	"github.com/mcpttgo/mcptt-go/internal/transport"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

// security is a client's side of sec-agree with IPsec (TS 24.229 5.1.1.5.1).
// Its protected server port lasts; each authentication brings a new protected
// client port and a new set of associations. A nil security covers nothing.
type security struct {
	c      *client
	ipsec  ims.IPsec
	server *socket // UDP at the protected server port
	sets   []*associations
	active *associations
	retire locktimer.Timer
}

// associations are one set, from its offer on.
type associations struct {
	offer []Mechanism
	// The protected client port, held until the set is installed.
	packet   net.PacketConn
	reserved net.Listener

	path      *path
	udp       Flow           // from our client port to the proxy's server port
	from      netip.AddrPort // the proxy's client port
	installed io.Closer
}

// secure opens the protected server port, once.
func (c *client) secure(ctx context.Context, ipsec ims.IPsec) error {
	if c.cfg.Transport == TLS {
		return errors.New("IPsec protects UDP and TCP; it cannot be combined with TLS")
	}
	packet, l, err := ListenBoth(ctx, c.a.cfg.Network, netip.AddrPortFrom(c.a.LocalAddr().Addr(), 0))
	if err != nil {
		return err
	}
	c.a.locked(func() {
		if c.security != nil {
			c.security.ipsec = ipsec
			_, _ = packet.Close(), l.Close()
			return
		}
		c.security = &security{c: c, ipsec: ipsec, server: c.a.adoptPacket(packet)}
		c.a.serve(TCP, l)
	})
	return nil
}

// newOffer reserves a protected client port and chooses SPIs.
func (s *security) newOffer(ctx context.Context) (*associations, error) {
	packet, l, err := ListenBoth(ctx, s.c.a.cfg.Network, netip.AddrPortFrom(s.server.local.Addr(), 0))
	if err != nil {
		return nil, err
	}
	offer := NewMechanisms(addrPort(l.Addr()).Port(), s.server.local.Port())
	return &associations{offer: offer, packet: packet, reserved: l}, nil
}

// install makes the offer a temporary set, whose path can be used.
func (s *security) install(ctx context.Context, set *associations, res *Message, keys ims.Answer) error {
	a, items := s.c.a, res.Header.List("Security-Server")
	theirs := ParseMechanisms(items)[0]
	var proxy netip.Addr
	var err error
	a.locked(func() {
		if proxy, err = s.c.path.proxy.Addr(), a.Err(); err == nil {
			a.io.Add(1) // Close returns only when nothing is left in the kernel
		}
	})
	if err != nil {
		return err
	}
	defer a.io.Done()
	ctx, cancel := context.WithCancel(ctx)
	defer cancel()
	defer context.AfterFunc(a.ctx, cancel)()
	local := s.server.local
	installed, err := s.ipsec.Install(ctx, set.offer[0].Associations(local.Addr(), theirs, proxy, keys))
	if err != nil {
		return fmt.Errorf("set up IPsec: %w", err)
	}
	_ = set.reserved.Close()
	a.locked(func() {
		to := netip.AddrPortFrom(proxy, theirs.ServerPort)
		set.installed, set.from = installed, netip.AddrPortFrom(proxy, theirs.ClientPort)
		set.udp = Flow{a.adoptPacket(set.packet), to}
		set.path = &path{proxy: to, name: hostPort(to), contact: local, dialFrom: set.udp.Local(), verify: items}
		if s.c.cfg.Transport == UDP {
			set.path.udp = set.udp
		}
		s.sets = append(s.sets, set)
		if _, taken := a.redirects[Flow{s.server, set.from}]; !taken {
			a.redirects[Flow{s.server, set.from}] = set.udp
		}
		if err = a.Err(); err != nil {
			s.remove(set)
		}
	})
	return err
}

// promote has all requests use a set that the registrar has accepted.
func (s *security) promote(set *associations) error {
	if !slices.Contains(s.sets, set) || set.path.main().Closed() {
		return ErrConnectionLost
	}
	c, previous := s.c, s.active
	if previous == nil { // the unprotected path has done its work
		if c.path.stream.Close(); c.path.udp.sock != nil {
			c.path.udp.sock.close()
		}
	}
	s.retire.Stop()
	s.removeAllBut(set, previous)
	s.active, c.path = set, set.path
	c.a.redirects[Flow{s.server, set.from}] = set.udp
	return nil
}

// heard notes a message on f. The proxy may use the old set until it has used
// the new; transactions on the old then get their time to finish.
func (s *security) heard(f Flow) {
	if s == nil || len(s.sets) < 2 || s.sets[1] != s.active || s.retire.Running() || !s.active.covers(f.Local(), f.remote) {
		return
	}
	old := s.sets[0]
	s.retire.Set(s.c.a.whileOpen, s.c.a.timers.timeout(), func() { s.remove(old) })
}

// discard lets go of an offer or a temporary set that did not become the active one.
func (s *security) discard(set *associations) {
	switch {
	case set == nil:
	case set.installed == nil:
		_, _ = set.packet.Close(), set.reserved.Close()
	default:
		s.c.a.locked(func() {
			if set != s.active {
				s.remove(set)
			}
		})
	}
}

func (s *security) removeAllBut(keep ...*associations) {
	for _, set := range slices.Clone(s.sets) {
		if !slices.Contains(keep, set) {
			s.remove(set)
		}
	}
}

// remove closes a set's sockets and only then its associations, so that
// nothing that was queued leaves in clear.
func (s *security) remove(set *associations) {
	i := slices.Index(s.sets, set)
	if i < 0 {
		return
	}
	s.sets = slices.Delete(s.sets, i, i+1)
	a := s.c.a
	closing := []*socket{set.udp.sock}
	for sock := range a.sockets {
		if sock.stream == nil {
			continue
		}
		if remote := addrPort(sock.stream.RemoteAddr()); set.covers(sock.local, remote) && !s.covers(sock.local, remote) {
			closing = append(closing, sock)
		}
	}
	for _, sock := range closing {
		sock.close()
	}
	a.io.Go(func() {
		for _, sock := range closing {
			<-sock.gone
		}
		_ = set.installed.Close() // nobody is left to tell, and nothing else to try
	})
}

func (set *associations) covers(local, remote netip.AddrPort) bool {
	return local == set.path.contact && remote == set.from || local == set.udp.Local() && remote == set.udp.remote
}

// covers reports whether what passes between the two ports is protected.
func (s *security) covers(local, remote netip.AddrPort) bool {
	return s != nil && slices.ContainsFunc(s.sets, func(set *associations) bool { return set.covers(local, remote) })
}

// owns reports whether local is a protected port.
func (s *security) owns(local netip.AddrPort) bool {
	return s != nil && (local == s.server.local ||
		slices.ContainsFunc(s.sets, func(set *associations) bool { return local == set.udp.Local() }))
}

// admit readies a connection. A protected one is reset when closed: the kernel
// must not go on retransmitting its data once the associations are gone.
func (s *security) admit(conn net.Conn) {
	if tcp, ok := conn.(transport.Stream); ok && s.owns(addrPort(conn.LocalAddr())) {
		_ = tcp.SetLinger(0)
	}
}

func (s *security) stop() {
	if s != nil {
		s.retire.Stop()
		s.removeAllBut()
	}
}
