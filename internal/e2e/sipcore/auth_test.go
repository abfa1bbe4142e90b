package sipcore_test

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

var register = mcptttest.SIP("REGISTER")

// The REGISTER has a sealed multipart body, which auth-int must cover.
func TestOtherChallenges(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		habits   []mcptttest.Habit
		secAgree bool
	}{
		"auth-int":        {habits: []mcptttest.Habit{mcptttest.HabitAuthInt}},
		"aka-v2":          {habits: []mcptttest.Habit{mcptttest.HabitAKAv2}},
		"both with IPsec": {habits: []mcptttest.Habit{mcptttest.HabitAKAv2, mcptttest.HabitAuthInt}, secAgree: true},
	} {
		rig.Run(t, name, func(t *testing.T) {
			s := rig.Stage(t, dialect(mcptt.TransportUDP, c.habits...), func(o *mcptttest.Options) { o.SecAgree = c.secAgree })
			cfg := s.Config(rig.Engine1)
			cfg.Compatibility.AuthoriseByRegister = true
			met := record(t, &cfg, "habit")
			s.Steady(rig.Start(t, cfg, rig.Fire))
			for _, habit := range c.habits {
				met.await(string(habit))
			}
		})
	}
}

func TestGIBA(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, dialect(mcptt.TransportUDP, mcptttest.HabitGIBA))
		cfg := s.Config(rig.Engine1)
		r := rig.Start(t, cfg, rig.Fire)
		first := s.Expect(register)
		s.Same(first.Header.Get("Authorization"), "")
		s.Contains(first.Header.Get("To"), cfg.SIP.Identity)
		s.Lacks(s.Expect(mcptttest.SIP("PUBLISH")).Header.Get("From"), cfg.SIP.Identity)
		s.Check(r.Close())
		s.Same(s.Expect(register).Response().Status, 200)
	})
}

func TestGIBAIsNamedButNeverFallenBackOn(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, dialect(mcptt.TransportUDP, mcptttest.HabitGIBA))
		withPassword := s.Config(rig.Engine1)
		withPassword.SIP.GIBA, withPassword.SIP.Password = false, "secret"
		withSIM := s.Config(rig.Engine1)
		withSIM.SIP.GIBA = false
		withSIM.SIP.SIM = rig.Must(ims.NewSoftSIM(ims.SoftSIMConfig{K: make([]byte, 16), OPc: make([]byte, 16)}))(s)
		withSIM.SIP.IPsec = struct{ ims.IPsec }{} // it never comes to installing anything
		for status, cfg := range map[int]mcptt.Config{403: withPassword, 420: withSIM} {
			err := s.Client(cfg).Start(s.Ctx)
			s.FailsAt(err, mcptt.StepRegistration, "needs SIP.GIBA")
			s.Refused(err, status, 0)
		}
	})
}

func TestGIBAIsNamedWhereAChallengeComes(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		cfg := s.Config(rig.Engine1)
		cfg.SIP.GIBA, cfg.SIP.Password = true, ""
		s.FailsAt(s.Client(cfg).Start(s.Ctx), mcptt.StepRegistration, "which SIP.GIBA leaves out")
	})
}

func TestGIBAIsNotNamedForAWrongPassword(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		cfg := s.Config(rig.Engine1)
		cfg.SIP.Password = "wrong"
		err := s.Client(cfg).Start(s.Ctx)
		s.Refused(err, 403, 0)
		s.Lacks(err.Error(), "GIBA")
	})
}
