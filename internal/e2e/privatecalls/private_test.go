package privatecalls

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
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		end := func(ours, theirs *mcptt.Call) {
			t.Helper()
			s.Check(ours.Hangup(s.Ctx))
			s.Ends(theirs, nil)
			s.Idle(a, b)
		}
		call := s.Must(a.CallUser(s.Ctx, rig.Dispatch, rig.Plain))
		other := s.Entered(b)
		rig.Equal(t, "the callee's view", other.Info(), mcptt.CallInfo{Incoming: true, Encrypted: true, OnSession: s.Sessions})
		rig.Equal(t, "the peers", [2]mcptt.UserID{call.Peer(), other.Peer()}, [2]mcptt.UserID{rig.Dispatch, rig.Engine1})
		s.Speak(rig.Engine1, call, b)
		s.Speak(rig.Dispatch, other, a)

		// An emergency is raised and cancelled.
		s.Check(other.Raise(s.Ctx, mcptt.LevelEmergency, mcptt.RaiseOptions{}))
		rig.Equal(t, "the event", a.EmergencyEvents.Next(), mcptt.EmergencyEvent{Peer: rig.Dispatch, Level: mcptt.LevelEmergency, By: rig.Dispatch})
		s.Speak(rig.Dispatch, other, a)
		s.Check(other.Lower(s.Ctx, mcptt.LowerOptions{}))
		rig.Equal(t, "the level", a.EmergencyEvents.Next().Level, mcptt.LevelNormal)
		s.Contains(call.Raise(s.Ctx, mcptt.LevelImminentPeril, mcptt.RaiseOptions{}).Error(), "only a group call")
		end(other, call)

		// To an alias, as an emergency with an alert.
		s.Refused(rig.ErrOf(a.CallAlias(s.Ctx, rig.Commander, rig.Plain)), 403, 145)
		s.Check(b.ActivateAlias(s.Ctx, rig.Commander))
		call = s.Must(a.CallAlias(s.Ctx, rig.Commander, mcptt.CallOptions{Level: mcptt.LevelEmergency, Alert: true}))
		other = s.Entered(b)
		rig.Equal(t, "the holder", call.Peer(), rig.Dispatch)
		rig.Equal(t, "the event", a.EmergencyEvents.Next(), mcptt.EmergencyEvent{Peer: rig.Dispatch, Level: mcptt.LevelEmergency, By: rig.Engine1})
		rig.Equal(t, "the levels", [2]mcptt.Level{call.Level(), other.Level()}, [2]mcptt.Level{mcptt.LevelEmergency, mcptt.LevelEmergency})
		rig.Equal(t, "the alert's user", b.AlertEvents.Next().User, rig.Engine1)
		s.Speak(rig.Engine1, call, b)
		end(call, other)
		rig.Equal(t, "the level after the call", other.Level(), mcptt.LevelNormal)
	})
}

func TestFullDuplex(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		// Each ear passes on the talker of the first frame that it hears.
		ears := [2]chan mcptt.UserID{make(chan mcptt.UserID, 1), make(chan mcptt.UserID, 1)}
		frame := rig.Speech(1, 1)[0]
		listen := func(ear chan mcptt.UserID) rig.RadioOption {
			var once sync.Once
			return func(c *mcptt.Config) {
				c.Handlers.OnBurst = func(b *mcptt.Burst) {
					if f, _ := b.ReadFrame(); f == frame {
						once.Do(func() { ear <- b.Talker.User })
					}
				}
			}
		}
		a, b := s.Radio(rig.Engine1, listen(ears[0])), s.Radio(rig.Dispatch, listen(ears[1]))
		call := s.Must(a.CallUser(s.Ctx, rig.Dispatch, mcptt.CallOptions{FullDuplex: true}))
		other := b.AwaitCall(mcptt.CallActive)
		rig.Equal(t, "FullDuplex and OnSession", [2]bool{other.Info().FullDuplex, call.Info().OnSession}, [2]bool{true, s.Sessions})
		// Nothing tells when the server has both in the call, so they talk until they hear each other.
		ours, theirs := s.Talk(call, mcptt.TalkOptions{}), s.Talk(other, mcptt.TalkOptions{})
		for len(ears[0])+len(ears[1]) < 2 {
			s.Check(cmp.Or(s.Ctx.Err(), ours.WriteFrame(frame), theirs.WriteFrame(frame)))
		}
		rig.Equal(t, "the talkers", [2]mcptt.UserID{<-ears[0], <-ears[1]}, [2]mcptt.UserID{rig.Dispatch, rig.Engine1})
		rig.Equal(t, "the floor requests", len(s.Find(mcptttest.Floor(floor.TypeRequest))), 0)
		s.Check(call.Hangup(s.Ctx))
		s.Ends(other, nil)
	})
}

func TestPrivateCallRings(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		byHand := mcptt.CallOptions{Commencement: mcptt.CommenceManual}
		dialled := s.DialUser(s.Ctx, a, rig.Dispatch, byHand)
		incoming := b.AwaitCall(mcptt.CallIncoming)
		if !s.Sessions { // a session has no way to say it
			a.AwaitCall(mcptt.CallRinging)
		}
		s.Check(incoming.Hangup(s.Ctx))
		s.Fails(rig.ErrOf(dialled()), mcptt.ErrDeclined)
		s.Idle(a, b)

		dialled = s.DialUser(s.Ctx, a, rig.Dispatch, byHand)
		incoming = b.AwaitCall(mcptt.CallIncoming)
		s.Check(incoming.Answer(s.Ctx))
		s.Speak(rig.Engine1, s.Must(dialled()), b)
		s.Check(incoming.Hangup(s.Ctx))
		s.Idle(a, b)

		s.Check(b.SetAnswerMode(s.Ctx, mcptt.AnswerManual))
		ctx, cancel := context.WithCancel(s.Ctx)
		dialled = s.DialUser(ctx, a, rig.Dispatch, rig.Plain)
		incoming = b.AwaitCall(mcptt.CallIncoming)
		cancel()
		s.Fails(rig.ErrOf(dialled()), context.Canceled)
		s.Ends(incoming, mcptt.ErrMissed)
		s.Idle(a, b)

		s.Speak(rig.Engine1, s.Must(a.CallUser(s.Ctx, rig.Dispatch, mcptt.CallOptions{Commencement: mcptt.CommenceForced})), b)
	}, rig.Keyless)
}

func TestFirstToAnswer(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b, c := s.Radio(rig.Engine1), s.Radio(rig.Dispatch), s.Radio(rig.Medic2)
		s.Check(b.ActivateAlias(s.Ctx, rig.Commander))
		s.Check(c.ActivateAlias(s.Ctx, rig.Commander))
		ring := func(callees mcptt.Callees) (dialled func() (*mcptt.Call, error), atB, atC *mcptt.Call) {
			dialled = rig.Later(func() (*mcptt.Call, error) { return a.CallFirstToAnswer(s.Ctx, callees, rig.Plain) })
			return dialled, b.AwaitCall(mcptt.CallIncoming), c.AwaitCall(mcptt.CallIncoming)
		}
		both := mcptt.Callees{Users: []mcptt.UserID{rig.Dispatch, rig.Medic2}}
		for _, callees := range []mcptt.Callees{both, {Alias: rig.Commander}} {
			dialled, slow, quick := ring(callees)
			s.Check(quick.Answer(s.Ctx))
			call := s.Must(dialled())
			rig.Equal(t, "who answered", call.Peer(), rig.Medic2)
			s.Ends(slow, mcptt.ErrMissed)
			s.Speak(rig.Engine1, s.OnFloor(a, call), c)
			s.Speak(rig.Medic2, quick, a)
			s.Check(call.Hangup(s.Ctx))
			s.Idle(a, b, c)
		}
		dialled, one, other := ring(both)
		s.Check(one.Hangup(s.Ctx))
		s.Check(other.Hangup(s.Ctx))
		s.Fails(rig.ErrOf(dialled()), mcptt.ErrDeclined)
	})
}

func TestPrivateCallRules(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless,
			rig.Profile(rig.Engine1, mcptttest.Profile{Contacts: []mcptt.UserID{rig.Dispatch}, Denied: []cm.Permission{
				cm.AllowPrivateCallToAnyUser, cm.AllowForceAutoAnswer, cm.AllowManualCommencement, cm.AllowAutomaticCommencement,
				cm.AllowFirstToAnswerCall, cm.AllowEmergencyPrivateCall, cm.AllowCallBack, cm.AllowCancelCallBack,
			}}),
			rig.Deny(rig.Medic2, cm.AllowPrivateCall, cm.AllowPrivateCallParticipation))
		a, b, c := s.Radio(rig.Engine1), s.Radio(rig.Dispatch), s.Radio(rig.Medic2)
		call := func(o mcptt.CallOptions) error { return rig.ErrOf(a.CallUser(s.Ctx, rig.Dispatch, o)) }
		for rule, err := range map[string]error{
			"<allow-private-call>":                 rig.ErrOf(c.CallUser(s.Ctx, rig.Dispatch, rig.Plain)),
			"PrivateCallList":                      rig.ErrOf(a.CallUser(s.Ctx, rig.Medic2, rig.Plain)),
			"allow-force-auto-answer":              call(mcptt.CallOptions{Commencement: mcptt.CommenceForced}),
			"allow-manual-commencement":            call(mcptt.CallOptions{Commencement: mcptt.CommenceManual}),
			"allow-automatic-commencement":         call(mcptt.CallOptions{Commencement: mcptt.CommenceAutomatic}),
			"allow-emergency-private-call":         call(mcptt.CallOptions{Level: mcptt.LevelEmergency}),
			"allow-request-first-to-answer-call":   rig.ErrOf(a.CallFirstToAnswer(s.Ctx, mcptt.Callees{Users: []mcptt.UserID{rig.Dispatch}}, rig.Plain)),
			"allow-request-private-call-call-back": a.RequestCallBack(s.Ctx, rig.Dispatch, ""),
			"allow-cancel-private-call-call-back":  a.CancelCallBack(s.Ctx, rig.Dispatch),
		} {
			s.Fails(err, mcptt.ErrNotAuthorised, rule)
		}
		rig.Equal(t, "the requests sent", len(s.Find(mcptttest.SIP("INVITE")))+len(s.Find(mcptttest.SIP("MESSAGE"))), 0)
		s.Refused(rig.ErrOf(b.CallUser(s.Ctx, rig.Medic2, rig.Plain)), 403, 127)
		s.Refused(rig.ErrOf(b.CallUser(s.Ctx, "sip:nobody@example.org", rig.Plain)), 404, 0)
	})
}

func TestClearPrivateCall(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Deny(rig.Engine1, cm.AllowPrivateCallMediaProtection))
		a, b, strict := s.Radio(rig.Engine1, rig.AllowClear), s.Radio(rig.Dispatch, rig.AllowClear), s.Radio(rig.Medic2)
		s.Refused(rig.ErrOf(a.CallUser(s.Ctx, rig.Medic2, rig.Plain)), 488, 0)
		s.Fails(strict.Errors.Next(), mcptt.ErrUnprotected, "no key")
		call := s.Must(a.CallUser(s.Ctx, rig.Dispatch, rig.Plain))
		rig.Equal(t, "Encrypted", call.Info().Encrypted || s.Entered(b).Info().Encrypted, false)
		s.Speak(rig.Engine1, call, b)

		// The limit is shown with clear calls, which cost least.
		for len(a.Calls()) < a.UEConfig().MaxPrivateCalls {
			s.Must(a.CallUser(s.Ctx, rig.Dispatch, rig.Plain))
		}
		s.Fails(rig.ErrOf(a.CallUser(s.Ctx, rig.Dispatch, rig.Plain)), mcptt.ErrLimit, "Max-Simul-Call-N10")
	})
}

func TestCallBack(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		s.Refused(a.RequestCallBack(s.Ctx, rig.Medic2, ""), 404, 0)
		s.Contains(a.RequestCallBack(s.Ctx, rig.Dispatch, "now").Error(), "not low, normal or high")
		s.Check(a.RequestCallBack(s.Ctx, rig.Dispatch, mcptt.UrgencyHigh))
		asked := b.CallBackEvents.Next().Request
		rig.Equal(t, "the request", asked, mcptt.CallBackRequest{From: rig.Engine1, Urgency: mcptt.UrgencyHigh, Time: asked.Time})
		s.Check(a.CancelCallBack(s.Ctx, rig.Dispatch))
		rig.Equal(t, "the withdrawal", b.CallBackEvents.Next(), mcptt.CallBackEvent{Request: asked, Cancelled: true})

		s.Check(a.RequestCallBack(s.Ctx, rig.Dispatch, ""))
		rig.Equal(t, "the requests", len(b.CallBacks()), 1)
		dialled := s.DialUser(s.Ctx, b, rig.Engine1, rig.Plain)
		s.Check(a.AwaitCall(mcptt.CallIncoming).Answer(s.Ctx))
		s.Speak(rig.Dispatch, s.Must(dialled()), a)
		rig.Equal(t, "the requests after the call", len(b.CallBacks()), 0)
	})
}
