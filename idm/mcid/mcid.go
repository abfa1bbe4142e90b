// Package mcid names the parties of a mission critical system.
//
// Users, groups and functional aliases are all URIs, usually SIP URIs, that the
// operator hands out. Each has its own type here so that one cannot be passed
// for another. None of them is the address a device registers with at the SIP
// core (its public user identity): an MC service keeps the two apart, so that
// the core need not learn who is talking (TS 24.379 4.8).
package mcid

import (
	"crypto/rand"
	"errors"
	"fmt"
	"strings"
	"unicode"
	"unicode/utf8"
)

// User is an MCPTT ID, such as "sip:engine1@example.org".
type User string

// Group is an MCPTT group ID, such as "sip:fire@example.org".
type Group string

// Alias is a functional alias: a role, such as "sip:commander@example.org",
// that a user takes on for a while.
type Alias string

// Client is an MCPTT client ID. It tells apart the devices of one user.
type Client string

// ErrInvalid is wrapped by every error of a Validate method.
var ErrInvalid = errors.New("invalid identifier")

// NewClient returns a fresh client ID, the URN of a random UUID (TS 24.379 4.10).
func NewClient() Client {
	var b [16]byte
	_, _ = rand.Read(b[:]) // never fails
	b[6] = b[6]&0x0f | 0x40
	b[8] = b[8]&0x3f | 0x80
	return Client(fmt.Sprintf("urn:uuid:%x-%x-%x-%x-%x", b[:4], b[4:6], b[6:8], b[8:10], b[10:]))
}

// Validate reports why u is not a URI, if it is not.
func (u User) Validate() error { return validate("user ID", string(u)) }

// Validate reports why g is not a URI, if it is not.
func (g Group) Validate() error { return validate("group ID", string(g)) }

// Validate reports why a is not a URI, if it is not.
func (a Alias) Validate() error { return validate("functional alias", string(a)) }

// Validate reports why c is not a URI, if it is not.
func (c Client) Validate() error { return validate("client ID", string(c)) }

func validate(what, uri string) error {
	if uri == "" {
		return fmt.Errorf("%w: the %s is empty", ErrInvalid, what)
	}
	scheme, rest, _ := strings.Cut(uri, ":")
	if scheme == "" || rest == "" || strings.ContainsFunc(scheme, notInScheme) {
		return fmt.Errorf("%w: %s %q is not a URI such as sip:name@example.org", ErrInvalid, what, uri)
	}
	if !utf8.ValidString(uri) || strings.ContainsFunc(uri, notInURI) {
		return fmt.Errorf("%w: %s %q holds a character that a URI must escape", ErrInvalid, what, uri)
	}
	return nil
}

func notInScheme(r rune) bool {
	return r > unicode.MaxASCII || !unicode.IsLetter(r) && !unicode.IsDigit(r) && !strings.ContainsRune("+-.", r)
}

func notInURI(r rune) bool {
	return unicode.IsSpace(r) || unicode.IsControl(r) || strings.ContainsRune(`<>"`, r)
}
