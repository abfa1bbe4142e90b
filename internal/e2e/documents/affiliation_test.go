package documents

import (
	"fmt"
	"slices"
	"testing"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func awaitAffiliations(r *rig.Radio, want ...mcptt.GroupID) {
	r.AwaitView(func() bool { return slices.Equal(r.Affiliations(), want) })
}

func TestImplicitAffiliationAndTheLimit(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, rig.WithProfile(rig.WithHazmat(), rig.Engine1, mcptttest.Profile{ImplicitAffiliations: []mcptt.GroupID{rig.Fire}, MaxAffiliations: 2}))
		r := s.Start(rig.Engine1)
		s.Same(r.Affiliations(), []mcptt.GroupID{rig.Fire})
		s.Check(r.Affiliate(s.Ctx, rig.Chat))
		err := r.Affiliate(s.Ctx, rig.Hazmat)
		s.Fails(err, affiliation.ErrLimit)
		s.Fails(err, mcptt.ErrLimit)
		s.Same(s.State(rig.Engine1).Affiliations, []mcptt.GroupID{rig.Chat, rig.Fire})
		s.Check(r.ChangeAffiliation(s.Ctx, mcptt.AffiliationChange{Affiliate: []mcptt.GroupID{rig.Hazmat}, Deaffiliate: []mcptt.GroupID{rig.Fire}}))
		s.Same([][]mcptt.GroupID{r.Affiliations(), s.State(rig.Engine1).Affiliations}, [][]mcptt.GroupID{{rig.Chat, rig.Hazmat}, {rig.Chat, rig.Hazmat}})
	})
}

func TestRefusedAffiliationLeavesTheOthers(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{Groups: []mcptttest.Group{{ID: rig.Hazmat, Members: []mcptt.UserID{rig.Medic2}}}})
		r := s.Start(rig.Engine1)
		err := r.Affiliate(s.Ctx, rig.Hazmat, rig.Fire)
		s.Fails(err, affiliation.ErrRefused)
		s.FailsAt(err, mcptt.StepAffiliation, rig.Hazmat)
		s.FailsAt(r.Affiliate(s.Ctx, "fire"), mcptt.StepAffiliation, "fire")
		s.Inject(mcptttest.Fault{Match: mcptttest.SIP("PUBLISH"), Status: 403, Times: 1})
		s.Fails(r.Affiliate(s.Ctx, rig.Chat), mcptt.ErrNotAuthorised)
		s.Same(r.Affiliations(), []mcptt.GroupID{rig.Fire})
		s.Check(r.Affiliate(s.Ctx, rig.Chat))
	})
}

func TestConcurrentChangesDoNotUndoEachOther(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		var o mcptttest.Options
		var all []mcptt.GroupID
		for i := range 8 {
			all = append(all, mcptt.GroupID(fmt.Sprintf("sip:sector%d@example.org", i)))
			o.Groups = append(o.Groups, mcptttest.Group{ID: all[i], Members: rig.Crew, MediaProtectionOff: true})
		}
		s := rig.StageWith(t, o)
		r, dispatcher := s.Start(rig.Engine1), s.Start(rig.Dispatch)
		s.Check(r.Affiliate(s.Ctx, rig.Fire))
		impose := func(id mcptt.GroupID) error {
			return dispatcher.ImposeAffiliation(s.Ctx, rig.Engine1, mcptt.AffiliationChange{Affiliate: []mcptt.GroupID{id}}, mcptt.ImposeOptions{})
		}
		changes := []func() error{rig.LaterErr(func() error { return r.Deaffiliate(s.Ctx, rig.Fire) })}
		for _, id := range all[:4] {
			changes = append(changes, rig.LaterErr(func() error { return r.Affiliate(s.Ctx, id) }))
		}
		for _, id := range all[4:] {
			changes = append(changes, rig.LaterErr(func() error { return impose(id) }))
		}
		for _, wait := range changes {
			s.Check(wait())
		}
		rig.Must(s.Await(s.Ctx, rig.Engine1, func(u mcptttest.UserState) bool { return slices.Equal(u.Affiliations, all) }))(s)
		awaitAffiliations(r, all...)
	})
}

func TestChangesForAnotherUser(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		denied := []cm.Permission{cm.AllowAffiliateOthers, cm.AllowRecommendAffiliation, cm.AllowQueryAffiliations, cm.AllowQueryAliases}
		s := rig.StageWith(t, rig.WithProfile(mcptttest.Options{}, rig.Engine1, mcptttest.Profile{Denied: denied}))
		handset, vehicle, dispatcher := s.Start(rig.Engine1), s.Start(rig.Engine1), s.Start(rig.Dispatch)
		both := mcptt.AffiliationChange{Affiliate: []mcptt.GroupID{rig.Chat, rig.Fire}}

		s.Check(dispatcher.ImposeAffiliation(s.Ctx, rig.Engine1, both, mcptt.ImposeOptions{}))
		awaitAffiliations(handset, rig.Chat, rig.Fire)
		awaitAffiliations(vehicle, rig.Chat, rig.Fire)
		s.Check(dispatcher.ImposeAffiliation(s.Ctx, rig.Engine1, mcptt.AffiliationChange{Deaffiliate: []mcptt.GroupID{rig.Chat}}, mcptt.ImposeOptions{Client: vehicle.ID()}))
		awaitAffiliations(vehicle, rig.Fire)
		s.Same(len(rig.Must(handset.AffiliationsOf(rig.Engine1).Get(s.Ctx))(s)), 3)
		s.FailsAt(dispatcher.ImposeAffiliation(s.Ctx, rig.Medic2, both, mcptt.ImposeOptions{}), mcptt.StepAffiliation, "no client")
		s.FailsAt(dispatcher.ProposeAffiliation(s.Ctx, rig.Medic2, both), mcptt.StepAffiliation, "MESSAGE")

		medic := s.Start(rig.Medic2)
		s.Check(dispatcher.ProposeAffiliation(s.Ctx, rig.Medic2, both))
		request := medic.AffiliationRequests.Next()
		s.Same(request, mcptt.AffiliationRequest{From: rig.Dispatch, Change: both})
		s.Check(medic.Affiliate(s.Ctx, request.Change.Affiliate[1]))
		s.Same(s.State(rig.Medic2).Affiliations, []mcptt.GroupID{rig.Fire})

		s.Fails(handset.ImposeAffiliation(s.Ctx, rig.Medic2, both, mcptt.ImposeOptions{}), mcptt.ErrNotAuthorised)
		s.Fails(handset.ProposeAffiliation(s.Ctx, rig.Medic2, both), mcptt.ErrNotAuthorised)
		s.Fails(rig.ErrOf(handset.AffiliationsOf(rig.Medic2).Get(s.Ctx)), mcptt.ErrNotAuthorised)
		s.Fails(rig.ErrOf(handset.AliasesOf(rig.Medic2).Watch(s.Ctx, nil)), mcptt.ErrNotAuthorised)
		s.Steady(handset, vehicle, dispatcher, medic)
	})
}

func TestAliases(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		const safety, foreign = "sip:safety@example.org", "sip:chief@example.org"
		s := rig.StageWith(t, rig.WithProfile(mcptttest.Options{Aliases: []mcptttest.Alias{
			{ID: rig.Commander, Users: rig.Crew, TakeOver: true}, {ID: safety, Users: rig.Crew}, {ID: foreign, Users: []mcptt.UserID{rig.Dispatch}},
		}}, rig.Medic2, mcptttest.Profile{Denied: []cm.Permission{cm.AllowTakeOverAlias}}))
		a, b, medic := s.Start(rig.Engine1), s.Start(rig.Dispatch), s.Start(rig.Medic2)
		s.Check(a.ActivateAlias(s.Ctx, rig.Commander, safety))
		s.Fails(a.ActivateAlias(s.Ctx, foreign), affiliation.ErrRefused)
		s.Fails(b.ActivateAlias(s.Ctx, rig.Commander), affiliation.ErrInUse)
		s.Fails(b.TakeOverAlias(s.Ctx, safety), affiliation.ErrRefused)
		s.Fails(medic.TakeOverAlias(s.Ctx, rig.Commander), mcptt.ErrNotAuthorised)
		s.Same(a.Aliases(), []mcptt.GroupID{rig.Commander, safety})

		s.Check(b.TakeOverAlias(s.Ctx, rig.Commander))
		a.AwaitView(func() bool { return len(a.Aliases()) == 1 })
		s.Same([]any{a.Aliases(), b.Aliases()}, [][]mcptt.GroupID{{safety}, {rig.Commander}})
		s.Check(a.DeactivateAlias(s.Ctx, safety), b.ActivateAlias(s.Ctx, safety))
		s.Same([]any{a.Aliases(), s.State(rig.Engine1).Aliases, s.State(rig.Dispatch).Aliases}, [][]mcptt.GroupID{{}, {}, {rig.Commander, safety}})

		s.Check(a.TakeOverAlias(s.Ctx, rig.Commander)) // after a time without a subscription
		s.Same(s.State(rig.Engine1).Aliases, []mcptt.GroupID{rig.Commander})
	})
}

// follows checks that a topic, asked once and watched by two, shows a change.
func follows[T any](s *rig.Scene, topic mcptt.Topic[T], change func() error, changed func(T) bool) {
	s.T.Helper()
	s.Same(changed(rig.Must(topic.Get(s.Ctx))(s)), false)
	first, second := rig.NewEvents[T](s.T), rig.NewEvents[T](s.T)
	w1 := rig.Must(topic.Watch(s.Ctx, first.Add))(s)
	s.Same(changed(first.Next()), false)
	w2 := rig.Must(topic.Watch(s.Ctx, second.Add))(s)
	s.Same(changed(second.Next()), false)
	s.Check(w1.Stop(s.Ctx), change())
	second.Until(changed)
	s.Same(changed(rig.Must(topic.Get(s.Ctx))(s)), true)
	s.Same(slices.ContainsFunc(first.All(), changed), false)
	s.Check(w2.Refresh(s.Ctx))
	second.Until(changed)
	s.Check(w2.Stop(s.Ctx), w2.Stop(s.Ctx), w2.Err())
	s.FailsAt(w2.Refresh(s.Ctx), mcptt.StepWatch, "ended")
}

func TestEachTopic(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{Aliases: []mcptttest.Alias{{ID: rig.Commander, Users: rig.Crew}}})
		a, b := s.Start(rig.Engine1), s.Start(rig.Medic2)
		follows(s, a.AffiliationsOf(rig.Medic2), func() error { return b.Affiliate(s.Ctx, rig.Chat) },
			func(e []affiliation.Entry[mcptt.GroupID]) bool {
				return len(e) == 1 && e[0].ID == rig.Chat && e[0].Client == b.ID() && e[0].Status == affiliation.Affiliated
			})
		follows(s, a.AliasesOf(rig.Medic2), func() error { return b.ActivateAlias(s.Ctx, rig.Commander) },
			func(e []affiliation.Entry[mcptt.AliasID]) bool {
				return len(e) == 1 && e[0].Status == affiliation.Activated
			})
		follows(s, a.Settings(), func() error { return a.SetAnswerMode(s.Ctx, mcptt.AnswerManual) },
			func(all []mcptt.Settings) bool { return all[0].AnswerMode == mcptt.AnswerManual })
		var call *mcptt.Call
		follows(s, a.ActivityOf(rig.Chat), func() error { call = s.Join(rig.Chat, a); return nil },
			func(d affiliation.GroupData) bool { return d.CallOngoing && len(d.Members) == 2 })
		follows(s, call.Participants(), func() error { s.Join(rig.Chat, b); return nil },
			func(p []mcptt.Participant) bool { return len(p) == 2 })
		s.Steady(a, b)
	})
}

func TestWatchEndsWithItsSubject(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, rig.WithHazmat())
		r := s.Start(rig.Engine1)
		s.Fails(rig.ErrOf(r.ActivityOf("sip:none@example.org").Get(s.Ctx)), mcptt.ErrNotAuthorised)
		gone, kept := rig.Must(r.ActivityOf(rig.Hazmat).Watch(s.Ctx, nil))(s), rig.Must(r.Settings().Watch(s.Ctx, nil))(s)
		s.Check(s.RemoveGroup(rig.Hazmat))
		s.Done(gone.Done())
		s.FailsAt(gone.Err(), mcptt.StepWatch, "noresource")
		s.Check(r.Close())
		s.Done(kept.Done())
		s.Fails(kept.Err(), mcptt.ErrClosed)
	})
}

func TestLatecomerToParticipantsGetsTheWholeRoster(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{})
		r := s.Start(rig.Engine1)
		topic, hold := s.Join(rig.Chat, r).Participants(), s.Hold(mcptttest.SIP("SUBSCRIBE", "Event: conference"))
		first, second := rig.NewEvents[[]mcptt.Participant](t), rig.NewEvents[[]mcptt.Participant](t)
		watching := rig.LaterErr(func() error { return rig.ErrOf(topic.Watch(s.Ctx, first.Add)) })
		subscribe := hold.Next()
		subscribe.Answer(mcptttest.Message{Status: 200})
		hold.Release()
		s.Check(watching())
		tell := func(version int, state, users string) {
			rig.Notify(subscribe, rig.Part("application/conference-info+xml", fmt.Sprintf(
				`<conference-info xmlns="urn:ietf:params:xml:ns:conference-info" entity="%s" state="%s" version="%d"><users state="%[2]s">%[4]s</users></conference-info>`,
				rig.Chat, state, version, users)))
		}
		const one, other = `<user entity="` + rig.Engine1 + `"/>`, `<user entity="` + rig.Medic2 + `"/>`
		tell(0, "full", one)
		tell(1, "partial", other)
		s.Same([]int{len(first.Next()), len(first.Next())}, "[1 2]")
		rig.Must(topic.Watch(s.Ctx, second.Add))(s)
		s.Expect(mcptttest.SIP("SUBSCRIBE", "Event: conference")) // the last NOTIFY is not the whole state
		tell(2, "full", one+other)
		s.Same(len(second.Next()), 2)
	})
}
