package mcsdp

import (
	"cmp"
	"fmt"
	"regexp"
	"slices"
	"strconv"
	"strings"
	"unicode"
)

// Each format of each m= line is looked up among all the attributes, so all three are bounded.
const (
	maxSize     = 64 << 10
	maxSections = 16
	maxFormats  = 128 // as many as RTP has payload types
)

// lines is SDP sorted by what each line applies to. The libraries at hand hold
// it to the order and the registries of RFC 8866, which real servers do not keep to.
type lines struct {
	origin  []string // the fields of o=
	session level
	media   []mediaLevel
	order   []byte // the types of the session's lines, as they came
}

// level is the lines of the session, or of one m= section.
type level struct {
	connection string // the value of the first c=
	attributes attributes
}

type mediaLevel struct {
	level
	section
	port string
}

// sessionOrder is the order of RFC 8866 5.
var sessionOrder = regexp.MustCompile(`^vosi?u?e*p*c?b*(tr*z?)+k?a*$`)

// readLines takes lines in any order and case, with any line ends and spacing. It passes over those of no use here.
func readLines(data []byte) (*lines, error) {
	if len(data) > maxSize {
		return nil, fmt.Errorf("it has %d bytes, over the limit of %d", len(data), maxSize)
	}
	l := &lines{}
	current := &l.session
	text := strings.TrimPrefix(string(data), "\ufeff")
	for line := range strings.FieldsFuncSeq(text, func(r rune) bool { return r == '\r' || r == '\n' || r == 0 }) {
		kind, value, _ := strings.Cut(line, "=")
		kind, value = strings.ToLower(strings.TrimSpace(kind)), strings.TrimSpace(value)
		switch kind {
		case "o":
			l.origin = strings.Fields(value)
		case "c":
			current.connection = cmp.Or(current.connection, value)
		case "a":
			l.addAttribute(current, value)
		case "m":
			if err := l.addMedia(value); err != nil {
				return nil, err
			}
			current = &l.media[len(l.media)-1].level
		}
		if len(l.media) == 0 {
			l.order = append(l.order, kind...)
		}
	}
	return l, nil
}

func (l *lines) addMedia(value string) error {
	f := strings.Fields(value)
	if len(f) < 3 {
		return fmt.Errorf("%.80q lacks a port or a protocol", "m="+value)
	}
	if len(l.media) == maxSections || len(f[3:]) > maxFormats {
		return fmt.Errorf("it is over the limit of %d m= lines with %d formats each", maxSections, maxFormats)
	}
	port, _, _ := strings.Cut(f[1], "/") // a number of ports may follow
	l.media = append(l.media, mediaLevel{section: section{media: strings.ToLower(f[0]), proto: f[2], formats: f[3:]}, port: port})
	return nil
}

func (l *lines) addAttribute(to *level, text string) {
	name, value, _ := strings.Cut(text, ":")
	a := attribute{strings.ToLower(strings.TrimSpace(name)), strings.TrimSpace(value)}
	if len(l.media) > 0 && (a.name == "rtpmap" || a.name == "fmtp") {
		// One for a format that its section does not have has strayed from another.
		if format, _ := cutWord(a.value); !l.media[len(l.media)-1].has(format) {
			to = &l.session
		}
	}
	to.attributes = append(to.attributes, a)
}

// has ignores case, as the examples of TS 24.379 annex A do.
func (s section) has(format string) bool {
	return slices.ContainsFunc(s.formats, func(f string) bool { return strings.EqualFold(f, format) })
}

// originNumbers returns the session ID and the version, or 0 for one that is no number.
// They are counted from the end, since the name before them may be missing or have spaces.
func (l *lines) originNumbers() (id, version uint64) {
	const address = 3 // the fields of "IN IP4 192.0.2.1"
	if n := len(l.origin) - address; n >= 2 {
		id, _ = strconv.ParseUint(l.origin[n-2], 10, 64)
		version, _ = strconv.ParseUint(l.origin[n-1], 10, 64)
	}
	return id, version
}

// connectionOf returns the c= of a section or of the session. Where neither has
// one, the session's has strayed into another section.
func (l *lines) connectionOf(m *mediaLevel) string {
	connection := cmp.Or(m.connection, l.session.connection)
	for _, other := range l.media {
		if port, _ := strconv.Atoi(other.port); port != 0 { // the address of a refused stream means nothing
			connection = cmp.Or(connection, other.connection)
		}
	}
	return connection
}

type attribute struct{ name, value string }

// attributes are those of a section followed by the session's, so the first match wins.
type attributes []attribute

func (a attributes) all(name string) []string {
	var values []string
	for _, attr := range a {
		if attr.name == name {
			values = append(values, attr.value)
		}
	}
	return values
}

func (a attributes) first(name string) string { return cmp.Or(a.all(name)...) }

// about returns what attributes such as "a=fmtp:99 octet-align=1" say of one format.
func (a attributes) about(name, format string) []string {
	var values []string
	for _, value := range a.all(name) {
		if word, rest := cutWord(value); strings.EqualFold(word, format) {
			values = append(values, rest)
		}
	}
	return values
}

func cutWord(text string) (word, rest string) {
	if i := strings.IndexFunc(text, unicode.IsSpace); i >= 0 {
		return text[:i], strings.TrimSpace(text[i:])
	}
	return text, ""
}

// parameter is a name with, perhaps, a word or a list of numbers for its value. Anything may separate
// two: the grammar of TS 24.380 12.1.2.3 has a colon, its example a semicolon.
var parameter = regexp.MustCompile(`([a-z][\w-]*)(?:\s*=\s*"?([\w-]+(?:\s*,\s*\d+)*))?`)

// parameters returns the fmtp parameters of a format, in lower case.
func (a attributes) parameters(format string) map[string]string {
	found := map[string]string{}
	for _, text := range slices.Backward(a.about("fmtp", format)) {
		for _, match := range parameter.FindAllStringSubmatch(strings.ToLower(text), -1) {
			found[match[1]] = match[2]
		}
	}
	return found
}

// isOn reports whether a parameter is there, and not turned off by its value.
func isOn(parameters map[string]string, name string) bool {
	value, present := parameters[name]
	return present && value != "0" && value != "false"
}
