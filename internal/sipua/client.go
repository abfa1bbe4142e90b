package sipua

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"strings"
	"time"
)

// maxClientSockets bounds the connections that a proxy can open to a client.
const maxClientSockets = 32

// client is the part of an agent that only the client role has.
type client struct {
	a    *Agent
	cfg  ClientConfig
	user string // the Contact's user part, which reveals nothing (TS 24.229 5.1.1.2.1 c)
	path *path

	// What registration taught.
	identity     string
	preferred    bool // identity is not the one that the proxy asserts unasked
	serviceRoute []string
	gruu         string

	challenges [2]challenge // for 401 and 407
	keepAlive  keepAlive
	security   *security // nil without sec-agree
}

// Dial returns a client that is connected to its proxy.
func Dial(ctx context.Context, cfg ClientConfig) (*Agent, error) {
	cfg.Transport = cmp.Or(cfg.Transport, UDP)
	host, port, err := net.SplitHostPort(cfg.Proxy)
	if err != nil {
		host, port = strings.Trim(cfg.Proxy, "[]"), "5060"
		if cfg.Transport == TLS {
			port = "5061"
		}
	}
	if host == "" {
		return nil, errors.New("no SIP proxy is configured")
	}
	cfg.Proxy = net.JoinHostPort(host, port)

	a := newAgent(cfg.Config, newTimers(cfg.T1, cfg.T2), 1024)
	c := &client{a: a, cfg: cfg, user: strings.ToLower(newToken()), identity: cfg.Identity}
	a.client = c
	switch cfg.Transport {
	case UDP:
		err = c.connectUDP(ctx, host, port)
	case TCP, TLS:
		err = c.connectStream(ctx, host)
	default:
		err = fmt.Errorf("unknown transport %q", cfg.Transport)
	}
	if err != nil {
		a.cancel(err)
		return nil, fmt.Errorf("connect to SIP proxy %s: %w", cfg.Proxy, err)
	}
	a.locked(c.armKeepAlive)
	return a, nil
}

func (c *client) dial(ctx context.Context, from netip.AddrPort, to string) (net.Conn, error) {
	if c.cfg.Dial != nil && from.Port() == 0 {
		return c.cfg.Dial(ctx, "tcp", to)
	}
	var d net.Dialer
	if from.Addr().IsValid() {
		d.LocalAddr = net.TCPAddrFromAddrPort(from)
	}
	return d.DialContext(ctx, "tcp", to)
}

func (c *client) connectStream(ctx context.Context, host string) error {
	conn, err := c.dial(ctx, netip.AddrPortFrom(c.cfg.LocalIP, 0), c.cfg.Proxy)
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
	c.a.locked(func() {
		f := c.a.adoptStream(c.cfg.Transport, conn)
		c.path = &path{proxy: f.remote, name: c.cfg.Proxy, contact: f.Local(), stream: f}
	})
	return nil
}

func (c *client) connectUDP(ctx context.Context, host, port string) error {
	proxy, err := netip.ParseAddrPort(c.cfg.Proxy)
	local := c.cfg.LocalIP
	if err != nil || !local.IsValid() {
		// Connecting a UDP socket resolves the name and finds the route, and sends nothing.
		var d net.Dialer
		if local.IsValid() {
			d.LocalAddr = net.UDPAddrFromAddrPort(netip.AddrPortFrom(local, 0))
		}
		probe, err := d.DialContext(ctx, "udp", net.JoinHostPort(host, port))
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
	if bind := netip.AddrPortFrom(local, 0); c.cfg.ListenPacket != nil {
		packet, err = c.cfg.ListenPacket(ctx, "udp", bind.String())
	} else {
		packet, l, err = ListenBoth(ctx, bind)
	}
	if err != nil {
		return err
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

// LocalAddr returns the address at which a client's proxy reaches it.
func (a *Agent) LocalAddr() (addr netip.AddrPort) {
	if a.client != nil {
		a.locked(func() { addr = a.client.path.contact })
	}
	return addr
}

// Identity returns the URI that requests are from. After a registration it is
// the default public identity if the registered one is barred (TS 24.229 5.1.1.2.1).
func (a *Agent) Identity() string {
	a.mu.Lock()
	defer a.mu.Unlock()
	return a.identity()
}

func (a *Agent) identity() string {
	if a.client != nil {
		return a.client.identity
	}
	return a.cfg.Identity
}

// trusts reports whether what arrives at local from remote is the proxy's.
// Without IPsec any port of its host will do, as proxies send from several.
func (c *client) trusts(local, remote netip.AddrPort) bool {
	if c.security.covers(local, remote) {
		return true
	}
	return c.path.verify == nil && !c.security.owns(local) &&
		remote.Addr().WithZone("") == c.path.proxy.Addr().WithZone("")
}

// heardFrom reports whether a message on f counts, and notes it as a sign of life.
func (a *Agent) heardFrom(f Flow) bool {
	c := a.client
	if c == nil {
		return true
	}
	a.mu.Lock()
	defer a.mu.Unlock()
	if !c.trusts(f.Local(), f.remote) {
		return false
	}
	if c.security.heard(f); f.Transport() == c.cfg.Transport {
		c.keepAlive.heard = time.Now()
	}
	return true
}

func (c *client) stop() {
	c.keepAlive.timer.Stop()
	c.security.stop()
}
