package memnet

import (
	"context"
	"net"
	"net/netip"
	"os"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/mcpttgo/mcptt-go/internal/transport"
)

// The ports that Linux picks from.
const firstFreePort, lastFreePort = 32768, 60999

// Host is one machine. It is a [transport.Network].
type Host struct {
	n        *Network
	nat      *NAT // nil unless it is behind one
	prefixes []netip.Prefix
	resolver *net.Resolver

	lastPort  uint16
	packets   []*packetConn
	listeners []*listener
	streams   map[*stream]struct{}
}

// NewHost adds a host that has every address of the prefixes. Unless a socket says otherwise, it sends
// from the address that the first prefix of the family is written with, such as that in 127.0.0.1/8.
func (n *Network) NewHost(prefixes ...netip.Prefix) *Host { return n.newHost(nil, prefixes) }

// NewLoopback adds a host that has the loopback addresses of Linux.
func (n *Network) NewLoopback() *Host {
	return n.NewHost(netip.MustParsePrefix("127.0.0.1/8"), netip.MustParsePrefix("::1/128"))
}

func (n *Network) newHost(behind *NAT, prefixes []netip.Prefix) *Host {
	h := &Host{
		n: n, nat: behind, prefixes: slices.Clone(prefixes), resolver: n.cfg.Names.Resolver(),
		lastPort: lastFreePort, streams: map[*stream]struct{}{},
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	n.hosts = append(n.hosts, h)
	return h
}

// Resolver knows the network's names, and beyond them only the hosts file.
func (h *Host) Resolver() *net.Resolver { return h.resolver }

func (h *Host) owns(addr netip.Addr) bool {
	return slices.ContainsFunc(h.prefixes, func(p netip.Prefix) bool { return p.Contains(addr) })
}

// isAny reports whether a socket that is bound to addr has all its host's addresses.
func isAny(addr netip.Addr) bool { return !addr.IsValid() || addr.IsUnspecified() }

// overlap reports whether two sockets could be meant by one packet.
func overlap(a, b netip.AddrPort) bool {
	return a.Port() == b.Port() && (a.Addr() == b.Addr() || isAny(a.Addr()) || isAny(b.Addr()))
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

// source returns the address from which a socket that is bound to local sends to remote.
func (h *Host) source(local, remote netip.Addr) (netip.Addr, bool) {
	if !isAny(local) {
		return local, local.Is4() == remote.Is4()
	}
	for _, p := range h.prefixes {
		if p.Addr().Is4() == remote.Is4() {
			return p.Addr(), true
		}
	}
	return netip.Addr{}, false
}

// bind checks a socket's address, and gives it a port if it has none.
func (h *Host) bind(at netip.AddrPort, taken func(netip.AddrPort) bool) (netip.AddrPort, error) {
	at = unmap(at)
	if !at.Addr().IsValid() {
		at = netip.AddrPortFrom(netip.IPv6Unspecified(), at.Port())
	}
	if !isAny(at.Addr()) && !h.owns(at.Addr()) {
		return at, os.NewSyscallError("bind", syscall.EADDRNOTAVAIL)
	}
	if at.Port() != 0 {
		if taken(at) {
			return at, os.NewSyscallError("bind", syscall.EADDRINUSE)
		}
		return at, nil
	}
	for range lastFreePort - firstFreePort + 1 {
		h.lastPort++
		if h.lastPort > lastFreePort {
			h.lastPort = firstFreePort
		}
		if free := netip.AddrPortFrom(at.Addr(), h.lastPort); !taken(free) {
			return free, nil
		}
	}
	return at, os.NewSyscallError("bind", syscall.EADDRINUSE)
}

// neighbour returns the host that has addr, if no NAT lies between.
func (h *Host) neighbour(addr netip.Addr) *Host {
	if h.owns(addr) {
		return h
	}
	return h.n.owner(h.nat, addr)
}

// Dial implements [transport.Network]. It tries a name's addresses in turn.
func (h *Host) Dial(ctx context.Context, network, address string, o transport.DialOptions) (net.Conn, error) {
	protocol := strings.TrimRight(network, "46")
	if protocol != "tcp" && protocol != "udp" {
		return nil, &net.OpError{Op: "dial", Net: network, Err: net.UnknownNetworkError(network)}
	}
	o.From = unmap(o.From)
	targets, err := h.resolve(ctx, "ip"+strings.TrimPrefix(network, protocol), address, o.From.Addr())
	if err != nil {
		return nil, &net.OpError{Op: "dial", Net: network, Err: err}
	}
	var first error
	for _, to := range targets {
		var conn net.Conn
		var addr net.Addr
		if protocol == "udp" {
			addr = net.UDPAddrFromAddrPort(to)
			conn, err = h.dialUDP(o.From, to)
		} else {
			addr = net.TCPAddrFromAddrPort(to)
			conn, err = h.dialTCP(ctx, o, to)
		}
		if err == nil {
			return conn, nil
		}
		if first == nil {
			first = &net.OpError{Op: "dial", Net: network, Addr: addr, Err: err}
		}
	}
	return nil, first
}

// resolve returns at least one address of a host and port that a socket at local can reach.
func (h *Host) resolve(ctx context.Context, family, address string, local netip.Addr) ([]netip.AddrPort, error) {
	name, service, err := net.SplitHostPort(address)
	if err != nil {
		return nil, err
	}
	port, err := strconv.ParseUint(service, 10, 16)
	if err != nil {
		return nil, &net.AddrError{Err: "invalid port", Addr: service}
	}
	addrs, err := h.resolver.LookupNetIP(ctx, family, name)
	if err != nil {
		return nil, err
	}
	var targets []netip.AddrPort
	for _, addr := range addrs {
		if isAny(local) || local.Is4() == addr.Unmap().Is4() {
			targets = append(targets, netip.AddrPortFrom(addr.Unmap(), uint16(port)))
		}
	}
	if len(targets) == 0 {
		return nil, &net.AddrError{Err: "no suitable address found", Addr: local.String()}
	}
	return targets, nil
}
