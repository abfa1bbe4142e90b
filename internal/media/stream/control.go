package stream

import (
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
)

// maxRingingMessages bounds the floor messages kept for a call that rings.
const maxRingingMessages = 16

func (s *Session) onControl(datagram []byte) {
	now := s.lock()
	defer s.unlock(now)
	if s.closed {
		return
	}
	// MCPT and MCPC can be told apart only after decrypting.
	rtcp, err := s.srtcp.Open(datagram)
	var packets []floor.Packet
	if err == nil {
		packets, err = floor.Parse(rtcp)
	}
	for _, p := range packets {
		s.trace(Trace{Packet: p})
		s.dispatch(now, p.Message)
	}
	if err != nil {
		s.trace(Trace{Err: err})
		if s.call != nil && s.call.talk != nil {
			s.call.talk.unread = err
		}
	}
}

func (s *Session) dispatch(now time.Time, m floor.Message) {
	switch {
	case m.Type().IsCallControl() && s.replaced: // it is late, and about an earlier call
		if m.Type() == floor.TypeDisconnect && floor.WantsAck(m) {
			_ = s.send([]floor.Message{&floor.Acknowledge{Reason: floor.ReasonAccepted}})
		}
	case m.Type().IsCallControl():
		if s.config.PreEstablished {
			s.callControl(now, s.machine.Receive(m))
		}
	case s.call != nil:
		s.call.receive(now, m)
	case s.ringing != nil:
		if len(s.ringing.held) == maxRingingMessages {
			s.ringing.held = slices.Delete(s.ringing.held, 0, 1)
		}
		s.ringing.held = append(s.ringing.held, m)
	}
}

// send sends each message in a datagram of its own. It reports a failure to make
// one; a failure of the socket is a lost datagram, which the protocol survives.
func (s *Session) send(messages []floor.Message) (failure error) {
	for _, m := range messages {
		packet := floor.Packet{SSRC: s.terms.floorSSRC, Message: m}
		datagram, err := packet.AppendBinary(nil)
		if err == nil {
			datagram, err = s.srtcp.Seal(datagram)
		}
		if err == nil {
			err = s.control.flow.Send(datagram)
		} else {
			failure = err
		}
		s.trace(Trace{Sent: true, Packet: packet, Err: err})
	}
	return failure
}

func (s *Session) trace(t Trace) {
	if s.config.OnTrace != nil {
		t.Peer = s.control.flow.Peer()
		s.config.OnTrace(t)
	}
}
