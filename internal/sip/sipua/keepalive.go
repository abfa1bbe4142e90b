package sipua

import (
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/syncx/locktimer"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

const (
	// pongTime is how long an answer to a keep-alive may take (RFC 5626 4.4.1).
	pongTime = 10 * time.Second
	// optionsTime is how much of that an OPTIONS has to itself, before a REGISTER asks too.
	optionsTime = 2 * time.Second
	// pingsPerProbe is how many silences on UDP make one REGISTER, where no NAT can move the client.
	// A dead proxy is then found about as soon as over a connection.
	pingsPerProbe = 4
)

// keepAlive keeps a NAT's binding open and finds a dead proxy.
//
// A connection is pinged with CRLFs. Only a proxy that does RFC 5626 has to
// answer those, so silence proves nothing: OPTIONS then decides, as it does on
// UDP, and any response to it will do. Some proxies drop OPTIONS, always
// or after a while, so without an answer a refresh of the registration decides.
type keepAlive struct {
	timer    locktimer.Timer
	heard    time.Time
	renewed  time.Time // when a REGISTER that probed was last answered
	pinged   bool
	options  optionsSupport
	silences int // on UDP, since the last REGISTER that probed
}

// optionsSupport is what the proxy is known to do with OPTIONS.
type optionsSupport int

const (
	optionsUntried optionsSupport = iota
	optionsAnswered
	optionsDropped
)

func (c *client) startKeepAlive() {
	if c.cfg.Habits.Knows(habit.DropsOptions) {
		c.keepAlive.options = optionsDropped
	}
	c.alive()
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
	since := k.heard
	wait := interval - rand.N(interval/5+1) - time.Since(since)
	k.timer.Set(c.a.whileOpen, wait, func() {
		switch {
		case k.heard.After(since):
			c.armKeepAlive()
		case c.cfg.Transport != UDP:
			k.pinged = true
			_ = c.path.stream.write([]byte(ping))
			k.timer.Set(c.a.whileOpen, c.a.timers.stretch(pongTime), c.probe)
		case k.options == optionsDropped:
			c.pingByDatagram()
		default:
			c.probe()
		}
	})
}

// pingByDatagram keeps a NAT or a firewall open with CRLFs, which get no answer, and probes now and then.
func (c *client) pingByDatagram() {
	k := &c.keepAlive
	_ = c.path.udp.write([]byte(ping))
	k.silences++
	if k.silences < pingsPerProbe && !c.path.behindNAT() {
		c.alive()
		return
	}
	k.silences = 0
	c.probe()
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

// alive starts the wait for the next silence.
func (c *client) alive() {
	c.keepAlive.pinged, c.keepAlive.heard = false, time.Now()
	c.armKeepAlive()
}

// probe asks the proxy for a sign of life, and ends the agent if none comes.
func (c *client) probe() {
	k, a := &c.keepAlive, c.a
	started, limit := time.Now(), a.timers.stretch(pongTime)
	if k.options == optionsDropped {
		c.probeByRegister(limit, func() { c.judge(started) })
		return
	}
	x, alone := c.sendOptions(), a.timers.stretch(optionsTime)
	k.timer.Set(a.whileOpen, alone, func() {
		c.probeByRegister(limit-alone, func() {
			x.abandon()
			// Only an early answer shows that the OPTIONS, which was sent again after it, did not fall into a gap in coverage.
			if k.renewed.After(started) && k.renewed.Before(started.Add(limit/2)) {
				k.options = optionsDropped
				c.met(habit.DropsOptions, "the proxy does not answer OPTIONS, so the client checks it by refreshing its registration")
			}
			c.judge(started)
		})
	})
}

func (c *client) sendOptions() *exchange {
	// Max-Forwards 0 addresses the next hop (RFC 3261 11).
	m := NewRequest(OPTIONS, "sip:"+c.path.name).With("Max-Forwards", "0")
	d := c.a.newDialog(m)
	d.direct = true
	x := c.a.newExchange(d, d.request(m), nil)
	x.retries = maxRetries // a challenge is an answer too
	x.on = func(_ *Message, err error) {
		if err == nil {
			x.abandon()
			c.keepAlive.options = optionsAnswered
			c.alive()
		}
	}
	x.transmit()
	return x
}

// probeByRegister refreshes the registration, and calls judge after limit. Where OPTIONS is no longer
// tried, an answer ends the probe at once.
func (c *client) probeByRegister(limit time.Duration, judge func()) {
	k, r := &c.keepAlive, c.registration
	k.timer.Set(c.a.whileOpen, limit, judge)
	if r == nil {
		return
	}
	go func() {
		if err := r.confirm(); err != nil && StatusOf(err) == 0 {
			return
		}
		c.a.whileOpen(func() {
			k.renewed = time.Now()
			k.heard = k.renewed // a large one went by TCP
			if k.options == optionsDropped {
				c.alive()
			}
		})
	}()
}

func (c *client) judge(started time.Time) {
	// Until there is a registration, a proxy that may drop OPTIONS has been asked nothing that it must answer.
	unasked := c.keepAlive.options != optionsAnswered && c.registration == nil
	if c.keepAlive.heard.After(started) || unasked {
		c.alive()
		return
	}
	c.a.shutdown(fmt.Errorf("%w: the proxy does not answer keep-alives", ErrConnectionLost))
}
