// Package idm signs a user in to a mission critical system.
//
// Before a radio can do anything else, its user proves who they are to the
// operator's identity management (IdM) server. That is OpenID Connect: the
// authorization code flow with PKCE, as profiled by TS 24.482 and TS 33.180
// annex B. The server answers with the user's MCPTT ID, and with an access token
// that the key, configuration, group and MCPTT servers all ask to see.
//
// [SignIn] does this with a [Password], through a [Browser], or from [Tokens]
// that the application already has. The [Session] it returns is an
// oauth2.TokenSource that keeps the access token fresh.
//
// # Where secrets go
//
// The password goes only to the origins of the authorization and token
// endpoints, whether configured or published by the configured issuer, and only
// over TLS. A redirect or a form that points elsewhere fails the sign-in; a
// server that hands the user on to another provider needs a [Browser].
//
// # Errors
//
// Besides the Err values, errors.As finds these methods in an error's chain:
//
//	Permanent() bool            // trying again with the same input is useless
//	HTTPStatus() int            // the status with which the server refused
//	RetryAfter() time.Duration  // how long it asked the client to wait, or 0
//
// An error without Permanent may pass.
//
// # Limits
//
// Scripts in login pages are not run, though [Password] does what the usual ones
// do: it submits a form that waits for nothing, and copies the name into a hidden
// field. A page that scripts build needs a [Browser].
//
// Encrypted ID tokens, client authentication
// by key pair and token exchange with partner systems (TS 33.180 B.7) are not
// implemented. Go has no TLS with pre-shared keys; an HTTP client whose transport
// has its own DialTLSContext can supply it.
package idm
