package stream

import (
	"errors"
	"strconv"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

var (
	// ErrEnded means that the call or its session is over.
	ErrEnded = errors.New("the call has ended")
	// ErrBusy means that the session already carries a call.
	ErrBusy = errors.New("the session is in use")
	// ErrPressed means that an earlier request for the floor is still waiting or granted.
	ErrPressed = errors.New("the floor is already requested or held")
	// ErrTimedOut means that the server did not answer a request for the floor.
	ErrTimedOut = errors.New("the floor request was not answered")
	// ErrReleased means that the user has given up the floor, or the request for it.
	ErrReleased = errors.New("the floor was released")
	// ErrMode is wrapped by the error for a frame outside the agreed mode-set, or
	// one that changes the mode out of turn.
	ErrMode = errors.New("the call does not allow this AMR-WB mode")
)

// DeniedError is the refusal of a request for the floor.
type DeniedError struct {
	Cause  floor.DenyCause
	Phrase string
	// By is who took the request out of the queue, if anyone did.
	By mcid.User
}

func (e *DeniedError) Error() string { return explain("floor denied: "+e.Cause.String(), e.Phrase) }

// RevokedError says that the server has taken the floor away.
type RevokedError struct {
	Cause  floor.RevokeCause
	Phrase string
}

func (e *RevokedError) Error() string { return explain("floor revoked: "+e.Cause.String(), e.Phrase) }

func explain(text, phrase string) string {
	if phrase == "" {
		return text
	}
	return text + " (" + strconv.Quote(phrase) + ")"
}
