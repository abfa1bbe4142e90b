package scripted

import (
	"slices"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const (
	wantService = "P-Preferred-Service: urn:urn-7:3gpp-service.ims.icsi.mcptt"
	wantMCPTT   = "Accept-Contact: *;+g.3gpp.mcptt;require;explicit"
	icsiTag     = `+g.3gpp.icsi-ref="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
	wantICSI    = "Accept-Contact: *;" + icsiTag + ";require;explicit"
)

// validate checks a body against its schema. It needs xmllint, so only the interop build sets it.
var validate = func(*testing.T, mcptttest.Part) {}

// validateFrom validates the SIP bodies from an index of the transcript on, both opened and as they travelled.
func validateFrom(s *rig.Scene, index int) {
	seen := map[string]bool{}
	for _, m := range s.Messages()[index:] {
		for _, part := range slices.Concat(m.Body, m.WireBody) {
			if m.Protocol == mcptt.ProtocolSIP && !seen[string(part.Data)] {
				seen[string(part.Data)] = true
				validate(s.T, part)
			}
		}
	}
}
