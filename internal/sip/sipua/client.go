package sipua

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"maps"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// client is the part of an agent that only the client role has.
type client struct {
	a    *Agent
	cfg  ClientConfig
	user string // the Contact's user part, which reveals nothing (TS 24.229 5.1.1.2.1 c)
	path *path

	inbound     []*socket     // the connections that the proxy has opened, oldest first
	room        chan struct{} // has a value when one of them has ended
	replyRoutes map[netip.AddrPort]*replyRoute

	// What registration taught.
	registration *Registration // nil while there is none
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
	c.room, c.replyRoutes = make(chan struct{}, 1), map[netip.AddrPort]*replyRoute{}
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
	a.locked(c.startKeepAlive)
	return a, nil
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
	c.security.heard(f)
	// A connection that the proxy has opened says nothing of the client's own.
	if f.Transport() == c.cfg.Transport && (f.sock.inbound == nil || c.path.verify != nil) {
		c.keepAlive.heard = time.Now()
	}
	return true
}

// lacksIPsec reports whether f is in clear though SIP is to be protected. Only responses to REGISTER come so.
func (c *client) lacksIPsec(f Flow) bool {
	return c.cfg.IPsec && !c.security.covers(f.Local(), f.remote)
}

// forget follows the end of a socket.
func (c *client) forget(s *socket, cause error) {
	if c.path.main().sock == s {
		c.a.shutdown(cause)
	}
	c.forgetInbound(s)
	maps.DeleteFunc(c.replyRoutes, func(_ netip.AddrPort, route *replyRoute) bool { return route.flow.sock == s })
}

// met notes a habit of the network. It is called under the lock, where no logger may run.
func (c *client) met(h habit.Habit, sentence string) {
	if c.cfg.Habits != nil && !c.cfg.Habits.Knows(h) && c.a.Err() == nil {
		c.a.io.Go(func() { c.cfg.Habits.Met(h, sentence) })
	}
}

func (c *client) stop() {
	c.keepAlive.timer.Stop()
	c.security.stop()
}
