package transport

import (
	"context"
	"net"
	"net/netip"
	"strings"
	"syscall"
)

// System is the operating system's network.
type System struct{}

// Dial implements [Network].
func (System) Dial(ctx context.Context, network, address string, o DialOptions) (net.Conn, error) {
	var d net.Dialer
	switch {
	case o.From == netip.AddrPort{} && !o.OwnPort:
	case strings.HasPrefix(network, "udp"):
		d.LocalAddr = net.UDPAddrFromAddrPort(o.From)
	default:
		d.LocalAddr = net.TCPAddrFromAddrPort(o.From)
	}
	if o.SharePort {
		d.Control = func(_, _ string, raw syscall.RawConn) error { return reuseAddress(raw) }
	}
	return d.DialContext(ctx, network, address)
}

// Listen implements [Network].
func (System) Listen(ctx context.Context, at netip.AddrPort) (net.Listener, error) {
	return new(net.ListenConfig).Listen(ctx, "tcp", at.String())
}

// ListenUDP implements [Network].
func (System) ListenUDP(_ context.Context, at netip.AddrPort) (PacketConn, error) {
	conn, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(at))
	if err != nil {
		return nil, err
	}
	return conn, nil
}

// Resolver implements [Network].
func (System) Resolver() *net.Resolver { return net.DefaultResolver }

// SharePort lets a listener have the port of a connection that was dialled, if [CanSharePort].
// A second listener is still refused. Whether it has worked shows when the listener is opened.
func SharePort(conn net.Conn) {
	switch conn := conn.(type) {
	case interface{ SharePort() }:
		conn.SharePort()
	case syscall.Conn:
		if raw, err := conn.SyscallConn(); err == nil {
			_ = reuseAddress(raw)
		}
	}
}
