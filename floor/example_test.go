package floor_test

import (
	"fmt"
	"log"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
)

func ExampleParticipant() {
	act := func(out floor.Output) {
		for _, e := range out.Events {
			fmt.Println("tell the user:", e.Kind)
		}
		for _, m := range out.Send {
			fmt.Println("send:", m.Type())
		}
	}
	now := time.Now()
	p := floor.NewParticipant(floor.Config{User: "sip:engine1@example.org"})
	act(p.Answered(now, floor.Answer{Queueing: true}))

	out, err := p.Press(now, floor.Press{})
	if err != nil {
		log.Fatal(err)
	}
	act(out)

	// No answer has come by the deadline, so the request is repeated.
	now = out.Deadline
	act(p.Tick(now))
	act(p.Receive(now, &floor.Granted{Duration: 30 * time.Second}))

	act(p.Release(now))
	act(p.Receive(now, &floor.Idle{}))
	// Output:
	// send: Floor Request
	// send: Floor Request
	// tell the user: granted
	// send: Floor Release
	// tell the user: idle
}

func ExampleParse() {
	datagram, err := floor.Packet{SSRC: 1, Message: &floor.Deny{Cause: floor.DenyQueueFull}}.AppendBinary(nil)
	if err != nil {
		log.Fatal(err)
	}
	packets, err := floor.Parse(datagram)
	if err != nil {
		log.Fatal(err)
	}
	fmt.Println(packets[0].Message)
	// Output: Floor Deny cause=7 (queue full)
}

func ExampleSession() {
	var session floor.Session
	out := session.Receive(&floor.Connect{WantAck: true, SessionID: "sip:call1@example.org", Group: "sip:fire@example.org"})
	if out.Incoming != nil {
		fmt.Println("a call in", out.Incoming.Group)
		out = session.Answer(floor.ReasonAccepted)
	}
	fmt.Println("send:", out.Send[0])
	fmt.Println("the session is", session.State())
	// Output:
	// a call in sip:fire@example.org
	// send: Acknowledge reason="accepted"
	// the session is in use
}
