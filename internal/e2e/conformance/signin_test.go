package conformance

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const (
	typeForm = "application/x-www-form-urlencoded"

	xcapRoot     = "/xcap-root/"
	resourceList = "/resource-lists[namespace-uri()='urn:ietf:params:xml:ns:resource-lists']/list"

	ueConfig          = "org.3gpp.mcptt.ue-config/users/sip:engine1@example.org/"
	userProfiles      = "org.3gpp.mcptt.user-profile/users/sip:engine1@example.org/"
	serviceConfig     = "org.3gpp.mcptt.service-config/global/service-config.xml"
	entity            = "/poc-settings[namespace-uri()='urn:oma:params:xml:ns:poc:poc-settings']/entity"
	settingsExtension = "[namespace-uri()='urn:3gpp:mcsSettings:1.0']"

	groupDocument = "org.openmobilealliance.groups/global/byGroupID/sip:fire@example.org"
	groupKeys     = "org.3gpp.MCPTT-GKTP/global/byGroupID/sip:fire@example.org/~~/group/list-service/mgktp:GKTPs?xmlns(mgktp=urn:3gpp:ns:mcpttGKTP:1.0)"
)

// signIn is the exchange from switching on to being ready, which cases 5.1 judge from one side or the other.
type signIn struct {
	initial, authorise, login, token *mcptttest.Request
	kmsInit, kmsKeys                 *mcptttest.Request
	service, settings                *mcptttest.Request // the request with the token, and the PUBLISH with the profile's index
	cms, cmsNotify, gms, gmsNotify   *mcptttest.Request
	ue, profile, config, group       *mcptttest.Request
	first                            *mcptttest.Request // PUBLISH of the settings
	published                        publication

	tokens struct {
		Access  string `json:"access_token"`
		ID      string `json:"id_token"`
		Refresh string `json:"refresh_token"`
		Type    string `json:"token_type"`
	}
}

// switchOn starts a network with transport keys, as the pre-test conditions have it, and takes a client through it.
func (s *script) switchOn(o mcptttest.Options, configure func(*mcptt.Config)) *signIn {
	o.TransportKeys = true
	s.network(o)
	cfg := s.net.Config(userA)
	configure(&cfg)
	s.ue = rig.New(s.t, cfg)
	started := s.do(func() error { return s.ue.Start(s.ctx) })
	x := &signIn{}
	x.initial = s.Expect(mcptttest.HTTP("GET", "org.3gpp.mcptt.ue-init-config"))
	x.authorise = s.Expect(mcptttest.HTTP("GET", "response_type="))
	x.login = s.Expect(mcptttest.HTTP("POST", "password="))
	x.token = s.Expect(mcptttest.HTTP("POST", "grant_type="))
	rig.Check(s.t, json.Unmarshal([]byte(x.token.Response().Text("application/json")), &x.tokens))
	x.kmsInit = s.Expect(mcptttest.HTTP("POST", "/keymanagement/"))
	x.kmsKeys = s.Expect(mcptttest.HTTP("POST", "/keymanagement/"))
	x.first = s.Expect(mcptttest.SIP("PUBLISH"))
	for x.first.Response().Status == 404 { // it has overtaken the third-party REGISTER
		x.first = s.Expect(mcptttest.SIP("PUBLISH"))
	}
	x.service = x.first
	if cfg.Compatibility.AuthoriseByRegister { // the first is challenged
		x.service = s.Expect(mcptttest.SIP("REGISTER", "nc=00000001"))
	}
	x.cms = s.Expect(mcptttest.SIP("SUBSCRIBE", "Event: xcap-diff"))
	x.cmsNotify = s.Expect(mcptttest.SIP("NOTIFY", "Event: xcap-diff").ToClient())
	x.ue = s.Expect(mcptttest.HTTP("GET", ueConfig))
	x.profile = s.Expect(mcptttest.HTTP("GET", userProfiles))
	x.config = s.Expect(mcptttest.HTTP("GET", serviceConfig))
	x.gms = s.Expect(mcptttest.SIP("SUBSCRIBE", "Event: xcap-diff"))
	x.gmsNotify = s.Expect(mcptttest.SIP("NOTIFY", "Event: xcap-diff", groupDocument).ToClient())
	x.group = s.Expect(mcptttest.HTTP("GET", groupDocument))
	x.settings = s.Expect(mcptttest.SIP("PUBLISH", "selected-user-profile-index"))
	rig.Check(s.t, started())
	return x
}

func query(uri string) url.Values {
	_, text, _ := strings.Cut(uri, "?")
	return form(text)
}

func path(uri string) string { return submatch(`^https://[^/]+(.*)`, uri) }

func form(text string) url.Values {
	fields, _ := url.ParseQuery(text) // what cannot be read is then missing
	return fields
}

// playSignIn is TS 36.579-2 5.1, once for each branch of step 17.
func playSignIn(s *script) {
	for _, branch := range []string{"17a", "17b"} {
		o := rig.Options()
		o.HTTPProxy = branch == "17a" // both cases of TS 33.179 7.2.3
		x := s.switchOn(o, func(cfg *mcptt.Config) { cfg.Compatibility.AuthoriseByRegister = branch == "17a" })
		x.authenticates(s.step("3-12, before "+branch, 1))
		x.fetchesKeys(s.step("13-16, before "+branch, 2))
		if branch == "17a" {
			v := s.step("17a1", 3)
			v.request(x.service.Message)
			v.features(x.service.Message)
			v.headers(x.service.Message, "Expires", "600000") // TS 24.229 5.1.1.2.1
			x.authorises(v)
		} else {
			v := s.step("17b1", 3)
			v.features(s.Expect(mcptttest.SIP("REGISTER")).Message)
			x.authorises(v)
		}
		x.selectsProfile(s.step("17a3 or 17b1, in "+branch, 6))
		x.fetchesConfiguration(s.step("1 of table 5.1.3.2-2, beside "+branch, 4))

		v := s.step("1 of table 5.1.3.2-3, beside "+branch, 5)
		x.fetchesGroups(v)
		x.hasGroupKey(v)
		if branch == "17b" {
			x.followsGroupKey(v)
		}
		x.keepsSettings(s.step("17a3 again, in "+branch, 6))
	}
}

// hasGroupKey checks that the traffic key has arrived, which only speech that a second member can decrypt shows.
func (x *signIn) hasGroupKey(v verdict) {
	s := v.s
	listener := rig.Start(s.t, s.net.Config(userB), groupA)
	rig.Check(s.t, s.ue.Affiliate(s.ctx, groupA))
	v.speaksTo(groupA, listener)
	rig.Check(s.t, listener.Close())
}

// followsGroupKey checks that a key in a later NOTIFY is taken too. The listener starts when only that key is left.
func (x *signIn) followsGroupKey(v verdict) {
	s := v.s
	old := s.net.GroupKeys(groupA)[0].ID()
	must(s.net.RotateGroupKey(groupA, mcptttest.KeyValidity{}))(s)
	rig.Check(s.t, s.net.RevokeGroupKey(groupA, old))
	s.renameGroupA("Rekeyed", s.ue)
	v.speaksTo(groupA, rig.Start(s.t, s.net.Config(userC), groupA))
}

// renameGroupA returns when the clients have applied this change, and so all the notifications before it.
func (s *script) renameGroupA(name string, clients ...*rig.Radio) {
	g, _ := s.net.Group(groupA)
	g.Name = name
	rig.Check(s.t, s.net.SetGroup(g))
	for _, r := range clients {
		r.GroupEvents.Until(func(e mcptt.GroupEvent) bool { return e.Group != nil && e.Group.Name == name })
	}
}

// authenticates checks TS 24.482 6.2.1 and TS 33.180 B.4.2.
func (x *signIn) authenticates(v verdict) {
	request, token := query(x.authorise.URI), form(x.token.Text(typeForm))
	v.equal("response_type", request.Get("response_type"), "code")
	v.equal("client_id", request.Get("client_id"), "mcptt-client")
	v.equal("acr_values", request.Get("acr_values"), "3gpp:acr:password")
	v.equal("code_challenge_method", request.Get("code_challenge_method"), "S256")
	v.among("the scopes", strings.Fields(request.Get("scope")), "openid", "3gpp:mc:ptt_service", "3gpp:mc:ptt_key_management_service",
		"3gpp:mc:ptt_config_management_service", "3gpp:mc:ptt_group_management_service")
	v.holds("there is a redirect_uri", request.Get("redirect_uri") != "")
	v.fresh("the state", request.Get("state"))
	v.fresh("the code_verifier", token.Get("code_verifier"))
	v.holds("the code_verifier has 43 to 128 characters", submatch(`^([\w.~-]{43,128})$`, token.Get("code_verifier")) != "") // RFC 7636 4.1

	endpoints := string(x.initial.Response().Body[0].Data)
	v.equal("the path of the authentication request", submatch(`^([^?]*)`, x.authorise.URI), path(values(endpoints, "//idms-auth-endpoint")))
	v.equal("the path of the token request", x.token.URI, path(values(endpoints, "//idms-token-endpoint")))
	v.equal("where the password goes", x.login.URI, "/"+submatch(`action="([^"]+)"`, x.authorise.Response().Text("text/html")))

	login := form(x.login.Text(typeForm))
	v.equal("the user name", login.Get("username"), userA)
	v.holds("the password is the user's", login.Get("password") == string(v.s.net.Password(userA)))

	proof := sha256.Sum256([]byte(token.Get("code_verifier")))
	v.equal("grant_type", token.Get("grant_type"), "authorization_code")
	v.equal("code", token.Get("code"), query(field(x.login.Response(), "Location")).Get("code"))
	v.equal("the token request's client_id", token.Get("client_id"), "mcptt-client")
	v.equal("redirect_uri", token.Get("redirect_uri"), request.Get("redirect_uri"))
	v.equal("the hash of code_verifier", base64.RawURLEncoding.EncodeToString(proof[:]), request.Get("code_challenge"))
	v.equal("the MCPTT ID that the client has learnt", v.s.ue.User(), userA)
}

func (x *signIn) bears(v verdict, r *mcptttest.Request) {
	v.holds(r.String()+" bears the access token", field(r.Message, "Authorization") == "Bearer "+x.tokens.Access)
	v.status(r.Response(), 200)
}

// fetchesKeys checks TS 33.180 D.2.
func (x *signIn) fetchesKeys(v verdict) {
	v.equal("the first request", x.kmsInit.URI, "/keymanagement/identity/v1/init")
	v.equal("the second request", x.kmsKeys.URI, "/keymanagement/identity/v1/keyprov")
	for _, r := range []*mcptttest.Request{x.kmsInit, x.kmsKeys} {
		x.bears(v, r)
		const request = "/SignedKmsRequest[namespace-uri()='urn:3gpp:ns:mcsecKMSInterface:1.0']/KmsRequest"
		body := r.Text("application/xml")
		v.xml(body, request+"/@Version", "1.1.0", request+"/UserUri", userA, request+"/KmsUri", "kms.example.org", "//SignatureMethod/@Algorithm", algHMAC)
		v.equal("the path of <ClientReqUrl>", path(values(body, request+"/ClientReqUrl")), r.URI)
		_, err := time.Parse(time.RFC3339, values(body, request+"/Time"))
		v.succeeds("reading <Time>", err)
	}
	v.uploadsKey(x.service.Message, server) // which only the user's key material can sign
}

func (x *signIn) carriesToken(v verdict, m message, to string) {
	v.holds(m.String()+" has the access token", values(m.Text(typeInfo), params+"mcptt-access-token/mcpttString") == x.tokens.Access)
	v.equal("the token is in clear", strings.Contains(string(m.Wire), x.tokens.Access), false)
	v.uploadsKey(m, to)
}

// authorises checks TS 24.379 7.2.1 and 7.2.2.
func (x *signIn) authorises(v verdict) {
	x.carriesToken(v, x.service.Message, server)
	v.xml(x.service.Text(typeInfo), params+"mcptt-client-id/mcpttString", string(v.s.ue.ID()))
	v.status(x.service.Response(), 200)
	v.equal("the clients that the server has authorised", v.s.net.State(userA).Clients, []mcptt.ClientID{v.s.ue.ID()})
}

// publishesSettings checks TS 24.379 7.2.1A, 7.2.2 and 7.2.3, and RFC 3903 4.
func (x *signIn) publishesSettings(v verdict, r *mcptttest.Request, expires, answerMode string) {
	v.toServer(r.Message)
	v.headers(r.Message, "Event", "poc-settings", "Expires", expires)
	v.xml(r.Text(typeInfo), params+"mcptt-client-id/mcpttString", string(v.s.ue.ID()))
	v.xml(r.Text(typeSettings), entity+"/@id", string(v.s.ue.ID()), entity+"/am-settings/answer-mode", answerMode,
		entity+"/multiplex-support"+settingsExtension, "false")
	if r == x.service {
		v.protected(r.Message)
	} else {
		v.about(r.Message, userA)
		v.xml(r.Text(typeInfo), params+"mcptt-access-token", "")
	}
	if r != x.first {
		v.xml(r.Text(typeSettings), entity+"/selected-user-profile-index"+settingsExtension+"/user-profile-index", "0")
	}
	x.published.follows(v, r)
}

// selectsProfile checks the two PUBLISHes of starting. Only the second can have the profile's index.
func (x *signIn) selectsProfile(v verdict) {
	x.publishesSettings(v, x.first, forever, "automatic")
	x.publishesSettings(v, x.settings, forever, "automatic")
}

// keepsSettings has the settings updated, refreshed and removed, which are the other uses of TS 24.379 7.2.3.
func (x *signIn) keepsSettings(v verdict) {
	s := v.s
	publishes := s.Hold(mcptttest.SIP("PUBLISH", "Event: poc-settings").Of(userA))
	defer publishes.Release()
	next := func(answer message, expires string) {
		publish := publishes.Next()
		publish.Answer(answer)
		x.publishesSettings(v, publish, expires, "manual")
	}
	updated := s.do(func() error { return s.ue.SetAnswerMode(s.ctx, mcptt.AnswerManual) })
	next(message{Status: 200, Header: http.Header{"Expires": {"1"}}}, forever)
	v.succeeds("changing the answer mode", updated())
	next(accepted, forever)
	closed := s.do(s.ue.Close)
	next(accepted, "0")
	v.succeeds("logging off", closed())
}

// subscribes checks clause 6.3.13.2 of TS 24.484 and of TS 24.481.
func (x *signIn) subscribes(v verdict, subscribe, notification *mcptttest.Request, proxy string, documents ...string) {
	m := subscribe.Message
	v.initial(m, proxy)
	v.headers(m, "P-Preferred-Service", icsi)
	x.carriesToken(v, m, proxy)
	subscribesToDocuments(v, m, documents...)
	v.answers(notification, 200)
}

// subscribesToDocuments checks what the first SUBSCRIBE to documents and the later ones have in common (RFC 5875 4).
func subscribesToDocuments(v verdict, m message, documents ...string) {
	v.headers(m, "Accept", typeDiff, "Expires", forever)
	v.equal("the event package", submatch(`^([^;]+)`, field(m, "Event")), "xcap-diff")
	v.features(m)
	v.among("the relative references", strings.Fields(values(m.Text(typeLists), resourceList+"/entry/@uri")), documents...)
}

// fetches checks that a GET is for a document that a NOTIFY has named (TS 24.484 6.3.3.2, TS 24.481 6.3.3.2).
func (x *signIn) fetches(v verdict, get, notification *mcptttest.Request) {
	x.bears(v, get)
	named := strings.Fields(values(notification.Text(typeDiff), "/xcap-diff/document/@sel"))
	v.holds(get.String()+" is for a document of the NOTIFY", slices.ContainsFunc(named, func(sel string) bool { return get.URI == xcapRoot+sel }))
	v.holds(get.String()+" follows the NOTIFY", get.Index > notification.Index)
}

func (x *signIn) fetchesConfiguration(v verdict) {
	x.subscribes(v, x.cms, x.cmsNotify, cms, ueConfig+submatch(`sip.instance="<([^>]+)>`, field(v.s.registration(), "Contact")), userProfiles, serviceConfig)
	for _, r := range []*mcptttest.Request{x.ue, x.profile, x.config} {
		x.fetches(v, r, x.cmsNotify)
	}
	ue := v.s.ue
	v.holds("the client has all three documents", ue.UEConfig() != nil && ue.Profile() != nil && ue.ServiceConfig() != nil)
}

func (x *signIn) fetchesGroups(v verdict) {
	x.subscribes(v, x.gms, x.gmsNotify, gms, groupDocument, groupKeys)
	x.fetches(v, x.group, x.gmsNotify)
	g := v.s.ue.Group(groupA)
	v.holds("the client has the group's document", g != nil && g.Name == "Fire" && len(g.Members) == 3)
}
