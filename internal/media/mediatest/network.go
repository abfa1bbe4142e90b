// Package mediatest has what tests of the media plane share: sockets that work on
// simulated time, made-up speech and a set of keys that can change.
package mediatest

import (
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/media"
)

// Datagram is a packet on a Network.
type Datagram struct {
	From, To netip.AddrPort
	Data     []byte
}

// Network joins in-memory sockets, which testing/synctest can wait on.
type Network struct {
	// Tap, if set, sees every datagram, one at a time.
	Tap func(Datagram)

	mu      sync.Mutex
	port    uint16
	sockets map[netip.AddrPort]*socket
}

// Listen is a [media.ListenFunc].
func (n *Network) Listen(addr netip.Addr) (media.Socket, error) {
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.sockets == nil {
		n.sockets, n.port = map[netip.AddrPort]*socket{}, 10000
	}
	n.port += 2
	s := &socket{network: n, addr: netip.AddrPortFrom(addr, n.port)}
	s.changed.L = &n.mu
	n.sockets[s.addr] = s
	return s, nil
}

// Open returns the number of sockets not yet closed.
func (n *Network) Open() int {
	n.mu.Lock()
	defer n.mu.Unlock()
	return len(n.sockets)
}

type socket struct {
	network *Network
	addr    netip.AddrPort
	changed sync.Cond
	queue   []Datagram
	expired bool
}

func (s *socket) ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error) {
	s.network.mu.Lock()
	defer s.network.mu.Unlock()
	for {
		switch {
		case s.network.sockets[s.addr] != s:
			return 0, netip.AddrPort{}, net.ErrClosed
		case s.expired:
			return 0, netip.AddrPort{}, os.ErrDeadlineExceeded
		case len(s.queue) > 0:
			d := s.queue[0]
			s.queue = s.queue[1:]
			return copy(b, d.Data), d.From, nil
		}
		s.changed.Wait()
	}
}

func (s *socket) WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error) {
	n, d := s.network, Datagram{s.addr, to, slices.Clone(b)}
	n.mu.Lock()
	defer n.mu.Unlock()
	if n.sockets[s.addr] != s {
		return 0, net.ErrClosed
	}
	if n.Tap != nil {
		n.Tap(d)
	}
	if peer := n.sockets[to]; peer != nil {
		peer.queue = append(peer.queue, d)
		peer.changed.Signal()
	}
	return len(b), nil
}

// SetReadDeadline takes any deadline as past, which is all that a flow sets.
func (s *socket) SetReadDeadline(t time.Time) error {
	s.network.mu.Lock()
	defer s.network.mu.Unlock()
	s.expired = !t.IsZero()
	s.changed.Broadcast()
	return nil
}

func (s *socket) LocalAddr() net.Addr { return net.UDPAddrFromAddrPort(s.addr) }

func (s *socket) Close() error {
	s.network.mu.Lock()
	defer s.network.mu.Unlock()
	delete(s.network.sockets, s.addr)
	s.changed.Broadcast()
	return nil
}
