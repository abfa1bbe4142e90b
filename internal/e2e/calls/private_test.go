package calls

import (
	"cmp"
	"context"
	"sync"
	"testing"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestPrivateCall(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene) {
		a, b := s.radio(engine1), s.radio(dispatch)
		end := func(ours, theirs *mcptt.Call) {
			t.Helper()
			s.check(ours.Hangup(s.ctx))
			s.ends(theirs, nil)
			s.idle(a, b)
		}
		call := s.must(a.CallUser(s.ctx, dispatch, plain))
		other := s.entered(b)
		equal(t, "the callee's view", other.Info(), mcptt.CallInfo{Incoming: true, Encrypted: true, OnSession: s.sessions})
		equal(t, "the peers", [2]mcptt.UserID{call.Peer(), other.Peer()}, [2]mcptt.UserID{dispatch, engine1})
		s.speak(engine1, call, b)
		s.speak(dispatch, other, a)

		// An emergency is raised and cancelled.
		s.check(other.Raise(s.ctx, mcptt.Emergency, mcptt.RaiseOptions{}))
		equal(t, "the event", a.EmergencyEvents.Next(), mcptt.EmergencyEvent{Peer: dispatch, Level: mcptt.Emergency, By: dispatch})
		s.speak(dispatch, other, a)
		s.check(other.Lower(s.ctx, mcptt.LowerOptions{}))
		equal(t, "the level", a.EmergencyEvents.Next().Level, mcptt.Normal)
		s.contains(call.Raise(s.ctx, mcptt.ImminentPeril, mcptt.RaiseOptions{}).Error(), "only a group call")
		end(other, call)

		// To an alias, as an emergency with an alert.
		s.refused(errOf(a.CallAlias(s.ctx, commander, plain)), 403, 145)
		s.check(b.ActivateAlias(s.ctx, commander))
		call = s.must(a.CallAlias(s.ctx, commander, mcptt.CallOptions{Level: mcptt.Emergency, Alert: true}))
		other = s.entered(b)
		equal(t, "the holder", call.Peer(), dispatch)
		equal(t, "the event", a.EmergencyEvents.Next(), mcptt.EmergencyEvent{Peer: dispatch, Level: mcptt.Emergency, By: engine1})
		equal(t, "the levels", [2]mcptt.Level{call.Level(), other.Level()}, [2]mcptt.Level{mcptt.Emergency, mcptt.Emergency})
		equal(t, "the alert's user", b.AlertEvents.Next().User, engine1)
		s.speak(engine1, call, b)
		end(call, other)
		equal(t, "the level after the call", other.Level(), mcptt.Normal)
	})
}

func TestFullDuplex(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene) {
		// Each ear passes on the talker of the first frame that it hears.
		ears := [2]chan mcptt.UserID{make(chan mcptt.UserID, 1), make(chan mcptt.UserID, 1)}
		frame := rig.Speech(1, 1)[0]
		listen := func(ear chan mcptt.UserID) radioOption {
			var once sync.Once
			return func(c *mcptt.Config) {
				c.Handlers.OnBurst = func(b *mcptt.Burst) {
					if f, _ := b.ReadFrame(); f == frame {
						once.Do(func() { ear <- b.Talker.User })
					}
				}
			}
		}
		a, b := s.radio(engine1, listen(ears[0])), s.radio(dispatch, listen(ears[1]))
		call := s.must(a.CallUser(s.ctx, dispatch, mcptt.CallOptions{FullDuplex: true}))
		other := b.AwaitCall(mcptt.CallActive)
		equal(t, "FullDuplex and OnSession", [2]bool{other.Info().FullDuplex, call.Info().OnSession}, [2]bool{true, s.sessions})
		// Nothing tells when the server has both in the call, so they talk until they hear each other.
		ours, theirs := s.talk(call, mcptt.TalkOptions{}), s.talk(other, mcptt.TalkOptions{})
		for len(ears[0])+len(ears[1]) < 2 {
			s.check(cmp.Or(s.ctx.Err(), ours.WriteFrame(frame), theirs.WriteFrame(frame)))
		}
		equal(t, "the talkers", [2]mcptt.UserID{<-ears[0], <-ears[1]}, [2]mcptt.UserID{dispatch, engine1})
		equal(t, "the floor requests", len(s.Find(mcptttest.Floor(floor.TypeRequest))), 0)
		s.check(call.Hangup(s.ctx))
		s.ends(other, nil)
	})
}

func TestPrivateCallRings(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene) {
		a, b := s.radio(engine1), s.radio(dispatch)
		byHand := mcptt.CallOptions{Commencement: mcptt.CommenceManual}
		dialled := s.dialUser(s.ctx, a, dispatch, byHand)
		incoming := b.AwaitCall(mcptt.CallIncoming)
		if !s.sessions { // a session has no way to say it
			a.AwaitCall(mcptt.CallRinging)
		}
		s.check(incoming.Hangup(s.ctx))
		s.fails(errOf(dialled()), mcptt.ErrDeclined)
		s.idle(a, b)

		dialled = s.dialUser(s.ctx, a, dispatch, byHand)
		incoming = b.AwaitCall(mcptt.CallIncoming)
		s.check(incoming.Answer(s.ctx))
		s.speak(engine1, s.must(dialled()), b)
		s.check(incoming.Hangup(s.ctx))
		s.idle(a, b)

		s.check(b.SetAnswerMode(s.ctx, mcptt.AnswerManual))
		ctx, cancel := context.WithCancel(s.ctx)
		dialled = s.dialUser(ctx, a, dispatch, plain)
		incoming = b.AwaitCall(mcptt.CallIncoming)
		cancel()
		s.fails(errOf(dialled()), context.Canceled)
		s.ends(incoming, mcptt.ErrMissed)
		s.idle(a, b)

		s.speak(engine1, s.must(a.CallUser(s.ctx, dispatch, mcptt.CallOptions{Commencement: mcptt.CommenceForced})), b)
	}, keyless)
}

func TestFirstToAnswer(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene) {
		a, b, c := s.radio(engine1), s.radio(dispatch), s.radio(medic2)
		s.check(b.ActivateAlias(s.ctx, commander))
		s.check(c.ActivateAlias(s.ctx, commander))
		ring := func(callees mcptt.Callees) (dialled func() (*mcptt.Call, error), atB, atC *mcptt.Call) {
			dialled = later(func() (*mcptt.Call, error) { return a.CallFirstToAnswer(s.ctx, callees, plain) })
			return dialled, b.AwaitCall(mcptt.CallIncoming), c.AwaitCall(mcptt.CallIncoming)
		}
		both := mcptt.Callees{Users: []mcptt.UserID{dispatch, medic2}}
		for _, callees := range []mcptt.Callees{both, {Alias: commander}} {
			dialled, slow, quick := ring(callees)
			s.check(quick.Answer(s.ctx))
			call := s.must(dialled())
			equal(t, "who answered", call.Peer(), medic2)
			s.ends(slow, mcptt.ErrMissed)
			s.speak(engine1, s.onFloor(a, call), c)
			s.speak(medic2, quick, a)
			s.check(call.Hangup(s.ctx))
			s.idle(a, b, c)
		}
		dialled, one, other := ring(both)
		s.check(one.Hangup(s.ctx))
		s.check(other.Hangup(s.ctx))
		s.fails(errOf(dialled()), mcptt.ErrDeclined)
	})
}

func TestPrivateCallRules(t *testing.T) {
	s := stage(t, keyless,
		profile(engine1, mcptttest.Profile{Contacts: []mcptt.UserID{dispatch}, Denied: []cm.Permission{
			cm.AllowPrivateCallToAnyUser, cm.AllowForceAutoAnswer, cm.AllowManualCommencement, cm.AllowAutomaticCommencement,
			cm.AllowFirstToAnswerCall, cm.AllowEmergencyPrivateCall, cm.AllowCallBack, cm.AllowCancelCallBack,
		}}),
		deny(medic2, cm.AllowPrivateCall, cm.AllowPrivateCallParticipation))
	a, b, c := s.radio(engine1), s.radio(dispatch), s.radio(medic2)
	call := func(o mcptt.CallOptions) error { return errOf(a.CallUser(s.ctx, dispatch, o)) }
	for rule, err := range map[string]error{
		"<allow-private-call>":                 errOf(c.CallUser(s.ctx, dispatch, plain)),
		"PrivateCallList":                      errOf(a.CallUser(s.ctx, medic2, plain)),
		"allow-force-auto-answer":              call(mcptt.CallOptions{Commencement: mcptt.CommenceForced}),
		"allow-manual-commencement":            call(mcptt.CallOptions{Commencement: mcptt.CommenceManual}),
		"allow-automatic-commencement":         call(mcptt.CallOptions{Commencement: mcptt.CommenceAutomatic}),
		"allow-emergency-private-call":         call(mcptt.CallOptions{Level: mcptt.Emergency}),
		"allow-request-first-to-answer-call":   errOf(a.CallFirstToAnswer(s.ctx, mcptt.Callees{Users: []mcptt.UserID{dispatch}}, plain)),
		"allow-request-private-call-call-back": a.RequestCallBack(s.ctx, dispatch, ""),
		"allow-cancel-private-call-call-back":  a.CancelCallBack(s.ctx, dispatch),
	} {
		s.fails(err, mcptt.ErrNotAuthorised, rule)
	}
	equal(t, "the requests sent", len(s.Find(mcptttest.SIP("INVITE")))+len(s.Find(mcptttest.SIP("MESSAGE"))), 0)
	s.refused(errOf(b.CallUser(s.ctx, medic2, plain)), 403, 127)
	s.refused(errOf(b.CallUser(s.ctx, "sip:nobody@example.org", plain)), 404, 0)
}

func TestClearPrivateCall(t *testing.T) {
	s := stage(t, deny(engine1, cm.AllowPrivateCallMediaProtection))
	a, b, strict := s.radio(engine1, allowClear), s.radio(dispatch, allowClear), s.radio(medic2)
	s.refused(errOf(a.CallUser(s.ctx, medic2, plain)), 488, 0)
	s.fails(strict.Errors.Next(), mcptt.ErrUnprotected, "no key")
	call := s.must(a.CallUser(s.ctx, dispatch, plain))
	equal(t, "Encrypted", call.Info().Encrypted || s.entered(b).Info().Encrypted, false)
	s.speak(engine1, call, b)

	// The limit is shown with clear calls, which cost least.
	for len(a.Calls()) < a.UEConfig().MaxPrivateCalls {
		s.must(a.CallUser(s.ctx, dispatch, plain))
	}
	s.fails(errOf(a.CallUser(s.ctx, dispatch, plain)), mcptt.ErrLimit, "Max-Simul-Call-N10")
}

func TestCallBack(t *testing.T) {
	s := stage(t, keyless)
	a, b := s.radio(engine1), s.radio(dispatch)
	s.refused(a.RequestCallBack(s.ctx, medic2, ""), 404, 0)
	s.contains(a.RequestCallBack(s.ctx, dispatch, "now").Error(), "not low, normal or high")
	s.check(a.RequestCallBack(s.ctx, dispatch, mcptt.UrgencyHigh))
	asked := b.CallBackEvents.Next().Request
	equal(t, "the request", asked, mcptt.CallBackRequest{From: engine1, Urgency: mcptt.UrgencyHigh, Time: asked.Time})
	s.check(a.CancelCallBack(s.ctx, dispatch))
	equal(t, "the withdrawal", b.CallBackEvents.Next(), mcptt.CallBackEvent{Request: asked, Cancelled: true})

	s.check(a.RequestCallBack(s.ctx, dispatch, ""))
	equal(t, "the requests", len(b.CallBacks()), 1)
	dialled := s.dialUser(s.ctx, b, engine1, plain)
	s.check(a.AwaitCall(mcptt.CallIncoming).Answer(s.ctx))
	s.speak(dispatch, s.must(dialled()), a)
	equal(t, "the requests after the call", len(b.CallBacks()), 0)
}
