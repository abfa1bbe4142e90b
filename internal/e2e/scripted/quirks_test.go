package scripted

import (
	"bytes"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

func TestPeerQuirks(t *testing.T) {
	t.Parallel()
	mediaQuirks(t)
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
		rig.Run(t, name, test)
	}
}

// The server's requests and responses bear another identity than its PSI.
func keyToThePSI(t *testing.T) {
	s := rig.StageWith(t, mcptttest.Options{})
	r := s.Start(rig.Engine1)
	upload := []byte(s.Expect(mcptttest.SIP("PUBLISH")).Text(rig.TypeMIKEY))
	rig.Must(rig.Must(s.IdentityKeys(r.InitialConfig().ServerURI))(s).Open(upload, mikey.CSK, rig.Engine1, mikey.OpenOptions{}))(s)

	const node = "sip:node7@example.org"
	for signer, status := range map[string]int{node: 488, mcptttest.ServerURI: 200} {
		_, key := s.Sealed(mikey.CSK, signer, rig.Engine1, mikey.SealOptions{})
		m := rig.Download(key)
		m.Header = http.Header{"P-Asserted-Identity": {"<" + node + ">"}}
		s.Same(s.Send(rig.Engine1, m).Response().Status, status)
	}
}

func keyOnlyInRegister(t *testing.T) {
	s := rig.StageWith(t, mcptttest.Options{})
	s.Inject(mcptttest.Fault{Match: mcptttest.SIP("PUBLISH", rig.TypeMIKEY), Status: 415})
	s.FailsAt(s.Client(s.Config(rig.Engine1)).Start(s.Ctx), mcptt.StepAuthorisation, "415")
	s.Check(s.Start(rig.Engine1, func(c *mcptt.Config) { c.Compatibility.AuthoriseByRegister = true }).Affiliate(s.Ctx, rig.Fire))
}

func noDiscovery(t *testing.T) {
	s := rig.StageWith(t, mcptttest.Options{})
	s.Inject(mcptttest.Fault{Match: mcptttest.HTTP("GET", "openid-configuration"), Status: 404})
	s.Same(s.Start(rig.Engine1, func(c *mcptt.Config) { c.IdM.KeysURL = c.IdM.Issuer + "/jwks" }).User(), rig.Engine1)
}

// The document has a SIP URI as the KMS, a proxy that is none, and floor timers of 0.
func oddInitialConfiguration(t *testing.T) {
	s := rig.StageWith(t, mcptttest.Options{})
	b := s.Start(rig.Medic2)
	good := b.InitialConfig()
	odd := *good
	odd.KMS, odd.HTTPProxy, odd.FloorTimers = "sip:kms@example.org", "sip:proxy@example.org", cm.FloorTimers{}
	supply := func(c *mcptt.Config) { c.ConfigRoot, c.InitialConfig = "", &odd }
	withKMS := func(c *mcptt.Config) { c.Addresses.KMS = good.KMS }
	s.FailsAt(s.Client(s.Config(rig.Engine1), supply).Start(s.Ctx), mcptt.StepInitialConfig, "Addresses.KMS")
	s.FailsAt(s.Client(s.Config(rig.Engine1), supply, withKMS).Start(s.Ctx), mcptt.StepInitialConfig, "HTTP.NoProxy")
	a := s.Start(rig.Engine1, supply, withKMS, func(c *mcptt.Config) { c.HTTP.NoProxy = true })
	s.Speak(a.User(), s.Join(rig.Chat, a, b), b)
}

func initialConfigurationNeedsAToken(t *testing.T) {
	s := rig.StageWith(t, mcptttest.Options{})
	s.Inject(mcptttest.Fault{Status: 403, Match: mcptttest.HTTP("GET", "ue-init-config").Where(func(m mcptttest.Message) bool { return m.User == "" })})
	s.Same(s.Start(rig.Engine1).User(), rig.Engine1)
	s.FailsAt(s.Client(s.Config(rig.Engine1), func(c *mcptt.Config) { c.IdM.Issuer = "" }).Start(s.Ctx), mcptt.StepInitialConfig, "Config.IdM")
}

func profileWithoutRuleset(t *testing.T) {
	s := rig.StageWith(t, rig.WithProfile(mcptttest.Options{}, rig.Engine1, mcptttest.Profile{Denied: []cm.Permission{cm.AllowQueryAffiliations}}))
	s.Start(rig.Engine1)
	profile := s.Expect(mcptttest.HTTP("GET", "user-profile")).Response()
	hold, r := s.Hold(mcptttest.HTTP("GET", "user-profile")), s.Client(s.Config(rig.Engine1))
	started := rig.LaterErr(func() error { return r.Start(s.Ctx) })
	s.Rewrite(hold.Next(), profile, func(doc string) string {
		return regexp.MustCompile(`<cp:ruleset>.*</cp:ruleset>`).ReplaceAllString(doc, "")
	})
	s.Check(started(), rig.ErrOf(r.AliasesOf(rig.Medic2).Get(s.Ctx)))
	s.FailsAt(rig.ErrOf(r.AffiliationsOf(rig.Medic2).Get(s.Ctx)), mcptt.StepWatch, "403") // the server decides
}

// silent starts a client whose subscriptions to documents are accepted, and never notified.
func silent(s *rig.Scene, proxy string, adjust ...func(*mcptt.Config)) *rig.Radio {
	s.T.Helper()
	hold, r := s.Hold(mcptttest.SIP("SUBSCRIBE", proxy)), s.Client(s.Config(rig.Engine1), adjust...)
	defer hold.Release()
	started := rig.LaterErr(func() error { return r.Start(s.Ctx) })
	hold.Next().Answer(mcptttest.Message{Status: 200})
	s.Check(started())
	return r
}

func noNotifyOfDocuments(t *testing.T) {
	s := rig.StageWith(t, mcptttest.Options{})
	r := silent(s, mcptttest.CMSURI)
	s.Same([]any{r.ServiceConfig() != nil, rig.IDs(r.Groups())}, []any{true, []mcptt.GroupID{rig.Chat, rig.Fire}})
}

func noGroupKeyDocument(t *testing.T) {
	s := rig.StageWith(t, mcptttest.Options{Groups: []mcptttest.Group{{ID: rig.Hazmat, Members: rig.Crew, Chat: true, MediaProtectionOff: true}}})
	s.Inject(mcptttest.Fault{Match: mcptttest.HTTP("GET", "GKTP"), Status: 404})
	a, b := silent(s, mcptttest.GMSURI, rig.AllowClear), s.Start(rig.Medic2, rig.AllowClear)
	s.Speak(a.User(), s.Join(rig.Hazmat, a, b), b)
	s.Check(a.Affiliate(s.Ctx, rig.Chat))
	s.Fails(rig.ErrOf(a.CallGroup(s.Ctx, rig.Chat, mcptt.CallOptions{})), gm.ErrNoKey)
	s.Fails(rig.ErrOf(s.Start(rig.Dispatch).CallGroup(s.Ctx, rig.Hazmat, mcptt.CallOptions{})), mcptt.ErrUnprotected)
}

// scripted starts a client whose subscription to its affiliations is the script's.
func scripted(s *rig.Scene) (*rig.Radio, *mcptttest.Request) {
	s.T.Helper()
	hold, r := s.Hold(mcptttest.SIP("SUBSCRIBE", "Event: presence")), s.Client(s.Config(rig.Engine1))
	defer hold.Release()
	started := rig.LaterErr(func() error { return r.Start(s.Ctx) })
	subscribe := hold.Next()
	subscribe.Answer(mcptttest.Message{Status: 200})
	rig.Notify(subscribe) // without a body
	s.Check(started())
	return r, subscribe
}

func noNotifyAfterPublish(t *testing.T) {
	s := rig.StageWith(t, mcptttest.Options{})
	r, _ := scripted(s)
	s.Check(r.Affiliate(s.Ctx, rig.Fire))
	s.Expect(mcptttest.SIP("SUBSCRIBE", "Event: presence", "Expires: 0"))
	s.Same(r.Affiliations(), []mcptt.GroupID{rig.Fire})
}

// The NOTIFY has no <p-id> either.
func tupleIsTheUser(t *testing.T) {
	s := rig.StageWith(t, mcptttest.Options{})
	r, subscribe := scripted(s)
	hold := s.Hold(mcptttest.SIP("PUBLISH", "Event: presence"))
	done := rig.LaterErr(func() error { return r.Affiliate(s.Ctx, rig.Fire) })
	publish := hold.Next()
	// Some servers ignore an element with a prefix.
	s.Same(strings.Contains(publish.Text(rig.TypePIDF), "<affiliation "), true)
	publish.Answer(mcptttest.Message{Status: 200})
	rig.Notify(subscribe, rig.Affiliated(rig.Engine1, rig.Engine1, rig.Fire))
	s.Check(done())
	s.Same(r.Affiliations(), []mcptt.GroupID{rig.Fire})
}

func deaffiliateFromEverything(t *testing.T) {
	s := rig.StageWith(t, mcptttest.Options{})
	r := s.Start(rig.Engine1)
	for range 2 {
		s.Check(r.Affiliate(s.Ctx, rig.Fire, rig.Chat), r.Deaffiliate(s.Ctx, rig.Fire, rig.Chat))
		s.Expect(mcptttest.SIP("PUBLISH", "Event: presence", "Expires: 0", "<tuple"))
		s.Same(s.State(rig.Engine1).Affiliations, "[]")
	}
}

func bareIndicators(t *testing.T) {
	s := rig.StageWith(t, mcptttest.Options{ConfidentialityOff: true})
	r := s.Start(rig.Engine1, func(c *mcptt.Config) { c.Compatibility.BareIndicators = true })
	hold := s.Hold(mcptttest.SIP("MESSAGE"))
	raised := rig.LaterErr(func() error { return r.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}) })
	alert := hold.Next()
	s.Same(bytes.Contains(alert.Wire, []byte(">true</alert-ind>")), true)
	alert.Answer(mcptttest.Message{Status: 200})
	s.Check(raised())

	s.Send(rig.Engine1, mcptttest.Message{Method: "MESSAGE", Body: []mcptttest.Part{rig.Info(`<mcptt-calling-user-id><mcpttURI>` + rig.Medic2 + `</mcpttURI></mcptt-calling-user-id>` +
		`<mcptt-calling-group-id><mcpttURI>` + rig.Fire + `</mcpttURI></mcptt-calling-group-id><alert-ind>true</alert-ind>`)}})
	e := r.AlertEvents.Next()
	s.Same([]any{e.User, e.Cancelled}, []any{rig.Medic2, false})
}

func largeUDP(t *testing.T) {
	s := rig.StageWith(t, mcptttest.Options{})
	s.Check(s.Start(rig.Engine1, func(c *mcptt.Config) { c.SIP.LargeUDP = true }).Affiliate(s.Ctx, rig.Fire))
	s.Same(len(s.Expect(mcptttest.SIP("PUBLISH")).Wire) > 4000, true)
	s.Same(s.Find(mcptttest.SIP("", "SIP/2.0/TCP")), "[]")
}

func userUnknown(t *testing.T) {
	s := rig.StageWith(t, mcptttest.Options{})
	r := s.Start(rig.Engine1)
	s.Check(r.Affiliate(s.Ctx, rig.Fire))
	s.RestartServer()
	s.Skip()
	s.Check(r.Affiliate(s.Ctx, rig.Chat))
	s.Warned(s.Expect(mcptttest.SIP("PUBLISH")).Response(), 404, "141")
	s.Expect(mcptttest.SIP("PUBLISH", "mcptt-access-token"))
	s.Check(r.WaitReady(s.Ctx))
	s.Same(s.State(rig.Engine1).Affiliations, []mcptt.GroupID{rig.Chat, rig.Fire})
	s.Settle(r)
}
