package idm

import (
	"errors"
	"fmt"
	"net/http"
	"strings"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

// Failures that are permanent.
var (
	// ErrCredentials reports that the server did not accept the password.
	ErrCredentials = httpx.MarkPermanent(errors.New("wrong user name or password"))
	// ErrDenied reports that the server will not serve this user, as after the
	// account was revoked.
	ErrDenied = httpx.MarkPermanent(errors.New("access denied"))
	// ErrInteraction reports that the server wants something that only a person
	// at a [Browser] can give, such as a one-time code or a new password.
	ErrInteraction = httpx.MarkPermanent(errors.New("the server asks for more than a user name and password"))
	// ErrConfig reports a [Config] that is incomplete or that the server rejects.
	ErrConfig = httpx.MarkPermanent(errors.New("unusable configuration"))
)

// ErrIDToken reports an ID token that is missing or fails verification. It is not
// permanent, because a wrong clock is one cause.
var ErrIDToken = errors.New("invalid ID token")

// oauthError is an error response of RFC 6749 4.1.2.1 or 5.2.
func oauthError(code, description string, secrets ...string) error {
	// Some servers quote the token they refuse.
	for _, secret := range secrets {
		if secret != "" {
			description = strings.ReplaceAll(description, secret, redacted)
		}
	}
	err := fmt.Errorf("the server says %.64q", code)
	if description != "" {
		err = fmt.Errorf("%w, %.200q", err, description)
	}
	switch code {
	case "access_denied":
		return fmt.Errorf("%w: %w", ErrDenied, err)
	case "invalid_client", "unauthorized_client", "invalid_scope", "unsupported_grant_type", "unsupported_response_type":
		return fmt.Errorf("%w: %w", ErrConfig, err)
	}
	return err
}

// tokenError replaces an oauth2.RetrieveError, which prints the response's body.
func tokenError(err error, secrets ...string) error {
	refusal, ok := errors.AsType[*oauth2.RetrieveError](err)
	if !ok || refusal.Response == nil {
		return err
	}
	status := httpx.NewStatusError(refusal.Response, nil)
	if refusal.ErrorCode == "" {
		return status
	}
	return fmt.Errorf("%w (%w)", oauthError(refusal.ErrorCode, refusal.ErrorDescription, secrets...), status)
}

// refused reports whether err is a server's "no", rather than its "not now" or
// the lack of an answer.
func refused(err error) bool {
	e, ok := errors.AsType[*httpx.StatusError](err)
	return ok && e.Status < http.StatusInternalServerError &&
		e.Status != http.StatusRequestTimeout && e.Status != http.StatusTooManyRequests
}
