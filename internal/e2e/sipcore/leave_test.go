package sipcore_test

import (
	"fmt"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// Unsigned NOTIFYs fail the link, though the proxy can still be reached.
func TestFailedStartTakesBackItsRegistration(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, func(o *mcptttest.Options) { o.Dialect = mcptttest.Dialect{mcptttest.HabitNoProtection} })
		cfg := s.Config(rig.Engine1)
		cfg.Insecure.NoKeys = false
		all := s.Record()
		s.Contains(fmt.Sprint(s.Client(cfg).Start(s.Ctx)), "Insecure.NoKeys")
		s.Same(len(all.Find(mcptttest.SIP("REGISTER", "Expires: 0"))) > 0, true)
		s.Same(len(s.State(rig.Engine1).Clients), 0)
	})
}
