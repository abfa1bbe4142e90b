package memnet

import (
	"context"
	"errors"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/transport"
)

// connectTimeout is how long Linux repeats a SYN that nobody answers.
const connectTimeout = 127 * time.Second

// listener is a TCP socket that takes connections.
type listener struct {
	socket
	local   netip.AddrPort
	waiting []*stream
}

// Listen implements [transport.Network].
func (h *Host) Listen(_ context.Context, at netip.AddrPort) (net.Listener, error) {
	h.n.mu.Lock()
	defer h.n.mu.Unlock()
	local, err := h.bindTCP(at, true)
	if err != nil {
		return nil, &net.OpError{Op: "listen", Net: "tcp", Addr: net.TCPAddrFromAddrPort(at), Err: err}
	}
	l := &listener{local: local}
	l.init(h)
	h.listeners = append(h.listeners, l)
	return l, nil
}

// bindTCP follows SO_REUSEADDR: sockets may have one port if all of them ask for it, and none listens yet.
func (h *Host) bindTCP(at netip.AddrPort, shares bool) (netip.AddrPort, error) {
	shares = shares && at.Port() != 0
	return h.bind(at, func(local netip.AddrPort) bool {
		for s := range h.streams {
			if !s.closed && overlap(s.local, local) && (!shares || !s.shares) {
				return true
			}
		}
		return h.listenerAt(local) != nil
	})
}

func (h *Host) listenerAt(at netip.AddrPort) *listener {
	for _, l := range h.listeners {
		if overlap(l.local, at) {
			return l
		}
	}
	return nil
}

func (l *listener) Accept() (net.Conn, error) {
	l.h.n.mu.Lock()
	defer l.h.n.mu.Unlock()
	if err := l.await(&l.read, func() bool { return len(l.waiting) > 0 }); err != nil {
		return nil, &net.OpError{Op: "accept", Net: "tcp", Addr: l.Addr(), Err: err}
	}
	s := l.waiting[0]
	l.waiting = l.waiting[1:]
	return s, nil
}

func (l *listener) Addr() net.Addr { return net.TCPAddrFromAddrPort(l.local) }

// Close resets the connections that were not accepted.
func (l *listener) Close() error {
	l.h.n.mu.Lock()
	defer l.h.n.mu.Unlock()
	if l.closed {
		return &net.OpError{Op: "close", Net: "tcp", Addr: l.Addr(), Err: net.ErrClosed}
	}
	l.shut()
	l.h.listeners = slices.DeleteFunc(l.h.listeners, func(other *listener) bool { return other == l })
	for _, s := range l.waiting {
		s.end(segmentReset)
	}
	return nil
}

// dialTCP takes one round trip, after which both ends have the connection.
func (h *Host) dialTCP(ctx context.Context, o transport.DialOptions, to netip.AddrPort) (net.Conn, error) {
	h.n.mu.Lock()
	defer h.n.mu.Unlock()
	s, err := h.open(o, to)
	if err != nil {
		return nil, err
	}
	if err := s.connect(ctx); err != nil {
		delete(h.streams, s)
		return nil, err
	}
	return s, nil
}

// open returns a stream that has its port, and no peer yet.
func (h *Host) open(o transport.DialOptions, to netip.AddrPort) (*stream, error) {
	addr, routed := h.source(o.From.Addr(), to.Addr())
	if !routed {
		return nil, os.NewSyscallError("connect", syscall.ENETUNREACH)
	}
	local, err := h.bindTCP(netip.AddrPortFrom(addr, o.From.Port()), o.SharePort)
	if err != nil {
		return nil, err
	}
	for s := range h.streams {
		if !s.closed && s.local == local && s.remote == to {
			return nil, os.NewSyscallError("connect", syscall.EADDRNOTAVAIL)
		}
	}
	return h.newStream(local, to, o.SharePort), nil
}

// connect needs the lock, and lets go of it while it waits.
func (s *stream) connect(ctx context.Context) error {
	h, n := s.h, s.h.n
	seen, far := s.local, h.neighbour(s.remote.Addr())
	if far == nil && h.nat != nil {
		seen, far = h.nat.nextPort(), n.owner(nil, s.remote.Addr())
	}
	if far == nil && n.natAt(s.remote.Addr()) == nil {
		return os.NewSyscallError("connect", syscall.EHOSTUNREACH)
	}
	if err := ctx.Err(); err != nil {
		return err
	}
	ctx, cancel := context.WithTimeoutCause(ctx, connectTimeout, errSilence)
	defer cancel()
	way := path{h, far}
	for far == nil || n.isCut(way) {
		if err := pause(ctx, n, n.changed); err != nil {
			return err
		}
	}
	if trip := s.transit(way) + s.transit(way.back()); trip > 0 {
		if err := pause(ctx, n, time.After(trip)); err != nil {
			return err
		}
	}
	l := far.listenerAt(s.remote)
	if l == nil {
		return os.NewSyscallError("connect", syscall.ECONNREFUSED)
	}
	s.peer = far.newStream(s.remote, seen, true)
	s.peer.peer = s
	l.waiting = append(l.waiting, s.peer)
	l.changed.Broadcast()
	return nil
}

var errSilence = os.NewSyscallError("connect", syscall.ETIMEDOUT)

// pause waits for a channel without the network's lock.
func pause[T any](ctx context.Context, n *Network, until <-chan T) error {
	n.mu.Unlock()
	defer n.mu.Lock()
	select {
	case <-until:
		return nil
	case <-ctx.Done():
	}
	if errors.Is(context.Cause(ctx), errSilence) {
		return errSilence
	}
	return ctx.Err()
}
