package protection

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

func TestACallTellsOfAGroupKeySharedWithASecurityGateway(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, rig.WithHazmat())
		r := s.Start(rig.Engine1)
		call := s.Join(rig.Hazmat, r)
		s.Same(call.Info().SecurityGateway, false)
		revokeAll(s, rig.Hazmat)
		s.Settle(r)
		shared := &mikey.Parameters{Groups: []mcptt.GroupID{rig.Hazmat}, SharedWithGateway: true}
		_, message := s.Sealed(mikey.GMK, mcptttest.GMSURI, rig.Engine1, mikey.SealOptions{Parameters: shared})
		s.Same(rig.Notify(s.GroupSubscription(rig.Engine1), mcptttest.Part{Type: rig.TypeMIKEY, Data: message}).Status, 200)
		s.Settle(r)
		s.Same(call.Info().SecurityGateway, true)
	})
}
