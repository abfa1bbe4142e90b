package sipua_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

const serverContact = "Contact: <sip:session7@server.example.org;gr=a>;isfocus"

func (p *peer) invite(ctx context.Context, opts sipua.SessionOptions) *future[*sipua.Session] {
	m := sipua.NewRequest(sipua.INVITE, "sip:mcptt@example.org", sdp("offer"))
	m.Features = sipua.Params{{Name: "+g.3gpp.mcptt"}}
	return start(func() (*sipua.Session, error) { return p.a.Invite(ctx, m, opts) })
}

// called returns a session that the client started, answered with the fields.
func (p *peer) called(opts sipua.SessionOptions, fields ...string) (*sipua.Session, raw) {
	p.t.Helper()
	done := p.invite(p.t.Context(), opts)
	invite := p.expect("INVITE")
	p.reply(invite, "200 OK", append(fields, serverContact, sdpBody, "answer")...)
	p.expect("ACK")
	return done.must(p.t), invite
}

func TestCall(t *testing.T) {
	scenario(t, sipua.TCP, nil, func(p *peer) {
		var seen []int
		done := p.invite(p.t.Context(), sipua.SessionOptions{OnResponse: func(_ *sipua.Session, m *sipua.Message) {
			seen = append(seen, m.Status)
		}})
		invite := p.expect("INVITE sip:mcptt@example.org SIP/2.0", "Supported: timer, 100rel", "Session-Expires: 1800")
		match(p.t, invite.h("Contact"), `^<sip:\w+@192.0.2.1:5070;transport=tcp>;\+g.3gpp.mcptt$`)
		const recorded = "Record-Route: <sip:far.example.org;lr;x=1>;y=2, <sip:near.example.org;lr>"
		const route = "Route: <sip:near.example.org;lr>, <sip:far.example.org;lr;x=1>;y=2"
		const to = "To: <sip:mcptt@example.org>;tag=net"

		p.reply(invite, "100 Trying")
		for _, rseq := range []string{"7", "7", "9"} { // a copy, and one out of order
			p.reply(invite, "183 Session Progress", "Require: 100rel", "RSeq: "+rseq, serverContact, recorded)
		}
		p.reply(p.expect("PRACK sip:session7@server.example.org;gr=a SIP/2.0", "RAck: 7 1 INVITE", "CSeq: 2 PRACK", route, to), "200 OK")
		p.quiet(time.Minute)

		ok := response(invite, "200 OK", serverContact, recorded, sdpBody, "answer")
		p.write(ok)
		ack := p.expect("ACK sip:session7@server.example.org;gr=a SIP/2.0", "CSeq: 1 ACK", route, to)
		equal(p.t, ack.h("Via") == invite.h("Via"), false)
		s := done.must(p.t)
		equal(p.t, string(s.Answer().Body.Data("application/sdp")), "answer")
		equal(p.t, [2]int(seen), [2]int{183, 200})
		p.write(ok)
		equal(p.t, p.expect("ACK").text, ack.text)

		// Another fork answers too.
		p.reply(invite, "200 OK", "To: <sip:mcptt@example.org>;tag=fork", "Contact: <sip:other.example.org>")
		p.expect("ACK sip:other.example.org ", "Route:")
		p.expect("BYE sip:other.example.org ", "To: <sip:mcptt@example.org>;tag=fork")

		left := run(func() error { return s.Bye(p.t.Context(), new(sipua.Message).With("Reason", "SIP;cause=200")) })
		bye := p.expect("BYE sip:session7@", "CSeq: 3 BYE", route, to, "Reason: SIP;cause=200")
		is(p.t, s.Err(), sipua.ErrEnded)
		p.reply(bye, "100 Trying")
		p.reply(bye, "200 OK")
		left.must(p.t)
	})
}

func TestCallRefused(t *testing.T) {
	scenario(t, sipua.UDP, withPassword, func(p *peer) {
		done := p.invite(p.t.Context(), sipua.SessionOptions{})
		invite := p.expect("INVITE")
		p.reply(invite, "407 Who", `Proxy-Authenticate: Digest realm="example.org", nonce="n", qop="auth"`)
		p.expect("ACK", "Via: "+invite.h("Via"), "CSeq: 1 ACK")
		p.reply(p.expect("INVITE", "CSeq: 2 INVITE", "To: <sip:mcptt@example.org>"), "422 Too Small", "Min-SE: 3600")
		p.expect("ACK", "CSeq: 2 ACK")
		invite = p.expect("INVITE", "CSeq: 3 INVITE", "Session-Expires: 3600", "Min-SE: 3600")
		for range 3 { // sipgo alone would sleep before the second ACK
			p.reply(invite, "486 Busy Here")
			p.expectAfter(0, "ACK sip:mcptt@example.org ", "Via: "+invite.h("Via"), "Route: "+invite.h("Route"), "To: <sip:mcptt@example.org>;tag=net")
		}
		equal(p.t, sipua.StatusOf(done.failure()), 486)
	})
}

func TestCancel(t *testing.T) {
	for _, final := range []string{"487 Request Terminated", "200 OK"} {
		scenario(t, sipua.TCP, nil, func(p *peer) {
			ctx, cancel := context.WithCancel(p.t.Context())
			done := p.invite(ctx, sipua.SessionOptions{})
			invite := p.expect("INVITE")
			cancel()
			is(p.t, done.failure(), context.Canceled)
			p.quiet(time.Second) // not before a provisional response
			p.reply(invite, "180 Ringing")
			p.reply(p.expect("CANCEL sip:mcptt@example.org ", "Via: "+invite.h("Via"), "To: "+invite.h("To"), "CSeq: 1 CANCEL"), "200 OK")
			p.reply(invite, final, serverContact)
			if p.expect("ACK"); final == "200 OK" {
				p.reply(p.expect("BYE sip:session7@", "CSeq: 2 BYE"), "200 OK")
			}
			p.quiet(time.Hour)
		})
	}
}

// incoming runs f with an INVITE that has the fields, once its session is open.
func incoming(t *testing.T, transport sipua.Transport, fields []string, f func(*peer, *sipua.Request, *sipua.Session)) {
	t.Helper()
	requests := make(chan *sipua.Request, 1)
	scenario(t, transport, func(c *sipua.ClientConfig) {
		requests = make(chan *sipua.Request, 1)
		c.OnRequest = func(r *sipua.Request) { requests <- r }
	}, func(p *peer) {
		p.send("INVITE", raw{}, append(fields, serverContact, "Record-Route: <sip:near;lr>, <sip:far;lr>", sdpBody, "offer")...)
		p.expect("SIP/2.0 100 Trying", "To: <sip:engine1@example.org>")
		r := <-requests
		s, err := r.OpenSession(sipua.SessionOptions{})
		if err != nil {
			equal(p.t, sipua.StatusOf(err), 422)
		}
		f(p, r, s)
	})
}

func respond(t *testing.T, r *sipua.Request, m *sipua.Message) {
	t.Helper()
	if err := r.Respond(m); err != nil {
		t.Fatal(err)
	}
}

func TestAnswer(t *testing.T) {
	incoming(t, sipua.TCP, []string{"Supported: timer, 100rel", "x: 600"}, func(p *peer, r *sipua.Request, s *sipua.Session) {
		respond(p.t, r, sipua.NewResponse(180))
		ringing := p.expect("SIP/2.0 180", "RSeq:")
		respond(p.t, r, sipua.NewResponse(183, sdp("answer")).With("Require", "100rel"))
		respond(p.t, r, sipua.NewResponse(200))
		progress := p.expect("SIP/2.0 183", "Require: 100rel", "To: "+ringing.h("To"))
		p.expectAfter(500*time.Millisecond, "SIP/2.0 183")
		p.send("PRACK", progress, "RAck: "+progress.h("RSeq")+" 1 INVITE")
		p.expect("SIP/2.0 200", "CSeq: 2 PRACK")
		ok := p.expect("SIP/2.0 200", "CSeq: 1 INVITE", "Require: timer", "Session-Expires: 600;refresher=uas",
			"Record-Route: <sip:near;lr>, <sip:far;lr>")

		left := run(func() error { return s.Bye(p.t.Context(), nil) })
		equal(p.t, p.expectAfter(500*time.Millisecond, "SIP/2.0 200").text, ok.text) // the BYE waits for the ACK
		p.write(p.numbered("ACK", 1, ok))
		_, err := r.Acked(p.t.Context())
		equal(p.t, err, nil)
		p.reply(p.expect("BYE sip:session7@server.example.org;gr=a ", "Route: <sip:near;lr>, <sip:far;lr>",
			"From: "+ok.h("To"), "To: "+ok.h("From")), "200 OK")
		left.must(p.t)
		p.quiet(time.Hour)
	})
}

func TestAnswerNeverAcknowledged(t *testing.T) {
	incoming(t, sipua.UDP, nil, func(p *peer, r *sipua.Request, s *sipua.Session) {
		respond(p.t, r, sipua.NewResponse(200, sdp("answer")))
		for _, ms := range []time.Duration{0, 500, 1000, 2000, 4000, 4000, 4000, 4000, 4000, 4000, 4000} {
			p.expectAfter(ms*time.Millisecond, "SIP/2.0 200", "Require:")
		}
		p.expectAfter(500*time.Millisecond, "BYE")
		is(p.t, s.Err(), sipua.ErrTimeout)
	})
	incoming(t, sipua.TCP, []string{"Require: 100rel"}, func(p *peer, r *sipua.Request, s *sipua.Session) {
		respond(p.t, r, sipua.NewResponse(180))
		for _, ms := range []time.Duration{0, 500, 1000, 2000, 4000, 8000, 16000} {
			p.expectAfter(ms*time.Millisecond, "SIP/2.0 180")
		}
		p.expect("SIP/2.0 504")
		is(p.t, s.Err(), sipua.ErrTimeout)
	})
}

func TestIncomingCallEndsEarly(t *testing.T) {
	t.Run("CANCEL", func(t *testing.T) {
		incoming(t, sipua.UDP, nil, func(p *peer, r *sipua.Request, s *sipua.Session) {
			p.write(p.numbered("CANCEL", 1, raw{}))
			ok := p.expect("SIP/2.0 200", "CSeq: 1 CANCEL")
			refusal := p.expect("SIP/2.0 487", "To: "+ok.h("To"))
			p.expectAfter(500*time.Millisecond, "SIP/2.0 487")
			p.write(p.numbered("ACK", 1, refusal))
			p.quiet(time.Minute)
			is(p.t, s.Err(), sipua.ErrCanceled)
			is(p.t, r.Reply(200), sipua.ErrCanceled)
		})
	})
	t.Run("interval too short", func(t *testing.T) {
		incoming(t, sipua.TCP, []string{"Supported: timer", "Session-Expires: 60"}, func(p *peer, _ *sipua.Request, _ *sipua.Session) {
			p.expect("SIP/2.0 422", "Min-SE: 90")
		})
	})
	t.Run("refused", func(t *testing.T) {
		incoming(t, sipua.TCP, nil, func(p *peer, r *sipua.Request, s *sipua.Session) {
			equal(p.t, r.Reject(sipua.Refuse(480, 110, "user declined the call invitation")), nil)
			p.expect("SIP/2.0 480", `Warning: 399 192.0.2.1:5070 "110 user declined the call invitation"`)
			equal(p.t, sipua.StatusOf(s.Err()), 480)
		})
	})
	t.Run("nobody answers", func(t *testing.T) {
		incoming(t, sipua.TCP, nil, func(p *peer, _ *sipua.Request, s *sipua.Session) {
			p.expectAfter(3*time.Minute, "SIP/2.0 480")
			is(p.t, s.Err(), sipua.ErrTimeout)
		})
	})
}

func TestSessionTimer(t *testing.T) {
	t.Run("we refresh by re-INVITE", func(t *testing.T) {
		scenario(t, sipua.TCP, nil, func(p *peer) {
			s, _ := p.called(sipua.SessionOptions{}, "Session-Expires: 120;refresher=uac")
			refresh := p.expectAfter(time.Minute, "INVITE sip:session7@", "Session-Expires: 120;refresher=uac", "Supported: timer")
			equal(p.t, refresh.body(), "offer")
			match(p.t, refresh.h("Contact"), `;\+g.3gpp.mcptt$`)
			p.reply(refresh, "200 OK", "Session-Expires: 200;refresher=uac", "Contact: <sip:moved.example.org>")
			p.expect("ACK sip:moved.example.org ", "CSeq: 2 ACK")
			p.reply(p.expectAfter(100*time.Second, "INVITE sip:moved.example.org "), "481 Gone")
			p.expect("ACK")
			p.expect("BYE")
			equal(p.t, sipua.StatusOf(ended(s)), 481)
		})
	})
	t.Run("the peer refreshes, then stops", func(t *testing.T) {
		scenario(t, sipua.TCP, nil, func(p *peer) {
			s, invite := p.called(sipua.SessionOptions{}, "Session-Expires: 120;refresher=uas")
			p.quiet(time.Minute)
			p.send("UPDATE", invite, "Supported: timer", "Session-Expires: 120;refresher=uac")
			p.expect("SIP/2.0 200", "Session-Expires: 120;refresher=uac", "Require: timer", "Content-Length: 0")
			p.quiet(time.Minute)
			p.send("INVITE", invite, "Supported: timer", "Session-Expires: 120;refresher=uac", sdpBody, "answer")
			p.expect("SIP/2.0 100")
			equal(p.t, p.expect("SIP/2.0 200").body(), "offer")
			p.write(p.numbered("ACK", p.seq, invite))
			p.expectAfter(88*time.Second, "BYE")
			is(p.t, s.Err(), sipua.ErrExpired)
		})
	})
	t.Run("none agreed", func(t *testing.T) {
		scenario(t, sipua.TCP, nil, func(p *peer) {
			p.called(sipua.SessionOptions{})
			p.quiet(24 * time.Hour)
		})
	})
}

func TestGlare(t *testing.T) {
	scenario(t, sipua.TCP, nil, func(p *peer) {
		offers := make(chan *sipua.Request, 1)
		s, invite := p.called(sipua.SessionOptions{OnRequest: func(_ *sipua.Session, r *sipua.Request) { offers <- r }})
		version := "0"
		done := start(func() (*sipua.Message, error) {
			return s.Modify(p.t.Context(), func() *sipua.Message {
				version += "1"
				return sipua.NewRequest(sipua.UPDATE, "", sdp(version))
			})
		})
		ours := p.expect("UPDATE sip:session7@")
		p.send("UPDATE", invite, sdpBody, "theirs")
		p.expect("SIP/2.0 491")
		p.reply(ours, "491 Request Pending")
		p.quiet(2099 * time.Millisecond)

		// The peer's second try comes first, and ours waits for its answer.
		p.send("UPDATE", invite, sdpBody, "theirs")
		theirs := <-offers
		p.send("UPDATE", invite, sdpBody, "a third")
		match(p.t, p.expect("SIP/2.0 500").h("Retry-After"), `^(\d|10)$`)
		p.quiet(5 * time.Second)
		respond(p.t, theirs, sipua.NewResponse(488))
		p.expect("SIP/2.0 488")
		ours = p.expectAfter(0, "UPDATE")
		equal(p.t, ours.body(), "011")
		p.reply(ours, "200 OK")
		done.must(p.t)
		equal(p.t, s.Err(), nil)
	})
}

func TestRequestsInASession(t *testing.T) {
	scenario(t, sipua.TCP, nil, func(p *peer) {
		// A handler may wait for a request of its own in the same dialog.
		s, invite := p.called(sipua.SessionOptions{OnRequest: func(s *sipua.Session, r *sipua.Request) {
			if _, err := s.Do(context.Background(), sipua.NewRequest(sipua.INFO, "").With("Info-Package", "g.3gpp.mcptt-info")); err == nil {
				_ = r.Reply(200)
			}
		}})
		p.seq = 10
		p.send("INFO", invite)
		p.reply(p.expect("INFO sip:session7@", "CSeq: 2 INFO", "Info-Package: g.3gpp.mcptt-info", "Contact:"), "200 OK")
		p.expect("SIP/2.0 200", "CSeq: 11 INFO")
		p.write(p.numbered("INFO", 3, invite))
		p.expect("SIP/2.0 500")

		p.send("BYE", invite, `Reason: SIP;text="over"`)
		p.expect("SIP/2.0 200")
		bye, ok := errors.AsType[*sipua.ByeError](ended(s))
		equal(p.t, ok && bye.Request.Header.Has("Reason"), true)
		equal(p.t, s.Bye(p.t.Context(), nil), nil)
		p.quiet(time.Minute)
	})
}

func TestReferWithTargetDialog(t *testing.T) {
	target := make(chan *sipua.Session, 2)
	scenario(t, sipua.TCP, func(c *sipua.ClientConfig) {
		target = make(chan *sipua.Session, 2)
		c.OnRequest = func(r *sipua.Request) { target <- r.TargetSession() }
	}, func(p *peer) {
		s, invite := p.called(sipua.SessionOptions{})
		tag := match(p.t, invite.h("From"), `tag=(\w+)`)[1]
		for answer, toNotify := range map[string]string{"Refer-Sub: false": "SIP/2.0 481", serverContact: "SIP/2.0 200"} {
			done := start(func() (*sipua.Message, error) {
				return s.Refer(p.t.Context(), new(sipua.Message).With("Refer-To", "<cid:a@example.org>").With("Refer-Sub", "false"), nil)
			})
			refer := p.expect("REFER sip:session7@server.example.org;gr=a ", "CSeq: 1 REFER", "Supported: tdialog, norefersub",
				"Target-Dialog: "+invite.h("Call-ID")+";local-tag=net;remote-tag="+tag)
			equal(p.t, refer.h("Call-ID") == invite.h("Call-ID"), false)
			p.reply(refer, "200 OK", answer)
			done.must(p.t)
			p.send("NOTIFY", refer, "Event: refer", "Subscription-State: terminated")
			p.expect(toNotify)
		}
		p.send("REFER", raw{}, "Target-Dialog: "+invite.h("Call-ID")+";local-tag="+tag+";remote-tag=net")
		equal(p.t, <-target, s)
		p.send("REFER", raw{}, "Target-Dialog: "+invite.h("Call-ID")+";local-tag="+tag+";remote-tag=other")
		equal(p.t, <-target, nil)
	})
}
