package emergencies

import (
	"net/http"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// The confirmation, Connect and the REFER's own response travel apart, so any may overtake the others.
func TestBareReinviteOvertakesTheAnswerToREFER(t *testing.T) {
	t.Parallel()
	for _, order := range []string{"re-INVITE 200", "re-INVITE 200 Connect", "re-INVITE Connect 200", "Connect re-INVITE 200", "Connect 200 re-INVITE"} {
		rig.Run(t, order, func(t *testing.T) {
			s := rig.Stage(t, rig.Keyless)
			a := s.Radio(rig.Engine1)
			_, session := s.ScriptedSession(a)
			refers := s.Hold(mcptttest.SIP("REFER"))
			dialled := rig.Later(func() (*mcptt.Call, error) {
				return a.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{Level: mcptt.LevelEmergency, Alert: true})
			})
			request := refers.Next()
			for step := range strings.FieldsSeq(order) {
				switch step {
				case "Connect":
					connect(s, session)
				case "200":
					request.Answer(mcptttest.Message{Status: 200, Header: http.Header{"Contact": {"<sip:call-1@example.org>"}}})
				default:
					accepts(s, session, prioritised(rig.EmergencyPriority, unchanged(session)))
				}
			}
			call := s.Must(dialled())
			s.Same([]any{call.Level(), a.Alerting(rig.Fire)}, []any{mcptt.LevelEmergency, true})
			rig.Equal(t, "the first event", a.EmergencyEvents.Next().By, rig.Engine1)

			pressed := rig.Later(func() (*mcptt.Talk, error) { return call.Talk(s.Ctx, mcptt.TalkOptions{}) })
			s.Expect(mcptttest.Floor(floor.TypeRequest))
			session.SendFloor(&floor.Granted{})
			s.Check(rig.ErrOf(pressed()))

			accepts(s, session, prioritised(rig.NormalPriority, unchanged(session), rig.Info(emergencyOff)))
			rig.Equal(t, "the second event", a.EmergencyEvents.Next(), mcptt.EmergencyEvent{Group: rig.Fire, Level: mcptt.LevelNormal})

			left := rig.Later(func() (*mcptt.Call, error) { return call, call.Hangup(s.Ctx) })
			request = refers.Next()
			request.Answer(rig.Accepted())
			s.Must(left())
			s.Headers(request.Message, "Refer-To: <sip:call-1@example.org")
		})
	}
}

// No re-INVITE confirms an ordinary private call, whose callee may still be ringing.
func TestRefreshWithAPriorityAnswersNoPrivateCall(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a := s.Radio(rig.Engine1)
		_, session := s.ScriptedSession(a)
		dialled := refer(s, func() (*mcptt.Call, error) { return a.CallUser(s.Ctx, rig.Dispatch, rig.Plain) })
		accepts(s, session, prioritised(rig.EmergencyPriority, unchanged(session)))
		rig.Equal(t, "the state", a.Calls()[0].State(), mcptt.CallDialling)
		connect(s, session)
		s.Must(dialled())
	})
}

func invitation(group mcptt.GroupID, params ...string) mcptttest.Part {
	return rig.Info(append([]string{
		"<session-type>prearranged</session-type>", rig.URI("mcptt-calling-user-id", rig.Medic2), rig.URI("mcptt-calling-group-id", group),
	}, params...)...)
}

// groupInDanger returns a radio that has been told of an emergency in a group, and is in no call.
func groupInDanger(s *rig.Scene) *rig.Radio {
	a := s.Radio(rig.Engine1)
	s.Tell(rig.Engine1, rig.Info(rig.URI("mcptt-calling-user-id", rig.Medic2), rig.URI("mcptt-calling-group-id", rig.Fire), rig.Flag("emergency-ind", true)))
	rig.Equal(s.T, "the level", a.EmergencyEvents.Next().Level, mcptt.LevelEmergency)
	return a
}

func TestInvitationsPriorityWhereBodiesAreSigned(t *testing.T) {
	t.Parallel()
	ordinary := prioritised(rig.NormalPriority, rig.ServerSDP, invitation(rig.Fire))
	rig.Run(t, "a new call shows an end that was missed", func(t *testing.T) {
		s := rig.Stage(t)
		a := groupInDanger(s)
		rig.Equal(t, "the answer", s.Send(rig.Engine1, ordinary).Response().Status, 200)
		rig.Equal(t, "the level", a.GroupLevel(rig.Fire), mcptt.LevelNormal)
	})
	rig.Run(t, "a re-INVITE ends nothing", func(t *testing.T) {
		s := rig.Stage(t)
		a := groupInDanger(s)
		_, session := s.ScriptedSession(a)
		automatic := prioritised(rig.NormalPriority, ordinary.Body...)
		automatic.Header.Set("Answer-Mode", "Auto")
		accepts(s, session, automatic)
		rig.Equal(t, "the level", a.AwaitCall(mcptt.CallActive).Level(), mcptt.LevelEmergency)
	})
	rig.Run(t, "nor does an invitation to the call that the user is in", func(t *testing.T) {
		s := rig.Stage(t)
		a := s.Radio(rig.Engine1)
		for i, invite := range []mcptttest.Message{
			prioritised(rig.EmergencyPriority, rig.ServerSDP, invitation(rig.Fire, rig.Flag("emergency-ind", true))),
			prioritised(rig.NormalPriority, ordinary.Body...),
		} {
			invite.Header.Set("Contact", []string{"<sip:call-1@example.org>", "<sip:call-2@example.org>"}[i])
			rig.Equal(t, "the answer", s.Send(rig.Engine1, invite).Response().Status, 200)
			rig.Equal(t, "the level", a.GroupLevel(rig.Fire), mcptt.LevelEmergency)
		}
	})
}
