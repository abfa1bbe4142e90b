package conformance

import (
	"strings"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const (
	clientB  = "urn:uuid:00000000-0000-4000-8000-00000000000b"
	presence = "/presence[namespace-uri()='urn:ietf:params:xml:ns:pidf']"
	presInfo = "[namespace-uri()='urn:3gpp:ns:mcpttPresInfo:1.0']"

	typeCommand = "application/vnd.3gpp.mcptt-affiliation-command+xml"
)

func pidf(entity, content string) mcptttest.Part {
	return part(typePIDF, `<presence xmlns="urn:ietf:params:xml:ns:pidf" xmlns:mcpttPI10="urn:3gpp:ns:mcpttPresInfo:1.0"`+
		` xmlns:mcpttPIFA10="urn:3gpp:ns:mcpttPresInfoFA:1.0" entity="`+entity+`">`+content+`</presence>`)
}

// subscribes checks a SUBSCRIBE that opens a subscription (TS 24.379 7.2.4, 9.2.1.3, 9.2.1.6, 9A.2.1.3).
func subscribes(v verdict, m message, event, accept, target string) {
	v.toServer(m)
	v.headers(m, "Event", event, "Accept", accept, "Expires", forever)
	v.holds("there is a Contact", address(m, "Contact") != "") // RFC 6665 4.1.2.1
	v.about(m, target)
}

// subscribesAgain checks a SUBSCRIBE within a subscription, whose bodies the tables repeat.
func subscribesAgain(v verdict, r, first *mcptttest.Request, expires string) {
	v.inDialog(r.Message, first)
	v.headers(r.Message, "Event", field(first.Message, "Event"), "Accept", field(first.Message, "Accept"), "Expires", expires)
	v.protected(r.Message)
	for _, p := range first.Body {
		v.equal(p.Type, r.Text(p.Type), string(p.Data))
	}
	v.status(r.Response(), 200)
}

// status is a subscription to a user's affiliations, and their publication, as the system simulator keeps them.
type status struct {
	subscribe    *mcptttest.Request
	user, client string
	published    publication
}

func entry(group, status string) string {
	return `<mcpttPI10:affiliation group="` + group + `" status="` + status + `"/>`
}

// tell sends the entries. Without any, the tuple has no <status> (table 5.3.3.3-46A).
func (st *status) tell(v verdict, entries, publishID string) {
	if entries != "" {
		entries = `<status>` + entries + `</status>`
	}
	if publishID != "" {
		publishID = `<mcpttPI10:p-id>` + publishID + `</mcpttPI10:p-id>`
	}
	v.notify(st.subscribe, pidf(st.user, `<tuple id="`+st.client+`">`+entries+`</tuple>`+publishID))
}

// publishes checks and accepts a PUBLISH that must list exactly these groups (TS 24.379 9.2.1.2, 9.3.1.2). It returns the <p-id>.
func (st *status) publishes(v verdict, publish *mcptttest.Request, groups ...string) string {
	expires := forever
	if len(groups) == 0 {
		expires = "0"
	}
	v.toServer(publish.Message)
	v.headers(publish.Message, "Event", "presence", "Expires", expires)
	v.about(publish.Message, st.user)
	const listed = presence + "/tuple/status/affiliation" + presInfo
	body := publish.Text(typePIDF)
	v.xml(body, presence+"/@entity", st.user, presence+"/tuple/@id", st.client, presence+"/tuple/status", "<status>",
		listed+"/@status", "", listed+"/@expires", "")
	v.equal("the number of elements in <status>", len(parse(body).FindElements("//status/*")), len(groups))
	v.among("the groups", strings.Fields(values(body, listed+"/@group")), groups...)
	id := publishID(v, body, "p-id"+presInfo)
	publish.Answer(accepted)
	st.published.follows(v, publish)
	return id
}

// publishID returns the identifier of a PUBLISH, which must be globally unique.
func publishID(v verdict, body, element string) string {
	id := values(body, presence+"/"+element)
	v.holds("the PUBLISH's identifier has a text", !strings.HasPrefix(id, "<"))
	v.fresh("the PUBLISH's identifier", id)
	return id
}

// change plays a change of affiliation to group A, the user's only group, from the user's action to its outcome.
func (st *status) change(v verdict, publishes *mcptttest.Hold, affiliate bool, action func() error) {
	done := v.s.do(action)
	if affiliate {
		id := st.publishes(v, publishes.Next(), groupA)
		st.tell(v, entry(groupA, "affiliating"), id)
		st.tell(v, entry(groupA, "affiliated"), id)
	} else {
		id := st.publishes(v, publishes.Next())
		st.tell(v, entry(groupA, "deaffiliating"), id)
		st.tell(v, "", id)
	}
	v.succeeds("the change", done())
}

// changeOneOfTwo has a user who is affiliated to group A add the chat group, and then leave group A. Each
// PUBLISH must list all the groups that stay (TS 24.379 9.2.1.2 steps 4 and 6a), which the case's one group cannot show.
func (st *status) changeOneOfTwo(adds, leaves verdict, publishes *mcptttest.Hold, change func(mcptt.AffiliationChange) error) {
	done := adds.s.do(func() error { return change(mcptt.AffiliationChange{Affiliate: []mcptt.GroupID{rig.Chat}}) })
	st.tell(adds, entry(groupA, "affiliated")+entry(rig.Chat, "affiliated"), st.publishes(adds, publishes.Next(), groupA, rig.Chat))
	adds.succeeds("the change", done())
	done = leaves.s.do(func() error { return change(mcptt.AffiliationChange{Deaffiliate: []mcptt.GroupID{groupA}}) })
	st.tell(leaves, entry(rig.Chat, "affiliated"), st.publishes(leaves, publishes.Next(), rig.Chat))
	leaves.succeeds("the change", done())
}

// playAffiliation is TS 36.579-2 5.3.
func playAffiliation(s *script) {
	s.network(rig.Options())
	subscriptions := s.Hold(mcptttest.SIP("SUBSCRIBE", "Event: presence", "Expires: "+forever))
	publishes := s.Hold(mcptttest.SIP("PUBLISH", "Event: presence"))
	s.ue = rig.New(s.t, s.net.Config(userA))
	informed := func(step string, statuses ...affiliation.Status) {
		for _, status := range statuses {
			s.step(step, 1).equal("what the user is told", s.ue.AffiliationEvents.Next(), mcptt.AffiliationEvent{Group: groupA, Status: status})
		}
	}

	v := s.step("2-4A", 1) // starting is what makes this client subscribe
	started := s.do(func() error { return s.ue.Start(s.ctx) })
	own := &status{subscribe: subscriptions.Next(), user: userA, client: string(s.ue.ID())}
	subscribes(v, own.subscribe.Message, "presence", typePIDF, userA)
	own.subscribe.Answer(accepted)
	own.tell(v, entry(groupA, "affiliated"), "")
	rig.Check(s.t, started())
	informed("4B", "affiliated")

	leave := func() error { return s.ue.Deaffiliate(s.ctx, groupA) }
	own.change(s.step("4D-4I", 8), publishes, false, leave)
	informed("4J", "deaffiliating", "")
	own.change(s.step("6-9A", 2), publishes, true, func() error { return s.ue.Affiliate(s.ctx, groupA) })
	informed("10", "affiliating", "affiliated")

	v = s.step("12-13B", 3)
	reports := rig.NewEvents[[]affiliation.Entry[mcptt.GroupID]](s.t)
	watching := user(s, func() (*mcptt.Watch[[]affiliation.Entry[mcptt.GroupID]], error) {
		return s.ue.AffiliationsOf(userB).Watch(s.ctx, reports.Add)
	})
	target := &status{subscribe: subscriptions.Next(), user: userB, client: clientB}
	subscribes(v, target.subscribe.Message, "presence", typePIDF, userB)
	target.subscribe.Answer(accepted)
	target.tell(v, "", "")
	watch := must(watching())(s)
	reported := func(step string, statuses ...affiliation.Status) {
		for _, status := range statuses {
			var want []affiliation.Entry[mcptt.GroupID]
			if status != "" {
				want = append(want, affiliation.Entry[mcptt.GroupID]{ID: groupA, Client: clientB, Status: status})
			}
			s.step(step, 3).equal("what the user is told of user B", reports.Next(), want)
		}
	}
	reported("13B", "")

	join := mcptt.AffiliationChange{Affiliate: []mcptt.GroupID{groupA}}
	impose := func(change mcptt.AffiliationChange) func() error {
		return func() error { return s.ue.ImposeAffiliation(s.ctx, userB, change, mcptt.ImposeOptions{}) }
	}
	target.change(s.step("15-18A", 4), publishes, true, impose(join))
	reported("19", "affiliating", "affiliated")
	target.change(s.step("21-23C", 5), publishes, false, impose(mcptt.AffiliationChange{Deaffiliate: join.Affiliate}))
	reported("24", "deaffiliating", "")

	v = s.step("26-29A", 6)
	messages := s.Hold(mcptttest.SIP("MESSAGE"))
	proposed := s.do(func() error { return s.ue.ProposeAffiliation(s.ctx, userB, join) })
	proposal := messages.Next()
	v.toServer(proposal.Message)
	v.about(proposal.Message, userB)
	v.xml(proposal.Text(typeCommand), "/command-list[namespace-uri()='urn:3gpp:ns:affiliationCommand:1.0']/affiliate/group", groupA, "//de-affiliate", "")
	proposal.Answer(accepted)
	v.succeeds("the proposal", proposed())
	target.tell(v, entry(groupA, "affiliating"), "")
	target.tell(v, entry(groupA, "affiliated"), "")
	reported("30", "affiliating", "affiliated")

	target.changeOneOfTwo(s.step("15-18A with two groups", 4), s.step("21-23C with two groups", 5), publishes,
		func(change mcptt.AffiliationChange) error { return impose(change)() })

	v = s.step("32-33", 7)
	v.succeeds("de-subscribing", watch.Stop(s.ctx))
	subscribesAgain(v, s.Expect(mcptttest.SIP("SUBSCRIBE", "Expires: 0")), target.subscribe, "0")

	own.change(s.step("35-37C", 8), publishes, false, leave)
	informed("38", "deaffiliating", "")

	v = s.step("39-41", 9) // table 5.3.3.3-42 leaves out the calling user
	v.answers(s.Send(userA, message{Method: "MESSAGE", Body: []mcptttest.Part{
		info(`<mcptt-request-uri type="Normal"><mcpttURI>` + userA + `</mcpttURI></mcptt-request-uri>`),
		part(typeCommand, `<command-list xmlns="urn:3gpp:ns:affiliationCommand:1.0"><affiliate><group>`+groupA+`</group></affiliate></command-list>`),
	}}), 200)
	request := s.ue.AffiliationRequests.Next()
	v.equal("what the user is asked", request, mcptt.AffiliationRequest{Change: join})
	v.equal("the affiliations before the user accepts", s.ue.Affiliations(), "[]")
	own.change(s.step("43-46A", 9), publishes, true, func() error { return s.ue.ChangeAffiliation(s.ctx, request.Change) })
	informed("47", "affiliating", "affiliated")

	own.changeOneOfTwo(s.step("6-9A with two groups", 2), s.step("35-37C with two groups", 8), publishes,
		func(change mcptt.AffiliationChange) error { return s.ue.ChangeAffiliation(s.ctx, change) })
	v = s.step("35-37C with two groups", 8)
	v.equal("the affiliations", s.ue.Affiliations(), []string{rig.Chat})

	v = s.step("6, by another client", 2) // a counter would start again
	subscriptions.Release()
	publishes.Release()
	rig.Start(s.t, s.net.Config(userC), groupA)
	publishID(v, s.Expect(mcptttest.SIP("PUBLISH", "Event: presence").Of(userC)).Text(typePIDF), "p-id"+presInfo)
}

func info(content string) mcptttest.Part {
	return part(typeInfo, `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>`+content+`</mcptt-Params></mcpttinfo>`)
}
