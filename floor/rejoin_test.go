package floor_test

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/floor"
)

func TestDisconnectWhileRejoining(t *testing.T) {
	const id = "sip:call1"
	dropped := &floor.Disconnect{SessionID: id, Cause: floor.Some(floor.DisconnectBearerFailedCallContinues)}
	var s floor.Session
	s.Use(fire)
	s.Receive(connect(id))
	equal(t, sessionSummary(s.Receive(dropped)), "ended")
	s.Use(fire)
	s.Identify(id)
	equal(t, sessionSummary(s.Receive(dropped)), "") // a repeat
	equal(t, sessionSummary(s.Receive(&floor.Disconnect{SessionID: id})), "ended")

	s.Use(fire)
	s.Identify(id)
	s.Receive(connect(id))
	s.Receive(dropped)
	s.Use(fire)
	s.Identify(id)
	s.Receive(connect(id))
	equal(t, sessionSummary(s.Receive(dropped)), "ended") // it has happened again
}
