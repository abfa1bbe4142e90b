package floor

import (
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// Message is a floor control message (TS 24.380 8.2) or a call control message
// of a pre-established session (8.3). Only this package's pointer types
// implement it. A field left at its zero value is not sent, unless the message
// must have it. WantAck asks the receiver for an acknowledgement.
type Message interface {
	// Type tells which message this is.
	Type() Type
	// String describes the message on one line, for traces.
	String() string

	// ackFlag returns the WantAck field, or nil if the type has none.
	ackFlag() *bool
}

// Request is Floor Request (8.2.4): the client asks for the floor.
type Request struct {
	Priority  uint8 // 0 is the normal priority, 255 the highest
	Track     Optional[Track]
	Indicator Indicator
	Alias     mcid.Alias
	Location  Optional[Location]
	Locations []Location // instead of Location: coordinates and altitude
}

// Granted is Floor Granted (8.2.5): the client may speak.
type Granted struct {
	WantAck   bool
	Duration  time.Duration    // how long it may speak, in whole seconds
	SSRC      Optional[uint32] // what it must put in its RTP packets
	Priority  uint8
	Track     Optional[Track]
	Indicator Indicator
}

// Deny is Floor Deny (8.2.6): the request is refused.
type Deny struct {
	WantAck   bool
	Cause     DenyCause
	Phrase    string
	Track     Optional[Track]
	Indicator Indicator
}

// Release is Floor Release (8.2.7): the client gives up the floor, or its place
// in the queue.
type Release struct {
	WantAck   bool
	Track     Optional[Track]
	Indicator Indicator
}

// Idle is Floor Idle (8.2.8): nobody has the floor. With [DualFloor] set, only
// the overriding talker has finished.
type Idle struct {
	WantAck   bool
	Sequence  Optional[uint16]
	Track     Optional[Track]
	Indicator Indicator
}

// Taken is Floor Taken (8.2.9): someone else has the floor.
type Taken struct {
	WantAck    bool
	User       mcid.User      // empty if the talker asked for privacy
	MayRequest Optional[bool] // whether the receiver may ask for the floor
	Sequence   Optional[uint16]
	Track      Optional[Track]
	Indicator  Indicator
	SSRC       Optional[uint32] // of the talker's RTP packets
	Alias      mcid.Alias
	Location   Optional[Location]

	// With several talkers these list them all, each in the same order.
	Users     []mcid.User
	SSRCs     []uint32
	Aliases   []mcid.Alias
	Locations []Location
}

// Revoke is Floor Revoke (8.2.10): the client must stop speaking.
type Revoke struct {
	Cause     RevokeCause
	Phrase    string
	Track     Optional[Track]
	Indicator Indicator
}

// QueuePositionRequest is Floor Queue Position Request (8.2.11).
type QueuePositionRequest struct {
	Track Optional[Track]
}

// QueuePositionInfo is Floor Queue Position Info (8.2.12): the request waits.
type QueuePositionInfo struct {
	WantAck   bool
	Position  uint8 // or PositionNotQueued, or PositionUnknown
	Priority  uint8
	Track     Optional[Track]
	Indicator Indicator
}

// Ack is Floor Ack (8.2.13).
type Ack struct {
	Source   Source
	Of       Type // the floor control message acknowledged
	Track    Optional[Track]
	Location Optional[Location]
}

// ReleaseMultiTalker is Floor Release Multi Talker (8.2.14): one of several
// talkers has finished.
type ReleaseMultiTalker struct {
	User      mcid.User
	Track     Optional[Track]
	Indicator Indicator
}

// QueuedRequests is Queued Floor Requests (8.2.15), with which a dispatcher
// takes other users out of the queue and the server reports that.
type QueuedRequests struct {
	WantAck bool
	Alias   mcid.Alias
	Track   Optional[Track]
	// Users are those to take out (none means all) or, in a result, those left.
	Users []mcid.User
	// By is the Requested Party's Identity. The standard gives it no field ID of
	// its own but codes it as a User ID, so it travels as one.
	By      mcid.User
	Purpose Purpose
	Result  Optional[CancelResult]
}

// FlowControl is Unicast Media Flow Control (8.2.16): the client stops or
// resumes the speech sent to it.
type FlowControl struct {
	WantAck bool
	User    mcid.User
	Track   Optional[Track]
	Resume  bool
}

// Connect (8.3.4) starts a call on a pre-established session, or confirms the
// one the client asked for.
type Connect struct {
	WantAck     bool
	SessionType SessionType
	SessionID   string // the SIP URI of the MCPTT session
	Group       mcid.Group
	Streams     Optional[Streams]
	Warning     string // such as "107 User not authorised to make private calls"
	Unconfirmed bool   // the call is up before any called user has answered
	Inviter     mcid.User
	PCKMessage  []byte // the MIKEY-SAKKE I_MESSAGE with a private call's key
}

// Disconnect (8.3.5) ends the call on a pre-established session.
type Disconnect struct {
	WantAck     bool
	SessionType SessionType
	SessionID   string
	Cause       Optional[DisconnectCause]
}

// Acknowledge (8.3.6) answers a [Connect] or a [Disconnect].
type Acknowledge struct {
	Reason Reason
}
