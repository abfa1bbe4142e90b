package protection

import (
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

var settingsPublish = mcptttest.SIP("PUBLISH", "Event: poc-settings")

func noKeys(c *mcptt.Config) { c.Insecure.NoKeys = true }

// oneProfile leaves Start nothing to publish after it has authorised.
func oneProfile(c *mcptt.Config) { c.Profile = new(0) }

func wantingTokens(t *testing.T, options ...rig.NetworkOption) *rig.Scene {
	return rig.Stage(t, append(options, speaking(mcptttest.HabitTokenInSettings, mcptttest.HabitNoProtection))...)
}

func TestTokenInSettings(t *testing.T) {
	t.Parallel()
	for name, option := range map[string]rig.RadioOption{"by PUBLISH": func(*mcptt.Config) {}, "by REGISTER": byRegister} {
		rig.Run(t, name, func(t *testing.T) {
			s, log := rig.Stage(t, speaking(mcptttest.HabitTokenInSettings)), new(habitLog)
			all := s.Record()
			r := s.Start(rig.Engine1, option, log.attach)
			s.Check(r.SetAnswerMode(s.Ctx, mcptt.AnswerManual))
			reconnect(s, r)
			s.Same(refusals(all), 1)
			s.Same(log.all(), "[token-in-settings]")
			s.ExpireTokens()
			s.Check(r.SetAnswerMode(s.Ctx, mcptt.AnswerAutomatic))
		})
	}
	rig.Run(t, "pinned", func(t *testing.T) {
		s := wantingTokens(t)
		all := s.Record()
		r := s.Start(rig.Engine1, func(c *mcptt.Config) { c.Compatibility.TokenInSettings = true })
		s.Check(r.SetAnswerMode(s.Ctx, mcptt.AnswerManual), r.Close())
		s.Same(refusals(all), 0)
	})
	rig.Run(t, "first met by a refresh", func(t *testing.T) {
		s := wantingTokens(t, func(o *mcptttest.Options) { o.MaxExpires = 2 * time.Second })
		s.Start(rig.Engine1, oneProfile)
		refresh := settingsPublish.Where(func(m mcptttest.Message) bool { return m.Header.Get("SIP-If-Match") != "" })
		s.Same(s.Expect(refresh).Response().Status, 403)
		s.Same(s.Expect(refresh).Response().Status, 200)
	})
	rig.Run(t, "first met by the removal", func(t *testing.T) {
		s := wantingTokens(t)
		s.Check(s.Start(rig.Engine1, oneProfile).Close())
		removal := mcptttest.SIP("PUBLISH", "Event: poc-settings", "Expires: 0")
		first, second := s.Expect(removal), s.Expect(removal)
		s.Same(first.Response().Status, 403)
		s.Same(second.Response().Status, 200)
		s.Same(second.Header.Get("SIP-If-Match"), first.Header.Get("SIP-If-Match"))
	})
	rig.Run(t, "does not hide a restart", func(t *testing.T) {
		s := wantingTokens(t)
		r := s.Radio(rig.Engine1, noKeys)
		s.RestartServer()
		s.FailsAt(r.SetAnswerMode(s.Ctx, mcptt.AnswerManual), mcptt.StepSettings, "lost the service settings")
		s.AwaitUser(rig.Engine1, func(u mcptttest.UserState) bool { return len(u.Affiliations) == 1 })
	})
	rig.Run(t, "is not learnt from a refusal that the token does not mend", func(t *testing.T) {
		s, log := rig.Stage(t, speaking(mcptttest.HabitNoProtection)), new(habitLog)
		r := s.Start(rig.Engine1, log.attach)
		stop := s.Inject(mcptttest.Fault{Match: settingsPublish, Status: 403, Warning: "101 service authorisation failed"})
		s.Refused(r.SetAnswerMode(s.Ctx, mcptt.AnswerManual), 403, 101)
		stop()
		s.Skip()
		s.Check(r.SetAnswerMode(s.Ctx, mcptt.AnswerManual))
		s.Lacks(s.Expect(settingsPublish).Text(rig.TypeInfo), "access-token")
		s.Lacks(strings.Join(log.all(), " "), "token-in-settings")
	})
}
