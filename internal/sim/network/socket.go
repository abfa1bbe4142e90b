package network

import (
	"crypto/tls"
	"fmt"
	"net/netip"

	"github.com/mcpttgo/mcptt-go/internal/sim/impair"
	"github.com/mcpttgo/mcptt-go/internal/sim/mcx"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// ImpairSIP replaces the faults of SIP over UDP. The zero value ends them.
func (n *Network) ImpairSIP(f impair.Faults) { n.sipFaults.Store(f.OrNil()) }

// listen takes SIP on free ports: UDP and TCP on one, and TLS on another.
func (n *Network) listen() error {
	anyPort := netip.AddrPortFrom(n.cfg.Addr, 0)
	packet, l, err := sipua.ListenBoth(n.ctx, n.cfg.Network, anyPort)
	if err != nil {
		return err
	}
	n.SIPAddr = addrPort(l.Addr())
	n.Agent.ServePacket(n.accessPackets(impair.NewConn(packet, n.faultsOf)))
	n.Agent.Serve(sipua.TCP, accessListener{l, n, sipua.TCP})

	l, err = n.cfg.Network.Listen(n.ctx, anyPort)
	if err != nil {
		return fmt.Errorf("listen for SIP: %w", err)
	}
	n.TLSAddr = addrPort(l.Addr())
	n.Agent.Serve(sipua.TLS, accessListener{tls.NewListener(l, n.PKI.serverConfig(n.cfg.MutualTLS)), n, sipua.TLS})
	return nil
}

// listenProtected is [sipua.Agent.Listen] on a free port, with the faults in front of UDP.
// Sec-agree settles the ports, so the habits of the access network do not apply to it.
func (n *Network) listenProtected(ip netip.Addr) (netip.AddrPort, error) {
	packet, l, err := sipua.ListenBoth(n.ctx, n.cfg.Network, netip.AddrPortFrom(ip, 0))
	if err != nil {
		return netip.AddrPort{}, err
	}
	n.Agent.ServePacket(impair.NewConn(packet, n.faultsOf))
	n.Agent.Serve(sipua.TCP, l)
	return addrPort(l.Addr()), nil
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
