package floor

import (
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// Config describes a [Participant].
type Config struct {
	// User is the participant's own MCPTT ID, by which it finds itself among
	// several talkers.
	User mcid.User
	// AckRelease asks the server to acknowledge each Floor Release.
	AckRelease bool
	Timers     Timers
	// IdleGrace is how long a request stays queued after a Floor Idle, which some
	// servers send just before they grant the floor to the next in line. The user is
	// told of neither until then. With 0 the request ends at once (6.2.4.9.8).
	IdleGrace time.Duration
}

// Press describes one request for the floor.
type Press struct {
	// Priority is cut to the negotiated maximum. 0 is the normal priority.
	Priority uint8
	// Indicator is the type of call, such as EmergencyCall; 0 is NormalCall.
	Indicator Indicator
	// Alias is the functional alias to speak under, if any.
	Alias mcid.Alias
	// Location is nothing, one location, or coordinates and an altitude.
	Location []Location
	// Confirm makes a grant that follows queueing wait for [Participant.Accept].
	// Without it, still holding the button is the user's consent.
	Confirm bool

	// Implicit says that the request travels in an SDP offer (mc_implicit_request)
	// that starts the call or upgrades it to an emergency. No Floor Request is
	// sent and no timer runs until [Participant.Answered]. If the offer fails,
	// call Release or Close.
	Implicit bool
	// GrantInAnswer says that this offer also has mc_granted.
	GrantInAnswer bool
}

// Answer is what an SDP offer and its answer agreed on (clause 14).
type Answer struct {
	Queueing    bool  // mc_queueing
	MaxPriority uint8 // mc_priority
	// ImplicitRequest is mc_implicit_request. For a call started by REFER, which
	// gets no SDP answer, set it if the REFER asked for the floor.
	ImplicitRequest bool
	Granted         bool             // mc_granted
	SSRC            Optional[uint32] // mc_ssrc
}
