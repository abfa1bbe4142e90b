package sipua

import (
	"fmt"
	"strconv"
	"strings"

	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
)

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

// entity returns the body's wire form. A multipart's boundary is new each time, unless the body has been fixed.
func (m *Message) entity() (mimebody.Entity, error) {
	if m.fixedBody != nil {
		return *m.fixedBody, nil
	}
	return m.Body.Encode()
}

// fixBody returns the bytes of the body, which [Message.Encode] then sends as they are.
func (m *Message) fixBody() ([]byte, error) {
	body, err := m.entity()
	if err != nil {
		return nil, err
	}
	m.fixedBody = &body
	return body.Data, nil
}

// Encode returns the message as it is, in wire form. The Content fields are
// made from the body.
func (m *Message) Encode() ([]byte, error) {
	if err := m.check(); err != nil {
		return nil, err
	}
	body, err := m.entity()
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
