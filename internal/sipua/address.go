package sipua

import (
	"errors"
	"net/url"
	"strings"
)

// Address is the value of From, To, Contact, Route, Refer-To and their like.
type Address struct {
	Name   string // display name, unquoted
	URI    string
	Params Params // those of the header field, not of the URI
}

// ParseAddress reads a name-addr or addr-spec with parameters (RFC 3261 20.10).
func ParseAddress(value string) (Address, error) {
	head, params := ParseValue(value)
	a := Address{URI: head, Params: params}
	if name, rest, ok := cut(head, '<'); ok {
		a.Name = Unquote(strings.TrimSpace(name))
		if a.URI, ok = strings.CutSuffix(rest, ">"); !ok {
			return Address{}, errors.New("SIP address lacks its closing bracket")
		}
		a.URI = strings.TrimSpace(a.URI)
	}
	if !validURI(a.URI) {
		return Address{}, errors.New("SIP address holds no valid URI")
	}
	return a, nil
}

// String returns the address with its URI in angle brackets. Characters that
// would end the URI early are escaped.
func (a Address) String() string {
	s := "<" + uriEscaper.Replace(a.URI) + ">" + a.Params.String()
	if a.Name != "" {
		return Quote(a.Name) + " " + s
	}
	return s
}

var uriEscaper = strings.NewReplacer("<", "%3C", ">", "%3E", `"`, "%22", " ", "%20")

func validURI(uri string) bool {
	return strings.IndexByte(uri, ':') > 0 && !strings.ContainsFunc(uri, func(r rune) bool {
		return r <= ' ' || r == 0x7f || r == '<' || r == '>' || r == '"'
	})
}

// Addresses returns the well-formed addresses in the fields of the name.
func (h Header) Addresses(name string) []Address {
	var list []Address
	for _, item := range h.List(name) {
		if a, err := ParseAddress(item); err == nil {
			list = append(list, a)
		}
	}
	return list
}

// Address returns the first well-formed address in the fields of the name, or
// the zero Address.
func (h Header) Address(name string) Address {
	if list := h.Addresses(name); len(list) > 0 {
		return list[0]
	}
	return Address{}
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
