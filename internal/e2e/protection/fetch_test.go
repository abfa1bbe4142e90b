package protection

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestASilentFetchBecomesAShortSubscription(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		pinned  bool
		fetches int
	}{"found out": {false, 1}, "pinned": {true, 0}} {
		rig.Run(t, name, func(t *testing.T) {
			s := rig.Stage(t, speaking(mcptttest.HabitSilentFetch, mcptttest.HabitNoProtection))
			r := s.Radio(rig.Engine1, noKeys, func(cfg *mcptt.Config) { cfg.Compatibility.FetchBySubscription = c.pinned })
			all := s.Record()
			for range 2 {
				s.Same(rig.Must(r.Settings().Get(s.Ctx))(s)[0].Client, r.ID())
				brief := s.Expect(mcptttest.SIP("SUBSCRIBE", "Event: poc-settings", "Expires: 60"))
				s.Expect(mcptttest.SIP("SUBSCRIBE", "Expires: 0", brief.Header.Get("Call-ID")))
			}
			outsideADialog := func(m mcptttest.Message) bool { return m.Header.Get("To") == "<"+mcptttest.ServerURI+">" }
			s.Same(len(all.Find(mcptttest.SIP("SUBSCRIBE", "Expires: 0").Where(outsideADialog))), c.fetches)
		})
	}
}

func TestALateNotifyIsNoSilentFetch(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s, log := rig.Stage(t, speaking(mcptttest.HabitNoProtection)), new(habitLog)
		r := s.Start(rig.Engine1, log.attach)
		hold := s.Hold(mcptttest.SIP("SUBSCRIBE", rig.Dispatch))
		state := rig.LaterErr(func() error { return rig.ErrOf(r.AffiliationsOf(rig.Dispatch).Get(s.Ctx)) })
		fetch := hold.Next()
		fetch.Answer(mcptttest.Message{Status: 200})
		brief := hold.Next()
		rig.Notify(fetch, rig.Affiliated(rig.Dispatch, rig.Dispatch, rig.Fire))
		brief.Answer(mcptttest.Message{Status: 200})
		s.Check(state())
		s.Same(log.all(), "[]")
		hold.Release()
	})
}
