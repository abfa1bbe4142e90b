package sipua

import (
	"context"
	"fmt"
	"net/netip"
	"strings"
	"time"
)

const (
	// maxSmallRequest is the largest request for UDP (RFC 3261 18.1.1).
	maxSmallRequest = 1300
	// A proxy that does not take TCP within fallbackAfter gets large
	// requests by UDP for the next fallbackFor.
	fallbackAfter = 4 * time.Second
	fallbackFor   = 10 * time.Minute
)

// path is how a client reaches its proxy: the first unprotected one, or the
// one that a set of security associations protects.
type path struct {
	proxy    netip.AddrPort
	name     string         // the proxy's host and port, for Route
	contact  netip.AddrPort // for Via and Contact
	udp      Flow           // zero with TCP and TLS
	stream   Flow           // with UDP, dialled for the first large request
	dialFrom netip.AddrPort
	verify   []string // Security-Verify; nil if unprotected

	mapping       mapping
	noStreamUntil time.Time
	dialling      []func(error) // who waits for stream
}

// main returns the flow without which the client is cut off.
func (p *path) main() Flow {
	if p.udp.sock != nil {
		return p.udp
	}
	return p.stream
}

// wantsStream reports whether a request of the size is not to go by UDP.
func (c *client) wantsStream(p *path, size int) bool {
	return p.udp.sock == nil || size > maxSmallRequest && !c.cfg.LargeUDP && p.takesStream()
}

// takesStream reports whether the proxy is worth dialling.
func (p *path) takesStream() bool { return time.Now().After(p.noStreamUntil) }

// connect dials p.stream and calls then, under the lock. With UDP to fall
// back on, a failure is not an error.
func (c *client) connect(p *path, then func(error)) {
	if p.dialling = append(p.dialling, then); len(p.dialling) > 1 {
		return
	}
	limit := c.a.timers.timeout()
	if p.udp.sock != nil {
		limit = c.a.timers.stretch(fallbackAfter)
	}
	c.a.io.Go(func() {
		ctx, cancel := context.WithTimeout(c.a.ctx, limit)
		defer cancel()
		conn, err := c.dial(ctx, p.dialFrom, p.proxy.String())
		c.a.locked(func() {
			switch {
			case err == nil && p.verify != nil && !c.security.covers(p.dialFrom, p.proxy):
				_, err = conn.Close(), ErrConnectionLost // its associations went meanwhile
			case err == nil:
				p.stream = c.a.adoptStream(TCP, conn)
			case p.udp.sock != nil:
				p.noStreamUntil, err = time.Now().Add(fallbackFor), nil
			default:
				err = fmt.Errorf("connect to SIP proxy %s: %w", p.proxy, err)
			}
			waiting := p.dialling
			p.dialling = nil
			for _, f := range waiting {
				f(err)
			}
		})
	})
}

// hostPort writes an address for Via or a URI, which have no place for a zone.
func hostPort(addr netip.AddrPort) string {
	if !addr.Addr().IsValid() {
		return "client.invalid"
	}
	return netip.AddrPortFrom(addr.Addr().WithZone(""), addr.Port()).String()
}

func transportParam(t Transport) string {
	if t == UDP {
		return ""
	}
	return ";transport=" + strings.ToLower(string(t))
}

// contactURI returns the URI that the client registers on p.
func (c *client) contactURI(p *path) string {
	return "sip:" + c.user + "@" + hostPort(p.contact) + transportParam(c.cfg.Transport)
}

// preloadedRoute is the route of a request outside a dialog (TS 24.229 5.1.2A.1.1).
func (c *client) preloadedRoute(p *path) []string {
	return append([]string{"<sip:" + p.name + transportParam(c.cfg.Transport) + ";lr>"}, c.serviceRoute...)
}

// contactURI returns the URI at which the peer on f reaches this agent.
func (a *Agent) contactURI(f Flow) string {
	switch c := a.client; {
	case c == nil:
		return "sip:" + hostPort(f.Local()) + transportParam(f.Transport())
	case c.gruu != "":
		return c.gruu
	default:
		return c.contactURI(c.path)
	}
}
