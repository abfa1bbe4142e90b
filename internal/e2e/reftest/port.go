package reftest

import (
	"math/rand/v2"
	"net"
	"net/netip"
	"testing"
)

// FreeAddr returns a loopback address that is free for UDP and TCP, for a program that must be told its port.
// The port is below the ephemeral range, from which another socket could get it before the program does.
func FreeAddr(t testing.TB) netip.AddrPort {
	t.Helper()
	const first, count = 20000, 12000
	for range 100 {
		addr := netip.AddrPortFrom(netip.MustParseAddr("127.0.0.1"), first+rand.N[uint16](count))
		stream, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(addr))
		if err != nil {
			continue
		}
		packets, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
		if _ = stream.Close(); err == nil {
			_ = packets.Close()
			return addr
		}
	}
	t.Fatal("no port is free on loopback")
	return netip.AddrPort{}
}
