package floor

import (
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// Output is what one input to a [Participant] brought about. Its slices are the
// caller's to keep.
type Output struct {
	// Send are the messages for the server, in order.
	Send []Message
	// Events are for the user, in order. Stop the speech of a revoked talker
	// before sending the messages.
	Events []Event
	// Deadline is when [Participant.Tick] is due next; zero if no timer runs.
	Deadline time.Time
}

// EventKind says what happened.
type EventKind uint8

// A press ends in exactly one of EventGranted, EventDenied and EventTimedOut,
// unless the caller ends it first, which gives EventWithdrawn.
const (
	// EventIdle: nobody has the floor.
	EventIdle EventKind = iota + 1
	// EventTaken: the other talkers, or the type of call, have changed. Talkers
	// is empty if this participant is the only one left talking.
	EventTaken
	// EventQueued: the request waits at Position.
	EventQueued
	// EventOffered: a queued request with [Press.Confirm] has its turn, and waits
	// for [Participant.Accept].
	EventOffered
	// EventGranted: the user may speak, until [Participant.Release],
	// [Participant.Close] or EventRevoked.
	EventGranted
	// EventDenied: the request was refused or taken out of the queue.
	EventDenied
	// EventTimedOut: the server did not answer, or the user did not accept.
	EventTimedOut
	// EventWithdrawn: the user let go, or the call ended, before the outcome.
	EventWithdrawn
	// EventRevoked: the user must stop at once, and buffered speech be dropped.
	EventRevoked
	// EventCancelResult: the server has answered [Participant.CancelQueued].
	EventCancelResult
	// EventCancelTimedOut: it has not.
	EventCancelTimedOut
	// EventBroadcastOver: the one burst of a broadcast call has been sent. The
	// participant is closed, and the caller ends the call.
	EventBroadcastOver
)

func (k EventKind) String() string {
	return nameIn(k, "none", "idle", "taken", "queued", "offered", "granted", "denied", "timed out",
		"withdrawn", "revoked", "cancel result", "cancel timed out", "broadcast over")
}

// Event is something to tell the user. Each field names the kinds that set it.
type Event struct {
	Kind EventKind
	// Indicator is the one the server sent last, which tells the type of call.
	// Every kind has it.
	Indicator Indicator

	Talkers     []Talker // Taken: all who have the floor, other than this participant
	ReceiveOnly bool     // Taken: a press would be refused

	Position uint8            // Queued; may be PositionUnknown
	Priority uint8            // Queued, Offered, Granted
	Duration time.Duration    // Offered, Granted: how long the user may speak; 0 if not said
	SSRC     Optional[uint32] // Offered, Granted: the SSRC to use in RTP for this burst

	DenyCause   DenyCause   // Denied
	RevokeCause RevokeCause // Revoked
	Phrase      string      // Denied, Revoked: the server's words, if any
	By          mcid.User   // Denied: who cancelled the queued request, if anyone

	Result    CancelResult // CancelResult
	Remaining []mcid.User  // CancelResult: whose requests could not be removed
}

// Talker is a user who has the floor. What the server did not say is zero.
type Talker struct {
	User     mcid.User
	Alias    mcid.Alias
	SSRC     Optional[uint32] // of the talker's RTP packets
	Location Location
	Altitude Location // comes only beside coordinates
	// Overriding marks the second talker of a dual floor.
	Overriding bool
}
