package mediaserver

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/transport"
)

func background(f func() error) <-chan error {
	result := make(chan error, 1)
	go func() { result <- f() }()
	return result
}

func (c *client) connect(ctx context.Context) <-chan error {
	return background(func() error { return c.leg.Connect(ctx, floor.Connect{SessionID: "sip:call1"}) })
}

func (c *client) disconnect(ctx context.Context) <-chan error {
	return background(func() error { return c.leg.Disconnect(ctx, floor.Disconnect{SessionID: "sip:call1"}) })
}

func newSession(t *testing.T, repeat time.Duration) *client {
	c := newClient(t, newServer(t, Config{SessionRepeat: repeat}), LegConfig{User: engine})
	c.negotiate(func() {})
	return c
}

func TestCallsOnASession(t *testing.T) {
	c := newSession(t, time.Hour)
	for range 3 {
		call := c.leg.server.NewCall(patient)
		other := member(t, call, medic)
		connected := c.connect(t.Context())
		equal(t, await[*floor.Connect](c), &floor.Connect{WantAck: true, SessionID: "sip:call1"})
		c.send(&floor.Acknowledge{})
		check(t, next(t, connected))
		check(t, call.Join(c.leg, Member{}, false))
		ssrc := c.talk()
		c.say(ssrc, "hello")
		equal(t, next(t, other.heard), rtp(ssrc, "hello"))

		call.Close()
		disconnected := c.disconnect(t.Context())
		await[*floor.Disconnect](c)
		c.send(&floor.Acknowledge{})
		check(t, next(t, disconnected))
	}
}

func TestRequestBeforeJoin(t *testing.T) {
	c := newSession(t, time.Hour)
	call := c.leg.server.NewCall(patient)
	member(t, call, medic)
	c.leg.handle(&floor.Request{})
	c.leg.earlyAt = time.Now().Add(time.Hour) // however slow the machine
	check(t, call.Join(c.leg, Member{}, false))
	await[*floor.Granted](c)
}

func TestConnectRefused(t *testing.T) {
	c := newSession(t, time.Hour)
	connected := c.connect(t.Context())
	await[*floor.Connect](c)
	c.send(&floor.Acknowledge{Reason: floor.ReasonBusy})
	equal(t, await[*floor.Disconnect](c), &floor.Disconnect{WantAck: true, SessionID: "sip:call1", Cause: floor.Some(floor.DisconnectBusy)})
	c.send(&floor.Acknowledge{})
	equal[error](t, next(t, connected), &RefusedError{floor.ReasonBusy})
}

func TestConnectUnanswered(t *testing.T) {
	c := newSession(t, time.Millisecond)
	equal(t, next(t, c.connect(t.Context())), ErrNoAcknowledge)
	equal(t, next(t, c.disconnect(t.Context())), ErrNoAcknowledge)
	for _, want := range []floor.Type{floor.TypeConnect, floor.TypeDisconnect} {
		for range 3 {
			equal(t, next(t, c.messages).Message.Type(), want)
		}
	}
}

func TestDisconnectEndsConnect(t *testing.T) {
	c := newSession(t, time.Hour)
	connected := c.connect(t.Context())
	await[*floor.Connect](c)
	ctx, cancel := context.WithCancel(t.Context())
	disconnected := c.disconnect(ctx)
	equal(t, next(t, connected), ErrSuperseded)
	cancel()
	equal(t, errors.Is(next(t, disconnected), context.Canceled), true)
}

func TestICE(t *testing.T) {
	for name, mode := range map[string]ICEMode{"lite": ICELite, "full": ICEFull, "none": ICENone} {
		t.Run(name, func(t *testing.T) {
			s := newServer(t, Config{})
			call := s.NewCall(patient)
			other, c := member(t, call, medic), newClient(t, s, LegConfig{User: engine, ICE: mode})
			// With ICE the default address is a dead end, so only the checks find the way.
			deadEnd := must[transport.PacketConn](t)(media.Listen(transport.System{}, loopback))
			defer deadEnd.Close()
			gather := func(f *media.Flow, e *mcsdp.Endpoint) {
				local := must[media.ICE](t)(f.Gather(t.Context(), media.ICEConfig{}))
				e.Ufrag, e.Pwd, e.Candidates = local.Ufrag, local.Password, local.Candidates
				if mode != ICENone {
					check(t, e.Addr.UnmarshalText([]byte(deadEnd.LocalAddr().String())))
				}
			}
			runChecks := func(f *media.Flow, e mcsdp.Endpoint) {
				if equal(t, len(e.Candidates) > 0, mode != ICENone); mode != ICENone {
					remote := media.ICE{Ufrag: e.Ufrag, Password: e.Pwd, Lite: c.answer.ICELite, Candidates: e.Candidates}
					equal(t, must[media.Pair](t)(f.Connect(t.Context(), remote, true)).Remote, e.Addr)
				}
			}
			ufrags := map[string]bool{}
			for range 2 { // the second round is an ICE restart
				gather(c.speech, &c.offer.Speech.Endpoint)
				gather(c.control, &c.offer.Control.Endpoint)
				c.negotiate(func() {})
				equal(t, c.answer.ICELite, mode == ICELite)
				runChecks(c.speech, c.answer.Speech.Endpoint)
				runChecks(c.control, c.answer.Control.Endpoint)
				c.leg.checks.Wait()
				ufrags[c.answer.Speech.Ufrag] = true

				first := c.answer
				c.negotiate(func() {}) // a refresh changes nothing
				equal(t, c.answer, first)

				check(t, call.Join(c.leg, Member{}, false))
				ssrc := other.talk()
				await[*floor.Taken](c)
				other.say(ssrc, "hello")
				equal(t, next(t, c.heard), rtp(ssrc, "hello"))
				other.send(&floor.Release{})
				await[*floor.Idle](c)
				call.Leave(c.leg)
			}
			equal(t, len(ufrags) == 2, mode != ICENone)
		})
	}
}
