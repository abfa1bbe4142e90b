package protection

import (
	"bytes"
	"context"
	"fmt"
	"log/slog"
	"slices"
	"sync"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const (
	cannotDecrypt = "140 unable to decrypt XML content"
	standardURIs  = "@mc1-encrypted."
	exampleURIs   = "@mc1-encryption."
)

var everyDeparture = mcptttest.Dialect{mcptttest.HabitBase64CSK, mcptttest.HabitCSKAsXMLKey, mcptttest.HabitExampleURIs}

func speaking(habits ...mcptttest.Habit) rig.NetworkOption {
	return func(o *mcptttest.Options) { o.Dialect = habits }
}

func byRegister(c *mcptt.Config) { c.Compatibility.AuthoriseByRegister = true }

// habitLog gathers the habits that a client says it has met.
type habitLog struct {
	slog.Handler
	mu  sync.Mutex
	met []string
}

func (h *habitLog) attach(c *mcptt.Config) {
	h.Handler = slog.DiscardHandler
	c.Logger = slog.New(h)
}

func (h *habitLog) Enabled(context.Context, slog.Level) bool { return true }

func (h *habitLog) WithAttrs([]slog.Attr) slog.Handler { return h }

func (h *habitLog) Handle(_ context.Context, r slog.Record) error {
	h.mu.Lock()
	defer h.mu.Unlock()
	for a := range r.Attrs {
		if a.Key == "habit" {
			h.met = append(h.met, a.Value.String())
		}
	}
	return nil
}

func (h *habitLog) all() []string {
	h.mu.Lock()
	defer h.mu.Unlock()
	return slices.Sorted(slices.Values(h.met))
}

// refusals counts the requests of clients that were refused for another reason than a challenge.
func refusals(t *mcptttest.Transcript) (n int) {
	for _, m := range t.Messages() {
		if m.Protocol == mcptt.ProtocolSIP && m.ToClient && m.Status >= 400 && m.Status != 401 && m.Status != 407 {
			n++
		}
	}
	return n
}

func onWire(text string) func(mcptttest.Message) bool {
	return func(m mcptttest.Message) bool {
		return slices.ContainsFunc(m.WireBody, func(p mcptttest.Part) bool { return bytes.Contains(p.Data, []byte(text)) })
	}
}

func binaryKey(m mcptttest.Message) bool {
	return slices.ContainsFunc(m.WireBody, func(p mcptttest.Part) bool { return p.Type == rig.TypeMIKEY && p.Data[0] == 1 })
}

// reconnect has a client make a new link, and returns what passed meanwhile.
func reconnect(s *rig.Scene, r *rig.Radio) *mcptttest.Transcript {
	s.T.Helper()
	transcript := s.Record()
	r.NetworkChanged()
	r.AwaitState(mcptt.StateRecovering)
	r.AwaitState(mcptt.StateReady)
	return transcript
}

func TestFormsAreFoundOutAndRemembered(t *testing.T) {
	t.Parallel()
	for _, c := range []struct {
		dialect  mcptttest.Dialect
		refusals int
	}{
		{mcptttest.Dialect{mcptttest.HabitCSKAsXMLKey}, 1},
		{mcptttest.Dialect{mcptttest.HabitExampleURIs}, 1},
		{mcptttest.Dialect{mcptttest.HabitBase64CSK}, 2},
		{everyDeparture, 4},
		{append(slices.Clone(everyDeparture), mcptttest.HabitNoServerURI), 4},
	} {
		rig.Run(t, fmt.Sprint(c.dialect), func(t *testing.T) {
			s, log := rig.Stage(t, speaking(c.dialect...)), new(habitLog)
			first := s.Record()
			r := s.Radio(rig.Engine1, log.attach)
			s.Same(refusals(first), c.refusals)
			s.Same(log.all(), c.dialect)
			s.Same(refusals(reconnect(s, r)), 0)
			for _, m := range first.Messages() {
				if m.Protocol == mcptt.ProtocolSIP && bytes.Contains(m.Wire, []byte("fire@")) {
					t.Errorf("message %d, %v, shows an identity", m.Index, m)
				}
			}
		})
	}
}

func TestDerivedKeysAreSentFirst(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s, log := rig.Stage(t, speaking(mcptttest.HabitDerivedXMLKeys)), new(habitLog)
		all := s.Record()
		s.Radio(rig.Engine1, log.attach)
		s.Same(refusals(all), 0)
		s.Same(log.all(), "[]")
	})
}

func TestFormsAreFoundOutByRegister(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s, log := rig.Stage(t, speaking(everyDeparture...)), new(habitLog)
		r := s.Radio(rig.Engine1, byRegister, log.attach)
		s.Same(log.all(), everyDeparture)
		s.Same(refusals(reconnect(s, r)), 0)
	})
}

func TestPinnedForms(t *testing.T) {
	t.Parallel()
	rig.Run(t, "need no refusal", func(t *testing.T) {
		s := rig.Stage(t, speaking(everyDeparture...))
		all := s.Record()
		s.Radio(rig.Engine1, func(c *mcptt.Config) {
			c.Compatibility.CSKAsXMLKey, c.Compatibility.ExampleURIs, c.Compatibility.Base64CSK = true, true, true
		})
		s.Same(refusals(all), 0)
	})
	for habit, pin := range map[mcptttest.Habit]rig.RadioOption{
		mcptttest.HabitCSKAsXMLKey:    func(c *mcptt.Config) { c.Compatibility.DerivedXMLKeys = true },
		mcptttest.HabitDerivedXMLKeys: func(c *mcptt.Config) { c.Compatibility.CSKAsXMLKey = true },
	} {
		rig.Run(t, "are kept to against "+string(habit), func(t *testing.T) {
			s := rig.Stage(t, speaking(habit))
			s.FailsAt(s.Client(s.Config(rig.Engine1), pin).Start(s.Ctx), mcptt.StepAuthorisation, "leaving out the options of Compatibility")
		})
	}
}

func TestAnyPlausibleRefusalOfAForm(t *testing.T) {
	t.Parallel()
	for name, c := range map[string]struct {
		fault  mcptttest.Fault
		option rig.RadioOption
	}{
		"403":             {fault: mcptttest.Fault{Match: mcptttest.SIP("PUBLISH"), Status: 403}},
		"500":             {fault: mcptttest.Fault{Match: mcptttest.SIP(""), Status: 500}},
		"488 by the CMS":  {fault: mcptttest.Fault{Match: mcptttest.SIP("SUBSCRIBE", mcptttest.CMSURI), Status: 488}},
		"140 by the GMS":  {fault: mcptttest.Fault{Match: mcptttest.SIP("SUBSCRIBE", mcptttest.GMSURI), Status: 403, Warning: cannotDecrypt}},
		"400 to REGISTER": {mcptttest.Fault{Match: mcptttest.SIP("REGISTER"), Status: 400}, byRegister},
	} {
		rig.Run(t, name, func(t *testing.T) {
			s, log := rig.Stage(t), new(habitLog)
			c.fault.Match = c.fault.Match.Where(binaryKey)
			s.Inject(c.fault)
			options := []rig.RadioOption{log.attach}
			if c.option != nil {
				options = append(options, c.option)
			}
			r := s.Radio(rig.Engine1, options...)
			s.Same(log.all(), "[base64-csk]")
			s.Same(refusals(reconnect(s, r)), 0)
		})
	}
}

func TestOtherFaultsAreNoHabits(t *testing.T) {
	t.Parallel()
	for name, fault := range map[string]mcptttest.Fault{
		"a passing 500": {Status: 500, Times: 1},
		"a passing 403": {Status: 403, Times: 1},
		"a passing 501": {Status: 501, Times: 1},
		"a stale token": {Status: 403, Warning: notAuthorised, Times: 1},
		"an overload":   {Status: 503, Times: 3},
		"a bad token":   {Status: 403, Warning: "101 service authorisation failed", Times: 3},
	} {
		rig.Run(t, name, func(t *testing.T) {
			s, log := rig.Stage(t), new(habitLog)
			fault.Match = mcptttest.SIP("PUBLISH")
			s.Inject(fault)
			s.Start(rig.Engine1, log.attach, promptRetries, func(c *mcptt.Config) { c.Retry.AtStart = true })
			s.Same(log.all(), "[]")
		})
	}
	rig.Run(t, "a restarting server", func(t *testing.T) {
		s, log := rig.Stage(t), new(habitLog)
		r := s.Start(rig.Engine1, log.attach)
		s.Inject(mcptttest.Fault{Match: mcptttest.SIP("PUBLISH", rig.TypeMIKEY), Status: 403, Warning: cannotDecrypt, Times: 2})
		s.Same(refusals(reconnect(s, r)), 2)
		s.Same(log.all(), "[]")
	})
}

func TestAFormThatStopsWorkingIsGivenUp(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t)
		stop := s.Inject(mcptttest.Fault{Match: mcptttest.SIP("PUBLISH").Where(binaryKey), Status: 400})
		r := s.Start(rig.Engine1)
		stop()
		inBase64 := func(m mcptttest.Message) bool { return !binaryKey(m) }
		s.Inject(mcptttest.Fault{Match: mcptttest.SIP("PUBLISH", rig.TypeMIKEY).Where(inBase64), Status: 400})
		reconnect(s, r)
		s.Check(r.Affiliate(s.Ctx, rig.Fire))
	})
}

func TestWhenNoFormWorks(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s, log := rig.Stage(t), new(habitLog)
		s.Inject(mcptttest.Fault{Match: mcptttest.SIP("PUBLISH"), Status: 403, Warning: cannotDecrypt})
		all := s.Record()
		err := s.Client(s.Config(rig.Engine1), log.attach).Start(s.Ctx)
		s.Refused(err, 403, 140)
		s.Contains(err.Error(), "the CSK itself", "base64", "Compatibility.AuthoriseByRegister", "Insecure.ShowIdentities", "Insecure.NoKeys")
		s.Same(refusals(all), 4)
		s.Same(log.all(), "[]")
		for _, m := range all.Find(mcptttest.SIP("PUBLISH")) {
			s.Same(onWire("EncryptedData")(m), true)
		}
	})
}

// The document servers take the standard's URIs, so the first refusal comes after the start.
func TestOnlyTheMCPTTServerWantsExampleURIs(t *testing.T) {
	t.Parallel()
	for method, request := range map[string]func(*rig.Scene, *rig.Radio) error{
		"PUBLISH": func(s *rig.Scene, r *rig.Radio) error { return r.Affiliate(s.Ctx, rig.Fire) },
		"INVITE": func(s *rig.Scene, r *rig.Radio) error {
			s.Start(rig.Medic2)
			return rig.ErrOf(r.CallUser(s.Ctx, rig.Medic2, mcptt.CallOptions{}))
		},
		"REFER": func(s *rig.Scene, r *rig.Radio) error {
			s.Session(r)
			return rig.ErrOf(r.CallGroup(s.Ctx, rig.Chat, mcptt.CallOptions{}))
		},
	} {
		rig.Run(t, method, func(t *testing.T) {
			s, log := rig.Stage(t), new(habitLog)
			r := s.Start(rig.Engine1, log.attach)
			s.Inject(mcptttest.Fault{Match: mcptttest.SIP(method).Of(rig.Engine1).Where(onWire(standardURIs)), Status: 403, Warning: cannotDecrypt})
			all := s.Record()
			s.Check(request(s, r), r.Affiliate(s.Ctx, rig.Fire, rig.Chat))
			s.Same(refusals(all), 1)
			s.Same(log.all(), "[example-uris]")
		})
	}
}

func TestARefusalForAnotherReasonChangesNoURIs(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s, log := rig.Stage(t), new(habitLog)
		r := s.Start(rig.Engine1, log.attach)
		affiliation := mcptttest.SIP("PUBLISH", "Event: presence")
		all := s.Record()
		for _, c := range []struct {
			fault     mcptttest.Fault
			fallbacks int // so far
		}{
			{mcptttest.Fault{Status: 486, Warning: "102 too many simultaneous affiliations"}, 0},
			{mcptttest.Fault{Status: 403, Warning: "139 integrity protection check failed"}, 0},
			{mcptttest.Fault{Status: 500}, 0},
			{mcptttest.Fault{Status: 400}, 1},
			{mcptttest.Fault{Status: 400}, 1},
		} {
			c.fault.Match = affiliation
			stop := s.Inject(c.fault)
			s.FailsAt(r.Affiliate(s.Ctx, rig.Fire), mcptt.StepAffiliation, fmt.Sprint(c.fault.Status))
			stop()
			s.Same(len(all.Find(affiliation.Where(onWire(exampleURIs)))), c.fallbacks)
		}
		s.Check(r.Affiliate(s.Ctx, rig.Fire))
		s.Same(len(all.Find(affiliation.Where(onWire(exampleURIs)))), 1)
		s.Same(log.all(), "[]")
	})
}
