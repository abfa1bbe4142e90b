package protection

import (
	"fmt"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const notAuthorised = "101 service authorisation failed"

func promptRetries(c *mcptt.Config) { c.Retry.MinDelay = time.Millisecond }

// A server that knows only the CSK itself may take a body that it cannot open for any other fault.
func TestAnyRefusalOfDerivedKeys(t *testing.T) {
	t.Parallel()
	toCMS, toGMS := mcptttest.SIP("SUBSCRIBE", mcptttest.CMSURI), mcptttest.SIP("SUBSCRIBE", mcptttest.GMSURI)
	for name, fault := range map[string]mcptttest.Fault{
		"101":            {Match: settingsPublish, Status: 403, Warning: notAuthorised, Times: 2},
		"141":            {Match: settingsPublish, Status: 404, Warning: "141 user unknown to the participating function", Times: 2},
		"a bare 401":     {Match: settingsPublish, Status: 401, Times: 2},
		"a lasting 503":  {Match: settingsPublish, Status: 503, Times: 5},
		"501 by the CMS": {Match: toCMS, Status: 501, Times: 2},
		"101 by the CMS": {Match: toCMS, Status: 403, Warning: notAuthorised, Times: 2},
		"403 by the GMS": {Match: toGMS, Status: 403, Times: 2},
	} {
		rig.Run(t, name, func(t *testing.T) {
			s, log := rig.Stage(t), new(habitLog)
			s.Inject(fault) // it strikes each request that comes before the CSK itself is tried
			r := s.Start(rig.Engine1, log.attach, func(c *mcptt.Config) { c.Retry.AtStart = fault.Status == 503 }, promptRetries)
			s.Same(log.all(), "[csk-as-xml-key]")
			s.Same(len(r.Groups()), 2)
		})
	}
}

func TestARefusalThatNoKeyMendsStandsAsItIs(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s, log := rig.Stage(t), new(habitLog)
		stop := s.Inject(mcptttest.Fault{Match: settingsPublish, Status: 403, Warning: notAuthorised})
		r := s.Client(s.Config(rig.Engine1), log.attach)
		for _, requests := range []int{3, 1, 3} {
			all := s.Record()
			err := r.Start(s.Ctx)
			s.Refused(err, 403, 101)
			s.Lacks(fmt.Sprint(err), "Insecure")
			s.Same(refusals(all), requests)
		}
		stop()
		s.ExpireTokens()
		s.Check(r.Start(s.Ctx))
		s.Same(log.all(), "[]")
	})
}
