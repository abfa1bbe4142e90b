// Package trace turns HTTP and SIP messages into text that is safe to log.
//
// It works on the bytes, not on parsed messages, so that it also covers those
// that are malformed or cut short. It removes passwords, tokens, authorization
// codes, cookies, digest responses, key material and MIKEY messages. Identities
// stay: a trace is still personal data.
package trace

import (
	"fmt"
	"regexp"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	removed = "[redacted]"
	// maxNesting bounds multipart bodies inside multipart bodies.
	maxNesting = 4
)

var (
	blankLine   = regexp.MustCompile(`\r?\n\r?\n`)
	foldedLine  = regexp.MustCompile(`\r?\n[ \t]+`)
	contentType = regexp.MustCompile(`(?im)^(?:content-type|c)[ \t]*:[ \t]*([^;\s]*)(.*)`)
	boundary    = regexp.MustCompile(`(?i);\s*boundary\s*=\s*(?:"([^"]+)"|([^;\s]+))`)
)

// Redact returns an HTTP or SIP message, start line included, as printable text
// without its secrets. A binary body or body part is replaced by its length,
// since it may be a secret in an encoding that cannot be searched. Content-Length
// keeps the value it had on the wire.
func Redact(message []byte) string {
	return printable(entity(string(message), 0))
}

// entity redacts headers and a body: a whole message, or one part of its body.
func entity(s string, depth int) string {
	head, gap, body := s, "", ""
	if at := blankLine.FindStringIndex(s); at != nil {
		head, gap, body = s[:at[0]], s[at[0]:at[1]], s[at[1]:]
	}
	head = foldedLine.ReplaceAllString(head, " ")
	var mediaType, parameters string
	if m := contentType.FindStringSubmatch(head); m != nil {
		mediaType, parameters = strings.ToLower(m[1]), m[2]
	}
	return text(head) + gap + content(body, mediaType, parameters, depth)
}

func content(body, mediaType, parameters string, depth int) string {
	delimiter := boundary.FindStringSubmatch(parameters)
	switch {
	case body == "":
		return ""
	case mediaType == "application/mikey":
		return fmt.Sprintf("[redacted: MIKEY message, %d bytes]", len(body))
	case mediaType == "application/x-www-form-urlencoded":
		return form(body)
	case strings.HasPrefix(mediaType, "multipart/") && delimiter != nil:
		if depth == maxNesting {
			return removed
		}
		return multipart(body, "--"+delimiter[1]+delimiter[2], depth+1)
	case binary(body):
		return fmt.Sprintf("[binary, %d bytes]", len(body))
	}
	return text(body)
}

func multipart(body, delimiter string, depth int) string {
	parts := strings.Split(body, delimiter)
	for i, part := range parts {
		// The line break before a delimiter belongs to it (RFC 2046 5.1.1).
		inner := strings.TrimSuffix(strings.TrimSuffix(part, "\n"), "\r")
		parts[i] = entity(inner, depth) + part[len(inner):]
	}
	return strings.Join(parts, delimiter)
}

func binary(s string) bool {
	return strings.ContainsFunc(s, func(r rune) bool { return r < ' ' && !layout(r) })
}

func layout(r rune) bool { return r == '\r' || r == '\n' || r == '\t' }

// printable keeps a peer from writing escape sequences to a terminal.
func printable(s string) string {
	return strings.Map(func(r rune) rune {
		if layout(r) || unicode.IsGraphic(r) {
			return r
		}
		return utf8.RuneError
	}, s)
}
