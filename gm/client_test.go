package gm_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"io"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/sim/docserver"
	dt "github.com/mcpttgo/mcptt-go/internal/sim/docserver/doctest"
	"github.com/mcpttgo/mcptt-go/internal/store"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
)

// equal compares the exported fields.
func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if g, w := dt.Must(json.Marshal(got)), dt.Must(json.Marshal(want)); string(g) != string(w) {
		t.Errorf("\n got %s\nwant %s", g, w)
	}
}

func wantError(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Errorf("got %v, want %v", err, want)
	}
}

func newClient(net *dt.Network, user mcid.User) *gm.Client {
	return dt.Must(gm.NewClient(gm.Config{Root: net.GMSRoot, HTTPClient: net.HTTP, Tokens: dt.Tokens(user), CreationXUI: net.CreationXUI()}))
}

// fullGroup has a value in every field that a client can write.
func fullGroup() *gm.Group {
	return &gm.Group{
		ID: dt.Fire, Name: "Fire", Owner: "County", Services: []gm.Service{gm.ServiceMCPTT, gm.ServiceShortData, gm.ServiceFiles},
		Members: []gm.Member{
			{ID: dt.Engine1, Name: "Engine 1", DataID: "sip:engine1@data.example.org", ParticipantType: "crew", Priority: 7, Required: true, MultiTalker: true},
			{ID: dt.Medic2, ReceiveOnly: true},
		},
		Rules: []gm.Rule{
			{MembersOnly: true, Actions: map[gm.Action]bool{gm.AllowJoinCall: true, gm.AllowMemberList: true, gm.AllowEmergencyCall: false}},
			{Users: []mcid.User{dt.Engine1}, Actions: map[gm.Action]bool{gm.AllowEmergencyCall: true}},
		},
		Prearranged: true, Disabled: true, PreconfiguredOnly: true, Priority: 9, MediaProtectionOff: true, FloorProtectionOff: true,
		MaxParticipants: 20, MinParticipants: 2, HangTime: 2500 * time.Millisecond, MaxDuration: time.Hour, Encodings: []string{"AMR-WB"},
		AudioCutIn: true, MultiTalker: true, MaxTalkers: 3,
		Data: gm.DataSettings{ShortDataOff: true, FilesOff: true, MaxShortDataSize: 100, MaxFileSize: 200, Priority: 4, MediaProtectionOff: true, ControlProtectionOff: true},
	}
}

func TestCreateReadUpdateDelete(t *testing.T) {
	net := dt.Start(t)
	client, want := newClient(net, dt.Dispatch), fullGroup()
	created := dt.Must(client.Create(t.Context(), want))
	put := net.Exchanges()[0]
	if put.Method != http.MethodPut || put.Status != http.StatusCreated || put.Header.Get("If-None-Match") != "*" ||
		!strings.HasPrefix(put.Path, "/gms/org.openmobilealliance.groups/users/sip:groups@example.org/") {
		t.Errorf("got %s %s, with %v: %d", put.Method, put.Path, put.Header, put.Status)
	}
	want.ETag = created.ETag
	equal(t, created, want)
	equal(t, dt.Must(newClient(net, dt.Medic2).Group(t.Context(), dt.Fire)), want)
	onServer, _ := net.Group(dt.Fire)
	equal(t, onServer, docserver.Group{
		ID: dt.Fire, Name: "Fire", Creator: dt.Dispatch, Disabled: true, Priority: 9, MediaProtectionOff: true, FloorProtectionOff: true,
		MaxParticipants: 20, HangTime: 2500 * time.Millisecond, AudioCutIn: true, MaxTalkers: 3, Denied: onServer.Denied,
		Members: []docserver.Member{{ID: dt.Engine1, Name: "Engine 1", Priority: 7, Required: true, MultiTalker: true}, {ID: dt.Medic2, ReceiveOnly: true}},
	})
	equal(t, []bool{onServer.Allows("join-handling"), onServer.Allows("allow-initiate-conference")}, []bool{true, false})

	changed := *created
	changed.Name, changed.Priority, changed.Disabled, changed.MediaProtectionOff, changed.Encodings = "", 1, false, false, nil
	changed.Members = []gm.Member{{ID: dt.Dispatch}, {ID: dt.Engine1, Name: "E1"}}
	changed.Services, changed.Rules = changed.Services[:1], changed.Rules[1:]
	_, err := newClient(net, dt.Engine1).Update(t.Context(), &changed)
	wantError(t, err, gm.ErrForbidden)
	changed.ETag = dt.Must(client.Update(t.Context(), &changed)).ETag
	equal(t, dt.Must(client.Group(t.Context(), dt.Fire)), &changed)
	_, err = client.Update(t.Context(), created)
	wantError(t, err, gm.ErrChanged)

	wantError(t, newClient(net, dt.Engine1).Delete(t.Context(), dt.Fire), gm.ErrForbidden)
	dt.Check(t, client.Delete(t.Context(), dt.Fire))
	_, err = client.Group(t.Context(), dt.Fire)
	wantError(t, err, gm.ErrNotFound)
}

func TestUpdateKeepsWhatItDoesNotKnow(t *testing.T) {
	kept := []string{
		`<v:badge>7</v:badge>`, `<external anchor="https://gms.example.org/crews"/>`,
		`<off-network-hang-timer xmlns="urn:3gpp:ns:mcpttGroupInfo:1.0">PT5S</off-network-hang-timer>`,
		`<c:rule id="rule1"><c:conditions><c:sphere value="work"/></c:conditions></c:rule>`,
	}
	g := dt.Must(gm.ParseGroup(fmt.Appendf(nil, `<group xmlns="urn:oma:xml:poc:list-service" xmlns:v="urn:example:vendor" xmlns:c="urn:ietf:params:xml:ns:common-policy"
		xmlns:e="urn:oma:xml:xdm:extensions"><list-service uri=%q><list> <entry uri=%q>%s</entry> %s</list>%s<c:ruleset>%s</c:ruleset>
		<e:supported-services><e:service enabler=%q><e:group-media><mcptt-speech xmlns="urn:3gpp:ns:mcpttGroupInfo:1.0"/></e:group-media></e:service></e:supported-services>
		</list-service></group>`, dt.Fire, dt.Engine1, kept[0], kept[1], kept[2], kept[3], gm.ServiceMCPTT)))
	net := dt.Start(t)
	dt.Check(t, net.SetGroup(docserver.Group{ID: dt.Fire, Creator: dt.Dispatch}))
	client := newClient(net, dt.Dispatch)
	g.ETag = dt.Must(client.Group(t.Context(), dt.Fire)).ETag
	g.Name, g.Priority, g.Members = "Fire", 3, []gm.Member{{ID: dt.Engine1, Name: "Engine 1"}, {ID: dt.Medic2}}
	g.Rules = append(g.Rules, gm.Rule{Actions: map[gm.Action]bool{gm.AllowJoinCall: true}})
	g.ETag = dt.Must(client.Update(t.Context(), g)).ETag

	got := dt.Must(client.Group(t.Context(), dt.Fire))
	equal(t, got, g)
	for _, part := range append(kept, `medic2@example.org"/><external`, `<c:rule id="rule2">`) {
		if !strings.Contains(string(got.XML()), part) {
			t.Errorf("%s is not in %s", part, got.XML())
		}
	}
}

func TestUpdateKeepsTheEntriesOfATemporaryGroup(t *testing.T) {
	const entry = `<entry uri="sip:fire@example.org"/>`
	g := dt.Must(gm.ParseGroup([]byte(`<group><list-service uri="sip:incident@example.org"><list>` + entry + `</list><on-network-temporary>
		<constituent-MCPTT-group-IDs><constituent-MCPTT-group-ID>sip:fire@example.org</constituent-MCPTT-group-ID></constituent-MCPTT-group-IDs>
		</on-network-temporary></list-service></group>`)))
	server := httptest.NewTLSServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) {}))
	defer server.Close()
	client := dt.Must(gm.NewClient(gm.Config{Root: server.URL, HTTPClient: server.Client()}))
	g.ETag, g.Name = "1", "Incident"
	if got := string(dt.Must(client.Update(t.Context(), g)).XML()); !strings.Contains(got, entry) {
		t.Errorf("%s is not in %s", entry, got)
	}
	g.Members = []gm.Member{{ID: dt.Engine1}}
	if _, err := client.Update(t.Context(), g); err == nil || !strings.Contains(err.Error(), "Members must be empty") {
		t.Errorf("with members: %v", err)
	}
}

func TestMembersMayBeHidden(t *testing.T) {
	net := dt.Start(t)
	dt.Check(t, net.SetGroup(docserver.Group{ID: dt.Fire, Name: "Fire", Members: docserver.Members(dt.Engine1), Denied: []string{string(gm.AllowMemberList)}}))
	client := newClient(net, dt.Engine1)
	g := dt.Must(client.Group(t.Context(), dt.Fire))
	equal(t, g, dt.Must(client.GroupWithoutMembers(t.Context(), dt.Fire)))
	equal(t, []any{g.Name, len(g.Members), g.Denies(dt.Engine1, gm.AllowMemberList)}, []any{"Fire", 0, true})
	net.Exchanges()
	if _, err := client.Update(t.Context(), g); err == nil || len(net.Exchanges()) > 0 {
		t.Errorf("a group without its members was written back: %v", err)
	}
	_, err := newClient(net, dt.Medic2).Group(t.Context(), dt.Fire)
	wantError(t, err, gm.ErrForbidden)
}

// member follows groups and their keys, as the client of package mcptt does.
type member struct {
	*gm.Keyring
	groups map[mcid.Group]*gm.Group
}

func follow(t *testing.T, net *dt.Network, user mcid.User, ids ...mcid.Group) member {
	m := member{gm.NewKeyring(net.Ring(string(user))), map[mcid.Group]*gm.Group{}}
	s := xcap.NewSync(dt.Must(xcap.NewClient(net.GMSRoot, net.HTTP, dt.Tokens(user))), user, store.Records{})
	notify := func(body []byte) {
		for _, c := range dt.Must(s.Notify(t.Context(), xcap.Notification{Body: body})) {
			if id := c.Selector.Group(); c.Selector.Kind() == xcap.KindGroup {
				m.groups[id] = dt.Must(gm.ParseGroup(c.Body))
			} else if err := m.Update(id, dt.Must(gm.ParseKeyDocument(c.Body)), gm.Trust{Signers: gm.Signers(net.GMSRoot)}); err != nil {
				t.Error(err)
			}
		}
	}
	list, _ := s.Watch(t.Context(), xcap.Groups(ids...)...)
	first, _, err := net.Subscribe(docserver.SubscribeRequest{Role: docserver.GMS, User: user, List: list, Event: xcap.Event}, notify)
	dt.Check(t, err)
	notify(first)
	return m
}

func TestRegroup(t *testing.T) {
	for name, services := range map[string][]gm.Service{"MCPTT": nil, "MCData": {gm.ServiceShortData}} {
		t.Run(name, func(t *testing.T) {
			net := dt.Start(t)
			client, both := newClient(net, dt.Dispatch), []mcid.Group{dt.Fire, dt.Medical}
			dt.Must(client.Create(t.Context(), &gm.Group{ID: dt.Fire, Services: services, Members: []gm.Member{{ID: dt.Engine1}}}))
			dt.Must(client.Create(t.Context(), &gm.Group{ID: dt.Medical, Services: services, Members: []gm.Member{{ID: dt.Medic2}}}))
			engine, medic := follow(t, net, dt.Engine1, dt.Fire), follow(t, net, dt.Medic2, dt.Medical)
			net.Exchanges()

			// The proposed ID is taken.
			temporary := dt.Must(client.Regroup(t.Context(), &gm.Group{ID: dt.Fire, Services: services, Constituents: both}))
			e := net.Exchanges()
			equal(t, []any{len(e), e[0].Method, e[0].Status, e[1].Method, e[1].Status}, []any{2, "POST", 409, "POST", 200})
			if !strings.Contains(string(e[0].Reply), ">"+string(temporary.ID)+"<") {
				t.Errorf("%s is not the ID offered in %s", temporary.ID, e[0].Reply)
			}
			equal(t, dt.Must(newClient(net, dt.Medic2).Group(t.Context(), temporary.ID)), temporary)
			onServer, _ := net.Group(temporary.ID)
			equal(t, []any{onServer.Data, onServer.Members}, []any{services != nil, docserver.Members(dt.Engine1, dt.Medic2)})

			want := []gm.Regroup{{ID: temporary.ID, Requestor: dt.Dispatch, Constituents: both}}
			equal(t, [][]gm.Regroup{engine.groups[dt.Fire].Regroups, medic.groups[dt.Medical].Regroups}, [][]gm.Regroup{want, want})
			sendsWith(t, engine.Group(temporary.ID), net.Keys(temporary.ID)[0])
			sendsWith(t, medic.Group(temporary.ID), net.Keys(temporary.ID)[0])

			wantError(t, client.Delete(t.Context(), dt.Fire), gm.ErrForbidden)
			constituent := dt.Must(client.Group(t.Context(), dt.Fire))
			constituent.Name = "Fire"
			equal(t, dt.Must(client.Update(t.Context(), constituent)).Regroups, want)
			_, err := client.Regroup(t.Context(), &gm.Group{Constituents: []mcid.Group{dt.Fire, temporary.ID}})
			wantError(t, err, gm.ErrForbidden)

			dt.Check(t, client.Delete(t.Context(), temporary.ID))
			equal(t, []any{engine.groups[dt.Fire].Name, len(engine.groups[dt.Fire].Regroups)}, []any{"Fire", 0})
			cannotSend(t, engine.Group(temporary.ID), gm.ErrNoKey)
			sendsWith(t, engine.Group(dt.Fire), net.Keys(dt.Fire)[0])
		})
	}
}

func TestServerChangesKeys(t *testing.T) {
	net := dt.Start(t)
	dt.Check(t, net.SetGroup(docserver.Group{ID: dt.Fire, Members: docserver.Members(dt.Engine1)}))
	keys := follow(t, net, dt.Engine1, dt.Fire).Group(dt.Fire)
	for _, p := range []docserver.KeyPeriod{{}, {}, {Activation: time.Now().Add(24 * time.Hour)}} {
		dt.Must(net.RotateKey(dt.Fire, p))
	}
	all := net.Keys(dt.Fire)
	sendsWith(t, keys, all[2])
	receives(t, keys, all[3], true)
	dt.Check(t, net.RevokeKey(dt.Fire, all[2].ID()))
	sendsWith(t, keys, all[1])
	dt.Check(t, net.ExpireKey(dt.Fire, all[1].ID(), time.Now().Add(-time.Second)))
	sendsWith(t, keys, all[0])

	alone := gm.NewKeyring(net.Ring(string(dt.Engine1)))
	equal(t, dt.Must(alone.Add("", dt.Must(net.KeyMessage(dt.Fire, dt.Engine1)), gm.Trust{Signers: gm.Signers(net.GMSRoot)})), []mcid.Group{dt.Fire})
}

func TestConflictsEnd(t *testing.T) {
	for report, want := range map[string]int{
		`<uniqueness-failure phrase="no room"><exists field="f"><alt-value>sip:a@example.org</alt-value></exists></uniqueness-failure>`: 4,
		`<uniqueness-failure phrase="no room"><exists field="f"><alt-value>not a URI</alt-value></exists></uniqueness-failure>`:         1,
		`<constraint-failure phrase="no room"/>`: 1,
	} {
		net, requests := dt.Start(t), make(chan struct{}, 10)
		net.Intercept(func(w http.ResponseWriter, _ *http.Request) bool {
			requests <- struct{}{}
			w.WriteHeader(http.StatusConflict)
			_, err := io.WriteString(w, `<xcap-error xmlns="urn:ietf:params:xml:ns:xcap-error">`+report+`</xcap-error>`)
			return err == nil
		})
		_, err := newClient(net, dt.Dispatch).Create(t.Context(), &gm.Group{})
		if !errors.Is(err, gm.ErrConflict) || !strings.Contains(err.Error(), "no room") || len(requests) != want {
			t.Errorf("got %v after %d requests, want %d", err, len(requests), want)
		}
	}
}

func TestBadGroupIsNotSent(t *testing.T) {
	net := dt.Start(t)
	client := newClient(net, dt.Dispatch)
	for want, g := range map[string]*gm.Group{
		"is not a URI":        {Members: []gm.Member{{ID: "engine1"}}},
		"listed twice":        {Members: []gm.Member{{ID: dt.Engine1}, {ID: dt.Engine1}}},
		"outside 0 to 255":    {Priority: 256},
		"negative":            {HangTime: -1},
		"needs a MaxDuration": {Prearranged: true},
		"is not an action":    {Rules: []gm.Rule{{Actions: map[gm.Action]bool{"a><b": true}}}},
		"Conditional":         {Rules: []gm.Rule{{Conditional: true}}},
		"Regroup":             {Constituents: []mcid.Group{dt.Fire, dt.Medical}},
	} {
		if _, err := client.Create(t.Context(), g); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %q", err, want)
		}
	}
	for _, ids := range [][]mcid.Group{nil, {dt.Fire}, {dt.Fire, dt.Fire}, {dt.Fire, "medical"}} {
		if _, err := client.Regroup(t.Context(), &gm.Group{Constituents: ids}); err == nil {
			t.Errorf("%q were combined", ids)
		}
	}
	if sent := net.Exchanges(); len(sent) > 0 {
		t.Errorf("sent %s", sent[0].Body)
	}
}

func largeGroup(count int) *gm.Group {
	g := &gm.Group{ID: dt.Fire}
	for i := range count {
		g.Members = append(g.Members, gm.Member{ID: mcid.User(fmt.Sprintf("sip:unit%d@example.org", i)), Name: fmt.Sprint("Unit ", i), Priority: i % 256})
	}
	return g
}

func TestTenThousandMembers(t *testing.T) {
	client, want := newClient(dt.Start(t), dt.Dispatch), largeGroup(10_000)
	dt.Must(client.Create(t.Context(), want))
	if got := dt.Must(client.Group(t.Context(), dt.Fire)); !slices.Equal(got.Members, want.Members) {
		t.Errorf("got %d members, or other ones", len(got.Members))
	}
}

func BenchmarkGroup(b *testing.B) {
	for _, count := range []int{1000, 10_000} {
		net := dt.Start(b)
		client := newClient(net, dt.Dispatch)
		g := dt.Must(client.Create(b.Context(), largeGroup(count)))
		b.Run(fmt.Sprint("parse-", count), func(b *testing.B) {
			data := g.XML()
			b.ReportAllocs()
			for b.Loop() {
				dt.Must(gm.ParseGroup(data))
			}
		})
		b.Run(fmt.Sprint("update-", count), func(b *testing.B) {
			b.ReportAllocs()
			for b.Loop() {
				g.Members[0].Required = !g.Members[0].Required
				g = dt.Must(client.Update(b.Context(), g))
				net.Exchanges()
			}
		})
	}
}
