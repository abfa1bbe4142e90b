package protect

import "fmt"

// The codes of the MCPTT warnings (TS 24.379 4.4.2).
const (
	WarningIntegrity = 139
	WarningDecrypt   = 140
)

// Error says why a received body is refused, and how to answer the request that carried it.
type Error struct {
	Status int // the SIP status: 403, or 400 for a part that is not XML
	// Code is the MCPTT warning code, and Warning the whole warning text, which starts with it. A 400 has neither.
	Code    int
	Warning string
	Part    string // the media type of the part at fault
	Cause   error
}

func (e *Error) Error() string {
	if e.Warning == "" {
		return fmt.Sprintf("%s: %v", e.Part, e.Cause)
	}
	return fmt.Sprintf("%s: %s: %v", e.Warning, e.Part, e.Cause)
}

func (e *Error) Unwrap() error { return e.Cause }

// integrityError is the refusal of TS 24.379 6.6.3.4.2.
func integrityError(part string, cause error) *Error {
	return &Error{403, WarningIntegrity, "139 integrity protection check failed", part, cause}
}

// decryptError is the refusal of TS 24.379 6.6.2.4.2.
func decryptError(part string, cause error) *Error {
	return &Error{403, WarningDecrypt, "140 unable to decrypt XML content", part, cause}
}

func syntaxError(part string, cause error) *Error {
	return &Error{Status: 400, Part: part, Cause: cause}
}
