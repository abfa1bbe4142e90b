package sipua_test

import (
	"bufio"
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"regexp"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"go.uber.org/goleak"

	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

// The addresses exist only in memory.
var (
	clientAddr = netip.MustParseAddrPort("192.0.2.1:5070")
	proxyAddr  = netip.MustParseAddrPort("192.0.2.9:5060")
)

// raw is a message as text. Tests read it without the package's parser.
type raw struct {
	text   string
	stream bool
	to     string
}

func (r raw) line() string { return r.text[:strings.Index(r.text, "\r\n")] }
func (r raw) body() string { return r.text[strings.Index(r.text, "\r\n\r\n")+4:] }

// h returns the values of a header field, joined by ", ".
func (r raw) h(name string) string {
	var values []string
	head, _, _ := strings.Cut(r.text, "\r\n\r\n")
	for line := range strings.SplitSeq(head, "\r\n") {
		if value, ok := strings.CutPrefix(line, name+": "); ok {
			values = append(values, value)
		}
	}
	return strings.Join(values, ", ")
}

// peer plays the proxy with literal SIP, in memory and on simulated time.
type peer struct {
	t      *testing.T
	a      *sipua.Agent
	sent   chan raw
	udp    *memPacket
	stream net.Conn
	refuse bool // TCP
	seq    int
}

// scenario runs f with a client whose configuration edit may change. Keep-alives are off.
func scenario(t *testing.T, transport sipua.Transport, edit func(*sipua.ClientConfig), f func(*peer)) {
	t.Helper()
	synctest.Test(t, func(t *testing.T) {
		p := &peer{t: t, sent: make(chan raw, 4096)}
		p.udp = &memPacket{p: p, in: make(chan datagram), closed: make(chan struct{})}
		cfg := sipua.ClientConfig{
			Config: sipua.Config{Identity: "sip:engine1@example.org"},
			Proxy:  proxyAddr.String(), Transport: transport, LocalIP: clientAddr.Addr(), KeepAlive: -1,
			Dial:         p.dial,
			ListenPacket: func(context.Context, string, string) (net.PacketConn, error) { return p.udp, nil },
		}
		if edit != nil {
			edit(&cfg)
		}
		var err error
		if p.a, err = sipua.Dial(t.Context(), cfg); err != nil {
			t.Fatal(err)
		}
		defer p.a.Close()
		f(p)
	})
}

type memConn struct{ net.Conn }

func (memConn) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(clientAddr) }
func (memConn) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(proxyAddr) }

func (p *peer) dial(context.Context, string, string) (net.Conn, error) {
	if p.refuse {
		return nil, errors.New("connection refused")
	}
	ours, theirs := net.Pipe()
	p.stream = ours
	go func() {
		r := bufio.NewReader(ours)
		for {
			m, err := readRaw(r)
			if err != nil {
				return
			}
			p.sent <- m
		}
	}()
	return memConn{theirs}, nil
}

// readRaw returns the next message, or a lone CRLF.
func readRaw(r *bufio.Reader) (raw, error) {
	m := raw{stream: true}
	for m.text != "\r\n" && !strings.HasSuffix(m.text, "\r\n\r\n") {
		line, err := r.ReadString('\n')
		if err != nil {
			return m, err
		}
		m.text += line
	}
	n, _ := strconv.Atoi(m.h("Content-Length"))
	body := make([]byte, n)
	_, err := io.ReadFull(r, body)
	m.text += string(body)
	return m, err
}

type datagram struct {
	from netip.AddrPort
	data string
}

type memPacket struct {
	net.PacketConn
	p      *peer
	in     chan datagram
	closed chan struct{}
	once   sync.Once
}

func (c *memPacket) LocalAddr() net.Addr { return net.UDPAddrFromAddrPort(clientAddr) }

func (c *memPacket) Close() error {
	c.once.Do(func() { close(c.closed) })
	return nil
}

func (c *memPacket) ReadFrom(b []byte) (int, net.Addr, error) {
	select {
	case d := <-c.in:
		return copy(b, d.data), net.UDPAddrFromAddrPort(d.from), nil
	case <-c.closed:
		return 0, nil, net.ErrClosed
	}
}

func (c *memPacket) WriteTo(b []byte, to net.Addr) (int, error) {
	c.p.sent <- raw{text: string(b), to: to.String()}
	return len(b), nil
}

// wire turns lines into a message. What follows an empty line is the body.
func wire(lines ...string) string {
	head, body, _ := strings.Cut(strings.Join(lines, "\n"), "\n\n")
	return fmt.Sprintf("%s\r\nContent-Length: %d\r\n\r\n%s", strings.ReplaceAll(head, "\n", "\r\n"), len(body), body)
}

func (p *peer) write(text string) {
	p.t.Helper()
	if p.stream == nil {
		p.udp.in <- datagram{proxyAddr, text}
	} else if _, err := io.WriteString(p.stream, text); err != nil {
		p.t.Fatal(err)
	}
}

// expect returns the next message, which must start as given and have the
// fields. A field that ends in its colon must be absent.
func (p *peer) expect(start string, fields ...string) raw {
	p.t.Helper()
	select {
	case m := <-p.sent:
		if !strings.HasPrefix(m.text, start) {
			p.t.Fatalf("want %q, got\n%s", start, m.text)
		}
		checkFields(p.t, m, fields...)
		return m
	case <-time.After(200 * time.Hour):
		p.t.Fatalf("want %q, got nothing", start)
		return raw{}
	}
}

func checkFields(t *testing.T, m raw, fields ...string) {
	t.Helper()
	for _, field := range fields {
		name, want, _ := strings.Cut(field, ":")
		if want = strings.TrimSpace(want); m.h(name) != want {
			t.Fatalf("want %s: %q in\n%s", name, want, m.text)
		}
	}
}

// expectAfter is expect for a message that is due after exactly d.
func (p *peer) expectAfter(d time.Duration, start string, fields ...string) raw {
	p.t.Helper()
	since := time.Now()
	m := p.expect(start, fields...)
	if got := time.Since(since); got != d {
		p.t.Fatalf("%s came after %v, want %v", m.line(), got, d)
	}
	return m
}

// quiet checks that nothing is sent for d.
func (p *peer) quiet(d time.Duration) {
	p.t.Helper()
	time.Sleep(d)
	if synctest.Wait(); len(p.sent) > 0 {
		p.t.Fatalf("want nothing, got\n%s", (<-p.sent).text)
	}
}

// response answers req with the To tag "net", unless more starts with a To.
func response(req raw, status string, more ...string) string {
	to := "To: " + req.h("To")
	if len(more) > 0 && strings.HasPrefix(more[0], "To: ") {
		to, more = more[0], more[1:]
	} else if !strings.Contains(to, "tag=") {
		to += ";tag=net"
	}
	return wire(append([]string{
		"SIP/2.0 " + status, "Via: " + req.h("Via"), "From: " + req.h("From"), to,
		"Call-ID: " + req.h("Call-ID"), "CSeq: " + req.h("CSeq"),
	}, more...)...)
}

func (p *peer) reply(req raw, status string, more ...string) {
	p.t.Helper()
	p.write(response(req, status, more...))
}

// request returns the proxy's next request. It is in the dialog of m, one of
// the client's messages; with the zero m it starts a new one.
func (p *peer) request(method string, m raw, more ...string) string {
	p.seq++
	return p.numbered(method, p.seq, m, more...)
}

func (p *peer) numbered(method string, seq int, m raw, more ...string) string {
	from, to, callID := "<sip:server@example.org>;tag=net", "<sip:engine1@example.org>", "call-"+strconv.Itoa(seq)
	if strings.HasPrefix(m.text, "SIP/2.0") {
		to, callID = m.h("To"), m.h("Call-ID")
	} else if m.text != "" {
		to, callID = m.h("From"), m.h("Call-ID")
	}
	return wire(append([]string{
		method + " sip:engine1@192.0.2.1:5070 SIP/2.0",
		fmt.Sprintf("Via: SIP/2.0/UDP 192.0.2.9:5060;branch=z9hG4bK-%d", seq),
		"From: " + from, "To: " + to, "Call-ID: " + callID, fmt.Sprintf("CSeq: %d %s", seq, method),
	}, more...)...)
}

func (p *peer) send(method string, m raw, more ...string) {
	p.t.Helper()
	p.write(p.request(method, m, more...))
}

// future is a call that runs while the test plays the peer.
type future[T any] struct {
	done  chan struct{}
	value T
	err   error
}

func start[T any](f func() (T, error)) *future[T] {
	fu := &future[T]{done: make(chan struct{})}
	go func() {
		defer close(fu.done)
		fu.value, fu.err = f()
	}()
	return fu
}

func run(f func() error) *future[struct{}] {
	return start(func() (struct{}, error) { return struct{}{}, f() })
}

func (f *future[T]) failure() error {
	<-f.done
	return f.err
}

func (f *future[T]) must(t *testing.T) T {
	t.Helper()
	if err := f.failure(); err != nil {
		t.Fatal(err)
	}
	return f.value
}

func (p *peer) do(m *sipua.Message) *future[*sipua.Message] {
	return start(func() (*sipua.Message, error) { return p.a.Do(p.t.Context(), m) })
}

func text(s string) mimebody.Part { return mimebody.Part{Type: "text/plain", Data: []byte(s)} }
func sdp(s string) mimebody.Part  { return mimebody.Part{Type: "application/sdp", Data: []byte(s)} }

func message(body string) *sipua.Message {
	return sipua.NewRequest(sipua.MESSAGE, "sip:dispatch@example.org", text(body))
}

const (
	textBody = "Content-Type: text/plain\n"
	sdpBody  = "Content-Type: application/sdp\n"
)

func equal[T comparable](t *testing.T, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func match(t *testing.T, s, pattern string) []string {
	t.Helper()
	m := regexp.MustCompile(pattern).FindStringSubmatch(s)
	if m == nil {
		t.Fatalf("%q does not match %s", s, pattern)
	}
	return m
}

func ended(thing interface {
	Done() <-chan struct{}
	Err() error
},
) error {
	<-thing.Done()
	return thing.Err()
}
