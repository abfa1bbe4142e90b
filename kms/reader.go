package kms

import (
	"cmp"
	"encoding/base64"
	"encoding/hex"
	"fmt"
	"strconv"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// reader reads typed values and keeps the first fault. An absent value is zero.
// A fault never quotes the value, which may be a key.
type reader struct {
	source []byte // for a fault's line; nil for what was decrypted
	err    error
}

// check notes a fault in the child or attribute of e that has the name.
func (r *reader) check(ok bool, e *etree.Element, name, fault string) {
	if !ok && r.err == nil {
		line := xmldoc.Line(r.source, cmp.Or(xmldoc.Child(e, name), e))
		r.err = fmt.Errorf("%w: %w", ErrMalformed, &xmldoc.Error{Line: line, Cause: name + " is " + fault})
	}
}

func (r *reader) require(e *etree.Element, names ...string) {
	for _, name := range names {
		r.check(xmldoc.Text(e, name) != "", e, name, "missing")
	}
}

func (r *reader) number(e *etree.Element, name string) uint64 {
	return r.parseNumber(e, name, xmldoc.Text(e, name))
}

func (r *reader) parseNumber(e *etree.Element, name, text string) uint64 {
	n, err := strconv.ParseUint(strings.TrimPrefix(text, "+"), 10, 64)
	r.check(text == "" || err == nil, e, name, "not a number from 0 to 2^64-1")
	return n
}

func (r *reader) parseBool(e *etree.Element, name, text string) bool {
	value, ok := xmldoc.Bool(text)
	r.check(text == "" || ok, e, name, "not a boolean")
	return value
}

// time reads an xs:dateTime. Without a zone, as in the examples of D.3.4, it is UTC.
func (r *reader) time(e *etree.Element, name string) time.Time {
	text := xmldoc.Text(e, name)
	t, ok := xmldoc.Time(text)
	r.check(text == "" || ok, e, name, "not a date and time")
	return t
}

func (r *reader) hex(e *etree.Element, name string) []byte {
	b, err := hex.DecodeString(withoutSpace(xmldoc.Text(e, name)))
	r.check(err == nil, e, name, "not hex")
	return b
}

// parseUID reads the base64 of table D.3.3.2-1 or the hex of the examples. A UID
// in base64 ends in "=" or has an odd length, so it never passes for hex.
func parseUID(text string) []byte {
	if b, err := hex.DecodeString(text); err == nil {
		return b
	}
	if b, err := base64.RawStdEncoding.DecodeString(strings.TrimRight(text, "=")); err == nil {
		return b
	}
	return nil
}

func withoutSpace(s string) string { return strings.Join(strings.Fields(s), "") }
