package conformance

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"io"
	"net/http"
	"net/url"
	"strings"

	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// playServerSignIn is TS 104 147-1 5.1. The simulated network is under test, and the client plays SS-UE1.
func playServerSignIn(s *script) {
	o := rig.Options()
	o.HTTPProxy = true
	x := s.switchOn(o, func(cfg *mcptt.Config) { cfg.Compatibility.AuthoriseByRegister = true })
	serves := func(v verdict, r *mcptttest.Request, mediaType, path, want string) {
		v.status(r.Response(), 200)
		v.xml(r.Response().Text(mediaType), path, want)
	}

	v := s.step("0B-7", 1)
	serves(v, x.initial, "application/vnd.3gpp.mcptt-ue-init-config+xml",
		"/mcptt-UE-initial-configuration[namespace-uri()='urn:3gpp:mcptt:mcpttUEinitConfig:1.0']/@domain", "example.org")
	v.status(x.authorise.Response(), 200)
	v.contains("the login page", x.authorise.Response().Text("text/html"), "<form", `method="post"`, `type="password"`)
	v.status(x.login.Response(), 302)
	request, location := query(x.authorise.URI), field(x.login.Response(), "Location")
	v.contains("Location", location, request.Get("redirect_uri")+"?", "code=", "state="+request.Get("state"))
	v.status(x.token.Response(), 200)
	v.equal("token_type", x.tokens.Type, "Bearer")
	v.holds("there is a refresh token", x.tokens.Refresh != "")
	for name, token := range map[string]string{"id_token": x.tokens.ID, "access_token": x.tokens.Access} {
		claims, _ := base64.RawURLEncoding.DecodeString(submatch(`\.(.+)\.`, token))
		v.contains("the claims of "+name, string(claims), `"mcptt_id":"sip:engine1@example.org"`) // TS 33.180 B.2
	}
	authenticationByPOST(s.step("1-2", 1))

	v = s.step("9, 11", 2)
	const response = "/SignedKmsResponse[namespace-uri()='urn:3gpp:ns:mcsecKMSInterface:1.0']/KmsResponse/KmsMessage/"
	serves(v, x.kmsInit, "application/xml", response+"KmsInit/KmsCertificate/@Role", "Root")
	serves(v, x.kmsKeys, "application/xml", response+"KmsKeyProv/KmsKeySet[1]/UserUri", userA)
	for _, key := range []string{"UserDecryptKey", "UserSigningKeySSK", "UserPubTokenPVT"} {
		v.xml(x.kmsKeys.Response().Text("application/xml"),
			"//KmsKeySet[1]/"+key+"/EncryptedKey/EncryptionMethod/@Algorithm", "http://www.w3.org/2001/04/xmlenc#kw-aes256")
	}

	v = s.step("13", 3)
	registered := v.answers(x.service, 200)
	v.equal("the Contact that is bound", address(registered, "Contact"), address(x.service.Message, "Contact"))
	v.holds("the 200 has Service-Route and P-Associated-URI", field(registered, "Service-Route") != "" && field(registered, "P-Associated-URI") != "")
	v.equal("the clients that are authorised", s.net.State(userA).Clients, []mcptt.ClientID{s.ue.ID()})

	notifies := func(v verdict, subscribe, notification *mcptttest.Request, documents ...string) {
		v.answers(subscribe, 200)
		v.holds("the 200 has Expires and Contact", field(subscribe.Response(), "Expires") != "" && field(subscribe.Response(), "Contact") != "")
		v.request(notification.Message)
		v.equal("the Request-URI", notification.URI, address(subscribe.Message, "Contact"))
		v.headers(notification.Message, "Call-ID", field(subscribe.Message, "Call-ID"), "Event", "xcap-diff",
			"From", field(subscribe.Response(), "To"), "To", field(subscribe.Message, "From"))
		v.headerHas(notification.Message, "Subscription-State", "active")
		v.protected(notification.Message)
		v.contains("the documents", values(notification.Text(typeDiff), "/xcap-diff[namespace-uri()='urn:ietf:params:xml:ns:xcap-diff']/document/@sel"), documents...)
	}
	v = s.step("15-23", 4)
	notifies(v, x.cms, x.cmsNotify, ueConfig, userProfiles, serviceConfig)
	serves(v, x.ue, "application/vnd.3gpp.mcptt-ue-config+xml", "/mcptt-UE-configuration/@XUI-URI", userA)
	serves(v, x.profile, "application/vnd.3gpp.mcptt-user-profile+xml", "/mcptt-user-profile/@XUI-URI", userA)
	serves(v, x.config, "application/vnd.3gpp.mcptt-service-config+xml", "/service-configuration-info/service-configuration-params/@domain", "example.org")

	v = s.step("25-29A", 5)
	notifies(v, x.gms, x.gmsNotify, groupDocument)
	serves(v, x.group, "application/vnd.oma.poc.groups+xml", "/group/list-service/@uri", groupA)
	payloads := strings.Fields(values(x.gmsNotify.Text(typeDiff), "//element/GKTPs[namespace-uri()='urn:3gpp:ns:mcpttGKTP:1.0']/GMK-GKTPs/GKTP"))
	v.equal("the number of key transport payloads", len(payloads), 2)
	for i, payload := range payloads {
		key, err := must(s.net.IdentityKeys(userA))(s).Open(must(hex.DecodeString(payload))(s), mikey.GMK, gms, mikey.OpenOptions{})
		if v.succeeds("opening a GMK", err); err == nil {
			v.equal("the GMK-ID", key.ID(), s.net.GroupKeys([]mcptt.GroupID{rig.Chat, groupA}[i%2])[0].ID())
		}
	}

	v = s.step("31", 6)
	v.answers(x.settings, 200)
	v.holds("the 200 has SIP-ETag and Expires", field(x.settings.Response(), "SIP-ETag") != "" && field(x.settings.Response(), "Expires") != "")
}

// authenticationByPOST sends the authentication request as step 1 does. The client sends it by GET.
func authenticationByPOST(v verdict) {
	s := v.s
	proof := sha256.Sum256([]byte("verifier"))
	fields := url.Values{
		"response_type": {"code"}, "client_id": {"mcptt-client"}, "scope": {"openid 3gpp:mc:ptt_service"},
		"redirect_uri": {"http://3gpp.mcptt/cb"}, "state": {"1"}, "acr_values": {"3gpp:acr:password"},
		"code_challenge": {base64.RawURLEncoding.EncodeToString(proof[:])}, "code_challenge_method": {"S256"},
	}
	request := must(http.NewRequestWithContext(s.ctx, http.MethodPost, s.ue.InitialConfig().AuthURL, strings.NewReader(fields.Encode())))(s)
	request.Header.Set("Content-Type", typeForm)
	transport := &http.Transport{DialContext: rig.SocketsOf(s.t).Dial, TLSClientConfig: s.net.Config(userA).TLS, DisableKeepAlives: true}
	res, err := transport.RoundTrip(request)
	rig.Check(s.t, err)
	defer res.Body.Close()
	v.equal("the status", res.StatusCode, 200)
	v.contains("Content-Type", res.Header.Get("Content-Type"), "text/html")
	v.contains("the login page", string(must(io.ReadAll(res.Body))(s)), "<form", `type="password"`)
}

// playServerGroups is TS 104 147-1 5.2, of which the published text has the purposes and no steps.
func playServerGroups(s *script) {
	s.preamble(rig.Options())
	groups := s.ue.GroupManagement()

	v := s.step("creation", 1)
	created := must(groups.Create(s.ctx, &gm.Group{ID: groupB, Name: "B", Members: members}))(s)
	res := s.Expect(mcptttest.HTTP("PUT")).Response()
	v.status(res, 201)
	v.holds("the 201 has an ETag", field(res, "ETag") != "")
	v.equal("the members of the group as it is served", len(must(groups.Group(s.ctx, created.ID))(s).Members), 3)

	v = s.step("regroup", 2)
	temporary := must(groups.Regroup(s.ctx, &gm.Group{ID: groupT, Constituents: []mcptt.GroupID{groupA, groupB}}))(s)
	res = s.Expect(mcptttest.HTTP("POST", "group-regroup-creation")).Response()
	v.status(res, 200)
	v.headerHas(res, "Content-Type", "application/vnd.3gpp.GMOP+xml")
	must(groups.Group(s.ctx, temporary.ID))(s)
	v.xml(res.Text(typeGMOP), gmop+"response/group-regroup-creation-response/temporary-group-document-ETag",
		strings.Trim(field(s.Expect(mcptttest.HTTP("GET", groupT)).Response(), "ETag"), `"`))

	v = s.step("teardown", 3)
	rig.Check(s.t, groups.Delete(s.ctx, groupT))
	v.status(s.Expect(mcptttest.HTTP("DELETE")).Response(), 200)
	_, exists := s.net.Group(groupT)
	v.equal("the temporary group exists", exists, false)
	v.equal("the regroups of group A", len(must(groups.Group(s.ctx, groupA))(s).Regroups), 0)
}
