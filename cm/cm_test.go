package cm_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"strings"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
	"github.com/mcpttgo/mcptt-go/internal/sim/docserver"
	dt "github.com/mcpttgo/mcptt-go/internal/sim/docserver/doctest"
)

// equal compares the exported fields.
func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if g, w := dt.Must(json.Marshal(got)), dt.Must(json.Marshal(want)); string(g) != string(w) {
		t.Errorf("\n got %s\nwant %s", g, w)
	}
}

func newClient(net *dt.Network, tokens oauth2.TokenSource) *cm.Client {
	return dt.Must(cm.NewClient(cm.Config{Root: net.CMSRoot + "/", HTTPClient: net.HTTP, Tokens: tokens}))
}

func TestInitialConfigBeforeSignIn(t *testing.T) {
	net := dt.Start(t, func(c *docserver.Config) {
		c.Initial = docserver.Initial{
			AuthEndpoint: "https://idms.example.org/a", TokenEndpoint: "https://idms.example.org/t", HTTPProxy: "https://proxy.example.org",
			KMS: "https://kms.example.org", CMS: "sip:cms@example.org", GMS: "sip:gms@example.org",
			GMSSubscriptionURI: "sip:gms-proxy@example.org", ServerURI: "sip:mcptt@example.org",
			IntegrityOff: true, T100: 1, T101: 2, T103: 3, T104: 4, T132: 5,
		}
	})
	got := dt.Must(newClient(net, nil).InitialConfig(t.Context(), dt.UEID))
	equal(t, got, &cm.InitialConfig{
		ETag: got.ETag, Domain: "example.org",
		AuthURL: "https://idms.example.org/a", TokenURL: "https://idms.example.org/t", HTTPProxy: "https://proxy.example.org",
		KMS: "https://kms.example.org", CMS: "sip:cms@example.org", GMS: "sip:gms@example.org", CMSRoot: net.CMSRoot, GMSRoot: net.GMSRoot,
		GMSSubscriptionURI: "sip:gms-proxy@example.org", GroupCreationXUI: "sip:groups@example.org", ServerURI: "sip:mcptt@example.org",
		Protection: cm.Protection{IntegrityOff: true},
		FloorTimers: cm.FloorTimers{
			Release: time.Second, Request: 2 * time.Second, EndOfMedia: 3 * time.Second, QueuePosition: 4 * time.Second, UserAction: 5 * time.Second,
		},
	})
	e := net.Exchanges()[0]
	if e.Path != "/cms/org.3gpp.mcptt.ue-init-config/users/sip:"+dt.UEID+"/"+dt.UEID || string(e.Reply) != string(got.XML()) {
		t.Errorf("got path %s, or other XML than was sent", e.Path)
	}
}

func TestUserDocuments(t *testing.T) {
	const commander mcid.Alias = "sip:commander@example.org"
	net := dt.Start(t)
	dt.Check(t,
		net.SetGroup(docserver.Group{ID: dt.Fire, Name: "Fire", Members: docserver.Members(dt.Engine1)}),
		net.SetService(docserver.Service{
			ConfidentialityOff: true, EmergencyPriority: "mcpttq.9", TalkLimit: 1500 * time.Millisecond, QueueDepth: 6,
			Aliases:         []docserver.Alias{{ID: commander, Users: []mcid.User{dt.Engine1}, MaxActivations: 2, TakeOver: true}},
			MaxPrivateCalls: 2, MaxGroupCalls: 3, MaxTransmissions: 4,
		}),
		net.SetUser(docserver.User{ID: dt.Engine1, Name: "Engine 1", Profiles: []docserver.Profile{{
			Index: 3, Name: "Nights", Preselected: true, ImplicitAffiliations: []mcid.Group{dt.Fire}, Contacts: []mcid.User{dt.Medic2},
			MaxAffiliations: 5, MaxGroupCalls: 7, EmergencyGroup: dt.Fire, EmergencyRecipient: dt.Dispatch,
			Denied: []string{"allow-regroup", "allow-request-first-to-answer-call"},
		}}}))
	client := newClient(net, dt.Tokens(dt.Engine1))

	p := dt.Must(client.UserProfile(t.Context(), dt.Engine1, 3))
	group, user := cm.GroupTarget{ID: dt.Fire}, cm.UserTarget{ID: dt.Dispatch}
	equal(t, p, &cm.UserProfile{
		ETag: p.ETag, Index: 3, Name: "Nights", Preselected: true, User: dt.Engine1, DisplayName: "Engine 1", Organisation: "example.org",
		Groups: []cm.GroupEntry{{ID: dt.Fire, Name: "Fire"}}, ImplicitAffiliations: []mcid.Group{dt.Fire}, FunctionalAliases: []mcid.Alias{commander},
		Contacts: []cm.Contact{{ID: dt.Medic2}}, MaxAffiliations: 5, MaxGroupCalls: 7,
		EmergencyGroup: group, ImminentPerilGroup: group, AlertGroup: group, EmergencyRecipient: user, AlertRecipient: user,
		Permissions: p.Permissions,
	})
	if !p.Permissions.Denies(cm.AllowRegroup) || !p.Permissions.Denies(cm.AllowFirstToAnswerCall) || !p.Permissions[cm.AllowCallBack] {
		t.Errorf("got permissions %v", p.Permissions)
	}

	ue := dt.Must(client.UEConfig(t.Context(), dt.Engine1, dt.UEID))
	equal(t, ue, &cm.UEConfig{
		ETag: ue.ETag, Domain: "example.org", MaxPrivateCalls: 2, MaxGroupCalls: 3, MaxTransmissions: 4,
		GroupPriorities: map[mcid.Group]int{"sip:unranked@example.org": 0},
	})

	s := dt.Must(client.ServiceConfig(t.Context()))
	equal(t, s, &cm.ServiceConfig{
		ETag: s.ETag, Domain: "example.org", Protection: cm.Protection{ConfidentialityOff: true},
		NormalPriority:        cm.ResourcePriority{Namespace: "mcpttp", Priority: "0"},
		ImminentPerilPriority: cm.ResourcePriority{Namespace: "mcpttp", Priority: "14"},
		EmergencyPriority:     cm.ResourcePriority{Namespace: "mcpttq", Priority: "9"},
		TalkLimit:             1500 * time.Millisecond, QueueDepth: 6,
		FunctionalAliases: []cm.AliasPolicy{{Alias: commander, Users: []mcid.User{dt.Engine1}, MaxActivations: 2, TakeOver: true}},
	})
	equal(t, []string{s.EmergencyPriority.String(), cm.ResourcePriority{Namespace: "mcpttp"}.String()}, []string{"mcpttq.9", ""})
}

func TestUnchangedDocumentIsNotSentAgain(t *testing.T) {
	net := dt.Start(t)
	client := newClient(net, dt.Tokens(dt.Engine1))
	first, second := dt.Must(client.ServiceConfig(t.Context())), dt.Must(client.ServiceConfig(t.Context()))
	dt.Check(t, net.SetService(docserver.Service{QueueDepth: 2}))
	third := dt.Must(client.ServiceConfig(t.Context()))
	e := net.Exchanges()
	equal(t, []int{e[0].Status, e[1].Status, e[2].Status}, []int{http.StatusOK, http.StatusNotModified, http.StatusOK})
	if !reflect.DeepEqual(first, second) || first.ETag == "" || third.ETag == first.ETag || third.QueueDepth != 2 {
		t.Errorf("got %+v, %+v and %+v", first, second, third)
	}
}

func TestRefusals(t *testing.T) {
	net := dt.Start(t)
	client := newClient(net, dt.Tokens(dt.Engine1))
	if _, err := client.UserProfile(t.Context(), dt.Engine1, 9); !errors.Is(err, cm.ErrNotFound) {
		t.Errorf("a missing profile: got %v", err)
	}
	if _, err := client.UserProfile(t.Context(), dt.Medic2, 0); !errors.Is(err, cm.ErrForbidden) || !strings.Contains(err.Error(), "user profile") {
		t.Errorf("another user's profile: got %v", err)
	}
	if _, err := client.UEConfig(t.Context(), "engine1", dt.UEID); !errors.Is(err, mcid.ErrInvalid) {
		t.Errorf("a bad ID: got %v", err)
	}
	for _, root := range []string{"", "http://cms.example.org"} {
		if _, err := cm.NewClient(cm.Config{Root: root}); !errors.Is(err, cm.ErrConfig) {
			t.Errorf("the root %q: got %v", root, err)
		}
	}
	_, err := newClient(net, oauth2.StaticTokenSource(&oauth2.Token{AccessToken: "stale"})).ServiceConfig(t.Context())
	var refusal interface{ HTTPStatus() int }
	if !errors.As(err, &refusal) || refusal.HTTPStatus() != http.StatusUnauthorized {
		t.Errorf("a bad token: got %v", err)
	}
}

func TestDefaultProfile(t *testing.T) {
	off, low, high, chosen := &cm.UserProfile{Disabled: true, Preselected: true}, &cm.UserProfile{Index: 1}, &cm.UserProfile{Index: 2}, &cm.UserProfile{Index: 3, Preselected: true}
	for _, c := range [][]*cm.UserProfile{{nil, off}, {low, high, off, low}, {chosen, low, chosen, high}} {
		if got := cm.DefaultProfile(c[1:]); got != c[0] {
			t.Errorf("got %+v, want %+v", got, c[0])
		}
	}
}

func TestSamples(t *testing.T) {
	read := func(name string) []byte { return reftest.Read(t, "samples/"+name) }
	mcop := dt.Must(cm.ParseInitialConfig(read("mcop/ue-init-config.xml")))
	equal(t, []any{mcop.CMSRoot, mcop.KMS, mcop.Protection}, []any{"http://cms.organization.org/xcap-root/", "http://kms.organization.org", cm.Protection{}})

	vectorcore := dt.Must(cm.ParseInitialConfig(read("vectorcore/ue-init-config.xml")))
	equal(t, []any{vectorcore.GMSSubscriptionURI, vectorcore.DefaultProfileUser, vectorcore.Protection},
		[]any{"sip:mcptt-as@mcx.test", "default", cm.Protection{ConfidentialityOff: true, IntegrityOff: true}})

	p := dt.Must(cm.ParseUserProfile(read("mcop/user-profile.xml")))
	equal(t, []any{p.User, p.Groups[0].ID, p.MaxAffiliations, len(p.Permissions)}, []any{"sip:police_chief@organization.org", "sip:police_heads@organization.org", 200, 0})

	p = dt.Must(cm.ParseUserProfile(read("spec-examples/TS24.484_A.2.2_mcptt-user-profile_1.xml")))
	equal(t,
		[]any{len(p.Groups), len(p.ImplicitAffiliations), p.Contacts[2], p.EmergencyGroup.ID, p.AlertRecipient.ID, p.MaxGroupCalls, p.MaxTransmissions, p.Priority},
		[]any{4, 2, cm.Contact{ID: "sip:user4@example.com", Name: "User 4", KMS: "https://KMS.example.com"}, "sip:MCPTTGroupEmergency@example.com", "sip:user1@example.com", 3, 1, 56})
	equal(t, []bool{p.Permissions.Denies(cm.AllowCallBack), p.Permissions.Denies(cm.AllowForceAutoAnswer), p.Permissions[cm.AllowFirstToAnswerCall]}, []bool{true, true, true})

	// It has only off-network values, which must not be taken for on-network ones.
	equal(t, dt.Must(cm.ParseServiceConfig(read("spec-examples/TS24.484_A.2.2_service-configuration-info_1.xml"))), &cm.ServiceConfig{Domain: "example.com"})
}

const sparseProfile = `<mcptt-user-profile xmlns="urn:3gpp:mcptt:user-profile:1.0" xmlns:n="urn:3gpp:ns:mcpttUserProfile:1.0" xmlns:v="urn:example:vendor">
	<v:Status>false</v:Status>
	<n:OnNetwork>
		<MaxAffiliationsN2> 4 </MaxAffiliationsN2>
		<MCPTTGroupInfo><entry>
			<anyExt><GroupServerInfo><GMS-Serv-Id><uri-entry>sip:gms@example.org</uri-entry></GMS-Serv-Id></GroupServerInfo></anyExt>
			<uri-entry>sip:fire@example.org</uri-entry>
		</entry></MCPTTGroupInfo>
	</n:OnNetwork>
	<Common><MCPTT-group-call><EmergencyAlert><entry entry-info="UseCurrentlySelectedGroup"/></EmergencyAlert></MCPTT-group-call></Common>
</mcptt-user-profile>`

func TestPeerQuirks(t *testing.T) {
	const odd = `<mcptt-UE-initial-configuration><on-network><Timers><T100>0</T100><T101/></Timers>
		<App-Server-Info><kms>sip:kms@example.org</kms><http-proxy>none</http-proxy></App-Server-Info></on-network></mcptt-UE-initial-configuration>`
	t.Run("zero-timers-and-odd-addresses", func(t *testing.T) {
		equal(t, dt.Must(cm.ParseInitialConfig([]byte(odd))), &cm.InitialConfig{KMS: "sip:kms@example.org", HTTPProxy: "none"})
	})
	t.Run("initial-config-needs-token", func(t *testing.T) {
		net := dt.Start(t, func(c *docserver.Config) { c.Initial.NeedsToken = true })
		if _, err := newClient(net, nil).InitialConfig(t.Context(), dt.UEID); !errors.Is(err, cm.ErrForbidden) {
			t.Errorf("without a token: got %v", err)
		}
		equal(t, dt.Must(newClient(net, dt.Tokens(dt.Engine1)).InitialConfig(t.Context(), dt.UEID)).Domain, "example.org")
	})
	t.Run("order-and-namespaces", func(t *testing.T) {
		equal(t, dt.Must(cm.ParseUserProfile([]byte(sparseProfile))), &cm.UserProfile{
			MaxAffiliations: 4, Groups: []cm.GroupEntry{{ID: dt.Fire, GMS: "sip:gms@example.org"}},
			AlertGroup: cm.GroupTarget{UseSelected: true}, Permissions: cm.Permissions{},
		})
	})
	t.Run("no-ruleset", func(t *testing.T) {
		equal(t, dt.Must(cm.ParseUserProfile([]byte(sparseProfile))).Permissions.Denies(cm.AllowEmergencyGroupCall), false)
	})
}

func TestSecurity(t *testing.T) {
	t.Run("protection-is-on-by-default", func(t *testing.T) {
		initial := dt.Must(cm.ParseInitialConfig([]byte(`<mcptt-UE-initial-configuration><on-network><integrity-protection-enabled/></on-network></mcptt-UE-initial-configuration>`)))
		service := dt.Must(cm.ParseServiceConfig([]byte(`<service-configuration-info/>`)))
		equal(t, []cm.Protection{initial.Protection, service.Protection}, []cm.Protection{{}, {}})
	})
	t.Run("raw-xml-does-not-print", func(t *testing.T) {
		c := dt.Must(cm.ParseInitialConfig([]byte(`<mcptt-UE-initial-configuration><on-network><App-Server-Info><tls-tunnel-auth-method>
			<key>s3cret</key></tls-tunnel-auth-method></App-Server-Info></on-network></mcptt-UE-initial-configuration>`)))
		if printed := fmt.Sprintf("%v %+v %#v %s", c, *c, *c, dt.Must(json.Marshal(c))); strings.Contains(printed, "s3cret") {
			t.Errorf("got %s", printed)
		}
	})
}

func TestMalformed(t *testing.T) {
	for doc, want := range map[string]string{
		"<mcptt-user-profile>\n<Status\n>maybe</Status></mcptt-user-profile>":                                               `line 2: <Status>: "maybe" is neither true nor false`,
		"<mcptt-user-profile><OnNetwork>\r\n\r\n<MaxAffiliationsN2>-1</MaxAffiliationsN2></OnNetwork></mcptt-user-profile>": `line 3: <MaxAffiliationsN2>: "-1" is not a whole number`,
		"<?xml version='1.0'?>\n<group/>":  "line 2: <group>: the root element should be <mcptt-user-profile>",
		"<mcptt-user-profile>\n<Name></b>": "line 2",
	} {
		if _, err := cm.ParseUserProfile([]byte(doc)); !errors.Is(err, cm.ErrMalformed) || !strings.Contains(err.Error(), want) {
			t.Errorf("got %v, want %s", err, want)
		}
	}
}

func FuzzParse(f *testing.F) {
	f.Add([]byte(sparseProfile))
	f.Add([]byte(`<mcptt-UE-initial-configuration><on-network><Timers><T100>1</T100></Timers></on-network></mcptt-UE-initial-configuration>`))
	f.Add([]byte(`<mcptt-UE-configuration><common><private-call><Max-Simul-Call-N10>1</Max-Simul-Call-N10></private-call></common></mcptt-UE-configuration>`))
	f.Add([]byte(`<service-configuration-info><service-configuration-params><on-network><transmit-time><time-limit>PT1M2.5S</time-limit></transmit-time></on-network></service-configuration-params></service-configuration-info>`))
	f.Fuzz(func(t *testing.T, data []byte) {
		if c, err := cm.ParseInitialConfig(data); err == nil && c.FloorTimers.Release < 0 {
			t.Error("a negative timer")
		}
		if c, err := cm.ParseUEConfig(data); err == nil && c.MaxPrivateCalls < 0 {
			t.Error("a negative limit")
		}
		if c, err := cm.ParseServiceConfig(data); err == nil && c.TalkLimit < 0 {
			t.Error("a negative duration")
		}
		if p, err := cm.ParseUserProfile(data); err == nil && string(p.XML()) != string(data) {
			t.Error("other XML than was read")
		}
	})
}

func BenchmarkParseUserProfile(b *testing.B) {
	for _, count := range []int{50, 500} {
		b.Run(fmt.Sprint(count, "-groups"), func(b *testing.B) {
			net, groups := dt.Start(b), make([]mcid.Group, count)
			for i := range groups {
				groups[i] = mcid.Group(fmt.Sprintf("sip:group%d@example.org", i))
			}
			dt.Check(b, net.SetUser(docserver.User{ID: dt.Engine1, Profiles: []docserver.Profile{{Groups: groups}}}))
			data := dt.Must(newClient(net, dt.Tokens(dt.Engine1)).UserProfile(b.Context(), dt.Engine1, 0)).XML()
			b.ReportAllocs()
			for b.Loop() {
				if p := dt.Must(cm.ParseUserProfile(data)); len(p.Groups) != count {
					b.Fatalf("got %d groups", len(p.Groups))
				}
			}
		})
	}
}
