package stream

import (
	"context"
	"fmt"
	"slices"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
)

var errNoControl = fmt.Errorf("%w: the call needs floor control, and the peer has no channel for it", mcsdp.ErrUnusable)

// Exchange is an SDP offer and its answer.
type Exchange struct {
	Offer, Answer *mcsdp.Description
	// Offerer says that the offer is ours.
	Offerer bool
	// Others are formats that other members may talk in, where a server relays without regard to format.
	Others []mcsdp.Format
}

// terms are what the last exchange agreed on.
type terms struct {
	send       media.Format
	receive    []media.Format
	format     mcsdp.Format // says which modes may be sent, and when
	onHold     bool         // the peer takes no speech
	hasControl bool
	// keptControl says that the exchange had no control channel, and the session's own goes on.
	keptControl bool
	floorSSRC   uint32
	floor       floor.Answer
}

// DescribeOffer fills in what the session knows of an offer: the addresses, the
// ICE attributes and the SSRCs. Set offer.Control and its parameters first.
func (s *Session) DescribeOffer(offer *mcsdp.Description) {
	s.mu.Lock()
	defer s.mu.Unlock()
	offer.Speech.Endpoint = s.speech.endpoint()
	if c := offer.Control; c != nil {
		c.Endpoint, c.FloorSSRC = s.control.endpoint(), new(s.peerSSRC)
		if c.ImplicitRequest { // TS 24.380 14.3.6
			offer.Speech.SSRC = new(s.ssrc)
		}
	}
}

// DescribeAnswer does the same for the answer to the peer's offer, and restarts
// ICE if that asks for it. If the offer is of no use, the error wraps
// [mcsdp.ErrUnusable] and the session is unchanged.
func (s *Session) DescribeAnswer(ctx context.Context, offer, answer *mcsdp.Description) error {
	s.negotiating.Lock()
	defer s.negotiating.Unlock()
	if err := s.usable(offer); err != nil {
		return err
	}
	err := s.eachLeg(func(l *leg) error { return s.restartIfAsked(ctx, l, s.endpointOf(l, offer)) })
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	answer.Speech.Endpoint = s.speech.answerTo(offer.Speech.Endpoint)
	if answer.Control != nil && offer.Control != nil {
		answer.Control.Endpoint = s.control.answerTo(offer.Control.Endpoint)
		if offer.Control.FloorSSRC != nil { // TS 24.380 14.3.8
			answer.Control.FloorSSRC = new(s.peerSSRC)
		}
	}
	return nil
}

// Negotiate puts an exchange into effect, the first or a later one. For a call
// that is running it also does the work of [Call.Answered].
func (s *Session) Negotiate(x Exchange) error {
	remote := x.Offer
	if x.Offerer {
		remote = x.Answer
	}
	s.negotiating.Lock()
	defer s.negotiating.Unlock()
	if err := s.usable(remote); err != nil {
		return err
	}
	agreed := s.agree(x, remote)
	// The terms come first: a flow with a peer delivers, and may have to acknowledge.
	s.mu.Lock()
	if old := s.terms; remote.Control == nil && s.keepsControl() {
		agreed.hasControl, agreed.keptControl, agreed.floorSSRC = true, true, old.floorSSRC
		agreed.floor = floor.Answer{Queueing: old.floor.Queueing, MaxPriority: old.floor.MaxPriority}
	}
	s.terms = agreed
	s.mu.Unlock()
	s.aim(&s.speech, remote.Speech.Endpoint, remote.ICELite, x.Offerer)
	if !agreed.keptControl {
		s.aim(&s.control, s.endpointOf(&s.control, remote), remote.ICELite, x.Offerer)
	}
	now := s.lock()
	defer s.unlock(now)
	if c := s.call; c != nil {
		// The re-INVITE that confirms a REFER is no answer to that REFER's implicit request.
		c.negotiated = c.negotiated || x.Offerer || c.running()
		if c.running() {
			c.answered(now)
		}
	}
	return nil
}

// keepsControl reports whether a description without a control channel leaves that of a
// pre-established session in place, for Connect, Disconnect and later calls. It does if it is for
// a call without floor control (TS 24.379 6.3.2.1.1.2 step 4), or follows one that was, as a refresh does.
func (s *Session) keepsControl() bool {
	return s.config.PreEstablished && !s.replaced && (s.terms.keptControl || s.call != nil && s.call.config.FullDuplex)
}

func (s *Session) usable(remote *mcsdp.Description) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.closed:
		return ErrEnded
	case len(remote.Speech.Formats) == 0:
		return fmt.Errorf("%w: it has no AMR-WB format", mcsdp.ErrUnusable)
	case remote.Control != nil || s.keepsControl():
	case s.config.PreEstablished && !s.replaced, s.call != nil && !s.call.config.FullDuplex:
		return errNoControl
	}
	for _, l := range []*leg{&s.speech, &s.control} {
		switch e := s.endpointOf(l, remote); {
		case !e.Addr.IsValid() || e.Addr.Addr().IsUnspecified():
		case e.Ufrag != "" && s.config.ICE != nil:
		case s.config.ICE != nil && s.config.ICE.RelayOnly && !l.keeps(e):
			return fmt.Errorf("%w: only relayed paths are allowed, and the peer has no ICE", mcsdp.ErrUnusable)
		case e.Addr.Addr().Unmap().Is4() != l.flow.Local().Addr().Is4():
			return fmt.Errorf("%w: %v cannot be reached from %v", mcsdp.ErrUnusable, e.Addr.Addr(), l.flow.Local().Addr())
		}
	}
	return nil
}

func (s *Session) endpointOf(l *leg, d *mcsdp.Description) mcsdp.Endpoint {
	switch {
	case l == &s.speech:
		return d.Speech.Endpoint
	case d.Control != nil:
		return d.Control.Endpoint
	}
	return mcsdp.Endpoint{}
}

func (s *Session) agree(x Exchange, remote *mcsdp.Description) terms {
	const frameMillis = 20
	chosen, peer := x.Answer.Speech.Formats[0], remote.Speech
	t := terms{
		send:   media.Format{PayloadType: chosen.PayloadType, OctetAligned: chosen.OctetAligned, FramesPerPacket: peer.PacketTime / frameMillis},
		format: chosen,
		onHold: peer.Direction == mcsdp.SendOnly || peer.Direction == mcsdp.Inactive,
	}
	if peer.MaxPacketTime > 0 {
		t.send.FramesPerPacket = min(t.send.FramesPerPacket, peer.MaxPacketTime/frameMillis)
	}
	// An answerer sends with the offer's numbers (RFC 3264 6.1), and a server cannot
	// repack encrypted speech, so whatever either side has named is taken.
	for _, f := range slices.Concat(x.Answer.Speech.Formats, x.Offer.Speech.Formats, x.Others) {
		t.receive = append(t.receive, media.Format{PayloadType: f.PayloadType, OctetAligned: f.OctetAligned, EitherLayout: f.NoLayout})
	}

	t.floorSSRC = s.ssrc
	offer, answer := x.Offer.Control, x.Answer.Control
	if t.hasControl = offer != nil && answer != nil; !t.hasControl {
		return t
	}
	if remote.Control.FloorSSRC != nil { // TS 24.380 4.3.3.1
		t.floorSSRC = *remote.Control.FloorSSRC
	}
	t.floor = floor.Answer{Queueing: offer.Queueing && answer.Queueing, MaxPriority: min(offer.Priority, answer.Priority)}
	if x.Offerer { // TS 24.380 14.4
		t.floor.ImplicitRequest = offer.ImplicitRequest && answer.ImplicitRequest
		t.floor.Granted = offer.Granted && answer.Granted
		if answer.SSRC != nil {
			t.floor.SSRC = floor.Some(*answer.SSRC)
		}
	}
	return t
}

// eachLeg runs f for both legs side by side.
func (s *Session) eachLeg(f func(*leg) error) error {
	done := make(chan error)
	go func() { done <- f(&s.control) }()
	err, controlErr := f(&s.speech), <-done
	if err != nil {
		return err
	}
	return controlErr
}
