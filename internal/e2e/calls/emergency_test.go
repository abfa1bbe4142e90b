package calls

import (
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const (
	emergencyPriority = "Resource-Priority: mcpttp.15"
	perilPriority     = "Resource-Priority: mcpttp.14"
	normalPriority    = "Resource-Priority: mcpttp.0"
)

func (s *scene) told(r *rig.Radio, level mcptt.Level, by mcptt.UserID) {
	s.t.Helper()
	equal(s.t, "the event of "+string(r.User()), r.EmergencyEvents.Next(), mcptt.EmergencyEvent{Group: fire, Level: level, By: by})
}

// quiet waits until each re-INVITE so far has had its ACK, so that the next meets no glare and its seconds of waiting.
func (s *scene) quiet() {
	s.t.Helper()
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

func TestUrgentCall(t *testing.T) {
	t.Parallel()
	for level, priority := range map[mcptt.Level]string{mcptt.Emergency: emergencyPriority, mcptt.ImminentPeril: perilPriority} {
		t.Run(level.String(), func(t *testing.T) {
			eachWay(t, func(t *testing.T, s *scene) {
				a, b := s.radio(engine1), s.radio(dispatch)
				call := s.must(a.CallGroup(s.ctx, fire, mcptt.CallOptions{Level: level, RequestFloor: true}))
				s.headers(s.Expect(s.request()).Message, priority)
				other := s.entered(b)
				s.told(a, level, engine1)
				s.told(b, level, engine1)
				equal(t, "the levels", [2]mcptt.Level{call.Level(), other.Level()}, [2]mcptt.Level{level, level})
				equal(t, "who is in an emergency", [2]bool{a.InEmergency(), b.InEmergency()}, [2]bool{level == mcptt.Emergency, false})
				s.speak(engine1, call, b)

				// The other cancels it and raises it again, and the first cancels that.
				s.quiet()
				s.check(other.Lower(s.ctx, mcptt.LowerOptions{}))
				s.Expect(mcptttest.SIP("INVITE", normalPriority).Of(dispatch))
				s.told(a, mcptt.Normal, dispatch)
				s.told(b, mcptt.Normal, dispatch)
				s.contains(other.Lower(s.ctx, mcptt.LowerOptions{}).Error(), "no emergency or imminent peril")
				s.check(other.Raise(s.ctx, level, mcptt.RaiseOptions{RequestFloor: true}))
				s.Expect(mcptttest.SIP("INVITE", priority, "mc_implicit_request").Of(dispatch))
				s.told(a, level, dispatch)
				s.told(b, level, dispatch)
				s.speak(dispatch, other, a)
				s.quiet()
				s.check(a.LowerGroup(s.ctx, fire, mcptt.LowerOptions{}))
				s.told(b, mcptt.Normal, engine1)
				s.speak(engine1, call, b)
			}, keyless)
		})
	}
}

func TestEmergencyPreempts(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene) {
		a, b := s.radio(engine1), s.radio(dispatch)
		calls := s.gather(a, b)
		s.check(calls[0].Raise(s.ctx, mcptt.ImminentPeril, mcptt.RaiseOptions{}))
		s.told(b, mcptt.ImminentPeril, engine1)
		talk := s.talk(calls[1], mcptt.TalkOptions{})
		s.check(a.SetLocation(mcptt.Location{Point: &station}))
		equal(t, "the call", s.must(a.CallGroup(s.ctx, fire, mcptt.CallOptions{Level: mcptt.Emergency, Alert: true, RequestFloor: true})), calls[0])
		s.speak(engine1, calls[0], b)
		equal(t, "the cause", cause[*mcptt.RevokedError](s, talk.Err()).Cause, floor.RevokePreempted)
		s.told(b, mcptt.Emergency, engine1)
		s.near(b.AlertEvents.Next().Location, station)
		equal(t, "Alerting", a.Alerting(fire), true)
		s.contains(calls[1].Raise(s.ctx, mcptt.ImminentPeril, mcptt.RaiseOptions{}).Error(), "emergency call already")

		s.quiet()
		s.check(calls[1].Lower(s.ctx, mcptt.LowerOptions{Alert: true, AlertOf: engine1}))
		equal(t, "the end of the alert", a.AlertEvents.Next(), mcptt.AlertEvent{Group: fire, User: engine1, Cancelled: true, By: dispatch})
		equal(t, "what is left", a.Alerting(fire) || a.InEmergency() || calls[0].Level() != mcptt.Normal, false)
	})
}

func TestEmergencyOnChat(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene) {
		a, b := s.radio(engine1), s.radio(dispatch, manual)
		s.check(b.Affiliate(s.ctx, chat))
		call := s.must(a.CallGroup(s.ctx, chat, mcptt.CallOptions{Level: mcptt.Emergency, Alert: true}))
		invited := s.entered(b)
		equal(t, "the alert's user", b.AlertEvents.Next().User, engine1)
		equal(t, "the level", invited.Level(), mcptt.Emergency)
		s.speak(engine1, call, b)
		s.quiet()
		s.check(call.Lower(s.ctx, mcptt.LowerOptions{Alert: true}))
		equal(t, "Cancelled", b.AlertEvents.Next().Cancelled, true)
		equal(t, "what is left", a.Alerting(chat) || a.InEmergency() || invited.Level() != mcptt.Normal, false)
	}, keyless)
}

func TestEmergencyOutlivesCall(t *testing.T) {
	s := stage(t, keyless)
	a, b := s.radio(engine1), s.radio(dispatch)
	leave := func(call *mcptt.Call) {
		s.check(call.Hangup(s.ctx))
		s.idle(a, b)
	}
	leave(s.must(a.CallGroup(s.ctx, fire, mcptt.CallOptions{Level: mcptt.Emergency})))
	s.told(b, mcptt.Emergency, engine1)
	equal(t, "the group's level", b.GroupLevel(fire), mcptt.Emergency)
	s.Skip()
	leave(s.call(b, fire))
	s.headers(s.Expect(s.request()).Message, emergencyPriority)

	// While the user is in danger, any call is an emergency call.
	private := s.must(a.CallUser(s.ctx, dispatch, plain))
	equal(t, "a private call's level", private.Level(), mcptt.Emergency)
	leave(private)
	a.ClearEmergency()

	// One who has missed the end of the emergency can still call.
	s.check(a.Deaffiliate(s.ctx, fire))
	s.check(b.LowerGroup(s.ctx, fire, mcptt.LowerOptions{}))
	s.check(a.Affiliate(s.ctx, fire))
	equal(t, "the levels", [2]mcptt.Level{a.GroupLevel(fire), b.GroupLevel(fire)}, [2]mcptt.Level{mcptt.Emergency, mcptt.Normal})
	equal(t, "the level of the next call", s.call(a, fire).Level(), mcptt.Normal)
}

func TestEmergencyRefusals(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene) {
		a, b := s.radio(engine1), s.radio(dispatch)
		states := func(r *rig.Radio, level mcptt.Level, inEmergency, alerting bool) {
			t.Helper()
			equal(t, "the level", r.GroupLevel(fire), level)
			equal(t, "InEmergency and Alerting", [2]bool{r.InEmergency(), r.Alerting(fire)}, [2]bool{inEmergency, alerting})
		}
		forbid := func(m mcptttest.Match) { s.Inject(mcptttest.Fault{Match: m, Times: 1, Status: 403}) }

		// The profile stops it before anything is sent.
		s.fails(errOf(b.CallGroup(s.ctx, fire, mcptt.CallOptions{Level: mcptt.Emergency})), mcptt.ErrNotAuthorised, "allow-emergency-group-call")
		s.fails(errOf(b.CallGroup(s.ctx, fire, mcptt.CallOptions{Level: mcptt.ImminentPeril})), mcptt.ErrNotAuthorised, "allow-imminent-peril-call")
		states(b, mcptt.Normal, false, false)
		equal(t, "the requests", len(s.Find(s.request())), 0)

		// After a 403 only the user's own state stays (TS 24.379 6.2.8.1.5).
		forbid(s.request())
		s.fails(errOf(a.CallGroup(s.ctx, fire, mcptt.CallOptions{Level: mcptt.ImminentPeril})), mcptt.ErrNotAuthorised)
		states(a, mcptt.Normal, false, false)
		forbid(s.request())
		s.fails(errOf(a.CallGroup(s.ctx, fire, mcptt.CallOptions{Level: mcptt.Emergency, Alert: true})), mcptt.ErrNotAuthorised)
		states(a, mcptt.Normal, true, false)
		equal(t, "the calls", len(a.Calls())+len(b.Calls()), 0)
		a.ClearEmergency()

		calls := s.gather(a, b)
		s.fails(calls[1].Raise(s.ctx, mcptt.Emergency, mcptt.RaiseOptions{}), mcptt.ErrNotAuthorised, "allow-emergency-group-call")
		forbid(mcptttest.SIP("INVITE"))
		s.fails(calls[0].Raise(s.ctx, mcptt.Emergency, mcptt.RaiseOptions{RequestFloor: true}), mcptt.ErrNotAuthorised)
		states(a, mcptt.Normal, true, false)
		s.speak(dispatch, calls[1], a)

		// A cancellation that is refused leaves the emergency and the alert (10.1.1.2.1.4).
		s.check(calls[0].Raise(s.ctx, mcptt.Emergency, mcptt.RaiseOptions{Alert: true}))
		s.told(b, mcptt.Emergency, engine1)
		s.quiet()
		s.fails(calls[1].Lower(s.ctx, mcptt.LowerOptions{}), mcptt.ErrNotAuthorised)
		states(b, mcptt.Emergency, false, false)
		forbid(mcptttest.SIP("INVITE"))
		s.fails(calls[0].Lower(s.ctx, mcptt.LowerOptions{Alert: true}), mcptt.ErrNotAuthorised)
		states(a, mcptt.Emergency, false, true)
	}, keyless, deny(dispatch, cm.AllowEmergencyGroupCall, cm.AllowImminentPerilCall, cm.AllowCancelGroupEmergency))
}
