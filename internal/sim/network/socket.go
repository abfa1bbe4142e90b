package network

import (
	"fmt"
	"net"
	"net/netip"

	"github.com/mcpttgo/mcptt-go/internal/sim/impair"
	"github.com/mcpttgo/mcptt-go/internal/sim/mcx"
	"github.com/mcpttgo/mcptt-go/internal/sipua"
)

// ImpairSIP replaces the faults of SIP over UDP. The zero value ends them.
func (n *Network) ImpairSIP(f impair.Faults) { n.sipFaults.Store(f.OrNil()) }

// listen is [sipua.Agent.Listen] on a free port, with the faults in front of UDP.
func (n *Network) listen(ip netip.Addr) (netip.AddrPort, error) {
	for tries := 1; ; tries++ {
		l, err := net.ListenTCP("tcp", net.TCPAddrFromAddrPort(netip.AddrPortFrom(ip, 0)))
		if err != nil {
			return netip.AddrPort{}, fmt.Errorf("listen for SIP: %w", err)
		}
		addr := netip.AddrPortFrom(ip.Unmap(), l.Addr().(*net.TCPAddr).AddrPort().Port())
		socket, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(addr))
		if err == nil {
			n.Agent.ServePacket(impair.NewConn(socket, n.faultsOf))
			n.Agent.Serve(sipua.TCP, l)
			return addr, nil
		}
		if _ = l.Close(); tries == 16 { // the port may be free for TCP alone
			return netip.AddrPort{}, fmt.Errorf("listen for SIP: %w", err)
		}
	}
}

// faultsOf tells a datagram's user by its From or To, which also works before
// a device has registered, and behind another's proxy.
func (n *Network) faultsOf(packet []byte, downlink bool) *impair.Faults {
	f := n.sipFaults.Load()
	if f == nil || f.User == "" {
		return f
	}
	m, err := sipua.Parse(packet)
	if err != nil {
		return nil
	}
	uri, _ := mcx.Ends(m, !downlink)
	d, _ := n.Device(uri)
	return f.Against(d.Owner)
}
