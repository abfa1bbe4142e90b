package scripted

import (
	"net/http"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// These are what the server's clauses of TS 24.379 and TS 24.380 imply for a call, and the client's clauses leave unsaid.

func tellEmergency(s *rig.Scene, a *rig.Radio) {
	s.Tell(rig.Engine1, declares(rig.Medic2, rig.Flag("emergency-ind", true)))
	s.Told(a, mcptt.LevelEmergency, rig.Medic2)
}

// The 403 of TS 24.379 10.1.1.4.2 step 12 does not reach a client that calls by REFER.
func TestCallingWithASessionAfterMissingTheEndOfAnEmergency(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a, _ := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		s.Session(a)
		tellEmergency(s, a)
		rig.Equal(t, "the call's level", s.Call(a, rig.Fire).Level(), mcptt.LevelNormal)
	})
}

// TS 24.379 6.3.2.2.6.3 does not copy Resource-Priority, so its absence says nothing.
func TestACallByReinviteLeavesAnEmergencyStanding(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a := s.Radio(rig.Engine1)
		_, session := s.ScriptedSession(a)
		tellEmergency(s, a)
		session.Send(rig.Message("INVITE", nil, rig.ServerSDP, declares(rig.Dispatch, "<session-type>prearranged</session-type>")))
		rig.Equal(t, "the call's level", a.AwaitCall(mcptt.CallIncoming).Level(), mcptt.LevelEmergency)
	})
}

// TS 24.380 9.3.2.3.3 and 8.3.4 each have a name for a caller who is not named.
func TestAConnectFromAnAnonymousCaller(t *testing.T) {
	for _, inviter := range []mcptt.UserID{"anonymous@anonymous.invalid", "sip:anonymous@invalid.invalid"} {
		connect := func(s *rig.Scene, key []byte) *mcptt.Call {
			a := s.Radio(rig.Engine1)
			_, session := s.ScriptedSession(a)
			session.SendFloor(&floor.Connect{
				WantAck: true, SessionType: floor.PrivateSession, SessionID: "sip:call@example.org", Inviter: inviter, PCKMessage: key,
			})
			ack, _ := s.Expect(mcptttest.Floor(floor.TypeAcknowledge)).Floor.(*floor.Acknowledge)
			s.Same(ack.Reason, floor.ReasonAccepted)
			return a.AwaitCall(mcptt.CallActive)
		}
		rig.Run(t, "with a key", func(t *testing.T) {
			s := rig.Stage(t)
			rig.Equal(t, "the caller, who signed it", connect(s, s.SealPCK(rig.Dispatch, rig.Engine1, time.Time{})).Peer(), rig.Dispatch)
		})
		rig.Run(t, "without", func(t *testing.T) {
			s := rig.Stage(t, rig.Keyless)
			rig.Equal(t, "the caller", connect(s, nil).Peer(), "")
		})
	}
}

// To correct Resource-Priority, TS 24.379 6.3.3.1.8 answers in a reliable 183 and sends an UPDATE. The 200 then has no SDP.
func TestAnUpgradeThatIsAnsweredEarly(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a, invites := s.Radio(rig.Engine1), s.Hold(mcptttest.SIP("INVITE"))
		dialled := rig.Later(func() (*mcptt.Call, error) { return a.CallGroup(s.Ctx, rig.Chat, mcptt.CallOptions{}) })
		first := invites.Next()
		first.Answer(rig.Accepted(rig.ServerSDP))
		call := s.Must(dialled())

		raised := rig.LaterErr(func() error { return call.Raise(s.Ctx, mcptt.LevelEmergency, mcptt.RaiseOptions{}) })
		upgrade := invites.Next()
		s.Contains(upgrade.Header.Get("Supported"), "100rel")
		upgrade.Answer(mcptttest.Message{Status: 183, Header: http.Header{"Require": {"100rel"}, "Rseq": {"7"}}, Body: []mcptttest.Part{rig.ServerSDP}})
		rig.Equal(t, "RAck", s.Expect(mcptttest.SIP("PRACK")).Header.Get("RAck"), "7 "+upgrade.Header.Get("CSeq"))
		update := first.Send(rig.Message("UPDATE", http.Header{"Resource-Priority": {"mcpttp.15"}}, rig.ServerSDP))
		rig.Equal(t, "the answer to UPDATE", update.Response().Status, 200)
		upgrade.Answer(rig.Accepted())
		s.Check(raised())
		s.Same([]any{call.State(), call.Level()}, []any{mcptt.CallActive, mcptt.LevelEmergency})
	})
}

// TS 24.379 11.1.1.3.1.2 step 6 refuses a REFER with one entry that is not a private call's,
// and 11.1.1.3.3 finds the other party of an upgrade by <mcptt-request-uri>.
func TestFirstToAnswerWithOneCalleeAndItsUpgrade(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		s.Session(a)
		dialled := rig.Later(func() (*mcptt.Call, error) {
			return a.CallFirstToAnswer(s.Ctx, mcptt.Callees{Users: []mcptt.UserID{rig.Dispatch}}, rig.Plain)
		})
		s.Check(b.AwaitCall(mcptt.CallIncoming).Answer(s.Ctx))
		call := s.Must(dialled())
		rig.Equal(t, "the number of REFERs", len(s.Find(mcptttest.SIP("REFER"))), 0)
		s.Check(call.Raise(s.Ctx, mcptt.LevelEmergency, mcptt.RaiseOptions{}))
		s.Says(s.Expect(mcptttest.SIP("INVITE", "emergency-ind")).Message, rig.TypeInfo, "mcptt-request-uri", rig.Dispatch)
	})
}
