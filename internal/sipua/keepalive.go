package sipua

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/locktimer"
)

// pongTime is how long an answer to a keep-alive may take (RFC 5626 4.4.1).
const pongTime = 10 * time.Second

// keepAlive keeps a NAT's binding open and finds a dead proxy.
//
// A connection is pinged with CRLFs. Only a proxy that does RFC 5626 has to
// answer those, so silence proves nothing: OPTIONS then decides, as it does on
// UDP, and any response to it will do.
type keepAlive struct {
	timer  locktimer.Timer
	heard  time.Time
	pinged bool
}

func (c *client) armKeepAlive() {
	interval := c.cfg.KeepAlive
	switch {
	case interval < 0 || c.a.Err() != nil:
		return
	case interval == 0 && c.cfg.Transport == UDP:
		interval = 29 * time.Second // RFC 5626 4.4.1 for both
	case interval == 0:
		interval = 120 * time.Second
	}
	k := &c.keepAlive
	if k.heard.IsZero() {
		k.heard = time.Now()
	}
	since := k.heard
	wait := interval - rand.N(interval/5+1) - time.Since(since)
	k.timer.Set(c.a.whileOpen, wait, func() {
		switch {
		case k.heard.After(since):
			c.armKeepAlive()
		case c.cfg.Transport == UDP:
			c.probe()
		default:
			k.pinged = true
			_ = c.path.stream.write([]byte(ping))
			k.timer.Set(c.a.whileOpen, pongTime, c.probe)
		}
	})
}

// ponged reports whether a CRLF on f answers a ping.
func (a *Agent) ponged(f Flow) (ok bool) {
	if c := a.client; c != nil {
		a.locked(func() {
			if ok = c.keepAlive.pinged && f == c.path.stream; ok {
				c.alive()
			}
		})
	}
	return ok
}

func (c *client) alive() {
	c.keepAlive.pinged, c.keepAlive.heard = false, time.Now()
	c.armKeepAlive()
}

func (c *client) probe() {
	// Max-Forwards 0 addresses the next hop (RFC 3261 11).
	m := NewRequest(OPTIONS, "sip:"+c.path.name).With("Max-Forwards", "0")
	d := c.a.newDialog(m)
	d.direct = true
	x := c.a.newExchange(d, d.request(m), nil)
	x.retries = maxRetries // a challenge is an answer too
	x.on = func(_ *Message, err error) {
		if err == nil {
			x.abandon()
			c.alive()
		}
	}
	started := time.Now()
	c.keepAlive.timer.Set(c.a.whileOpen, pongTime, func() {
		if x.abandon(); c.keepAlive.heard.After(started) {
			c.alive()
			return
		}
		c.a.shutdown(fmt.Errorf("%w: the proxy does not answer keep-alives", ErrConnectionLost))
	})
	x.transmit()
}
