package conformance

import (
	"bytes"
	"context"
	"crypto/md5"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"io"
	"net/http"
	"slices"
	"strings"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// What TS 23.003 13 derives for the first card of the test network 001 001, and for a device.
const (
	homeDomain = "ims.mnc001.mcc001.3gppnetwork.org"
	privateID  = "001001000000001@" + homeDomain
	imei       = "352099001761481"
	instance   = "urn:gsma:imei:35209900-176148-0"
)

// handset is a device's SIM and IPsec. It records what the one answers and the other is given.
type handset struct {
	sim       ims.SIM
	answers   *rig.Events[ims.Answer]
	installed *rig.Events[[]ims.Association]
}

func (s *script) newHandset() *handset {
	return &handset{answers: rig.NewEvents[ims.Answer](s.t), installed: rig.NewEvents[[]ims.Association](s.t)}
}

func (h *handset) Authenticate(ctx context.Context, c ims.Challenge) (ims.Answer, error) {
	answer, err := h.sim.Authenticate(ctx, c)
	h.answers.Add(ims.Answer{RES: bytes.Clone(answer.RES), CK: bytes.Clone(answer.CK), IK: bytes.Clone(answer.IK)})
	return answer, err
}

func (h *handset) Install(_ context.Context, set []ims.Association) (io.Closer, error) {
	set = slices.Clone(set)
	for i, a := range set {
		set[i].IntegrityKey, set[i].EncryptionKey = bytes.Clone(a.IntegrityKey), bytes.Clone(a.EncryptionKey)
	}
	h.installed.Add(set)
	return io.NopCloser(nil), nil
}

// fit puts the handset between a client and its SIM, and gives the device an IMEI.
func (h *handset) fit(s *script, cfg *mcptt.Config) {
	h.sim = cfg.SIP.SIM
	cfg.SIP.SIM, cfg.SIP.IPsec = h, h
	cfg.DeviceID = must(ims.InstanceFromIMEI(imei))(s)
	cfg.Compatibility.AuthoriseByRegister = true
}

func imsOptions() mcptttest.Options {
	o := rig.Options()
	o.AKA, o.SecAgree = true, true
	return o
}

// playIMSRegistration is the draft of TS 36.579-2 5.1 that has the tables for IMS AKA and sec-agree.
func playIMSRegistration(s *script) {
	s.challengesWithTestSet(mcptt.TransportUDP, "aes-cbc")
	s.challengesWithTestSet(mcptt.TransportTCP, "null")

	h := s.newHandset()
	x := s.switchOn(imsOptions(), func(cfg *mcptt.Config) { h.fit(s, cfg) })
	x.authenticates(s.step("A2-A9", 1))
	x.fetchesKeys(s.step("B2-B3, D1-D2", 1))

	first := s.Expect(mcptttest.SIP("REGISTER"))
	challenge := first.Response()
	registersUnprotected(s.step("C1", 1), first.Message)
	v := s.step("C3", 1)
	answersChallenge(v, first, x.service.Message, h.answers.Next(), h.installed.Next())
	x.authorises(v)

	registered := x.service.Response()
	secured := func(v verdict, m message) {
		overAssociations(v, m, first)
		proxy := "<sip:127.0.0.1:" + parameter(field(challenge, "Security-Server"), "port-s") + ";"
		v.holds("the Route starts at the proxy's protected server port", strings.HasPrefix(field(m, "Route"), proxy))
		if m.Method == "SUBSCRIBE" { // TS 24.229 5.1.2A.1.1
			v.equal("the Contact", address(m, "Contact"), submatch(`pub-gruu="([^"]+)"`, field(registered, "Contact")))
		}
	}

	v = s.step("C5-C8", 1)
	subscribe := s.Expect(mcptttest.SIP("SUBSCRIBE", "Event: reg"))
	v.initial(subscribe.Message, address(registered, "P-Associated-URI"))
	secured(v, subscribe.Message)
	v.headers(subscribe.Message, "Event", "reg", "Accept", "application/reginfo+xml", "Expires", "600000", "Content-Length", "0") // TS 24.229 5.1.1.3
	v.answers(s.Expect(mcptttest.SIP("NOTIFY", "Event: reg").ToClient()), 200)

	v = s.step("E1-E10", 1)
	secured(v, x.cms.Message)
	x.fetchesConfiguration(v)
	v = s.step("F1-F10", 1)
	secured(v, x.gms.Message)
	x.fetchesGroups(v)
	v = s.step("G1", 1)
	secured(v, x.settings.Message)
	x.selectsProfile(v)
	x.hasGroupKey(s.step("F3", 1))
}

// challengesWithTestSet plays steps C1 to C3 with test set 1 of TS 35.208, so that
// the response and the keys are known apart from the project's MILENAGE.
func (s *script) challengesWithTestSet(transport mcptt.Transport, encryption string) {
	unhex := func(text string) []byte { return must(hex.DecodeString(text))(s) }
	const sqn, ak, amf, macA = 0xff9bb4d0b607, 0xaa689c648370, "b9b9", "4a9ffac354dfafb3"
	card := ims.SoftSIMConfig{K: unhex("465b5ce8b199b49faa5f0a2ee238a6bc"), OP: unhex("cdc202d5123e20f62b6d676ac72cb318"), SQN: sqn - 1}
	nonce := unhex(fmt.Sprintf("23553cbe9637a89d218ae64dae47bf35%012x%s%s", uint64(sqn^ak), amf, macA)) // RAND and AUTN, RFC 3310 3.2
	want := ims.Answer{RES: unhex("a54211d5e3ba50bf"), CK: unhex("b40ba9a3c58b2a05bbf0d987b21bf8cb"), IK: unhex("f769bcd751044604127672711c6d3441")}

	o := imsOptions()
	o.Transport = transport
	s.network(o)
	registers := s.Hold(mcptttest.SIP("REGISTER"))
	cfg, h := s.net.Config(userA), s.newHandset()
	cfg.SIP.SIM, cfg.SIP.LargeUDP = must(ims.NewSoftSIM(card))(s), true
	h.fit(s, &cfg)
	s.ue = rig.New(s.t, cfg)
	ctx, cancel := context.WithCancel(s.ctx)
	defer cancel()
	started := s.do(func() error { return s.ue.Start(ctx) })

	v := s.step(fmt.Sprint("C1-C3 with the test set, over ", transport), 1)
	first := registers.Next()
	registersUnprotected(v, first.Message)
	port := submatch(`:(\d+)$`, cfg.SIP.Proxies[0].Address) // as the protected server port, so that the script gets the answer
	first.Answer(message{Status: 401, Header: http.Header{
		"Www-Authenticate": {`Digest realm="` + homeDomain + `", nonce="` + base64.StdEncoding.EncodeToString(nonce) + `", opaque="5ccc", algorithm=AKAv1-MD5, qop="auth"`},
		"Security-Server":  {"ipsec-3gpp;q=0.5;alg=hmac-sha-1-96;prot=esp;mod=trans;ealg=" + encryption + ";spi-c=1111;spi-s=2222;port-c=5064;port-s=" + port},
	}})
	second := registers.Next()
	answersChallenge(v, first, second.Message, want, h.installed.Next())
	for _, m := range []message{first.Message, second.Message} {
		v.headerHas(m, "Via", "SIP/2.0/"+strings.ToUpper(fmt.Sprint(transport))+" ")
	}
	second.Answer(message{Status: 403})
	registers.Release()
	cancel()
	v.holds("a client that is refused does not start", started() != nil)
}

// registers checks what table 5.1.3.3-1 asks under both conditions A1 and A2, of a UICC without an ISIM.
func registers(v verdict, m message) {
	v.request(m)
	v.equal("the Request-URI", m.URI, "sip:"+homeDomain)
	v.equal("From", address(m, "From"), "sip:"+privateID)
	v.headers(m, "To", "<sip:"+privateID+">", "Route", "", "Expires", "600000", "Require", "sec-agree", "Proxy-Require", "sec-agree")
	v.features(m)
	v.headerHas(m, "Contact", `;+sip.instance="<`+instance+`>"`)
	v.among("the option tags of Supported", items(m, "Supported"), "path", "gruu")
	v.holds("there is a Security-Client", len(items(m, "Security-Client")) > 0)
	for _, mechanism := range items(m, "Security-Client") {
		v.among("the parts of Security-Client", split(mechanism, ";"), "ipsec-3gpp", "alg=hmac-sha-1-96", "prot=esp", "mod=trans")
		v.among("the ciphers", []string{"des-ede3-cbc", "aes-cbc", "null"}, parameter(mechanism, "ealg"))
		v.holds("the two SPIs differ", parameter(mechanism, "spi-c") != parameter(mechanism, "spi-s"))
		v.holds("the two ports differ", parameter(mechanism, "port-c") != parameter(mechanism, "port-s"))
	}
	v.headerHas(m, "Authorization", "Digest ", `username="`+privateID+`"`, `realm="`+homeDomain+`"`, `uri="sip:`+homeDomain+`"`)
}

func contactPort(m message) string { return submatch(`127\.0\.0\.1:(\d+)`, address(m, "Contact")) }

// registersUnprotected checks condition A1.
func registersUnprotected(v verdict, m message) {
	registers(v, m)
	v.headers(m, "Security-Verify", "")
	v.headerHas(m, "Authorization", ` nonce=""`, ` response=""`)
	v.holds("the Contact has an unprotected port", contactPort(m) != parameter(field(m, "Security-Client"), "port-s"))
	if strings.HasPrefix(field(m, "Via"), "SIP/2.0/UDP") {
		v.among("the parameters of Via", split(field(m, "Via"), ";"), "rport")
	}
}

// overAssociations checks what condition A2 gives every request.
func overAssociations(v verdict, m message, first *mcptttest.Request) {
	v.headers(m, "Require", "sec-agree", "Proxy-Require", "sec-agree", "Security-Verify", field(first.Response(), "Security-Server"))
	v.headerHas(m, "Via", " 127.0.0.1:"+parameter(field(first.Message, "Security-Client"), "port-s")+";")
	v.headers(m, "P-Access-Network-Info", "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=00100100010000001")
}

// answersChallenge checks the second REGISTER, and the associations that it travels over, against what the SIM should give.
func answersChallenge(v verdict, first *mcptttest.Request, m message, sim ims.Answer, installed []ims.Association) {
	registers(v, m)
	overAssociations(v, m, first)
	ours, theirs := field(first.Message, "Security-Client"), field(first.Response(), "Security-Server")
	v.headers(m, "Call-ID", field(first.Message, "Call-ID"), "Security-Client", ours)
	v.equal("the CSeq", sequence(m), sequence(first.Message)+1)
	v.equal("the port of the Contact", contactPort(m), parameter(ours, "port-s"))

	// RFC 2617 3.2.2, with RES as the password (RFC 3310 3.3).
	challenge, credentials := field(first.Response(), "WWW-Authenticate"), field(m, "Authorization")
	hash := func(parts ...string) string { return fmt.Sprintf("%x", md5.Sum([]byte(strings.Join(parts, ":")))) }
	nonce, cnonce := parameter(challenge, "nonce"), parameter(credentials, "cnonce")
	v.fresh("the cnonce", cnonce)
	for name, want := range map[string]string{
		"nonce": nonce, "opaque": parameter(challenge, "opaque"), "algorithm": "AKAv1-MD5", "qop": "auth", "nc": "00000001",
		"response": hash(hash(privateID, homeDomain, string(sim.RES)), nonce, "00000001", cnonce, "auth", hash("REGISTER", "sip:"+homeDomain)),
	} {
		v.equal(name+" of Authorization", parameter(credentials, name), want)
	}

	// Each client port is paired with the other side's server port, and an SPI is that of the port which receives.
	// IK, padded to the 160 bits of HMAC-SHA-1, protects integrity, and CK encrypts.
	const layout = "inbound=%t 127.0.0.1:%v>127.0.0.1:%v spi=%v hmac-sha-1-96=%x00000000 %s=%x"
	encryption, ck := parameter(theirs, "ealg"), []byte(sim.CK)
	if encryption == "null" {
		ck = nil
	}
	var got, want []string
	for _, ends := range [][2]string{{"c", "s"}, {"s", "c"}} {
		ourPort, theirPort := parameter(ours, "port-"+ends[0]), parameter(theirs, "port-"+ends[1])
		want = append(want,
			fmt.Sprintf(layout, true, theirPort, ourPort, parameter(ours, "spi-"+ends[0]), []byte(sim.IK), encryption, ck),
			fmt.Sprintf(layout, false, ourPort, theirPort, parameter(theirs, "spi-"+ends[1]), []byte(sim.IK), encryption, ck))
	}
	for _, a := range installed {
		got = append(got, fmt.Sprintf("inbound=%t %v>%v spi=%v %s=%x %s=%x",
			a.Inbound, a.Source, a.Destination, a.SPI, a.Integrity, []byte(a.IntegrityKey), a.Encryption, []byte(a.EncryptionKey)))
	}
	slices.Sort(got)
	slices.Sort(want)
	v.equal("the associations", got, want)
}
