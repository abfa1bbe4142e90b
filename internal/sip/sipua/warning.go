package sipua

import (
	"strconv"
	"strings"
)

// Warning is one item of a Warning header field (RFC 3261 20.43).
type Warning struct {
	Code  int    // 399 for all of MCPTT's warnings
	Agent string // the host that added it
	Text  string
}

// ParseWarning reads one item of a Warning header field.
func ParseWarning(item string) (Warning, bool) {
	digits, rest, _ := strings.Cut(strings.TrimSpace(item), " ")
	code, ok := threeDigits(digits)
	if !ok {
		return Warning{}, false
	}
	w := Warning{Code: code}
	if rest = strings.TrimSpace(rest); !strings.HasPrefix(rest, `"`) {
		w.Agent, rest, _ = strings.Cut(rest, " ")
	}
	w.Text = Unquote(strings.TrimSpace(rest))
	return w, true
}

// Detail splits a text that starts with a three-digit code of its own, as in
// TS 24.379 4.4. For any other text it returns the warning's code and text.
func (w Warning) Detail() (code int, text string) {
	digits, rest, _ := strings.Cut(w.Text, " ")
	if code, ok := threeDigits(digits); ok {
		return code, strings.TrimSpace(rest)
	}
	return w.Code, w.Text
}

// String returns the warning as a header value.
func (w Warning) String() string {
	if w.Agent == "" {
		w.Agent = "-" // a pseudonym: the grammar wants a token here
	}
	return strconv.Itoa(w.Code) + " " + w.Agent + " " + Quote(w.Text)
}

func threeDigits(s string) (int, bool) {
	n, err := strconv.Atoi(s)
	return n, err == nil && len(s) == 3 && n >= 100
}
