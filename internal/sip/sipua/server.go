package sipua

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"syscall"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/transport"
)

// NewServer returns an agent that takes requests from anyone, on the sockets
// that it is then given.
func NewServer(cfg Config) *Agent { return newAgent(cfg, newTimers(defaultT1, defaultT2), 1<<16) }

// Listen takes UDP and TCP on one port of an IP address, and returns that
// address. Port 0 picks a free one.
func (a *Agent) Listen(addr netip.AddrPort) (netip.AddrPort, error) {
	packet, l, err := ListenBoth(a.ctx, a.cfg.Network, addr)
	if err != nil {
		return netip.AddrPort{}, err
	}
	a.ServePacket(packet)
	a.Serve(TCP, l)
	return addrPort(l.Addr()), nil
}

// ListenTLS takes TLS on the address, and returns it with the port chosen.
func (a *Agent) ListenTLS(addr netip.AddrPort, cfg *tls.Config) (netip.AddrPort, error) {
	l, err := a.cfg.Network.Listen(a.ctx, addr)
	if err != nil {
		return netip.AddrPort{}, fmt.Errorf("listen for SIP: %w", err)
	}
	a.Serve(TLS, tls.NewListener(l, cfg))
	return addrPort(l.Addr()), nil
}

// Serve takes the connections of l, which speak t. The agent closes l.
func (a *Agent) Serve(t Transport, l net.Listener) { a.locked(func() { a.serve(t, l) }) }

// ServeConn takes the messages of conn, which speaks t. The agent closes conn.
func (a *Agent) ServeConn(t Transport, conn net.Conn) { a.locked(func() { a.adoptStream(t, conn) }) }

// ServePacket takes the datagrams of conn. The agent closes conn.
func (a *Agent) ServePacket(conn net.PacketConn) { a.locked(func() { a.adoptPacket(conn) }) }

// ListenBoth opens the same port for UDP and TCP, as RFC 3261 18.2.1 requires.
func ListenBoth(ctx context.Context, n transport.Network, addr netip.AddrPort) (net.PacketConn, net.Listener, error) {
	for tries := 1; ; tries++ {
		l, err := n.Listen(ctx, addr)
		if err != nil {
			return nil, nil, fmt.Errorf("listen for SIP: %w", err)
		}
		packet, err := n.ListenUDP(ctx, addrPort(l.Addr()))
		if err == nil {
			return packet, l, nil
		}
		_ = l.Close()
		if addr.Port() != 0 || tries == 16 {
			return nil, nil, fmt.Errorf("listen for SIP: %w", err)
		}
	}
}

// UDPFlow returns the flow from the agent's UDP socket at local to remote.
func (a *Agent) UDPFlow(local, remote netip.AddrPort) (Flow, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if s := a.udp[local]; s != nil {
		return Flow{s, remote}, nil
	}
	return Flow{}, errors.New("SIP agent has no UDP socket at " + local.String())
}

// datagramFlow returns the UDP flow to a client that sent m by TCP only for
// its size, or the zero Flow. Such a client outlives the connection. It shows
// itself by a Via that names another port than the connection's.
func (a *Agent) datagramFlow(m *Message) Flow {
	sentBy, _ := m.Via()
	to, _ := netip.ParseAddrPort(sentBy)
	contact, _ := ParseURI(m.Contact().URI)
	s, from := a.udp[m.Flow.Local()], m.Flow.remote
	if m.Flow.Transport() != TCP || s == nil || to == from || to.Addr() != from.Addr() ||
		contact.Params.Has("transport") || len(m.Header.List("Via")) > 1 {
		return Flow{}
	}
	return cmp.Or(a.redirects[Flow{s, from}], Flow{s, to})
}

// DropConnections closes every TCP and TLS connection, and keeps listening.
func (a *Agent) DropConnections() {
	a.locked(func() {
		for s := range a.sockets {
			Flow{sock: s}.Close()
		}
	})
}

// Redirect sends over to whatever would go back over from: protected UDP
// leaves by another port than it arrives on (TS 24.229 5.1.1.2.2). A zero to
// undoes it.
func (a *Agent) Redirect(from, to Flow) {
	a.locked(func() {
		if a.redirects[from] = to; to == (Flow{}) {
			delete(a.redirects, from)
		}
	})
}

// Move has the dialogs whose requests go to the peer's old address go over to.
func (a *Agent) Move(old netip.AddrPort, to Flow) {
	a.locked(func() {
		for _, d := range a.dialogs {
			if d.flow.remote == old {
				d.flow, d.fallback = to, Flow{}
			}
		}
	})
}

// followPeer has a server's dialog go on at the port from which its peer now refreshes
// the target, as a proxy does that serves peers behind NATs.
func (a *Agent) followPeer(d *dialog, m *Message) {
	sameSocket := d.flow.Transport() == UDP && d.flow.sock == m.Flow.sock
	if _, params := m.Via(); sameSocket && refreshesTarget(m.Method) && params.Has("rport") {
		d.flow = a.redirected(m.Flow)
	}
}

func (a *Agent) redirected(f Flow) Flow {
	if to, ok := a.redirects[f]; ok {
		return to
	}
	return f
}

// serve accepts connections until l or the agent is closed.
func (a *Agent) serve(t Transport, l net.Listener) {
	if a.Err() != nil {
		_ = l.Close()
		return
	}
	a.listeners[l] = struct{}{}
	a.io.Go(func() {
		defer a.locked(func() { delete(a.listeners, l) })
		defer func() { _ = l.Close() }()
		for {
			conn, err := l.Accept()
			if errors.Is(err, syscall.EMFILE) && a.Err() == nil { // it passes
				time.Sleep(flushTime)
				continue
			}
			if err != nil {
				if a.client != nil { // it would seem well, and get no request that the proxy dials for
					a.locked(func() { a.shutdown(fmt.Errorf("%w: %w", ErrConnectionLost, err)) })
				}
				return
			}
			if a.client != nil {
				a.client.accept(conn)
				continue
			}
			a.ServeConn(t, conn)
		}
	})
}
