package httpx

import (
	"bytes"
	"fmt"
	"io"
	"net/http"

	"github.com/mcpttgo/mcptt-go/internal/transport/trace"
)

// Message is one traced request or response.
type Message struct {
	Sent bool   // a request, not a response
	Peer string // the host connected to: the server or the proxy
	Text string // printable, with secrets removed
}

type tracer struct {
	next http.RoundTripper
	emit func(Message)
}

func (t *tracer) RoundTrip(req *http.Request) (*http.Response, error) {
	host := req.Host
	if host == "" {
		host = req.URL.Host
	}
	start := fmt.Sprintf("%s %s HTTP/1.1\r\nHost: %s", req.Method, req.URL.RequestURI(), host)
	t.emit(Message{Sent: true, Peer: req.URL.Host, Text: render(start, req.Header, copyOfBody(req))})

	resp, err := t.next.RoundTrip(req)
	if err != nil {
		return nil, err
	}
	body, err := buffer(resp)
	t.emit(Message{Peer: req.URL.Host, Text: render(resp.Proto+" "+resp.Status, resp.Header, body)})
	if err != nil {
		return nil, err
	}
	return resp, nil
}

// copyOfBody returns req's body if it can be read without using it up.
func copyOfBody(req *http.Request) []byte {
	if req.GetBody == nil {
		return nil
	}
	body, err := req.GetBody()
	if err != nil {
		return nil
	}
	defer func() { _ = body.Close() }()
	data, _ := io.ReadAll(body)
	return data
}

func render(start string, header http.Header, body []byte) string {
	var b bytes.Buffer
	b.WriteString(start + "\r\n")
	_ = header.Write(&b) // A bytes.Buffer does not fail.
	b.WriteString("\r\n")
	b.Write(body)
	return trace.Redact(b.Bytes())
}
