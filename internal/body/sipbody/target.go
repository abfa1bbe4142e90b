package sipbody

import (
	"bytes"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
)

// Target is an entry of a REFER's resource list: whom to call over a
// pre-established session, with the header fields and body that an INVITE would
// have had, all in one URI (TS 24.379 10.1.2.2.2.1, 11.1.1.2.2.1; RFC 3261 19.1.1).
type Target struct {
	URI     string   // the group, user or functional alias
	Headers []Header // without the Content- fields, which come from Body
	Body    mimebody.Body
}

// Header is a header field inside a URI.
type Header struct{ Name, Value string }

// Header returns the first value of the named field, or "".
func (t Target) Header(name string) string {
	for _, h := range t.Headers {
		if strings.EqualFold(h.Name, name) {
			return h.Value
		}
	}
	return ""
}

// ReferList writes the [RecipientList] of a REFER.
func ReferList(targets ...Target) (mimebody.Part, error) {
	uris := make([]string, len(targets))
	for i, t := range targets {
		var err error
		if uris[i], err = t.Encode(); err != nil {
			return mimebody.Part{}, err
		}
	}
	return RecipientList(uris...), nil
}

// ParseReferList reads the resource list of a REFER.
func ParseReferList(data []byte) ([]Target, error) {
	uris, err := ParseResourceList(data)
	if err != nil {
		return nil, err
	}
	targets := make([]Target, len(uris))
	for i, uri := range uris {
		if targets[i], err = ParseTarget(uri); err != nil {
			return nil, err
		}
	}
	return targets, nil
}

// Encode returns the URI with its headers portion.
func (t Target) Encode() (string, error) {
	// Otherwise an identity could bring header fields of its own.
	if _, headers := CutHeaders(t.URI); headers != "" || t.URI == "" || hasLineEnd(t.URI) {
		return "", fmt.Errorf("REFER target %q is not a URI without header fields", t.URI)
	}
	entity, err := t.Body.Encode()
	if err != nil {
		return "", fmt.Errorf("REFER target: %w", err)
	}
	var fields []string
	for _, h := range t.Headers {
		if err := h.check(); err != nil {
			return "", err
		}
		fields = append(fields, escape(h.Name)+"="+escape(h.Value))
	}
	for _, h := range []Header{
		{"Content-Type", entity.ContentType},
		{"Content-ID", entity.ContentID},
		{"Content-Disposition", entity.ContentDisposition},
		{"body", string(entity.Data)},
	} {
		if h.Value != "" {
			fields = append(fields, h.Name+"="+escape(h.Value))
		}
	}
	if len(fields) == 0 {
		return t.URI, nil
	}
	return t.URI + "?" + strings.Join(fields, "&"), nil
}

// ParseTarget splits a URI into its identity, header fields and body.
func ParseTarget(uri string) (Target, error) {
	identity, headers := CutHeaders(uri)
	t := Target{URI: identity}
	var entity mimebody.Entity
	for field := range strings.SplitSeq(strings.TrimPrefix(headers, "?"), "&") {
		if field == "" {
			continue
		}
		rawName, rawValue, _ := strings.Cut(field, "=")
		name, nameErr := url.PathUnescape(rawName)
		value, valueErr := url.PathUnescape(rawValue)
		if nameErr != nil || valueErr != nil {
			return Target{}, errors.New("REFER target: a header field has a broken % escape")
		}
		switch strings.ToLower(name) {
		case "body":
			entity.Data = []byte(value)
		case "content-type", "c":
			entity.ContentType = value
		case "content-id":
			entity.ContentID = value
		case "content-disposition":
			entity.ContentDisposition = value
		case "content-length", "l":
		default:
			h := Header{name, value}
			if err := h.check(); err != nil {
				return Target{}, err
			}
			t.Headers = append(t.Headers, h)
		}
	}
	if entity.ContentType == "" {
		entity.ContentType = impliedType(entity.Data)
	}
	var err error
	if t.Body, err = mimebody.Decode(entity); err != nil {
		return Target{}, fmt.Errorf("REFER target: %w", err)
	}
	return t, nil
}

// CutHeaders splits a SIP URI before the "?" of its headers portion. A URI of another scheme has none.
func CutHeaders(uri string) (identity, headers string) {
	scheme, _, _ := strings.Cut(uri, ":")
	if !strings.EqualFold(scheme, "sip") && !strings.EqualFold(scheme, "sips") {
		return uri, ""
	}
	// The user part may hold a "?"; a header field must escape its "@" (RFC 3261 25.1).
	host := strings.IndexByte(uri, '@') + 1
	if i := strings.IndexByte(uri[host:], '?'); i >= 0 {
		return uri[:host+i], uri[host+i:]
	}
	return uri, ""
}

// impliedType is for a peer that follows the clauses to the letter: they list no Content-Type field.
func impliedType(body []byte) string {
	first, _, _ := bytes.Cut(bytes.TrimSpace(body), []byte("\n"))
	if boundary, ok := bytes.CutPrefix(first, []byte("--")); ok {
		return "multipart/mixed;boundary=" + string(bytes.TrimSpace(boundary))
	}
	return TypeInfo
}

func (h Header) check() error {
	if h.Name == "" || hasLineEnd(h.Name+h.Value) {
		return fmt.Errorf("REFER target: header field %.40q has no name or holds a line end", h.Name)
	}
	return nil
}

func hasLineEnd(s string) bool { return strings.ContainsAny(s, "\r\n") }

// escape leaves only what both an hvalue and an xs:anyURI allow.
func escape(s string) string { return strings.ReplaceAll(url.QueryEscape(s), "+", "%20") }
