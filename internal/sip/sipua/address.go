package sipua

import (
	"errors"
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
