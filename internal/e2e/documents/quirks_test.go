package documents

import (
	"bytes"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

func TestPeerQuirks(t *testing.T) {
	for name, test := range map[string]func(*testing.T){
		"csk-to-the-psi":                  keyToThePSI,
		"csk-only-in-register":            keyOnlyInRegister,
		"no-discovery":                    noDiscovery,
		"odd-initial-configuration":       oddInitialConfiguration,
		"initial-configuration-token":     initialConfigurationNeedsAToken,
		"profile-without-ruleset":         profileWithoutRuleset,
		"no-group-key-document":           noGroupKeyDocument,
		"no-notify-of-documents":          noNotifyOfDocuments,
		"no-notify-after-publish":         noNotifyAfterPublish,
		"tuple-id-is-the-user":            tupleIsTheUser,
		"deaffiliate-from-everything":     deaffiliateFromEverything,
		"bare-indicators":                 bareIndicators,
		"large-udp":                       largeUDP,
		"user-unknown-after-server-reset": userUnknown,
	} {
		t.Run(name, test)
	}
}

// The server's requests and responses bear another identity than its PSI.
func keyToThePSI(t *testing.T) {
	s := stage(t, mcptttest.Options{})
	r := s.start(engine1)
	upload := []byte(s.peer.Expect(mcptttest.SIP("PUBLISH")).Text(typeMIKEY))
	must(must(s.IdentityKeys(r.InitialConfig().ServerURI))(s).Open(upload, mikey.CSK, engine1, mikey.OpenOptions{}))(s)

	const node = "sip:node7@example.org"
	for signer, status := range map[string]int{node: 488, mcptttest.ServerURI: 200} {
		_, key := s.sealed(mikey.CSK, signer, engine1, mikey.SealOptions{})
		m := download(key)
		m.Header = http.Header{"P-Asserted-Identity": {"<" + node + ">"}}
		s.equal(s.peer.Send(engine1, m).Response().Status, status)
	}
}

func keyOnlyInRegister(t *testing.T) {
	s := stage(t, mcptttest.Options{})
	s.Inject(mcptttest.Fault{Match: mcptttest.SIP("PUBLISH", typeMIKEY), Status: 415})
	s.fails(s.client(s.Config(engine1)).Start(s.ctx), mcptt.StepAuthorisation, "415")
	s.check(s.start(engine1, func(c *mcptt.Config) { c.Compatibility.AuthoriseByRegister = true }).Affiliate(s.ctx, fire))
}

func noDiscovery(t *testing.T) {
	s := stage(t, mcptttest.Options{})
	s.Inject(mcptttest.Fault{Match: mcptttest.HTTP("GET", "openid-configuration"), Status: 404})
	s.equal(s.start(engine1, func(c *mcptt.Config) { c.IdM.KeysURL = c.IdM.Issuer + "/jwks" }).User(), engine1)
}

// The document has a SIP URI as the KMS, a proxy that is none, and floor timers of 0.
func oddInitialConfiguration(t *testing.T) {
	s := stage(t, mcptttest.Options{})
	b := s.start(medic2)
	good := b.InitialConfig()
	odd := *good
	odd.KMS, odd.HTTPProxy, odd.FloorTimers = "sip:kms@example.org", "sip:proxy@example.org", cm.FloorTimers{}
	supply := func(c *mcptt.Config) { c.ConfigRoot, c.InitialConfig = "", &odd }
	withKMS := func(c *mcptt.Config) { c.Addresses.KMS = good.KMS }
	s.fails(s.client(s.Config(engine1), supply).Start(s.ctx), mcptt.StepInitialConfig, "Addresses.KMS")
	s.fails(s.client(s.Config(engine1), supply, withKMS).Start(s.ctx), mcptt.StepInitialConfig, "HTTP.NoProxy")
	a := s.start(engine1, supply, withKMS, func(c *mcptt.Config) { c.HTTP.NoProxy = true })
	s.heard(s.join(chat, a, b), a, b)
}

func initialConfigurationNeedsAToken(t *testing.T) {
	s := stage(t, mcptttest.Options{})
	s.Inject(mcptttest.Fault{Status: 403, Match: mcptttest.HTTP("GET", "ue-init-config").Where(func(m message) bool { return m.User == "" })})
	s.equal(s.start(engine1).User(), engine1)
	s.fails(s.client(s.Config(engine1), func(c *mcptt.Config) { c.IdM.Issuer = "" }).Start(s.ctx), mcptt.StepInitialConfig, "Config.IdM")
}

func profileWithoutRuleset(t *testing.T) {
	s := stage(t, withProfile(mcptttest.Options{}, engine1, mcptttest.Profile{Denied: []cm.Permission{cm.AllowQueryAffiliations}}))
	s.start(engine1)
	profile := s.peer.Expect(mcptttest.HTTP("GET", "user-profile")).Response()
	hold, r := s.peer.Hold(mcptttest.HTTP("GET", "user-profile")), s.client(s.Config(engine1))
	started := later(func() error { return r.Start(s.ctx) })
	s.rewrite(hold.Next(), profile, func(doc string) string {
		return regexp.MustCompile(`<cp:ruleset>.*</cp:ruleset>`).ReplaceAllString(doc, "")
	})
	s.check(started(), errOf(r.AliasesOf(medic2).Get(s.ctx)))
	s.fails(errOf(r.AffiliationsOf(medic2).Get(s.ctx)), mcptt.StepWatch, "403") // the server decides
}

// silent starts a client whose subscriptions to documents are accepted, and never notified.
func (s *scene) silent(proxy string, adjust ...func(*mcptt.Config)) radio {
	s.Helper()
	hold, r := s.peer.Hold(mcptttest.SIP("SUBSCRIBE", proxy)), s.client(s.Config(engine1), adjust...)
	defer hold.Release()
	started := later(func() error { return r.Start(s.ctx) })
	hold.Next().Answer(message{Status: 200})
	s.check(started())
	return r
}

func noNotifyOfDocuments(t *testing.T) {
	s := stage(t, mcptttest.Options{})
	r := s.silent(mcptttest.CMSURI)
	s.equal([]any{r.ServiceConfig() != nil, ids(r.Groups())}, []any{true, groups{chat, fire}})
}

func noGroupKeyDocument(t *testing.T) {
	s := stage(t, mcptttest.Options{Groups: []mcptttest.Group{{ID: hazmat, Members: crew, Chat: true, MediaProtectionOff: true}}})
	s.Inject(mcptttest.Fault{Match: mcptttest.HTTP("GET", "GKTP"), Status: 404})
	allowClear := func(c *mcptt.Config) { c.Insecure.AllowClearSpeech = true }
	a, b := s.silent(mcptttest.GMSURI, allowClear), s.start(medic2, allowClear)
	s.heard(s.join(hazmat, a, b), a, b)
	s.check(a.Affiliate(s.ctx, chat))
	s.is(errOf(a.CallGroup(s.ctx, chat, mcptt.CallOptions{})), gm.ErrNoKey)
	s.is(errOf(s.start(dispatch).CallGroup(s.ctx, hazmat, mcptt.CallOptions{})), mcptt.ErrUnprotected)
}

// scripted starts a client whose subscription to its affiliations is the script's.
func (s *scene) scripted() (radio, *mcptttest.Request) {
	s.Helper()
	hold, r := s.peer.Hold(mcptttest.SIP("SUBSCRIBE", "Event: presence")), s.client(s.Config(engine1))
	defer hold.Release()
	started := later(func() error { return r.Start(s.ctx) })
	subscribe := hold.Next()
	subscribe.Answer(message{Status: 200})
	notify(subscribe) // without a body
	s.check(started())
	return r, subscribe
}

func noNotifyAfterPublish(t *testing.T) {
	s := stage(t, mcptttest.Options{})
	r, _ := s.scripted()
	s.check(r.Affiliate(s.ctx, fire))
	s.peer.Expect(mcptttest.SIP("SUBSCRIBE", "Event: presence", "Expires: 0"))
	s.equal(r.Affiliations(), groups{fire})
}

// The NOTIFY has no <p-id> either.
func tupleIsTheUser(t *testing.T) {
	s := stage(t, mcptttest.Options{})
	r, subscribe := s.scripted()
	hold := s.peer.Hold(mcptttest.SIP("PUBLISH", "Event: presence"))
	done := later(func() error { return r.Affiliate(s.ctx, fire) })
	publish := hold.Next()
	// Some servers ignore an element with a prefix.
	s.equal(strings.Contains(publish.Text(typePIDF), "<affiliation "), true)
	publish.Answer(message{Status: 200})
	notify(subscribe, affiliated(engine1, engine1, fire))
	s.check(done())
	s.equal(r.Affiliations(), groups{fire})
}

func deaffiliateFromEverything(t *testing.T) {
	s := stage(t, mcptttest.Options{})
	r := s.start(engine1)
	for range 2 {
		s.check(r.Affiliate(s.ctx, fire, chat), r.Deaffiliate(s.ctx, fire, chat))
		s.peer.Expect(mcptttest.SIP("PUBLISH", "Event: presence", "Expires: 0", "<tuple"))
		s.equal(s.State(engine1).Affiliations, "[]")
	}
}

func bareIndicators(t *testing.T) {
	s := stage(t, mcptttest.Options{NoConfidentiality: true})
	r := s.start(engine1, func(c *mcptt.Config) { c.Compatibility.BareIndicators = true })
	hold := s.peer.Hold(mcptttest.SIP("MESSAGE"))
	raised := later(func() error { return r.RaiseAlert(s.ctx, fire, mcptt.AlertOptions{}) })
	alert := hold.Next()
	s.equal(bytes.Contains(alert.Wire, []byte(">true</alert-ind>")), true)
	alert.Answer(message{Status: 200})
	s.check(raised())

	s.peer.Send(engine1, message{Method: "MESSAGE", Body: parts{info(`<mcptt-calling-user-id><mcpttURI>` + medic2 + `</mcpttURI></mcptt-calling-user-id>` +
		`<mcptt-calling-group-id><mcpttURI>` + fire + `</mcpttURI></mcptt-calling-group-id><alert-ind>true</alert-ind>`)}})
	e := r.AlertEvents.Next()
	s.equal([]any{e.User, e.Cancelled}, []any{medic2, false})
}

func largeUDP(t *testing.T) {
	s := stage(t, mcptttest.Options{})
	s.check(s.start(engine1, func(c *mcptt.Config) { c.SIP.LargeUDP = true }).Affiliate(s.ctx, fire))
	s.equal(len(s.peer.Expect(mcptttest.SIP("PUBLISH")).Wire) > 4000, true)
	s.equal(s.peer.Find(mcptttest.SIP("", "SIP/2.0/TCP")), "[]")
}

func userUnknown(t *testing.T) {
	s := stage(t, mcptttest.Options{})
	r := s.start(engine1)
	s.check(r.Affiliate(s.ctx, fire))
	s.RestartServer()
	s.peer.Skip()
	s.check(r.Affiliate(s.ctx, chat))
	s.refused(s.peer.Expect(mcptttest.SIP("PUBLISH")).Response(), 404, "141")
	s.peer.Expect(mcptttest.SIP("PUBLISH", "mcptt-access-token"))
	s.check(r.WaitReady(s.ctx))
	s.equal(s.State(engine1).Affiliations, groups{chat, fire})
	s.settle(r)
}
