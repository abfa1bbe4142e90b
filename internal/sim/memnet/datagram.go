package memnet

import (
	"context"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"

	"github.com/mcpttgo/mcptt-go/internal/sim/impair"
	"github.com/mcpttgo/mcptt-go/internal/transport"
)

const (
	maxDatagram = 65507
	// maxUnread is how many datagrams a socket holds. More are lost.
	maxUnread = 1024
)

// packetConn is a UDP socket.
type packetConn struct {
	socket
	local  netip.AddrPort // a group's, for a member of one
	remote netip.AddrPort // valid if it was dialled
	unread []datagram
	lanes  map[hop]*impair.Lane
}

type datagram struct {
	from netip.AddrPort
	data []byte
}

// hop is the way of a datagram to one host, with the addresses that it has on arrival.
type hop struct {
	host     *Host
	from, to netip.AddrPort
}

// ListenUDP implements [transport.Network].
func (h *Host) ListenUDP(_ context.Context, at netip.AddrPort) (transport.PacketConn, error) {
	h.n.mu.Lock()
	defer h.n.mu.Unlock()
	local, err := h.bind(at, h.hasUDP)
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: "udp", Addr: net.UDPAddrFromAddrPort(at), Err: err}
	}
	return h.newPacketConn(local), nil
}

// Join returns a socket that gets what is sent to a multicast group, until it is closed.
// A host may have many in one group. Multicast does not cross a NAT.
func (h *Host) Join(group netip.AddrPort) (transport.PacketConn, error) {
	if !group.Addr().IsMulticast() {
		return nil, &net.AddrError{Err: "not a multicast address", Addr: group.String()}
	}
	h.n.mu.Lock()
	defer h.n.mu.Unlock()
	return h.newPacketConn(unmap(group)), nil
}

func (h *Host) dialUDP(from, to netip.AddrPort) (net.Conn, error) {
	h.n.mu.Lock()
	defer h.n.mu.Unlock()
	addr, routed := h.source(from.Addr(), to.Addr())
	if !routed {
		return nil, os.NewSyscallError("connect", syscall.ENETUNREACH)
	}
	local, err := h.bind(netip.AddrPortFrom(addr, from.Port()), h.hasUDP)
	if err != nil {
		return nil, err
	}
	c := h.newPacketConn(local)
	c.remote = to
	return c, nil
}

func (h *Host) hasUDP(at netip.AddrPort) bool {
	return slices.ContainsFunc(h.packets, func(c *packetConn) bool { return overlap(c.local, at) })
}

func (h *Host) newPacketConn(local netip.AddrPort) *packetConn {
	c := &packetConn{local: local, lanes: map[hop]*impair.Lane{}}
	c.init(h)
	h.packets = append(h.packets, c)
	return c
}

// route returns where a datagram goes: nowhere, to one host or, for a group, to all on this side of any NAT.
func (h *Host) route(from, to netip.AddrPort) (hops []hop) {
	if to.Addr().IsMulticast() {
		for _, member := range h.n.hosts {
			if member.nat == h.nat {
				hops = append(hops, hop{member, from, to})
			}
		}
		return hops
	}
	if peer := h.neighbour(to.Addr()); peer != nil {
		return []hop{{peer, from, to}}
	}
	if h.nat != nil {
		from = h.nat.outward(from, to)
	}
	behind := h.n.natAt(to.Addr())
	if behind != nil {
		to = behind.inward(from, to)
	}
	if peer := h.n.owner(behind, to.Addr()); peer != nil {
		return []hop{{peer, from, to}}
	}
	return nil
}

func (p hop) arrive(data []byte) {
	p.host.n.mu.Lock()
	defer p.host.n.mu.Unlock()
	for _, c := range p.host.packets {
		meant := c.local == p.to || !p.to.Addr().IsMulticast() && overlap(c.local, p.to)
		if meant && (!c.remote.IsValid() || c.remote == p.from) && len(c.unread) < maxUnread {
			c.unread = append(c.unread, datagram{p.from, slices.Clone(data)})
			c.changed.Broadcast()
		}
	}
}

func (c *packetConn) WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error) {
	sends, err := c.prepare(b, unmap(to))
	if err != nil {
		return 0, &net.OpError{Op: "write", Net: "udp", Source: c.LocalAddr(), Addr: net.UDPAddrFromAddrPort(to), Err: err}
	}
	for _, send := range sends {
		send()
	}
	return len(b), nil
}

// prepare returns a function for each hop of a datagram. They run without the lock, which arriving takes.
func (c *packetConn) prepare(b []byte, to netip.AddrPort) (sends []func(), err error) {
	n := c.h.n
	n.mu.Lock()
	defer n.mu.Unlock()
	if err := c.await(&c.write, func() bool { return true }); err != nil {
		return nil, err
	}
	bound := c.local.Addr()
	if bound.IsMulticast() {
		bound = netip.Addr{}
	}
	addr, routed := c.h.source(bound, to.Addr())
	switch {
	case !to.IsValid() || to.Port() == 0:
		return nil, os.NewSyscallError("sendto", syscall.EINVAL)
	case !routed:
		return nil, os.NewSyscallError("sendto", syscall.ENETUNREACH)
	case len(b) > maxDatagram:
		return nil, os.NewSyscallError("sendto", syscall.EMSGSIZE)
	}
	for _, next := range c.h.route(netip.AddrPortFrom(addr, c.local.Port()), to) {
		p := path{c.h, next.host}
		if n.isCut(p) {
			continue
		}
		if c.lanes[next] == nil {
			// The members of a group share an address, and must not share a fate.
			member := uint64(slices.Index(n.hosts, next.host))
			c.lanes[next] = &impair.Lane{Stream: flowID(next.from, next.to) + member}
		}
		lane, faults := c.lanes[next], n.faultsOn(p)
		sends = append(sends, func() { lane.Carry(faults, b, next.arrive) })
	}
	return sends, nil
}

func (c *packetConn) ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error) {
	c.h.n.mu.Lock()
	defer c.h.n.mu.Unlock()
	if err := c.await(&c.read, func() bool { return len(c.unread) > 0 }); err != nil {
		return 0, netip.AddrPort{}, &net.OpError{Op: "read", Net: "udp", Source: c.LocalAddr(), Err: err}
	}
	d := c.unread[0]
	c.unread = c.unread[1:]
	return copy(b, d.data), d.from, nil
}

func (c *packetConn) ReadFrom(b []byte) (int, net.Addr, error) {
	n, from, err := c.ReadFromUDPAddrPort(b)
	if err != nil {
		return 0, nil, err
	}
	return n, net.UDPAddrFromAddrPort(from), nil
}

func (c *packetConn) WriteTo(b []byte, to net.Addr) (int, error) {
	udp, _ := to.(*net.UDPAddr) // any other is refused as invalid
	return c.WriteToUDPAddrPort(b, udp.AddrPort())
}

func (c *packetConn) Read(b []byte) (int, error) {
	n, _, err := c.ReadFromUDPAddrPort(b)
	return n, err
}

func (c *packetConn) Write(b []byte) (int, error) { return c.WriteToUDPAddrPort(b, c.remote) }
func (c *packetConn) LocalAddr() net.Addr         { return net.UDPAddrFromAddrPort(c.local) }
func (c *packetConn) RemoteAddr() net.Addr        { return net.UDPAddrFromAddrPort(c.remote) }

// Close leaves what has been sent on its way.
func (c *packetConn) Close() error {
	c.h.n.mu.Lock()
	defer c.h.n.mu.Unlock()
	if c.closed {
		return &net.OpError{Op: "close", Net: "udp", Source: c.LocalAddr(), Err: net.ErrClosed}
	}
	c.shut()
	c.h.packets = slices.DeleteFunc(c.h.packets, func(other *packetConn) bool { return other == c })
	return nil
}
