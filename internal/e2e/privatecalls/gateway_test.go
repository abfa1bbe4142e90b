package privatecalls

import (
	"fmt"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

func TestACallTellsOfAPeerBehindASecurityGateway(t *testing.T) {
	t.Parallel()
	for _, gateway := range []bool{false, true} {
		rig.Run(t, fmt.Sprint(gateway), func(t *testing.T) {
			s := rig.Stage(t)
			r := withProfile(s, func(doc, _ string) string { return withContacts(doc, dispatchAt(partnerKMS)) })
			s.Same(partnerCalls(s, fmt.Sprintf(`IsSecurityGateway="%t"`, gateway)), 200)
			s.Same(r.AwaitCall(mcptt.CallActive).Info().SecurityGateway, gateway)
		})
	}
}
