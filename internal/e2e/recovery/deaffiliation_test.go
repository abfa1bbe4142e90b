package recovery

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestADeaffiliationOutlastsImplicitAffiliation(t *testing.T) {
	t.Parallel()
	for name, publish := range map[string]func(*rig.Scene, *rig.Radio){
		"a new answer mode": func(s *rig.Scene, r *rig.Radio) {
			s.Check(r.SetAnswerMode(s.Ctx, mcptt.AnswerManual-r.AnswerMode()))
		},
		"a new connection": func(_ *rig.Scene, r *rig.Radio) {
			r.NetworkChanged()
			r.AwaitState(mcptt.StateRecovering)
			r.AwaitState(mcptt.StateReady)
		},
		"a check without a fetch": func(s *rig.Scene, r *rig.Radio) {
			s.Inject(mcptttest.Fault{Match: settingsFetch, Times: 1, Status: 489})
			doubt(s, r)
		},
	} {
		rig.Run(t, name, func(t *testing.T) {
			s, r := declining(t)
			for range 2 {
				publish(s, r)
				awaitChat(r, affiliation.None)
				s.Same([][]mcptt.GroupID{r.Affiliations(), s.State(rig.Engine1).Affiliations}, [][]mcptt.GroupID{{rig.Fire}, {rig.Fire}})
			}
		})
	}
}

// unanswered has the server accept new settings, and affiliate the user to nothing.
func unanswered(s *rig.Scene, r *rig.Radio) {
	hold := s.Hold(settingsPublish)
	defer hold.Release()
	set := rig.LaterErr(func() error { return r.SetAnswerMode(s.Ctx, mcptt.AnswerManual) })
	hold.Next().Answer(rig.Accepted())
	s.Check(set())
}

// staysInChat checks that the client has no wish to leave the chat group: a later change would bring that about.
func staysInChat(s *rig.Scene, r *rig.Radio) {
	s.T.Helper()
	awaitChat(r, affiliation.Affiliated)
	s.Check(r.Deaffiliate(s.Ctx, rig.Fire))
	s.Same(s.State(rig.Engine1).Affiliations, []mcptt.GroupID{rig.Chat})
}

func TestALaterAffiliationOverridesADeaffiliation(t *testing.T) {
	t.Parallel()
	rig.Run(t, "by the user", func(t *testing.T) {
		s, r := declining(t)
		unanswered(s, r)
		s.Check(r.Affiliate(s.Ctx, rig.Chat))
		staysInChat(s, r)
	})
	rig.Run(t, "by a call", func(t *testing.T) {
		s, r := declining(t)
		unanswered(s, r)
		s.Call(r, rig.Chat)
		staysInChat(s, r)
	})
	for name, group := range map[string]mcptt.GroupID{"by an alert": rig.Chat, "by an alert to the profile's group": ""} {
		rig.Run(t, name, func(t *testing.T) {
			s, r := declining(t)
			unanswered(s, r)
			s.Check(r.RaiseAlert(s.Ctx, group, mcptt.AlertOptions{}))
			staysInChat(s, r)
		})
	}
	rig.Run(t, "by a dispatcher", func(t *testing.T) {
		s, r := declining(t)
		dispatcher := s.Radio(rig.Dispatch)
		unanswered(s, r)
		s.Check(dispatcher.ImposeAffiliation(s.Ctx, rig.Engine1, mcptt.AffiliationChange{Affiliate: []mcptt.GroupID{rig.Chat}}, mcptt.ImposeOptions{}))
		staysInChat(s, r)
	})
}
