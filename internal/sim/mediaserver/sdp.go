package mediaserver

import (
	"bytes"
	"cmp"
	"fmt"
	"net"
	"slices"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// TakeOffer takes the client's first or a later offer, and keeps it. Call Answer
// once the leg has joined its call, if it is to join one. If the error wraps
// mcsdp.ErrUnusable, nothing has changed.
func (l *Leg) TakeOffer(offer *mcsdp.Description) error {
	l.negotiation.Lock()
	defer l.negotiation.Unlock()
	offer = l.server.asRead(offer)
	if c := l.Call(); c != nil {
		if _, err := l.server.formatFor(offer.Speech, *c.format()); err != nil {
			return err
		}
	}
	l.implicit.Store(false)
	return l.take(offer, true)
}

// TakeAnswer takes what mcsdp.ParseAnswer made of the answer to the last offer.
func (l *Leg) TakeAnswer(answer *mcsdp.Description) error {
	l.negotiation.Lock()
	defer l.negotiation.Unlock()
	if last := l.remote.Load(); answer.Control == nil && last != nil && last.Control != nil {
		kept := *answer // a session still needs the channel for Connect and Disconnect
		kept.Control = last.Control
		answer = &kept
	}
	if local := l.local.Load(); local != nil && l.server.config.Habits.Has(habit.AVPLabel) {
		relabelled := *answer // the client has only repeated the label that it was shown
		relabelled.Speech.Secure = local.Speech.Secure
		answer = &relabelled
	}
	return l.take(answer, false)
}

func (l *Leg) take(d *mcsdp.Description, isOffer bool) error {
	if l.ctx.Err() != nil {
		return net.ErrClosed
	}
	if addr := d.Speech.Addr.Addr(); addr.Unmap().Is4() != l.config.Addr.Unmap().Is4() {
		return fmt.Errorf("%w: %v cannot be reached from %v", mcsdp.ErrUnusable, addr, l.config.Addr)
	}
	l.remote.Store(d)
	if c := l.Call(); c != nil {
		c.withSeat(l, func(st *seat) {
			if agreed := agree(st.allowed, d); st.party != nil {
				st.party.Queueing, st.party.MaxPriority = agreed.Queueing, agreed.MaxPriority
			}
		})
	}
	if err := l.reach(l.speech, d.Speech.Endpoint, d.ICELite, isOffer); err != nil {
		return err
	}
	return l.reach(l.control, cmp.Or(d.Control, &mcsdp.Control{}).Endpoint, d.ICELite, isOffer)
}

// Answer returns the answer to the offer that TakeOffer took (TS 24.380 14.3).
// Outside a call it agrees to all that was offered, as befits a pre-established
// session, whose calls are not known yet.
func (l *Leg) Answer() *mcsdp.Description {
	l.negotiation.Lock()
	defer l.negotiation.Unlock()
	offer := l.remote.Load()
	answer := mcsdp.Answer(offer)
	if offered := offer.Control; offered != nil {
		*answer.Control = mcsdp.Control{NoFloorControl: true}
		if !offered.NoFloorControl { // 14.3.7
			*answer.Control = mcsdp.Control{
				Queueing: offered.Queueing, Priority: offered.Priority, ImplicitRequest: offered.ImplicitRequest,
			}
		}
		if offered.FloorSSRC != nil { // 14.3.8
			answer.Control.FloorSSRC = new(l.expectedSSRC)
		}
	}
	if c := l.Call(); c != nil {
		c.withSeat(l, func(st *seat) { st.answer(offer, answer) })
	}
	return l.publish(answer)
}

// answer fits an answer to the call.
func (st *seat) answer(offer, answer *mcsdp.Description) {
	if format, err := st.call.server.formatFor(offer.Speech, *st.call.speech); err == nil {
		answer.Speech.Formats = []mcsdp.Format{format}
	}
	c := answer.Control
	if c == nil || c.NoFloorControl || st.party == nil {
		return
	}
	c.Queueing, c.Priority = st.party.Queueing, st.party.MaxPriority
	c.ImplicitRequest = c.ImplicitRequest && st.leg.implicit.Load()
	ssrc, talking := st.party.Talking()
	if !c.ImplicitRequest || !talking {
		return
	}
	if ssrc.Present { // 14.3.6
		c.SSRC = &ssrc.Value
	}
	// 14.3.4 and 14.5: only in the first answer, and not in a temporary group.
	c.Granted = offer.Control.Granted && st.leg.local.Load() == nil && !st.call.config.NoGrantInAnswer &&
		!st.call.config.Floor.Type.Has(floor.TemporaryGroupCall)
}

// Offer returns the offer that invites a leg's client to the call (14.2). On a
// pre-established session it is the offer for a re-INVITE.
func (c *Call) Offer(l *Leg, m Member) *mcsdp.Description {
	l.negotiation.Lock()
	defer l.negotiation.Unlock()
	offer, speech := l.current(), c.format()
	offer.Speech.Secure, offer.Speech.Formats = speech.Secure, slices.Clone(speech.Formats[:1])
	switch {
	case !c.config.NoFloorControl:
		offer.Control = &mcsdp.Control{Queueing: m.Queueing, Priority: m.MaxPriority, FloorSSRC: new(l.expectedSSRC)}
	case offer.Control != nil: // the session still needs the channel for Disconnect
		offer.Control = &mcsdp.Control{NoFloorControl: true, FloorSSRC: offer.Control.FloorSSRC}
	}
	return l.publish(offer)
}

// Reoffer returns the leg's last SDP as a new offer, for a refresh or an update.
func (l *Leg) Reoffer() *mcsdp.Description {
	l.negotiation.Lock()
	defer l.negotiation.Unlock()
	return l.publish(l.current())
}

// current copies our last SDP, without what concerned one floor request (14.5).
func (l *Leg) current() *mcsdp.Description {
	d := *cmp.Or(l.local.Load(), &mcsdp.Description{})
	if d.Control != nil {
		c := *d.Control
		c.Granted, c.ImplicitRequest, c.SSRC = false, false, nil
		d.Control = &c
	}
	return &d
}

// publish fills in the addresses and the origin, and makes d the leg's SDP.
func (l *Leg) publish(d *mcsdp.Description) *mcsdp.Description {
	d.Speech.Endpoint, d.ICELite = l.speech.endpoint(), l.speech.ice.Lite
	if d.Control != nil {
		d.Control.Endpoint = l.control.endpoint()
	}
	d.SessionID, d.Version = uint64(l.floorSSRC), 1
	if last := l.local.Load(); last != nil {
		if d.Version = last.Version; !bytes.Equal(d.Marshal(), last.Marshal()) { // RFC 3264 8
			d.Version++
		}
	}
	l.local.Store(d)
	shown := *d // the caller may add a key to its copy
	if d.Control != nil {
		shown.Control = new(*d.Control)
	}
	l.server.applyHabits(&shown)
	return &shown
}

func (c *Call) format() *mcsdp.Speech {
	c.mu.Lock()
	defer c.mu.Unlock()
	return cmp.Or(c.speech, &mcsdp.Speech{Secure: true, Formats: []mcsdp.Format{{PayloadType: 96}}})
}

// speechFor checks that the leg can use a call's format, and returns that or, if
// the call has none yet, the leg's own.
func (l *Leg) speechFor(call *mcsdp.Speech) (*mcsdp.Speech, error) {
	own := &cmp.Or(l.local.Load(), l.remote.Load()).Speech
	if call == nil {
		return own, nil
	}
	_, err := l.server.formatFor(*own, *call)
	return call, err
}

// formatFor returns the call's format, if a client has its packing.
func (s *Server) formatFor(client, call mcsdp.Speech) (mcsdp.Format, error) {
	if s.ignoresPacking() {
		return client.Formats[0], nil
	}
	want := call.Formats[0]
	if !slices.ContainsFunc(client.Formats, func(f mcsdp.Format) bool { return f.OctetAligned == want.OctetAligned }) {
		return want, fmt.Errorf("%w: the call has octet-align=%t, and speech is not transcoded", mcsdp.ErrUnusable, want.OctetAligned)
	}
	return want, nil
}
