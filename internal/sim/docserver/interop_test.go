//go:build interop

package docserver_test

import (
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
	"github.com/mcpttgo/mcptt-go/internal/sim/docserver"
	dt "github.com/mcpttgo/mcptt-go/internal/sim/docserver/doctest"
	"github.com/mcpttgo/mcptt-go/internal/store"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

var schemas = map[string]string{
	"mcptt-UE-initial-configuration": "ue-init-config", "mcptt-UE-configuration": "ue-config",
	"mcptt-user-profile": "user-profile", "service-configuration-info": "service-config",
	"group": "group", "document": "gmop", "GKTPs": "gktp",
	"resource-lists": "resource-lists", "xcap-diff": "xcap-diff", "xcap-error": "xcap-error",
}

// TestInterop has xmllint check every body that the clients and the servers send, and every patched copy.
func TestInterop(t *testing.T) {
	t.Run("xmllint", func(t *testing.T) {
		seen, patches := map[string]int{}, 0
		for _, body := range story(t) {
			root := dt.Must(xmldoc.Parse(body)).Root()
			reftest.Validate(t, schemas[root.Tag], body)
			seen[root.Tag]++
			patches += strings.Count(string(body), "<d:add") + strings.Count(string(body), "<d:replace") + strings.Count(string(body), "<d:remove")
		}
		if len(seen) != len(schemas) || patches == 0 {
			t.Errorf("checked %v, with %d patch operations", seen, patches)
		}
		t.Logf("checked %v, with %d patch operations", seen, patches)
	})
}

func story(t *testing.T) (bodies [][]byte) {
	net, ctx := start(t), t.Context()
	for role, selectors := range [][]xcap.Selector{
		docserver.CMS: xcap.Configuration(dt.Engine1, dt.UEID),
		docserver.GMS: xcap.Groups(dt.Fire, dt.Medical, dt.Incident),
	} {
		s := xcap.NewSync(dt.Must(xcap.NewClient([]string{net.CMSRoot, net.GMSRoot}[role], net.HTTP, dt.Tokens(dt.Engine1))), dt.Engine1, store.Records{})
		notify := func(body []byte) {
			bodies = append(bodies, body)
			for _, c := range dt.Must(s.Notify(ctx, xcap.Notification{Body: body})) {
				if c.Body != nil {
					bodies = append(bodies, c.Body)
				}
			}
		}
		list, _ := s.Watch(ctx, selectors...)
		first, _, err := net.Subscribe(docserver.SubscribeRequest{Role: docserver.Role(role), User: dt.Engine1, List: list, Event: xcap.Event}, notify)
		dt.Check(t, err)
		bodies = append(bodies, list)
		notify(first)
	}
	dt.Must(dt.Must(cm.NewClient(cm.Config{Root: net.CMSRoot, HTTPClient: net.HTTP})).InitialConfig(ctx, dt.UEID))
	both, users := []mcid.Group{dt.Fire, dt.Medical}, []mcid.User{dt.Engine1}
	dt.Check(t,
		net.SetService(docserver.Service{TalkLimit: time.Minute, QueueDepth: 3, Aliases: []docserver.Alias{{ID: "sip:commander@example.org", Users: users}}}),
		net.SetUser(docserver.User{ID: dt.Engine1, Name: "Engine 1", Profiles: []docserver.Profile{{
			Preselected: true, ImplicitAffiliations: both, Contacts: users, EmergencyGroup: dt.Fire, EmergencyRecipient: dt.Dispatch,
		}}}),
		net.SetGroup(docserver.Group{ID: dt.Medical, Data: true, Members: docserver.Members(dt.Engine1)}),
		net.SetGroup(docserver.Group{
			ID: dt.Fire, Name: "Fire", Creator: dt.Dispatch, Disabled: true, MaxParticipants: 5, HangTime: time.Second, AudioCutIn: true, MaxTalkers: 2,
			Members: []docserver.Member{{ID: dt.Engine1, Name: "Engine 1", Required: true, ReceiveOnly: true, MultiTalker: true}},
		}),
		net.SetGroup(docserver.Group{ID: dt.Incident, Constituents: both}),
		net.RemoveGroup(dt.Incident))

	client := dt.Must(gm.NewClient(gm.Config{Root: net.GMSRoot, HTTPClient: net.HTTP, Tokens: dt.Tokens(dt.Dispatch), CreationXUI: net.CreationXUI()}))
	g := dt.Must(client.Create(ctx, &gm.Group{
		Name: "Flood", Owner: "County", Services: []gm.Service{gm.ServiceMCPTT, gm.ServiceShortData, gm.ServiceFiles},
		Members: []gm.Member{{ID: dt.Engine1, Name: "Engine 1", ParticipantType: "crew", Priority: 7, Required: true, ReceiveOnly: true, MultiTalker: true}},
		Rules:   []gm.Rule{{MembersOnly: true, Users: users, Actions: map[gm.Action]bool{gm.AllowJoinCall: true, gm.AllowSendData: false}}},

		Prearranged: true, Disabled: true, PreconfiguredOnly: true, Priority: 9, MediaProtectionOff: true, FloorProtectionOff: true,
		MaxParticipants: 20, MinParticipants: 2, HangTime: 2500 * time.Millisecond, MaxDuration: time.Hour, Encodings: []string{"AMR-WB"},
		AudioCutIn: true, MultiTalker: true, MaxTalkers: 3,
		Data: gm.DataSettings{ShortDataOff: true, FilesOff: true, MaxShortDataSize: 1, MaxFileSize: 2, Priority: 4, MediaProtectionOff: true, ControlProtectionOff: true},
	}))
	dt.Must(client.GroupWithoutMembers(ctx, g.ID))
	temporary := dt.Must(client.Regroup(ctx, &gm.Group{Name: "Incident", Constituents: both}))
	g = dt.Must(client.Group(ctx, dt.Fire))
	g.Name, g.Members, g.Rules = "Rescue", append(g.Members, gm.Member{ID: dt.Medic2, Name: "Medic 2"}), append(g.Rules, gm.Rule{Users: users})
	dt.Must(client.Update(ctx, g))
	dt.Check(t, client.Delete(ctx, temporary.ID), net.SetMembers(dt.Fire, nil))

	for _, e := range net.Exchanges() {
		for _, body := range [][]byte{e.Body, e.Reply} {
			if len(body) > 0 {
				bodies = append(bodies, body)
			}
		}
	}
	return bodies
}
