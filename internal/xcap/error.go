package xcap

import (
	"errors"
	"fmt"
	"net/http"

	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlvalue"
)

// ErrConfig reports an XCAP root or another setting that cannot work.
var ErrConfig = httpx.MarkPermanent(errors.New("unusable configuration"))

// Refusals that a caller acts on.
var (
	ErrNotFound  = errors.New("no such document")
	ErrForbidden = errors.New("not authorised for the document")
	ErrConflict  = errors.New("the server does not accept the document")
	ErrChanged   = errors.New("the document has changed on the server")
)

// Error is a server's refusal, with the report that comes with a 409 (RFC 4825 11).
type Error struct {
	*httpx.StatusError
	Condition    string   // such as "uniqueness-failure"
	Phrase       string   // the server's explanation
	Alternatives []string // values that the server would accept
}

func newError(refusal *httpx.StatusError) *Error {
	e := &Error{StatusError: refusal}
	if root, err := xmlvalue.Parse(refusal.Body(), "xcap-error"); err == nil {
		report := root.Child(xmlvalue.Any)
		e.Condition, e.Phrase = report.Name(), report.Attr("phrase")
		e.Alternatives = xmlvalue.Texts[string](root, "uniqueness-failure", "exists", "alt-value")
	}
	return e
}

func (e *Error) Error() string {
	text := e.StatusError.Error()
	if e.Condition != "" {
		text += fmt.Sprintf(": %.40s", e.Condition)
	}
	if e.Phrase != "" {
		text += fmt.Sprintf(" %.200q", e.Phrase)
	}
	return text
}

// Unwrap returns the HTTP refusal.
func (e *Error) Unwrap() error { return e.StatusError }

// Is matches the variable of this package that stands for the status.
func (e *Error) Is(target error) bool {
	switch e.Status {
	case http.StatusNotFound, http.StatusGone:
		return target == ErrNotFound
	case http.StatusForbidden:
		return target == ErrForbidden
	case http.StatusConflict:
		return target == ErrConflict
	case http.StatusPreconditionFailed:
		return target == ErrChanged
	}
	return false
}
