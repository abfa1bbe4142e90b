package conformance

import (
	"encoding/base64"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

const (
	groupB = "sip:group-b@example.org"
	groupC = "sip:group-c@example.org"
	groupT = "sip:group-t@example.org"

	typeGroup = "application/vnd.oma.poc.groups+xml"
	typeGMOP  = "application/vnd.3gpp.gmop+xml" // as a transcript spells it
	gmop      = "/document[namespace-uri()='urn:3gpp:ns:mcpttGMOP:1.0']/"
	list      = "group[namespace-uri()='urn:oma:xml:poc:list-service']/list-service"
)

var members = []gm.Member{{ID: userA}, {ID: userB}, {ID: userC}}

// inCreationFolder checks the XCAP URI of a new group (TS 24.481 6.3.2.2.1, 6.3.14.2).
func inCreationFolder(v verdict, m message) {
	v.contains("the Request-URI", m.URI, "/org.openmobilealliance.groups/users/"+v.s.ue.InitialConfig().GroupCreationXUI+"/")
	v.headerHas(m, "Authorization", "Bearer ")
}

func creates(v verdict, m message, id, service string) {
	inCreationFolder(v, m)
	v.headerHas(m, "Content-Type", typeGroup)
	v.xml(m.Text(typeGroup), "/"+list+"/@uri", id, "/"+list+"/list/entry/@uri", userA+" "+userB+" "+userC,
		"/"+list+"/supported-services/service/@enabler", service)
}

func regroups(v verdict, m message, id, service string, constituents ...string) {
	const group = gmop + "request/group-regroup-creation/" + list
	inCreationFolder(v, m)
	v.headers(m, "Content-Type", `application/vnd.3gpp.GMOP+xml; charset="utf-8"`)
	v.xml(m.Text(typeGMOP), group+"/@uri", id, group+"/supported-services/service/@enabler", service,
		group+"/on-network-temporary[namespace-uri()='urn:3gpp:ns:mcpttGroupInfo:1.0']/constituent-MCPTT-group-IDs/constituent-MCPTT-group-ID",
		strings.Join(constituents, " "))
}

func tearsDown(v verdict, r *mcptttest.Request) {
	v.contains("the Request-URI", r.URI, "/org.openmobilealliance.groups/global/byGroupID/"+groupT)
	v.headerHas(r.Message, "Authorization", "Bearer ")
	v.status(r.Response(), 200)
}

// told waits until the user is told of a group that is part of so many temporary ones.
func (s *script) told(id mcptt.GroupID, regroups int) *gm.Group {
	return s.ue.GroupEvents.Until(func(e mcptt.GroupEvent) bool {
		return e.ID == id && e.Group != nil && len(e.Group.Regroups) == regroups
	}).Group
}

// playGroupManagement is TS 36.579-2 5.2.
func playGroupManagement(s *script) {
	s.preamble(rig.Options(), groupA)
	groups := s.ue.GroupManagement()

	v := s.step("3", 1)
	_, err := groups.Create(s.ctx, &gm.Group{ID: groupB, Name: "B", Members: members})
	v.succeeds("creating group B", err)
	creates(v, s.Expect(mcptttest.HTTP("PUT")).Message, groupB, icsi)
	v.equal("the new group's name", s.told(groupB, 0).Name, "B")
	listener := rig.Start(s.t, s.net.Config(userB), groupB)

	v = s.step("14", 2)
	_, err = groups.Regroup(s.ctx, &gm.Group{ID: groupT, Prearranged: true, MaxDuration: time.Hour, Constituents: []mcptt.GroupID{groupA, groupB}})
	rig.Check(s.t, err)
	regroups(v, s.Expect(mcptttest.HTTP("POST", "group-regroup-creation")).Message, groupT, icsi, groupA, groupB)

	v = s.step("14A", 2)
	v.status(s.Expect(mcptttest.SIP("NOTIFY", "on-network-regrouped").Of(userA).ToClient()).Response(), 200)
	v.equal("group A's temporary group", s.told(groupA, 1).Regroups[0].ID, groupT)
	// User B listens to group B alone, so hears group A only under the temporary group's key.
	listener.GroupEvents.Until(func(e mcptt.GroupEvent) bool { return e.ID == groupB && len(e.Group.Regroups) == 1 })
	call, speech := must(s.ue.CallGroup(s.ctx, groupA, mcptt.CallOptions{}))(s), rig.Speech(1, 2)
	listener.AwaitCall(mcptt.CallActive)
	rig.Say(s.t, call, speech)
	v.equal("the group on which user B hears", listener.Hears(userA, speech).Call.Info().TemporaryGroup, groupT)
	rig.Check(s.t, call.Hangup(s.ctx))

	v = s.step("22", 3)
	s.Skip()
	v.succeeds("tearing down group T", groups.Delete(s.ctx, groupT))
	tearsDown(v, s.Expect(mcptttest.HTTP("DELETE")))

	v = s.step("22A", 3)
	v.status(s.Expect(mcptttest.SIP("NOTIFY", groupDocument, groupKeys).Of(userA).ToClient()).Response(), 200)
	v.equal("group A's temporary groups", len(s.told(groupA, 0).Regroups), 0)
}

// playDataGroups is the draft of the MCData client's case 5.2.
func playDataGroups(s *script) {
	const shortData = "urn:urn-7:3gpp-service.ims.icsi.mcdata.sds"
	s.preamble(rig.Options())
	groups, services := s.ue.GroupManagement(), []gm.Service{gm.ServiceShortData}
	subscribe := s.Expect(mcptttest.SIP("SUBSCRIBE", "sip:gms@example.org"))
	// announce sends the NOTIFY of tables 5.2.3.3-3, -4 and -11, whose body is a group's key.
	announce := func(v verdict, group mcptt.GroupID) {
		_, key, err := must(s.net.IdentityKeys("sip:gms@example.org"))(s).Create(mikey.GMK, userA,
			mikey.SealOptions{Parameters: &mikey.Parameters{Groups: []mcptt.GroupID{group}}})
		rig.Check(s.t, err)
		v.status(notify(subscribe, part(typeMIKEY, base64.StdEncoding.EncodeToString(key))), 200)
	}

	v := s.step("3-12", 1)
	puts := s.Hold(mcptttest.HTTP("PUT"))
	for _, id := range []mcptt.GroupID{groupB, groupC} {
		created := user(s, func() (*gm.Group, error) {
			return groups.Create(s.ctx, &gm.Group{ID: id, Services: services, Members: members, Data: gm.DataSettings{FilesOff: true}})
		})
		put := puts.Next()
		creates(v, put.Message, string(id), shortData)
		announce(v, id)
		v.status(put.Pass(), 201)
		v.equal("the group that the user is told of", must(created())(s).ID, id)
		_, member := must(groups.Group(s.ctx, id))(s).Member(userA)
		v.holds("the user can read the group, and is a member", member)
	}

	v = s.step("14-20", 2)
	const proposal = "sip:proposal@example.org"
	posts := s.Hold(mcptttest.HTTP("POST", "group-regroup-creation"))
	formed := user(s, func() (*gm.Group, error) {
		return groups.Regroup(s.ctx, &gm.Group{ID: proposal, Services: services, Constituents: []mcptt.GroupID{groupB, groupC}})
	})
	post := posts.Next()
	regroups(v, post.Message, proposal, shortData, groupB, groupC)
	post.Answer(message{Status: 409, Body: []mcptttest.Part{part("application/xcap-error+xml",
		`<xcap-error xmlns="urn:ietf:params:xml:ns:xcap-error"><uniqueness-failure><exists field="group/list-service/@uri">`+
			`<alt-value>`+groupT+`</alt-value></exists></uniqueness-failure></xcap-error>`)}})
	post = posts.Next()
	regroups(v, post.Message, groupT, shortData, groupB, groupC)
	announce(v, groupT)
	v.status(post.Pass(), 200)
	v.equal("the group that the user is told of", must(formed())(s).ID, groupT)
	v.equal("the constituents of the group as it is read", must(groups.Group(s.ctx, groupT))(s).Constituents, []string{groupB, groupC})

	v = s.step("22-26", 3)
	v.succeeds("tearing down", groups.Delete(s.ctx, groupT))
	tearsDown(v, s.Expect(mcptttest.HTTP("DELETE")))
	_, err := groups.Group(s.ctx, groupT)
	v.holds("the temporary group is gone", errors.Is(err, gm.ErrNotFound))
	v.equal("the client lists it", slices.ContainsFunc(s.ue.Groups(), func(g *gm.Group) bool { return g.ID == groupT }), false)
	v.equal("group B's temporary groups", len(must(groups.Group(s.ctx, groupB))(s).Regroups), 0)
	v.equal("what the client could not take", s.ue.Errors.All(), "[]")
}
