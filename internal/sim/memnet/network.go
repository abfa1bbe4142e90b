// Package memnet is an IP network in memory, on which whole clients run under testing/synctest.
//
// Its sockets behave as those of Linux do, and fail with the same errors. Between its hosts it can delay,
// lose, duplicate and reorder, from a seed. It has NATs, partitions and multicast. No address is
// special: 127.0.0.1 belongs to the host that was given it, and other hosts can reach it.
//
// It leaves out TIME_WAIT, ICMP, fragments, and giving up on a connection that stays silent.
package memnet

import (
	"hash/fnv"
	"net/netip"
	"sync"

	"github.com/mcpttgo/mcptt-go/internal/sim/impair"
	"github.com/mcpttgo/mcptt-go/internal/sim/nameserver"
)

// Config describes a network. The zero value is a perfect one, without names.
type Config struct {
	// Seed fixes the fate of the nth packet from one address and port to another.
	Seed uint64
	// Path is what packets meet, also within a host, wherever [Network.Impair] has not said otherwise.
	// On a connection a loss costs the time of a retransmission, and nothing is duplicated or reordered.
	Path impair.Impairment
	// Names is what DNS knows.
	Names nameserver.Zone
}

// Network joins hosts. It has no goroutine, and needs no closing. Its methods, and those of all
// that it returns, are safe for concurrent use.
type Network struct {
	cfg   Config
	usual *impair.Faults

	// mu guards the whole network, with its hosts and their sockets.
	mu      sync.Mutex
	hosts   []*Host
	nats    []*NAT
	faults  map[path]*impair.Faults
	cuts    map[path]int  // how many partitions lie across each path
	changed chan struct{} // closed and replaced when a partition heals
}

// path is one direction between two hosts.
type path struct{ from, to *Host }

func (p path) back() path { return path{p.to, p.from} }

// New returns a network without hosts.
func New(cfg Config) *Network {
	return &Network{
		cfg: cfg, usual: impair.Faults{Seed: cfg.Seed, Uplink: cfg.Path}.OrNil(),
		faults: map[path]*impair.Faults{}, cuts: map[path]int{}, changed: make(chan struct{}),
	}
}

// Impair replaces what packets meet on their way from one host to another.
func (n *Network) Impair(from, to *Host, im impair.Impairment) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.faults[path{from, to}] = impair.Faults{Seed: n.cfg.Seed, Uplink: im}.OrNil()
}

// faultsOn returns nil for a perfect path. Of the two directions that faults have, a path uses the uplink.
func (n *Network) faultsOn(p path) *impair.Faults {
	if f, own := n.faults[p]; own {
		return f
	}
	return n.usual
}

// Partition lets nothing pass between two hosts until heal is called. Datagrams are lost, and connections stall.
func (n *Network) Partition(a, b *Host) (heal func()) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.cuts[path{a, b}]++
	n.cuts[path{b, a}]++
	return sync.OnceFunc(func() {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.cuts[path{a, b}]--
		n.cuts[path{b, a}]--
		for _, h := range n.hosts {
			for s := range h.streams {
				s.deliverDue()
			}
		}
		close(n.changed)
		n.changed = make(chan struct{})
	})
}

func (n *Network) isCut(p path) bool { return n.cuts[p] > 0 }

// owner returns the host that has an address: among those behind a NAT or, if that is nil, among the rest.
func (n *Network) owner(behind *NAT, addr netip.Addr) *Host {
	for _, h := range n.hosts {
		if h.nat == behind && h.owns(addr) {
			return h
		}
	}
	return nil
}

func (n *Network) natAt(addr netip.Addr) *NAT {
	for _, x := range n.nats {
		if x.cfg.Outer == addr {
			return x
		}
	}
	return nil
}

// Sockets returns how many sockets are open.
func (n *Network) Sockets() (count int) {
	n.mu.Lock()
	defer n.mu.Unlock()
	for _, h := range n.hosts {
		count += len(h.packets) + len(h.listeners)
		for s := range h.streams {
			if !s.closed {
				count++
			}
		}
	}
	return count
}

// flowID tells the random numbers of one pair of addresses from those of the others.
func flowID(from, to netip.AddrPort) uint64 {
	h := fnv.New64a()
	_, _ = h.Write(to.AppendTo(from.AppendTo(nil)))
	return h.Sum64()
}
