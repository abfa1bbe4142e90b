package network

import (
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
	packet, l, err := sipua.ListenBoth(n.ctx, netip.AddrPortFrom(ip, 0))
	if err != nil {
		return netip.AddrPort{}, err
	}
	socket := packet.(*net.UDPConn)
	n.Agent.ServePacket(impair.NewConn(socket, n.faultsOf))
	n.Agent.Serve(sipua.TCP, l)
	return netip.AddrPortFrom(ip.Unmap(), socket.LocalAddr().(*net.UDPAddr).AddrPort().Port()), nil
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
