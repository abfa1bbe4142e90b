package sipua_test

import (
	"context"
	"crypto/md5"
	"errors"
	"fmt"
	"strconv"
	"strings"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

func TestRequestOnTheWire(t *testing.T) {
	scenario(t, sipua.TCP, nil, func(p *peer) {
		done := p.do(message("hello").With("Accept-Contact", "*;+g.3gpp.mcptt;require;explicit"))
		req := p.expect("MESSAGE")
		match(p.t, req.text, "^MESSAGE sip:dispatch@example.org SIP/2.0\r\n"+
			`Via: SIP/2.0/TCP 192.0.2.1:5070;branch=z9hG4bK\w{16};rport`+"\r\n"+
			"Route: <sip:192.0.2.9:5060;transport=tcp;lr>\r\n"+
			`From: <sip:engine1@example.org>;tag=\w+`+"\r\nTo: <sip:dispatch@example.org>\r\n"+
			`Call-ID: \w+`+"\r\nCSeq: 1 MESSAGE\r\n"+
			`Accept-Contact: \*;\+g.3gpp.mcptt;require;explicit`+"\r\nMax-Forwards: 70\r\n"+
			"Content-Type: text/plain\r\nContent-Length: 5\r\n\r\nhello$")
		p.reply(req, "100 Trying")
		p.reply(req, "403 Forbidden", `Warning: 392 proxy "noisy, this", 399 mcptt.example.org "120 user is not affiliated to this group"`,
			"Retry-After: 18 (busy);duration=60")
		e, ok := errors.AsType[*sipua.StatusError](done.failure())
		equal(p.t, ok, true)
		equal(p.t, e.Error(), "MESSAGE refused: SIP 403 Forbidden (warning 120 user is not affiliated to this group)")
		equal(p.t, e.RetryAfter, 18*time.Second)
		equal(p.t, e.Response, done.value)
	})
}

func TestUDPRetransmission(t *testing.T) {
	scenario(t, sipua.UDP, nil, func(p *peer) {
		began, done := time.Now(), p.do(message("x"))
		first := p.expect("MESSAGE")
		for _, ms := range []time.Duration{500, 1000, 2000, 4000, 4000, 4000, 4000, 4000, 4000, 4000} {
			equal(p.t, p.expectAfter(ms*time.Millisecond, "MESSAGE").text, first.text)
		}
		is(p.t, done.failure(), sipua.ErrTimeout)
		equal(p.t, time.Since(began), 32*time.Second)

		ctx, cancel := context.WithCancel(p.t.Context())
		given := start(func() (*sipua.Message, error) { return p.a.Do(ctx, message("x")) })
		p.expect("MESSAGE")
		cancel()
		is(p.t, given.failure(), context.Canceled)
		p.quiet(time.Minute)
	})
}

func TestRepeatedRequestIsHandledOnce(t *testing.T) {
	calls := 0
	scenario(t, sipua.UDP, func(c *sipua.ClientConfig) {
		c.OnRequest = func(r *sipua.Request) { calls++; _ = r.Reply(202) }
	}, func(p *peer) {
		req := p.request("MESSAGE", raw{})
		p.write(req)
		first := p.expect("SIP/2.0 202 Accepted")
		p.write(req)
		equal(p.t, p.expect("SIP/2.0 202").text, first.text)
		equal(p.t, calls, 1)
	})
}

func TestLargeRequest(t *testing.T) {
	large := message(strings.Repeat("x", 1300))
	t.Run("goes by TCP", func(t *testing.T) {
		scenario(t, sipua.UDP, nil, func(p *peer) {
			done := p.do(large)
			req := p.expect("MESSAGE", "CSeq: 1 MESSAGE")
			equal(p.t, req.stream, true)
			match(p.t, req.h("Via"), "^SIP/2.0/TCP 192.0.2.1:5070;")
			p.reply(req, "200 OK")
			done.must(p.t)

			// The connection is not the agent's lifeline.
			p.stream.Close()
			p.quiet(time.Second)
			p.do(message("small"))
			equal(p.t, p.expect("MESSAGE").stream, false)
		})
	})
	t.Run("falls back to UDP", func(t *testing.T) {
		scenario(t, sipua.UDP, nil, func(p *peer) {
			p.refuse = true
			done := p.do(large)
			req := p.expect("MESSAGE")
			match(p.t, req.h("Via"), "^SIP/2.0/UDP ")
			p.reply(req, "200 OK")
			done.must(p.t)
		})
	})
}

func md5hex(s string) string { return fmt.Sprintf("%x", md5.Sum([]byte(s))) }

// checkDigest recomputes a response as RFC 2617 3.2.2.1 has it.
func checkDigest(t *testing.T, value, user, password, method, uri, nonce, nc string) {
	t.Helper()
	cnonce := match(t, value, `cnonce="([^"]+)"`)[1]
	want := md5hex(md5hex(user+":example.org:"+password) + ":" + nonce + ":" + nc + ":" + cnonce + ":auth:" + md5hex(method+":"+uri))
	for _, part := range []string{`response="` + want + `"`, `username="` + user + `"`, `uri="` + uri + `"`, "nc=" + nc, "qop=auth"} {
		if !strings.Contains(value, part) {
			t.Fatalf("want %s in %s", part, value)
		}
	}
}

func withPassword(c *sipua.ClientConfig) {
	c.Credentials = sipua.NewCredentials("engine1", "open sesame")
}

func TestDigest(t *testing.T) {
	scenario(t, sipua.TCP, withPassword, func(p *peer) {
		const uri = "sip:dispatch@example.org"
		done := p.do(message("x"))
		first := p.expect("MESSAGE", "Proxy-Authorization:")
		p.reply(first, "407 Proxy Authentication Required",
			`Proxy-Authenticate: Digest realm="example.org", nonce="n0", algorithm=UNKNOWN`,
			`Proxy-Authenticate: Digest realm="example.org", nonce="n1", qop="auth-int, auth"`)
		req := p.expect("MESSAGE", "CSeq: 2 MESSAGE", "Call-ID: "+first.h("Call-ID"), "From: "+first.h("From"))
		checkDigest(p.t, req.h("Proxy-Authorization"), "engine1", "open sesame", "MESSAGE", uri, "n1", "00000001")
		p.reply(req, "200 OK")
		done.must(p.t)

		done = p.do(message("x"))
		req = p.expect("MESSAGE")
		checkDigest(p.t, req.h("Proxy-Authorization"), "engine1", "open sesame", "MESSAGE", uri, "n1", "00000002")
		p.reply(req, "407 Again", `Proxy-Authenticate: Digest realm="example.org", nonce="n2", qop="auth"`)
		p.reply(p.expect("MESSAGE"), "407 Wrong", `Proxy-Authenticate: Digest realm="example.org", nonce="n3", qop="auth"`)
		equal(p.t, sipua.StatusOf(done.failure()), 407)
	})
}

func TestRefusalsOfTheAgent(t *testing.T) {
	scenario(t, sipua.TCP, nil, func(p *peer) {
		stranger := raw{text: wire("BYE x SIP/2.0", "From: <sip:engine1@example.org>;tag=gone", "Call-ID: gone")}
		for _, c := range []struct{ request, status string }{
			{p.request("OPTIONS", raw{}), "200"},
			{p.request("MESSAGE", raw{}), "480"},
			{p.request("BYE", stranger), "481"},
			{p.request("CANCEL", raw{}), "481"},
			{p.request("PRACK", stranger, "RAck: 1 1 INVITE"), "481"},
			{p.request("MESSAGE", raw{}, "Require: timer, precondition"), "420"},
			{p.request("MESSAGE", raw{}, "Content-Type: multipart/mixed;boundary=b\n", "--b\r\n\r\ncut short"), "400"},
			{strings.Replace(p.request("MESSAGE", raw{}), " MESSAGE\r\n", " INFO\r\n", 1), "400"},
			{p.request("MESSAGE", raw{}, textBody, strings.Repeat("x", 1<<20)), "513"},
			{p.request("OPTIONS", raw{}, "Contact: <<;;\"", textBody, strings.Repeat("\x00", 1<<19)), "200"},
		} {
			p.write(c.request)
			p.expect("SIP/2.0 " + c.status)
		}
		is(p.t, p.do(message(strings.Repeat("x", 1<<20))).failure(), sipua.ErrTooLarge)
	})
}

func TestDialogsAreBounded(t *testing.T) {
	scenario(t, sipua.TCP, func(c *sipua.ClientConfig) {
		c.MaxDialogs = 1
		c.OnRequest = func(r *sipua.Request) { _, _ = r.OpenSession(sipua.SessionOptions{}) }
	}, func(p *peer) {
		p.subscribed(sipua.SubscribeOptions{})
		_, err := p.a.Subscribe(p.t.Context(), subscribe(), sipua.SubscribeOptions{})
		is(p.t, err, sipua.ErrLimit)
		p.send("INVITE", raw{})
		p.expect("SIP/2.0 100")
		p.expect("SIP/2.0 503")
	})
}

func TestBacklogIsBounded(t *testing.T) {
	scenario(t, sipua.TCP, func(c *sipua.ClientConfig) {
		c.OnRequest = func(r *sipua.Request) { <-r.Context().Done() }
	}, func(p *peer) {
		for range 20 {
			req := p.request("MESSAGE", raw{}, textBody, strings.Repeat("x", 1_000_000))
			p.write(strings.Replace(req, "call-"+strconv.Itoa(p.seq), "one", 1))
		}
		p.expectAfter(0, "SIP/2.0 503", "Retry-After: 5")
	})
}

func TestRequestsOfOneCallArriveInOrder(t *testing.T) {
	var got []string
	scenario(t, sipua.TCP, nil, func(p *peer) {
		_, sub := p.subscribed(sipua.SubscribeOptions{OnNotify: func(m *sipua.Message) {
			got = append(got, string(m.Body.Data("text/plain")))
		}})
		var burst strings.Builder
		for i := range 300 {
			burst.WriteString(p.request("NOTIFY", sub, "o: presence", "Subscription-State: active", textBody, strconv.Itoa(i)))
		}
		p.write(burst.String())
		synctest.Wait()
		equal(p.t, len(got), 300)
		for i, body := range got {
			equal(p.t, body, strconv.Itoa(i))
		}
	})
}

func TestMessagesOfDifferentCallsArriveInOrder(t *testing.T) {
	var mu sync.Mutex
	var got []*sipua.Request
	scenario(t, sipua.TCP, func(c *sipua.ClientConfig) {
		c.OnRequest = func(r *sipua.Request) {
			if string(r.Body.Data("text/plain")) == "0" {
				time.Sleep(time.Second)
			}
			mu.Lock()
			defer mu.Unlock()
			got = append(got, r)
		}
	}, func(p *peer) {
		var burst strings.Builder
		for i := range 10 {
			burst.WriteString(p.request("MESSAGE", raw{}, textBody, strconv.Itoa(i)))
		}
		p.write(burst.String())
		time.Sleep(2 * time.Second)
		mu.Lock()
		defer mu.Unlock()
		equal(p.t, len(got), 10)
		for i, r := range got {
			equal(p.t, string(r.Body.Data("text/plain")), strconv.Itoa(i))
			equal(p.t, i == 0 || r.Received.After(got[i-1].Received), true)
		}
	})
}

// shout is a filter that seals to upper case, and opens only that.
type shout struct{}

func (shout) Seal(m *sipua.Message) error {
	m.Body[0].Data = []byte(strings.ToUpper(string(m.Body[0].Data)))
	return nil
}

var errClear = errors.New("in clear")

func (shout) Open(m *sipua.Message) error {
	s := string(m.Body[0].Data)
	if s != strings.ToUpper(s) {
		return errors.Join(errClear, sipua.Refuse(403, 140, "unable to decrypt XML content"))
	}
	m.Body[0].Data = []byte(strings.ToLower(s))
	return nil
}

func TestFilter(t *testing.T) {
	var traced []string
	scenario(t, sipua.TCP, func(c *sipua.ClientConfig) {
		c.Filter = shout{}
		c.OnRequest = func(r *sipua.Request) {
			_ = r.Respond(sipua.NewResponse(200, text(fmt.Sprintf("%s %s", r.Body[0].Data, r.WireBody[0].Data))))
		}
	}, func(p *peer) {
		m := message("out")
		done := p.do(m)
		req := p.expect("MESSAGE")
		equal(p.t, req.body(), "OUT")
		p.reply(req, "200 OK", textBody, "BACK")
		equal(p.t, string(done.must(p.t).Body[0].Data), "back")
		equal(p.t, string(m.Body[0].Data), "out")

		p.send("MESSAGE", raw{}, textBody, "IN")
		equal(p.t, p.expect("SIP/2.0 200").body(), "IN IN")
	})
	scenario(t, sipua.TCP, func(c *sipua.ClientConfig) {
		c.Filter = shout{}
		c.Trace = func(k sipua.Packet) { traced = append(traced, fmt.Sprint(k.Sent, k.Flow, " ", string(k.Data))) }
	}, func(p *peer) {
		done := p.do(sipua.NewRequest(sipua.MESSAGE, "sip:dispatch@example.org", mimebody.Body{text("a"), sdp("b")}...))
		req := p.expect("MESSAGE")
		p.reply(req, "200 OK")
		done.must(p.t)
		const flow = " TCP 192.0.2.1:5070-192.0.2.9:5060 "
		equal(p.t, strings.Join(traced, ""), "true"+flow+req.text+"false"+flow+response(req, "200 OK"))
	})
}

func TestIntercept(t *testing.T) {
	held := make(chan *sipua.Request, 1)
	scenario(t, sipua.TCP, func(c *sipua.ClientConfig) {
		c.Intercept = func(r *sipua.Request) bool { held <- r; return true }
	}, func(p *peer) {
		s, invite := p.called(sipua.SessionOptions{})
		p.send("BYE", invite)
		bye := <-held
		p.quiet(time.Second)
		equal(p.t, s.Err(), nil)
		bye.Dispatch()
		p.expect("SIP/2.0 200")
		is(p.t, bye.Reply(500), sipua.ErrAnswered)
	})
}

func TestKeepAlive(t *testing.T) {
	every := func(c *sipua.ClientConfig) { c.KeepAlive = 100 * time.Second }
	t.Run("CRLF", func(t *testing.T) {
		scenario(t, sipua.TCP, every, func(p *peer) {
			for range 3 {
				since := time.Now()
				p.expect("\r\n")
				p.expect("\r\n")
				if d := time.Since(since); d < 80*time.Second || d > 100*time.Second {
					p.t.Fatalf("ping after %v", d)
				}
				p.write("\r\n")
			}
			p.write("\r\n\r\n")
			p.expectAfter(0, "\r\n")
			p.quiet(time.Minute)
		})
	})
	t.Run("a proxy that sends no pong is asked with OPTIONS", func(t *testing.T) {
		scenario(t, sipua.TCP, every, func(p *peer) {
			p.expect("\r\n")
			p.expect("\r\n")
			p.reply(p.expectAfter(10*time.Second, "OPTIONS sip:192.0.2.9:5060 ", "Max-Forwards: 0"), "483 Too Many Hops")
			p.quiet(79 * time.Second)
			equal(p.t, p.a.Err(), nil)
			is(p.t, ended(p.a), sipua.ErrConnectionLost)
		})
	})
	t.Run("UDP", func(t *testing.T) {
		scenario(t, sipua.UDP, every, func(p *peer) {
			p.reply(p.expect("OPTIONS"), "200 OK")
			p.expect("OPTIONS")
			since := time.Now()
			is(p.t, ended(p.a), sipua.ErrConnectionLost)
			equal(p.t, time.Since(since), 10*time.Second)
		})
	})
}

func TestEverythingEndsWithTheAgent(t *testing.T) {
	for cause, end := range map[error]func(*peer){
		sipua.ErrClosed:         func(p *peer) { p.a.Close() },
		sipua.ErrConnectionLost: func(p *peer) { p.stream.Close() },
	} {
		scenario(t, sipua.TCP, nil, func(p *peer) {
			s, _ := p.called(sipua.SessionOptions{})
			sub, _ := p.subscribed(sipua.SubscribeOptions{})
			told := make(chan error, 1)
			sub.OnEnd(func(err error) { told <- err })
			pending := p.do(message("x"))
			p.expect("MESSAGE")
			ringing := p.invite(p.t.Context(), sipua.SessionOptions{})
			p.reply(p.expect("INVITE"), "180 Ringing")
			since := time.Now()
			end(p)
			for _, err := range []error{ended(p.a), ended(s), <-told, pending.failure(), ringing.failure(), p.do(message("x")).failure()} {
				is(p.t, err, cause)
			}
			equal(p.t, time.Since(since), 0)
		})
	}
}

func TestCloseFromAHandlerSendsWhatIsQueued(t *testing.T) {
	agent := make(chan *sipua.Agent, 1)
	scenario(t, sipua.TCP, func(c *sipua.ClientConfig) {
		c.OnRequest = func(r *sipua.Request) {
			_ = r.Reply(486)
			(<-agent).Close()
		}
	}, func(p *peer) {
		agent <- p.a
		p.send("MESSAGE", raw{})
		p.expect("SIP/2.0 486")
		is(p.t, ended(p.a), sipua.ErrClosed)
	})
}
