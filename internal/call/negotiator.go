package call

import (
	"bytes"
	"context"
	"errors"
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
)

// The payload types offered. Any dynamic ones would do.
const (
	efficientPayload = 99
	alignedPayload   = 100
)

// ownFormats returns the formats of a first offer. Some servers look no further than the
// first, so that is the bandwidth-efficient one, which every offer must have (TS 26.114 7.4.2).
func ownFormats() []mcsdp.Format {
	return []mcsdp.Format{{PayloadType: efficientPayload}, {PayloadType: alignedPayload, OctetAligned: true}}
}

// terms are what this side wants of a leg's media.
type terms struct {
	protection
	control  bool // there is a control channel
	priority uint8
	// standing keeps mc_implicit_request in every offer: it is a property of a pre-established session (TS 24.379 6.4).
	standing bool
}

// negotiator makes a leg's offers and answers (TS 24.379 6.2.1, 6.2.2; TS 24.380 14).
type negotiator struct {
	ctx    context.Context // the link's
	flows  *stream.Session
	media  Media
	reader sdpReader

	mu          sync.Mutex
	terms       terms
	id, version uint64
	written     []byte
	agreed      *mcsdp.Description // our side of the last exchange
	format      mcsdp.Format
}

// start readies the negotiator for a pair of flows.
func (n *negotiator) start(flows *stream.Session, media Media, t terms) {
	n.flows, n.media, n.terms, n.id = flows, media, t, rand.Uint64N(1<<31)
	n.ctx, n.reader.local = context.Background(), flows.Addr()
}

// startNegotiator starts the leg's negotiator, whose look-ups use the client's resolver and end with the link.
func (g *leg) startNegotiator(t terms) {
	n, cfg := &g.sdp, &g.m.cfg
	n.start(g.media, cfg.Media, t)
	n.ctx, n.reader.resolver, n.reader.habits = g.link.Context(), cfg.Resolver, cfg.Habits
}

func (n *negotiator) wanted() terms {
	n.mu.Lock()
	defer n.mu.Unlock()
	return n.terms
}

func (n *negotiator) want(t terms) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.terms = t
}

func (n *negotiator) packetTime() int { return 20 * max(1, n.media.FramesPerPacket) }

func (n *negotiator) packetTimes(s *mcsdp.Speech) {
	s.PacketTime, s.MaxPacketTime = n.packetTime(), 240
}

func (n *negotiator) offer(implicit bool) *mcsdp.Description {
	n.mu.Lock()
	t, agreed, format := n.terms, n.agreed, n.format
	n.mu.Unlock()
	offer := &mcsdp.Description{}
	if agreed != nil { // later offers keep the lines and the format
		*offer = *agreed
		offer.MIKEY, offer.Control = nil, nil
	}
	offer.Speech = mcsdp.Speech{Secure: t.speech, Formats: []mcsdp.Format{format}}
	if agreed == nil {
		offer.Speech.Formats = ownFormats()
		if n.media.OctetAligned {
			slices.Reverse(offer.Speech.Formats)
		}
	}
	n.packetTimes(&offer.Speech)
	if t.control {
		// Only the first offer may have mc_granted (TS 24.380 14.5).
		offer.Control = &mcsdp.Control{Queueing: true, Priority: t.priority, ImplicitRequest: implicit, Granted: implicit && agreed == nil && !t.standing}
	}
	n.flows.DescribeOffer(offer)
	return offer
}

// answered puts the answer to our offer into effect, and returns it.
func (n *negotiator) answered(offer *mcsdp.Description, data []byte) (*mcsdp.Description, error) {
	if data == nil {
		return nil, errors.New("the server's response has no SDP answer")
	}
	answer, err := mcsdp.ParseAnswer(offer, data)
	if err != nil {
		return nil, err
	}
	if err := n.reader.read(n.ctx, answer, offer.Speech.Secure); err != nil {
		return nil, err
	}
	return answer, n.agree(stream.Exchange{Offer: offer, Answer: answer, Offerer: true})
}

// answer makes the answer to the peer's offer. It takes effect with agree. The answer
// repeats the offer's label, RTP/AVP or RTP/SAVP, which has no bearing on whether speech is secure.
func (n *negotiator) answer(ctx context.Context, data []byte, secure bool) (stream.Exchange, error) {
	offer, err := mcsdp.Parse(data)
	if err != nil {
		return stream.Exchange{}, err
	}
	if err := n.reader.read(ctx, offer, secure); err != nil {
		return stream.Exchange{}, err
	}
	// A server that drops rtpmap and fmtp still passes on the caller's number, and the option says what the other radios mean by it.
	if f := &offer.Speech.Formats[0]; f.NoRTPMap && f.NoLayout && f.PayloadType == alignedPayload {
		f.OctetAligned = n.media.OctetAligned
	}
	answer := mcsdp.Answer(offer)
	if n.packetTimes(&answer.Speech); offer.Control != nil {
		answer.Control = &mcsdp.Control{Queueing: offer.Control.Queueing, Priority: offer.Control.Priority, NoFloorControl: offer.Control.NoFloorControl}
	}
	return stream.Exchange{Offer: offer, Answer: answer}, n.flows.DescribeAnswer(ctx, offer, answer)
}

func (n *negotiator) agree(x stream.Exchange) error {
	remote := &x.Offer
	if x.Offerer {
		remote = &x.Answer
	}
	if d := **remote; d.Speech.PacketTime == 0 { // the peer has no wish, so ours holds for what we send too
		d.Speech.PacketTime, *remote = n.packetTime(), &d
	}
	x.Others = ownFormats()
	if err := n.flows.Negotiate(x); err != nil {
		return err
	}
	n.mu.Lock()
	defer n.mu.Unlock()
	ours := x.Answer
	if x.Offerer {
		ours = x.Offer
	}
	if ours.Control == nil && n.agreed != nil && n.agreed.Control != nil { // our offers keep the line that one call does without
		kept := *n.agreed
		kept.Speech = ours.Speech
		ours = &kept
	}
	n.agreed, n.format = ours, x.Answer.Speech.Formats[0]
	return nil
}

// write returns a description as a body, with a new version if it differs from the last (RFC 3264 8).
func (n *negotiator) write(d *mcsdp.Description) mimebody.Part {
	n.mu.Lock()
	defer n.mu.Unlock()
	versioned := *d
	versioned.SessionID, versioned.Version = n.id, n.version
	if !bytes.Equal(versioned.Marshal(), n.written) {
		n.version++
		versioned.Version = n.version
		n.written = versioned.Marshal()
	}
	return mimebody.Part{Type: sipbody.TypeSDP, Data: n.written}
}

// quote returns a description for a REFER, which is outside the dialog and so leaves its versions alone.
func (n *negotiator) quote(d *mcsdp.Description) mimebody.Part {
	n.mu.Lock()
	defer n.mu.Unlock()
	d.SessionID, d.Version = n.id, n.version
	return mimebody.Part{Type: sipbody.TypeSDP, Data: d.Marshal()}
}

// repeat returns what was last agreed, for a session refresh. That must not ask for the floor again.
func (n *negotiator) repeat() []byte {
	n.mu.Lock()
	agreed, standing := n.agreed, n.terms.standing
	n.mu.Unlock()
	if agreed == nil {
		return nil
	}
	d := *agreed
	if d.Control != nil {
		control := *d.Control
		control.Granted, control.ImplicitRequest = false, control.ImplicitRequest && standing
		d.Control = &control
	}
	return n.write(&d).Data
}
