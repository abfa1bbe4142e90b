package groupcalls

import (
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestBroadcast(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		s.Contains(rig.ErrOf(a.CallGroup(s.Ctx, rig.Chat, mcptt.CallOptions{Broadcast: true})).Error(), "needs a pre-arranged one")
		call := s.Must(a.CallGroup(s.Ctx, rig.Fire, mcptt.CallOptions{Broadcast: true, RequestFloor: true}))
		rig.Equal(t, "ReceiveOnly", b.AwaitFloor(mcptt.FloorTaken).ReceiveOnly, true)
		listener := b.AwaitCall(mcptt.CallActive)
		rig.Equal(t, "the cause", rig.Cause[*mcptt.DeniedError](s, rig.ErrOf(listener.Talk(s.Ctx, mcptt.TalkOptions{}))).Cause, floor.DenyReceiveOnly)
		rig.Equal(t, "Broadcast", listener.Info().Broadcast, true)
		s.Contains(rig.ErrOf(listener.Participants().Get(s.Ctx)).Error(), "no broadcast")
		s.Speak(rig.Engine1, call, b)
		s.Ends(call, nil)
		s.Ends(listener, nil)
	}, rig.Keyless)
}

func TestAlert(t *testing.T) {
	s := rig.Stage(t, rig.Deny(rig.Medic2, cm.AllowEmergencyAlert, cm.AllowCancelEmergencyAlert))
	a, b, c := s.Radio(rig.Engine1), s.Radio(rig.Dispatch), s.Radio(rig.Medic2)
	s.Fails(c.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}), mcptt.ErrNotAuthorised, "allow-activate-emergency-alert")
	s.Fails(c.CancelAlert(s.Ctx, rig.Fire, rig.Engine1), mcptt.ErrNotAuthorised, "allow-cancel-emergency-alert")
	s.Check(a.SetLocation(mcptt.Location{Point: &rig.Station}))
	s.Check(a.ActivateAlias(s.Ctx, rig.Commander))
	for _, canceller := range []*rig.Radio{a, b} {
		s.Check(a.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{Alias: rig.Commander}))
		alert := c.AlertEvents.Next()
		s.Near(alert.Location, rig.Station)
		rig.Equal(t, "the alert", alert, mcptt.AlertEvent{Group: rig.Fire, User: rig.Engine1, Alias: rig.Commander, Organisation: "example.org", Location: alert.Location})
		rig.Equal(t, "the user's states", a.Alerting(rig.Fire) && a.InEmergency(), true)
		s.Check(canceller.CancelAlert(s.Ctx, rig.Fire, rig.Engine1))
		rig.Equal(t, "its end", c.AlertEvents.Next(), mcptt.AlertEvent{Group: rig.Fire, User: rig.Engine1, Cancelled: true, By: canceller.User()})
		if canceller != a {
			a.AlertEvents.Next()
		}
		rig.Equal(t, "the user's states", a.Alerting(rig.Fire) || a.InEmergency(), false)
	}
	s.Inject(mcptttest.Fault{Match: mcptttest.SIP("MESSAGE").Of(rig.Engine1), Status: 403})
	s.Fails(a.RaiseAlert(s.Ctx, rig.Fire, mcptt.AlertOptions{}), mcptt.ErrNotAuthorised)
	rig.Equal(t, "Alerting after a refusal", a.Alerting(rig.Fire), false)
}

func TestLocation(t *testing.T) {
	s := rig.Stage(t, rig.Keyless)
	a := s.Radio(rig.Engine1)
	reported := func(n int, p mcptt.Point) {
		t.Helper()
		s.Near(s.AwaitUser(rig.Engine1, func(u mcptttest.UserState) bool { return u.LocationReports >= n }).Location, p)
	}
	s.Contains(a.SetLocation(mcptt.Location{Point: &mcptt.Point{Latitude: 91}}).Error(), "latitude is not between")
	s.Check(a.SetLocation(mcptt.Location{Point: &rig.Station}))
	s.Check(s.RequestLocation(s.Ctx, rig.Engine1))
	reported(1, rig.Station)
	s.Check(s.ConfigureLocation(s.Ctx, rig.Engine1, mcptttest.LocationReporting{Metres: 500}))
	away := mcptt.Point{Latitude: 45.01, Longitude: 22.5}
	s.Check(a.SetLocation(mcptt.Location{Point: &away}))
	reported(2, away)
	s.Check(s.ConfigureLocation(s.Ctx, rig.Engine1, mcptttest.LocationReporting{Every: time.Second}))
	reported(3, away)
}

func TestParticipants(t *testing.T) {
	rig.EachWay(t, func(t *testing.T, s *rig.Scene) {
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		call, lists := s.Call(a, rig.Chat), rig.NewEvents[[]mcptt.Participant](t)
		watch, err := call.Participants().Watch(s.Ctx, lists.Add)
		s.Check(err)
		rig.Equal(t, "the first list", rig.Users(lists.Next()), "engine1")
		other := s.Call(b, rig.Chat)
		rig.Equal(t, "the list after a join", rig.Users(lists.Next()), "dispatch engine1")
		now, err := other.Participants().Get(s.Ctx)
		s.Check(err)
		rig.Equal(t, "the list fetched", rig.Users(now), "dispatch engine1")
		s.Check(other.Hangup(s.Ctx))
		rig.Equal(t, "the list after a leave", rig.Users(lists.Next()), "engine1")
		s.Check(call.Hangup(s.Ctx))
		s.Done(watch.Done())
		s.Refused(rig.ErrOf(s.Gather(a, b)[0].Participants().Get(s.Ctx)), 403, 138)
	}, rig.Keyless, func(o *mcptttest.Options) { o.Groups[0].Denied = []gm.Action{gm.AllowConferenceState} })
}
