package calls

import (
	"bytes"
	"net/http"
	"regexp"
	"testing"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestSessionLife(t *testing.T) {
	t.Parallel()
	for name, mode := range map[string]mcptttest.ICEMode{"ice-lite": mcptttest.ICELite, "ice-full": mcptttest.ICEFull, "no-ice": mcptttest.ICENone} {
		t.Run(name, func(t *testing.T) {
			s := stage(t, keyless, func(o *mcptttest.Options) { o.ICE = mode })
			a, b := s.radio(engine1), s.radio(dispatch)
			ours, theirs := s.session(a), s.session(b)
			invite := s.Expect(mcptttest.SIP("INVITE").Of(engine1))
			s.contains(invite.Text(typeSDP), "a=ice-ufrag:", "typ host")

			s.check(ours.Modify(s.ctx, mcptt.SessionOptions{Priority: 1, ImplicitFloor: true}))
			s.check(s.ModifySessions(s.ctx, engine1, "UPDATE"))
			s.check(s.ModifySessions(s.ctx, dispatch, "INVITE"))
			unusable := offer(nil, true)
			unusable.Data = bytes.ReplaceAll(unusable.Data, []byte("AMR-WB/16000"), []byte("opus/48000"))
			for _, method := range []string{"INVITE", "UPDATE"} {
				equal(t, "the answer to another codec", invite.Send(message(method, nil, unusable)).Response().Status, 488)
			}

			calls := s.gather(a, b)
			equal(t, "the floor, which the call did not ask for", calls[0].Floor().State, mcptt.FloorIdle)
			equal(t, "Free", ours.Free() || theirs.Free(), false)
			s.contains(ours.Modify(s.ctx, mcptt.SessionOptions{}).Error(), "carries a call")
			s.check(s.ModifySessions(s.ctx, engine1, "INVITE"))
			s.speak(engine1, calls[0], b)
			s.speak(dispatch, calls[1], a)

			// Each side releases a session that carries a call.
			s.check(ours.Release(s.ctx))
			s.ends(calls[0], nil)
			s.check(ours.Err())
			s.idle(a, b)
			inChat := s.call(b, chat)
			equal(t, "OnSession", inChat.Info().OnSession, true)
			s.check(s.ReleaseSessions(s.ctx, dispatch))
			s.ends(inChat, nil)
			s.done(theirs.Done())
			s.contains(theirs.Err().Error(), "the server released the session")
			equal(t, "the sessions left", s.State(engine1).Sessions+s.State(dispatch).Sessions, 0)
		})
	}
}

func TestSessionRefused(t *testing.T) {
	s := stage(t, keyless)
	a := s.radio(engine1)
	s.Inject(mcptttest.Fault{Match: mcptttest.SIP("INVITE"), Times: 1, Status: 403, Warning: "100 function not allowed due to pre-established session not supported"})
	s.refused(errOf(a.EstablishSession(s.ctx, mcptt.SessionOptions{})), 403, 100)
	session := s.session(a)
	s.Inject(mcptttest.Fault{Match: mcptttest.SIP("UPDATE"), Times: 1, Status: 488})
	s.refused(session.Modify(s.ctx, mcptt.SessionOptions{Priority: 1}), 488, 0)

	// The controlling function's refusal comes as a Disconnect.
	s.fails(errOf(a.CallGroup(s.ctx, fire, plain)), mcptt.ErrDeclined)
	equal(t, "OnSession", s.call(a, chat).Info().OnSession, true)
}

func TestCallsInTurn(t *testing.T) {
	s := stage(t)
	s.sessions = true
	a, b := s.radio(engine1), s.radio(dispatch)
	for i := range 12 {
		caller, callee := a, b
		if i%2 == 1 {
			caller, callee = b, a
		}
		options := mcptt.CallOptions{RequestFloor: i%4 < 2}
		var call *mcptt.Call
		switch i % 3 {
		case 0:
			call = s.must(caller.CallGroup(s.ctx, fire, options))
		case 1:
			call = s.must(caller.CallUser(s.ctx, callee.User(), options))
		default:
			s.call(callee, chat)
			call = s.must(caller.CallGroup(s.ctx, chat, options))
		}
		caller.AwaitCall(mcptt.CallActive)
		other := s.entered(callee)
		equal(t, "the talkers that the caller knows", len(call.Floor().Talkers), 0)
		s.speak(caller.User(), call, callee)
		equal(t, "OnSession", call.Info().OnSession && other.Info().OnSession, true)

		// It ends with the floor held and a request in the queue.
		talk := s.talk(call, mcptt.TalkOptions{})
		waiting := later(func() (*mcptt.Talk, error) { return other.Talk(s.ctx, mcptt.TalkOptions{}) })
		callee.AwaitFloor(mcptt.FloorQueued)
		s.check(other.Hangup(s.ctx))
		s.fails(errOf(waiting()), mcptt.ErrCallEnded)
		s.check(call.Hangup(s.ctx))
		s.fails(talk.Err(), mcptt.ErrCallEnded)
		s.idle(a, b)
	}
	equal(t, "the INVITEs", len(s.Find(mcptttest.SIP("INVITE"))), 2)
}

func TestInviteReplacesSession(t *testing.T) {
	s := stage(t)
	a, b := s.radio(engine1), s.radio(dispatch)
	session := s.session(b)
	set := s.Expect(mcptttest.SIP("INVITE"))
	call := s.must(a.CallGroup(s.ctx, fire, mcptt.CallOptions{Level: mcptt.Emergency}))
	incoming := s.entered(b)
	replacing := s.Expect(mcptttest.SIP("INVITE", "Replaces: "+set.Header.Get("Call-ID")).ToClient())
	port := regexp.MustCompile(`m=audio \d+`)
	equal(t, "the speech port", port.FindString(replacing.Response().Text(typeSDP)), port.FindString(set.Text(typeSDP)))
	s.Expect(mcptttest.SIP("BYE", set.Header.Get("Call-ID")))
	s.speak(engine1, call, b)
	s.speak(dispatch, incoming, a)

	// The session is set up anew.
	equal(t, "the answer", s.Expect(mcptttest.SIP("INVITE").Of(dispatch)).Response().Status, 200)
	s.check(session.Err())
	stray := message("INVITE", http.Header{"Replaces": {"nothing;to-tag=1;from-tag=2"}}, serverSDP,
		info("<session-type>chat</session-type>", uri("mcptt-calling-user-id", engine1), uri("mcptt-calling-group-id", chat)))
	equal(t, "the answer to an unknown Replaces", s.Send(dispatch, stray).Response().Status, 481)
}

// The server takes a session for one call while the client's REFER for another is on its way.
func TestCallsCrossOnSession(t *testing.T) {
	t.Parallel()
	for name, row := range map[string]struct{ private, manual bool }{"connect": {}, "re-invite": {manual: true}, "private": {private: true}} {
		t.Run(name, func(t *testing.T) {
			s := stage(t, keyless)
			a, c := s.radio(engine1), s.radio(medic2)
			b := s.radio(dispatch, func(c *mcptt.Config) {
				if row.manual {
					manual(c)
				}
			})
			s.session(b)
			hold := s.Hold(mcptttest.SIP("REFER", "cid:"))
			ours := s.dialUser(s.ctx, b, medic2, plain)
			refer := hold.Next()
			if row.private {
				s.must(a.CallUser(s.ctx, dispatch, plain))
			} else {
				s.call(a, fire)
			}
			equal(t, "the answer to the REFER", refer.Pass().Status, 486)
			call := s.must(ours())
			equal(t, "the call", call.String(), "private call with sip:medic2@example.org")
			equal(t, "OnSession", call.Info().OnSession, false)
			s.speak(dispatch, call, c)
			if !row.private {
				group := s.call(b, fire)
				equal(t, "the group call", group.Info(), mcptt.CallInfo{Incoming: true, Encrypted: !s.keyless, OnSession: true})
				s.speak(dispatch, group, a, c)
			}
		})
	}
}
