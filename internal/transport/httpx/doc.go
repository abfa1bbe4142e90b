// Package httpx is the HTTP client of an MC UE (TS 24.482 annex A).
//
// A [Pool] owns one client's connections and makes the *http.Client values that
// the public packages take. [Bearer] is the one way to send an access token, and
// [Confine] holds any other secret to the same rules: TLS, configured origins
// only, no redirect to another origin, and at most [MaxBody] bytes in reply.
//
// [StatusError] and [Permanent] tell a caller whether and when to try again.
package httpx
