package sipua_test

import (
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

func TestPeerQuirks(t *testing.T) {
	quirk := func(name string, transport sipua.Transport, edit func(*sipua.ClientConfig), f func(*peer)) {
		t.Run(name, func(t *testing.T) { scenario(t, transport, edit, f) })
	}
	quirk("expires-cut-or-missing", sipua.TCP, nil, func(p *peer) {
		done := p.publish("4294967295")
		p.reply(p.expect("PUBLISH", "Expires: 4294967295"), "200 OK", "SIP-ETag: a", "Expires: 3600")
		done.must(p.t)
		p.reply(p.expectAfter(3000*time.Second, "PUBLISH"), "200 OK", "SIP-ETag: a")
		p.reply(p.expectAfter(3000*time.Second, "PUBLISH"), "200 OK", "SIP-ETag: a", "Expires: 4294967295")
		p.quiet(365 * 24 * time.Hour)
	})
	quirk("notify-first-and-no-contact", sipua.TCP, nil, func(p *peer) {
		bodies := make(chan string, 1)
		done := p.subscribe(sipua.SubscribeOptions{OnNotify: func(m *sipua.Message) { bodies <- string(m.Body[0].Data) }})
		sub := p.expect("SUBSCRIBE")
		p.notify(sub, "active;expires=100", textBody, "early")
		equal(p.t, <-bodies, "early")
		p.reply(sub, "200 OK", "Record-Route: <sip:near;lr>")
		done.must(p.t)
		p.expectAfter(50*time.Second, "SUBSCRIBE sip:mcptt@example.org ", "Route: <sip:near;lr>")
	})
	quirk("unroutable-contact", sipua.UDP, nil, func(p *peer) {
		s, _ := p.called(sipua.SessionOptions{}, "Contact: <sip:10.9.9.9:1>")
		run(func() error { return s.Bye(p.t.Context(), nil) })
		equal(p.t, p.expect("BYE sip:10.9.9.9:1 ").to, "192.0.2.9:5060")
	})
	quirk("request-from-another-port", sipua.UDP, nil, func(p *peer) {
		other := netip.MustParseAddrPort("192.0.2.9:40000")
		p.udp.in <- datagram{other, p.request("OPTIONS", raw{})}
		equal(p.t, p.expect("SIP/2.0 200").to, "192.0.2.9:5060")
		p.udp.in <- datagram{other, strings.Replace(p.request("OPTIONS", raw{}), ";branch", ";rport;branch", 1)}
		equal(p.t, p.expect("SIP/2.0 200", "Via: SIP/2.0/UDP 192.0.2.9:5060;rport=40000;branch=z9hG4bK-2;received=192.0.2.9").to, other.String())
	})
	quirk("large-udp", sipua.UDP, func(c *sipua.ClientConfig) {
		c.LargeUDP = true
		c.OnRequest = func(r *sipua.Request) { _ = r.Respond(sipua.NewResponse(200, r.Body...)) }
	}, func(p *peer) {
		large := strings.Repeat("x", 60000)
		p.send("MESSAGE", raw{}, textBody, large)
		equal(p.t, p.expect("SIP/2.0 200").body() == large, true)
		match(p.t, p.do(message(large+large)).failure().Error(), "does not fit in a UDP datagram")
		p.do(message(large))
		equal(p.t, p.expect("MESSAGE").stream, false)
	})
	quirk("removal-with-body", sipua.TCP, nil, func(p *peer) {
		done := p.publish("4294967295")
		p.reply(p.expect("PUBLISH"), "200 OK", "SIP-ETag: a")
		run(func() error { return done.must(p.t).Remove(p.t.Context(), text("pidf")) })
		p.reply(p.expect("PUBLISH", "Expires: 0", "SIP-If-Match: a", "Content-Length: 4"), "412 Gone")
		equal(p.t, p.expect("PUBLISH", "Expires: 0", "SIP-If-Match:").body(), "pidf")
	})
	quirk("refresh-by-update", sipua.TCP, nil, func(p *peer) {
		const timer = "Session-Expires: 120;refresher=uac"
		s, _ := p.called(sipua.SessionOptions{}, timer)
		p.reply(p.expectAfter(time.Minute, "INVITE"), "488 Not Acceptable Here")
		p.expect("ACK")
		p.reply(p.expectAfter(0, "UPDATE", "Content-Length: 0"), "200 OK", timer, "Allow: INVITE, UPDATE")
		p.reply(p.expectAfter(time.Minute, "UPDATE", timer), "403 Forbidden")
		p.reply(p.expect("INVITE"), "403 Forbidden")
		p.expect("ACK")
		p.expectAfter(time.Minute, "BYE")
		is(p.t, s.Err(), sipua.ErrExpired)
	})
	quirk("warning-141", sipua.TCP, nil, func(p *peer) {
		done := p.publish("60")
		p.reply(p.expect("PUBLISH"), "404 Not Found", `Warning: 399 "141 user unknown to the participating function"`)
		e, ok := errors.AsType[*sipua.StatusError](done.failure())
		equal(p.t, ok && e.Status == 404 && e.WarningCode == 141, true)
	})
}

func TestSecurity(t *testing.T) {
	t.Run("only-from-the-proxy", func(t *testing.T) {
		scenario(t, sipua.UDP, nil, func(p *peer) {
			other := netip.MustParseAddrPort("192.0.2.66:5060")
			p.udp.in <- datagram{other, p.request("OPTIONS", raw{})}
			p.quiet(time.Second)
			done := p.do(message("x"))
			req := p.expect("MESSAGE")
			p.udp.in <- datagram{other, response(req, "200 OK")}
			p.reply(req, "404 Not Found")
			equal(p.t, sipua.StatusOf(done.failure()), 404)
		})
	})
	t.Run("no-line-breaks", func(t *testing.T) {
		scenario(t, sipua.TCP, nil, func(p *peer) {
			part := text("x")
			part.ID = "a\r\nb"
			for _, m := range []*sipua.Message{
				message("x").With("Subject", "a\r\nRoute: b"),
				message("x").With("Subject", "a\nb"),
				message("x").With("A: b\r\nC", "d"),
				message("x").With("To", sipua.Address{Name: "a\rb", URI: "sip:a"}.String()),
				sipua.NewRequest(sipua.MESSAGE, "sip:a SIP/2.0\r\nB: c"),
				sipua.NewRequest("A B", "sip:a"),
				sipua.NewRequest(sipua.MESSAGE, "sip:a", part),
			} {
				equal(p.t, p.do(m).failure() != nil, true)
			}
			p.quiet(0)
		})
	})
	t.Run("clear-body-fails", func(t *testing.T) {
		scenario(t, sipua.TCP, func(c *sipua.ClientConfig) { c.Filter = shout{} }, func(p *peer) {
			done := p.do(message("x"))
			p.reply(p.expect("MESSAGE"), "200 OK", textBody, "clear")
			is(p.t, done.failure(), errClear)
			equal(p.t, sipua.StatusOf(done.failure()), 0)
			equal(p.t, len(done.value.Body), 0)

			call := p.invite(p.t.Context(), sipua.SessionOptions{})
			p.reply(p.expect("INVITE"), "200 OK", sdpBody, "clear")
			p.expect("ACK")
			p.expect("BYE")
			is(p.t, call.failure(), errClear)

			s, sub := p.subscribed(sipua.SubscribeOptions{OnNotify: func(*sipua.Message) { p.t.Error("delivered") }})
			p.send("NOTIFY", sub, "Event: presence", textBody, "clear")
			p.expect("SIP/2.0 403", `Warning: 399 192.0.2.1:5070 "140 unable to decrypt XML content"`)
			is(p.t, ended(s), errClear)
		})
	})
	t.Run("secrets-do-not-print", func(t *testing.T) {
		var cfg sipua.ClientConfig
		withPassword(&cfg)
		m := message("sesame").With("Authorization", "sesame")
		_, parseErr := sipua.Parse([]byte("MESSAGE sip:a SIP/2.0\r\nsesame\r\n\r\n"))
		var out strings.Builder
		for _, v := range []any{cfg, cfg.Credentials, m, &sipua.StatusError{Status: 403, Response: m}, parseErr} {
			fmt.Fprintf(&out, "%v %+v %#v %s\n", v, v, v, v)
			_ = json.NewEncoder(&out).Encode(v)
			slog.New(slog.NewTextHandler(&out, nil)).Info("", "v", v)
		}
		if strings.Contains(out.String(), "sesame") {
			t.Fatal(out.String())
		}
	})
}
