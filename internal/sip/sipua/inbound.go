package sipua

import (
	"net"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// maxInbound bounds the connections that a proxy can keep open to a client.
const maxInbound = 32

// inbound is a connection that the proxy has opened to a client. Some proxies open one for
// each request, so its first messages wait for those of the connection before it.
// A nil inbound waits for nothing.
type inbound struct {
	patience time.Duration // with an earlier connection on which nothing comes
	earlier  *inbound      // until it has had its turn; only the reader's
	busy     atomic.Bool   // it has a message to deliver
	done     chan struct{} // closed when its first messages are delivered
	finish   func()        // closes done, once
	used     atomic.Pointer[time.Time]
}

// inOrder delivers a message in its turn. more says that another has arrived behind it.
func (in *inbound) inOrder(more bool, deliver func()) {
	if in == nil {
		deliver()
		return
	}
	in.busy.Store(true)
	defer in.busy.Store(false)
	in.awaitEarlier()
	deliver()
	in.used.Store(new(time.Now()))
	if !more {
		in.finish()
	}
}

// leave passes the turn on when the connection has ended.
func (in *inbound) leave() { in.inOrder(false, func() {}) }

func (in *inbound) awaitEarlier() {
	for in.earlier != nil {
		select {
		case <-in.earlier.done:
			in.earlier = nil
		case <-time.After(in.patience):
			if !in.earlier.busy.Load() {
				in.earlier = nil
			}
		}
	}
}

// accept takes a connection if it is the proxy's. At the limit it waits for room, since a
// connection that is closed unread may hold an alert. The lock is not held.
func (c *client) accept(conn net.Conn) {
	for {
		var wait time.Duration
		c.a.locked(func() { wait = c.tryToAccept(conn) })
		if wait == 0 {
			return
		}
		select {
		case <-c.room:
		case <-time.After(wait):
		case <-c.a.Done():
		}
	}
}

// tryToAccept adopts or closes conn, or returns how long to wait for room.
func (c *client) tryToAccept(conn net.Conn) time.Duration {
	if c.a.Err() != nil || !c.trusts(addrPort(conn.LocalAddr()), addrPort(conn.RemoteAddr())) {
		_ = conn.Close()
		return 0
	}
	if len(c.inbound) >= maxInbound {
		idlest := slices.MinFunc(c.inbound, func(s, t *socket) int { return s.inbound.used.Load().Compare(*t.inbound.used.Load()) })
		if wait := c.a.timers.t1 - time.Since(*idlest.inbound.used.Load()); wait > 0 {
			return wait
		}
		idlest.drain()
		c.forgetInbound(idlest)
	}
	in := &inbound{patience: c.a.timers.t1, done: make(chan struct{})}
	in.finish = sync.OnceFunc(func() { close(in.done) })
	in.used.Store(new(time.Now()))
	if n := len(c.inbound); n > 0 {
		in.earlier = c.inbound[n-1].inbound
	}
	c.inbound = append(c.inbound, c.a.adoptConn(TCP, conn, in).sock)
	return 0
}

func (c *client) forgetInbound(s *socket) {
	i := slices.Index(c.inbound, s)
	if i < 0 {
		return
	}
	c.inbound = slices.Delete(c.inbound, i, i+1)
	select {
	case c.room <- struct{}{}:
	default:
	}
}

// noteConnection notes how a request has reached the client. With IPsec, a second connection is the standard's way.
func (c *client) noteConnection(f Flow) {
	if f.sock.inbound != nil && c.cfg.Transport == TCP && c.path.verify == nil {
		c.met(habit.DialsContact, "the proxy opens connections of its own to the Contact, so the client listens there")
	}
}
