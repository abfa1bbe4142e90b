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

func (r radio) awaitAffiliations(want ...mcptt.GroupID) {
	r.await(func() bool { return slices.Equal(r.Affiliations(), want) })
}

func withProfile(o mcptttest.Options, user mcptt.UserID, p mcptttest.Profile) mcptttest.Options {
	o.Users = append(o.Users, mcptttest.User{ID: user, Profiles: []mcptttest.Profile{p}})
	return o
}

func TestImplicitAffiliationAndTheLimit(t *testing.T) {
	s := stage(t, withProfile(withHazmat(), engine1, mcptttest.Profile{ImplicitAffiliations: groups{fire}, MaxAffiliations: 2}))
	r := s.start(engine1)
	s.equal(r.Affiliations(), groups{fire})
	s.check(r.Affiliate(s.ctx, chat))
	err := r.Affiliate(s.ctx, hazmat)
	s.is(err, affiliation.ErrLimit)
	s.is(err, mcptt.ErrLimit)
	s.equal(s.State(engine1).Affiliations, groups{chat, fire})
	s.check(r.ChangeAffiliation(s.ctx, mcptt.AffiliationChange{Affiliate: groups{hazmat}, Deaffiliate: groups{fire}}))
	s.equal([]groups{r.Affiliations(), s.State(engine1).Affiliations}, []groups{{chat, hazmat}, {chat, hazmat}})
}

func TestRefusedAffiliationLeavesTheOthers(t *testing.T) {
	s := stage(t, mcptttest.Options{Groups: []mcptttest.Group{{ID: hazmat, Members: users{medic2}}}})
	r := s.start(engine1)
	err := r.Affiliate(s.ctx, hazmat, fire)
	s.is(err, affiliation.ErrRefused)
	s.fails(err, mcptt.StepAffiliation, hazmat)
	s.fails(r.Affiliate(s.ctx, "fire"), mcptt.StepAffiliation, "fire")
	s.Inject(mcptttest.Fault{Match: mcptttest.SIP("PUBLISH"), Status: 403, Times: 1})
	s.is(r.Affiliate(s.ctx, chat), mcptt.ErrNotAuthorised)
	s.equal(r.Affiliations(), groups{fire})
	s.check(r.Affiliate(s.ctx, chat))
}

func TestConcurrentChangesDoNotUndoEachOther(t *testing.T) {
	var o mcptttest.Options
	var all groups
	for i := range 8 {
		all = append(all, mcptt.GroupID(fmt.Sprintf("sip:sector%d@example.org", i)))
		o.Groups = append(o.Groups, mcptttest.Group{ID: all[i], Members: crew, MediaProtectionOff: true})
	}
	s := stage(t, o)
	r, dispatcher := s.start(engine1), s.start(dispatch)
	s.check(r.Affiliate(s.ctx, fire))
	impose := func(id mcptt.GroupID) error {
		return dispatcher.ImposeAffiliation(s.ctx, engine1, mcptt.AffiliationChange{Affiliate: groups{id}}, mcptt.ImposeOptions{})
	}
	changes := []func() error{later(func() error { return r.Deaffiliate(s.ctx, fire) })}
	for _, id := range all[:4] {
		changes = append(changes, later(func() error { return r.Affiliate(s.ctx, id) }))
	}
	for _, id := range all[4:] {
		changes = append(changes, later(func() error { return impose(id) }))
	}
	for _, wait := range changes {
		s.check(wait())
	}
	must(s.Await(s.ctx, engine1, func(u mcptttest.UserState) bool { return slices.Equal(u.Affiliations, all) }))(s)
	r.awaitAffiliations(all...)
}

func TestChangesForAnotherUser(t *testing.T) {
	denied := []cm.Permission{cm.AllowAffiliateOthers, cm.AllowRecommendAffiliation, cm.AllowQueryAffiliations, cm.AllowQueryAliases}
	s := stage(t, withProfile(mcptttest.Options{}, engine1, mcptttest.Profile{Denied: denied}))
	handset, vehicle, dispatcher := s.start(engine1), s.start(engine1), s.start(dispatch)
	both := mcptt.AffiliationChange{Affiliate: groups{chat, fire}}

	s.check(dispatcher.ImposeAffiliation(s.ctx, engine1, both, mcptt.ImposeOptions{}))
	handset.awaitAffiliations(chat, fire)
	vehicle.awaitAffiliations(chat, fire)
	s.check(dispatcher.ImposeAffiliation(s.ctx, engine1, mcptt.AffiliationChange{Deaffiliate: groups{chat}}, mcptt.ImposeOptions{Client: vehicle.ID()}))
	vehicle.awaitAffiliations(fire)
	s.equal(len(must(handset.AffiliationsOf(engine1).Get(s.ctx))(s)), 3)
	s.fails(dispatcher.ImposeAffiliation(s.ctx, medic2, both, mcptt.ImposeOptions{}), mcptt.StepAffiliation, "no client")
	s.fails(dispatcher.ProposeAffiliation(s.ctx, medic2, both), mcptt.StepAffiliation, "MESSAGE")

	medic := s.start(medic2)
	s.check(dispatcher.ProposeAffiliation(s.ctx, medic2, both))
	request := medic.AffiliationRequests.Next()
	s.equal(request, mcptt.AffiliationRequest{From: dispatch, Change: both})
	s.check(medic.Affiliate(s.ctx, request.Change.Affiliate[1]))
	s.equal(s.State(medic2).Affiliations, groups{fire})

	s.is(handset.ImposeAffiliation(s.ctx, medic2, both, mcptt.ImposeOptions{}), mcptt.ErrNotAuthorised)
	s.is(handset.ProposeAffiliation(s.ctx, medic2, both), mcptt.ErrNotAuthorised)
	s.is(errOf(handset.AffiliationsOf(medic2).Get(s.ctx)), mcptt.ErrNotAuthorised)
	s.is(errOf(handset.AliasesOf(medic2).Watch(s.ctx, nil)), mcptt.ErrNotAuthorised)
	s.steady(handset, vehicle, dispatcher, medic)
}

func TestAliases(t *testing.T) {
	const safety, foreign = "sip:safety@example.org", "sip:chief@example.org"
	s := stage(t, withProfile(mcptttest.Options{Aliases: []mcptttest.Alias{
		{ID: commander, Users: crew, TakeOver: true}, {ID: safety, Users: crew}, {ID: foreign, Users: users{dispatch}},
	}}, medic2, mcptttest.Profile{Denied: []cm.Permission{cm.AllowTakeOverAlias}}))
	a, b, medic := s.start(engine1), s.start(dispatch), s.start(medic2)
	s.check(a.ActivateAlias(s.ctx, commander, safety))
	s.is(a.ActivateAlias(s.ctx, foreign), affiliation.ErrRefused)
	s.is(b.ActivateAlias(s.ctx, commander), affiliation.ErrInUse)
	s.is(b.TakeOverAlias(s.ctx, safety), affiliation.ErrRefused)
	s.is(medic.TakeOverAlias(s.ctx, commander), mcptt.ErrNotAuthorised)
	s.equal(a.Aliases(), groups{commander, safety})

	s.check(b.TakeOverAlias(s.ctx, commander))
	a.await(func() bool { return len(a.Aliases()) == 1 })
	s.equal([]any{a.Aliases(), b.Aliases()}, []groups{{safety}, {commander}})
	s.check(a.DeactivateAlias(s.ctx, safety), b.ActivateAlias(s.ctx, safety))
	s.equal([]any{a.Aliases(), s.State(engine1).Aliases, s.State(dispatch).Aliases}, []groups{{}, {}, {commander, safety}})

	s.check(a.TakeOverAlias(s.ctx, commander)) // after a time without a subscription
	s.equal(s.State(engine1).Aliases, groups{commander})
}

// follows checks that a topic, asked once and watched by two, shows a change.
func follows[T any](s *scene, topic mcptt.Topic[T], change func() error, changed func(T) bool) {
	s.Helper()
	s.equal(changed(must(topic.Get(s.ctx))(s)), false)
	first, second := rig.NewEvents[T](s), rig.NewEvents[T](s)
	w1 := must(topic.Watch(s.ctx, first.Add))(s)
	s.equal(changed(first.Next()), false)
	w2 := must(topic.Watch(s.ctx, second.Add))(s)
	s.equal(changed(second.Next()), false)
	s.check(w1.Stop(s.ctx), change())
	second.Until(changed)
	s.equal(changed(must(topic.Get(s.ctx))(s)), true)
	s.equal(slices.ContainsFunc(first.All(), changed), false)
	s.check(w2.Refresh(s.ctx))
	second.Until(changed)
	s.check(w2.Stop(s.ctx), w2.Stop(s.ctx), w2.Err())
	s.fails(w2.Refresh(s.ctx), mcptt.StepWatch, "ended")
}

func TestEachTopic(t *testing.T) {
	s := stage(t, mcptttest.Options{Aliases: []mcptttest.Alias{{ID: commander, Users: crew}}})
	a, b := s.start(engine1), s.start(medic2)
	follows(s, a.AffiliationsOf(medic2), func() error { return b.Affiliate(s.ctx, chat) },
		func(e []affiliation.Entry[mcptt.GroupID]) bool {
			return len(e) == 1 && e[0].ID == chat && e[0].Client == b.ID() && e[0].Status == affiliation.Affiliated
		})
	follows(s, a.AliasesOf(medic2), func() error { return b.ActivateAlias(s.ctx, commander) },
		func(e []affiliation.Entry[mcptt.Alias]) bool {
			return len(e) == 1 && e[0].Status == affiliation.Activated
		})
	follows(s, a.Settings(), func() error { return a.SetAnswerMode(s.ctx, mcptt.AnswerManual) },
		func(all []mcptt.Settings) bool { return all[0].AnswerMode == mcptt.AnswerManual })
	var call *mcptt.Call
	follows(s, a.ActivityOf(chat), func() error { call = s.join(chat, a); return nil },
		func(d affiliation.GroupData) bool { return d.CallOngoing && len(d.Members) == 2 })
	follows(s, call.Participants(), func() error { s.join(chat, b); return nil },
		func(p []mcptt.Participant) bool { return len(p) == 2 })
	s.steady(a, b)
}

func TestWatchEndsWithItsSubject(t *testing.T) {
	s := stage(t, withHazmat())
	r := s.start(engine1)
	s.is(errOf(r.ActivityOf("sip:none@example.org").Get(s.ctx)), mcptt.ErrNotAuthorised)
	gone, kept := must(r.ActivityOf(hazmat).Watch(s.ctx, nil))(s), must(r.Settings().Watch(s.ctx, nil))(s)
	s.check(s.RemoveGroup(hazmat))
	s.ends(gone.Done())
	s.fails(gone.Err(), mcptt.StepWatch, "noresource")
	s.check(r.Close())
	s.ends(kept.Done())
	s.is(kept.Err(), mcptt.ErrClosed)
}

func TestLatecomerToParticipantsGetsTheWholeRoster(t *testing.T) {
	s := stage(t, mcptttest.Options{})
	r := s.start(engine1)
	topic, hold := s.join(chat, r).Participants(), s.peer.Hold(mcptttest.SIP("SUBSCRIBE", "Event: conference"))
	first, second := rig.NewEvents[[]mcptt.Participant](t), rig.NewEvents[[]mcptt.Participant](t)
	watching := later(func() error { return errOf(topic.Watch(s.ctx, first.Add)) })
	subscribe := hold.Next()
	subscribe.Answer(message{Status: 200})
	hold.Release()
	s.check(watching())
	tell := func(version int, state, users string) {
		notify(subscribe, part("application/conference-info+xml", fmt.Sprintf(
			`<conference-info xmlns="urn:ietf:params:xml:ns:conference-info" entity="%s" state="%s" version="%d"><users state="%[2]s">%[4]s</users></conference-info>`,
			chat, state, version, users)))
	}
	const one, other = `<user entity="` + engine1 + `"/>`, `<user entity="` + medic2 + `"/>`
	tell(0, "full", one)
	tell(1, "partial", other)
	s.equal([]int{len(first.Next()), len(first.Next())}, "[1 2]")
	must(topic.Watch(s.ctx, second.Add))(s)
	s.peer.Expect(mcptttest.SIP("SUBSCRIBE", "Event: conference")) // the last NOTIFY is not the whole state
	tell(2, "full", one+other)
	s.equal(len(second.Next()), 2)
}
