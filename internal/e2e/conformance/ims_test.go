package conformance

import (
	"strings"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// playIMSRegistration is the draft of TS 36.579-2 5.1 that has the tables for IMS AKA and sec-agree.
func playIMSRegistration(s *script) {
	o := rig.Options()
	o.AKA, o.SecAgree = true, true
	x := s.switchOn(o, true)
	x.authenticates(s.step("A2-A9", 1))
	x.fetchesKeys(s.step("B2-B3, D1-D2", 1))

	first := s.Expect(mcptttest.SIP("REGISTER"))
	challenge, second := first.Response(), x.service.Message
	v := s.step("C1", 1)
	registers(v, first.Message)
	v.headers(first.Message, "Security-Verify", "")
	v.headerHas(first.Message, "Authorization", `nonce=""`, `response=""`)
	v.status(challenge, 401)

	v = s.step("C3", 1)
	registers(v, second)
	offered := field(challenge, "WWW-Authenticate")
	v.headerHas(second, "Authorization", submatch(`(nonce="[^"]+")`, offered), submatch(`(opaque="[^"]+")`, offered),
		"algorithm=AKAv1-MD5", "qop=auth", "nc=00000001", `cnonce="`)
	v.headers(second, "CSeq", "2 REGISTER", "Security-Client", field(first.Message, "Security-Client"))
	v.headers(first.Message, "CSeq", "1 REGISTER")
	protectedPort := ":" + submatch(`port-s=(\d+)`, field(second, "Security-Client"))
	v.holds("the Contact has the protected server port", strings.HasSuffix(submatch(`<([^>;]+)`, field(second, "Contact")), protectedPort))
	x.authorises(v)

	registered := x.service.Response()
	secured := func(v verdict, m message) {
		v.headers(m, "Require", "sec-agree", "Proxy-Require", "sec-agree", "Security-Verify", field(challenge, "Security-Server"))
		v.headerHas(m, "Via", protectedPort+";", "branch=z9hG4bK")
		v.headerHas(m, "P-Access-Network-Info", "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=")
		if m.Method != "REGISTER" {
			v.holds("the Route ends in the Service-Route", strings.HasSuffix(field(m, "Route"), ", "+field(registered, "Service-Route")))
			v.equal("From", address(m, "From"), address(registered, "P-Associated-URI"))
		}
	}
	secured(v, second)

	v = s.step("C5-C8", 1)
	subscribe := s.Expect(mcptttest.SIP("SUBSCRIBE", "Event: reg"))
	secured(v, subscribe.Message)
	v.equal("the Request-URI", subscribe.URI, address(registered, "P-Associated-URI"))
	v.headers(subscribe.Message, "Event", "reg", "Expires", "600000", "Content-Length", "0") // TS 24.229 5.1.1.3
	v.status(s.Expect(mcptttest.SIP("NOTIFY", "Event: reg").ToClient()).Response(), 200)

	v = s.step("E1-E10", 1)
	secured(v, x.cms.Message)
	x.fetchesConfiguration(v)
	v = s.step("F1-F10", 1)
	secured(v, x.gms.Message)
	x.fetchesGroups(v)
	v = s.step("G1", 1)
	secured(v, x.settings.Message)
	publishesSettings(v, x.settings)
}

// registers checks what table 5.1.3.3-1 asks under both conditions A1 and A2, of a UICC without an ISIM.
func registers(v verdict, m message) {
	const domain = "ims.mnc001.mcc001.3gppnetwork.org" // TS 23.003 13.2, for the test network 001 01
	const private = "001001000000001@" + domain
	v.equal("the Request-URI", m.URI, "sip:"+domain)
	v.equal("From", address(m, "From"), "sip:"+private)
	v.holds("From has a tag", tag(m, "From") != "")
	v.headers(m, "To", "<sip:"+private+">", "Route", "", "Expires", "600000", "Max-Forwards", "70",
		"Require", "sec-agree", "Proxy-Require", "sec-agree")
	v.headerHas(m, "Via", "SIP/2.0/", ";branch=z9hG4bK")
	v.headerHas(m, "Contact", `;+sip.instance="<urn:`, ";+g.3gpp.mcptt;", icsiTag)
	v.headerHas(m, "Supported", "path", "gruu")
	v.headerHas(m, "Security-Client", "ipsec-3gpp;", ";alg=hmac-sha-1-96", ";prot=esp", ";mod=trans", ";ealg=aes-cbc",
		";spi-c=", ";spi-s=", ";port-c=", ";port-s=")
	v.headerHas(m, "Authorization", "Digest ", `username="`+private+`"`, `realm="`+domain+`"`, `uri="sip:`+domain+`"`)
}
