package sipua_test

import (
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

const firstMapping = ";rport=4000;received=198.51.100.1"

// seenAt has the client send a request, whose response says where it came from.
func (p *peer) seenAt(seen string) {
	p.t.Helper()
	done := p.do(message("x"))
	p.replySeen(p.expect("MESSAGE"), seen)
	done.must(p.t)
}

func TestNewMappingIsRegisteredAtOnce(t *testing.T) {
	for _, seen := range []string{";rport=4001;received=198.51.100.1", ";received=198.51.100.2;rport=4000", ";rport=4000"} {
		scenario(t, sipua.UDP, nil, func(p *peer) {
			p.registered(firstMapping)
			p.seenAt(firstMapping)
			p.seenAt(";rport") // says nothing
			p.quiet(time.Minute)
			p.seenAt(seen)
			p.replySeen(p.expectAfter(0, "REGISTER"), seen)
			p.seenAt(seen)
			p.quiet(time.Hour)
			is(p.t, p.a.Err(), nil)
		})
	}
}

func TestConnectionBesideUDPIsNoNewMapping(t *testing.T) {
	scenario(t, sipua.UDP, nil, func(p *peer) {
		p.registered(firstMapping)
		p.do(message(strings.Repeat("x", 1300)))
		p.replySeen(p.expect("MESSAGE"), ";rport=5000;received=198.51.100.1")
		p.quiet(time.Hour)
	})
}

func TestLateResponseIsNoNewMapping(t *testing.T) {
	scenario(t, sipua.UDP, nil, func(p *peer) {
		const second = ";rport=4001;received=198.51.100.1"
		p.registered(firstMapping)
		p.do(message("early"))
		early := p.expect("MESSAGE")
		p.quiet(time.Millisecond)
		p.seenAt(second)
		p.replySeen(p.expect("REGISTER"), second)
		p.replySeen(early, firstMapping)
		p.quiet(time.Hour)
		is(p.t, p.a.Err(), nil)
	})
}

func TestSubscriptionMustFollowANewMapping(t *testing.T) {
	for _, follows := range []bool{true, false} {
		scenario(t, sipua.UDP, nil, func(p *peer) {
			const second = ";rport=4001;received=198.51.100.1"
			p.registered(firstMapping)
			_, sub := p.subscribed(sipua.SubscribeOptions{})
			p.notify(sub, "active")
			p.seenAt(second)
			p.replySeen(p.expect("REGISTER"), second)
			p.replySeen(p.expectAfter(0, "SUBSCRIBE"), second)
			if follows {
				p.notify(sub, "active")
			}
			p.quiet(time.Minute)
			equal(p.t, p.a.Err() == nil, follows)
		})
	}
}

func TestMappingThatKeepsChangingFailsTheFlow(t *testing.T) {
	scenario(t, sipua.UDP, nil, func(p *peer) {
		p.registered(firstMapping)
		p.seenAt(";rport=4001;received=198.51.100.1")
		p.replySeen(p.expect("REGISTER"), ";rport=4002;received=198.51.100.1")
		match(p.t, ended(p.a).Error(), "NAT has moved the client again, from 198.51.100.1:4001 to 198.51.100.1:4002")
	})
}

func TestResponseWithoutAPortIsNoNewMapping(t *testing.T) {
	scenario(t, sipua.UDP, nil, func(p *peer) {
		p.registered(firstMapping)
		p.seenAt(";rport;received=198.51.100.1")
		p.quiet(time.Hour)
	})
}

func TestSubscriptionThatCannotBeMovedFailsTheFlow(t *testing.T) {
	scenario(t, sipua.UDP, nil, func(p *peer) {
		const second = ";rport=4001;received=198.51.100.1"
		p.registered(firstMapping)
		_, sub := p.subscribed(sipua.SubscribeOptions{})
		p.notify(sub, "active")
		p.seenAt(second)
		p.replySeen(p.expect("REGISTER"), second)
		p.reply(p.expect("SUBSCRIBE"), "500 Server Internal Error")
		p.quiet(time.Minute)
		is(p.t, p.a.Err(), sipua.ErrConnectionLost)
	})
}
