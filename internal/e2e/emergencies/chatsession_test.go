package emergencies

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// reinvite sends a re-INVITE that names a group but no type of session, which the client must accept.
func reinvite(s *rig.Scene, session *mcptttest.Request, group mcptt.GroupID, params ...string) {
	s.T.Helper()
	res := session.Send(rig.Message("INVITE", nil, rig.ServerSDP, notice(group, rig.Dispatch, params...))).Response()
	rig.Equal(s.T, "the answer to the re-INVITE", res.Status, 200)
}

func connect(s *rig.Scene, session *mcptttest.Request) {
	s.T.Helper()
	session.SendFloor(&floor.Connect{WantAck: true, SessionID: "sip:call-1@example.org"})
	rig.Equal(s.T, "the answer to Connect", s.Expect(mcptttest.Floor(floor.TypeAcknowledge)).Floor.(*floor.Acknowledge).Reason, floor.ReasonAccepted)
}

// TS 24.379 10.1.2.3.2.2, with the body of 6.3.3.1.7.
func TestChatInvitesOverASession(t *testing.T) {
	for level, params := range map[mcptt.Level][]string{
		mcptt.LevelEmergency:     {emergencyOn, alertOff},
		mcptt.LevelImminentPeril: {rig.Flag("imminentperil-ind", true)},
	} {
		rig.Run(t, level.String(), func(t *testing.T) {
			s := rig.Stage(t, rig.Keyless)
			a := s.Radio(rig.Engine1, rig.Manual)
			s.Check(a.Affiliate(s.Ctx, rig.Chat))
			_, session := s.ScriptedSession(a)
			reinvite(s, session, rig.Chat, params...)
			rig.Equal(t, "the calls", len(a.Calls()), 1)
			connect(s, session)
			call := a.AwaitCall(mcptt.CallActive)
			rig.Equal(t, "the group", call.Group(), rig.Chat)
			rig.Equal(t, "the level", call.Level(), level)
		})
	}
}

// News of a call that the user has left may name its group too.
func TestLateNewsStartsNoCall(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a := s.Radio(rig.Engine1)
		own, session := s.ScriptedSession(a)
		reinvite(s, session, rig.Fire, emergencyOn, alertOff)
		reinvite(s, session, rig.Chat, emergencyOff)
		rig.Equal(t, "the calls", len(a.Calls()), 0)

		// Nor does it take over a call that the user has joined again on demand.
		s.Check(a.Affiliate(s.Ctx, rig.Chat))
		call := s.Must(a.CallGroup(s.Ctx, rig.Chat, mcptt.CallOptions{OnDemand: true}))
		reinvite(s, session, rig.Chat, emergencyOn, alertOff)
		rig.Equal(t, "the call", a.GroupCall(rig.Chat), call)
		rig.Equal(t, "whether the session is free", own.Free(), true)
	})
}

// Late news of a chat group's emergency reads like an invitation, but the server never connects that call.
func TestUnconnectedChatCallIsLeft(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		invited := func(user mcptt.UserID) (*mcptttest.Request, *mcptt.Call) {
			r := s.Radio(user)
			s.Check(r.Affiliate(s.Ctx, rig.Chat))
			_, session := s.ScriptedSession(r)
			reinvite(s, session, rig.Chat, emergencyOn, alertOff)
			return session, r.AwaitCall(mcptt.CallActive)
		}
		session, connected := invited(rig.Engine1)
		connect(s, session)
		refers := s.Hold(mcptttest.SIP("REFER", "method=BYE").Of(rig.Medic2))
		_, unconnected := invited(rig.Medic2)
		refers.Next().Answer(mcptttest.Message{Status: 404})
		s.Ends(unconnected, nil)
		rig.Equal(t, "the call that was connected", connected.State(), mcptt.CallActive)
	})
}

// TS 24.379 6.3.3.1.6 lists no group ID, so a client must do without it.
func TestNewsNamesNoGroup(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		s.Check(s.Gather(a, b)[0].Raise(s.Ctx, mcptt.LevelEmergency, mcptt.RaiseOptions{}))
		s.Lacks(s.Expect(mcptttest.SIP("INVITE", "emergency-ind").ToClient()).Text(rig.TypeInfo), "mcptt-calling-group-id")
		s.Told(b, mcptt.LevelEmergency, rig.Engine1)
	})
}
