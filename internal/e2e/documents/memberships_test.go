package documents

import (
	"slices"
	"testing"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func dialect(habits ...mcptttest.Habit) rig.NetworkOption {
	return func(o *mcptttest.Options) { o.Dialect = habits }
}

func keyless(s *rig.Scene) rig.RadioOption {
	return func(c *mcptt.Config) { c.Insecure.NoKeys = s.Keyless }
}

var affiliating = mcptttest.SIP("PUBLISH", "Event: presence").Of(rig.Engine1)

// agree checks the groups of engine1, at the client and at the server.
func agree(s *rig.Scene, r *rig.Radio, groups ...mcptt.GroupID) {
	s.T.Helper()
	s.Same([][]mcptt.GroupID{r.Affiliations(), s.State(rig.Engine1).Affiliations}, [][]mcptt.GroupID{groups, groups})
}

func TestListedMembershipsArePublishedOnceOneIsAskedFor(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, dialect(mcptttest.HabitListsMemberships))
		sent := s.Record()
		r := s.Start(rig.Engine1, keyless(s))
		s.Same(r.Affiliations(), []mcptt.GroupID{rig.Chat, rig.Fire})
		s.Same(len(sent.Find(affiliating)), 0)
		for range 2 {
			s.Check(r.Affiliate(s.Ctx, rig.Fire))
			r.AwaitView(func() bool { return len(r.Affiliations()) == 2 })
			agree(s, r, rig.Chat, rig.Fire)
			s.Same(len(sent.Find(affiliating)), 1)
		}
		s.Check(r.Deaffiliate(s.Ctx, rig.Fire, rig.Chat)) // the server goes back to listing both
		agree(s, r)
		s.Check(r.Affiliate(s.Ctx, rig.Chat))
		agree(s, r, rig.Chat)

		dispatcher := s.Radio(rig.Dispatch)
		s.Check(dispatcher.ImposeAffiliation(s.Ctx, rig.Engine1, mcptt.AffiliationChange{Affiliate: []mcptt.GroupID{rig.Fire}}, mcptt.ImposeOptions{}))
		r.AwaitView(func() bool { return len(r.Affiliations()) == 2 })
		s.Check(r.Deaffiliate(s.Ctx, rig.Chat))
		agree(s, r, rig.Fire)
	})
}

// A client that has restarted finds just such a list at a standard server that omits the optional expiry.
func TestAChangeKeepsEveryOtherListedGroup(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, dialect(mcptttest.HabitListsMemberships))
		r := s.Start(rig.Engine1, keyless(s))
		s.Check(r.Deaffiliate(s.Ctx, rig.Chat))
		s.Says(s.Expect(affiliating).Message, "application/pidf+xml", rig.Fire)
	})
}

func TestListedMembershipsOverTheLimitGiveWay(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, dialect(mcptttest.HabitListsMemberships), rig.Profile(rig.Engine1, mcptttest.Profile{MaxAffiliations: 1}))
		r := s.Radio(rig.Engine1)
		agree(s, r, rig.Fire)
		restart(s, r)
		agree(s, r, rig.Fire)
	})
}

func restart(s *rig.Scene, r *rig.Radio) {
	s.RestartServer()
	r.NetworkChanged()
	r.AwaitState(mcptt.StateRecovering)
	r.AwaitState(mcptt.StateReady)
}

func TestAListedGroupIsPublishedAgainAfterARestart(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, dialect(mcptttest.HabitListsMemberships))
		r := s.Start(rig.Engine1, keyless(s))
		s.Check(r.Deaffiliate(s.Ctx, rig.Chat)) // which affiliates to the other, though nobody has asked for that
		r.AwaitView(func() bool { return len(r.Affiliations()) == 1 })
		restart(s, r)
		agree(s, r, rig.Fire)
	})
}

func TestAffiliatingToAListedGroupReturnsTheRefusal(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, dialect(mcptttest.HabitListsMemberships))
		r := s.Start(rig.Engine1, keyless(s))
		s.Inject(mcptttest.Fault{Match: affiliating, Times: 1, Status: 403})
		s.Refused(r.Affiliate(s.Ctx, rig.Fire), 403, 0)
		s.Check(r.Affiliate(s.Ctx, rig.Fire))
		agree(s, r, rig.Chat, rig.Fire)
	})
}

func TestRealAffiliationsToEveryGroupAreKept(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, rig.Profile(rig.Engine1, mcptttest.Profile{ImplicitAffiliations: []mcptt.GroupID{rig.Chat, rig.Fire}}))
		sent := s.Record()
		r := s.Radio(rig.Engine1)
		s.Same(len(sent.Find(affiliating)), 1)
		agree(s, r, rig.Chat, rig.Fire)
	})
}

func TestAnImposedChangeModifiesTheLastPublication(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		r, dispatcher := s.Start(rig.Engine1, keyless(s)), s.Start(rig.Dispatch, keyless(s))
		fire, tag := []mcptt.GroupID{rig.Fire}, ""
		for _, change := range []mcptt.AffiliationChange{{Affiliate: fire}, {Deaffiliate: fire}, {Affiliate: fire}} {
			s.Check(dispatcher.ImposeAffiliation(s.Ctx, rig.Engine1, change, mcptt.ImposeOptions{Client: r.ID()}))
			publish := s.Expect(mcptttest.SIP("PUBLISH", "Event: presence").Of(rig.Dispatch))
			s.Same(publish.Header.Get("SIP-If-Match"), tag)
			tag = publish.Response().Header.Get("SIP-ETag")
			if slices.Equal(change.Deaffiliate, fire) {
				tag = "" // the publication has been removed
			}
		}
	})
}

func TestAnAffiliationWithoutANotifyIsFetchedFromASilentServer(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, dialect(mcptttest.HabitSilentFetch))
		r := s.Start(rig.Engine1, keyless(s))
		s.Skip()
		publications := s.Hold(affiliating)
		affiliated := rig.LaterErr(func() error { return r.Affiliate(s.Ctx, rig.Fire) })
		publications.Next().Answer(rig.Accepted()) // so the server changes nothing, and tells of nothing
		s.Fails(affiliated(), affiliation.ErrRefused)
		subscribing := mcptttest.SIP("SUBSCRIBE", "Event: presence").Of(rig.Engine1)
		s.Same(s.Expect(subscribing).Header.Get("Expires"), "0")
		if expires := s.Expect(subscribing).Header.Get("Expires"); expires == "0" {
			t.Error("the fetch was not followed by a subscription")
		}
	})
}
