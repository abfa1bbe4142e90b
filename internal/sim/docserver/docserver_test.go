package docserver_test

import (
	"errors"
	"fmt"
	"net/http"
	"reflect"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/sim/docserver"
	dt "github.com/mcpttgo/mcptt-go/internal/sim/docserver/doctest"
)

const (
	firePath   = "org.openmobilealliance.groups/global/byGroupID/sip:fire@example.org"
	keysPath   = "org.3gpp.MCPTT-GKTP/global/byGroupID/sip:fire@example.org"
	keysEntry  = keysPath + "/~~/group/list-service/m:GKTPs?xmlns(m=urn:3gpp:ns:mcpttGKTP:1.0)"
	newPath    = "/gms/org.openmobilealliance.groups/users/sip:groups@example.org/new.xml"
	typeGroup  = "application/vnd.oma.poc.groups+xml"
	typeGMOP   = "application/vnd.3gpp.GMOP+xml"
	namespaces = ` xmlns="urn:oma:xml:poc:list-service" xmlns:e="urn:oma:xml:xdm:extensions" xmlns:i="urn:3gpp:ns:mcpttGroupInfo:1.0"`
	services   = `<e:supported-services><e:service enabler="urn:urn-7:3gpp-service.ims.icsi.mcptt"><e:group-media><i:mcptt-speech/></e:group-media></e:service></e:supported-services>`
	combines   = `<i:on-network-temporary><i:constituent-MCPTT-group-IDs><i:constituent-MCPTT-group-ID>sip:fire@example.org</i:constituent-MCPTT-group-ID>
		<i:constituent-MCPTT-group-ID>sip:medical@example.org</i:constituent-MCPTT-group-ID></i:constituent-MCPTT-group-IDs></i:on-network-temporary>`
)

func start(t *testing.T, adjust ...func(*docserver.Config)) *dt.Network {
	net := dt.Start(t, adjust...)
	dt.Check(t,
		net.SetGroup(docserver.Group{ID: dt.Fire, Creator: dt.Dispatch, Members: docserver.Members(dt.Engine1)}),
		net.SetGroup(docserver.Group{ID: dt.Medical, Members: docserver.Members(dt.Medic2, dt.Engine1)}))
	return net
}

func groupXML(inside string) string {
	return `<group` + namespaces + `><list-service uri="sip:incident@example.org">` + inside + `</list-service></group>`
}

// regroupXML declares the namespaces on the root, as TS 24.481 table A.2.3-1 does.
func regroupXML(inside string) string {
	return `<o:document xmlns:o="urn:3gpp:ns:mcpttGMOP:1.0"` + namespaces + `><o:request><o:group-regroup-creation>` +
		strings.Replace(groupXML(inside), namespaces, "", 1) + `</o:group-regroup-creation></o:request></o:document>`
}

func send(t *testing.T, net *dt.Network, user mcid.User, method, path, mediaType, body string) dt.Exchange {
	t.Helper()
	r := dt.Must(http.NewRequestWithContext(t.Context(), method, strings.TrimSuffix(net.CMSRoot, "/cms")+path, strings.NewReader(body)))
	r.Header.Set("Content-Type", mediaType)
	if user != "" {
		dt.Must(dt.Tokens(user).Token()).SetAuthHeader(r)
	}
	resp, err := net.HTTP.Do(r)
	dt.Check(t, err)
	dt.Check(t, resp.Body.Close())
	return net.Exchanges()[0]
}

func TestStrictness(t *testing.T) {
	net := start(t)
	dt.Check(t, net.SetUser(docserver.User{ID: dt.Medic2, NoGroupCreation: true, Profiles: []docserver.Profile{{Denied: []string{"allow-regroup"}}}}))
	const service = "/cms/org.3gpp.mcptt.service-config/global/service-config.xml"
	for _, c := range []struct {
		user                          mcid.User
		method, path, mediaType, body string
		status                        int
		says                          string
	}{
		{"", "GET", service, "", "", 403, "no bearer token"},
		{"sip:stranger@example.org", "GET", service, "", "", 403, "not a user"},
		{dt.Engine1, "PUT", service, "", "", 403, "administrators"},
		{dt.Engine1, "GET", "/cms/" + firePath, "", "", 404, ""},
		{dt.Engine1, "GET", "/cms/org.3gpp.mcptt.ue-init-config/users/a/b", "", "", 404, ""},
		{dt.Engine1, "GET", "/gms/" + keysPath, "", "", 403, "only in notifications"},
		{dt.Medic2, "GET", "/gms/" + firePath, "", "", 403, ""},
		{dt.Dispatch, "PUT", "/gms/" + firePath, typeGroup, groupXML(services), 409, "cannot be changed"},
		{dt.Medic2, "PUT", newPath, typeGroup, groupXML(services), 403, "authorised"},
		{dt.Engine1, "PUT", strings.Replace(newPath, "groups@", "engine1@", 1), typeGroup, groupXML(services), 403, "folder"},
		{dt.Engine1, "PUT", newPath, "application/xml", groupXML(services), 415, ""},
		{dt.Engine1, "PUT", newPath, typeGroup, "<group>", 409, "not-well-formed"},
		{dt.Engine1, "PUT", newPath, typeGroup, "<group>\xfc</group>", 409, "not-utf-8"},
		{dt.Engine1, "PUT", newPath, typeGroup, `<group><list-service uri=""/></group>`, 409, "schema-validation-error"},
		{dt.Engine1, "PUT", newPath, typeGroup, groupXML(services + "<list/>"), 409, "not expected here"},
		{dt.Engine1, "PUT", newPath, typeGroup, groupXML(services + "<i:protect-media>no</i:protect-media>"), 409, "not a boolean"},
		{dt.Engine1, "PUT", newPath, typeGroup, groupXML(""), 409, "supported-services"},
		{dt.Engine1, "PUT", newPath, typeGroup, groupXML(services + "<i:on-network-invite-members>true</i:on-network-invite-members>"), 409, "maximum-duration"},
		{dt.Engine1, "PUT", newPath, typeGroup, groupXML(services + combines), 403, "by POST"},
		{dt.Engine1, "PUT", newPath, typeGroup, groupXML(services + "<i:on-network-regrouped/>"), 403, "cannot add"},
		{dt.Engine1, "PUT", newPath, typeGroup, strings.Replace(groupXML(services), "@example.org", "@other.example.org", 1), 409, "<alt-value>"},
		{dt.Engine1, "POST", newPath, typeGMOP, groupXML(services), 400, ""},
		{dt.Medic2, "POST", newPath, typeGMOP, regroupXML(services + combines), 403, "authorised"},
		{dt.Engine1, "POST", newPath, typeGMOP, regroupXML(services), 409, "on-network-temporary"},
		{dt.Engine1, "POST", newPath, typeGMOP, regroupXML(services + combines), 200, "temporary-group-document-ETag"},
		{dt.Medic2, "GET", newPath, "", "", 200, `xmlns="urn:oma:xml:poc:list-service"`},
		{dt.Medic2, "DELETE", newPath, "", "", 403, "creator"},
		{dt.Engine1, "DELETE", newPath, "", "", 200, ""},
	} {
		if e := send(t, net, c.user, c.method, c.path, c.mediaType, c.body); e.Status != c.status || !strings.Contains(string(e.Reply), c.says) {
			t.Errorf("%s %s %s: got %d %s, want %d %s", c.method, c.path, c.body, e.Status, e.Reply, c.status, c.says)
		}
	}
}

func request(role docserver.Role, user mcid.User, event string, uris ...string) docserver.SubscribeRequest {
	list := `<resource-lists xmlns="urn:ietf:params:xml:ns:resource-lists"><list>`
	for _, uri := range uris {
		list += fmt.Sprintf("<entry uri=%q/>", uri)
	}
	return docserver.SubscribeRequest{Role: role, User: user, Event: event, List: []byte(list + "</list></resource-lists>")}
}

func TestSubscriptionRefusals(t *testing.T) {
	net := start(t)
	for want, requests := range map[int][]docserver.SubscribeRequest{
		400: {
			{Role: docserver.GMS, User: dt.Engine1, List: []byte("<resource-lists/>")},
			request(docserver.GMS, dt.Engine1, ""),
			request(docserver.CMS, dt.Engine1, "", firePath),
			request(docserver.GMS, dt.Engine1, "", net.GMSRoot+"/"+firePath),
			request(docserver.GMS, dt.Engine1, "", keysPath),
			request(docserver.GMS, dt.Engine1, "", strings.Replace(keysEntry, "(m=", "(n=", 1)),
		},
		403: {
			request(docserver.GMS, dt.Medic2, "", firePath, keysEntry),
			request(docserver.CMS, dt.Medic2, "", "org.3gpp.mcptt.user-profile/users/sip:engine1@example.org/"),
		},
	} {
		for _, r := range requests {
			_, _, err := net.Subscribe(r, nil)
			if refusal, ok := errors.AsType[*docserver.Error](err); !ok || refusal.Status != want {
				t.Errorf("%s: got %v, want %d", r.List, err, want)
			}
		}
	}
}

func TestPatchesOnlyWhenAskedFor(t *testing.T) {
	for event, want := range map[string]bool{"xcap-diff": false, "xcap-diff;diff-processing=no-patching": false, "xcap-diff; diff-processing=xcap-patching": true} {
		net := start(t)
		var bodies []string
		_, sub, err := net.Subscribe(request(docserver.GMS, dt.Engine1, event, firePath), func(body []byte) { bodies = append(bodies, string(body)) })
		dt.Check(t, err, net.SetMembers(dt.Medical, nil), net.SetMembers(dt.Fire, docserver.Members(dt.Engine1, dt.Medic2)))
		sub.Close()
		dt.Check(t, net.SetMembers(dt.Fire, nil))
		if len(bodies) != 1 || strings.Contains(bodies[0], string(dt.Medic2)) != want {
			t.Errorf("%s: got %q", event, bodies)
		}
	}
}

func TestLookupsAndHook(t *testing.T) {
	var net *dt.Network
	var changes []docserver.Change
	net = start(t, func(c *docserver.Config) {
		c.OnChange = func(change docserver.Change) {
			if changes = append(changes, change); change.Group == dt.Incident {
				dt.Check(t, net.RemoveUser(dt.Dispatch)) // the hook may call back
			}
		}
	})
	changes = nil
	dt.Check(t, net.SetGroup(docserver.Group{ID: dt.Incident, Constituents: []mcid.Group{dt.Fire, dt.Medical}}))
	temporary, _ := net.Group(dt.Incident)
	fire, _ := net.Group(dt.Fire)
	profile, _ := net.Profile(dt.Engine1, docserver.Preselected)
	_, inTemporary := net.Member(dt.Incident, dt.Medic2)
	_, inFire := net.Member(dt.Fire, dt.Medic2)
	_, known := net.User(dt.Dispatch)
	got := []any{changes, temporary.Members, fire.RegroupedInto, profile.Groups, inTemporary, inFire, known}
	want := []any{
		[]docserver.Change{{Group: dt.Incident}, {Group: dt.Fire}, {Group: dt.Medical}, {User: dt.Dispatch}},
		docserver.Members(dt.Engine1, dt.Medic2), []mcid.Group{dt.Incident}, []mcid.Group{dt.Fire, dt.Medical}, true, false, false,
	}
	if !reflect.DeepEqual(got, want) {
		t.Errorf("\n got %v\nwant %v", got, want)
	}
	if net.SetUser(docserver.User{ID: dt.Engine1, Profiles: []docserver.Profile{{Denied: []string{"allow-typo"}}}}) == nil {
		t.Error("an unknown permission was accepted")
	}
}
