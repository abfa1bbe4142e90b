package documents

import (
	"bytes"
	"fmt"
	"slices"
	"testing"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestProtectionFollowsTheDocuments(t *testing.T) {
	for _, o := range []mcptttest.Options{{}, {NoConfidentiality: true}, {NoIntegrity: true}, {NoConfidentiality: true, NoIntegrity: true}} {
		t.Run(fmt.Sprintf("encrypted=%t,signed=%t", !o.NoConfidentiality, !o.NoIntegrity), func(t *testing.T) {
			s := stage(t, o)
			r := s.start(engine1)
			s.check(r.Affiliate(s.ctx, fire))
			for _, m := range slices.Concat(s.peer.Find(mcptttest.SIP("PUBLISH")), s.peer.Find(mcptttest.SIP("SUBSCRIBE", "+xml"))) {
				s.equal(bytes.Contains(m.Wire, []byte("EncryptedData")), !o.NoConfidentiality)
				s.equal(bytes.Contains(m.Wire, []byte(typeSigned)), !o.NoIntegrity)
			}
			for _, m := range s.peer.Messages() {
				if !o.NoConfidentiality && (bytes.Contains(m.Wire, []byte("engine1@")) || bytes.Contains(m.Wire, []byte("fire@"))) {
					t.Errorf("message %d, %v, shows an identity", m.Index, m)
				}
			}
			s.steady(r)
		})
	}
}

func clearSignalling(c *mcptt.Config) { c.Insecure.ClearSignalling = true }

func TestClearSignallingByOption(t *testing.T) {
	t.Run("where the operator allows it", func(t *testing.T) {
		s := stage(t, mcptttest.Options{NoConfidentiality: true, NoIntegrity: true})
		initial := *s.start(engine1).InitialConfig()
		initial.Protection.ConfidentialityOff, initial.Protection.IntegrityOff = false, false
		s.peer.Skip()
		s.start(dispatch, clearSignalling, func(c *mcptt.Config) { c.InitialConfig = &initial })
		first := s.peer.Expect(mcptttest.SIP("PUBLISH").Of(dispatch)).Wire
		s.equal(bytes.Contains(first, []byte("EncryptedData")) || bytes.Contains(first, []byte(typeSigned)), false)
	})
	t.Run("where the operator does not", func(t *testing.T) {
		s := stage(t, mcptttest.Options{})
		s.fails(s.client(s.Config(engine1), clearSignalling).Start(s.ctx), mcptt.StepAuthorisation, "403")
	})
}

// The service configuration overrules an initial configuration that asks for more.
func TestServiceConfigurationTurnsProtectionOff(t *testing.T) {
	s := stage(t, mcptttest.Options{NoConfidentiality: true})
	initial := *s.start(medic2).InitialConfig()
	initial.Protection.ConfidentialityOff = false
	r := s.start(engine1, func(c *mcptt.Config) { c.InitialConfig = &initial })
	s.check(r.Affiliate(s.ctx, fire))
	s.equal(bytes.Contains(s.peer.Expect(mcptttest.SIP("PUBLISH", "Event: presence")).Wire, []byte(fire)), true)
}

// spoiling is a way in which a body from the server is not what the CSK's holder sealed.
type spoiling struct {
	name  string
	spoil func(s *scene, clear parts) parts
}

var spoilings = []spoiling{
	{"changed", func(s *scene, clear parts) parts {
		body := s.peer.Protect(engine1, clear...)
		body[0].Data = bytes.Replace(body[0].Data, []byte("xmlns="), []byte(`added="1" xmlns=`), 1)
		return body
	}},
	{"unsigned", func(s *scene, clear parts) parts {
		return slices.DeleteFunc(s.peer.Protect(engine1, clear...), func(p mcptttest.Part) bool { return p.Type == typeSigned })
	}},
	{"clear", func(_ *scene, clear parts) parts { return clear }},
	{"under another key", func(s *scene, clear parts) parts { return s.peer.Protect(medic2, clear...) }},
	{"with the signature of another body", func(s *scene, clear parts) parts {
		body, other := s.peer.Protect(engine1, clear...), s.peer.Protect(engine1, clear...)
		other[0].ID = body[0].ID
		return append(parts{other[0]}, body[1:]...)
	}},
}

func info(content string) mcptttest.Part {
	return part(typeInfo, `<mcpttinfo xmlns="urn:3gpp:ns:mcpttInfo:1.0"><mcptt-Params>`+content+`</mcptt-Params></mcpttinfo>`)
}

// proposal is a request from a user to affiliate to the fire group.
func proposal(from string) parts {
	return parts{
		info(`<mcptt-calling-user-id type="Normal"><mcpttURI>` + from + `</mcpttURI></mcptt-calling-user-id>`),
		part("application/vnd.3gpp.mcptt-affiliation-command+xml",
			`<command-list xmlns="urn:3gpp:ns:affiliationCommand:1.0"><affiliate><group>`+fire+`</group></affiliate></command-list>`),
	}
}

func affiliated(user, client, group string) mcptttest.Part {
	return part(typePIDF, `<presence xmlns="urn:ietf:params:xml:ns:pidf" entity="`+user+`"><tuple id="`+client+`"><status>`+
		`<affiliation xmlns="urn:3gpp:ns:mcpttPresInfo:1.0" group="`+group+`" status="affiliated"/></status></tuple></presence>`)
}

func TestSecurity(t *testing.T) {
	t.Run("spoilt-request", func(t *testing.T) {
		s := stage(t, mcptttest.Options{})
		r, _ := s.start(engine1), s.start(medic2)
		for _, c := range spoilings {
			t.Log(c.name)
			s.refused(s.peer.Send(engine1, message{Method: "MESSAGE", WireBody: c.spoil(s, proposal(medic2))}).Response(), 403, "139")
		}
		s.equal(s.peer.Send(engine1, message{Method: "MESSAGE", Body: proposal(dispatch)}).Response().Status, 200)
		s.equal(r.AffiliationRequests.Next().From, dispatch)
	})
	t.Run("clear-or-wrongly-keyed-without-integrity", func(t *testing.T) {
		s := stage(t, mcptttest.Options{NoIntegrity: true})
		r, _ := s.start(engine1), s.start(medic2)
		for _, body := range []parts{proposal(medic2), s.peer.Protect(medic2, proposal(medic2)...)} {
			s.refused(s.peer.Send(engine1, message{Method: "MESSAGE", WireBody: body}).Response(), 403, "140")
		}
		s.equal(s.peer.Send(engine1, message{Method: "MESSAGE", Body: proposal(dispatch)}).Response().Status, 200)
		s.equal(r.AffiliationRequests.Next().From, dispatch)
	})
	t.Run("spoilt-response", func(t *testing.T) {
		s := stage(t, mcptttest.Options{})
		r, _ := s.start(engine1), s.start(medic2)
		publishes, messages := s.peer.Hold(mcptttest.SIP("PUBLISH")), s.peer.Hold(mcptttest.SIP("MESSAGE"))
		for _, c := range spoilings {
			t.Log(c.name)
			proposed := later(func() error {
				return r.ProposeAffiliation(s.ctx, medic2, mcptt.AffiliationChange{Affiliate: groups{fire}})
			})
			messages.Next().Answer(message{Status: 200, WireBody: c.spoil(s, proposal(medic2)[:1])})
			s.fails(proposed(), mcptt.StepAffiliation, "139")
		}
		set := later(func() error { return r.SetAnswerMode(s.ctx, mcptt.AnswerManual) })
		publishes.Next().Answer(message{Status: 200, WireBody: proposal(medic2)[:1]})
		s.fails(set(), mcptt.StepSettings, "139")
		s.equal(r.AnswerMode(), mcptt.AnswerAutomatic)
		publishes.Release()
	})
	t.Run("spoilt-notification", func(t *testing.T) {
		s := stage(t, mcptttest.Options{})
		r, _ := s.start(engine1), s.start(medic2)
		hold, states := s.peer.Hold(mcptttest.SIP("SUBSCRIBE", dispatch)), rig.NewEvents[[]affiliation.Entry[mcptt.GroupID]](t)
		var w *mcptt.Watch[[]affiliation.Entry[mcptt.GroupID]]
		watching := later(func() (err error) { w, err = r.AffiliationsOf(dispatch).Watch(s.ctx, states.Add); return err })
		subscribe := hold.Next()
		subscribe.Answer(message{Status: 200})
		s.check(watching())
		spoil := func(c spoiling) {
			t.Log(c.name)
			body := c.spoil(s, parts{affiliated(dispatch, dispatch, fire)})
			s.refused(subscribe.Send(message{Method: "NOTIFY", WireBody: body}).Response(), 403, "139")
		}
		renewed := func() { // as state has been missed
			subscribe = hold.Next()
			subscribe.Answer(message{Status: 200})
		}
		for _, c := range spoilings[:3] {
			spoil(c)
			renewed()
			notify(subscribe, affiliated(dispatch, dispatch, chat))
			s.equal(states.Next()[0].ID, chat)
		}
		spoil(spoilings[3])
		renewed()
		spoil(spoilings[4])
		s.ends(w.Done())
		s.fails(w.Err(), mcptt.StepWatch, "139")
		s.equal(len(states.All()), 3)
	})
	t.Run("each-server-has-its-own-key", func(t *testing.T) {
		s := stage(t, mcptttest.Options{})
		s.start(engine1)
		diff := s.peer.Expect(mcptttest.SIP("NOTIFY", "GKTP").ToClient()).Text(typeDiff)
		forged := message{Method: "NOTIFY", WireBody: s.peer.Protect(engine1, part(typeDiff, diff))} // by the MCPTT server
		s.refused(s.peer.Expect(mcptttest.SIP("SUBSCRIBE", mcptttest.GMSURI)).Send(forged).Response(), 403, "139")
	})
	t.Run("bad-csk-download", badDownload)
	t.Run("replayed-csk-download", replayedDownload)
	t.Run("gmk-from-the-wrong-identity", keyFromTheWrongIdentity)
	t.Run("foreign-kms-only-for-its-group", foreignKMS)
	t.Run("no-token-to-a-notified-root", func(t *testing.T) {
		s := stage(t, mcptttest.Options{})
		r := s.start(engine1)
		other := mcptttest.New(t, rig.Options())
		seen := other.Record()
		s.peer.Expect(mcptttest.HTTP("GET", fire))
		s.equal(notify(s.peer.Expect(mcptttest.SIP("SUBSCRIBE", mcptttest.GMSURI)), part(typeDiff,
			`<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="`+other.Config(engine1).ConfigRoot+`">`+
				`<document sel="org.openmobilealliance.groups/global/byGroupID/`+fire+`" new-etag="other"/></xcap-diff>`)).Status, 200)
		s.peer.Expect(mcptttest.HTTP("GET", fire))
		s.settle(r)
		s.equal(seen.Messages(), "[]")
	})
}
