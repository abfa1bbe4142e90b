package conformance

import (
	"strconv"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// watched is a topic that the user watches, in a subscription that the script owns.
type watched[T any] struct {
	*mcptt.Watch[T]
	subscribe *mcptttest.Request
	states    *rig.Events[T]
}

func watch[T any](s *script, topic mcptt.Topic[T]) watched[T] {
	hold := s.Hold(mcptttest.SIP("SUBSCRIBE"))
	defer hold.Release()
	w := watched[T]{states: rig.NewEvents[T](s.t)}
	watching := user(s, func() (*mcptt.Watch[T], error) { return topic.Watch(s.ctx, w.states.Add) })
	w.subscribe = hold.Next()
	w.subscribe.Answer(accepted)
	w.Watch = must(watching())(s)
	return w
}

// stop plays the end of the subscription, with the NOTIFY that confirms it (RFC 6665 4.1.2.3).
func (w watched[T]) stop(v verdict) {
	v.s.Skip()
	v.succeeds("de-subscribing", w.Stop(v.s.ctx))
	subscribesAgain(v, v.s.Expect(mcptttest.SIP("SUBSCRIBE")), w.subscribe, "0")
	v.answers(v.s.Expect(mcptttest.SIP("NOTIFY", "Subscription-State: terminated").ToClient()), 200)
}

// playSettings is TS 36.579-2 5.5.
func playSettings(s *script) {
	s.preamble(rig.Options())
	w := watch(s, s.ue.Settings())
	tell := func(v verdict, mode string, profile int) {
		v.notify(w.subscribe, part(typeSettings, `<poc-settings xmlns="urn:oma:params:xml:ns:poc:poc-settings" xmlns:mcs10Set="urn:3gpp:mcsSettings:1.0">`+
			`<entity id="`+string(s.ue.ID())+`"><am-settings><answer-mode>`+mode+`</answer-mode></am-settings>`+
			`<mcs10Set:selected-user-profile-index><mcs10Set:user-profile-index>`+strconv.Itoa(profile)+`</mcs10Set:user-profile-index></mcs10Set:selected-user-profile-index>`+
			`</entity></poc-settings>`))
		settings := w.states.Next()
		if v.equal("the number of clients", len(settings), 1); len(settings) == 1 {
			v.equal("the client", settings[0].Client, s.ue.ID())
			v.equal("its answer mode", settings[0].AnswerMode, mode)
			v.holds("its profile is the one named", settings[0].Profile != nil && *settings[0].Profile == profile)
		}
	}

	v := s.step("2", 1)
	subscribes(v, w.subscribe.Message, "poc-settings", typeSettings, userA)
	tell(v, "automatic", 0)
	tell(v, "manual", 3) // later notifications
	tell(v, "automatic", 0)

	v = s.step("7", 2)
	s.Skip()
	v.succeeds("re-subscribing", w.Refresh(s.ctx))
	subscribesAgain(v, s.Expect(mcptttest.SIP("SUBSCRIBE")), w.subscribe, forever)
	tell(v, "automatic", 0)

	w.stop(s.step("12-14", 3))
}

// playGroupData is TS 36.579-2 5.7.
func playGroupData(s *script) {
	s.preamble(rig.Options(), groupA)
	call, invite := s.callGroupA(s.step("2", 1), mcptt.CallOptions{})

	v := s.step("5", 1)
	w := watch(s, s.ue.ActivityOf(groupA))
	subscribes(v, w.subscribe.Message, "presence", typePIDF, groupA)
	filter := w.subscribe.Text("application/simple-filter+xml") // TS 24.379 9.3.2.2
	v.xml(filter, "//ns-binding[@prefix='pidf']/@urn", "urn:ietf:params:xml:ns:pidf", "//ns-binding[@prefix='mcpttPI10']/@urn", "urn:3gpp:ns:mcpttPresInfo:1.0")
	const selection = "/filter-set[namespace-uri()='urn:ietf:params:xml:ns:simple-filter']/filter"
	v.holds("the filter has an id", values(filter, selection+"/@id") != "")
	v.xml(filter, selection+"/@uri", "", selection+"/@domain", "", selection+"/what/include/@type", "")
	v.among("what the filter includes", strings.Fields(values(filter, selection+"/what/include")), "//pidf:presence/pidf:additionalData/@pidf:groupCallOngoing")

	v = s.step("7-8", 2)
	tuple := func(user, client string) string {
		return `<tuple id="` + user + `"><status><mcpttPI10:affiliation client="` + client + `" expires="` +
			time.Now().Add(time.Hour).UTC().Format(time.RFC3339) + `"/></status></tuple>`
	}
	v.notify(w.subscribe, pidf(groupA, tuple(userA, string(s.ue.ID()))+tuple(userB, clientB)+`<mcpttPI10:additionalData groupCallOngoing="true"/>`))
	data := w.states.Next()
	v.equal("the group", data.Group, groupA)
	v.holds("a call is going on", data.CallOngoing)
	v.equal("who is affiliated", len(data.Members), 2)
	for _, m := range data.Members {
		v.equal("the client of "+string(m.User), m.Clients, map[mcptt.UserID][]mcptt.ClientID{userA: {s.ue.ID()}, userB: {clientB}}[m.User])
	}

	w.stop(s.step("10-11", 3))
	v = s.step("15", 3)
	v.succeeds("hanging up", call.Hangup(s.ctx))
	v.ends(invite)
}

// playAliases is TS 36.579-2 5.8.
func playAliases(s *script) {
	const (
		alias  = "sip:commander@example.org"
		infoFA = "[namespace-uri()='urn:3gpp:ns:mcpttPresInfoFA:1.0']"
		listed = presence + "/tuple/status/functionalAlias" + infoFA
	)
	s.preamble(rig.Options())
	w := watch(s, s.ue.AliasesOf(userA))
	tell := func(v verdict, content, publishID string, want []affiliation.Entry[mcptt.AliasID]) {
		if publishID != "" {
			publishID = `<mcpttPIFA10:p-id-fa>` + publishID + `</mcpttPIFA10:p-id-fa>`
		}
		v.notify(w.subscribe, pidf(userA, `<tuple id="`+string(s.ue.ID())+`"><status>`+content+`</status></tuple>`+publishID))
		v.equal("what the user is told", w.states.Next(), want)
	}
	publishes := s.Hold(mcptttest.SIP("PUBLISH", "Event: presence"))
	var state publication
	published := func(v verdict, expires, aliases string) (id string) { // TS 24.379 9A.2.1.2
		publish := publishes.Next()
		v.toServer(publish.Message)
		v.headers(publish.Message, "Event", "presence", "Expires", expires)
		v.about(publish.Message, userA)
		v.xml(publish.Text(typePIDF), presence+"/@entity", userA, presence+"/tuple/@id", string(s.ue.ID()),
			listed+"/@functionalAliasID", aliases, listed+"/@status", "", listed+"/@expires", "", "//take-over", "")
		id = publishID(v, publish.Text(typePIDF), "p-id-fa"+infoFA)
		publish.Answer(accepted)
		state.follows(v, publish)
		return id
	}

	v := s.step("1", 1)
	subscribes(v, w.subscribe.Message, "presence", typePIDF, userA)
	v.xml(w.subscribe.Text(typeInfo), params+"anyExt/request-type", "functional-alias-status-determination")
	tell(v, "", "", nil)

	v = s.step("2", 2)
	done := s.do(func() error { return s.ue.ActivateAlias(s.ctx, alias) })
	tell(v, `<mcpttPIFA10:functionalAlias functionalAliasID="`+alias+`" status="activated"/>`, published(v, forever, alias),
		[]affiliation.Entry[mcptt.AliasID]{{ID: alias, Client: s.ue.ID(), Status: "activated"}})
	v.succeeds("activating", done())
	v.equal("the aliases", s.ue.Aliases(), []string{alias})

	v = s.step("3A-3E", 3)
	done = s.do(func() error { return s.ue.DeactivateAlias(s.ctx, alias) })
	tell(v, "", published(v, "0", ""), nil)
	v.succeeds("deactivating", done())
	v.equal("the aliases", s.ue.Aliases(), "[]")

	w.stop(s.step("5-7", 4))
}
