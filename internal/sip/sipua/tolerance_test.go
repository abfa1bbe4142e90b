package sipua_test

import (
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// RFC 3261 7.3.1 and 25.1: names have no case, a token may hold dots, and tabs are white space.
func TestChallengeInAnySpelling(t *testing.T) {
	for _, challenge := range []string{
		`Digest Realm="example.org", NONCE="n", QOP="auth"`,
		"Digest\trealm = \"example.org\",\tnonce=\"n\", qop=auth",
		`Digest realm="example.org", nonce="n", qop="auth", x_site=north.1`,
	} {
		scenario(t, sipua.TCP, withPassword, func(p *peer) {
			p.do(message("x"))
			p.reply(p.expect("MESSAGE"), "407 Who", "Proxy-Authenticate: "+challenge)
			checkDigest(p.t, p.expect("MESSAGE").h("Proxy-Authorization"), "engine1", "open sesame", "MESSAGE", "sip:dispatch@example.org", "n", "00000001")
		})
	}
}

// Every call shares the connection, and the proxy relays what strangers wrote.
func TestMalformedMessageKeepsTheConnection(t *testing.T) {
	scenario(t, sipua.TCP, nil, func(p *peer) {
		smuggled := strings.ReplaceAll(p.request("OPTIONS", raw{}), "\r\n", "\n")
		for _, field := range []string{"no colon", "Subject: a\x00b", "Bad Name: x", strings.Repeat("A: b\n", 600) + "A: b"} {
			p.send("MESSAGE", raw{}, field, textBody, smuggled)
			p.quiet(0)
			equal(p.t, p.a.Err(), nil)
		}
		p.send("OPTIONS", raw{})
		p.expect("SIP/2.0 200")

		p.write("no start line and no length\r\n\r\n")
		is(p.t, ended(p.a), sipua.ErrConnectionLost)
	})
}

// RFC 3261 15.1.1: the sender of a BYE has left, whatever the answer.
func TestRefusedByeEndsTheSession(t *testing.T) {
	for status, body := range map[string][]string{
		"403": {textBody, "clear"},
		"400": {"Content-Type: multipart/mixed;boundary=b\n", "--b"},
	} {
		scenario(t, sipua.TCP, func(c *sipua.ClientConfig) { c.Filter = shout{} }, func(p *peer) {
			done := p.invite(p.t.Context(), sipua.SessionOptions{})
			invite := p.expect("INVITE")
			p.reply(invite, "200 OK", sdpBody, "ANSWER")
			p.expect("ACK")
			s := done.must(p.t)

			p.write(strings.Replace(p.request("BYE", invite, body...), "tag=net", "tag=other", 1))
			p.expect("SIP/2.0 " + status)
			p.quiet(0)
			equal(p.t, s.Err(), nil)

			p.send("BYE", invite, body...)
			p.expect("SIP/2.0 " + status)
			p.quiet(0)
			bye, ok := errors.AsType[*sipua.ByeError](s.Err())
			equal(p.t, ok && len(bye.Request.Body) == 0, true)
		})
	}
}

// RFC 6665 4.1.2.4. A server that neither echoes Refer-Sub nor notifies must not use up the dialogs.
func TestReferWithoutNotifyIsForgotten(t *testing.T) {
	scenario(t, sipua.TCP, func(c *sipua.ClientConfig) { c.MaxDialogs = 2 }, func(p *peer) {
		s, _ := p.called(sipua.SessionOptions{})
		refer := func() raw {
			done := start(func() (*sipua.Message, error) {
				return s.Refer(p.t.Context(), new(sipua.Message).With("Refer-To", "<cid:a@example.org>"), nil)
			})
			req := p.expect("REFER")
			p.reply(req, "200 OK")
			done.must(p.t)
			return req
		}
		refer()
		p.quiet(33 * time.Second)
		notified := refer()
		for range 2 {
			p.send("NOTIFY", notified, "Event: refer", "Subscription-State: active")
			p.expect("SIP/2.0 200")
			p.quiet(time.Minute)
		}
	})
}

// TS 24.229 5.1.2A.1.1: the proxy asserts the default identity, whatever From says, unless it is asked for another.
func TestPreferredIdentity(t *testing.T) {
	for _, c := range []struct{ associated, from, preferred string }{
		{"<sip:engine1@example.org>, <tel:+15550100>", "<sip:engine1@example.org>", ""},
		{"<sip:e1@example.org>, <sip:engine1@example.org>", "<sip:engine1@example.org>", "<sip:engine1@example.org>"},
		{"<tel:+15550100>, <sip:e1@example.org>", "<sip:e1@example.org>", "<sip:e1@example.org>"},
		{"<sip:e1@example.org>", "<sip:e1@example.org>", ""}, // the registered one is barred
	} {
		scenario(t, sipua.TCP, nil, func(p *peer) {
			done := p.register(sipua.RegisterOptions{})
			p.reply(p.expect("REGISTER"), "200 OK", "P-Associated-URI: "+c.associated)
			done.must(p.t)
			p.do(message("x"))
			req := p.expect("MESSAGE", "P-Preferred-Identity: "+c.preferred)
			match(p.t, req.h("From"), "^"+c.from)
			p.reply(req, "200 OK")
			p.expect("REGISTER", "P-Preferred-Identity:")
		})
	}
}
