package groupcalls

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
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b, c := s.Radio(rig.Engine1), s.Radio(rig.Dispatch), s.Radio(rig.Medic2)
		calls := s.Gather(a, b, c)
		rig.Equal(t, "the caller's view", calls[0].Info(), mcptt.CallInfo{Encrypted: true, OnSession: s.Sessions})
		rig.Equal(t, "the callee's view", calls[1].Info(), mcptt.CallInfo{Incoming: true, Encrypted: true, OnSession: s.Sessions})
		rig.Equal(t, "the inviter", calls[1].Peer(), rig.Engine1)
		rig.Equal(t, "the call", calls[1].String(), "prearranged call on sip:fire@example.org")
		rig.Equal(t, "a second CallGroup", s.Call(b, rig.Fire), calls[1])
		s.Speak(rig.Engine1, calls[0], b, c)
		s.Speak(rig.Dispatch, calls[1], a, c)

		// One leaves and comes back.
		s.Check(calls[2].Hangup(s.Ctx))
		s.Ends(calls[2], nil)
		s.Fails(rig.ErrOf(calls[2].Talk(s.Ctx, mcptt.TalkOptions{})), mcptt.ErrCallEnded)
		s.Speak(rig.Engine1, calls[0], b)
		again := s.Must(calls[2].Rejoin(s.Ctx, rig.Plain))
		rig.Equal(t, "the rejoined call", s.Entered(c), again)
		s.Speak(rig.Medic2, again, a, b)

		// It ends for the last, and then cannot be rejoined.
		s.Check(again.Hangup(s.Ctx))
		s.Check(calls[0].Hangup(s.Ctx))
		s.Ends(calls[1], nil)
		s.Refused(rig.ErrOf(again.Rejoin(s.Ctx, rig.Plain)), 404, 137)
		s.Idle(a, b, c)
	})
}

func TestChatCall(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		first := s.Call(a, rig.Chat)
		rig.Equal(t, "the kind", first.Kind(), mcptt.KindChat)
		denied, _ := errors.AsType[*mcptt.DeniedError](rig.ErrOf(first.Talk(s.Ctx, mcptt.TalkOptions{})))
		rig.Equal(t, "the refusal of one alone", denied.Cause, floor.DenyOnlyOneParticipant)
		rig.Equal(t, "the calls of one who has not joined", len(b.Calls()), 0)
		second := s.Call(b, rig.Chat)
		s.Entered(b)
		s.Speak(rig.Engine1, first, b)
		s.Check(first.Hangup(s.Ctx))
		rig.Equal(t, "the other's call", second.State(), mcptt.CallActive)
		first = s.Must(a.CallGroup(s.Ctx, rig.Chat, mcptt.CallOptions{RequestFloor: true}))
		s.Speak(rig.Engine1, first, b)
		s.Check(s.EndCall(s.State(rig.Engine1).Calls[0].URI))
		s.Ends(first, nil)
		s.Ends(second, nil)
	}, rig.Keyless)
}

func TestManualAnswer(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch, rig.Manual)

		dialled := s.DialGroup(s.Ctx, a, rig.Plain)
		declined := b.AwaitCall(mcptt.CallIncoming)
		s.Check(declined.Hangup(s.Ctx))
		s.Fails(rig.ErrOf(dialled()), mcptt.ErrDeclined)
		s.Idle(a, b)

		for _, answer := range []func(*mcptt.Call){
			func(c *mcptt.Call) { s.Check(c.Answer(s.Ctx)) },
			func(c *mcptt.Call) { rig.Equal(t, "the call that CallGroup answers", s.Call(b, rig.Fire), c) },
		} {
			dialled = s.DialGroup(s.Ctx, a, rig.Plain)
			incoming := b.AwaitCall(mcptt.CallIncoming)
			rig.Equal(t, "OnSession", incoming.Info().OnSession, s.Sessions)
			s.Contains(rig.ErrOf(incoming.Talk(s.Ctx, mcptt.TalkOptions{})).Error(), "not been answered")
			answer(incoming)
			outgoing := s.Must(dialled())
			s.OnFloor(a, outgoing)
			s.Speak(rig.Dispatch, incoming, a)
			s.Check(incoming.Hangup(s.Ctx))
			s.Ends(outgoing, nil)
		}
	}, rig.Keyless)
}

func TestImplicitFloorRequest(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		call := s.Must(a.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{RequestFloor: true}))
		rig.Equal(t, "the talker", b.AwaitFloor(mcptt.FloorTaken).Talker.User, rig.Engine1)
		s.Speak(rig.Engine1, call, b)
		if !s.Sessions { // there, a slow grant is asked for again
			rig.Equal(t, "the explicit requests", len(s.Find(mcptttest.Floor(floor.TypeRequest))), 0)
		}
	}, rig.Keyless)
}

// A session refresh repeats the client's last description (RFC 4028 7.4), and so does the answer to a re-INVITE without an offer.
func TestRefreshAsksForNoFloor(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, func(o *mcptttest.Options) { o.MaxExpires = 90 * time.Second })
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		call := s.Must(a.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{RequestFloor: true}))
		invite := s.Expect(s.CallRequest())
		s.Contains(invite.Text(rig.TypeSDP), "mc_implicit_request", "mc_granted")
		s.Headers(invite.Message, "Supported: timer", "Session-Expires: 1800")
		s.Headers(s.Expect(s.CallRequest().ToClient()).Response(), "Require: timer", "Session-Expires: 90;refresher=uas")
		s.Speak(rig.Engine1, call, b)
		refresh := invite.Send(mcptttest.Message{Method: "INVITE"}).Response()
		s.Contains(refresh.Text(rig.TypeSDP), "m=application")
		s.Lacks(refresh.Text(rig.TypeSDP), "mc_implicit_request", "mc_granted")
		rig.Equal(t, "the answer to UPDATE", invite.Send(mcptttest.Message{Method: "UPDATE"}).Response().Status, 200)
		s.Speak(rig.Dispatch, b.Calls()[0], a)
	})
}

func TestReliableProvisionalResponse(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, func(o *mcptttest.Options) { o.ReliableProvisional = true })
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		s.Speak(rig.Engine1, s.Gather(a, b)[0], b)
		rig.Equal(t, "the answer to PRACK", s.Expect(mcptttest.SIP("PRACK").Of(rig.Engine1)).Response().Status, 200)
	})
}

func TestCancel(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch, rig.Manual)
		gone, cancel := context.WithCancel(s.Ctx)
		cancel()
		s.Fails(rig.ErrOf(a.CallGroup(gone, rig.Fire, rig.Plain)), context.Canceled)
		s.Idle(a, b)

		// Before the server has seen the request.
		hold := s.Hold(s.CallRequest())
		ctx, cancel := context.WithCancel(s.Ctx)
		dialled := s.DialGroup(ctx, a, rig.Plain)
		held := hold.Next()
		cancel()
		s.Fails(rig.ErrOf(dialled()), context.Canceled)
		if s.Sessions {
			held.Answer(mcptttest.Message{Status: 200})
			s.Expect(mcptttest.SIP("REFER", "method=BYE")).Response()
		} else {
			s.Expect(mcptttest.SIP("CANCEL"))
		}
		hold.Release()
		s.Idle(a, b)

		// While it rings, by the context and by Hangup.
		for _, byContext := range []bool{true, false} {
			ctx, cancel := context.WithCancel(s.Ctx)
			dialled = s.DialGroup(ctx, a, rig.Plain)
			incoming, want := b.AwaitCall(mcptt.CallIncoming), mcptt.ErrCallEnded
			if byContext {
				cancel()
				want = context.Canceled
			} else {
				s.Check(a.Calls()[0].Hangup(s.Ctx))
			}
			s.Fails(rig.ErrOf(dialled()), want)
			s.Ends(incoming, mcptt.ErrMissed)
			s.Fails(incoming.Answer(s.Ctx), mcptt.ErrMissed)
			s.Idle(a, b)
			cancel()
		}

		// As the answer comes.
		for range 5 {
			ctx, cancel := context.WithCancel(s.Ctx)
			dialled = s.DialGroup(ctx, a, rig.Plain)
			incoming := b.AwaitCall(mcptt.CallIncoming)
			answered := rig.LaterErr(func() error { return incoming.Answer(s.Ctx) })
			cancel()
			if call, err := dialled(); err == nil {
				s.Check(call.Hangup(s.Ctx))
			}
			_ = answered()
			s.Done(incoming.Done())
			s.Idle(a, b)
		}
	}, rig.Keyless)
}

func TestLateEntry(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t)
		relayed := rig.NewEvents[audio.Frame](t)
		b := s.Radio(rig.Dispatch, func(c *mcptt.Config) {
			c.Handlers.OnBurst = func(burst *mcptt.Burst) {
				for f, err := burst.ReadFrame(); err == nil; f, err = burst.ReadFrame() {
					relayed.Add(f)
				}
			}
		})
		a, c := s.Radio(rig.Engine1), s.Start(rig.Medic2)
		talk := s.Talk(s.Gather(a, b)[0], mcptt.TalkOptions{})
		frames := rig.Speech(1, 4)
		s.Check(talk.WriteFrame(frames[0]))
		s.Check(talk.WriteFrame(frames[1]))
		relayed.Until(func(f audio.Frame) bool { return f == frames[1] }) // or the newcomer could get these too
		s.Check(c.Affiliate(s.Ctx, rig.Fire))
		rig.Equal(t, "the talker", c.AwaitFloor(mcptt.FloorTaken).Talker.User, rig.Engine1)
		s.Check(talk.WriteFrame(frames[2]))
		s.Check(talk.WriteFrame(frames[3]))
		s.Check(talk.Close())
		c.Hears(rig.Engine1, frames[2:])
	})
}

func TestSeveralCallsAtOnce(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		calls := []*mcptt.Call{s.Gather(a, b)[0], s.Call(a, rig.Chat)}
		s.Call(b, rig.Chat)
		s.Entered(b)
		calls = append(calls, s.Must(a.CallUser(s.Ctx, rig.Dispatch, rig.Plain)))
		rig.Equal(t, "the second call's OnSession", calls[1].Info().OnSession, false)
		want := map[mcptt.GroupID][]audio.Frame{}
		var said []func() error
		for i, call := range calls {
			frames := rig.Speech(byte(i), 4)
			want[call.Group()] = frames
			said = append(said, rig.LaterErr(func() error { return call.Say(s.Ctx, audio.FromSlice(frames), mcptt.TalkOptions{}) }))
		}
		for _, wait := range said {
			s.Check(wait())
			heard := b.Bursts.Next()
			rig.Equal(t, "what was heard in the "+heard.Call.String(), slices.Equal(heard.Frames, want[heard.Call.Group()]), true)
			delete(want, heard.Call.Group())
		}
	}, rig.Keyless)
}

func TestTwoCallAtOnce(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		round := func(first, second func() (*mcptt.Call, error)) {
			t.Helper()
			ours, theirs := s.Must(first()), s.Must(second())
			s.AwaitUser(rig.Dispatch, func(u mcptttest.UserState) bool { return len(u.Calls) == 1 && len(u.Calls[0].Participants) == 2 })
			s.OnFloor(b, theirs)
			s.OnFloor(a, ours)
			s.Speak(rig.Engine1, ours, b)
			s.Check(ours.Hangup(s.Ctx))
			s.Ends(theirs, nil)
			s.Idle(a, b)
		}
		// The second request reaches the server only after the first one's invitation has reached its sender.
		hold := s.Hold(s.CallRequest().Of(rig.Dispatch))
		second := s.DialGroup(s.Ctx, b, rig.Plain)
		held := hold.Next()
		first := s.DialGroup(s.Ctx, a, rig.Plain)
		if s.Sessions {
			s.Expect(mcptttest.Floor(floor.TypeAcknowledge).Of(rig.Dispatch))
		} else {
			s.Expect(s.CallRequest().Of(rig.Dispatch).ToClient())
		}
		held.Forward()
		hold.Release()
		round(first, second)
		for range 5 {
			round(s.DialGroup(s.Ctx, a, rig.Plain), s.DialGroup(s.Ctx, b, rig.Plain))
		}
	}, rig.Keyless)
}

func TestGroupCallRefusals(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, rig.Profile(rig.Engine1, mcptttest.Profile{MaxGroupCalls: 1}))
		a := s.Radio(rig.Engine1)
		s.Refused(rig.ErrOf(a.CallGroup(s.Ctx, rig.Fire, rig.Plain)), 480, 112)
		s.Fails(rig.ErrOf(a.CallGroup(s.Ctx, "sip:nowhere@example.org", rig.Plain)), mcptt.ErrUnknownGroup)
		s.Contains(rig.ErrOf(a.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{FullDuplex: true})).Error(), "only a private call")

		inChat := s.Call(a, rig.Chat)
		s.Fails(rig.ErrOf(a.CallGroup(s.Ctx, rig.Fire, rig.Plain)), mcptt.ErrLimit, "MaxSimultaneousCallsN6")
		b := s.Radio(rig.Dispatch)
		s.Refused(rig.ErrOf(b.CallGroup(s.Ctx, rig.Fire, rig.Plain)), 486, 0)
		s.Fails(a.Errors.Next(), mcptt.ErrLimit, "MaxSimultaneousCallsN6")

		s.Check(b.Deaffiliate(s.Ctx, rig.Fire))
		err := rig.ErrOf(b.CallGroup(s.Ctx, rig.Fire, rig.Plain))
		s.Refused(err, 403, 120)
		s.Fails(err, mcptt.ErrNotAuthorised)

		s.Check(s.SetGroup(mcptttest.Group{ID: rig.Chat, Chat: true, Members: []mcptt.UserID{rig.Dispatch}}))
		s.Done(inChat.Done())
	})
}
