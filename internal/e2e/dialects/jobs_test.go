package dialects

import (
	"errors"
	"log/slog"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// shift is two radios on one network, which do one job after another.
type shift struct {
	*rig.Scene
	engine, dispatch *rig.Radio
	encrypted        bool
	met              *logbook
}

var jobs = []struct {
	name string
	do   func(*shift)
}{
	{"start", (*shift).start},
	{"affiliate", (*shift).affiliate},
	{"chat call and its participants", (*shift).chat},
	{"pre-arranged call", (*shift).prearranged},
	{"private call", (*shift).private},
	{"queued talker", (*shift).queue},
	{"emergency", (*shift).emergency},
	{"calls over sessions", (*shift).sessions},
	{"20 alerts", (*shift).alerts},
	{"no fault", (*shift).steady},
}

func (s *shift) start() {
	configure := func(c *mcptt.Config) {
		c.Logger = slog.New(s.met)
		c.Insecure.NoKeys = !s.encrypted
	}
	s.engine = s.Start(rig.Engine1, configure)
	s.dispatch = s.Start(rig.Dispatch, configure)
	s.Same(rig.IDs(s.engine.Groups()), []mcptt.GroupID{rig.Chat, rig.Fire})
	// A later change of the settings is a request of its own kind.
	s.Check(s.engine.SetAnswerMode(s.Ctx, mcptt.AnswerManual))
	s.Check(s.engine.SetAnswerMode(s.Ctx, mcptt.AnswerAutomatic))
}

func (s *shift) affiliate() {
	for _, r := range []*rig.Radio{s.engine, s.dispatch} {
		s.Check(r.Affiliate(s.Ctx, rig.Fire, rig.Chat))
		s.Same(r.Affiliations(), []mcptt.GroupID{rig.Chat, rig.Fire})
		s.AwaitUser(r.User(), func(u mcptttest.UserState) bool { return len(u.Affiliations) == 2 })
	}
}

// converse has each radio hear the other, and then ends the call.
func (s *shift) converse(engines, dispatchs *mcptt.Call) {
	s.T.Helper()
	s.Same(engines.Info().Encrypted, s.encrypted)
	s.Same(dispatchs.Info().Encrypted, s.encrypted)
	s.Speak(rig.Engine1, engines, s.dispatch)
	s.awaitIdle(s.dispatch, dispatchs)
	s.Speak(rig.Dispatch, dispatchs, s.engine)
}

// awaitIdle waits until a radio knows that nobody talks.
func (s *shift) awaitIdle(r *rig.Radio, call *mcptt.Call) {
	s.T.Helper()
	r.AwaitView(func() bool { return call.Floor().State == mcptt.FloorIdle })
}

func (s *shift) hangUp(calls ...*mcptt.Call) {
	s.T.Helper()
	for _, call := range calls {
		s.Check(call.Hangup(s.Ctx))
	}
	s.Idle(s.engine, s.dispatch)
}

func (s *shift) chat() {
	first := s.OnFloor(s.engine, s.Call(s.engine, rig.Chat))
	second := s.OnFloor(s.dispatch, s.Call(s.dispatch, rig.Chat))
	s.converse(first, second)
	s.Same(rig.Users(rig.Must(first.Participants().Get(s.Ctx))(s.Scene)), "dispatch engine1")
	s.hangUp(first, second)
}

func (s *shift) prearranged() {
	calls := s.Gather(s.engine, s.dispatch)
	s.converse(calls[0], calls[1])
	s.hangUp(calls[0])
}

// joined returns the call of a kind that a radio has been brought into.
func (s *shift) joined(r *rig.Radio, kind mcptt.CallKind) *mcptt.Call {
	s.T.Helper()
	e := r.CallEvents.Until(func(e mcptt.CallEvent) bool {
		return e.State == mcptt.CallActive && e.Call.Kind() == kind && e.Call.State() == mcptt.CallActive
	})
	return s.OnFloor(r, e.Call)
}

func (s *shift) private() {
	call := s.Must(s.engine.CallUser(s.Ctx, rig.Dispatch, rig.Plain))
	s.converse(s.OnFloor(s.engine, call), s.joined(s.dispatch, mcptt.KindPrivate))
	s.hangUp(call)
}

func (s *shift) queue() {
	calls := s.Gather(s.engine, s.dispatch)
	first := s.Talk(calls[0], mcptt.TalkOptions{})
	press := rig.Later(func() (*mcptt.Talk, error) { return calls[1].Talk(s.Ctx, mcptt.TalkOptions{}) })
	s.Same(s.dispatch.AwaitFloor(mcptt.FloorQueued).Position, 1)
	s.Check(first.Close())
	second := rig.Must(press())(s.Scene)
	speech := rig.Speech(200, 12)
	for _, frame := range speech {
		s.Check(second.WriteFrame(frame))
	}
	s.Check(second.Close())
	s.engine.Hears(rig.Dispatch, speech)
	s.hangUp(calls[0])
}

func (s *shift) emergency() {
	call := s.Must(s.engine.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{Level: mcptt.LevelEmergency}))
	other := s.joined(s.dispatch, mcptt.KindPrearranged)
	s.Told(s.dispatch, mcptt.LevelEmergency, rig.Engine1)
	s.Same([]mcptt.Level{call.Level(), other.Level()}, []mcptt.Level{mcptt.LevelEmergency, mcptt.LevelEmergency})
	s.converse(s.OnFloor(s.engine, call), other)
	s.Check(call.Lower(s.Ctx, mcptt.LowerOptions{}))
	s.dispatch.AwaitView(func() bool { return other.Level() == mcptt.LevelNormal })
	s.dispatch.EmergencyEvents.Until(func(e mcptt.EmergencyEvent) bool { return e.Level == mcptt.LevelNormal })
	s.engine.ClearEmergency()
	s.hangUp(call)
}

// sessions makes an ordinary call and an emergency call again, now that each radio has a pre-established session.
func (s *shift) sessions() {
	s.Session(s.engine)
	s.Session(s.dispatch)
	calls := s.Gather(s.engine, s.dispatch)
	s.Same([]bool{calls[0].Info().OnSession, calls[1].Info().OnSession}, "[true true]")
	s.converse(calls[0], calls[1])
	s.hangUp(calls[0])
	s.emergency()
}

func (s *shift) alerts() {
	const count = 20
	for range count {
		s.Check(s.engine.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}))
	}
	for range count {
		alert := s.dispatch.AlertEvents.Until(func(e mcptt.AlertEvent) bool { return !e.Cancelled })
		s.Same([]string{string(alert.User), string(alert.Group)}, []string{rig.Engine1, rig.Fire})
	}
}

// steady checks that neither radio has had to recover, or has reported a fault.
func (s *shift) steady() {
	for _, r := range []*rig.Radio{s.engine, s.dispatch} {
		for _, e := range r.StateEvents.All() {
			s.Check(e.Err)
		}
		for _, err := range r.Errors.All() {
			// That is the truth about a server which sends no receipts.
			if !errors.Is(err, mcptt.ErrUnconfirmed) {
				s.Check(err)
			}
		}
	}
}
