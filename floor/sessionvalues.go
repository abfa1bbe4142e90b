package floor

// SessionType is the kind of call on a pre-established session (8.3.3.3).
type SessionType uint8

// The kinds of call.
const (
	NoSessionType      SessionType = 0
	PrivateSession     SessionType = 1
	PrearrangedSession SessionType = 3
	ChatSession        SessionType = 4
)

func (t SessionType) String() string {
	return nameOf(map[SessionType]string{
		NoSessionType: "none", PrivateSession: "private", PrearrangedSession: "prearranged", ChatSession: "chat",
	}, t)
}

// Streams gives the numbers of the session's m-lines that a call uses (8.3.3.2).
type Streams struct {
	Audio   uint8
	Control uint8 // 0 if the call has no floor control
}

// Reason is the client's answer to a [Connect] (8.3.3.8).
type Reason uint16

// The answers to a call.
const (
	ReasonAccepted Reason = iota
	ReasonBusy
	ReasonNotAccepted
	ReasonKeyMessageInvalid // the MIKEY-SAKKE I_MESSAGE failed authentication
	ReasonIntegrityFailed
	ReasonDecryptionFailed
)

func (r Reason) String() string {
	return nameIn(r, "accepted", "busy", "not accepted", "key message not authentic",
		"integrity check failed", "XML decryption failed")
}

// DisconnectCause says why a call on a pre-established session ended (8.3.3.11).
type DisconnectCause uint16

// The causes of a disconnection.
const (
	DisconnectBusy DisconnectCause = iota
	DisconnectKeyMessageInvalid
	DisconnectIntegrityFailed
	DisconnectDecryptionFailed
	DisconnectInactivity
	DisconnectTooFewParticipants
	DisconnectTooFewAffiliated
	DisconnectGroupCallTimer
	DisconnectPrivateCallTimer
	DisconnectBearerFailed
	DisconnectBearerFailedCallContinues // the user may try to rejoin
)

func (c DisconnectCause) String() string {
	return nameIn(c, "busy", "key message not authentic", "integrity check failed", "XML decryption failed",
		"inactivity", "one or no participants", "too few affiliated members", "group call too long",
		"private call too long", "media bearer failed", "media bearer failed, the call continues")
}
