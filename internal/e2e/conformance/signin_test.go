package conformance

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"net/url"
	"strings"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const (
	typeForm = "application/x-www-form-urlencoded"

	ueConfig      = "org.3gpp.mcptt.ue-config/users/sip:engine1@example.org/"
	userProfiles  = "org.3gpp.mcptt.user-profile/users/sip:engine1@example.org/"
	serviceConfig = "org.3gpp.mcptt.service-config/global/service-config.xml"
	groupDocument = "org.openmobilealliance.groups/global/byGroupID/sip:fire@example.org"
	groupKeys     = "org.3gpp.MCPTT-GKTP/global/byGroupID/sip:fire@example.org/~~/"
)

// signIn is the exchange from switching on to being ready, which cases 5.1 judge from one side or the other.
type signIn struct {
	initial, authorise, login, token *mcptttest.Request
	kmsInit, kmsKeys                 *mcptttest.Request
	service, settings                *mcptttest.Request // the request with the token, and the PUBLISH with the profile's index
	cms, cmsNotify, gms, gmsNotify   *mcptttest.Request
	ue, profile, config, group       *mcptttest.Request

	tokens struct {
		Access  string `json:"access_token"`
		ID      string `json:"id_token"`
		Refresh string `json:"refresh_token"`
		Type    string `json:"token_type"`
	}
}

// switchOn starts a network with transport keys, as the pre-test conditions have it, and takes a client through it.
func (s *script) switchOn(o mcptttest.Options, byRegister bool) *signIn {
	o.TransportKeys = true
	s.network(o)
	cfg := s.net.Config(userA)
	cfg.Compatibility.AuthoriseByRegister = byRegister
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
	if byRegister { // the first is challenged
		x.service = s.Expect(mcptttest.SIP("REGISTER", "nc=00000001"))
	} else {
		x.service = s.Expect(mcptttest.SIP("PUBLISH"))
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

func form(text string) url.Values {
	fields, _ := url.ParseQuery(text) // what cannot be read is then missing
	return fields
}

// playSignIn is TS 36.579-2 5.1, once for each branch of step 17.
func playSignIn(s *script) {
	for _, branch := range []string{"17a", "17b"} {
		x := s.switchOn(rig.Options(), branch == "17a")
		x.authenticates(s.step("3-12, before "+branch, 1))
		x.fetchesKeys(s.step("13-16, before "+branch, 2))
		if branch == "17a" {
			v := s.step("17a1", 3)
			v.headerHas(x.service.Message, "Contact", ";+g.3gpp.mcptt;", icsiTag)
			x.authorises(v)
		} else {
			x.authorises(s.step("17b1", 3))
			publishesSettings(s.step("17b1", 3, 6), x.service)
		}
		v := s.step("17a3, after "+branch, 6)
		publishesSettings(v, x.settings)
		v.about(x.settings.Message, userA)
		v.xml(x.settings.Text(typeInfo), params+"mcptt-client-id/mcpttString", string(s.ue.ID()), params+"mcptt-access-token", "")
		v.xml(x.settings.Text(typeSettings), "//selected-user-profile-index[namespace-uri()='urn:3gpp:mcsSettings:1.0']/user-profile-index", "0")
		x.fetchesConfiguration(s.step("1 of table 5.1.3.2-2, beside "+branch, 4))

		v = s.step("1 of table 5.1.3.2-3, beside "+branch, 5)
		x.fetchesGroups(v)
		// Only speech that a second member can decrypt shows that the traffic key has arrived.
		listener, speech := rig.Start(s.t, s.net.Config(userB), groupA), rig.Speech(1, 2)
		rig.Check(s.t, s.ue.Affiliate(s.ctx, groupA))
		call := must(s.ue.CallGroup(s.ctx, groupA, mcptt.CallOptions{}))(s)
		rig.Say(s.t, call, speech)
		v.holds("the call is encrypted", call.Info().Encrypted)
		v.equal("the frames heard", len(listener.Hears(userA, speech).Frames), 2)
	}
}

// authenticates checks TS 24.482 6.2.1 and TS 33.180 B.4.2.
func (x *signIn) authenticates(v verdict) {
	request, token := query(x.authorise.URI), form(x.token.Text(typeForm))
	v.equal("response_type", request.Get("response_type"), "code")
	v.equal("client_id", request.Get("client_id"), "mcptt-client")
	v.equal("acr_values", request.Get("acr_values"), "3gpp:acr:password")
	v.equal("code_challenge_method", request.Get("code_challenge_method"), "S256")
	v.contains("scope", request.Get("scope"), "openid", "3gpp:mc:ptt_service", "3gpp:mc:ptt_key_management_service",
		"3gpp:mc:ptt_config_management_service", "3gpp:mc:ptt_group_management_service")
	v.holds("there are a state and a redirect_uri", request.Get("state") != "" && request.Get("redirect_uri") != "")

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
		v.xml(r.Text("application/xml"),
			"/SignedKmsRequest[namespace-uri()='urn:3gpp:ns:mcsecKMSInterface:1.0']/KmsRequest/UserUri", userA,
			"//SignatureMethod/@Algorithm", "http://www.w3.org/2001/04/xmldsig-more#hmac-sha256")
	}
	v.uploadsKey(x.service.Message, "sip:mcptt@example.org") // which only the user's key material can sign
}

func (x *signIn) carriesToken(v verdict, m message, server string) {
	v.holds(m.String()+" has the access token", values(m.Text(typeInfo), params+"mcptt-access-token/mcpttString") == x.tokens.Access)
	v.equal("the token is in clear", strings.Contains(string(m.Wire), x.tokens.Access), false)
	v.uploadsKey(m, server)
}

// authorises checks TS 24.379 7.2.1 and 7.2.2.
func (x *signIn) authorises(v verdict) {
	x.carriesToken(v, x.service.Message, "sip:mcptt@example.org")
	v.xml(x.service.Text(typeInfo), params+"mcptt-client-id/mcpttString", string(v.s.ue.ID()))
	v.status(x.service.Response(), 200)
	v.equal("the clients that the server has authorised", v.s.net.State(userA).Clients, []mcptt.ClientID{v.s.ue.ID()})
}

// publishesSettings checks TS 24.379 7.2.1A and 7.2.3.
func publishesSettings(v verdict, r *mcptttest.Request) {
	v.toServer(r.Message)
	v.headers(r.Message, "Event", "poc-settings", "Expires", forever)
	v.xml(r.Text(typeSettings),
		"/poc-settings[namespace-uri()='urn:oma:params:xml:ns:poc:poc-settings']/entity/@id", string(v.s.ue.ID()),
		"//entity/am-settings/answer-mode", "automatic")
	v.protected(r.Message)
	v.status(r.Response(), 200)
}

// subscribes checks clause 6.3.13.2 of TS 24.484 and of TS 24.481.
func (x *signIn) subscribes(v verdict, subscribe, notification *mcptttest.Request, proxy string, documents ...string) {
	m := subscribe.Message
	v.equal("the Request-URI", m.URI, proxy)
	v.headers(m, "P-Preferred-Service", icsi, "Accept", typeDiff)
	v.equal("the event package", submatch(`^([^;]+)`, field(m, "Event")), "xcap-diff")
	v.headerHas(m, "Contact", icsiTag)
	x.carriesToken(v, m, proxy)
	for _, document := range documents {
		v.contains("the relative references", " "+values(m.Text(typeLists), "/resource-lists/list/entry/@uri"), " "+document)
	}
	v.status(notification.Response(), 200)
}

func (x *signIn) fetchesConfiguration(v verdict) {
	x.subscribes(v, x.cms, x.cmsNotify, "sip:cms@example.org", ueConfig, userProfiles, serviceConfig)
	for _, r := range []*mcptttest.Request{x.ue, x.profile, x.config} {
		x.bears(v, r)
		v.holds(r.String()+" follows the NOTIFY", r.Index > x.cmsNotify.Index)
	}
	ue := v.s.ue
	v.holds("the client has all three documents", ue.UEConfig() != nil && ue.Profile() != nil && ue.ServiceConfig() != nil)
}

func (x *signIn) fetchesGroups(v verdict) {
	x.subscribes(v, x.gms, x.gmsNotify, "sip:gms@example.org", groupDocument, groupKeys)
	x.bears(v, x.group)
	g := v.s.ue.Group(groupA)
	v.holds("the client has the group's document", g != nil && g.Name == "Fire" && len(g.Members) == 3)
}
