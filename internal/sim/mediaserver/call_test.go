package mediaserver

import (
	"errors"
	"net"
	"net/netip"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/sim/arbiter"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/mikey"
)

const engine, medic = "sip:engine1@example.org", "sip:medic2@example.org"

// patient keeps a slow machine from ending a burst.
var patient = CallConfig{Floor: arbiter.Config{EndOfMedia: time.Hour, Grace: time.Hour}}

func TestGroupCall(t *testing.T) {
	for _, addr := range []netip.Addr{loopback, netip.IPv6Loopback()} {
		t.Run(addr.String(), func(t *testing.T) {
			probe, err := net.ListenUDP("udp", net.UDPAddrFromAddrPort(netip.AddrPortFrom(addr, 0)))
			if err != nil {
				t.Skip(err)
			}
			_ = probe.Close()
			s := newServer(t, Config{})
			call := s.NewCall(patient)
			caller := newClient(t, s, LegConfig{Addr: addr, User: engine})
			caller.offer.Control.ImplicitRequest, caller.offer.Control.Granted = true, true
			caller.join(call, Member{})
			ssrc := *caller.answer.Control.SSRC
			equal(t, await[*floor.Granted](caller).SSRC, floor.Some(ssrc))

			invited := newClient(t, s, LegConfig{Addr: addr, User: medic})
			offer := call.Offer(invited.leg, Member{Queueing: true, MaxPriority: 4})
			equal(t, offer.Speech.Formats, caller.offer.Speech.Formats)
			equal(t, [3]bool{offer.Speech.Secure, offer.Control.Queueing, offer.Control.Priority == 4}, [3]bool{true, true, true})
			invited.aimAt(offer)
			check(t, invited.leg.TakeAnswer(must[*mcsdp.Description](t)(mcsdp.ParseAnswer(offer, invited.offer.Marshal()))))
			check(t, call.Join(invited.leg, Member{}, false))
			equal(t, await[*floor.Taken](invited).User, engine)

			caller.say(ssrc+1, "another source")
			caller.say(ssrc, "hello")
			equal(t, next(t, invited.heard), rtp(ssrc, "hello"))

			invited.say(5, "out of turn")
			equal(t, await[*floor.Revoke](invited).Cause, floor.RevokeNoPermission)
			invited.send(&floor.Release{})
			call.Leave(caller.leg)
			await[*floor.Idle](invited)
			check(t, call.Join(caller.leg, Member{}, false))
			ssrc = invited.talk()
			invited.say(ssrc, "in turn")
			equal(t, next(t, caller.heard), rtp(ssrc, "in turn"))
		})
	}
}

// TS 24.380 14.3.
func TestAnswer(t *testing.T) {
	all := mcsdp.Control{Queueing: true, Priority: 9, Granted: true, ImplicitRequest: true}
	temporary := arbiter.Config{Type: floor.TemporaryGroupCall}
	for name, c := range map[string]struct {
		call        CallConfig
		member      Member
		implicit    bool
		offer, want mcsdp.Control
	}{
		"nothing offered":  {member: Member{Queueing: true, MaxPriority: 5}},
		"granted":          {member: Member{Queueing: true, MaxPriority: 200}, implicit: true, offer: all, want: all},
		"joining a chat":   {member: Member{MaxPriority: 5}, offer: all, want: mcsdp.Control{Priority: 5}},
		"receive only":     {member: Member{MaxPriority: 5, ReceiveOnly: true}, implicit: true, offer: all, want: mcsdp.Control{ImplicitRequest: true}},
		"temporary group":  {call: CallConfig{Floor: temporary}, implicit: true, offer: all, want: mcsdp.Control{ImplicitRequest: true}},
		"grant by message": {call: CallConfig{NoGrantInAnswer: true}, implicit: true, offer: all, want: mcsdp.Control{ImplicitRequest: true}},
		"no floor control": {offer: mcsdp.Control{NoFloorControl: true, Queueing: true}, want: mcsdp.Control{NoFloorControl: true}},
	} {
		t.Run(name, func(t *testing.T) {
			s := newServer(t, Config{})
			client := newClient(t, s, LegConfig{})
			c.offer.Endpoint, c.call.NoAssignedSSRC = client.offer.Control.Endpoint, true
			client.offer.Control = &c.offer
			client.negotiate(func() { check(t, s.NewCall(c.call).Join(client.leg, c.member, c.implicit)) })
			c.want.Endpoint = client.answer.Control.Endpoint
			equal(t, *client.answer.Control, c.want)
		})
	}
}

func TestReoffer(t *testing.T) {
	s := newServer(t, Config{})
	c := newClient(t, s, LegConfig{})
	c.offer.Control.ImplicitRequest, c.offer.Control.Granted = true, true
	c.join(s.NewCall(patient), Member{})
	again := c.leg.Reoffer()
	equal(t, *again.Control, mcsdp.Control{Endpoint: c.answer.Control.Endpoint})
	equal(t, again.Version, c.answer.Version+1)
	equal(t, c.leg.Reoffer(), again)
}

func TestUnusableSDP(t *testing.T) {
	s := newServer(t, Config{})
	call := s.NewCall(patient)
	member(t, call, engine)
	c := newClient(t, s, LegConfig{})
	c.offer.Speech.Formats = []mcsdp.Format{{PayloadType: 97, OctetAligned: true}}
	check(t, c.leg.TakeOffer(c.offer))
	equal(t, errors.Is(call.Join(c.leg, Member{}, false), mcsdp.ErrUnusable), true)

	both := *c.offer
	both.Speech.Formats = []mcsdp.Format{{PayloadType: 97, OctetAligned: true}, {PayloadType: 99}}
	c.offer = &both
	equal(t, c.join(call, Member{}).answer.Speech.Formats, []mcsdp.Format{{PayloadType: 99}})

	both.Speech.Addr = netip.MustParseAddrPort("[::1]:4000")
	equal(t, errors.Is(c.leg.TakeOffer(&both), mcsdp.ErrUnusable), true)
}

func TestEmergencyUpgrade(t *testing.T) {
	call := newServer(t, Config{}).NewCall(patient)
	talker, victim := member(t, call, engine), member(t, call, medic)
	talker.talk()
	victim.offer.Control.ImplicitRequest = true
	victim.negotiate(func() { call.Declare(victim.leg, floor.EmergencyCall, true) })
	equal(t, victim.answer.Control.ImplicitRequest, true)
	equal(t, await[*floor.Revoke](talker).Cause, floor.RevokePreempted)
	talker.send(&floor.Release{})
	equal(t, await[*floor.Granted](victim).Indicator, floor.EmergencyCall)
	call.SetType(floor.NormalCall)
	call.Revoke(victim.leg, floor.RevokeOther)
	equal(t, await[*floor.Revoke](victim), &floor.Revoke{Cause: floor.RevokeOther, Indicator: floor.NormalCall})
}

func TestTimersRun(t *testing.T) {
	inactive := make(chan bool, 1)
	call := newServer(t, Config{}).NewCall(CallConfig{Floor: arbiter.Config{
		EndOfMedia: time.Hour, StopTalking: time.Millisecond, Grace: time.Millisecond, TalkAlone: true,
		Inactivity: 10 * time.Millisecond, OnInactive: func() { offerTo(inactive, true) },
	}})
	c := member(t, call, engine)
	next(t, inactive)
	c.say(c.talk(), "on and on")
	equal(t, await[*floor.Revoke](c).Cause, floor.RevokeTooLong)
	await[*floor.Idle](c)
}

func TestFullDuplex(t *testing.T) {
	s := newServer(t, Config{})
	call := s.NewCall(CallConfig{NoFloorControl: true})
	a, b := newClient(t, s, LegConfig{}), newClient(t, s, LegConfig{})
	a.offer.Control = nil
	a.join(call, Member{})
	equal(t, call.Offer(b.leg, Member{}).Control, nil)
	b.join(call, Member{})
	check(t, a.speech.Send([]byte("\x80\xc9\x00\x03a receiver report")))
	a.say(1, "a")
	b.say(2, "b")
	equal(t, next(t, b.heard), rtp(1, "a"))
	equal(t, next(t, a.heard), rtp(2, "b"))
}

func TestHooks(t *testing.T) {
	s := newServer(t, Config{})
	call := s.NewCall(patient)
	a, b := member(t, call, engine), member(t, call, medic)
	s.DenyNext(floor.DenyNoResources)
	a.send(&floor.Request{})
	equal(t, await[*floor.Deny](a).Cause, floor.DenyNoResources)

	seen, relayed := make(chan Exchange, 8), make(chan bool, 1)
	s.SetHooks(Hooks{
		Observe: func(e Exchange) { offerTo(seen, e) },
		Intercept: func(e Exchange) bool {
			if !e.ToClient {
				_ = e.Leg.Send(&floor.Idle{}, &floor.Granted{Priority: 42})
			}
			return true
		},
		Speech: func(_ *Leg, _ []byte, ok bool) { relayed <- ok },
	})
	b.send(&floor.Request{})
	equal(t, await[*floor.Granted](b).Priority, 42)
	for _, want := range []floor.Type{floor.TypeRequest, floor.TypeIdle, floor.TypeGranted} {
		e := next(t, seen)
		equal(t, [3]bool{e.Leg == b.leg, e.ToClient == (want != floor.TypeRequest), e.Message.Type() == want}, [3]bool{true, true, true})
	}
	b.say(1, "the arbiter knows of no grant")
	equal(t, next(t, relayed), false)
}

func TestSecurity(t *testing.T) {
	// Each case sends a request that must be refused, then one that must not.
	start := func(t *testing.T) *client {
		s := newServer(t, Config{})
		c := newClient(t, s, LegConfig{})
		c.offer.Control.Priority, c.offer.Control.FloorSSRC = 9, new(uint32(77))
		c.join(s.NewCall(CallConfig{Floor: arbiter.Config{TalkAlone: true}}), Member{MaxPriority: 9})
		equal(t, next(t, c.messages).SSRC, 77)
		return c
	}
	finish := func(t *testing.T, c *client) {
		c.send(&floor.Request{Priority: 1})
		equal(t, await[*floor.Granted](c).Priority, 1)
	}
	for name, wrong := range map[string]*mikey.Key{"no-fallback-to-clear": nil, "foreign-key": mikey.NewKey(mikey.CSK)} {
		t.Run(name, func(t *testing.T) {
			c, right := start(t), mikey.NewKey(mikey.CSK)
			c.leg.SetKey(right)
			c.useKey(wrong)
			c.send(&floor.Request{Priority: 2})
			c.useKey(right)
			finish(t, c)
		})
	}
	t.Run("wrong-floor-ssrc", func(t *testing.T) {
		c := start(t)
		c.floorSSRC++
		c.send(&floor.Request{Priority: 2})
		c.floorSSRC--
		finish(t, c)
	})
}

func TestKeyChangeDuringCall(t *testing.T) {
	s := newServer(t, Config{})
	call := s.NewCall(patient)
	a, b := member(t, call, engine), member(t, call, medic)
	fresh := mikey.NewKey(mikey.CSK)
	a.leg.SetKey(fresh)
	a.send(&floor.Request{}) // still under the old key
	await[*floor.Taken](b)
	a.useKey(fresh)
	a.talk()
	a.setKey(nil)
	a.send(&floor.Release{})
	await[*floor.Idle](a)
}

func TestClosedServer(t *testing.T) {
	s := New(Config{})
	call := s.NewCall(patient)
	c := member(t, call, engine)
	s.Close()
	_, err := s.OpenLeg(LegConfig{Addr: loopback})
	for _, err := range []error{err, call.Join(c.leg, Member{}, false), c.leg.TakeOffer(c.offer), c.leg.Connect(t.Context(), floor.Connect{})} {
		equal(t, errors.Is(err, net.ErrClosed), true)
	}
	equal(t, len(s.Legs()), 0)
}
