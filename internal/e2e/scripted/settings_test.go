package scripted

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// TS 24.379 7.3.1 b).
func TestTheAuthorisingPUBLISHRequiresMCPTT(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		s.Radio(rig.Engine1)
		s.Headers(s.Expect(mcptttest.SIP("PUBLISH", "mcptt-access-token")).Message, wantMCPTT)
	})
}
