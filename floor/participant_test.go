package floor_test

import (
	"fmt"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

var implicit = floor.Press{Implicit: true, GrantInAnswer: true}

func ssrc(n uint32) floor.Optional[uint32] { return floor.Some(n) }

// TS 24.380 6.2.4.2.2 and 14.3.
func TestImplicitRequest(t *testing.T) {
	t.Run("granted in the answer", func(t *testing.T) {
		r := newRig(floor.Config{})
		r.press(implicit)
		r.answered(floor.Answer{ImplicitRequest: true, Granted: true})
		r.receive(&floor.Granted{})
		r.wait(time.Minute)
		r.expect(t, "granted", floor.HasPermission)
	})
	t.Run("accepted, and repeated explicitly", func(t *testing.T) {
		r := newRig(floor.Config{})
		r.press(implicit)
		r.wait(time.Minute)
		r.answered(floor.Answer{ImplicitRequest: true})
		r.expect(t, "", floor.PendingRequest)
		r.wait(time.Minute)
		r.expect(t, "Request, Request, timed out", floor.NoPermission)
	})
	t.Run("not accepted", func(t *testing.T) {
		r := newRig(floor.Config{})
		r.press(implicit)
		r.receive(&floor.Idle{})
		r.answered(floor.Answer{})
		r.expect(t, "Request, idle", floor.PendingRequest)
	})
	t.Run("revoked before the answer", func(t *testing.T) {
		r := newRig(floor.Config{})
		r.press(implicit)
		r.receive(&floor.Revoke{})
		r.answered(floor.Answer{ImplicitRequest: true, Granted: true})
		r.expect(t, "Release, granted, revoked", floor.PendingRelease)
	})
	t.Run("an explicit press waits for the answer", func(t *testing.T) {
		r := newRig(floor.Config{})
		r.press(floor.Press{})
		r.expect(t, "", floor.Starting)
		r.answered(floor.Answer{})
		r.expect(t, "Request", floor.PendingRequest)
	})
	t.Run("upgrade to an emergency", func(t *testing.T) {
		r := inCall(floor.Answer{})
		r.press(floor.Press{Implicit: true, Indicator: floor.EmergencyCall})
		r.receive(&floor.Taken{User: medic})
		r.wait(time.Second)
		r.expect(t, "taken", floor.PendingRequest)
		r.answered(floor.Answer{ImplicitRequest: true})
		r.wait(repeat)
		equal(t, last(t, r.sent).(*floor.Request).Indicator, floor.EmergencyCall)
		r.receive(&floor.Granted{})
		r.expect(t, "Request, granted", floor.HasPermission)
	})
	t.Run("upgrade granted before its answer", func(t *testing.T) {
		r := inCall(floor.Answer{})
		r.press(floor.Press{Implicit: true})
		r.receive(&floor.Granted{})
		r.answered(floor.Answer{ImplicitRequest: true})
		r.expect(t, "granted", floor.HasPermission)
	})
	t.Run("a failed upgrade does not hold up the next press", func(t *testing.T) {
		r := inCall(floor.Answer{})
		r.press(floor.Press{Implicit: true})
		r.release()
		r.receive(&floor.Idle{})
		r.forget()
		r.press(floor.Press{})
		r.expect(t, "Request", floor.PendingRequest)
	})
}

func TestRequestFields(t *testing.T) {
	here, high := floor.Coordinates(50, 8), floor.Altitude(120)
	for _, c := range []struct {
		press floor.Press
		want  floor.Request
	}{
		{floor.Press{}, floor.Request{Indicator: floor.NormalCall, Location: floor.Some(floor.Location{})}},
		{
			floor.Press{Priority: 200, Indicator: floor.ImminentPerilCall, Alias: "sip:ic@example.org", Location: []floor.Location{here}},
			floor.Request{Priority: 7, Indicator: floor.ImminentPerilCall, Alias: "sip:ic@example.org", Location: floor.Some(here)},
		},
		{
			floor.Press{Priority: 3, Location: []floor.Location{here, high}},
			floor.Request{Priority: 3, Indicator: floor.NormalCall, Locations: []floor.Location{here, high}},
		},
	} {
		r := inCall(floor.Answer{MaxPriority: 7})
		r.press(c.press)
		r.wait(repeat)
		equal(t, r.sent, []floor.Message{&c.want, &c.want})
	}
}

// 6.2.4.4.11.
func TestTakenWhileRequestMayStillSucceed(t *testing.T) {
	for name, c := range map[string]struct {
		answer floor.Answer
		press  floor.Press
	}{
		"priority":  {floor.Answer{MaxPriority: 9}, floor.Press{Priority: 9}},
		"emergency": {floor.Answer{}, floor.Press{Indicator: floor.EmergencyCall}},
		"queueing":  {floor.Answer{Queueing: true}, floor.Press{}},
	} {
		t.Run(name, func(t *testing.T) {
			r := inCall(c.answer)
			r.press(c.press)
			r.receive(&floor.Taken{User: medic})
			r.expect(t, "Request, taken", floor.PendingRequest)
			r.wait(3 * repeat)
			equal(t, last(t, r.events).DenyCause, floor.DenyAnotherHasPermission)
		})
	}
}

func TestQueue(t *testing.T) {
	queued := func() *rig {
		r := inCall(floor.Answer{Queueing: true})
		r.press(floor.Press{})
		r.receive(&floor.QueuePositionInfo{Position: 2, Priority: 5})
		equal(t, r.events, []floor.Event{{Kind: floor.EventQueued, Position: 2, Priority: 5}})
		r.forget()
		return r
	}
	t.Run("holding the button accepts the grant", func(t *testing.T) {
		r := queued()
		r.receive(&floor.Granted{Duration: time.Minute, Priority: 5, SSRC: ssrc(9), Indicator: floor.SystemCall})
		equal(t, r.events, []floor.Event{{
			Kind: floor.EventGranted, Duration: time.Minute, Priority: 5, SSRC: ssrc(9), Indicator: floor.SystemCall,
		}})
	})
	t.Run("an unchanged position is reported when asked for", func(t *testing.T) {
		r := queued()
		r.take(r.AskPosition(r.now))
		r.receive(&floor.QueuePositionInfo{Position: 2, Priority: 5})
		r.wait(3 * repeat)
		r.expect(t, "QueuePositionRequest, queued", floor.Queued)
	})
	t.Run("it waits quietly while speech is heard", func(t *testing.T) {
		r := queued()
		for range 60 {
			r.Media(r.now, 1)
			r.wait(time.Second)
		}
		r.expect(t, "", floor.Queued)
		r.wait(7 * time.Second)
		r.receive(&floor.QueuePositionInfo{Position: floor.PositionNotQueued})
		r.expect(t, "QueuePositionRequest, denied", floor.NoPermission)
	})
	t.Run("cancelled by a dispatcher", func(t *testing.T) {
		r := queued()
		r.receive(&floor.QueuedRequests{Purpose: floor.PurposeNotification, By: chief})
		equal(t, last(t, r.events).By, chief)
	})
	t.Run("a late accept", func(t *testing.T) {
		r := inState("offered")
		r.take(r.Accept(r.now.Add(2 * time.Second)))
		r.expect(t, "Release, timed out", floor.NoPermission)
	})
	t.Run("cancelling others", func(t *testing.T) {
		r := inCall(floor.Answer{})
		r.take(r.CancelQueued(r.now, "sip:ic@example.org", medic))
		equal(t, r.sent, []floor.Message{&floor.QueuedRequests{Alias: "sip:ic@example.org", Users: []mcid.User{medic}, By: self}})
		r.wait(2 * time.Second)
		r.expect(t, "QueuedRequests, cancel timed out", floor.NoPermission)
		r.take(r.CancelQueued(r.now, ""))
		r.receive(&floor.QueuedRequests{Purpose: floor.PurposeResult, Result: floor.Some(floor.CancelSomeRemain), Users: []mcid.User{medic}})
		r.wait(time.Minute)
		equal(t, r.events, []floor.Event{{Kind: floor.EventCancelResult, Result: floor.CancelSomeRemain, Remaining: []mcid.User{medic}}})
	})
}

func TestDualFloor(t *testing.T) {
	first, second := floor.Talker{User: medic}, floor.Talker{User: chief, Overriding: true}
	both := []floor.Message{&floor.Taken{User: medic}, &floor.Taken{User: chief, Indicator: floor.DualFloor}}
	t.Run("the overriding talker ends first", func(t *testing.T) {
		r := inCall(floor.Answer{})
		r.receive(both...)
		equal(t, last(t, r.events).Talkers, []floor.Talker{first, second})
		r.receive(&floor.Idle{Indicator: floor.DualFloor})
		equal(t, last(t, r.events).Talkers, []floor.Talker{first})
	})
	t.Run("the overridden talker ends first", func(t *testing.T) {
		r := inState("queued")
		r.receive(append(both, &floor.Idle{})...)
		equal(t, last(t, r.events).Talkers, []floor.Talker{{User: chief}})
		r.expect(t, "taken, taken, taken", floor.Queued)
	})
	t.Run("overriding", func(t *testing.T) {
		r := inCall(floor.Answer{})
		r.receive(both[0])
		r.press(floor.Press{})
		r.receive(&floor.Granted{Indicator: floor.DualFloor}, &floor.Idle{})
		equal(t, last(t, r.events), floor.Event{Kind: floor.EventTaken})
		r.release()
		equal[floor.Message](t, last(t, r.sent), &floor.Release{Indicator: floor.NormalCall | floor.DualFloor})
	})
	t.Run("a revoke's flag goes into the release", func(t *testing.T) {
		r := inState("has permission")
		r.receive(&floor.Revoke{Cause: floor.RevokeTooLong, Indicator: floor.DualFloor})
		equal(t, last(t, r.events).RevokeCause, floor.RevokeTooLong)
		equal[floor.Message](t, last(t, r.sent), &floor.Release{Indicator: floor.NormalCall | floor.DualFloor})
	})
}

func TestSeveralTalkers(t *testing.T) {
	r := inCall(floor.Answer{})
	three := &floor.Taken{
		Indicator: floor.MultiTalker, Users: []mcid.User{medic, self, chief}, SSRCs: []uint32{1, 2, 3},
		Aliases: []mcid.Alias{"sip:triage@example.org"},
	}
	a, b := floor.Talker{User: medic, Alias: "sip:triage@example.org", SSRC: ssrc(1)}, floor.Talker{User: chief, SSRC: ssrc(3)}
	r.receive(three)
	equal(t, last(t, r.events).Talkers, []floor.Talker{a, b})
	r.receive(&floor.ReleaseMultiTalker{User: medic})
	equal(t, last(t, r.events).Talkers, []floor.Talker{b})

	// Each has a T103 of its own (6.2.4.3.6).
	r.receive(three)
	r.wait(3 * time.Second)
	r.Media(r.now, 1)
	r.wait(time.Second)
	equal(t, last(t, r.events).Talkers, []floor.Talker{a})
	r.wait(3 * time.Second)
	equal(t, last(t, r.events).Kind, floor.EventIdle)
}

func TestLimits(t *testing.T) {
	r := newRig(floor.Config{})
	for range 1000 {
		r.receive(&floor.Idle{WantAck: true})
	}
	r.answered(floor.Answer{})
	equal(t, len(r.sent), 16)
	for i := range 1000 {
		r.receive(&floor.Taken{User: mcid.User(fmt.Sprint("sip:", i)), Indicator: floor.MultiTalker})
	}
	equal(t, len(last(t, r.events).Talkers), 32)
	equal(t, testing.AllocsPerRun(10, func() { r.Media(r.now, 1); r.Tick(r.now) }), 0)
}

func TestBroadcast(t *testing.T) {
	t.Run("a listener may not ask", func(t *testing.T) {
		r := inCall(floor.Answer{})
		r.receive(&floor.Taken{User: chief, MayRequest: floor.Some(false)})
		equal(t, last(t, r.events).ReceiveOnly, true)
		r.press(floor.Press{})
		equal(t, last(t, r.events).DenyCause, floor.DenyReceiveOnly)
		r.expect(t, "taken, denied", floor.NoPermission)
		r.receive(&floor.Idle{})
		r.press(floor.Press{})
		r.expect(t, "Request, idle", floor.PendingRequest)
	})
	t.Run("6.2.4.6.4 ends the call after one burst", func(t *testing.T) {
		r := inCall(floor.Answer{})
		r.press(floor.Press{Indicator: floor.BroadcastCall})
		r.receive(&floor.Granted{})
		r.release()
		r.receive(&floor.Ack{Of: floor.TypeRelease}, &floor.Idle{Indicator: floor.BroadcastCall})
		r.expect(t, "Request, Release, granted, idle, broadcast over", floor.Closed)
	})
}

func TestPressDuringRelease(t *testing.T) {
	r := inState("pending release")
	r.press(floor.Press{})
	r.receive(&floor.Granted{}) // a copy of the last one
	r.expect(t, "", floor.PendingRelease)
	r.receive(&floor.Idle{})
	r.expect(t, "Request, idle", floor.PendingRequest)
}

func TestConfiguredTimers(t *testing.T) {
	r := newRig(floor.Config{AckRelease: true, Timers: floor.Timers{Request: time.Second, RequestTries: 5}})
	r.answered(floor.Answer{})
	r.press(floor.Press{})
	r.wait(5*time.Second - 1)
	r.expect(t, "Request, Request, Request, Request, Request", floor.PendingRequest)
	r.release()
	equal(t, floor.WantsAck(last(t, r.sent)), true)
}
