package configfile

import (
	"cmp"
	"encoding/hex"
	"fmt"
	"regexp"
	"strconv"
	"strings"
	"time"
	"unicode"
	"unicode/utf8"
)

// isHidden reports whether a character looks like a space, or like nothing, without being a space or a control character.
func isHidden(r rune) bool {
	return r != ' ' && unicode.In(r, unicode.Z, unicode.Cf)
}

// trim drops what copying leaves around a value. Control characters stay: in "\nick" one stands for a letter.
func trim(value string) string {
	return strings.TrimFunc(value, func(r rune) bool { return r == ' ' || isHidden(r) })
}

const curlyQuotes = "“”„‘’‚«»"

// checkText finds the slips that no value can hold.
func (s *source) checkText(key, value string) bool {
	first, _ := utf8.DecodeRuneInString(value)
	last, size := utf8.DecodeLastRuneInString(value)
	isQuote := func(r rune) bool { return strings.ContainsRune(curlyQuotes+`"'`, r) }
	control := strings.IndexFunc(value, unicode.IsControl)
	switch {
	case control >= 0:
		r, _ := utf8.DecodeRuneInString(value[control:])
		problem := fmt.Sprintf("holds the control character %U", r)
		if strings.Contains(s.line(s.lineOf(key)), `\`) {
			problem += ", since " + backslashAdvice
		}
		s.reject(key, value, "%s", problem)
	case len(value) > size && isQuote(first) && isQuote(last):
		s.reject(key, value, "has a second pair of quotes inside its own")
	default:
		return true
	}
	return false
}

const backslashAdvice = "a backslash between double quotes starts an escape: put the value in 'single quotes'"

// name returns a value that may be any text, such as a user's name.
func (l *loader) name(key, value string) string {
	value = trim(value)
	if !l.checkText(key, value) {
		return value
	}
	// A name can truly hold these, as O’Brien does.
	if r, found := firstOf(value, isHidden); found {
		l.warn(key, "holds %U, which looks like a space or like nothing; found %s", r, shown(value))
	} else if strings.Trim(value, curlyQuotes) != value {
		l.warn(key, "starts or ends with a curly quote; found %s", shown(value))
	}
	return value
}

// word returns a value that cannot hold a space, such as an address, and whether there is one to check further.
func (l *loader) word(key, value string) (string, bool) {
	value = trim(value)
	if !l.checkText(key, value) {
		return value, false
	}
	r, found := firstOf(value, func(r rune) bool { return r == ' ' || isHidden(r) || strings.ContainsRune(curlyQuotes+"–—", r) })
	switch {
	case r == ' ':
		l.reject(key, value, "holds a space")
	case found:
		l.reject(key, value, "holds %#U, as pasted text may: type it again", r)
	}
	return value, value != "" && !found
}

func firstOf(value string, is func(rune) bool) (rune, bool) {
	for _, r := range value {
		if is(r) {
			return r, true
		}
	}
	return 0, false
}

// keyword returns a value whose case and spaces mean nothing.
func keyword(value string) string {
	return strings.ToLower(strings.Join(strings.Fields(trim(value)), ""))
}

func (l *loader) duration(key, value string) time.Duration {
	d, err := time.ParseDuration(cmp.Or(keyword(value), "0"))
	if err != nil || d < 0 {
		l.reject(key, value, `must be a length of time, such as "30s" or "250ms"`)
	}
	return d
}

// parseHexKey reads a secret key, whose digits may be in groups. Its error shows none of them.
func parseHexKey(value string, size int) ([]byte, error) {
	digits := strings.NewReplacer(":", "", "-", "").Replace(strings.TrimPrefix(keyword(value), "0x"))
	if at := strings.IndexFunc(digits, func(r rune) bool { return !unicode.Is(unicode.ASCII_Hex_Digit, r) }); at >= 0 {
		return nil, fmt.Errorf("must be %d hexadecimal digits, but character %d is none", 2*size, at+1)
	}
	if len(digits) != 2*size {
		return nil, fmt.Errorf("must be %d hexadecimal digits, not %d", 2*size, len(digits))
	}
	return hex.DecodeString(digits)
}

var (
	webCredentials = regexp.MustCompile(`(?s)(:/+).*@`)
	credentials    = regexp.MustCompile(`(?is)^(\W*(?:sips?|stuns?|turns?):)?([^@]*?)(:.*)?@([^@]*)$`)
	namedSecret    = regexp.MustCompile(`(?is)((?:secret|pass|pwd|token|key|hex)\w*\s*=).*`)
	hexKey         = regexp.MustCompile(`[0-9A-Fa-f]{32,}`)
)

// shown quotes a value for a message, without what may be a secret in it.
func shown(value string) string {
	if webCredentials.MatchString(value) {
		value = webCredentials.ReplaceAllString(value, "$1…@")
	} else if m := credentials.FindStringSubmatch(value); m != nil && m[3] != "" {
		value = m[1] + m[2] + ":…@" + m[4]
	}
	value = namedSecret.ReplaceAllString(value, "$1…")
	value = hexKey.ReplaceAllString(value, "…")
	if runes := []rune(value); len(runes) > 200 {
		value = string(runes[:200]) + "…"
	}
	if strings.ContainsAny(value, `\"`) && !strings.ContainsFunc(value, func(r rune) bool { return !strconv.IsPrint(r) }) {
		return "`" + value + "`"
	}
	return strconv.Quote(value)
}
