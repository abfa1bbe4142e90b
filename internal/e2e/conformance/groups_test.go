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
	services  = "/supported-services[namespace-uri()='urn:oma:xml:xdm:extensions']/service"
	groupInfo = "[namespace-uri()='urn:3gpp:ns:mcpttGroupInfo:1.0']"
)

var members = []gm.Member{{ID: userA}, {ID: userB}, {ID: userC}}

// inCreationFolder checks the XCAP URI of a new group (TS 24.481 6.3.2.2.1, 6.3.14.2).
func inCreationFolder(v verdict, m message) {
	initial := v.s.Find(mcptttest.HTTP("GET", "ue-init-config"))[0]
	xui := values(string(v.s.Messages()[initial.Index+1].Body[0].Data), "//group-creation-XUI")
	v.equal("the folder", submatch(`^(.*/)[^/]+$`, m.URI), xcapRoot+"org.openmobilealliance.groups/users/"+xui+"/")
	v.equal("whose access token it bears", m.User, userA)
}

func creates(v verdict, m message, id, service string) {
	inCreationFolder(v, m)
	v.fresh("the document's name", m.URI)
	v.headerHas(m, "Content-Type", typeGroup)
	v.xml(m.Text(typeGroup), "/"+list+"/@uri", id, "/"+list+"/list/entry/@uri", userA+" "+userB+" "+userC,
		"/"+list+services+"/@enabler", service, "//on-network-temporary", "")
}

func regroups(v verdict, m message, id, service string, constituents ...string) {
	const group = gmop + "request/group-regroup-creation/" + list
	inCreationFolder(v, m)
	v.headers(m, "Content-Type", `application/vnd.3gpp.GMOP+xml; charset="utf-8"`)
	v.xml(m.Text(typeGMOP), group+"/@uri", id, group+services+"/@enabler", service,
		group+"/on-network-invite-members"+groupInfo, "true",
		group+"/on-network-temporary"+groupInfo+"/constituent-MCPTT-group-IDs/constituent-MCPTT-group-ID",
		strings.Join(constituents, " "))
}

func tearsDown(v verdict, r *mcptttest.Request) {
	v.equal("the Request-URI", r.URI, xcapRoot+"org.openmobilealliance.groups/global/byGroupID/"+groupT)
	v.equal("whose access token it bears", r.User, userA)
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
	_, err := groups.Create(s.ctx, &gm.Group{ID: groupB, Name: "B", Prearranged: true, MaxDuration: time.Hour, Members: members})
	v.succeeds("creating group B", err)
	put := s.Expect(mcptttest.HTTP("PUT"))
	creates(v, put.Message, groupB, icsi)
	v.xml(put.Text(typeGroup), "/"+list+"/display-name", "B", "/"+list+"/on-network-invite-members"+groupInfo, "true",
		"/"+list+services+"/group-media/mcptt-speech"+groupInfo, "<mcptt-speech>")
	v.equal("the new group's name", s.told(groupB, 0).Name, "B")
	// The client learns of the group, and gets its key (TS 33.180 7.3.2), by extending its subscription.
	subscribe := s.Expect(mcptttest.SIP("SUBSCRIBE", gms))
	extension := s.Expect(mcptttest.SIP("SUBSCRIBE", groupB))
	v.inDialog(extension.Message, subscribe)
	v.protected(extension.Message)
	v.xml(extension.Text(typeInfo), params+"mcptt-access-token/mcpttString", strings.TrimPrefix(field(put.Message, "Authorization"), "Bearer "))
	subscribesToDocuments(v, extension.Message, groupDocument, groupKeys,
		strings.Replace(groupDocument, groupA, groupB, 1), strings.Replace(groupKeys, groupA, groupB, 1))
	listener := rig.Start(s.t, s.net.Config(userB), groupB)
	rig.Check(s.t, s.ue.Affiliate(s.ctx, groupB))
	v.speaksTo(groupB, listener)

	v = s.step("14", 2)
	_, err = groups.Regroup(s.ctx, &gm.Group{ID: groupT, Prearranged: true, MaxDuration: time.Hour, Constituents: []mcptt.GroupID{groupA, groupB}})
	rig.Check(s.t, err)
	regroups(v, s.Expect(mcptttest.HTTP("POST", "group-regroup-creation")).Message, groupT, icsi, groupA, groupB)

	v = s.step("14A", 2)
	v.answers(s.Expect(mcptttest.SIP("NOTIFY", "on-network-regrouped").Of(userA).ToClient()), 200)
	v.equal("group A's temporary group", s.told(groupA, 1).Regroups[0].ID, groupT)
	// User B listens to group B alone, so hears group A only under the temporary group's key.
	listener.GroupEvents.Until(func(e mcptt.GroupEvent) bool { return e.ID == groupB && len(e.Group.Regroups) == 1 })
	v.equal("the group on which user B hears", v.speaksTo(groupA, listener).Call.Info().TemporaryGroup, groupT)

	v = s.step("22", 3)
	s.Skip()
	v.succeeds("tearing down group T", groups.Delete(s.ctx, groupT))
	tearsDown(v, s.Expect(mcptttest.HTTP("DELETE")))

	v = s.step("22A", 3)
	v.answers(s.Expect(mcptttest.SIP("NOTIFY", groupDocument, groupKeys).Of(userA).ToClient()), 200)
	v.equal("group A's temporary groups", len(s.told(groupA, 0).Regroups), 0)
	// User C starts now, so never has the temporary group's key.
	v.equal("the temporary group on which user C hears", v.speaksTo(groupA, rig.Start(s.t, s.net.Config(userC), groupA)).Call.Info().TemporaryGroup, "")
}

// playDataGroups is the draft of the MCData client's case 5.2.
func playDataGroups(s *script) {
	const shortData = "urn:urn-7:3gpp-service.ims.icsi.mcdata.sds"
	s.preamble(rig.Options())
	groups, offered := s.ue.GroupManagement(), []gm.Service{gm.ServiceShortData}
	subscribe := s.Expect(mcptttest.SIP("SUBSCRIBE", gms))
	announce := func(v verdict, group mcptt.GroupID) { announceKey(v, subscribe, mikey.NewKey(mikey.GMK), group) }

	v := s.step("3-12", 1)
	puts := s.Hold(mcptttest.HTTP("PUT"))
	for _, id := range []mcptt.GroupID{groupB, groupC} {
		created := user(s, func() (*gm.Group, error) {
			return groups.Create(s.ctx, &gm.Group{ID: id, Services: offered, Members: members, Data: gm.DataSettings{FilesOff: true}})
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
		return groups.Regroup(s.ctx, &gm.Group{ID: proposal, Prearranged: true, MaxDuration: time.Hour, Services: offered, Constituents: []mcptt.GroupID{groupB, groupC}})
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
	deletes := s.Hold(mcptttest.HTTP("DELETE"))
	deleted := s.do(func() error { return groups.Delete(s.ctx, groupT) })
	teardown := deletes.Next()
	announce(v, groupT)
	teardown.Forward()
	tearsDown(v, teardown)
	v.succeeds("tearing down", deleted())
	_, err := groups.Group(s.ctx, groupT)
	v.holds("the temporary group is gone", errors.Is(err, gm.ErrNotFound))
	v.equal("the client lists it", slices.ContainsFunc(s.ue.Groups(), func(g *gm.Group) bool { return g.ID == groupT }), false)
	v.equal("group B's temporary groups", len(must(groups.Group(s.ctx, groupB))(s).Regroups), 0)
	v.equal("what the client could not take", s.ue.Errors.All(), "[]")

	// The client sends no MCData, so a group with speech has to show that a key which comes in this form is used.
	v = s.step("4, for group A", 1)
	listener, key := rig.Start(s.t, s.net.Config(userB), groupA), mikey.NewKey(mikey.GMK)
	rig.Check(s.t, s.ue.Affiliate(s.ctx, groupA))
	rig.Check(s.t, s.net.RevokeGroupKey(groupA, s.net.GroupKeys(groupA)[0].ID()))
	s.renameGroupA("Keyless", s.ue, listener)
	announceKey(v, subscribe, key, groupA)
	announceKey(v, s.Expect(mcptttest.SIP("SUBSCRIBE", gms).Of(userB)), key, groupA)
	s.renameGroupA("Rekeyed", s.ue, listener)
	v.speaksTo(groupA, listener)
}

// announceKey sends the NOTIFY of the MCData draft's tables 5.2.3.3-3, -4, -11 and -15, whose body is a group's key.
func announceKey(v verdict, subscribe *mcptttest.Request, key *mikey.Key, group mcptt.GroupID) {
	options := mikey.SealOptions{Parameters: &mikey.Parameters{Groups: []mcptt.GroupID{group}}}
	sealed := must(must(v.s.net.IdentityKeys(gms))(v.s).Seal(key, string(subscribe.User), options))(v.s)
	v.notify(subscribe, part(typeMIKEY, base64.StdEncoding.EncodeToString(sealed)),
		part("application/vnd.3gpp.mcdata-info+xml", `<mcdatainfo xmlns="urn:3gpp:ns:mcdataInfo:1.0"><mcdata-Params>`+
			`<mcdata-calling-group-id type="Normal"><mcdataURI>`+string(group)+`</mcdataURI></mcdata-calling-group-id></mcdata-Params></mcdatainfo>`))
}
