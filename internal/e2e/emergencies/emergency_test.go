package emergencies

import (
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// quiet waits until each re-INVITE so far has had its ACK, so that the next meets no glare and its seconds of waiting.
func quiet(s *rig.Scene) {
	s.T.Helper()
	for _, invite := range s.Find(mcptttest.SIP("INVITE").ToClient()) {
		number, _, _ := strings.Cut(invite.Header.Get("CSeq"), " ")
		ack := mcptttest.SIP("ACK").ToClient().Where(func(m mcptttest.Message) bool {
			return m.Header.Get("Call-ID") == invite.Header.Get("Call-ID") && m.Header.Get("CSeq") == number+" ACK"
		})
		if len(s.Find(ack)) == 0 {
			s.Expect(ack)
		}
	}
}

func atLevel(level mcptt.Level) func(mcptttest.UserState) bool {
	return func(u mcptttest.UserState) bool { return len(u.Calls) == 1 && u.Calls[0].Level == level }
}

func TestUrgentCall(t *testing.T) {
	t.Parallel()
	for level, priority := range map[mcptt.Level]string{mcptt.LevelEmergency: rig.EmergencyPriority, mcptt.LevelImminentPeril: rig.PerilPriority} {
		t.Run(level.String(), func(t *testing.T) {
			rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
				a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
				call := s.Must(a.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{Level: level, RequestFloor: true}))
				s.Headers(s.Expect(s.CallRequest()).Message, priority)
				other := s.Entered(b)
				s.Told(a, level, rig.Engine1)
				s.Told(b, level, rig.Engine1)
				rig.Equal(t, "the levels", [2]mcptt.Level{call.Level(), other.Level()}, [2]mcptt.Level{level, level})
				s.AwaitUser(rig.Engine1, atLevel(level))
				rig.Equal(t, "who is in an emergency", [2]bool{a.InEmergency(), b.InEmergency()}, [2]bool{level == mcptt.LevelEmergency, false})
				s.Speak(rig.Engine1, call, b)

				// The other cancels it and raises it again, and the first cancels that.
				quiet(s)
				s.Check(other.Lower(s.Ctx, mcptt.LowerOptions{}))
				s.Expect(mcptttest.SIP("INVITE", rig.NormalPriority).Of(rig.Dispatch))
				s.Told(a, mcptt.LevelNormal, rig.Dispatch)
				s.Told(b, mcptt.LevelNormal, rig.Dispatch)
				s.AwaitUser(rig.Engine1, atLevel(mcptt.LevelNormal))
				s.Contains(other.Lower(s.Ctx, mcptt.LowerOptions{}).Error(), "no emergency or imminent peril")
				s.Check(other.Raise(s.Ctx, level, mcptt.RaiseOptions{RequestFloor: true}))
				s.Expect(mcptttest.SIP("INVITE", priority, "mc_implicit_request").Of(rig.Dispatch))
				s.Told(a, level, rig.Dispatch)
				s.Told(b, level, rig.Dispatch)
				s.Speak(rig.Dispatch, other, a)
				quiet(s)
				s.Check(a.LowerGroup(s.Ctx, rig.Fire, mcptt.LowerOptions{}))
				s.Told(b, mcptt.LevelNormal, rig.Engine1)
				s.Speak(rig.Engine1, call, b)
			}, rig.Keyless)
		})
	}
}

func TestEmergencyPreempts(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		calls := s.Gather(a, b)
		s.Check(calls[0].Raise(s.Ctx, mcptt.LevelImminentPeril, mcptt.RaiseOptions{}))
		s.Told(b, mcptt.LevelImminentPeril, rig.Engine1)
		talk := s.Talk(calls[1], mcptt.TalkOptions{})
		s.Check(a.SetLocation(mcptt.Location{Point: &rig.Station}))
		rig.Equal(t, "the call", s.Must(a.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{Level: mcptt.LevelEmergency, Alert: true, RequestFloor: true})), calls[0])
		s.Speak(rig.Engine1, calls[0], b)
		rig.Equal(t, "the cause", rig.Cause[*mcptt.RevokedError](s, talk.Err()).Cause, floor.RevokePreempted)
		s.Told(b, mcptt.LevelEmergency, rig.Engine1)
		s.Near(b.AlertEvents.Next().Location, rig.Station)
		rig.Equal(t, "Alerting", a.Alerting(rig.Fire), true)
		s.Contains(calls[1].Raise(s.Ctx, mcptt.LevelImminentPeril, mcptt.RaiseOptions{}).Error(), "emergency call already")

		quiet(s)
		s.Check(calls[1].Lower(s.Ctx, mcptt.LowerOptions{Alert: true, AlertOf: rig.Engine1}))
		rig.Equal(t, "the end of the alert", a.AlertEvents.Next(), mcptt.AlertEvent{Group: rig.Fire, User: rig.Engine1, Cancelled: true, By: rig.Dispatch})
		rig.Equal(t, "what is left", a.Alerting(rig.Fire) || a.InEmergency() || calls[0].Level() != mcptt.LevelNormal, false)
	})
}

func TestEmergencyOnChat(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch, rig.Manual)
		s.Check(b.Affiliate(s.Ctx, rig.Chat))
		call := s.Must(a.CallGroup(s.Ctx, rig.Chat, mcptt.CallOptions{Level: mcptt.LevelEmergency, Alert: true}))
		invited := s.Entered(b)
		rig.Equal(t, "the alert's user", b.AlertEvents.Next().User, rig.Engine1)
		rig.Equal(t, "the level", invited.Level(), mcptt.LevelEmergency)
		s.Speak(rig.Engine1, call, b)
		quiet(s)
		s.Check(call.Lower(s.Ctx, mcptt.LowerOptions{Alert: true}))
		rig.Equal(t, "Cancelled", b.AlertEvents.Next().Cancelled, true)
		rig.Equal(t, "what is left", a.Alerting(rig.Chat) || a.InEmergency() || invited.Level() != mcptt.LevelNormal, false)
	}, rig.Keyless)
}

func TestEmergencyOutlivesCall(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		leave := func(call *mcptt.Call) {
			s.Check(call.Hangup(s.Ctx))
			s.Idle(a, b)
		}
		leave(s.Must(a.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{Level: mcptt.LevelEmergency})))
		s.Told(b, mcptt.LevelEmergency, rig.Engine1)
		rig.Equal(t, "the group's level", b.GroupLevel(rig.Fire), mcptt.LevelEmergency)
		s.Skip()
		leave(s.Call(b, rig.Fire))
		s.Headers(s.Expect(s.CallRequest()).Message, rig.EmergencyPriority)

		// While the user is in danger, any call is an emergency call.
		private := s.Must(a.CallUser(s.Ctx, rig.Dispatch, rig.Plain))
		rig.Equal(t, "a private call's level", private.Level(), mcptt.LevelEmergency)
		leave(private)
		a.ClearEmergency()

		// One who has missed the end of the emergency can still call.
		s.Check(a.Deaffiliate(s.Ctx, rig.Fire))
		s.Check(b.LowerGroup(s.Ctx, rig.Fire, mcptt.LowerOptions{}))
		s.Check(a.Affiliate(s.Ctx, rig.Fire))
		rig.Equal(t, "the levels", [2]mcptt.Level{a.GroupLevel(rig.Fire), b.GroupLevel(rig.Fire)}, [2]mcptt.Level{mcptt.LevelEmergency, mcptt.LevelNormal})
		rig.Equal(t, "the level of the next call", s.Call(a, rig.Fire).Level(), mcptt.LevelNormal)
	})
}

func TestEmergencyRefusals(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		states := func(r *rig.Radio, level mcptt.Level, inEmergency, alerting bool) {
			t.Helper()
			rig.Equal(t, "the level", r.GroupLevel(rig.Fire), level)
			rig.Equal(t, "InEmergency and Alerting", [2]bool{r.InEmergency(), r.Alerting(rig.Fire)}, [2]bool{inEmergency, alerting})
		}
		forbid := func(m mcptttest.Match) { s.Inject(mcptttest.Fault{Match: m, Times: 1, Status: 403}) }

		// The profile stops it before anything is sent.
		s.Fails(rig.ErrOf(b.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{Level: mcptt.LevelEmergency})), mcptt.ErrNotAuthorised, "allow-emergency-group-call")
		s.Fails(rig.ErrOf(b.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{Level: mcptt.LevelImminentPeril})), mcptt.ErrNotAuthorised, "allow-imminent-peril-call")
		states(b, mcptt.LevelNormal, false, false)
		rig.Equal(t, "the requests", len(s.Find(s.CallRequest())), 0)

		// After a 403 only the user's own state stays (TS 24.379 6.2.8.1.5).
		forbid(s.CallRequest())
		s.Fails(rig.ErrOf(a.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{Level: mcptt.LevelImminentPeril})), mcptt.ErrNotAuthorised)
		states(a, mcptt.LevelNormal, false, false)
		forbid(s.CallRequest())
		s.Fails(rig.ErrOf(a.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{Level: mcptt.LevelEmergency, Alert: true})), mcptt.ErrNotAuthorised)
		states(a, mcptt.LevelNormal, true, false)
		rig.Equal(t, "the calls", len(a.Calls())+len(b.Calls()), 0)
		a.ClearEmergency()

		calls := s.Gather(a, b)
		s.Fails(calls[1].Raise(s.Ctx, mcptt.LevelEmergency, mcptt.RaiseOptions{}), mcptt.ErrNotAuthorised, "allow-emergency-group-call")
		forbid(mcptttest.SIP("INVITE"))
		s.Fails(calls[0].Raise(s.Ctx, mcptt.LevelEmergency, mcptt.RaiseOptions{RequestFloor: true}), mcptt.ErrNotAuthorised)
		states(a, mcptt.LevelNormal, true, false)
		s.Speak(rig.Dispatch, calls[1], a)

		// A cancellation that is refused leaves the emergency and the alert (10.1.1.2.1.4).
		s.Check(calls[0].Raise(s.Ctx, mcptt.LevelEmergency, mcptt.RaiseOptions{Alert: true}))
		s.Told(b, mcptt.LevelEmergency, rig.Engine1)
		quiet(s)
		s.Fails(calls[1].Lower(s.Ctx, mcptt.LowerOptions{}), mcptt.ErrNotAuthorised)
		states(b, mcptt.LevelEmergency, false, false)
		forbid(mcptttest.SIP("INVITE"))
		s.Fails(calls[0].Lower(s.Ctx, mcptt.LowerOptions{Alert: true}), mcptt.ErrNotAuthorised)
		states(a, mcptt.LevelEmergency, false, true)
	}, rig.Keyless, rig.Deny(rig.Dispatch, cm.AllowEmergencyGroupCall, cm.AllowImminentPerilCall, cm.AllowCancelGroupEmergency))
}
