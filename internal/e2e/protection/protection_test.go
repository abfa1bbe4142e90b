package protection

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
	for _, o := range []mcptttest.Options{{}, {ConfidentialityOff: true}, {IntegrityOff: true}, {ConfidentialityOff: true, IntegrityOff: true}} {
		rig.Run(t, fmt.Sprintf("encrypted=%t,signed=%t", !o.ConfidentialityOff, !o.IntegrityOff), func(t *testing.T) {
			s := rig.StageWith(t, o)
			r := s.Start(rig.Engine1)
			s.Check(r.Affiliate(s.Ctx, rig.Fire))
			for _, m := range slices.Concat(s.Find(mcptttest.SIP("PUBLISH")), s.Find(mcptttest.SIP("SUBSCRIBE", "+xml"))) {
				s.Same(bytes.Contains(m.Wire, []byte("EncryptedData")), !o.ConfidentialityOff)
				s.Same(bytes.Contains(m.Wire, []byte(rig.TypeSigned)), !o.IntegrityOff)
			}
			for _, m := range s.Messages() {
				if !o.ConfidentialityOff && (bytes.Contains(m.Wire, []byte("engine1@")) || bytes.Contains(m.Wire, []byte("fire@"))) {
					t.Errorf("message %d, %v, shows an identity", m.Index, m)
				}
			}
			s.Steady(r)
		})
	}
}

func clearSignalling(c *mcptt.Config) { c.Insecure.ClearSignalling = true }

func TestClearSignallingByOption(t *testing.T) {
	rig.Run(t, "where the operator allows it", func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{ConfidentialityOff: true, IntegrityOff: true})
		initial := *s.Start(rig.Engine1).InitialConfig()
		initial.Protection.ConfidentialityOff, initial.Protection.IntegrityOff = false, false
		s.Skip()
		s.Start(rig.Dispatch, clearSignalling, func(c *mcptt.Config) { c.InitialConfig = &initial })
		first := s.Expect(mcptttest.SIP("PUBLISH").Of(rig.Dispatch)).Wire
		s.Same(bytes.Contains(first, []byte("EncryptedData")) || bytes.Contains(first, []byte(rig.TypeSigned)), false)
	})
	rig.Run(t, "where the operator does not", func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{})
		s.FailsAt(s.Client(s.Config(rig.Engine1), clearSignalling).Start(s.Ctx), mcptt.StepAuthorisation, "403")
	})
}

// The service configuration overrules an initial configuration that asks for more.
func TestServiceConfigurationTurnsProtectionOff(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{ConfidentialityOff: true})
		initial := *s.Start(rig.Medic2).InitialConfig()
		initial.Protection.ConfidentialityOff = false
		r := s.Start(rig.Engine1, func(c *mcptt.Config) { c.InitialConfig = &initial })
		s.Check(r.Affiliate(s.Ctx, rig.Fire))
		s.Same(bytes.Contains(s.Expect(mcptttest.SIP("PUBLISH", "Event: presence")).Wire, []byte(rig.Fire)), true)
	})
}

// spoiling is a way in which a body from the server is not what the CSK's holder sealed.
type spoiling struct {
	name  string
	spoil func(s *rig.Scene, clear []mcptttest.Part) []mcptttest.Part
}

var spoilings = []spoiling{
	{"changed", func(s *rig.Scene, clear []mcptttest.Part) []mcptttest.Part {
		body := s.Protect(rig.Engine1, clear...)
		body[0].Data = bytes.Replace(body[0].Data, []byte("xmlns="), []byte(`added="1" xmlns=`), 1)
		return body
	}},
	{"unsigned", func(s *rig.Scene, clear []mcptttest.Part) []mcptttest.Part {
		return slices.DeleteFunc(s.Protect(rig.Engine1, clear...), func(p mcptttest.Part) bool { return p.Type == rig.TypeSigned })
	}},
	{"clear", func(_ *rig.Scene, clear []mcptttest.Part) []mcptttest.Part { return clear }},
	{"under another key", func(s *rig.Scene, clear []mcptttest.Part) []mcptttest.Part { return s.Protect(rig.Medic2, clear...) }},
	{"with the signature of another body", func(s *rig.Scene, clear []mcptttest.Part) []mcptttest.Part {
		body, other := s.Protect(rig.Engine1, clear...), s.Protect(rig.Engine1, clear...)
		other[0].ID = body[0].ID
		return append([]mcptttest.Part{other[0]}, body[1:]...)
	}},
}

// proposal is a request from a user to affiliate to the fire group.
func proposal(from string) []mcptttest.Part {
	return []mcptttest.Part{
		rig.Info(`<mcptt-calling-user-id type="Normal"><mcpttURI>` + from + `</mcpttURI></mcptt-calling-user-id>`),
		rig.Part("application/vnd.3gpp.mcptt-affiliation-command+xml",
			`<command-list xmlns="urn:3gpp:ns:affiliationCommand:1.0"><affiliate><group>`+rig.Fire+`</group></affiliate></command-list>`),
	}
}

func TestSecurity(t *testing.T) {
	rig.Run(t, "spoilt-request", func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{})
		r, _ := s.Start(rig.Engine1), s.Start(rig.Medic2)
		for _, c := range spoilings {
			t.Log(c.name)
			s.Warned(s.Send(rig.Engine1, mcptttest.Message{Method: "MESSAGE", WireBody: c.spoil(s, proposal(rig.Medic2))}).Response(), 403, "139")
		}
		s.Same(s.Send(rig.Engine1, mcptttest.Message{Method: "MESSAGE", Body: proposal(rig.Dispatch)}).Response().Status, 200)
		s.Same(r.AffiliationRequests.Next().From, rig.Dispatch)
	})
	rig.Run(t, "clear-or-wrongly-keyed-without-integrity", func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{IntegrityOff: true})
		r, _ := s.Start(rig.Engine1), s.Start(rig.Medic2)
		for _, body := range [][]mcptttest.Part{proposal(rig.Medic2), s.Protect(rig.Medic2, proposal(rig.Medic2)...)} {
			s.Warned(s.Send(rig.Engine1, mcptttest.Message{Method: "MESSAGE", WireBody: body}).Response(), 403, "140")
		}
		s.Same(s.Send(rig.Engine1, mcptttest.Message{Method: "MESSAGE", Body: proposal(rig.Dispatch)}).Response().Status, 200)
		s.Same(r.AffiliationRequests.Next().From, rig.Dispatch)
	})
	rig.Run(t, "spoilt-response", func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{})
		r, _ := s.Start(rig.Engine1), s.Start(rig.Medic2)
		publishes, messages := s.Hold(mcptttest.SIP("PUBLISH")), s.Hold(mcptttest.SIP("MESSAGE"))
		for _, c := range spoilings {
			t.Log(c.name)
			proposed := rig.LaterErr(func() error {
				return r.ProposeAffiliation(s.Ctx, rig.Medic2, mcptt.AffiliationChange{Affiliate: []mcptt.GroupID{rig.Fire}})
			})
			messages.Next().Answer(mcptttest.Message{Status: 200, WireBody: c.spoil(s, proposal(rig.Medic2)[:1])})
			s.FailsAt(proposed(), mcptt.StepAffiliation, "139")
		}
		set := rig.LaterErr(func() error { return r.SetAnswerMode(s.Ctx, mcptt.AnswerManual) })
		publishes.Next().Answer(mcptttest.Message{Status: 200, WireBody: proposal(rig.Medic2)[:1]})
		s.FailsAt(set(), mcptt.StepSettings, "139")
		s.Same(r.AnswerMode(), mcptt.AnswerAutomatic)
		publishes.Release()
	})
	rig.Run(t, "spoilt-notification", func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{})
		r, _ := s.Start(rig.Engine1), s.Start(rig.Medic2)
		hold, states := s.Hold(mcptttest.SIP("SUBSCRIBE", rig.Dispatch)), rig.NewEvents[[]affiliation.Entry[mcptt.GroupID]](t)
		var w *mcptt.Watch[[]affiliation.Entry[mcptt.GroupID]]
		watching := rig.LaterErr(func() (err error) { w, err = r.AffiliationsOf(rig.Dispatch).Watch(s.Ctx, states.Add); return err })
		subscribe := hold.Next()
		subscribe.Answer(mcptttest.Message{Status: 200})
		s.Check(watching())
		spoil := func(c spoiling) {
			t.Log(c.name)
			body := c.spoil(s, []mcptttest.Part{rig.Affiliated(rig.Dispatch, rig.Dispatch, rig.Fire)})
			s.Warned(subscribe.Send(mcptttest.Message{Method: "NOTIFY", WireBody: body}).Response(), 403, "139")
		}
		renewed := func() { // as state has been missed
			subscribe = hold.Next()
			subscribe.Answer(mcptttest.Message{Status: 200})
		}
		for _, c := range spoilings[:3] {
			spoil(c)
			renewed()
			rig.Notify(subscribe, rig.Affiliated(rig.Dispatch, rig.Dispatch, rig.Chat))
			s.Same(states.Next()[0].ID, rig.Chat)
		}
		spoil(spoilings[3])
		renewed()
		spoil(spoilings[4])
		s.Done(w.Done())
		s.FailsAt(w.Err(), mcptt.StepWatch, "139")
		s.Same(len(states.All()), 3)
	})
	rig.Run(t, "each-server-has-its-own-key", func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{})
		s.Start(rig.Engine1)
		diff := s.Expect(mcptttest.SIP("NOTIFY", "GKTP").ToClient()).Text(rig.TypeDiff)
		forged := mcptttest.Message{Method: "NOTIFY", WireBody: s.Protect(rig.Engine1, rig.Part(rig.TypeDiff, diff))} // by the MCPTT server
		s.Warned(s.Expect(mcptttest.SIP("SUBSCRIBE", mcptttest.GMSURI)).Send(forged).Response(), 403, "139")
	})
	rig.Run(t, "bad-csk-download", badDownload)
	rig.Run(t, "replayed-csk-download", replayedDownload)
	rig.Run(t, "gmk-from-the-wrong-identity", keyFromTheWrongIdentity)
	rig.Run(t, "foreign-kms-only-for-its-group", foreignKMS)
	rig.Run(t, "no-token-to-a-notified-root", func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{})
		r := s.Start(rig.Engine1)
		other := rig.NewNetwork(t, rig.Options())
		seen := other.Record()
		s.Expect(mcptttest.HTTP("GET", rig.Fire))
		s.Same(rig.Notify(s.Expect(mcptttest.SIP("SUBSCRIBE", mcptttest.GMSURI)), rig.Part(rig.TypeDiff,
			`<xcap-diff xmlns="urn:ietf:params:xml:ns:xcap-diff" xcap-root="`+other.Config(rig.Engine1).ConfigRoot+`">`+
				`<document sel="org.openmobilealliance.groups/global/byGroupID/`+rig.Fire+`" new-etag="other"/></xcap-diff>`)).Status, 200)
		s.Expect(mcptttest.HTTP("GET", rig.Fire))
		s.Settle(r)
		s.Same(seen.Messages(), "[]")
	})
}
