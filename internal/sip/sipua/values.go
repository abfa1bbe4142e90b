package sipua

import "strings"

// cut is strings.Cut that skips quoted strings and angle brackets.
func cut(s string, sep byte) (before, after string, found bool) {
	quoted, bracketed := false, false
	for i := 0; i < len(s); i++ {
		switch c := s[i]; {
		case quoted && c == '\\':
			i++
		case bracketed:
			bracketed = c != '>'
		case c == '"':
			quoted = !quoted
		case quoted:
		case c == sep:
			return s[:i], s[i+1:], true
		case c == '<':
			bracketed = true
		}
	}
	return s, "", false
}

func split(s string, sep byte) []string {
	var items []string
	for more := true; more; {
		var item string
		item, s, more = cut(s, sep)
		if item = strings.TrimSpace(item); item != "" {
			items = append(items, item)
		}
	}
	return items
}

// SplitList splits a header value at the commas outside quotes and brackets.
func SplitList(value string) []string { return split(value, ',') }

// Quote returns s as a quoted string.
func Quote(s string) string {
	return `"` + strings.ReplaceAll(strings.ReplaceAll(s, `\`, `\\`), `"`, `\"`) + `"`
}

// Unquote undoes [Quote], and returns anything not in quotes unchanged.
func Unquote(s string) string {
	if len(s) < 2 || s[0] != '"' || s[len(s)-1] != '"' {
		return s
	}
	out := make([]byte, 0, len(s))
	for i := 1; i < len(s)-1; i++ {
		if s[i] == '\\' && i < len(s)-2 {
			i++
		}
		out = append(out, s[i])
	}
	return string(out)
}

// Param is a parameter. Value is as on the wire, with its quotes if it has
// any, and empty for a flag.
type Param struct{ Name, Value string }

// Params is a list of parameters, in order.
type Params []Param

// ParseValue splits a value such as `active;expires=60` into what precedes the
// parameters, and the parameters.
func ParseValue(value string) (string, Params) {
	head, rest, _ := cut(value, ';')
	return strings.TrimSpace(head), parseParams(rest, ';')
}

// ParseAuth splits a challenge or credentials into scheme and parameters.
func ParseAuth(value string) (scheme string, params Params) {
	value = strings.TrimSpace(value)
	end := strings.IndexAny(value+" ", " \t")
	return value[:end], parseParams(value[end:], ',')
}

func parseParams(s string, sep byte) Params {
	var params Params
	for _, item := range split(s, sep) {
		name, value, _ := strings.Cut(item, "=")
		params = append(params, Param{strings.TrimSpace(name), strings.TrimSpace(value)})
	}
	return params
}

// Lookup returns the unquoted value of the parameter, whatever its name's case.
func (p Params) Lookup(name string) (value string, ok bool) {
	for _, param := range p {
		if strings.EqualFold(param.Name, name) {
			return Unquote(param.Value), true
		}
	}
	return "", false
}

// Get returns the unquoted value of the parameter, or "".
func (p Params) Get(name string) string {
	value, _ := p.Lookup(name)
	return value
}

// Has reports whether the parameter is present.
func (p Params) Has(name string) bool {
	_, ok := p.Lookup(name)
	return ok
}

// String returns the parameters, each after a semicolon.
func (p Params) String() string {
	var b strings.Builder
	for _, param := range p {
		b.WriteString(";" + param.Name)
		if param.Value != "" {
			b.WriteString("=" + param.Value)
		}
	}
	return b.String()
}

func firstWord(value string) string {
	head, _ := ParseValue(value)
	return head
}
