package cm

import (
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlvalue"
)

// UEConfig is the UE configuration (TS 24.484 8.2): the limits of a device,
// whoever uses it. A limit of 0 is one that the document does not state.
type UEConfig struct {
	source
	ETag string `json:",omitempty"` // set by Client

	Domain string
	Name   string

	MaxPrivateCalls  int // N10: private calls with floor control at one time
	MaxGroupCalls    int // N4: group calls at one time
	MaxTransmissions int // N5: transmissions at one time in a group call

	// GroupPriorities ranks groups from 0, the lowest, to 7.
	GroupPriorities map[mcid.Group]int
	IPv6Preferred   bool
}

// ParseUEConfig reads an MCPTT UE configuration document.
func ParseUEConfig(data []byte) (*UEConfig, error) {
	return parse(data, "UE configuration", "mcptt-UE-configuration", readUEConfig)
}

// readUEConfig follows TS 24.484 8.2.2.7.
func readUEConfig(root xmlvalue.Node, src source) *UEConfig {
	calls := root.Child("common", "MCPTT-Group-Call")
	c := &UEConfig{
		source:           src,
		Domain:           root.Attr("domain"),
		Name:             root.Text("name"),
		MaxPrivateCalls:  root.Int("common", "private-call", "Max-Simul-Call-N10"),
		MaxGroupCalls:    calls.Int("Max-Simul-Call-N4"),
		MaxTransmissions: calls.Int("Max-Simul-Trans-N5"),
		GroupPriorities:  map[mcid.Group]int{},
		IPv6Preferred:    root.Bool("on-network", "IPv6Preferred"),
	}
	for p := range calls.All("Prioritized-MCPTT-Group", "MCPTT-Group-Priority") {
		if id := p.Text("MCPTT-Group-ID"); id != "" {
			c.GroupPriorities[mcid.Group(id)] = p.Int("group-priority-hierarchy")
		}
	}
	return c
}
