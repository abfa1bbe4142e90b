package sipua_test

import (
	"bufio"
	"context"
	"crypto/tls"
	"errors"
	"io"
	"net"
	"net/http/httptest"
	"net/netip"
	"runtime"
	"strconv"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// memListener is the client's TCP port, in memory.
type memListener struct {
	net.Listener
	conns  chan net.Conn
	closed context.Context
	close  func()
}

func (p *peer) listener() *memListener {
	l := &memListener{conns: make(chan net.Conn, 1024)}
	l.closed, l.close = context.WithCancel(context.Background())
	p.a.Serve(sipua.TCP, l)
	return l
}

func (l *memListener) Accept() (net.Conn, error) {
	select {
	case conn := <-l.conns:
		return conn, nil
	case <-l.closed.Done():
		return nil, net.ErrClosed
	}
}

func (l *memListener) Close() error {
	l.close()
	return nil
}

// open connects to the client, and returns the proxy's end.
func (l *memListener) open() net.Conn {
	ours, theirs := net.Pipe()
	l.conns <- memConn{theirs}
	return ours
}

// sendAndClose has a new connection deliver text after a delay, and close. Nothing reads from it.
func (l *memListener) sendAndClose(delay time.Duration, text string) {
	conn := l.open()
	go func() {
		time.Sleep(delay)
		_, _ = io.WriteString(conn, text)
		conn.Close()
	}()
}

func TestRequestsOnShortConnectionsArriveInOrder(t *testing.T) {
	var got []string
	scenario(t, sipua.UDP, func(c *sipua.ClientConfig) {
		c.OnRequest = func(r *sipua.Request) {
			time.Sleep(time.Millisecond) // the connection has closed by then
			got = append(got, string(r.Body.Data("text/plain")))
			_ = r.Reply(200)
		}
	}, func(p *peer) {
		l := p.listener()
		idle := l.open()
		defer idle.Close()
		const n = 200 // far more than the client keeps connections for
		for i := range n {
			l.sendAndClose(time.Duration(n-i)*time.Millisecond, p.request("MESSAGE", raw{}, textBody, strconv.Itoa(i)))
		}
		for i := range n {
			equal(p.t, p.expect("SIP/2.0 200", "Call-ID: call-"+strconv.Itoa(i+1)).stream, true)
		}
		for i := range n {
			equal(p.t, got[i], strconv.Itoa(i))
		}
	})
}

func TestIdleConnectionsMakeRoom(t *testing.T) {
	scenario(t, sipua.UDP, nil, func(p *peer) {
		l := p.listener()
		for range 100 {
			conn := l.open()
			defer conn.Close()
			_, _ = io.WriteString(conn, p.request("OPTIONS", raw{}))
			m, err := readRaw(bufio.NewReader(conn))
			is(p.t, err, nil)
			equal(p.t, m.line(), "SIP/2.0 200 OK")
		}
	})
}

func TestInviteOutlivesItsConnection(t *testing.T) {
	scenario(t, sipua.UDP, func(c *sipua.ClientConfig) {
		c.OnRequest = func(r *sipua.Request) {
			time.Sleep(time.Second)
			_, _ = r.OpenSession(sipua.SessionOptions{})
			_ = r.Respond(sipua.NewResponse(200, sdp("answer")))
		}
	}, func(p *peer) {
		p.listener().sendAndClose(0, p.request("INVITE", raw{}, sdpBody, "offer"))
		p.expect("SIP/2.0 100")
		p.expectAfter(time.Second, "SIP/2.0 200")
		ok := p.expectAfter(500*time.Millisecond, "SIP/2.0 200")
		p.write(p.numbered("ACK", 1, ok))
		p.quiet(time.Minute)
		p.send("BYE", ok)
		p.expect("SIP/2.0 200")
	})
}

func TestResponseGoesToThePortOfTheVia(t *testing.T) {
	for name, c := range map[string]struct {
		refuses, dialled string
		stream           bool
	}{
		"which listens":          {"nothing", "192.0.2.9:5080", true},
		"or else to the proxy's": {":5080", "192.0.2.9:5080 192.0.2.9:5060", true},
		"or else by UDP":         {":", "192.0.2.9:5080 192.0.2.9:5060", false},
	} {
		t.Run(name, func(t *testing.T) {
			var dialled []string
			scenario(t, sipua.UDP, func(cfg *sipua.ClientConfig) {
				cfg.OnRequest = func(r *sipua.Request) { time.Sleep(time.Second); _ = r.Reply(200) }
				dial := cfg.Dial
				cfg.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
					dialled = append(dialled, address)
					if strings.Contains(address, c.refuses) {
						return nil, errors.New("connection refused")
					}
					return dial(ctx, network, address)
				}
			}, func(p *peer) {
				// The host of the Via is not the client's to dial.
				p.listener().sendAndClose(0, strings.Replace(p.request("MESSAGE", raw{}), "UDP 192.0.2.9:5060", "TCP 192.0.2.66:5080", 1))
				equal(p.t, p.expect("SIP/2.0 200").stream, c.stream)
				equal(p.t, strings.Join(dialled, " "), c.dialled)
			})
		})
	}
}

func TestResponseThatCrossesTheCloseIsSentAgain(t *testing.T) {
	scenario(t, sipua.UDP, nil, func(p *peer) {
		conn := p.listener().open()
		_, _ = io.WriteString(conn, p.request("OPTIONS", raw{}))
		p.quiet(100 * time.Millisecond)
		conn.Close()
		p.expectAfter(0, "SIP/2.0 200")
	})
}

// The session may end before it would repeat its 2xx.
func TestAnswerThatCrossesTheCloseIsSentAgain(t *testing.T) {
	scenario(t, sipua.UDP, func(c *sipua.ClientConfig) {
		c.OnRequest = func(r *sipua.Request) {
			_, _ = r.OpenSession(sipua.SessionOptions{})
			_ = r.Respond(sipua.NewResponse(200, sdp("answer")))
		}
	}, func(p *peer) {
		conn := p.listener().open()
		_, _ = io.WriteString(conn, p.request("INVITE", raw{}, sdpBody, "offer"))
		p.quiet(100 * time.Millisecond)
		conn.Close()
		p.expectAfter(0, "SIP/2.0 200")
	})
}

func TestMessageOutlivesTheOnlyConnection(t *testing.T) {
	var got []string
	scenario(t, sipua.TCP, func(c *sipua.ClientConfig) {
		c.OnRequest = func(r *sipua.Request) {
			time.Sleep(time.Second)
			got = append(got, string(r.Body.Data("text/plain")))
		}
	}, func(p *peer) {
		p.send("MESSAGE", raw{}, textBody, "raise")
		p.send("MESSAGE", raw{}, textBody, "again")
		p.stream.Close()
		time.Sleep(time.Minute)
		synctest.Wait()
		equal(p.t, strings.Join(got, " "), "raise again")
	})
}

type strangersConn struct{ memConn }

func (strangersConn) RemoteAddr() net.Addr {
	return net.TCPAddrFromAddrPort(netip.MustParseAddrPort("192.0.2.66:5060"))
}

func TestOnlyTheProxyMayConnect(t *testing.T) {
	scenario(t, sipua.TCP, nil, func(p *peer) {
		ours, theirs := net.Pipe()
		p.listener().conns <- strangersConn{memConn{theirs}}
		_, err := io.WriteString(ours, p.request("OPTIONS", raw{}))
		is(p.t, err, io.ErrClosedPipe)
	})
}

func TestNoRequestCountsInClearWhereIPsecIsToCome(t *testing.T) {
	scenario(t, sipua.UDP, func(c *sipua.ClientConfig) { c.IPsec = true }, func(p *peer) {
		p.send("OPTIONS", raw{})
		p.quiet(time.Second)
	})
}

// opaque hides a connection's socket, as a hook does that counts bytes.
type opaque struct{ net.Conn }

// tunnelled has another far end than the proxy.
type tunnelled struct{ net.Conn }

func (tunnelled) RemoteAddr() net.Addr { return &net.TCPAddr{IP: net.IPv4(127, 0, 0, 1), Port: 1} }

func TestListensAtTheContactOverTCP(t *testing.T) {
	for name, c := range map[string]struct {
		hook              func(net.Conn) net.Conn
		listens, samePort bool
	}{
		"own connection": {nil, true, runtime.GOOS == "linux"},
		"hook":           {func(conn net.Conn) net.Conn { return conn }, true, false},
		"opaque hook":    {func(conn net.Conn) net.Conn { return opaque{conn} }, true, false},
		"tunnel":         {func(conn net.Conn) net.Conn { return tunnelled{conn} }, false, true},
	} {
		t.Run(name, func(t *testing.T) {
			proxy, err := net.Listen("tcp", "127.0.0.1:0")
			is(t, err, nil)
			defer proxy.Close()
			cfg := sipua.ClientConfig{Proxy: proxy.Addr().String(), Transport: sipua.TCP}
			if c.hook != nil {
				cfg.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
					conn, err := (&net.Dialer{LocalAddr: &net.TCPAddr{}}).DialContext(ctx, network, address)
					return c.hook(conn), err
				}
			}
			a, err := sipua.Dial(t.Context(), cfg)
			is(t, err, nil)
			defer a.Close()
			first, err := proxy.Accept()
			is(t, err, nil)
			defer first.Close()
			if c.samePort {
				equal(t, a.LocalAddr().String(), first.RemoteAddr().String())
			}
			conn, err := net.Dial("tcp", a.LocalAddr().String())
			equal(t, err == nil, c.listens)
			if err != nil {
				return
			}
			defer conn.Close()
			_, _ = io.WriteString(conn, new(peer).request("OPTIONS", raw{}))
			m, _ := readRaw(bufio.NewReader(conn))
			equal(t, m.line(), "SIP/2.0 200 OK")
			<-a.Reached()
		})
	}
}

func TestClientEndsWithItsListener(t *testing.T) {
	scenario(t, sipua.UDP, nil, func(p *peer) {
		p.listener().Close()
		synctest.Wait()
		is(p.t, p.a.Err(), sipua.ErrConnectionLost)
	})
}

// The trace holds the reader, so the connection has failed well before the agent ends.
func TestResponseNeverLeavesTLS(t *testing.T) {
	https := httptest.NewTLSServer(nil) // for its certificate
	https.Close()
	synctest.Test(t, func(t *testing.T) {
		ours, theirs := net.Pipe()
		proxy := tls.Server(ours, &tls.Config{Certificates: https.TLS.Certificates, SessionTicketsDisabled: true})
		requests, held := make(chan *sipua.Request, 1), make(chan struct{})
		var dials atomic.Int32
		go func() {
			defer ours.Close()
			p := new(peer)
			_, _ = io.WriteString(proxy, strings.Replace(p.request("MESSAGE", raw{}), ":5060", ":5080", 1)+p.request("OPTIONS", raw{}))
		}()
		a, err := sipua.Dial(t.Context(), sipua.ClientConfig{
			Config: sipua.Config{
				Identity:  "sip:engine1@example.org",
				OnRequest: func(r *sipua.Request) { requests <- r },
				Trace: func(m sipua.Packet) {
					if strings.HasPrefix(string(m.Data), "OPTIONS") {
						<-held
					}
				},
			},
			Proxy: "192.0.2.9:5061", Transport: sipua.TLS, TLS: &tls.Config{InsecureSkipVerify: true}, KeepAlive: -1,
			Dial: func(context.Context, string, string) (net.Conn, error) {
				if dials.Add(1) > 1 {
					return nil, errors.New("connection refused")
				}
				return memConn{theirs}, nil
			},
		})
		is(t, err, nil)
		defer a.Close()
		defer close(held)
		r := <-requests
		for _, status := range []int{100, 200} { // the first finds the connection gone
			_ = r.Reply(status)
			synctest.Wait()
		}
		equal(t, dials.Load(), 1)
	})
}
