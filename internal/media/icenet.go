package media

import (
	"context"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	piontransport "github.com/pion/transport/v2"
	"github.com/pion/transport/v2/stdnet"

	"github.com/mcpttgo/mcptt-go/internal/transport"
)

// checkConn shows the agent the flow's socket with only the STUN packets on it.
// Media stays on the flow's own path, which costs no copy and also serves a peer
// without ICE. It is both the agent's ice.UDPMux and the connection from it.
type checkConn struct {
	socket  transport.PacketConn
	packets chan earlyPacket
	closed  chan struct{}
	once    sync.Once
}

func newCheckConn(socket transport.PacketConn) *checkConn {
	return &checkConn{socket: socket, packets: make(chan earlyPacket, 16), closed: make(chan struct{})}
}

// put drops a check when the agent is behind; checks are repeated.
func (c *checkConn) put(packet []byte, from netip.AddrPort) {
	select {
	case c.packets <- earlyPacket{from: from, data: slices.Clone(packet)}:
	default:
	}
}

func (c *checkConn) ReadFrom(b []byte) (int, net.Addr, error) {
	select {
	case p := <-c.packets:
		return copy(b, p.data), net.UDPAddrFromAddrPort(p.from), nil
	case <-c.closed:
		return 0, nil, net.ErrClosed
	}
}

func (c *checkConn) WriteTo(b []byte, to net.Addr) (int, error) {
	return c.socket.WriteToUDPAddrPort(b, addrPort(to))
}

func (c *checkConn) Close() error {
	c.once.Do(func() { close(c.closed) })
	return nil
}

func (c *checkConn) LocalAddr() net.Addr                              { return c.socket.LocalAddr() }
func (c *checkConn) SetDeadline(time.Time) error                      { return nil }
func (c *checkConn) SetReadDeadline(time.Time) error                  { return nil }
func (c *checkConn) SetWriteDeadline(time.Time) error                 { return nil }
func (c *checkConn) GetConn(string, net.Addr) (net.PacketConn, error) { return c, nil }
func (c *checkConn) RemoveConnByUfrag(string)                         {}
func (c *checkConn) GetListenAddresses() []net.Addr                   { return []net.Addr{c.LocalAddr()} }

// boundNet binds the sockets that the agent opens towards STUN and TURN servers
// to the flow's address, so that they use the same network as the signalling. It
// lists no interfaces, which Android forbids, and closing it closes the sockets,
// which ends a gathering that waits for a silent server.
type boundNet struct {
	stdnet.Net
	network transport.Network
	ip      netip.Addr

	mu      sync.Mutex
	sockets []io.Closer
	closed  bool
}

// keep notes a new socket, or closes it if it comes too late.
func (n *boundNet) keep(socket io.Closer) error {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.closed {
		_ = socket.Close()
		return net.ErrClosed
	}
	n.sockets = append(n.sockets, socket)
	return nil
}

func (n *boundNet) ListenUDP(network string, _ *net.UDPAddr) (piontransport.UDPConn, error) {
	if strings.HasSuffix(network, "4") != n.ip.Is4() {
		return nil, fmt.Errorf("%s cannot be used from %v", network, n.ip)
	}
	conn, err := n.network.ListenUDP(context.Background(), netip.AddrPortFrom(n.ip, 0))
	if err != nil {
		return nil, err
	}
	return &serverSocket{PacketConn: conn}, n.keep(conn)
}

func (n *boundNet) ListenPacket(network, _ string) (net.PacketConn, error) {
	return n.ListenUDP(network, nil)
}

func (n *boundNet) DialTCP(network string, _, to *net.TCPAddr) (piontransport.TCPConn, error) {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	conn, err := n.network.Dial(ctx, network, to.String(), transport.DialOptions{From: netip.AddrPortFrom(n.ip, 0)})
	if err != nil {
		return nil, err
	}
	return &relayConn{Conn: conn}, n.keep(conn)
}

func (n *boundNet) ResolveUDPAddr(network, address string) (*net.UDPAddr, error) {
	addr, err := n.resolve("ip"+strings.TrimPrefix(network, "udp"), address)
	return net.UDPAddrFromAddrPort(addr), err
}

func (n *boundNet) ResolveTCPAddr(network, address string) (*net.TCPAddr, error) {
	addr, err := n.resolve("ip"+strings.TrimPrefix(network, "tcp"), address)
	return net.TCPAddrFromAddrPort(addr), err
}

func (n *boundNet) resolve(family, address string) (netip.AddrPort, error) {
	host, service, err := net.SplitHostPort(address)
	if err != nil {
		return netip.AddrPort{}, err
	}
	port, err := strconv.ParseUint(service, 10, 16)
	if err != nil {
		return netip.AddrPort{}, err
	}
	addrs, err := n.network.Resolver().LookupNetIP(context.Background(), family, host)
	if err != nil {
		return netip.AddrPort{}, err
	}
	return netip.AddrPortFrom(addrs[0].Unmap(), uint16(port)), nil
}

// Pion asks for all the methods of package net's sockets, and calls only those of net.PacketConn
// and net.Conn. These supply the rest, which fail, as those of any socket do that was never opened.
type (
	unopenedUDP struct{ net.UDPConn }
	unopenedTCP struct{ net.TCPConn }
)

// serverSocket is a socket towards a STUN or TURN server.
type serverSocket struct {
	net.PacketConn
	unopenedUDP
}

// relayStall is how long a write to a TURN server may wait for room.
const relayStall = 2 * time.Second

// relayConn gives up a connection to a TURN server that takes no more. A sender
// counts on Send not to block, and on a dead link TCP would, for minutes.
type relayConn struct {
	net.Conn
	unopenedTCP
}

func (c *relayConn) Write(b []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(relayStall)) // if it fails, so does the write
	n, err := c.Conn.Write(b)
	if err != nil {
		_ = c.Close() // half a message would put the stream out of step
	}
	return n, err
}

func (n *boundNet) close() {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.closed = true
	for _, conn := range n.sockets {
		_ = conn.Close()
	}
}
