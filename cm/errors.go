package cm

import (
	"errors"

	"github.com/mcpttgo/mcptt-go/internal/xcap"
)

// Causes to look for with errors.Is. Any refusal by the server also has the
// methods HTTPStatus() int and RetryAfter() time.Duration, for errors.As.
var (
	// ErrConfig reports an unusable [Config] or argument. It is permanent.
	ErrConfig = xcap.ErrConfig
	// ErrMalformed reports a document that cannot be read. The error's text gives the line.
	ErrMalformed = errors.New("malformed document")
	// ErrNotFound reports that the server has no such document.
	ErrNotFound = xcap.ErrNotFound
	// ErrForbidden reports that the server does not let this user do that.
	ErrForbidden = xcap.ErrForbidden
)
