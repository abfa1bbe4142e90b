package sipbody

import (
	"fmt"
	"io"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// Info is an mcptt-info body (TS 24.379 F.1). A field's zero value leaves its element out.
type Info struct {
	AccessToken Token
	SessionType SessionType
	// RequestURI is a user, a group or a functional alias, as the procedure says.
	RequestURI   string
	CallingUser  mcid.User
	CalledParty  mcid.User
	CallingGroup mcid.Group

	Emergency     Flag
	Alert         Flag
	ImminentPeril Flag
	Broadcast     Flag

	Organisation    string     // <mc-org>
	AssociatedGroup mcid.Group // the constituent group, in a call to a temporary group
	OriginatedBy    mcid.User  // who raised the alert that another user cancels
	Client          mcid.Client
	AlertReceived   Flag

	// The rest are in <anyExt>.

	ReleaseReason     ReleaseReason
	RequestType       RequestType
	ResponseType      ResponseType
	Urgency           Urgency
	TimeOfRequest     time.Time  // of a call-back request; UTC, whole seconds
	Alias             mcid.Alias // the caller's
	CalledAlias       mcid.Alias
	CallToAlias       Flag // the resource list names a functional alias, not a user
	UserPriority      *int
	Forwardings       *int // how often a private call has been forwarded
	InAlertArea       Flag
	InGroupArea       Flag
	EmergencyReceived Flag
	MultipleDevices   Flag
	NotAcknowledged   []mcid.User

	// BareFlags writes the emergency, alert and imminent peril indications as
	// plain text, without <mcpttBoolean>. The schema forbids that form, but
	// some servers know no other. Reading accepts both and leaves this false.
	BareFlags bool
}

// Flag is an indication for which "false" and "not there" differ: false cancels an emergency.
type Flag uint8

// The values of a Flag.
const (
	Absent Flag = iota
	False
	True
)

// FlagOf returns True or False.
func FlagOf(b bool) Flag {
	if b {
		return True
	}
	return False
}

func (f Flag) String() string {
	switch f {
	case True:
		return "true"
	case False:
		return "false"
	}
	return "absent"
}

// Token is an access token. It does not print; convert it to a string to read it.
type Token string

func (Token) String() string { return "[redacted]" }

// Format hides the token from every verb of package fmt.
func (t Token) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, t.String()) }

// MarshalText hides the token from JSON and slog.
func (t Token) MarshalText() ([]byte, error) { return []byte(t.String()), nil }

// SessionType is the kind of a call.
type SessionType string

// The session types.
const (
	Chat          SessionType = "chat"
	Prearranged   SessionType = "prearranged"
	Private       SessionType = "private"
	FirstToAnswer SessionType = "first-to-answer"
)

// ReleaseReason says why a BYE or CANCEL was sent.
type ReleaseReason string

// The release reasons of private and first-to-answer calls.
const (
	NotSelected ReleaseReason = "not selected for call"
	// MIKEYFailed is spelt as in the schema's enumeration.
	MIKEYFailed ReleaseReason = "authentication of the MIKEY-SAKE I_MESSAGE failed"
)

// RequestType says what a MESSAGE or SUBSCRIBE asks for.
type RequestType string

// The request types.
const (
	CallBackRequest       RequestType = "private-call-call-back-request"
	CallBackCancelRequest RequestType = "private-call-call-back-cancel-request"
	AliasStatusRequest    RequestType = "functional-alias-status-determination"
)

// ResponseType says what a MESSAGE answers.
type ResponseType string

// The response types.
const (
	CallBackResponse       ResponseType = "private-call-call-back-response"
	CallBackCancelResponse ResponseType = "private-call-call-back-cancel-response"
)

// Urgency is how soon a call-back is wanted.
type Urgency string

// The urgencies.
const (
	UrgencyLow    Urgency = "low"
	UrgencyNormal Urgency = "normal"
	UrgencyHigh   Urgency = "high"
)
