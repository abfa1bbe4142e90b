package calls

import (
	"math"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

var station = mcptt.Point{Latitude: 45, Longitude: 22.5}

func (s *scene) near(l *mcptt.Location, want mcptt.Point) {
	s.t.Helper()
	if l == nil || l.Point == nil || math.Hypot(l.Point.Latitude-want.Latitude, l.Point.Longitude-want.Longitude) > 1e-4 {
		s.t.Fatalf("the location is %+v, want %+v", l, want)
	}
}

func TestBroadcast(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene) {
		a, b := s.radio(engine1), s.radio(dispatch)
		s.contains(errOf(a.CallGroup(s.ctx, chat, mcptt.CallOptions{Broadcast: true})).Error(), "needs a pre-arranged one")
		call := s.must(a.CallGroup(s.ctx, fire, mcptt.CallOptions{Broadcast: true, RequestFloor: true}))
		equal(t, "ReceiveOnly", b.AwaitFloor(mcptt.FloorTaken).ReceiveOnly, true)
		listener := b.AwaitCall(mcptt.CallActive)
		equal(t, "the cause", cause[*mcptt.DeniedError](s, errOf(listener.Talk(s.ctx, mcptt.TalkOptions{}))).Cause, floor.DenyReceiveOnly)
		equal(t, "Broadcast", listener.Info().Broadcast, true)
		s.contains(errOf(listener.Participants().Get(s.ctx)).Error(), "no broadcast")
		s.speak(engine1, call, b)
		s.ends(call, nil)
		s.ends(listener, nil)
	}, keyless)
}

func TestAlert(t *testing.T) {
	s := stage(t, deny(medic2, cm.AllowEmergencyAlert, cm.AllowCancelEmergencyAlert))
	a, b, c := s.radio(engine1), s.radio(dispatch), s.radio(medic2)
	s.fails(c.RaiseAlert(s.ctx, fire, mcptt.AlertOptions{}), mcptt.ErrNotAuthorised, "allow-activate-emergency-alert")
	s.fails(c.CancelAlert(s.ctx, fire, engine1), mcptt.ErrNotAuthorised, "allow-cancel-emergency-alert")
	s.check(a.SetLocation(mcptt.Location{Point: &station}))
	s.check(a.ActivateAlias(s.ctx, commander))
	for _, canceller := range []*rig.Radio{a, b} {
		s.check(a.RaiseAlert(s.ctx, fire, mcptt.AlertOptions{Alias: commander}))
		alert := c.AlertEvents.Next()
		s.near(alert.Location, station)
		equal(t, "the alert", alert, mcptt.AlertEvent{Group: fire, User: engine1, Alias: commander, Organisation: "example.org", Location: alert.Location})
		equal(t, "the user's states", a.Alerting(fire) && a.InEmergency(), true)
		s.check(canceller.CancelAlert(s.ctx, fire, engine1))
		equal(t, "its end", c.AlertEvents.Next(), mcptt.AlertEvent{Group: fire, User: engine1, Cancelled: true, By: canceller.User()})
		if canceller != a {
			a.AlertEvents.Next()
		}
		equal(t, "the user's states", a.Alerting(fire) || a.InEmergency(), false)
	}
	s.Inject(mcptttest.Fault{Match: mcptttest.SIP("MESSAGE").Of(engine1), Status: 403})
	s.fails(a.RaiseAlert(s.ctx, fire, mcptt.AlertOptions{}), mcptt.ErrNotAuthorised)
	equal(t, "Alerting after a refusal", a.Alerting(fire), false)
}

func TestLocation(t *testing.T) {
	s := stage(t, keyless)
	a := s.radio(engine1)
	reported := func(n int, p mcptt.Point) {
		t.Helper()
		at := s.await(engine1, func(u mcptttest.UserState) bool { return u.LocationReports >= n }).Position
		s.near(&mcptt.Location{Point: &mcptt.Point{Latitude: at.Latitude, Longitude: at.Longitude}}, p)
	}
	s.contains(a.SetLocation(mcptt.Location{Point: &mcptt.Point{Latitude: 91}}).Error(), "latitude is not between")
	s.check(a.SetLocation(mcptt.Location{Point: &station}))
	s.check(s.RequestLocation(s.ctx, engine1))
	reported(1, station)
	s.check(s.ConfigureLocation(s.ctx, engine1, mcptttest.LocationReporting{Metres: 500}))
	away := mcptt.Point{Latitude: 45.01, Longitude: 22.5}
	s.check(a.SetLocation(mcptt.Location{Point: &away}))
	reported(2, away)
	s.check(s.ConfigureLocation(s.ctx, engine1, mcptttest.LocationReporting{Every: time.Second}))
	reported(3, away)
}

func users(participants []mcptt.Participant) string {
	var names []string
	for _, p := range participants {
		names = append(names, strings.TrimSuffix(strings.TrimPrefix(string(p.User), "sip:"), "@example.org"))
	}
	return strings.Join(names, " ")
}

func TestParticipants(t *testing.T) {
	eachWay(t, func(t *testing.T, s *scene) {
		a, b := s.radio(engine1), s.radio(dispatch)
		call, lists := s.call(a, chat), rig.NewEvents[[]mcptt.Participant](t)
		watch, err := call.Participants().Watch(s.ctx, lists.Add)
		s.check(err)
		equal(t, "the first list", users(lists.Next()), "engine1")
		other := s.call(b, chat)
		equal(t, "the list after a join", users(lists.Next()), "dispatch engine1")
		now, err := other.Participants().Get(s.ctx)
		s.check(err)
		equal(t, "the list fetched", users(now), "dispatch engine1")
		s.check(other.Hangup(s.ctx))
		equal(t, "the list after a leave", users(lists.Next()), "engine1")
		s.check(call.Hangup(s.ctx))
		s.done(watch.Done())
		s.refused(errOf(s.gather(a, b)[0].Participants().Get(s.ctx)), 403, 138)
	}, keyless, func(o *mcptttest.Options) { o.Groups[0].Denied = []gm.Action{gm.AllowConferenceState} })
}
