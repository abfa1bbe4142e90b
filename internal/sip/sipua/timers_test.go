package sipua_test

import (
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// slowRadio has the values of TS 24.229 table 7.7.1.
func slowRadio(c *sipua.ClientConfig) { c.T1, c.T2 = 2*time.Second, 16*time.Second }

// repeats expects a message after each of the waits, which are in seconds.
func (p *peer) repeats(start string, waits ...time.Duration) {
	p.t.Helper()
	for _, wait := range waits {
		p.expectAfter(wait*time.Second, start)
	}
}

func TestTimersFollowT1AndT2(t *testing.T) {
	timer := func(name string, transport sipua.Transport, f func(*peer)) {
		t.Run(name, func(t *testing.T) { scenario(t, transport, slowRadio, f) })
	}
	timesOut := func(p *peer, began time.Time, err error) {
		is(p.t, err, sipua.ErrTimeout)
		equal(p.t, time.Since(began), 128*time.Second)
		p.quiet(time.Hour)
	}
	timer("A and B", sipua.UDP, func(p *peer) {
		began, call := time.Now(), p.invite(p.t.Context(), sipua.SessionOptions{})
		p.repeats("INVITE", 0, 2, 4, 8, 16, 32, 64)
		timesOut(p, began, call.failure())
	})
	timer("a provisional response stops A and B", sipua.UDP, func(p *peer) {
		call := p.invite(p.t.Context(), sipua.SessionOptions{})
		invite := p.expect("INVITE")
		p.reply(invite, "180 Ringing")
		p.quiet(150 * time.Second)
		for range 2 { // timer D
			p.reply(invite, "486 Busy Here")
			p.expect("ACK")
			p.quiet(127 * time.Second)
		}
		equal(p.t, sipua.StatusOf(call.failure()), 486)
	})
	timer("E and F", sipua.UDP, func(p *peer) {
		began, done := time.Now(), p.do(message("x"))
		p.repeats("MESSAGE", 0, 2, 4, 8, 16, 16, 16, 16, 16, 16, 16)
		timesOut(p, began, done.failure())
	})
	timer("E is T2 after a provisional response", sipua.UDP, func(p *peer) {
		p.do(message("x"))
		p.reply(p.expect("MESSAGE"), "100 Trying")
		p.repeats("MESSAGE", 16, 16)
	})
	timer("F alone on a connection", sipua.TCP, func(p *peer) {
		began, done := time.Now(), p.do(message("x"))
		p.expect("MESSAGE")
		timesOut(p, began, done.failure())
	})
	timer("G and H", sipua.UDP, func(p *peer) {
		p.send("INVITE", raw{})
		p.expect("SIP/2.0 100")
		p.repeats("SIP/2.0 480", 0, 2, 4, 8, 16, 16, 16, 16, 16, 16, 16)
		p.quiet(time.Hour)
	})
	timer("the ACK stops G, and I absorbs what comes late", sipua.UDP, func(p *peer) {
		invite := p.request("INVITE", raw{})
		p.write(invite)
		p.expect("SIP/2.0 100")
		p.write(p.numbered("ACK", 1, p.expect("SIP/2.0 480")))
		p.quiet(16 * time.Second)
		p.write(invite)
		p.quiet(time.Hour)
	})
	timer("J", sipua.UDP, func(p *peer) {
		request := p.request("OPTIONS", raw{})
		p.write(request)
		tag := p.expect("SIP/2.0 200").h("To")
		p.quiet(127 * time.Second)
		p.write(request)
		equal(p.t, p.expect("SIP/2.0 200").h("To"), tag)
		p.quiet(2 * time.Second)
		p.write(request)
		equal(p.t, p.expect("SIP/2.0 200").h("To") == tag, false)
	})
}

func TestKeepAliveWaitsLongerOnASlowRadio(t *testing.T) {
	scenario(t, sipua.UDP, func(c *sipua.ClientConfig) { slowRadio(c); c.KeepAlive = 0 }, func(p *peer) {
		p.reply(p.expect("OPTIONS"), "200 OK")
		p.expect("OPTIONS")
		since := time.Now()
		is(p.t, ended(p.a), sipua.ErrConnectionLost)
		equal(p.t, time.Since(since), 40*time.Second)
	})
}
