package memnet

import (
	"net/netip"
	"slices"
	"time"
)

// NATKind says how a NAT maps and filters datagrams (RFC 4787 4.1, 5).
type NATKind int

const (
	// PortRestricted gives a socket one outer port, and lets in only those to whom it has sent.
	PortRestricted NATKind = iota
	// FullCone gives a socket one outer port, and lets anyone in.
	FullCone
	// Symmetric gives a socket another outer port for each peer, and lets in only that peer.
	Symmetric
)

const firstOuterPort = 1024

// NATConfig describes a NAT.
type NATConfig struct {
	// Outer is the address that the rest of the network sees.
	Outer netip.Addr
	Kind  NATKind
	// Timeout is how long a mapping for datagrams lasts after the last one has left by it; for ever if 0.
	Timeout time.Duration
}

// NAT stands between some hosts and the rest. It lets connections out, and none in.
type NAT struct {
	n        *Network
	cfg      NATConfig
	issued   int
	mappings []*mapping
}

type mapping struct {
	inner, outer netip.AddrPort
	peers        []netip.AddrPort
	used         time.Time
}

// NewNAT adds a NAT that has no host behind it yet.
func (n *Network) NewNAT(cfg NATConfig) *NAT {
	x := &NAT{n: n, cfg: cfg}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.nats = append(n.nats, x)
	return x
}

// NewHost is [Network.NewHost] behind the NAT. Hosts behind another may have the same addresses.
func (x *NAT) NewHost(prefixes ...netip.Prefix) *Host { return x.n.newHost(x, prefixes) }

// Rebind has the NAT forget its mappings for datagrams.
func (x *NAT) Rebind() {
	x.n.mu.Lock()
	defer x.n.mu.Unlock()
	x.mappings = nil
}

func (x *NAT) nextPort() netip.AddrPort {
	x.issued++
	return netip.AddrPortFrom(x.cfg.Outer, uint16(firstOuterPort+x.issued%(1<<16-firstOuterPort)))
}

// find returns the living mapping that satisfies ok, or nil.
func (x *NAT) find(ok func(*mapping) bool) *mapping {
	x.mappings = slices.DeleteFunc(x.mappings, func(m *mapping) bool { return x.cfg.Timeout > 0 && time.Since(m.used) >= x.cfg.Timeout })
	if i := slices.IndexFunc(x.mappings, ok); i >= 0 {
		return x.mappings[i]
	}
	return nil
}

// outward returns the source that a datagram has once it has left.
func (x *NAT) outward(from, to netip.AddrPort) netip.AddrPort {
	m := x.find(func(m *mapping) bool { return m.inner == from && (x.cfg.Kind != Symmetric || m.peers[0] == to) })
	if m == nil {
		m = &mapping{inner: from, outer: x.nextPort()}
		x.mappings = append(x.mappings, m)
	}
	if !slices.Contains(m.peers, to) {
		m.peers = append(m.peers, to)
	}
	m.used = time.Now()
	return m.outer
}

// inward returns the destination that a datagram has once it has come in, or the zero value if it may not.
func (x *NAT) inward(from, to netip.AddrPort) netip.AddrPort {
	m := x.find(func(m *mapping) bool {
		return m.outer == to && (x.cfg.Kind == FullCone || slices.Contains(m.peers, from))
	})
	if m == nil {
		return netip.AddrPort{}
	}
	return m.inner
}
