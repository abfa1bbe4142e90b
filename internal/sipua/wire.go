package sipua

import (
	"bytes"
	"errors"
	"fmt"
	"strconv"
	"strings"

	"github.com/emiago/sipgo/sip"

	"github.com/mcpttgo/mcptt-go/internal/mimebody"
)

// MaxMessageSize is the size of the largest message sent or received.
const MaxMessageSize = 1 << 20

// maxFields bounds the time that lookups in a received header take.
const maxFields = 512

// errMalformed stands for sipgo's errors, which quote the message.
var errMalformed = errors.New("malformed SIP message")

// parser leaves every value raw: sipgo's own value parsers split inside
// quotes, drop parameters and reject a whole message for one bad Contact.
var parser = sip.NewParser(sip.WithHeadersParsers(map[string]sip.HeaderParser{}))

// Parse reads one whole message, such as a trace shows.
func Parse(raw []byte) (*Message, error) {
	m, err := parseDatagram(raw)
	if err != nil {
		return nil, err
	}
	if m.bodyErr != nil {
		return nil, m.bodyErr
	}
	return m, nil
}

// parseDatagram keeps a message whose body is bad, so that it can be refused.
func parseDatagram(raw []byte) (*Message, error) {
	if len(raw) > MaxMessageSize {
		return nil, ErrTooLarge
	}
	m, n, err := parseHead(raw)
	if err != nil {
		return nil, err
	}
	body := raw[n:]
	if m.Header.Has("Content-Length") { // optional in a datagram (RFC 3261 18.3)
		length, ok := m.Header.contentLength()
		if !ok || length > int64(len(body)) {
			m.bodyErr = errors.New("body is shorter than its Content-Length")
			return m, nil
		}
		body = body[:length]
	}
	m.setBody(body)
	return m, nil
}

// parseHead reads the start line and header, and returns their length.
func parseHead(raw []byte) (*Message, int, error) {
	parsed, n, err := parser.ParseHeaders(raw, true)
	if err != nil {
		return nil, 0, errMalformed
	}
	m := new(Message)
	var fields []sip.Header
	switch p := parsed.(type) {
	case *sip.Request:
		// sipgo's URI type does not give back what it was given.
		_, rest, _ := bytes.Cut(raw, []byte(" "))
		uri, _, _ := bytes.Cut(rest, []byte(" "))
		m.Method, m.URI, fields = Method(p.Method), string(uri), p.Headers()
	case *sip.Response:
		m.Status, m.Reason, fields = p.StatusCode, p.Reason, p.Headers()
	}
	if len(fields) > maxFields {
		return nil, 0, errMalformed
	}
	m.Header = make(Header, len(fields))
	for i, f := range fields {
		m.Header[i] = Field{f.Name(), f.Value()}
	}
	if m.check() != nil {
		return nil, 0, errMalformed
	}
	if m.Status != 0 {
		_, m.Method = m.CSeq()
	}
	return m, n, nil
}

func (h Header) contentLength() (int64, bool) {
	n, err := strconv.ParseInt(h.Get("Content-Length"), 10, 64)
	return n, err == nil && n >= 0
}

func (m *Message) setBody(data []byte) {
	m.Body, m.bodyErr = mimebody.Decode(mimebody.Entity{
		ContentType:        m.Header.Get("Content-Type"),
		ContentID:          m.Header.Get("Content-ID"),
		ContentDisposition: m.Header.Get("Content-Disposition"),
		Data:               data,
	})
	m.WireBody = m.Body
}

// check refuses whatever could end a line or a field early.
func (m *Message) check() error {
	switch {
	case m.Status == 0 && !isToken(string(m.Method)):
		return fmt.Errorf("SIP method %q is not a token", m.Method)
	case m.Status == 0 && !validURI(m.URI):
		return fmt.Errorf("SIP Request-URI %q is not a valid URI", m.URI)
	case m.Status != 0 && (m.Status < 100 || m.Status > 699 || hasControl(m.Reason)):
		return fmt.Errorf("SIP status %d %q is not valid", m.Status, m.Reason)
	}
	for _, f := range m.Header {
		if !isToken(f.Name) {
			return fmt.Errorf("SIP header name %q is not a token", f.Name)
		}
		if hasControl(f.Value) {
			return fmt.Errorf("SIP header %s holds a line break or NUL", f.Name)
		}
	}
	return nil
}

func hasControl(s string) bool { return strings.ContainsAny(s, "\r\n\x00") }

func isToken(s string) bool {
	return s != "" && !strings.ContainsFunc(s, func(r rune) bool {
		alphanumeric := 'a' <= r|0x20 && r|0x20 <= 'z' || '0' <= r && r <= '9'
		return !alphanumeric && !strings.ContainsRune("-.!%*_+`'~", r)
	})
}

// Encode returns the message as it is, in wire form. The Content fields are
// made from the body.
func (m *Message) Encode() ([]byte, error) {
	if err := m.check(); err != nil {
		return nil, err
	}
	body, err := m.Body.Encode()
	if err != nil {
		return nil, err
	}
	size := len(m.URI) + len(body.Data) + 192
	for _, f := range m.Header {
		size += len(f.Name) + len(f.Value) + 4
	}
	b := make([]byte, 0, size)
	if m.Status == 0 {
		b = fmt.Appendf(b, "%s %s SIP/2.0\r\n", m.Method, m.URI)
	} else {
		b = fmt.Appendf(b, "SIP/2.0 %d %s\r\n", m.Status, m.reason())
	}
	content := Header{
		{"Content-Type", body.ContentType},
		{"Content-ID", body.ContentID},
		{"Content-Disposition", body.ContentDisposition},
		{"Content-Length", strconv.Itoa(len(body.Data))},
	}
	for _, f := range m.Header {
		if !content.Has(f.Name) {
			b = f.appendTo(b)
		}
	}
	for _, f := range content {
		if f.Value != "" {
			b = f.appendTo(b)
		}
	}
	b = append(append(b, "\r\n"...), body.Data...)
	if len(b) > MaxMessageSize {
		return nil, ErrTooLarge
	}
	return b, nil
}

func (f Field) appendTo(b []byte) []byte {
	b = append(append(b, f.Name...), ": "...)
	return append(append(b, f.Value...), "\r\n"...)
}
