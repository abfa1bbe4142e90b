package sipua

import (
	"errors"
	"fmt"
	"time"
)

// Why an operation failed or something long-lived ended.
var (
	ErrClosed         = errors.New("SIP agent is closed")
	ErrConnectionLost = errors.New("SIP connection lost")
	ErrTimeout        = errors.New("no answer from the SIP peer")
	ErrTooLarge       = errors.New("SIP message is larger than 1 MiB")
	ErrLimit          = errors.New("too many SIP dialogs")
	ErrEnded          = errors.New("ended by this side")
	ErrExpired        = errors.New("expired without a refresh")
	ErrCanceled       = errors.New("request was cancelled by its sender")
	ErrAnswered       = errors.New("request already has its final response")
)

// StatusError is a final response other than 2xx. A [Filter] or a handler
// makes one with [Refuse] to name the response that it wants sent.
type StatusError struct {
	Method      Method
	Status      int
	Reason      string
	WarningCode int           // see [Warning.Detail]; 0 without a Warning
	WarningText string        // without the code
	RetryAfter  time.Duration // 0 if not stated
	Response    *Message      // nil if the error was made here
}

// Refuse returns an error that stands for a response with the status and,
// unless warningCode is 0, a Warning in the form of TS 24.379 4.4.
func Refuse(status, warningCode int, warningText string) *StatusError {
	return &StatusError{Status: status, WarningCode: warningCode, WarningText: warningText}
}

// Passing reports whether the same request may be accepted later (RFC 3261 21.4, 21.5).
func (e *StatusError) Passing() bool {
	switch e.Status {
	case 408:
		return true
	case 480: // to a call, it says that nobody is there to take it
		return e.Method != INVITE && e.Method != REFER
	case 501, 505, 513: // the fault is in the request
		return false
	default:
		return e.Status/100 == 5
	}
}

// Unavailable reports a 503 that names no time to try again, or one beyond a transaction's life (TS 24.229 5.1.2A.1.6).
func (e *StatusError) Unavailable() bool {
	return e.Status == 503 && (e.RetryAfter == 0 || e.RetryAfter > 64*defaultT1)
}

func (e *StatusError) Error() string {
	s := "SIP " + (&Message{Status: e.Status, Reason: e.Reason}).String()
	if e.Method != "" {
		s = string(e.Method) + " refused: " + s
	}
	switch {
	case e.WarningCode != 0:
		s += fmt.Sprintf(" (warning %d %s)", e.WarningCode, e.WarningText)
	case e.WarningText != "":
		s += " (" + e.WarningText + ")"
	}
	return s
}

// StatusOf returns the status of the [StatusError] in err, or 0.
func StatusOf(err error) int {
	if e, ok := errors.AsType[*StatusError](err); ok {
		return e.Status
	}
	return 0
}

func statusError(res *Message) *StatusError {
	e := &StatusError{
		Method: res.Method, Status: res.Status, Reason: res.Reason, Response: res,
		RetryAfter: ParseRetryAfter(res.Header.Get("Retry-After")),
	}
	for _, item := range res.Header.List("Warning") {
		w, ok := ParseWarning(item)
		// A proxy's plain warning must not hide the application's.
		if code, text := w.Detail(); ok && (e.WarningCode == 0 || code != w.Code) {
			e.WarningCode, e.WarningText = code, text
			if code != w.Code {
				break
			}
		}
	}
	return e
}

// response returns the response that e stands for, warning in agent's name.
func (e *StatusError) response(agent string) *Message {
	res := &Message{Status: e.Status, Reason: e.Reason}
	if text := e.WarningText; text != "" || e.WarningCode != 0 {
		if e.WarningCode != 0 {
			text = fmt.Sprintf("%d %s", e.WarningCode, text)
		}
		res.Header.Add("Warning", Warning{Code: 399, Agent: agent, Text: text}.String())
	}
	if e.RetryAfter > 0 {
		res.Header.Add("Retry-After", Seconds(e.RetryAfter))
	}
	return res
}

// ByeError is why a session ended when the peer sent BYE.
type ByeError struct{ Request *Message }

func (e *ByeError) Error() string { return "session ended by the peer" }

// TerminatedError is why a subscription or registration ended when the
// network ended it.
type TerminatedError struct {
	// Reason is that of Subscription-State (RFC 6665 4.1.3) or the event of a
	// contact (RFC 3680 5.1), such as "deactivated" or "rejected". It may be empty.
	Reason     string
	RetryAfter time.Duration
}

func (e *TerminatedError) Error() string {
	if e.Reason == "" {
		return "terminated by the network"
	}
	return "terminated by the network: " + e.Reason
}
