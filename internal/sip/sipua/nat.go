package sipua

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/netip"
	"strconv"
	"strings"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// mapping is the address at which the proxy sees a client's UDP socket.
type mapping struct {
	addr   netip.AddrPort // zero until a response has shown it
	since  time.Time      // when the request that showed it was first sent
	moving bool           // the network is being told of it
}

// behindNAT reports whether the proxy sees another address than the path's own.
func (p *path) behindNAT() bool {
	return p.mapping.addr.IsValid() && p.mapping.addr != withoutZone(p.contact)
}

func withoutZone(addr netip.AddrPort) netip.AddrPort {
	return netip.AddrPortFrom(addr.Addr().WithZone(""), addr.Port())
}

// seenAt returns where the proxy says that a request came from (RFC 3581 4). Some
// leave out "received" where it would repeat the sent-by, and some ignore "rport",
// which says nothing against the port that was seen before.
func seenAt(res *Message, local, before netip.AddrPort) (netip.AddrPort, bool) {
	_, params := res.Via()
	ip, errIP := netip.ParseAddr(strings.Trim(params.Get("received"), "[]"))
	port, errPort := strconv.ParseUint(params.Get("rport"), 10, 16)
	if errIP != nil {
		ip = local.Addr()
	}
	if errPort != nil {
		port = uint64(cmp.Or(before.Port(), local.Port()))
	}
	return withoutZone(netip.AddrPortFrom(ip.Unmap(), uint16(port))), errIP == nil || errPort == nil
}

// noteMapping looks for a NAT in a response. Only the main flow counts: the connection that
// carries large requests beside UDP has a port of its own, and a connection never changes its port.
func (c *client) noteMapping(tx *clientTx, res *Message) {
	p := c.path
	if tx.flow != p.main() || p.verify != nil || tx.started.Before(p.mapping.since) {
		return
	}
	local, before := withoutZone(tx.flow.Local()), p.mapping.addr
	seen, stated := seenAt(res, local, before)
	if !stated || !local.IsValid() {
		return
	}
	if _, params := res.Via(); seen.Addr() != local.Addr() || seen != local && params.Get("rport") != "" {
		c.met(habit.NAT, "a NAT stands before the proxy, so the client keeps it open and registers again when it gives another address")
	}
	if tx.flow.Transport() != UDP || seen == before {
		return
	}
	p.mapping.addr, p.mapping.since = seen, tx.started
	switch {
	case !before.IsValid() || c.registration == nil:
	case p.mapping.moving:
		c.a.shutdown(fmt.Errorf("%w: the NAT has moved the client again, from %v to %v", ErrConnectionLost, before, seen))
	default:
		p.mapping.moving = true
		go c.move(p, c.registration)
	}
}

// move tells the network of a new mapping (RFC 5626 4.4.2). The old one is in the binding and
// in the route of each dialog, so all are refreshed. If that does not mend them, the flow has failed.
func (c *client) move(p *path, r *Registration) {
	err := r.confirm()
	if err == nil {
		err = c.refreshDialogs()
	}
	c.a.locked(func() {
		p.mapping.moving = false
		if err != nil && !errors.Is(err, ErrEnded) {
			c.a.shutdown(fmt.Errorf("%w: the NAT has moved the client to %v: %w", ErrConnectionLost, p.mapping.addr, err))
		}
	})
}

var errNotFollowed = errors.New("the proxy still sends the requests of a subscription to the old address")

// refreshDialogs sends a target refresh in each session and subscription. A subscription's brings a
// NOTIFY (RFC 6665 4.2.1.2), which shows whether the proxy has followed.
func (c *client) refreshDialogs() error {
	var g errgroup.Group
	c.a.locked(func() {
		for l := range c.a.lives {
			switch {
			case !l.d.established:
			case l.d.session != nil:
				session := l.d.session
				g.Go(func() error {
					session.refresh()
					return nil
				})
			case l.renew != nil:
				renew, notified := l.renew, l.d.remoteSeq
				g.Go(func() error { return l.moveSubscription(renew, notified) })
			}
		}
	})
	return g.Wait()
}

// moveSubscription refreshes a subscription whose last NOTIFY had the number notified. One that ends has an owner who hears of it.
func (l *life) moveSubscription(renew func(context.Context) error, notified uint32) error {
	err := renew(l.ctx)
	switch {
	case l.Err() != nil:
		return nil
	case err != nil:
		return fmt.Errorf("a subscription could not be refreshed: %w", err)
	case notified != 0 && !l.hearsAfter(notified):
		return errNotFollowed
	}
	return nil
}

// hearsAfter waits for a request in the dialog with a higher number than seq, and reports
// whether one came in the time of a pong. A dialog that ends needs none.
func (l *life) hearsAfter(seq uint32) bool {
	timers := l.a.timers
	for deadline := time.Now().Add(timers.stretch(pongTime)); ; {
		var heard bool
		l.a.locked(func() { heard = l.d.remoteSeq > seq })
		if heard || time.Now().After(deadline) {
			return heard
		}
		select {
		case <-time.After(timers.t1 / 10):
		case <-l.Done():
			return true
		}
	}
}
