package floor_test

import (
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/floor"
)

const fire = "sip:fire@example.org"

func connect(id string) *floor.Connect { return &floor.Connect{WantAck: true, SessionID: id} }

func sessionSummary(out floor.SessionOutput) string {
	var parts []string
	for _, m := range out.Send {
		parts = append(parts, m.(*floor.Acknowledge).Reason.String())
	}
	if out.Ended != nil {
		parts = append(parts, "ended")
	}
	if out.Incoming != nil {
		parts = append(parts, "incoming")
	}
	if out.Connected != nil {
		parts = append(parts, "connected")
	}
	return strings.Join(parts, ", ")
}

func TestSessionEveryStateAndInput(t *testing.T) {
	const (
		free, ringing, inUse, closed = floor.SessionFree, floor.SessionRinging, floor.SessionInUse, floor.SessionClosed
		before, this, other          = "sip:call0", "sip:call1", "sip:call2"
	)
	receive := func(m floor.Message) func(*floor.Session) string {
		return func(s *floor.Session) string { return sessionSummary(s.Receive(m)) }
	}
	inputs := map[string]func(*floor.Session) string{
		"Connect":             receive(connect(this)),
		"Connect, no ack":     receive(&floor.Connect{SessionID: this}),
		"another invitation":  receive(&floor.Connect{WantAck: true, SessionID: other, Group: "sip:police@example.org", Inviter: chief}),
		"Disconnect":          receive(&floor.Disconnect{WantAck: true, SessionID: this}),
		"Disconnect, no ack":  receive(&floor.Disconnect{}),
		"repeated Disconnect": receive(&floor.Disconnect{WantAck: true, SessionID: before}),
		"Acknowledge":         receive(&floor.Acknowledge{}),
		"floor message":       receive(&floor.Idle{WantAck: true}),
		"accept":              func(s *floor.Session) string { return sessionSummary(s.Answer(floor.ReasonAccepted)) },
		"refuse":              func(s *floor.Session) string { return sessionSummary(s.Answer(floor.ReasonBusy)) },
		"use":                 func(s *floor.Session) string { return map[bool]string{true: "taken"}[s.Use(fire)] },
		"free":                func(s *floor.Session) string { s.Free(); return "" },
		"close":               func(s *floor.Session) string { s.Close(); return "" },
	}
	type row struct {
		clause, output string
		next           floor.SessionState
	}
	for state, table := range map[string]struct {
		steps []string
		rows  map[string]row
	}{
		"free": {nil, map[string]row{
			"Connect":             {"9.2.2.3.2", "incoming", ringing},
			"Connect, no ack":     {"9.2.2.3.2", "incoming", ringing},
			"another invitation":  {"9.2.2.3.2", "incoming", ringing},
			"Disconnect":          {"9.2.2.3.4", "accepted", free},
			"Disconnect, no ack":  {"9.2.2.3.4", "", free},
			"repeated Disconnect": {"9.2.2.3.4", "accepted", free},
			"Acknowledge":         {"9.2.2.1", "", free},
			"floor message":       {"9.2.2.1", "", free},
			"accept":              {"9.2.2.1", "", free},
			"refuse":              {"9.2.2.1", "", free},
			"use":                 {"9.2.2.3.5, 9.2.2.3.6", "taken", inUse},
			"free":                {"9.2.2.1", "", free},
			"close":               {"9.2.2.3.3", "", closed},
		}},
		"ringing": {[]string{"Connect"}, map[string]row{
			"Connect":             {"9.2.2.3.2", "", ringing},
			"Connect, no ack":     {"9.2.2.3.2", "", ringing},
			"another invitation":  {"9.2.2.3.2", "ended, incoming", ringing},
			"Disconnect":          {"9.2.2.3.4", "accepted, ended", free},
			"Disconnect, no ack":  {"9.2.2.3.4", "ended", free},
			"repeated Disconnect": {"9.2.2.3.4", "accepted", ringing},
			"Acknowledge":         {"9.2.2.1", "", ringing},
			"floor message":       {"9.2.2.1", "", ringing},
			"accept":              {"9.2.2.3.2 step 1", "accepted", inUse},
			"refuse":              {"9.2.2.3.2 step 2", "busy", free},
			"use":                 {"9.2.2.1", "", ringing},
			"free":                {"9.2.2.1", "", ringing},
			"close":               {"9.2.2.3.3", "", closed},
		}},
		"in use, awaiting Connect": {[]string{"use"}, map[string]row{
			"Connect":             {"9.2.2.4.2", "accepted, connected", inUse},
			"Connect, no ack":     {"9.2.2.4.2", "connected", inUse},
			"another invitation":  {"beyond 9.2.2.4.2", "ended, incoming", ringing},
			"Disconnect":          {"9.2.2.4.5", "accepted, ended", free},
			"Disconnect, no ack":  {"9.2.2.4.5", "ended", free},
			"repeated Disconnect": {"beyond 9.2.2.4.5", "accepted", inUse},
			"Acknowledge":         {"9.2.2.1", "", inUse},
			"floor message":       {"9.2.2.4.3", "", inUse},
			"accept":              {"9.2.2.1", "", inUse},
			"refuse":              {"9.2.2.1", "", inUse},
			"use":                 {"9.2.2.1", "", inUse},
			"free":                {"9.2.2.4.6", "", free},
			"close":               {"4.1.2.3", "", closed},
		}},
		"in use": {[]string{"Connect", "accept"}, map[string]row{
			"Connect":             {"9.2.2.4.2", "accepted", inUse},
			"Connect, no ack":     {"9.2.2.4.2", "", inUse},
			"another invitation":  {"beyond 9.2.2.4.2", "ended, incoming", ringing},
			"Disconnect":          {"9.2.2.4.5", "accepted, ended", free},
			"Disconnect, no ack":  {"9.2.2.4.5", "ended", free},
			"repeated Disconnect": {"beyond 9.2.2.4.5", "accepted", inUse},
			"Acknowledge":         {"9.2.2.1", "", inUse},
			"floor message":       {"9.2.2.4.3", "", inUse},
			"accept":              {"9.2.2.1", "", inUse},
			"refuse":              {"9.2.2.1", "", inUse},
			"use":                 {"9.2.2.1", "", inUse},
			"free":                {"9.2.2.4.6", "", free},
			"close":               {"4.1.2.3", "", closed},
		}},
		"closed": {[]string{"close"}, nil},
	} {
		for name, input := range inputs {
			want, ok := table.rows[name]
			if state == "closed" {
				want = row{"9.2.2.2.1", "", closed}
			} else if !ok {
				t.Fatalf("no row for %q in %q", name, state)
			}
			t.Run(state+"/"+name+"/"+want.clause, func(t *testing.T) {
				// The session has had a call before, of which nothing else may carry over.
				var s floor.Session
				s.Receive(connect(before))
				s.Answer(floor.ReasonAccepted)
				s.Receive(&floor.Disconnect{SessionID: before})
				for _, step := range table.steps {
					inputs[step](&s)
				}
				equal(t, row{want.clause, input(&s), s.State()}, want)
			})
		}
	}
}

func TestSessionRejoinsTheSameCall(t *testing.T) {
	var s floor.Session
	for range 2 {
		s.Use(fire)
		equal(t, sessionSummary(s.Receive(connect("sip:chat"))), "accepted, connected")
		equal(t, sessionSummary(s.Receive(&floor.Disconnect{SessionID: "sip:chat"})), "ended")
	}
}

func TestDisconnectOfACallThatOnlyRang(t *testing.T) {
	const missed = "sip:call0"
	for next, want := range map[string]string{"": "accepted", "sip:call1": "accepted", missed: "accepted, ended"} {
		var s floor.Session
		s.Use(fire)
		s.Identify(missed)
		s.Free()
		s.Use(fire)
		s.Identify(next)
		if got := sessionSummary(s.Receive(&floor.Disconnect{WantAck: true, SessionID: missed})); got != want {
			t.Errorf("with %q as the next call: got %q, want %q", next, got, want)
		}
	}
}
