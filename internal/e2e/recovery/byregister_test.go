package recovery

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/e2e/unit"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const userUnknown = "141 user unknown to the participating function"

func byRegister(s *rig.Scene) *rig.Radio {
	return s.Client(unit.Unwatchful(s.Network, rig.Engine1), func(c *mcptt.Config) {
		c.Compatibility.AuthoriseByRegister, c.Insecure.NoKeys = true, s.Keyless
	})
}

// The registrar answers before it sends the third-party REGISTER (TS 24.229 5.4.1.2.2F, 5.4.1.7).
func TestThePUBLISHOvertakesTheThirdPartyREGISTER(t *testing.T) {
	t.Parallel()
	for warning, status := range map[string]int{
		userUnknown: 404, "139 integrity protection check failed": 403, "140 unable to decrypt XML content": 403,
	} {
		rig.Run(t, warning[:3], func(t *testing.T) {
			s := rig.Stage(t, rig.Keyless)
			s.Inject(mcptttest.Fault{Match: settingsPublish, Times: 2, Status: status, Warning: warning})
			all := s.Record()
			s.Check(byRegister(s).Start(s.Ctx))
			s.Same(len(all.Find(mcptttest.HTTP("POST", "grant_type=refresh_token"))), 0)
		})
	}
}

// The registrar accepts a REGISTER whatever the server makes of its token.
func TestATokenRefusedInREGISTERIsRenewed(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		registers := s.Hold(unit.SIP("REGISTER"))
		r := byRegister(s)
		started := rig.LaterErr(func() error { return r.Start(s.Ctx) })
		first := registers.Next()
		s.ExpireTokens()
		registers.Release()
		first.Forward()
		s.Check(started())
	})
}

func TestAUserWhoStaysUnknownFailsStart(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		s.Inject(mcptttest.Fault{Match: settingsPublish, Status: 404, Warning: userUnknown})
		s.Refused(byRegister(s).Start(s.Ctx), 404, 141)
	})
}
