package speech

import (
	"bytes"
	"context"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestSessionLife(t *testing.T) {
	t.Parallel()
	for name, mode := range map[string]mcptttest.ICEMode{"ice-lite": mcptttest.ICELite, "ice-full": mcptttest.ICEFull, "no-ice": mcptttest.ICENone} {
		rig.Run(t, name, func(t *testing.T) {
			s := rig.Stage(t, rig.Keyless, func(o *mcptttest.Options) { o.ICE = mode })
			a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
			ours, theirs := s.Session(a), s.Session(b)
			invite := s.Expect(mcptttest.SIP("INVITE").Of(rig.Engine1))
			s.Contains(invite.Text(rig.TypeSDP), "a=ice-ufrag:", "typ host")

			s.Check(ours.Modify(s.Ctx, mcptt.SessionOptions{Priority: 1, ImplicitFloor: true}))
			s.Check(s.ModifySessions(s.Ctx, rig.Engine1, "UPDATE"))
			s.Check(s.ModifySessions(s.Ctx, rig.Dispatch, "INVITE"))
			unusable := rig.Offer(nil, true)
			unusable.Data = bytes.ReplaceAll(unusable.Data, []byte("AMR-WB/16000"), []byte("opus/48000"))
			for _, method := range []string{"INVITE", "UPDATE"} {
				rig.Equal(t, "the answer to another codec", invite.Send(rig.Message(method, nil, unusable)).Response().Status, 488)
			}

			calls := s.Gather(a, b)
			rig.Equal(t, "OnSession, at the server", s.State(rig.Engine1).Calls[0].OnSession && s.State(rig.Dispatch).Calls[0].OnSession, true)
			rig.Equal(t, "the floor, which the call did not ask for", calls[0].Floor().State, mcptt.FloorIdle)
			rig.Equal(t, "Free", ours.Free() || theirs.Free(), false)
			s.Contains(ours.Modify(s.Ctx, mcptt.SessionOptions{}).Error(), "carries a call")
			s.Check(s.ModifySessions(s.Ctx, rig.Engine1, "INVITE"))
			s.Speak(rig.Engine1, calls[0], b)
			s.Speak(rig.Dispatch, calls[1], a)

			// Each side releases a session that carries a call.
			s.Check(ours.Release(s.Ctx))
			s.Ends(calls[0], nil)
			s.Check(ours.Err())
			s.Idle(a, b)
			inChat := s.Call(b, rig.Chat)
			rig.Equal(t, "OnSession", inChat.Info().OnSession, true)
			s.Check(s.ReleaseSessions(s.Ctx, rig.Dispatch))
			s.Ends(inChat, nil)
			s.Done(theirs.Done())
			s.Contains(theirs.Err().Error(), "the server released the session")
			rig.Equal(t, "the sessions left", s.State(rig.Engine1).Sessions+s.State(rig.Dispatch).Sessions, 0)
		})
	}
}

func TestSessionRefused(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a := s.Radio(rig.Engine1)
		s.Inject(mcptttest.Fault{Match: mcptttest.SIP("INVITE"), Times: 1, Status: 403, Warning: "100 function not allowed due to pre-established session not supported"})
		s.Refused(rig.ErrOf(a.EstablishSession(s.Ctx, mcptt.SessionOptions{})), 403, 100)
		session := s.Session(a)
		s.Inject(mcptttest.Fault{Match: mcptttest.SIP("UPDATE"), Times: 1, Status: 488})
		s.Refused(session.Modify(s.Ctx, mcptt.SessionOptions{Priority: 1}), 488, 0)

		// The controlling function's refusal comes as a Disconnect.
		s.Fails(rig.ErrOf(a.CallGroup(s.Ctx, rig.Fire, rig.Plain)), mcptt.ErrDeclined)
		rig.Equal(t, "OnSession", s.Call(a, rig.Chat).Info().OnSession, true)
	})
}

func TestCallsInTurn(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t)
		s.Sessions = true
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		for i := range 12 {
			caller, callee := a, b
			if i%2 == 1 {
				caller, callee = b, a
			}
			options := mcptt.CallOptions{RequestFloor: i%4 < 2}
			var call *mcptt.Call
			switch i % 3 {
			case 0:
				call = s.Must(caller.CallGroup(s.Ctx, rig.Fire, options))
			case 1:
				call = s.Must(caller.CallUser(s.Ctx, callee.User(), options))
			default:
				s.Call(callee, rig.Chat)
				call = s.Must(caller.CallGroup(s.Ctx, rig.Chat, options))
			}
			caller.AwaitCall(mcptt.CallActive)
			other := s.Entered(callee)
			rig.Equal(t, "the talkers that the caller knows", len(call.Floor().Talkers), 0)
			s.Speak(caller.User(), call, callee)
			rig.Equal(t, "OnSession", call.Info().OnSession && other.Info().OnSession, true)

			// It ends with the floor held and a request in the queue.
			talk := s.Talk(call, mcptt.TalkOptions{})
			waiting := rig.Later(func() (*mcptt.Talk, error) { return other.Talk(s.Ctx, mcptt.TalkOptions{}) })
			callee.AwaitFloor(mcptt.FloorQueued)
			s.Check(other.Hangup(s.Ctx))
			s.Fails(rig.ErrOf(waiting()), mcptt.ErrCallEnded)
			s.Check(call.Hangup(s.Ctx))
			s.Fails(talk.Err(), mcptt.ErrCallEnded)
			s.Idle(a, b)
		}
		rig.Equal(t, "the INVITEs", len(s.Find(mcptttest.SIP("INVITE"))), 2)
	})
}

func TestInviteReplacesSession(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t)
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		session := s.Session(b)
		set := s.Expect(mcptttest.SIP("INVITE"))
		call := s.Must(a.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{Level: mcptt.LevelEmergency}))
		incoming := s.Entered(b)
		replacing := s.Expect(mcptttest.SIP("INVITE", "Replaces: "+set.Header.Get("Call-ID")).ToClient())
		tag := func(field string) string { return field[strings.LastIndex(field, ";tag=")+len(";tag="):] }
		s.Headers(replacing.Message, "Replaces: ;to-tag="+tag(set.Header.Get("From"))+";from-tag="+tag(set.Response().Header.Get("To")))
		port := regexp.MustCompile(`m=audio \d+`)
		rig.Equal(t, "the speech port", port.FindString(replacing.Response().Text(rig.TypeSDP)), port.FindString(set.Text(rig.TypeSDP)))
		s.Expect(mcptttest.SIP("BYE", set.Header.Get("Call-ID")))
		s.Speak(rig.Engine1, call, b)
		s.Speak(rig.Dispatch, incoming, a)

		// The session is set up anew.
		rig.Equal(t, "the answer", s.Expect(mcptttest.SIP("INVITE").Of(rig.Dispatch)).Response().Status, 200)
		s.Check(session.Err())
		stray := rig.Message("INVITE", http.Header{"Replaces": {"nothing;to-tag=1;from-tag=2"}}, rig.ServerSDP,
			rig.Info("<session-type>chat</session-type>", rig.URI("mcptt-calling-user-id", rig.Engine1), rig.URI("mcptt-calling-group-id", rig.Chat)))
		rig.Equal(t, "the answer to an unknown Replaces", s.Send(rig.Dispatch, stray).Response().Status, 481)
	})
}

func TestInviteReplacesSessionThatIsNotYetFree(t *testing.T) {
	t.Parallel()
	replace := func(s *rig.Scene, inDialog mcptttest.Message) *mcptttest.Request {
		invite := s.Send(rig.Engine1, rig.Message("INVITE", http.Header{"Replaces": {replacesOf(inDialog)}}, rig.ServerSDP,
			rig.Info("<session-type>prearranged</session-type>", rig.URI("mcptt-calling-user-id", rig.Medic2), rig.URI("mcptt-calling-group-id", rig.Fire))))
		s.Tell(rig.Engine1, rig.Info(rig.Flag("alert-ind-rcvd", true))) // a round trip, by which the invitation has come
		return invite
	}
	rig.Run(t, "while it is set up", func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a, invites := s.Radio(rig.Engine1), s.Hold(mcptttest.SIP("INVITE"))
		established := rig.LaterErr(func() error { return rig.ErrOf(a.EstablishSession(s.Ctx, mcptt.SessionOptions{})) })
		set := invites.Next()
		invites.Release()
		set.Answer(mcptttest.Message{Status: 183, Header: http.Header{"Require": {"100rel"}}})
		replacing := replace(s, s.Expect(mcptttest.SIP("PRACK")).Message)
		set.Answer(rig.Accepted(rig.ServerSDP))
		s.Check(established())
		rig.Equal(t, "the answer", replacing.Response().Status, 200)
	})
	rig.Run(t, "ahead of the Disconnect of its last call", func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a := s.Radio(rig.Engine1)
		s.Session(a)
		set := s.Expect(mcptttest.SIP("INVITE"))
		last := s.Call(a, rig.Chat)
		replacing := replace(s, set.Response())
		set.SendFloor(&floor.Disconnect{WantAck: true})
		s.Ends(last, nil)
		rig.Equal(t, "the answer", replacing.Response().Status, 200)
	})
}

// A Disconnect may be overtaken, or repeated. It must not end the call that follows on the same ports.
func TestALateDisconnectSparesTheNextCall(t *testing.T) {
	t.Parallel()
	byHand := mcptt.CallOptions{Commencement: mcptt.CommenceManual}
	disconnect := func(s *rig.Scene, in *mcptttest.Request, m floor.Message) {
		s.Skip()
		in.SendFloor(m)
		s.Expect(mcptttest.Floor(floor.TypeAcknowledge).Of(rig.Dispatch))
	}
	rig.Run(t, "of a call that only rang", func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		s.Session(b)
		session := s.Expect(mcptttest.SIP("INVITE"))
		ctx, cancel := context.WithCancel(s.Ctx)
		dialled := s.DialUser(ctx, a, rig.Dispatch, byHand)
		missed := b.AwaitCall(mcptt.CallIncoming)
		cancel()
		s.Fails(rig.ErrOf(dialled()), context.Canceled)
		s.Ends(missed, mcptt.ErrMissed)
		late := s.Expect(mcptttest.Floor(floor.TypeDisconnect).ToClient()).Floor
		s.Idle(a, b)

		dialled = s.DialUser(s.Ctx, a, rig.Dispatch, byHand)
		next := b.AwaitCall(mcptt.CallIncoming)
		disconnect(s, session, late)
		s.Check(next.Answer(s.Ctx))
		s.Speak(rig.Engine1, s.Must(dialled()), b)
	})
	rig.Run(t, "on a session that was replaced", func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		s.Session(b)
		call := s.Must(a.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{Level: mcptt.LevelEmergency}))
		s.Entered(b)
		disconnect(s, s.Expect(mcptttest.SIP("INVITE", "Replaces: ").ToClient()), &floor.Disconnect{WantAck: true})
		s.Speak(rig.Engine1, call, b)
	})
}

// The server takes a session for one call while the client's REFER for another is on its way.
func TestCallsCrossOnSession(t *testing.T) {
	t.Parallel()
	for name, row := range map[string]struct{ private, manual bool }{"connect": {}, "re-invite": {manual: true}, "private": {private: true}} {
		rig.Run(t, name, func(t *testing.T) {
			s := rig.Stage(t, rig.Keyless)
			a, c := s.Radio(rig.Engine1), s.Radio(rig.Medic2)
			b := s.Radio(rig.Dispatch, func(c *mcptt.Config) {
				if row.manual {
					rig.Manual(c)
				}
			})
			s.Session(b)
			hold := s.Hold(mcptttest.SIP("REFER", "cid:"))
			ours := s.DialUser(s.Ctx, b, rig.Medic2, rig.Plain)
			refer := hold.Next()
			if row.private {
				s.Must(a.CallUser(s.Ctx, rig.Dispatch, rig.Plain))
			} else {
				s.Call(a, rig.Fire)
			}
			rig.Equal(t, "the answer to the REFER", refer.Pass().Status, 486)
			call := s.Must(ours())
			rig.Equal(t, "the call", call.String(), "private call with sip:medic2@example.org")
			rig.Equal(t, "OnSession", call.Info().OnSession, false)
			s.Speak(rig.Dispatch, call, c)
			if !row.private {
				group := s.Call(b, rig.Fire)
				rig.Equal(t, "the group call", group.Info(), mcptt.CallInfo{Incoming: true, Encrypted: !s.Keyless, OnSession: true})
				s.Speak(rig.Dispatch, group, a, c)
			}
		})
	}
}

// A Connect has taken the session, and is not yet answered, when the client comes to ask for the same call.
// To hold it there, the client's first request claims an emergency that is over, and has to be made again.
func TestDiallingTakesAWaitingConnect(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		traces := rig.NewEvents[mcptt.Trace](t)
		b := s.Radio(rig.Dispatch, func(c *mcptt.Config) { c.Handlers.OnTrace = traces.Add })
		s.Session(b)
		session := s.Expect(mcptttest.SIP("INVITE"))
		s.Tell(rig.Dispatch, rig.Info(rig.URI("mcptt-calling-user-id", rig.Engine1), rig.URI("mcptt-calling-group-id", rig.Fire), rig.Flag("emergency-ind", true)))
		s.Told(b, mcptt.LevelEmergency, rig.Engine1)

		hold := s.Hold(mcptttest.SIP("INVITE", "Resource-Priority"))
		dialled := s.DialGroup(s.Ctx, b, rig.Plain)
		first := hold.Next()
		session.SendFloor(&floor.Connect{
			WantAck: true, SessionType: floor.PrearrangedSession, SessionID: "sip:call-1@example.org", Group: rig.Fire, Inviter: rig.Engine1,
		})
		traces.Until(func(trace mcptt.Trace) bool { return strings.Contains(trace.Text, "sip:call-1@example.org") })
		first.Answer(mcptttest.Message{Status: 403})

		rig.Equal(t, "OnSession", s.Must(dialled()).Info().OnSession, true)
		traces.Until(func(trace mcptt.Trace) bool {
			return trace.Sent && strings.Contains(trace.Text, `Acknowledge reason="accepted"`)
		})
		rig.Equal(t, "the INVITEs for a call", len(s.Find(mcptttest.SIP("INVITE", "session-type"))), 1)
	})
}
