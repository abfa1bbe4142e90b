package mcptttest

import (
	"cmp"
	"net"
	"net/netip"

	"github.com/mcpttgo/mcptt-go/internal/sim/nameserver"
	"github.com/mcpttgo/mcptt-go/internal/sim/network"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// hideProxy replaces the proxy's address with the home domain, and gives the device a resolver in memory.
// Only NAPTR leads to the SRV records, and the certificate is for the domain, not for the host that they name.
func hideProxy(c *mcptt.SIPConfig) {
	const service, host = "_proxies.access." + network.SIPDomain, "pcscf." + network.SIPDomain
	proxy := &c.Proxies[0]
	address := netip.MustParseAddrPort(proxy.Address)
	kind := map[mcptt.Transport]string{mcptt.TransportTCP: "SIP+D2T", mcptt.TransportTLS: "SIPS+D2T"}[proxy.Transport]
	proxy.Address = network.SIPDomain
	c.Resolver = nameserver.Zone{
		network.SIPDomain: {NAPTR: []nameserver.NAPTR{{Service: cmp.Or(kind, "SIP+D2U"), Replacement: service}}},
		service:           {SRV: []net.SRV{{Target: host, Port: address.Port()}}},
		host:              {Addresses: []netip.Addr{address.Addr()}},
	}.Resolver()
}
