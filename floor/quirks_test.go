package floor_test

import (
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
)

func TestPeerQuirks(t *testing.T) {
	t.Run("zero-timers", func(t *testing.T) {
		r := inState("pending request")
		equal(t, r.deadline.Sub(r.now), repeat)
	})
	t.Run("granted-not-offered", func(t *testing.T) {
		r := inCall(floor.Answer{Granted: true, ImplicitRequest: true})
		r.expect(t, "", floor.NoPermission)
		r = newRig(floor.Config{})
		r.press(floor.Press{Implicit: true})
		r.answered(floor.Answer{Granted: true, ImplicitRequest: true})
		r.expect(t, "", floor.PendingRequest)
	})
	t.Run("granted-overtakes-answer", func(t *testing.T) {
		r := newRig(floor.Config{})
		r.press(implicit)
		r.receive(&floor.Granted{WantAck: true, Duration: time.Minute})
		r.expect(t, "", floor.Starting)
		r.answered(floor.Answer{ImplicitRequest: true, Granted: true})
		equal(t, last(t, r.events).Duration, time.Minute)
		r.expect(t, "Ack, granted", floor.HasPermission)
	})
	t.Run("connect-overtakes-answer", func(t *testing.T) {
		var s floor.Session
		s.Use(fire)
		equal(t, sessionSummary(s.Receive(connect("sip:call1"))), "accepted, connected")
	})
	t.Run("released-before-answer", func(t *testing.T) {
		r := newRig(floor.Config{})
		r.press(implicit)
		r.release()
		r.receive(&floor.Granted{})
		r.expect(t, "withdrawn", floor.Starting)
		r.answered(floor.Answer{ImplicitRequest: true, Granted: true})
		r.expect(t, "Release", floor.PendingRelease)
	})
	t.Run("assigned-ssrc", func(t *testing.T) {
		r := newRig(floor.Config{})
		r.press(implicit)
		r.answered(floor.Answer{ImplicitRequest: true, Granted: true, SSRC: ssrc(7)})
		equal(t, last(t, r.events).SSRC, ssrc(7))
		for _, given := range []floor.Optional[uint32]{{}, ssrc(8)} {
			r.release()
			r.receive(&floor.Idle{})
			r.press(floor.Press{})
			r.receive(&floor.Granted{SSRC: given})
			equal(t, last(t, r.events).SSRC, given)
		}
	})
	t.Run("bare-messages", func(t *testing.T) {
		r := newRig(floor.Config{AckRelease: true})
		r.answered(floor.Answer{})
		r.press(floor.Press{}) // no first Floor Idle
		r.receive(parseOne(t, `81 cc 0002 00000001 'MCPT'`))
		r.release()
		r.receive(parseOne(t, `85 cc 0002 00000001 'MCPT'`)) // and no Floor Ack
		r.receive(parseOne(t, `82 cc 0004 00000001 'MCPT' 04 06 'sip:ab'`))
		for range 10 { // speech keeps up a talker whose SSRC is unknown
			r.wait(time.Second)
			r.Media(r.now, 77)
		}
		equal(t, last(t, r.events).Talkers, []floor.Talker{{User: "sip:ab"}})
		r.expect(t, "Request, Release, granted, idle, taken", floor.NoPermission)
	})
	t.Run("padded-and-unknown-fields", func(t *testing.T) {
		equal[floor.Message](t, parseOne(t, `a1 cc 0009 00000001 'MCPT'
			66 03 aabbcc ffffff
			00 02 05 00
			c8 0002 aabb 000000
			01 02 001e
			00000004`), &floor.Granted{Priority: 5, Duration: 30 * time.Second})
		equal[floor.Message](t, parseOne(t, `82 cc 0004 00000001 'MCPT' 04 06 'sip:a' 00`), &floor.Taken{User: "sip:a"})
	})
	t.Run("several-messages-in-a-datagram", func(t *testing.T) {
		packets, err := floor.Parse(wire(`80 c9 0001 00000001
			85 cc 0002 00000002 'MCPT'
			87 cc 0002 00000003 'MCPT'
			80 cc 0002 00000004 'MCMC'
			81 cc 0002 00000005 'MCPC'`))
		equal(t, err, nil)
		equal(t, packets, []floor.Packet{{SSRC: 2, Message: &floor.Idle{}}, {SSRC: 5, Message: &floor.Disconnect{}}})
	})
	t.Run("repeated-message-wants-ack", func(t *testing.T) {
		for _, m := range []floor.Message{
			&floor.Granted{WantAck: true}, &floor.Deny{WantAck: true}, &floor.Idle{WantAck: true},
			&floor.Taken{WantAck: true, User: medic}, &floor.QueuePositionInfo{WantAck: true, Position: 1},
			&floor.QueuedRequests{WantAck: true, Purpose: floor.PurposeNotification},
		} {
			r := inState("queued")
			r.receive(m)
			events := len(r.events)
			r.receive(m)
			ack := &floor.Ack{Source: floor.SourceParticipant, Of: m.Type()}
			equal(t, r.sent, []floor.Message{ack, ack})
			if events == 0 || len(r.events) != events {
				t.Errorf("%v gave %d events, and its copy %d more", m, events, len(r.events)-events)
			}
		}
	})
	t.Run("released-while-queued", func(t *testing.T) {
		r := inState("queued")
		r.receive(&floor.QueuePositionInfo{Position: 1})
		r.expect(t, "queued", floor.Queued)
		r.release()
		r.expect(t, "Release, withdrawn", floor.PendingRelease)
	})
	t.Run("media-streams-without-control", func(t *testing.T) { // 8.3.3.2
		packets, err := floor.Parse(wire(`90 cc 0003 11223344 'MCPC' 00 01 01 00`))
		equal(t, err, nil)
		equal(t, packets[0].Message.(*floor.Connect).Streams, floor.Some(floor.Streams{Audio: 1}))
	})
	t.Run("counters-reset", func(t *testing.T) {
		r := inCall(floor.Answer{})
		for range 2 {
			r.press(floor.Press{})
			r.wait(time.Minute)
			r.expect(t, "Request, Request, Request, timed out", floor.NoPermission)
		}
	})
	t.Run("timers-stop-with-call", func(t *testing.T) {
		for _, s := range states {
			r := inState(s.name)
			r.receive(&floor.Taken{User: medic, Indicator: floor.MultiTalker})
			r.take(r.CancelQueued(r.now, ""))
			r.take(r.AskPosition(r.now))
			equal(t, r.Close().Deadline, time.Time{})
			equal(t, r.Tick(r.now.Add(time.Hour)), floor.Output{})
		}
	})
}
