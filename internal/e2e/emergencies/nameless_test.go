package emergencies

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

var (
	emergencyOn, emergencyOff = rig.Flag("emergency-ind", true), rig.Flag("emergency-ind", false)
	alertOn, alertOff         = rig.Flag("alert-ind", true), rig.Flag("alert-ind", false)
)

// notice returns the body in which the server tells what happened on a group, and who did it unless user is empty.
func notice(group mcptt.GroupID, user mcptt.UserID, params ...string) mcptttest.Part {
	if user != "" {
		params = append(params, rig.URI("mcptt-calling-user-id", user))
	}
	return rig.Info(append(params, rig.URI("mcptt-calling-group-id", group))...)
}

// hears tells a radio something, and checks the alert events that follow.
func hears(s *rig.Scene, r *rig.Radio, body mcptttest.Part, events ...mcptt.AlertEvent) {
	s.T.Helper()
	s.Tell(r.User(), body)
	for _, want := range events {
		rig.Equal(s.T, "the alert event", r.AlertEvents.Next(), want)
	}
}

// Members outside a call are not told whose alert was cancelled in it (TS 24.379 10.1.1.4.7 step 8f).
func TestNamelessCancellation(t *testing.T) {
	cancellation := notice(rig.Fire, "", emergencyOff, alertOff)
	raise := func(s *rig.Scene, a *rig.Radio, group mcptt.GroupID, user mcptt.UserID) {
		hears(s, a, notice(group, user, emergencyOn, alertOn), mcptt.AlertEvent{Group: group, User: user})
	}
	rig.Run(t, "ends the only alert", func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a := s.Radio(rig.Engine1)
		raise(s, a, rig.Chat, rig.Dispatch)
		raise(s, a, rig.Fire, rig.Medic2)
		hears(s, a, cancellation, mcptt.AlertEvent{Group: rig.Fire, User: rig.Medic2, Cancelled: true})
		s.Same(a.Alerts(), []mcptt.AlertEvent{{Group: rig.Chat, User: rig.Dispatch}})
	})
	rig.Run(t, "spares the user's own", func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a := s.Radio(rig.Engine1)
		s.Check(a.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}))
		hears(s, a, cancellation, mcptt.AlertEvent{Group: rig.Fire, Cancelled: true})
		rig.Equal(t, "whether it stands", a.Alerting(rig.Fire) && a.InEmergency(), true)
	})
	rig.Run(t, "keeps several", func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a := s.Radio(rig.Engine1)
		raise(s, a, rig.Fire, rig.Medic2)
		raise(s, a, rig.Fire, rig.Dispatch)
		hears(s, a, cancellation, mcptt.AlertEvent{Group: rig.Fire, Cancelled: true})
		rig.Equal(t, "the alerts that stand", len(a.Alerts()), 2)
	})
	rig.Run(t, "keeps the user's own and another", func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a := s.Radio(rig.Engine1)
		s.Check(a.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}))
		raise(s, a, rig.Fire, rig.Medic2)
		hears(s, a, cancellation, mcptt.AlertEvent{Group: rig.Fire, Cancelled: true})
		rig.Equal(t, "whether both stand", len(a.Alerts()) == 1 && a.Alerting(rig.Fire), true)
	})
	rig.Run(t, "overtakes the invitation with the alert", func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a, invites := s.Radio(rig.Engine1), s.Hold(mcptttest.SIP("INVITE"))
		// The invitation waits for the outcome of the client's own call to the group.
		dialled := s.DialGroup(s.Ctx, a, rig.Plain)
		own := invites.Next()
		body := notice(rig.Fire, rig.Medic2, "<session-type>prearranged</session-type>", emergencyOn, alertOn)
		invitation := s.Send(rig.Engine1, rig.Message("INVITE", nil, rig.ServerSDP, body))
		hears(s, a, cancellation, mcptt.AlertEvent{Group: rig.Fire, Cancelled: true})
		own.Answer(mcptttest.Message{Status: 480})
		s.Fails(rig.ErrOf(dialled()), mcptt.ErrUnavailable)
		rig.Equal(t, "the answer to the invitation", invitation.Response().Status, 200)
		rig.Equal(t, "the alerts that stand", len(a.Alerts()), 0)
		rig.Equal(t, "the alert", a.AlertEvents.Next(), mcptt.AlertEvent{Group: rig.Fire, User: rig.Medic2})
		rig.Equal(t, "its end", a.AlertEvents.Next(), mcptt.AlertEvent{Group: rig.Fire, User: rig.Medic2, Cancelled: true})
	})
}

// A chat group's members are not told which further user is in danger (TS 24.379 10.1.2.4.1.1 step 14b).
func TestNamelessEmergency(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		a := s.Radio(rig.Engine1)
		for _, user := range []mcptt.UserID{rig.Dispatch, "", rig.Medic2} {
			s.Tell(rig.Engine1, notice(rig.Chat, user, emergencyOn))
		}
		for _, user := range []mcptt.UserID{rig.Dispatch, "", rig.Medic2} {
			rig.Equal(t, "the event", a.EmergencyEvents.Next(), mcptt.EmergencyEvent{Group: rig.Chat, Level: mcptt.LevelEmergency, By: user})
		}
	})
}

func TestNamelessAlert(t *testing.T) {
	raised, ended := mcptt.AlertEvent{Group: rig.Fire}, mcptt.AlertEvent{Group: rig.Fire, Cancelled: true}
	endOf := func(user, by mcptt.UserID) mcptt.AlertEvent {
		return mcptt.AlertEvent{Group: rig.Fire, User: user, Cancelled: true, By: by}
	}
	stage := func(t *testing.T) (*rig.Scene, *rig.Radio) {
		s := rig.Stage(t, rig.Keyless)
		a := s.Radio(rig.Engine1)
		hears(s, a, notice(rig.Fire, "", emergencyOn, alertOn), raised)
		return s, a
	}
	rig.Run(t, "ends with a nameless cancellation", func(t *testing.T) {
		s, a := stage(t)
		hears(s, a, notice(rig.Fire, "", emergencyOff, alertOff), ended)
		rig.Equal(t, "the alerts that stand", len(a.Alerts()), 0)
	})
	rig.Run(t, "each ends with a cancellation of its own", func(t *testing.T) {
		s, a := stage(t)
		hears(s, a, notice(rig.Fire, "", emergencyOn, alertOn), raised)
		hears(s, a, notice(rig.Fire, "", emergencyOff, alertOff), ended)
		for i, user := range []mcptt.UserID{rig.Medic2, rig.Dispatch} {
			rig.Equal(t, "the alerts that stand", len(a.Alerts()), 2-i)
			hears(s, a, notice(rig.Fire, user, alertOff), endOf("", user), endOf(user, user))
		}
		rig.Equal(t, "the alerts that stand", len(a.Alerts()), 0)
	})
	rig.Run(t, "outlasts the alerts of others", func(t *testing.T) {
		s, a := stage(t)
		hears(s, a, notice(rig.Fire, rig.Medic2, alertOn), mcptt.AlertEvent{Group: rig.Fire, User: rig.Medic2})
		hears(s, a, notice(rig.Fire, rig.Medic2, alertOff), endOf(rig.Medic2, rig.Medic2))
		hears(s, a, notice(rig.Fire, rig.Dispatch, alertOff, rig.URI("originated-by", rig.Engine1)), endOf(rig.Engine1, rig.Dispatch))
		hears(s, a, notice(rig.Fire, rig.Engine1, alertOff, rig.URI("originated-by", rig.Medic2)), endOf(rig.Medic2, rig.Engine1))
		s.Check(a.CancelAlert(s.Ctx, rig.Fire, ""))
		s.Same(a.Alerts(), []mcptt.AlertEvent{raised})
	})
}
