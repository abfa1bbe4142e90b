package mcptt

import (
	"errors"
	"fmt"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/call"
	"github.com/mcpttgo/mcptt-go/internal/client/alert"
	"github.com/mcpttgo/mcptt-go/internal/client/documents"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// Causes to look for with errors.Is. Those of packages idm, kms, gm and affiliation can be found too.
var (
	// ErrClosed means that the client has been closed.
	ErrClosed = errors.New("the client is closed")
	// ErrNotReady means that the client has not started, or is recovering from a fault.
	ErrNotReady = link.ErrDown
	// ErrNotAuthorised means that the user's profile or the group's document forbids it, or that the server answered 403.
	ErrNotAuthorised = documents.ErrNotAuthorised
	// ErrLimit means that there would be too many of something at once. The error's text names the limit.
	ErrLimit = documents.ErrLimit
	// ErrUnknownGroup means that a group does not exist, or that the user is not a member.
	ErrUnknownGroup = documents.ErrUnknownGroup
	// ErrUnprotected means that a call's speech would not be encrypted. See [Insecure].
	ErrUnprotected = call.ErrUnprotected

	// ErrDeclined means that the called user declined, or is busy.
	ErrDeclined = call.ErrNotConnected
	// ErrUnavailable means that there is nobody to take the call: no other member is affiliated, or the user is out of reach.
	ErrUnavailable = errors.New("nobody is there to answer")
	// ErrMissed means that an incoming call ended before it was answered.
	ErrMissed = call.ErrMissed
	// ErrCallEnded means that the call is over.
	ErrCallEnded = stream.ErrEnded

	// ErrFloorTimeout means that the server did not answer a request about the floor.
	ErrFloorTimeout = stream.ErrTimedOut
	// ErrAlreadyTalking means that the call has another [Call.Talk] that is waiting or has the floor.
	ErrAlreadyTalking = stream.ErrPressed
	// ErrTalkClosed means that the floor was given up with [Talk.Close].
	ErrTalkClosed = stream.ErrReleased

	// ErrUnconfirmed means that the server accepted an emergency alert, or a cancellation, but
	// sent no receipt for it: the group's members may not have been told. It comes to Handlers.OnError.
	ErrUnconfirmed = alert.ErrUnconfirmed

	// ErrOverrun means that events or bursts were dropped, because their handlers did not return.
	ErrOverrun = errors.New("the handlers are too slow")
)

// Step is what a client was doing when something failed.
type Step string

// The steps of starting, in order.
const (
	StepSetUp         Step = "set-up" // New found fault with the Config
	StepInitialConfig Step = "initial configuration"
	StepSignIn        Step = "sign-in"
	StepKeys          Step = "key management"
	StepRegistration  Step = "SIP registration"
	StepAuthorisation Step = "service authorisation"
	StepConfiguration Step = "configuration"
	StepGroups        Step = "group documents"
)

// The steps of a client that has started.
const (
	StepConnection  Step = "connection"
	StepSettings    Step = "service settings"
	StepAffiliation Step = "affiliation"
	StepAlias       Step = "functional alias"
	StepWatch       Step = "subscription"
	StepSession     Step = "pre-established session"
	StepCall        Step = "call"
	StepFloor       Step = "floor control"
	StepEmergency   Step = "emergency"
	StepAlert       Step = "emergency alert"
	StepCallBack    Step = "call-back"
	StepLocation    Step = "location"
	StepStore       Step = "store"
	StepEvents      Step = "events"
)

// Error is a failure, with what a caller can act on.
type Error struct {
	Step Step
	// Status is the SIP or HTTP status with which a server refused, or 0.
	Status int
	// Warning is the MCPTT warning code (TS 24.379 4.4.2), such as 120 for "not affiliated", or 0.
	Warning int
	Err     error
}

func (e *Error) Error() string { return fmt.Sprintf("mcptt: %s: %v", e.Step, e.Err) }

// Unwrap returns the cause.
func (e *Error) Unwrap() error { return e.Err }

// Is matches the causes that a status or a warning stands for.
func (e *Error) Is(target error) bool {
	switch target {
	case ErrNotAuthorised:
		return e.Status == 403
	case ErrDeclined:
		disconnect, ok := errors.AsType[*call.DisconnectError](e.Err)
		return e.Warning == 110 || e.Step == StepCall && (e.Status == 486 || e.Status == 603) || ok && disconnect.Cause == floor.DisconnectBusy
	case ErrUnavailable:
		return e.Step == StepCall && e.Status == 480 && e.Warning != 110
	case ErrLimit:
		return e.Warning == 102 || e.Warning == 103 || e.Warning == 122 || e.Warning == 124
	case ErrUnknownGroup:
		return e.Warning == 113 || e.Warning == 116
	case ErrNotReady:
		return errors.Is(e.Err, sipua.ErrConnectionLost) || errors.Is(e.Err, sipua.ErrClosed) || e.Warning == 141
	}
	return false
}

// DeniedError is the server's refusal of the floor.
type DeniedError struct {
	Cause  floor.DenyCause
	Phrase string // the server's own words, if any
	By     UserID // who took the request out of the queue, if anyone did
}

func (e *DeniedError) Error() string { return (*stream.DeniedError)(e).Error() }

// RevokedError says that the server has taken the floor away.
type RevokedError struct {
	Cause  floor.RevokeCause
	Phrase string // the server's own words, or the client's where the server sent no Floor Revoke
}

func (e *RevokedError) Error() string { return (*stream.RevokedError)(e).Error() }

// failed returns err as an *Error, or nil. One that has its step already keeps it.
func failed(step Step, err error) error {
	if err == nil {
		return nil
	}
	if e, ok := err.(*Error); ok { //nolint:errorlint // One that is only wrapped needs the outer step.
		return e
	}
	e := &Error{Step: step, Err: err}
	var refusal interface{ HTTPStatus() int }
	if status, ok := errors.AsType[*sipua.StatusError](err); ok {
		if e.Status = status.Status; status.WarningCode < 300 { // those above are SIP's own
			e.Warning = status.WarningCode
		}
	} else if errors.As(err, &refusal) {
		e.Status = refusal.HTTPStatus()
	} else if denied, ok := errors.AsType[*stream.DeniedError](err); ok {
		e.Err = (*DeniedError)(denied)
	} else if revoked, ok := errors.AsType[*stream.RevokedError](err); ok {
		e.Err = (*RevokedError)(revoked)
	}
	if e.Status == 403 && (step == StepCall || step == StepEmergency || step == StepAlert) {
		e.Err = fmt.Errorf("%w: %w", ErrNotAuthorised, err)
	}
	return e
}
