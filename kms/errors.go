package kms

import (
	"errors"
	"fmt"

	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

// Causes to look for with errors.Is, besides mikey.ErrInvalidKey for keys that fail validation.
var (
	// ErrConfig reports an unusable [Config] or argument. It is permanent.
	ErrConfig = httpx.MarkPermanent(errors.New("unusable configuration"))
	// ErrRevoked reports a certificate or key set that is revoked. It is permanent.
	ErrRevoked = httpx.MarkPermanent(errors.New("revoked"))
	// ErrMalformed reports a document that is not a KMS response.
	ErrMalformed = errors.New("malformed response")
	// ErrProtection reports a response whose signature or key wrap is missing or
	// does not match the [SharedKeys].
	ErrProtection = errors.New("bad protection")
	// ErrMissing reports a response that lacks what was asked for.
	ErrMissing = errors.New("not in the response")
)

// Error is a refusal in the KMS's own words (<KmsError>). The standard assigns no
// codes. It is reported even if it is not signed.
type Error struct {
	Code    int
	Message string
}

func (e *Error) Error() string { return fmt.Sprintf("the KMS says %d %.200q", e.Code, e.Message) }
