package sipua

import (
	"errors"
	"strings"
)

func validURI(uri string) bool {
	return strings.IndexByte(uri, ':') > 0 && !strings.ContainsFunc(uri, func(r rune) bool {
		return r <= ' ' || r == 0x7f || r == '<' || r == '>' || r == '"'
	})
}

// URI is a SIP URI in parts (RFC 3261 19.1.1), without its headers portion.
type URI struct {
	Scheme string // lower case
	User   string // still escaped
	Host   string // lower case, with the port if there is one
	Params Params
}

// ParseURI splits a URI. Of a tel URI, Host is the number.
func ParseURI(s string) (URI, error) {
	if !validURI(s) {
		return URI{}, errors.New("not a valid URI")
	}
	scheme, rest, _ := strings.Cut(s, ":")
	u := URI{Scheme: strings.ToLower(scheme)}
	// The user part may hold a "?"; a header field must escape its "@" (RFC 3261 25.1).
	if user, host, ok := strings.Cut(rest, "@"); ok {
		u.User, rest = user, host
	}
	rest, _, _ = strings.Cut(rest, "?")
	u.Host, u.Params = ParseValue(rest)
	u.Host = strings.ToLower(u.Host)
	return u, nil
}

// SameURI reports whether two URIs have the same scheme, user, host and port.
func SameURI(a, b string) bool {
	x, errX := ParseURI(a)
	y, errY := ParseURI(b)
	return errX == nil && errY == nil && x.Scheme == y.Scheme && x.User == y.User && x.Host == y.Host
}
