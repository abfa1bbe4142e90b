package sipua

import (
	"bufio"
	"bytes"
	"errors"
	"io"
	"strings"
	"sync"

	"github.com/mcpttgo/mcptt-go/internal/transport"
)

// The keep-alive of RFC 5626 4.4.1.
const (
	ping = "\r\n\r\n"
	pong = "\r\n"
)

// datagrams lends read buffers, so that an idle socket holds none.
var datagrams = sync.Pool{New: func() any { return new([1 << 16]byte) }}

func (a *Agent) readPackets(s *socket) error {
	for {
		transport.AwaitDatagram(s.packet)
		buf := datagrams.Get().(*[1 << 16]byte)
		n, from, err := s.packet.ReadFrom(buf[:])
		raw := bytes.Clone(buf[:n])
		datagrams.Put(buf)
		if err != nil {
			return err
		}
		f := Flow{s, addrPort(from)}
		if len(bytes.TrimSpace(raw)) == 0 || !a.heardFrom(f) {
			continue
		}
		a.traceReceived(f, raw)
		if m, err := parseDatagram(raw); err == nil {
			a.receive(f, m, len(raw))
		}
	}
}

func (a *Agent) readStream(f Flow) error {
	in := f.sock.inbound
	defer in.leave()
	r := bufio.NewReaderSize(f.sock.stream, 2048)
	for blank := 0; ; {
		first, err := r.Peek(1)
		if err != nil {
			return err
		}
		if c := first[0]; c == '\r' || c == '\n' {
			_, _ = r.Discard(1)
			// A CRLF that answers our ping is not half of the peer's.
			if c == '\n' && !a.ponged(f) {
				if blank++; blank%2 == 0 {
					_ = f.write([]byte(pong))
				}
			}
			continue
		}
		blank = 0
		m, raw, err := readMessage(r)
		if err != nil {
			return err
		}
		in.inOrder(r.Buffered() > 0, func() {
			if !a.heardFrom(f) {
				return
			}
			a.traceReceived(f, raw)
			if m != nil {
				a.receive(f, m, len(raw))
			}
		})
	}
}

// readMessage frames a stream (RFC 3261 18.3). A body over the limit is
// skipped, so that the message can be refused and the connection kept. So is
// a malformed message, which is returned as nil, if it says where it ends.
func readMessage(r *bufio.Reader) (*Message, []byte, error) {
	raw := make([]byte, 0, 1024)
	for !bytes.HasSuffix(raw, []byte("\r\n\r\n")) {
		line, err := r.ReadSlice('\n')
		if err != nil && !errors.Is(err, bufio.ErrBufferFull) {
			return nil, nil, err
		}
		if raw = append(raw, line...); len(raw) > MaxMessageSize {
			return nil, nil, ErrTooLarge
		}
	}
	m, head, err := parseHead(raw)
	if err != nil {
		if length, ok := statedLength(raw); ok {
			_, err = io.CopyN(io.Discard, r, length)
		}
		return nil, raw, err
	}
	length, ok := m.Header.contentLength()
	if !ok {
		return nil, nil, errors.New("SIP message on a stream has no valid Content-Length")
	}
	if length > int64(MaxMessageSize-head) {
		m.bodyErr = ErrTooLarge
		_, err = io.CopyN(io.Discard, r, length)
		return m, raw, err
	}
	raw = append(raw, make([]byte, length)...)
	if _, err := io.ReadFull(r, raw[head:]); err != nil {
		return nil, nil, err
	}
	m.setBody(raw[head:])
	return m, raw, nil
}

// statedLength finds the Content-Length in a header that does not parse.
func statedLength(head []byte) (int64, bool) {
	for line := range strings.SplitSeq(string(head), "\r\n") {
		name, value, _ := strings.Cut(line, ":")
		if f := (Field{strings.TrimRight(name, " \t"), strings.TrimSpace(value)}); f.is("Content-Length") {
			return Header{f}.contentLength()
		}
	}
	return 0, false
}

func (a *Agent) traceReceived(f Flow, raw []byte) {
	if a.cfg.Trace != nil {
		a.cfg.Trace(Packet{Flow: f, Data: raw})
	}
}

func (a *Agent) receive(f Flow, m *Message, size int) {
	m.Flow = f
	a.locked(func() {
		switch {
		case a.Err() != nil:
		case m.Status == 0 && a.client != nil && a.client.lacksIPsec(f):
		case m.Status == 0:
			a.receiveRequest(m, size)
		default:
			a.receiveResponse(m)
		}
	})
}
