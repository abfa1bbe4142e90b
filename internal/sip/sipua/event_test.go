package sipua_test

import (
	"context"
	"errors"
	"strconv"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

func subscribe() *sipua.Message {
	return sipua.NewRequest(sipua.SUBSCRIBE, "sip:mcptt@example.org", text("filter")).With("Event", "presence").With("Expires", "4294967295")
}

func (p *peer) subscribe(opts sipua.SubscribeOptions) *future[*sipua.Subscription] {
	return start(func() (*sipua.Subscription, error) { return p.a.Subscribe(p.t.Context(), subscribe(), opts) })
}

func (p *peer) subscribed(opts sipua.SubscribeOptions) (*sipua.Subscription, raw) {
	p.t.Helper()
	done := p.subscribe(opts)
	req := p.expect("SUBSCRIBE")
	p.reply(req, "200 OK", "Expires: 3600", serverContact)
	return done.must(p.t), req
}

func (p *peer) notify(sub raw, state string, more ...string) {
	p.t.Helper()
	p.send("NOTIFY", sub, append([]string{"Event: presence", "Subscription-State: " + state}, more...)...)
	p.expect("SIP/2.0 200")
}

// counter returns bodies "1", "2" and so on.
func counter() sipua.BodyFunc {
	n := 0
	return func(context.Context) (mimebody.Body, error) {
		n++
		return mimebody.Body{text(strconv.Itoa(n))}, nil
	}
}

func TestSubscription(t *testing.T) {
	scenario(t, sipua.TCP, nil, func(p *peer) {
		s, sub := p.subscribed(sipua.SubscribeOptions{RefreshBody: counter()})
		p.notify(sub, "active;expires=3600", "Record-Route: <sip:near;lr>, <sip:far;lr>")
		p.send("NOTIFY", sub, "Event: conference", "Subscription-State: active")
		p.expect("SIP/2.0 489")
		p.quiet(1000 * time.Second)
		p.notify(sub, "active;expires=3600") // does not put the refresh off
		refresh := p.expectAfter(2000*time.Second, "SUBSCRIBE sip:session7@", "CSeq: 2 SUBSCRIBE", "Event: presence",
			"Route: <sip:near;lr>, <sip:far;lr>", "To: <sip:server@example.org>;tag=net")
		equal(p.t, refresh.body(), "1")
		p.reply(refresh, "200 OK", "Expires: 3600")
		p.notify(sub, "active;expires=100")
		p.reply(p.expectAfter(50*time.Second, "SUBSCRIBE"), "200 OK", "Expires: 3600")

		done := run(func() error { return s.Refresh(p.t.Context()) })
		again := p.expect("SUBSCRIBE")
		equal(p.t, again.body(), "3")
		p.reply(again, "403 Forbidden")
		equal(p.t, sipua.StatusOf(done.failure()), 403)
		equal(p.t, s.Err(), nil)

		done = run(func() error { return s.Unsubscribe(p.t.Context()) })
		p.reply(p.expect("SUBSCRIBE", "Expires: 0", "Content-Length: 0"), "200 OK")
		done.must(p.t)
		p.notify(sub, "terminated;reason=timeout")
		is(p.t, s.Err(), sipua.ErrEnded)
		p.send("NOTIFY", sub, "Event: presence")
		p.expect("SIP/2.0 481")
		p.quiet(2 * time.Hour)
	})
}

func TestSubscriptionEnds(t *testing.T) {
	t.Run("terminated", func(t *testing.T) {
		scenario(t, sipua.TCP, nil, func(p *peer) {
			events := make(chan any, 2)
			s, sub := p.subscribed(sipua.SubscribeOptions{OnNotify: func(m *sipua.Message) { events <- string(m.Body[0].Data) }})
			s.OnEnd(func(err error) {
				e, _ := errors.AsType[*sipua.TerminatedError](err)
				events <- *e
			})
			p.notify(sub, "terminated;reason=probation;retry-after=30", textBody, "last")
			equal[any](p.t, <-events, "last")
			equal[any](p.t, <-events, sipua.TerminatedError{Reason: "probation", RetryAfter: 30 * time.Second})
		})
	})
	t.Run("refresh refused", func(t *testing.T) {
		scenario(t, sipua.TCP, nil, func(p *peer) {
			s, _ := p.subscribed(sipua.SubscribeOptions{})
			refresh := p.expect("SUBSCRIBE")
			equal(p.t, refresh.body(), "filter")
			p.reply(refresh, "481 Gone")
			equal(p.t, sipua.StatusOf(ended(s)), 481)
		})
	})
}

// TS 24.229 5.1.1.4.1, RFC 6665 4.1.2.2
func TestARefreshWaitsForABusyPeer(t *testing.T) {
	t.Run("for a short while", func(t *testing.T) {
		scenario(t, sipua.TCP, nil, func(p *peer) {
			done := p.register(sipua.RegisterOptions{})
			p.reply(p.expect("REGISTER"), "200 OK", "Expires: 3600")
			r := done.must(p.t)
			p.reply(p.expect("REGISTER"), "503 Busy", "Retry-After: 2")
			p.reply(p.expectAfter(2*time.Second, "REGISTER"), "200 OK", "Expires: 3600")
			p.reply(p.expectAfter(3000*time.Second, "REGISTER"), "503 Busy", "Retry-After: 33")
			equal(p.t, sipua.StatusOf(ended(r)), 503)
		})
	})
	t.Run("while there is time", func(t *testing.T) {
		scenario(t, sipua.TCP, nil, func(p *peer) {
			s, sub := p.subscribed(sipua.SubscribeOptions{})
			p.notify(sub, "active;expires=100")
			p.reply(p.expect("SUBSCRIBE"), "503 Busy", "Retry-After: 30")
			p.reply(p.expectAfter(30*time.Second, "SUBSCRIBE"), "503 Busy", "Retry-After: 30")
			equal(p.t, sipua.StatusOf(ended(s)), 503)
		})
	})
}

func TestFetch(t *testing.T) {
	scenario(t, sipua.TCP, nil, func(p *peer) {
		fetch := func() (*sipua.Message, error) { return p.a.Fetch(p.t.Context(), subscribe()) }
		for _, notifyFirst := range []bool{false, true} {
			done := start(fetch)
			sub := p.expect("SUBSCRIBE", "Expires: 0")
			if !notifyFirst {
				p.reply(sub, "200 OK", "Expires: 0")
			}
			if p.notify(sub, "terminated;reason=timeout", textBody, "state"); notifyFirst {
				p.reply(sub, "200 OK", "Expires: 0")
			}
			equal(p.t, string(done.must(p.t).Body[0].Data), "state")
		}
		done := start(fetch)
		p.reply(p.expect("SUBSCRIBE"), "200 OK")
		is(p.t, done.failure(), sipua.ErrExpired)
		p.quiet(time.Hour)
	})
}

func TestNotifier(t *testing.T) {
	var notifiers chan *sipua.Notifier
	scenario(t, sipua.TCP, func(c *sipua.ClientConfig) {
		notifiers = make(chan *sipua.Notifier, 1)
		c.OnRequest = func(r *sipua.Request) {
			n, _ := r.OpenNotifier(sipua.NotifierOptions{MaxExpires: time.Minute})
			n.Notify(text("1"))
			_ = r.Reply(200)
			n.Notify(text("2"))
			notifiers <- n
		}
	}, func(p *peer) {
		notified := func(body, state, status string) {
			p.t.Helper()
			n := p.expect("NOTIFY sip:session7@", "Event: presence;id=4", "Subscription-State: "+state)
			equal(p.t, n.body(), body)
			p.quiet(0) // one at a time
			p.reply(n, status)
		}
		open := func(asked, granted string) (*sipua.Notifier, raw) {
			p.send("SUBSCRIBE", raw{}, "Event: presence;id=4", "Expires: "+asked, serverContact)
			return <-notifiers, p.expect("SIP/2.0 200", "Expires: "+granted)
		}
		n, ok := open("4294967295", "60")
		notified("1", "active;expires=60", "200 OK")
		notified("2", "active;expires=60", "200 OK")
		p.send("SUBSCRIBE", ok, "Event: presence;id=4", "Expires: 30")
		p.expect("SIP/2.0 200", "Expires: 30")
		notified("2", "active;expires=30", "200 OK")
		notified("", "terminated;reason=timeout", "200 OK")
		is(p.t, n.Err(), sipua.ErrExpired)

		n, _ = open("0", "0")
		notified("1", "terminated;reason=timeout", "200 OK")
		is(p.t, n.Err(), sipua.ErrExpired)

		n, _ = open("60", "60")
		notified("1", "active;expires=60", "481 Gone")
		equal(p.t, sipua.StatusOf(ended(n)), 481)

		n, _ = open("60", "60")
		n.Terminate("noresource", text("3"))
		notified("1", "active;expires=60", "200 OK")
		notified("2", "active;expires=60", "200 OK")
		notified("3", "terminated;reason=noresource", "200 OK")
		p.quiet(time.Hour)
	})
}

func (p *peer) publish(expires string) *future[*sipua.Publication] {
	return start(func() (*sipua.Publication, error) {
		m := sipua.NewRequest(sipua.PUBLISH, "sip:mcptt@example.org", text("state")).With("Event", "presence").With("Expires", expires)
		pub, _, err := p.a.Publish(p.t.Context(), m, sipua.PublishOptions{})
		return pub, err
	})
}

func TestPublication(t *testing.T) {
	scenario(t, sipua.TCP, nil, func(p *peer) {
		done := p.publish("60")
		p.reply(p.expect("PUBLISH", "SIP-If-Match:", "Contact:"), "423 Too Brief", "Min-Expires: 600")
		p.reply(p.expect("PUBLISH", "Expires: 600", "Content-Length: 5"), "200 OK", "SIP-ETag: a", "Expires: 600")
		pub := done.must(p.t)

		p.reply(p.expectAfter(300*time.Second, "PUBLISH sip:mcptt@example.org ", "SIP-If-Match: a", "Expires: 600", "Content-Length: 0",
			"To: <sip:mcptt@example.org>"), "200 OK", "SIP-ETag: b", "Expires: 600")
		modified := start(func() (*sipua.Message, error) { return pub.Modify(p.t.Context(), mimebody.Body{text("new")}) })
		p.reply(p.expect("PUBLISH", "SIP-If-Match: b", "Content-Length: 3"), "200 OK", "SIP-ETag: c", "Expires: 100")
		modified.must(p.t)

		p.reply(p.expectAfter(50*time.Second, "PUBLISH", "SIP-If-Match: c"), "412 Conditional Request Failed")
		again := p.expect("PUBLISH", "SIP-If-Match:")
		equal(p.t, again.body(), "new")
		p.reply(again, "200 OK", "SIP-ETag: d")

		removed := run(func() error { return pub.Remove(p.t.Context()) })
		p.reply(p.expect("PUBLISH", "SIP-If-Match: d", "Expires: 0", "Content-Length: 0"), "200 OK")
		removed.must(p.t)
		is(p.t, pub.Err(), sipua.ErrEnded)
		p.quiet(time.Hour)
	})
}

func TestOwnerRefreshesPublication(t *testing.T) {
	scenario(t, sipua.TCP, nil, func(p *peer) {
		done := start(func() (*sipua.Publication, error) {
			m := sipua.NewRequest(sipua.PUBLISH, "sip:mcptt@example.org", text("old")).With("Event", "presence").With("Expires", "600")
			pub, _, err := p.a.Publish(p.t.Context(), m, sipua.PublishOptions{OwnerRefreshes: true})
			return pub, err
		})
		p.reply(p.expect("PUBLISH"), "200 OK", "SIP-ETag: a", "Expires: 600")
		pub := done.must(p.t)
		p.quiet(599 * time.Second)
		start(func() (*sipua.Message, error) { return pub.Modify(p.t.Context(), mimebody.Body{text("new")}) })
		equal(p.t, p.expect("PUBLISH", "SIP-If-Match: a").body(), "new")
	})
}

func (p *peer) register(opts sipua.RegisterOptions) *future[*sipua.Registration] {
	return start(func() (*sipua.Registration, error) { return p.a.Register(p.t.Context(), opts) })
}

func TestRegistration(t *testing.T) {
	scenario(t, sipua.TCP, func(c *sipua.ClientConfig) {
		withPassword(c)
		c.AccessNetwork = "IEEE-802.11"
	}, func(p *peer) {
		done := p.register(sipua.RegisterOptions{
			Features: sipua.Params{{Name: "+g.3gpp.mcptt"}}, Instance: "urn:gsma:imei:90420156-025763-0", Body: counter(),
		})
		first := p.expect("REGISTER sip:example.org SIP/2.0", "Route:", "To: <sip:engine1@example.org>", "Expires: 600000", "Supported: path, gruu",
			`Authorization: Digest username="engine1", realm="example.org", nonce="", uri="sip:example.org", response=""`)
		contact := match(p.t, first.h("Contact"), `^(<sip:\w+@192.0.2.1:5070;transport=tcp>);\+sip.instance="<urn:gsma:imei:90420156-025763-0>";\+g.3gpp.mcptt$`)[1]
		p.reply(first, "401 Unauthorized", `WWW-Authenticate: Digest realm="example.org", nonce="n", qop="auth"`)
		req := p.expect("REGISTER", "CSeq: 2 REGISTER", "Call-ID: "+first.h("Call-ID"))
		checkDigest(p.t, req.h("Authorization"), "engine1", "open sesame", "REGISTER", "sip:example.org", "n", "00000001")
		p.reply(req, "423 Too Brief", "Min-Expires: 700000")
		p.reply(p.expect("REGISTER", "Expires: 700000"), "200 OK",
			"m: <sip:another@192.0.2.7>;expires=9, "+contact+`;pub-gruu="sip:e1@example.org;gr=urn:x";expires=3600`,
			"Service-Route: <sip:orig@scscf.example.org;lr>", "P-Associated-URI: <sip:e1@example.org>, <tel:+15550100>")
		reg := done.must(p.t)
		equal(p.t, reg.Binding().Expires, time.Hour)

		p.subscribe(sipua.SubscribeOptions{})
		sub := p.expect("SUBSCRIBE", "Route: <sip:192.0.2.9:5060;transport=tcp;lr>, <sip:orig@scscf.example.org;lr>",
			"Contact: <sip:e1@example.org;gr=urn:x>", "P-Access-Network-Info: IEEE-802.11", "Authorization:")
		match(p.t, sub.h("From"), "^<sip:e1@example.org>")
		p.reply(sub, "489 Bad Event")

		refresh := p.expectAfter(3000*time.Second, "REGISTER", "CSeq: 4 REGISTER", "Expires: 700000", "From: "+first.h("From"))
		equal(p.t, refresh.body(), "2")
		p.reply(refresh, "200 OK")
		removed := run(func() error { return reg.Remove(p.t.Context()) })
		p.reply(p.expect("REGISTER", "Expires: 0", "Content-Length: 0", "Contact: "+first.h("Contact")), "200 OK")
		removed.must(p.t)
		p.quiet(2 * time.Hour)
	})
}

func TestRegEvent(t *testing.T) {
	scenario(t, sipua.TCP, nil, func(p *peer) {
		done := p.register(sipua.RegisterOptions{WatchState: true})
		req := p.expect("REGISTER")
		ours := match(p.t, req.h("Contact"), "<(.*)>")[1]
		p.reply(req, "200 OK", "Expires: 3600")
		sub := p.expect("SUBSCRIBE sip:engine1@example.org ", "Event: reg", "Expires: 600000", "To: <sip:engine1@example.org>")
		p.reply(sub, "200 OK", "Expires: 600000")
		reg := done.must(p.t)
		tell := func(uri, attributes string) {
			p.send("NOTIFY", sub, "Event: reg", "Subscription-State: active", "Content-Type: application/reginfo+xml\n",
				`<reginfo xmlns="urn:ietf:params:xml:ns:reginfo" version="1" state="partial">`+
					`<registration aor="sip:engine1@example.org" id="a" state="active">`+
					`<contact id="1" `+attributes+`><uri>`+uri+`</uri></contact></registration></reginfo>`)
			p.expect("SIP/2.0 200")
		}
		tell("sip:another@192.0.2.7", `state="terminated" event="rejected"`)
		tell(ours, `state="active" event="shortened" expires="60"`)
		p.reply(p.expectAfter(30*time.Second, "REGISTER"), "200 OK")
		tell(ours, `state="terminated" event="deactivated"`)
		e, ok := errors.AsType[*sipua.TerminatedError](ended(reg))
		equal(p.t, ok && e.Reason == "deactivated", true)
		p.quiet(200 * time.Hour)
	})
}
