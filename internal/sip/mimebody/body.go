// Package mimebody encodes and decodes the body of a SIP message: one part on
// its own, or several as multipart/mixed (RFC 2046 5.1, RFC 3261 7.4).
//
// Part data is kept byte for byte, because parts are signed and some are
// binary. A body has at most [MaxParts] parts, and nested multiparts are
// flattened to a depth of two.
package mimebody

import "strings"

// MaxParts is the most parts that a decoded body may have.
const MaxParts = 64

// Part is one body part.
type Part struct {
	Type        string // lower-case media type without parameters
	ID          string // Content-ID without angle brackets, or empty
	Disposition string // Content-Disposition with its parameters, or empty
	Data        []byte
}

// Body is the parts of a message, in order. An empty Body is no body.
type Body []Part

// Find returns the first part of the media type.
func (b Body) Find(mediaType string) (Part, bool) {
	for _, p := range b {
		if strings.EqualFold(p.Type, mediaType) {
			return p, true
		}
	}
	return Part{}, false
}

// Data returns the data of the first part of the media type, or nil.
func (b Body) Data(mediaType string) []byte {
	p, _ := b.Find(mediaType)
	return p.Data
}

// ByID returns the part with the Content-ID, given without angle brackets.
func (b Body) ByID(id string) (Part, bool) {
	for _, p := range b {
		if id != "" && p.ID == id {
			return p, true
		}
	}
	return Part{}, false
}

// Entity is a body as it travels: the values of the message's Content-Type,
// Content-ID and Content-Disposition header fields, and the bytes after them.
// An empty value means that the field is absent.
type Entity struct {
	ContentType        string
	ContentID          string
	ContentDisposition string
	Data               []byte
}
