package mcptttest

import (
	"time"

	"github.com/mcpttgo/mcptt-go/mcptt"
)

// adaptAccess sets the options that a device needs for the habits of the access network.
func (n *Network) adaptAccess(c *mcptt.Config) {
	if n.options.Dialect.has(HabitPort5060) {
		c.SIP.LocalPort = 5060
		// Without an address of its own, a second device fails to start and says that the port is taken.
		c.SIP.LocalIP, _ = n.net.NewDeviceAddr()
	}
	if n.options.Dialect.has(HabitSlowAccess) { // TS 24.229 table 7.7.1
		c.SIP.T1, c.SIP.T2 = 2*time.Second, 16*time.Second
	}
}

// RebindNAT has the NAT of [HabitNAT] forget its UDP mappings, as one does that restarts. No datagram of SIP
// reaches a device until that has sent one, which then comes from another port. Without the habit it does nothing.
func (n *Network) RebindNAT() { n.net.RebindNAT() }
