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

// urgentLevels has each level's Resource-Priority, and the indication that ends it.
var urgentLevels = map[mcptt.Level]struct{ priority, end string }{
	mcptt.LevelEmergency:     {rig.EmergencyPriority, emergencyOff},
	mcptt.LevelImminentPeril: {rig.PerilPriority, rig.Flag("imminentperil-ind", false)},
}

// prioritised returns a re-INVITE with a header line.
func prioritised(line string, body ...mcptttest.Part) mcptttest.Message {
	name, value, _ := strings.Cut(line, ": ")
	return rig.Message("INVITE", http.Header{name: {value}}, body...)
}

// unchanged returns the SDP with which a dialog's INVITE was answered.
func unchanged(dialog *mcptttest.Request) mcptttest.Part {
	return rig.Part(rig.TypeSDP, dialog.Response().Text(rig.TypeSDP))
}

func accepts(s *rig.Scene, dialog *mcptttest.Request, m mcptttest.Message) {
	s.T.Helper()
	rig.Equal(s.T, "the answer to the re-INVITE", dialog.Send(m).Response().Status, 200)
}

// refer has a radio ask for a call over a session whose other end is the script, and accepts the REFER.
func refer(s *rig.Scene, dial func() (*mcptt.Call, error)) func() (*mcptt.Call, error) {
	refers := s.Hold(mcptttest.SIP("REFER"))
	defer refers.Release()
	dialled := rig.Later(dial)
	refers.Next().Answer(rig.Accepted())
	return dialled
}

// TS 24.379 6.3.2.1.8.5 and 6.3.3.1.10.
func TestBareReinviteConfirmsAndNamelessOneEnds(t *testing.T) {
	t.Parallel()
	for _, order := range []string{"re-INVITE", "re-INVITE Connect", "Connect re-INVITE", "Connect"} {
		rig.Run(t, order, func(t *testing.T) {
			s := rig.Stage(t)
			a := s.Radio(rig.Engine1)
			_, session := s.ScriptedSession(a)
			for _, group := range []mcptt.GroupID{rig.Fire, rig.Chat} {
				for level, row := range urgentLevels {
					dialled := refer(s, func() (*mcptt.Call, error) { return a.CallGroup(s.Ctx, group, mcptt.CallOptions{Level: level}) })
					for step := range strings.FieldsSeq(order) {
						if step == "Connect" {
							connect(s, session)
						} else {
							accepts(s, session, prioritised(row.priority, unchanged(session)))
						}
					}
					call := s.Must(dialled())
					rig.Equal(t, "the first event", a.EmergencyEvents.Next(), mcptt.EmergencyEvent{Group: group, Level: level, By: rig.Engine1})

					accepts(s, session, prioritised(rig.NormalPriority, unchanged(session), rig.Info(row.end)))
					rig.Equal(t, "the second event", a.EmergencyEvents.Next(), mcptt.EmergencyEvent{Group: group, Level: mcptt.LevelNormal})
					s.Same([]any{call.State(), call.Level()}, []any{mcptt.CallActive, mcptt.LevelNormal})

					session.SendFloor(&floor.Disconnect{WantAck: true})
					s.Expect(mcptttest.Floor(floor.TypeAcknowledge))
					s.Ends(call, nil)
					a.ClearEmergency()
				}
			}
		})
	}
}

// TS 24.379 6.3.2.1.8.6.
func TestBareReinviteConfirmsAPrivateEmergency(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a := s.Radio(rig.Engine1)
		_, session := s.ScriptedSession(a)
		dialled := refer(s, func() (*mcptt.Call, error) {
			return a.CallUser(s.Ctx, rig.Dispatch, mcptt.CallOptions{Level: mcptt.LevelEmergency})
		})
		// A refresh confirms nothing, with the normal priority or with none.
		accepts(s, session, rig.Message("INVITE", nil, unchanged(session)))
		accepts(s, session, prioritised(rig.NormalPriority, unchanged(session)))
		s.Same([]any{a.Calls()[0].State(), a.Calls()[0].Level()}, []any{mcptt.CallDialling, mcptt.LevelNormal})

		accepts(s, session, prioritised(rig.EmergencyPriority, unchanged(session)))
		rig.Equal(t, "the level", s.Must(dialled()).Level(), mcptt.LevelEmergency)
	})
}

// upgraded returns a call that the user has raised to a level, and the INVITE of its dialog.
func upgraded(s *rig.Scene, level mcptt.Level) (*rig.Radio, *mcptt.Call, *mcptttest.Request) {
	a := s.Radio(rig.Engine1)
	call := s.Call(a, rig.Chat)
	dialog := s.Expect(mcptttest.SIP("INVITE"))
	s.Check(call.Raise(s.Ctx, level, mcptt.RaiseOptions{}))
	rig.Equal(s.T, "the level", a.EmergencyEvents.Next().Level, level)
	return a, call, dialog
}

func TestOnlyAVerifiedBodyEndsAnEmergency(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, call, dialog := upgraded(s, mcptt.LevelEmergency)
		accepts(s, dialog, prioritised(rig.NormalPriority, rig.ServerSDP))
		accepts(s, dialog, prioritised(rig.NormalPriority, unchanged(dialog)))
		accepts(s, dialog, prioritised(rig.NormalPriority))
		accepts(s, dialog, prioritised(rig.NormalPriority, unchanged(dialog), rig.Info()))
		unsigned := prioritised(rig.NormalPriority)
		unsigned.WireBody = []mcptttest.Part{unchanged(dialog), rig.Info(emergencyOff)}
		s.Warned(dialog.Send(unsigned).Response(), 403, "139")
		rig.Equal(t, "the level", call.Level(), mcptt.LevelEmergency)

		accepts(s, dialog, prioritised(rig.NormalPriority, unchanged(dialog), rig.Info(emergencyOff)))
		rig.Equal(t, "the event", a.EmergencyEvents.Next(), mcptt.EmergencyEvent{Group: rig.Chat, Level: mcptt.LevelNormal})
	})
}

func TestPriorityEndsAnEmergencyWhereNothingIsSigned(t *testing.T) {
	t.Parallel()
	unsigned := func(o *mcptttest.Options) { o.IntegrityOff = true }
	for level, row := range urgentLevels {
		t.Run(level.String(), func(t *testing.T) {
			rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
				a, call, dialog := upgraded(s, level)
				accepts(s, dialog, rig.Message("INVITE", nil, rig.ServerSDP))
				for _, line := range []string{row.priority, "Resource-Priority: ets.0", row.priority + ", mcpttp.0"} {
					accepts(s, dialog, prioritised(line, rig.ServerSDP))
				}
				rig.Equal(t, "the level", call.Level(), level)

				accepts(s, dialog, prioritised("Resource-Priority: ets.0, MCPTTP.0", rig.ServerSDP))
				rig.Equal(t, "the event", a.EmergencyEvents.Next(), mcptt.EmergencyEvent{Group: rig.Chat, Level: mcptt.LevelNormal})

				// A confirmation that comes late does not bring it back.
				accepts(s, dialog, prioritised(row.priority, rig.ServerSDP))
				rig.Equal(t, "the level", call.Level(), mcptt.LevelNormal)
			}, rig.Keyless, unsigned)
		})
	}
}

func TestHabitOfBareReinvites(t *testing.T) {
	t.Parallel()
	for _, group := range []mcptt.GroupID{rig.Fire, rig.Chat} {
		rig.Run(t, string(group), func(t *testing.T) {
			s := rig.Stage(t, rig.Keyless, func(o *mcptttest.Options) { o.Dialect = mcptttest.Dialect{mcptttest.HabitBareReinvite} })
			a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
			s.Check(b.Affiliate(s.Ctx, rig.Chat))
			session := s.Session(a)
			set := s.Expect(mcptttest.SIP("INVITE"))
			call := s.Must(a.CallGroup(s.Ctx, group, mcptt.CallOptions{Level: mcptt.LevelEmergency, RequestFloor: true}))
			confirmation := s.Expect(mcptttest.SIP("INVITE", rig.EmergencyPriority).ToClient().Of(rig.Engine1))
			s.Same(confirmation.Body, []mcptttest.Part{unchanged(set)})
			other := s.Entered(b)
			s.Speak(rig.Engine1, call, b)
			s.Speak(rig.Dispatch, other, a)
			rig.Equal(t, "the first event", a.EmergencyEvents.Next().Level, mcptt.LevelEmergency)

			s.Check(other.Lower(s.Ctx, mcptt.LowerOptions{}))
			rig.Equal(t, "the second event", a.EmergencyEvents.Next(), mcptt.EmergencyEvent{Group: group, Level: mcptt.LevelNormal})
			rig.Equal(t, "the Connects", len(s.Find(mcptttest.Floor(floor.TypeConnect).ToClient())), 0)

			// The re-INVITE has named the call.
			s.Check(call.Hangup(s.Ctx))
			identity, _, _ := strings.Cut(confirmation.Header.Get("Contact"), ">")
			s.Headers(s.Expect(mcptttest.SIP("REFER", "method=BYE")).Message, "Refer-To: "+identity)
			s.Idle(a)
			rig.Equal(t, "whether the session is free", session.Free(), true)
		})
	}
}
