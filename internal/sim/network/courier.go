package network

import (
	"bytes"
	"context"
	"crypto/sha256"
	"maps"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/syncx"
	"github.com/mcpttgo/mcptt-go/internal/transport"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

const (
	sipPort = 5060
	// transactionLife is 64*T1, after which nothing is sent again.
	transactionLife = 32 * time.Second
)

// courier carries requests to devices as servers do that make their own connections. It works
// below the SIP agent, which keeps its dialogs on the flows that the devices came from.
// What it cannot deliver is lost without a word.
type courier struct {
	n *Network

	mu       sync.Mutex
	contacts map[netip.AddrPort]netip.AddrPort // where a device listens, by the far end of its connection

	sending syncx.Turn // keeps requests in order, and guards what follows
	kept    map[netip.AddrPort]net.Conn
	carried map[[sha256.Size]byte]time.Time // datagrams that went by TCP instead
}

// newCourier returns nil if no habit needs one. Behind another's proxy, reaching devices is that one's job.
func (n *Network) newCourier() *courier {
	has := n.cfg.Habits.Has
	if n.cfg.SIPProxy.IsValid() || !has(habit.ShortConnections) && !has(habit.DialsContact) && !has(habit.Port5060) {
		return nil
	}
	return &courier{
		n: n, contacts: map[netip.AddrPort]netip.AddrPort{},
		kept: map[netip.AddrPort]net.Conn{}, carried: map[[sha256.Size]byte]time.Time{},
	}
}

func isRequest(data []byte) bool {
	return !bytes.HasPrefix(data, []byte("SIP/2.0 ")) && len(bytes.TrimSpace(data)) > 0
}

// learn notes where the device at the far end of a connection listens. It is always the
// connection's own host: the simulator dials no other.
func (c *courier) learn(p sipua.Packet) {
	if p.Sent || p.Flow.Transport() != sipua.TCP || !isRequest(p.Data) {
		return
	}
	m, err := sipua.Parse(p.Data)
	if err != nil {
		return
	}
	sentBy, _ := m.Via()
	at, err := netip.ParseAddrPort(sentBy)
	c.mu.Lock()
	defer c.mu.Unlock()
	if _, open := c.contacts[p.Flow.Remote()]; open && err == nil && at.Addr() == p.Flow.Remote().Addr() {
		c.contacts[p.Flow.Remote()] = at
	}
}

// isShort reports whether a request gets a connection of its own. Any with a body counts as
// large, so that no MESSAGE overtakes another by taking a different way.
func (c *courier) isShort(request []byte) bool {
	_, body, _ := bytes.Cut(request, []byte("\r\n\r\n"))
	return c.n.cfg.Habits.Has(habit.ShortConnections) && len(body) > 0
}

// misses reports whether a request would go to port 5060 of a device that is elsewhere.
// It is then not sent at all, since that port may be another program's.
func (c *courier) misses(to netip.AddrPort) bool {
	return !to.IsValid() || c.n.cfg.Habits.Has(habit.Port5060) && to.Port() != sipPort
}

func (c *courier) dial(to netip.AddrPort) (net.Conn, error) {
	ctx, cancel := context.WithTimeout(c.n.ctx, transactionLife)
	defer cancel()
	return c.n.cfg.Network.Dial(ctx, "tcp", to.String(), transport.DialOptions{From: netip.AddrPortFrom(c.n.cfg.Addr, 0)})
}

// sendShort opens a connection, writes the request and closes without waiting.
func (c *courier) sendShort(to netip.AddrPort, request []byte) error {
	conn, err := c.dial(to)
	if err != nil {
		return err
	}
	defer func() { _ = conn.Close() }()
	return writeWithin(conn, request)
}

// sendKept writes a request on the connection that was dialled to a device before, or on a new one.
func (c *courier) sendKept(to netip.AddrPort, request []byte) error {
	if conn := c.kept[to]; conn != nil && writeWithin(conn, request) == nil {
		return nil
	}
	delete(c.kept, to)
	conn, err := c.dial(to)
	if err != nil {
		return err
	}
	c.kept[to] = conn
	c.n.Agent.ServeConn(sipua.TCP, conn) // it reads the responses, and closes the connection
	return writeWithin(conn, request)
}

func writeWithin(conn net.Conn, data []byte) error {
	_ = conn.SetWriteDeadline(time.Now().Add(transactionLife))
	_, err := conn.Write(data)
	return err
}

// divert sends by TCP what the agent meant for UDP, and reports whether it has. The agent's
// retransmissions go no further, since a server that uses TCP makes none.
func (c *courier) divert(to netip.AddrPort, request []byte) bool {
	c.sending.Lock()
	defer c.sending.Unlock()
	id := sha256.Sum256(request)
	if _, again := c.carried[id]; again {
		return true
	}
	if c.sendShort(to, bytes.Replace(request, []byte("\r\nVia: SIP/2.0/UDP "), []byte("\r\nVia: SIP/2.0/TCP "), 1)) != nil {
		return false // the device takes no TCP (RFC 3261 18.1.1)
	}
	maps.DeleteFunc(c.carried, func(_ [sha256.Size]byte, at time.Time) bool { return time.Since(at) > 2*transactionLife })
	c.carried[id] = time.Now()
	return true
}

// courierPackets is the network's UDP socket.
type courierPackets struct {
	net.PacketConn
	c *courier
}

func (p courierPackets) WriteTo(data []byte, addr net.Addr) (int, error) {
	to := addrPort(addr)
	if isRequest(data) && (p.c.misses(to) || p.c.isShort(data) && p.c.divert(to, data)) {
		return len(data), nil
	}
	return p.PacketConn.WriteTo(data, addr)
}

// courierConn is a device's connection. The agent writes one whole message at a time.
type courierConn struct {
	net.Conn
	c *courier
}

func (c *courier) wrap(conn net.Conn) net.Conn {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.contacts[addrPort(conn.RemoteAddr())] = netip.AddrPort{}
	return courierConn{conn, c}
}

func (conn courierConn) Write(data []byte) (int, error) {
	c := conn.c
	dials := c.n.cfg.Habits.Has(habit.DialsContact) || c.n.cfg.Habits.Has(habit.Port5060)
	if !isRequest(data) || !dials && !c.isShort(data) {
		return conn.Conn.Write(data)
	}
	c.mu.Lock()
	to := c.contacts[addrPort(conn.RemoteAddr())]
	c.mu.Unlock()
	c.sending.Lock()
	defer c.sending.Unlock()
	switch {
	case c.misses(to):
	case c.isShort(data):
		_ = c.sendShort(to, data)
	default:
		_ = c.sendKept(to, data)
	}
	return len(data), nil
}

func (conn courierConn) Close() error {
	conn.c.mu.Lock()
	delete(conn.c.contacts, addrPort(conn.RemoteAddr()))
	conn.c.mu.Unlock()
	return conn.Conn.Close()
}
