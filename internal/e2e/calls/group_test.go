package calls

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestPrearrangedCall(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene) {
		a, b, c := s.radio(engine1), s.radio(dispatch), s.radio(medic2)
		calls := s.gather(a, b, c)
		equal(t, "the caller's view", calls[0].Info(), mcptt.CallInfo{Encrypted: true, OnSession: s.sessions})
		equal(t, "the callee's view", calls[1].Info(), mcptt.CallInfo{Incoming: true, Encrypted: true, OnSession: s.sessions})
		equal(t, "the inviter", calls[1].Peer(), engine1)
		equal(t, "the call", calls[1].String(), "prearranged call on sip:fire@example.org")
		equal(t, "a second CallGroup", s.call(b, fire), calls[1])
		s.speak(engine1, calls[0], b, c)
		s.speak(dispatch, calls[1], a, c)

		// One leaves and comes back.
		s.check(calls[2].Hangup(s.ctx))
		s.ends(calls[2], nil)
		s.fails(errOf(calls[2].Talk(s.ctx, mcptt.TalkOptions{})), mcptt.ErrCallEnded)
		s.speak(engine1, calls[0], b)
		again := s.must(calls[2].Rejoin(s.ctx, plain))
		equal(t, "the rejoined call", s.entered(c), again)
		s.speak(medic2, again, a, b)

		// It ends for the last, and then cannot be rejoined.
		s.check(again.Hangup(s.ctx))
		s.check(calls[0].Hangup(s.ctx))
		s.ends(calls[1], nil)
		s.refused(errOf(again.Rejoin(s.ctx, plain)), 404, 137)
		s.idle(a, b, c)
	})
}

func TestChatCall(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene) {
		a, b := s.radio(engine1), s.radio(dispatch)
		first := s.call(a, chat)
		equal(t, "the kind", first.Kind(), mcptt.ChatCall)
		denied, _ := errors.AsType[*mcptt.DeniedError](errOf(first.Talk(s.ctx, mcptt.TalkOptions{})))
		equal(t, "the refusal of one alone", denied.Cause, floor.DenyOnlyOneParticipant)
		equal(t, "the calls of one who has not joined", len(b.Calls()), 0)
		second := s.call(b, chat)
		s.entered(b)
		s.speak(engine1, first, b)
		s.check(first.Hangup(s.ctx))
		equal(t, "the other's call", second.State(), mcptt.CallActive)
		first = s.must(a.CallGroup(s.ctx, chat, mcptt.CallOptions{RequestFloor: true}))
		s.speak(engine1, first, b)
		s.check(s.EndCall(s.State(engine1).Calls[0].URI))
		s.ends(first, nil)
		s.ends(second, nil)
	}, keyless)
}

func TestManualAnswer(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene) {
		a, b := s.radio(engine1), s.radio(dispatch, manual)

		dialled := s.dialGroup(s.ctx, a, plain)
		declined := b.AwaitCall(mcptt.CallIncoming)
		s.check(declined.Hangup(s.ctx))
		s.fails(errOf(dialled()), mcptt.ErrDeclined)
		s.idle(a, b)

		for _, answer := range []func(*mcptt.Call){
			func(c *mcptt.Call) { s.check(c.Answer(s.ctx)) },
			func(c *mcptt.Call) { equal(t, "the call that CallGroup answers", s.call(b, fire), c) },
		} {
			dialled = s.dialGroup(s.ctx, a, plain)
			incoming := b.AwaitCall(mcptt.CallIncoming)
			equal(t, "OnSession", incoming.Info().OnSession, s.sessions)
			s.contains(errOf(incoming.Talk(s.ctx, mcptt.TalkOptions{})).Error(), "not been answered")
			answer(incoming)
			outgoing := s.must(dialled())
			s.onFloor(a, outgoing)
			s.speak(dispatch, incoming, a)
			s.check(incoming.Hangup(s.ctx))
			s.ends(outgoing, nil)
		}
	}, keyless)
}

func TestImplicitFloorRequest(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene) {
		a, b := s.radio(engine1), s.radio(dispatch)
		call := s.must(a.CallGroup(s.ctx, fire, mcptt.CallOptions{RequestFloor: true}))
		equal(t, "the talker", b.AwaitFloor(mcptt.FloorTaken).Talker.User, engine1)
		s.speak(engine1, call, b)
		if !s.sessions { // there, a slow grant is asked for again
			equal(t, "the explicit requests", len(s.Find(mcptttest.Floor(floor.TypeRequest))), 0)
		}
	}, keyless)
}

// A session refresh repeats the client's last description (RFC 4028 7.4), and so does the answer to a re-INVITE without an offer.
func TestRefreshAsksForNoFloor(t *testing.T) {
	s := stage(t, keyless, func(o *mcptttest.Options) { o.MaxExpires = 90 * time.Second })
	a, b := s.radio(engine1), s.radio(dispatch)
	call := s.must(a.CallGroup(s.ctx, fire, mcptt.CallOptions{RequestFloor: true}))
	invite := s.Expect(s.request())
	s.contains(invite.Text(typeSDP), "mc_implicit_request", "mc_granted")
	s.headers(invite.Message, "Supported: timer", "Session-Expires: 1800")
	s.headers(s.Expect(s.request().ToClient()).Response(), "Require: timer", "Session-Expires: 90;refresher=uas")
	s.speak(engine1, call, b)
	refresh := invite.Send(mcptttest.Message{Method: "INVITE"}).Response()
	s.contains(refresh.Text(typeSDP), "m=application")
	s.lacks(refresh.Text(typeSDP), "mc_implicit_request", "mc_granted")
	equal(t, "the answer to UPDATE", invite.Send(mcptttest.Message{Method: "UPDATE"}).Response().Status, 200)
	s.speak(dispatch, b.Calls()[0], a)
}

func TestReliableProvisionalResponse(t *testing.T) {
	s := stage(t, keyless, func(o *mcptttest.Options) { o.ReliableProvisional = true })
	a, b := s.radio(engine1), s.radio(dispatch)
	s.speak(engine1, s.gather(a, b)[0], b)
	equal(t, "the answer to PRACK", s.Expect(mcptttest.SIP("PRACK").Of(engine1)).Response().Status, 200)
}

func TestCancel(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene) {
		a, b := s.radio(engine1), s.radio(dispatch, manual)
		gone, cancel := context.WithCancel(s.ctx)
		cancel()
		s.fails(errOf(a.CallGroup(gone, fire, plain)), context.Canceled)
		s.idle(a, b)

		// Before the server has seen the request.
		hold := s.Hold(s.request())
		ctx, cancel := context.WithCancel(s.ctx)
		dialled := s.dialGroup(ctx, a, plain)
		held := hold.Next()
		cancel()
		s.fails(errOf(dialled()), context.Canceled)
		if s.sessions {
			held.Answer(mcptttest.Message{Status: 200})
			s.Expect(mcptttest.SIP("REFER", "method=BYE")).Response()
		} else {
			s.Expect(mcptttest.SIP("CANCEL"))
		}
		hold.Release()
		s.idle(a, b)

		// While it rings, by the context and by Hangup.
		for _, byContext := range []bool{true, false} {
			ctx, cancel := context.WithCancel(s.ctx)
			dialled = s.dialGroup(ctx, a, plain)
			incoming, want := b.AwaitCall(mcptt.CallIncoming), mcptt.ErrCallEnded
			if byContext {
				cancel()
				want = context.Canceled
			} else {
				s.check(a.Calls()[0].Hangup(s.ctx))
			}
			s.fails(errOf(dialled()), want)
			s.ends(incoming, mcptt.ErrMissed)
			s.fails(incoming.Answer(s.ctx), mcptt.ErrMissed)
			s.idle(a, b)
			cancel()
		}

		// As the answer comes.
		for range 5 {
			ctx, cancel := context.WithCancel(s.ctx)
			dialled = s.dialGroup(ctx, a, plain)
			incoming := b.AwaitCall(mcptt.CallIncoming)
			answered := laterErr(func() error { return incoming.Answer(s.ctx) })
			cancel()
			if call, err := dialled(); err == nil {
				s.check(call.Hangup(s.ctx))
			}
			_ = answered()
			s.done(incoming.Done())
			s.idle(a, b)
		}
	}, keyless)
}

func TestLateEntry(t *testing.T) {
	s := stage(t)
	a, b := s.radio(engine1), s.radio(dispatch)
	talk := s.talk(s.gather(a, b)[0], mcptt.TalkOptions{})
	frames := rig.Speech(1, 4)
	s.check(talk.WriteFrame(frames[0]))
	s.check(talk.WriteFrame(frames[1]))
	c := s.radio(medic2)
	equal(t, "the talker", c.AwaitFloor(mcptt.FloorTaken).Talker.User, engine1)
	s.check(talk.WriteFrame(frames[2]))
	s.check(talk.WriteFrame(frames[3]))
	s.check(talk.Close())
	c.Hears(engine1, frames[2:])
}

func TestSeveralCallsAtOnce(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene) {
		a, b := s.radio(engine1), s.radio(dispatch)
		calls := []*mcptt.Call{s.gather(a, b)[0], s.call(a, chat)}
		s.call(b, chat)
		s.entered(b)
		calls = append(calls, s.must(a.CallUser(s.ctx, dispatch, plain)))
		equal(t, "the second call's OnSession", calls[1].Info().OnSession, false)
		want := map[mcptt.GroupID][]audio.Frame{}
		var said []func() error
		for i, call := range calls {
			frames := rig.Speech(byte(i), 4)
			want[call.Group()] = frames
			said = append(said, laterErr(func() error { return call.Say(s.ctx, rig.Reader(frames), mcptt.TalkOptions{}) }))
		}
		for _, wait := range said {
			s.check(wait())
			heard := b.Bursts.Next()
			equal(t, "what was heard in the "+heard.Call.String(), slices.Equal(heard.Frames, want[heard.Call.Group()]), true)
			delete(want, heard.Call.Group())
		}
	}, keyless)
}

func TestTwoCallAtOnce(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene) {
		a, b := s.radio(engine1), s.radio(dispatch)
		round := func(first, second func() (*mcptt.Call, error)) {
			t.Helper()
			ours, theirs := s.must(first()), s.must(second())
			s.await(dispatch, func(u mcptttest.UserState) bool { return len(u.Calls) == 1 && len(u.Calls[0].Participants) == 2 })
			s.onFloor(b, theirs)
			s.onFloor(a, ours)
			s.speak(engine1, ours, b)
			s.check(ours.Hangup(s.ctx))
			s.ends(theirs, nil)
			s.idle(a, b)
		}
		// The second request reaches the server only after the first one's invitation has reached its sender.
		hold := s.Hold(s.request().Of(dispatch))
		second := s.dialGroup(s.ctx, b, plain)
		held := hold.Next()
		first := s.dialGroup(s.ctx, a, plain)
		if s.sessions {
			s.Expect(mcptttest.Floor(floor.TypeAcknowledge).Of(dispatch))
		} else {
			s.Expect(s.request().Of(dispatch).ToClient())
		}
		held.Forward()
		hold.Release()
		round(first, second)
		for range 5 {
			round(s.dialGroup(s.ctx, a, plain), s.dialGroup(s.ctx, b, plain))
		}
	}, keyless)
}

func TestGroupCallRefusals(t *testing.T) {
	s := stage(t, keyless, profile(engine1, mcptttest.Profile{MaxGroupCalls: 1}))
	a := s.radio(engine1)
	s.refused(errOf(a.CallGroup(s.ctx, fire, plain)), 480, 112)
	s.fails(errOf(a.CallGroup(s.ctx, "sip:nowhere@example.org", plain)), mcptt.ErrUnknownGroup)
	s.contains(errOf(a.CallGroup(s.ctx, fire, mcptt.CallOptions{FullDuplex: true})).Error(), "only a private call")

	inChat := s.call(a, chat)
	s.fails(errOf(a.CallGroup(s.ctx, fire, plain)), mcptt.ErrLimit, "MaxSimultaneousCallsN6")
	b := s.radio(dispatch)
	s.refused(errOf(b.CallGroup(s.ctx, fire, plain)), 486, 0)
	s.fails(a.Errors.Next(), mcptt.ErrLimit, "MaxSimultaneousCallsN6")

	s.check(b.Deaffiliate(s.ctx, fire))
	err := errOf(b.CallGroup(s.ctx, fire, plain))
	s.refused(err, 403, 120)
	s.fails(err, mcptt.ErrNotAuthorised)

	s.check(s.SetGroup(mcptttest.Group{ID: chat, Chat: true, Members: []mcptt.UserID{dispatch}}))
	s.done(inChat.Done())
}
