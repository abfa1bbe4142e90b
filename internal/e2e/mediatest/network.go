// Package mediatest has what tests of the media plane share: sockets that work on
// simulated time, made-up speech and a set of keys that can change.
package mediatest

import (
	"context"
	"net/netip"
	"slices"
	"sync"

	"github.com/mcpttgo/mcptt-go/internal/sim/memnet"
	"github.com/mcpttgo/mcptt-go/internal/transport"
)

// Datagram is a packet on a Network.
type Datagram struct {
	From, To netip.AddrPort
	Data     []byte
}

// Network is one host in memory, whose datagrams can be watched.
type Network struct {
	*memnet.Host
	memory *memnet.Network

	mu  sync.Mutex
	tap func(Datagram)
}

// NewNetwork returns a host with the loopback addresses. tap, if not nil, sees every datagram, one at a time.
func NewNetwork(tap func(Datagram)) *Network {
	memory := memnet.New(memnet.Config{})
	return &Network{Host: memory.NewLoopback(), memory: memory, tap: tap}
}

// Open returns the number of sockets not yet closed.
func (n *Network) Open() int { return n.memory.Sockets() }

// ListenUDP implements [transport.Network].
func (n *Network) ListenUDP(ctx context.Context, at netip.AddrPort) (transport.PacketConn, error) {
	conn, err := n.Host.ListenUDP(ctx, at)
	if err != nil || n.tap == nil {
		return conn, err
	}
	return tapped{conn, n}, nil
}

type tapped struct {
	transport.PacketConn
	n *Network
}

func (s tapped) WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error) {
	s.n.mu.Lock()
	defer s.n.mu.Unlock()
	written, err := s.PacketConn.WriteToUDPAddrPort(b, to)
	if err == nil {
		s.n.tap(Datagram{netip.MustParseAddrPort(s.LocalAddr().String()), to, slices.Clone(b)})
	}
	return written, err
}
