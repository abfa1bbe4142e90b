package scripted

import (
	"net/http"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const duplexCall = "sip:call-9@example.org"

// reinvitePrivately brings a private call on a session, with the control section that control makes of the session's.
func reinvitePrivately(s *rig.Scene, a *rig.Radio, session *mcptttest.Request, control func(string) string) (*mcptt.Call, string) {
	s.T.Helper()
	head, tail, _ := strings.Cut(session.Response().Text(rig.TypeSDP), "m=application")
	key := regexp.MustCompile(`a=key-mgmt.*\n`).Find(rig.Offer(s.SealPCK(rig.Dispatch, rig.Engine1, time.Time{}), false).Data)
	sdp := strings.Replace(head, "m=audio", string(key)+"m=audio", 1) + control("m=application"+tail)
	invite := session.Send(rig.Message("INVITE", http.Header{"Contact": {"<" + duplexCall + ">"}}, rig.Part(rig.TypeSDP, sdp),
		rig.Info("<session-type>private</session-type>", rig.URI("mcptt-calling-user-id", rig.Dispatch))))
	call := a.AwaitCall(mcptt.CallIncoming)
	s.Check(call.Answer(s.Ctx))
	rig.Equal(s.T, "the status", invite.Response().Status, 200)
	session.SendFloor(&floor.Connect{
		WantAck: true, SessionType: floor.PrivateSession, SessionID: duplexCall, Inviter: rig.Dispatch, Streams: floor.Some(floor.Streams{Audio: 1}),
	})
	s.Expect(mcptttest.Floor(floor.TypeAcknowledge))
	return call, sdp
}

// TS 24.379 11.1.2.2 and 6.3.2.1.1.2 step 4.
func TestReinviteWithoutAControlSection(t *testing.T) {
	for name, section := range map[string]string{"absent": "", "port 0": "m=application 0 udp MCPTT\r\n"} {
		rig.Run(t, name, func(t *testing.T) {
			s := rig.Stage(t)
			a := s.Radio(rig.Engine1)
			standing := s.Session(a)
			session := s.Expect(mcptttest.SIP("INVITE"))
			call, sdp := reinvitePrivately(s, a, session, func(string) string { return section })
			rig.Equal(t, "FullDuplex", call.Info().FullDuplex, true)
			s.Check(s.Talk(call, mcptt.TalkOptions{}).Close())
			session.SendFloor(&floor.Disconnect{WantAck: true, SessionID: duplexCall})
			s.Expect(mcptttest.Floor(floor.TypeAcknowledge))
			s.Ends(call, nil)

			refresh := session.Send(rig.Message("UPDATE", nil, rig.Part(rig.TypeSDP, sdp)))
			rig.Equal(t, "the status of a refresh", refresh.Response().Status, 200)

			// The next call has floor control, and the client's next offer the session's two lines.
			session.SendFloor(&floor.Connect{WantAck: true, SessionType: floor.PrearrangedSession, SessionID: "sip:call-10@example.org", Group: rig.Fire, Inviter: rig.Dispatch})
			s.Expect(mcptttest.Floor(floor.TypeAcknowledge))
			call = a.AwaitCall(mcptt.CallActive)
			for call.Group() == "" {
				call = a.AwaitCall(mcptt.CallActive)
			}
			pressed := rig.Later(func() (*mcptt.Talk, error) { return call.Talk(s.Ctx, mcptt.TalkOptions{}) })
			s.Expect(mcptttest.Floor(floor.TypeRequest))
			session.SendFloor(&floor.Granted{})
			s.Check(rig.ErrOf(pressed()))
			session.SendFloor(&floor.Disconnect{})
			s.Ends(call, nil)

			s.Skip()
			s.Check(standing.Modify(s.Ctx, mcptt.SessionOptions{}))
			offer := s.Expect(mcptttest.SIP("UPDATE", "udp MCPTT")).Text(rig.TypeSDP)
			rig.Equal(t, "the control sections", strings.Count(offer, "m=application"), 1)
			s.Lacks(offer, "m=application 0")
		})
	}
}

// TS 24.380 9.3.2.3.5 note.
func TestConnectWithoutAControlChannel(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t)
		a := s.Radio(rig.Engine1)
		s.Session(a)
		call, _ := reinvitePrivately(s, a, s.Expect(mcptttest.SIP("INVITE")), func(section string) string { return section })
		s.Check(s.Talk(call, mcptt.TalkOptions{}).Close())
		rig.Equal(t, "FullDuplex", call.Info().FullDuplex, true)
	})
}
