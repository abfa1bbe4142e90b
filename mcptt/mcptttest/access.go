package mcptttest

import "github.com/mcpttgo/mcptt-go/mcptt"

// adaptAccess sets the options that a device needs for the habits of the access network.
func (n *Network) adaptAccess(c *mcptt.Config) {
	if n.options.Dialect.has(HabitPort5060) {
		c.SIP.LocalPort = 5060
	}
}
