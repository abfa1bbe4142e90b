package privatecalls

import (
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
)

func TestACallersKMSIsInTheIncomingList(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t)
		withProfile(s, func(doc, _ string) string {
			list := "<anyExt><IncomingPrivateCallList>" + dispatchAt(partnerKMS) + "</IncomingPrivateCallList></anyExt>"
			return strings.Replace(doc, "</OnNetwork>", list+"</OnNetwork>", 1)
		})
		s.Same(partnerCalls(s), 200)
	})
}
