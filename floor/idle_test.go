package floor_test

import (
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
)

func TestIdleWhileQueued(t *testing.T) {
	const grace = 300 * time.Millisecond
	// idle returns a participant that was queued behind a talker, and has just had Floor Idle.
	idle := func(t *testing.T, press floor.Press) *rig {
		r := newRig(floor.Config{IdleGrace: grace})
		r.answered(floor.Answer{Queueing: true})
		r.receive(&floor.Taken{User: chief})
		r.press(press)
		r.receive(&floor.QueuePositionInfo{Position: 2})
		r.expect(t, "Request, taken, queued", floor.Queued)
		r.receive(&floor.Idle{WantAck: true})
		r.wait(12 * time.Millisecond)
		r.expect(t, "Ack", floor.Queued)
		return r
	}
	for name, row := range map[string]struct {
		next   floor.Message
		output string
		state  floor.State
	}{
		"the grant follows":           {&floor.Granted{}, "granted", floor.HasPermission},
		"another in the queue is due": {&floor.Taken{User: medic}, "taken", floor.Queued},
		"the server names a position": {&floor.QueuePositionInfo{Position: 1}, "idle, queued", floor.Queued},
		"the server denies":           {&floor.Deny{Cause: floor.DenyOther}, "idle, denied", floor.NoPermission},
		"the queue was cleared":       {&floor.QueuedRequests{Purpose: floor.PurposeNotification}, "denied, idle", floor.NoPermission},
	} {
		t.Run(name, func(t *testing.T) {
			r := idle(t, floor.Press{})
			r.receive(row.next)
			r.wait(2 * grace)
			r.expect(t, row.output, row.state)
		})
	}
	t.Run("the grant waits for the user", func(t *testing.T) {
		r := idle(t, floor.Press{Confirm: true})
		r.receive(&floor.Granted{})
		r.wait(2 * grace)
		r.take(r.Accept(r.now))
		r.expect(t, "offered, granted", floor.HasPermission)
	})
	t.Run("nothing follows but copies", func(t *testing.T) {
		r := idle(t, floor.Press{})
		r.wait(grace / 2)
		r.receive(&floor.Idle{})
		r.expect(t, "", floor.Queued)
		r.wait(grace / 2)
		r.expect(t, "idle, denied", floor.NoPermission)
		equal(t, r.deadline, time.Time{})
		r.receive(&floor.Granted{})
		r.expect(t, "Release", floor.NoPermission)
	})
	t.Run("the user lets go", func(t *testing.T) {
		r := idle(t, floor.Press{})
		r.release()
		r.receive(&floor.Granted{}, &floor.Idle{})
		r.wait(time.Minute)
		r.expect(t, "Release, withdrawn, idle", floor.NoPermission)
	})
	t.Run("the call ends", func(t *testing.T) {
		r := idle(t, floor.Press{})
		r.take(r.Close())
		r.expect(t, "withdrawn", floor.Closed)
		equal(t, r.deadline, time.Time{})
	})
	t.Run("the queue is still watched", func(t *testing.T) {
		r := idle(t, floor.Press{})
		r.receive(&floor.Taken{User: medic})
		r.wait(time.Minute)
		equal(t, last(t, r.events).Kind, floor.EventTimedOut)
	})
}
