package network

import (
	"net"
	"net/netip"
	"sync"
)

// natAddr is the NAT's outer address. Nothing is ever sent to it: the servers only see it.
var natAddr = netip.AddrFrom4([4]byte{127, 255, 255, 254})

// firstNATPort is the lowest port that the NAT gives out.
const firstNATPort = 1024

// nat stands between the devices and the network's SIP sockets. A datagram passes inward
// only to a port that it has given out, so the address in a Contact is of no use.
type nat struct {
	mu     sync.Mutex
	issued int
	outer  map[netip.AddrPort]netip.AddrPort // by inner address
	inner  map[netip.AddrPort]netip.AddrPort // by outer address
}

func newNAT() *nat {
	return &nat{outer: map[netip.AddrPort]netip.AddrPort{}, inner: map[netip.AddrPort]netip.AddrPort{}}
}

// RebindNAT has the NAT, if there is one, forget its UDP mappings.
func (n *Network) RebindNAT() {
	if n.nat == nil {
		return
	}
	n.nat.mu.Lock()
	defer n.nat.mu.Unlock()
	clear(n.nat.outer)
	clear(n.nat.inner)
}

// nextPort needs the lock.
func (x *nat) nextPort() netip.AddrPort {
	x.issued++
	return netip.AddrPortFrom(natAddr, uint16(firstNATPort+x.issued%(1<<16-firstNATPort)))
}

// natPackets is the network's UDP socket, seen from outside the NAT.
type natPackets struct {
	net.PacketConn
	x *nat
}

func (p natPackets) ReadFrom(buf []byte) (int, net.Addr, error) {
	n, addr, err := p.PacketConn.ReadFrom(buf)
	if err != nil {
		return n, addr, err
	}
	x, inner := p.x, addrPort(addr)
	x.mu.Lock()
	defer x.mu.Unlock()
	outer, mapped := x.outer[inner]
	if !mapped {
		outer = x.nextPort()
		x.outer[inner], x.inner[outer] = outer, inner
	}
	return n, net.UDPAddrFromAddrPort(outer), nil
}

func (p natPackets) WriteTo(data []byte, addr net.Addr) (int, error) {
	p.x.mu.Lock()
	inner, mapped := p.x.inner[addrPort(addr)]
	p.x.mu.Unlock()
	if !mapped {
		return len(data), nil
	}
	return p.PacketConn.WriteTo(data, net.UDPAddrFromAddrPort(inner))
}

// natConn is a device's connection, seen from outside the NAT.
type natConn struct {
	net.Conn
	outer net.Addr
}

func (x *nat) wrap(conn net.Conn) net.Conn {
	x.mu.Lock()
	defer x.mu.Unlock()
	return natConn{conn, net.TCPAddrFromAddrPort(x.nextPort())}
}

func (conn natConn) RemoteAddr() net.Addr { return conn.outer }
