package sipua

import (
	"bytes"
	"errors"
	"slices"
	"strconv"

	"github.com/emiago/sipgo/sip"

	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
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
	raw = bytes.TrimLeft(raw, "\r\n") // a keep-alive may have been put in front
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
	if end := len("SIP/2.0 200"); len(raw) > end && raw[end] == '\r' && bytes.HasPrefix(raw, []byte("SIP/2.0 ")) {
		// A status line without a reason lacks the space that the parser needs.
		m, n, err := parseHead(slices.Concat(raw[:end], []byte(" "), raw[end:]))
		return m, max(n-1, 0), err
	}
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
	m.WireBody, m.RawBody = m.Body, data
}
