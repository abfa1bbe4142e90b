package media

import (
	"io"
	"net"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/pion/transport/v2"
	"github.com/pion/transport/v2/stdnet"
)

// checkConn shows the agent the flow's socket with only the STUN packets on it.
// Media stays on the flow's own path, which costs no copy and also serves a peer
// without ICE. It is both the agent's ice.UDPMux and the connection from it.
type checkConn struct {
	socket  Socket
	packets chan earlyPacket
	closed  chan struct{}
	once    sync.Once
}

func newCheckConn(socket Socket) *checkConn {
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
	ip net.IP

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

func (n *boundNet) ListenUDP(network string, _ *net.UDPAddr) (transport.UDPConn, error) {
	conn, err := net.ListenUDP(network, &net.UDPAddr{IP: n.ip})
	if err != nil {
		return nil, err
	}
	return conn, n.keep(conn)
}

func (n *boundNet) ListenPacket(network, _ string) (net.PacketConn, error) {
	return n.ListenUDP(network, nil)
}

func (n *boundNet) DialTCP(network string, _, to *net.TCPAddr) (transport.TCPConn, error) {
	dialer := net.Dialer{LocalAddr: &net.TCPAddr{IP: n.ip}, Timeout: 5 * time.Second}
	conn, err := dialer.Dial(network, to.String())
	if err != nil {
		return nil, err
	}
	return relayConn{conn.(*net.TCPConn)}, n.keep(conn)
}

// relayStall is how long a write to a TURN server may wait for room.
const relayStall = 2 * time.Second

// relayConn gives up a connection to a TURN server that takes no more. A sender
// counts on Send not to block, and on a dead link TCP would, for minutes.
type relayConn struct{ *net.TCPConn }

func (c relayConn) Write(b []byte) (int, error) {
	_ = c.SetWriteDeadline(time.Now().Add(relayStall)) // if it fails, so does the write
	n, err := c.TCPConn.Write(b)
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
