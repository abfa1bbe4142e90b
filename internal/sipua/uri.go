package sipua

import (
	"errors"
	"net/url"
	"strings"
)

func validURI(uri string) bool {
	return strings.IndexByte(uri, ':') > 0 && !strings.ContainsFunc(uri, func(r rune) bool {
		return r <= ' ' || r == 0x7f || r == '<' || r == '>' || r == '"'
	})
}

// URI is a SIP URI in parts (RFC 3261 19.1.1).
type URI struct {
	Scheme  string // lower case
	User    string // still escaped
	Host    string // lower case, with the port if there is one
	Params  Params
	Headers Header // unescaped; the body of a Refer-To URI is under "body"
}

// ParseURI splits a URI. Of a tel URI, Host is the number.
func ParseURI(s string) (URI, error) {
	if !validURI(s) {
		return URI{}, errors.New("not a valid URI")
	}
	scheme, rest, _ := strings.Cut(s, ":")
	u := URI{Scheme: strings.ToLower(scheme)}
	rest, query, _ := strings.Cut(rest, "?")
	if user, host, ok := strings.Cut(rest, "@"); ok {
		u.User, rest = user, host
	}
	u.Host, u.Params = ParseValue(rest)
	u.Host = strings.ToLower(u.Host)
	for _, pair := range split(query, '&') {
		name, value, _ := strings.Cut(pair, "=")
		name, errName := url.PathUnescape(name)
		value, errValue := url.PathUnescape(value)
		if errName != nil || errValue != nil {
			return URI{}, errors.New("URI has a bad escape in a header")
		}
		u.Headers.Add(name, value)
	}
	return u, nil
}

// SameURI reports whether two URIs have the same scheme, user, host and port.
func SameURI(a, b string) bool {
	x, errX := ParseURI(a)
	y, errY := ParseURI(b)
	return errX == nil && errY == nil && x.Scheme == y.Scheme && x.User == y.User && x.Host == y.Host
}

// EscapeURIHeader escapes a name or value for the part of a URI after "?".
func EscapeURIHeader(s string) string {
	return strings.ReplaceAll(url.QueryEscape(s), "+", "%20")
}
