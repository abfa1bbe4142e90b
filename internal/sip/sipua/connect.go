package sipua

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"strconv"
	"syscall"

	"github.com/mcpttgo/mcptt-go/internal/transport"
)

func (c *client) dial(ctx context.Context, from netip.AddrPort, to string) (net.Conn, error) {
	if c.cfg.Dial != nil && from.Port() == 0 {
		return c.cfg.Dial(ctx, "tcp", to)
	}
	return c.a.cfg.Network.Dial(ctx, "tcp", to, transport.DialOptions{From: from, OwnPort: true})
}

// dialProxy makes the connection of a client on TCP or TLS, from LocalPort if it can.
func (c *client) dialProxy(ctx context.Context) (net.Conn, error) {
	if c.cfg.LocalPort == 0 || c.cfg.Dial != nil || c.mayListen() && !transport.CanSharePort {
		return c.dial(ctx, netip.AddrPortFrom(c.cfg.LocalIP, 0), c.cfg.Proxy)
	}
	from := netip.AddrPortFrom(c.cfg.LocalIP, c.cfg.LocalPort)
	conn, err := c.a.cfg.Network.Dial(ctx, "tcp", c.cfg.Proxy, transport.DialOptions{From: from, SharePort: true})
	if isPortError(err) {
		return nil, c.portError(err)
	}
	if tcp, ok := conn.(transport.Stream); ok {
		// The next connection has the same two addresses, so this one must leave nothing behind when it closes.
		_ = tcp.SetLinger(0)
	}
	return conn, err
}

// isPortError reports whether a dial failed for its local address, not for its peer.
func isPortError(err error) bool {
	call, ok := errors.AsType[*os.SyscallError](err)
	return ok && call.Syscall == "bind" || errors.Is(err, syscall.EADDRINUSE) || errors.Is(err, syscall.EADDRNOTAVAIL)
}

// portError names the option behind a failure to open the local port.
func (c *client) portError(err error) error {
	if c.cfg.LocalPort == 0 {
		return err
	}
	call, _ := errors.AsType[*os.SyscallError](err)
	advice := ""
	if errors.Is(err, syscall.EADDRINUSE) || call != nil && call.Syscall == "connect" {
		advice = ", for it is taken (each client needs a port or a SIP.LocalIP of its own)"
	}
	return fmt.Errorf("cannot use port %d, which SIP.LocalPort names%s: %w", c.cfg.LocalPort, advice, err)
}

func (c *client) connectStream(ctx context.Context, host string) error {
	conn, err := c.dialProxy(ctx)
	if err != nil {
		return err
	}
	if c.cfg.Transport == TLS {
		cfg := cmp.Or(c.cfg.TLS.Clone(), &tls.Config{MinVersion: tls.VersionTLS12})
		cfg.ServerName = cmp.Or(cfg.ServerName, host)
		secure := tls.Client(conn, cfg)
		if err := secure.HandshakeContext(ctx); err != nil {
			_ = conn.Close()
			return err
		}
		conn = secure
	}
	contact := addrPort(conn.LocalAddr())
	contact = netip.AddrPortFrom(contact.Addr(), cmp.Or(c.cfg.LocalPort, contact.Port()))
	var l net.Listener
	if c.mayListen() && c.isDirect(conn) {
		l, err = c.listenBeside(ctx, conn, contact)
		if err != nil && c.cfg.LocalPort != 0 {
			_ = conn.Close()
			return c.portError(err)
		}
	}
	if l != nil { // without one, a proxy that uses the connection is still served
		contact = addrPort(l.Addr())
	}
	c.a.locked(func() {
		f := c.a.adoptStream(c.cfg.Transport, conn)
		c.path = &path{proxy: f.remote, name: c.cfg.Proxy, contact: contact, stream: f}
		if l != nil {
			c.a.serve(TCP, l)
		}
	})
	return nil
}

// mayListen reports whether a client with a connection to its proxy takes others in clear too.
func (c *client) mayListen() bool {
	return c.cfg.Transport == TCP && !c.cfg.IPsec && c.cfg.ListenPacket == nil
}

// isDirect reports whether conn is plain TCP to the proxy itself. A Dial hook may give a tunnel, whose
// protection a listener would bypass, and whose other end is not the proxy's address.
func (c *client) isDirect(conn net.Conn) bool {
	if c.cfg.Dial == nil {
		return true
	}
	if _, secure := conn.(interface{ ConnectionState() tls.ConnectionState }); secure || !addrPort(conn.LocalAddr()).IsValid() {
		return false
	}
	remote := addrPort(conn.RemoteAddr())
	host, port, _ := net.SplitHostPort(c.cfg.Proxy) // Dial has joined them
	if ip, err := netip.ParseAddr(host); err == nil && ip.Unmap() != remote.Addr() {
		return false
	}
	return port == strconv.Itoa(int(remote.Port()))
}

// listenBeside listens for the proxy (RFC 3261 18.1.1). It prefers the port of the
// connection, since many proxies find a connection by the port in the Contact.
func (c *client) listenBeside(ctx context.Context, conn net.Conn, at netip.AddrPort) (net.Listener, error) {
	transport.SharePort(conn)
	l, err := c.a.cfg.Network.Listen(ctx, at)
	if err == nil || c.cfg.LocalPort != 0 {
		return l, err
	}
	return c.a.cfg.Network.Listen(ctx, netip.AddrPortFrom(at.Addr(), 0))
}

func (c *client) connectUDP(ctx context.Context, host, port string) error {
	proxy, err := netip.ParseAddrPort(c.cfg.Proxy)
	local := c.cfg.LocalIP
	if err != nil || !local.IsValid() {
		// Connecting a UDP socket resolves the name and finds the route, and sends nothing.
		probe, err := c.a.cfg.Network.Dial(ctx, "udp", net.JoinHostPort(host, port), transport.DialOptions{From: netip.AddrPortFrom(local, 0)})
		if err != nil {
			return err
		}
		proxy, local = addrPort(probe.RemoteAddr()), addrPort(probe.LocalAddr()).Addr()
		_ = probe.Close()
	}
	var (
		packet net.PacketConn
		l      net.Listener
	)
	if bind := netip.AddrPortFrom(local, c.cfg.LocalPort); c.cfg.ListenPacket != nil {
		packet, err = c.cfg.ListenPacket(ctx, "udp", bind.String())
	} else {
		packet, l, err = ListenBoth(ctx, c.a.cfg.Network, bind)
	}
	if err != nil {
		return c.portError(err)
	}
	if l != nil && c.cfg.IPsec { // requests come only to the protected port
		_ = l.Close()
		l = nil
	}
	c.a.locked(func() {
		s := c.a.adoptPacket(packet)
		c.path = &path{
			proxy: proxy, name: c.cfg.Proxy, udp: Flow{s, proxy},
			contact: netip.AddrPortFrom(local, s.local.Port()), dialFrom: netip.AddrPortFrom(local, 0),
		}
		if l != nil {
			c.a.serve(TCP, l)
		}
	})
	return nil
}
