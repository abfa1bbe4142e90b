package recovery

import (
	"slices"
	"testing"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/e2e/unit"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

var (
	settingsPublish = unit.SIP("PUBLISH", "Event: poc-settings")
	settingsFetch   = unit.SIP("SUBSCRIBE", "Event: poc-settings")
)

// declining starts a client whose profile affiliates it to both groups, and which has left one of them.
func declining(t *testing.T) (*rig.Scene, *rig.Radio) {
	s := rig.Stage(t, rig.Keyless, rig.Profile(rig.Engine1, mcptttest.Profile{EmergencyGroup: rig.Chat, ImplicitAffiliations: []mcptt.GroupID{rig.Chat, rig.Fire}}))
	r := s.Client(unit.Unwatchful(s.Network, rig.Engine1), func(c *mcptt.Config) { c.Insecure.NoKeys = s.Keyless })
	s.Check(r.Start(s.Ctx))
	s.Check(r.Deaffiliate(s.Ctx, rig.Chat))
	awaitChat(r, affiliation.None)
	s.Skip()
	return s, r
}

func awaitChat(r *rig.Radio, status affiliation.Status) {
	r.AffiliationEvents.Until(func(e mcptt.AffiliationEvent) bool { return e.Group == rig.Chat && e.Status == status })
}

// doubt makes a client check its link.
func doubt(s *rig.Scene, r *rig.Radio) {
	s.Inject(mcptttest.Fault{Match: unit.SIP("SUBSCRIBE", "Event: presence"), Times: 1, Status: 504})
	s.Refused(rig.ErrOf(r.ActivityOf(rig.Fire).Get(s.Ctx)), 504, 0)
}

// The server affiliates the user anew at each PUBLISH of the settings (TS 24.379 7.3.4 step 13).
func TestTheCheckAffiliatesToNothing(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s, r := declining(t)
		after := s.Record()
		doubt(s, r)
		s.Expect(unit.SIP("REGISTER")) // the last part of a check
		s.Same(len(after.Find(settingsPublish)), 0)
		s.Same(s.State(rig.Engine1).Affiliations, []mcptt.GroupID{rig.Fire})
		s.Steady(r)
	})
}

func TestTheCheckPublishesUnlessAFetchShowsTheSettings(t *testing.T) {
	t.Parallel()
	rig.Run(t, "the server has no such event", func(t *testing.T) {
		s, r := declining(t)
		s.Inject(mcptttest.Fault{Match: settingsFetch, Status: 489})
		doubt(s, r)
		s.Same(s.Expect(settingsPublish).Response().Status, 200)
		s.Expect(unit.SIP("REGISTER"))
		s.Steady(r)
	})
	rig.Run(t, "the server has lost them", func(t *testing.T) {
		s, r := declining(t)
		fetches := s.Hold(settingsFetch)
		doubt(s, r)
		fetch := fetches.Next()
		fetch.Answer(rig.Accepted())
		rig.Notify(fetch, rig.Part("application/poc-settings+xml", `<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings">`+
			`<entity id="urn:uuid:another"><am-settings><answer-mode>automatic</answer-mode></am-settings></entity></poc-settings>`))
		s.Expect(settingsPublish)
	})
	rig.Run(t, "the server has restarted", func(t *testing.T) {
		s, r := declining(t)
		s.RestartServer()
		doubt(s, r)
		r.AwaitState(mcptt.StateRecovering)
		r.AwaitState(mcptt.StateReady)
		s.AwaitUser(rig.Engine1, func(u mcptttest.UserState) bool { return slices.Contains(u.Affiliations, rig.Fire) })
	})
}
