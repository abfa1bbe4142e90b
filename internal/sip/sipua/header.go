package sipua

import (
	"slices"
	"strings"
)

// Field is one header field.
type Field struct{ Name, Value string }

// Header is a message's header fields, in order. Names match whatever their
// case, and a compact name matches its long form (RFC 3261 7.3.3).
type Header []Field

var longNames = [...]string{
	'a': "Accept-Contact", 'b': "Referred-By", 'c': "Content-Type",
	'd': "Request-Disposition", 'e': "Content-Encoding", 'f': "From",
	'i': "Call-ID", 'j': "Reject-Contact", 'k': "Supported",
	'l': "Content-Length", 'm': "Contact", 'o': "Event",
	'r': "Refer-To", 's': "Subject", 't': "To",
	'u': "Allow-Events", 'v': "Via", 'x': "Session-Expires",
}

func longName(name string) string {
	if len(name) == 1 {
		if i := name[0] | 0x20; int(i) < len(longNames) && longNames[i] != "" {
			return longNames[i]
		}
	}
	return name
}

func (f Field) is(name string) bool {
	a, b := longName(f.Name), longName(name)
	return len(a) == len(b) && strings.EqualFold(a, b)
}

func (h Header) index(name string) int {
	return slices.IndexFunc(h, func(f Field) bool { return f.is(name) })
}

// Has reports whether a field of the name is present.
func (h Header) Has(name string) bool { return h.index(name) >= 0 }

// Get returns the value of the first field of the name, or "".
func (h Header) Get(name string) string {
	if i := h.index(name); i >= 0 {
		return h[i].Value
	}
	return ""
}

// Values returns the value of each field of the name.
func (h Header) Values(name string) []string {
	var values []string
	for _, f := range h {
		if f.is(name) {
			values = append(values, f.Value)
		}
	}
	return values
}

// List returns the comma-separated items of every field of the name.
func (h Header) List(name string) []string {
	var items []string
	for _, f := range h {
		if f.is(name) {
			items = append(items, SplitList(f.Value)...)
		}
	}
	return items
}

// Contains reports whether the named list has the token, ignoring case and
// the token's parameters.
func (h Header) Contains(name, token string) bool {
	return slices.ContainsFunc(h.List(name), func(item string) bool {
		item, _, _ = strings.Cut(item, ";")
		return strings.EqualFold(strings.TrimSpace(item), token)
	})
}

// Add appends a field.
func (h *Header) Add(name, value string) { *h = append(*h, Field{name, value}) }

// Set replaces every field of the name with one, in the place of the first.
func (h *Header) Set(name, value string) {
	i := h.index(name)
	if i < 0 {
		h.Add(name, value)
		return
	}
	h.Del(name)
	*h = slices.Insert(*h, i, Field{name, value})
}

// Del removes every field of the name.
func (h *Header) Del(name string) {
	*h = slices.DeleteFunc(*h, func(f Field) bool { return f.is(name) })
}

func (h *Header) setDefault(name, value string) {
	if value != "" && !h.Has(name) {
		h.Add(name, value)
	}
}

// addTokens adds to the named list those tokens that it lacks.
func (h *Header) addTokens(name string, tokens ...string) {
	for _, token := range tokens {
		switch i := h.index(name); {
		case i < 0:
			h.Add(name, token)
		case !h.Contains(name, token):
			(*h)[i].Value += ", " + token
		}
	}
}

// only returns copies of the fields with any of the names. The copies keep
// no received message alive.
func (h Header) only(names ...string) Header {
	var out Header
	for _, name := range names {
		for _, value := range h.Values(name) {
			out.Add(name, value)
		}
	}
	return out
}
