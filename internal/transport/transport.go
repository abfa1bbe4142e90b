// Package transport is the one way to the network. The client and the simulator open every socket and
// look up every name through a [Network], so that a test can put one in memory in the place of the system's.
package transport

import (
	"context"
	"net"
	"net/netip"
)

// Network opens sockets. Its errors are those of package net: a *net.OpError around the system's number.
type Network interface {
	// Dial connects to a host and port over "tcp" or "udp", either of which may end in 4 or 6.
	// A connection over TCP is a [Stream].
	Dial(ctx context.Context, network, address string, o DialOptions) (net.Conn, error)
	// Listen takes TCP connections, each a [Stream]. Port 0 picks a free one.
	Listen(ctx context.Context, at netip.AddrPort) (net.Listener, error)
	// ListenUDP opens a socket for datagrams. Port 0 picks a free one.
	ListenUDP(ctx context.Context, at netip.AddrPort) (PacketConn, error)
	// Resolver looks up names as Dial does.
	Resolver() *net.Resolver
}

// DialOptions describe the local end of a connection. With the zero value the network chooses it.
type DialOptions struct {
	// From is the local address and port. Either may be zero.
	From netip.AddrPort
	// OwnPort binds the socket even if From is zero, so that no other connection is given the same port.
	OwnPort bool
	// SharePort does what [SharePort] does, before the socket is bound.
	SharePort bool
}

// PacketConn is what is used of a *net.UDPConn.
type PacketConn interface {
	net.PacketConn
	ReadFromUDPAddrPort(b []byte) (int, netip.AddrPort, error)
	WriteToUDPAddrPort(b []byte, to netip.AddrPort) (int, error)
}

// Stream is what is used of a *net.TCPConn.
type Stream interface {
	net.Conn
	CloseWrite() error
	SetLinger(seconds int) error
}

// OrSystem returns n, or the system's network if n is nil.
func OrSystem(n Network) Network {
	if n == nil {
		return System{}
	}
	return n
}

// DialFunc returns n's Dial in the form that net/http and net.Resolver take.
func DialFunc(n Network) func(ctx context.Context, network, address string) (net.Conn, error) {
	return func(ctx context.Context, network, address string) (net.Conn, error) {
		return n.Dial(ctx, network, address, DialOptions{})
	}
}
