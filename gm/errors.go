package gm

import (
	"errors"
	"fmt"
	"strings"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xcap"
)

// Causes to look for with errors.Is. Any refusal by the server also has the
// methods HTTPStatus() int and RetryAfter() time.Duration, for errors.As.
var (
	// ErrConfig reports an unusable [Config]. It is permanent.
	ErrConfig = xcap.ErrConfig
	// ErrMalformed reports a document that cannot be read. The error's text gives the line.
	ErrMalformed = errors.New("malformed document")
	// ErrNotFound reports that the server has no such document.
	ErrNotFound = xcap.ErrNotFound
	// ErrForbidden reports that the server does not let this user do that.
	ErrForbidden = xcap.ErrForbidden
	// ErrConflict means that the document breaks a rule of the server. The error's text says which.
	ErrConflict = xcap.ErrConflict
	// ErrChanged means that someone else has changed the group: fetch it and make the change again.
	ErrChanged = xcap.ErrChanged
)

var errTemporaryMembers = errors.New("its members are those of its Constituents, so Members must be empty")

func failure(doing string, id mcid.Group, err error) error {
	return fmt.Errorf("gm: %s: %w", strings.TrimSpace(doing+" "+string(id)), err)
}
