package httpx

import (
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strconv"
	"strings"
	"time"
)

var (
	// ErrOrigin reports a request that was not sent, because it would have gone
	// without TLS or to a server that was not configured.
	ErrOrigin = errors.New("not a configured https origin")
	// ErrTooLarge reports a response body above [MaxBody].
	ErrTooLarge = errors.New("response is larger than 16 MiB")
)

// maxRetryAfter bounds how long a server can tell a client to stay away.
const maxRetryAfter = 24 * time.Hour

// StatusError is a response that refuses a request. Code outside this module
// reaches it with errors.As through its two methods.
type StatusError struct {
	Method string
	URL    string // without its query, which may hold a secret
	Status int
	Header http.Header
	// Body returns the response's body, such as an XCAP error document. It is a
	// function so that no way of printing the error shows what a server echoed.
	Body func() []byte `json:"-"`

	retryAfter time.Duration
	fromProxy  string // what to say instead, where the refusal may be the HTTP proxy's
}

// NewStatusError describes resp, whose body has been read.
func NewStatusError(resp *http.Response, body []byte) *StatusError {
	e := &StatusError{
		Status:     resp.StatusCode,
		Header:     resp.Header.Clone(),
		Body:       func() []byte { return body },
		retryAfter: parseRetryAfter(resp.Header, time.Now()),
	}
	e.Header.Del("Set-Cookie")
	e.Header.Del("Location")
	if resp.Request != nil {
		e.Method, e.URL = resp.Request.Method, Printable(resp.Request.URL)
	}
	return e
}

func (e *StatusError) Error() string {
	if e.fromProxy != "" {
		return e.fromProxy + proxyAdvice
	}
	return strings.TrimSpace(fmt.Sprintf("%s %s: HTTP %d %s", e.Method, e.URL, e.Status, http.StatusText(e.Status)))
}

// HTTPStatus returns the status code.
func (e *StatusError) HTTPStatus() int { return e.Status }

// RetryAfter returns how long the server asked the client to wait, or 0.
func (e *StatusError) RetryAfter() time.Duration { return e.retryAfter }

// parseRetryAfter reads both forms of RFC 7231 7.1.3. A date is taken against
// the server's own Date, because a handset's clock may be wrong.
func parseRetryAfter(h http.Header, now time.Time) time.Duration {
	value := strings.TrimSpace(h.Get("Retry-After"))
	if seconds, err := strconv.ParseUint(value, 10, 64); err == nil || errors.Is(err, strconv.ErrRange) {
		return time.Duration(min(seconds, uint64(maxRetryAfter/time.Second))) * time.Second
	}
	at, err := http.ParseTime(value)
	if err != nil {
		return 0
	}
	if date, err := http.ParseTime(h.Get("Date")); err == nil {
		now = date
	}
	return min(max(at.Sub(now), 0), maxRetryAfter)
}

// Printable returns u without the parts that can hold a secret.
func Printable(u *url.URL) string {
	clean := url.URL{Scheme: u.Scheme, Host: u.Host, Path: u.Path, RawPath: u.RawPath}
	return clean.String()
}

type permanentError struct{ error }

func (e permanentError) Unwrap() error { return e.error }
func (permanentError) Permanent() bool { return true }

// MarkPermanent returns err, marked as a failure that trying again cannot mend.
func MarkPermanent(err error) error { return permanentError{err} }

// Permanent reports whether err was marked by [MarkPermanent]: a wrong password,
// a revoked user, an unusable configuration. Everything else may pass, even an
// untrusted certificate, which is what a captive portal presents.
func Permanent(err error) bool {
	_, ok := errors.AsType[permanentError](err)
	return ok
}
