package stream

import (
	"errors"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/media"
)

const (
	// overtaking is how far speech and the control message that belongs with it are
	// expected to drift apart. It is above the 160 ms between two SID frames.
	overtaking = 250 * time.Millisecond
	// A packet waits at most maxWait for its call or its key, which is looked for
	// every keyRetry.
	maxWait    = 2 * time.Second
	maxWaiting = 128
	keyRetry   = 40 * time.Millisecond
)

// inbox holds the speech that cannot be opened yet, and remembers the bursts that
// have just ended. It is the session's, because both reach across calls.
type inbox struct {
	waiting []waitingPacket
	ended   []endedBurst
	// encryptedAt is when the last packet came to wait that did not look clear.
	encryptedAt time.Time
}

type waitingPacket struct {
	data       []byte
	ssrc       uint32
	at         time.Time
	looksClear bool
}

type endedBurst struct {
	last     media.Header
	at       time.Time
	withCall bool // so the rest of the burst is unwanted too
}

// keep reports whether there was room without dropping an older packet.
func (in *inbox) keep(now time.Time, packet []byte, ssrc uint32) bool {
	room := len(in.waiting) < maxWaiting
	if !room {
		in.waiting = slices.Delete(in.waiting, 0, 1)
	}
	looksClear := media.LooksClear(packet)
	if !looksClear {
		in.encryptedAt = now
	}
	in.waiting = append(in.waiting, waitingPacket{slices.Clone(packet), ssrc, now, looksClear})
	return room
}

// expire drops the packets older than age, and returns their number.
func (in *inbox) expire(now time.Time, age time.Duration) int {
	before := len(in.waiting)
	in.waiting = slices.DeleteFunc(in.waiting, func(p waitingPacket) bool { return now.Sub(p.at) > age })
	return before - len(in.waiting)
}

func (in *inbox) noteEnd(b endedBurst) {
	if len(in.ended) == maxBursts {
		in.ended = slices.Delete(in.ended, 0, 1)
	}
	in.ended = append(in.ended, b)
}

// straggles reports whether a packet belongs to a burst that is over, and would
// otherwise start one of its own, perhaps in the next call.
func (in *inbox) straggles(now time.Time, h media.Header) bool {
	in.ended = slices.DeleteFunc(in.ended, func(b endedBurst) bool {
		// After a marker, what follows may be a new burst of a sender that stays in step.
		return now.Sub(b.at) > 2*overtaking || h.Marker && h.SSRC == b.last.SSRC && h.InStep(b.last)
	})
	return slices.ContainsFunc(in.ended, func(b endedBurst) bool {
		return h.SSRC == b.last.SSRC && h.InStep(b.last) && (b.withCall || !h.After(b.last))
	})
}

func (s *Session) onSpeech(packet []byte) {
	h, ok := media.PeekHeader(packet)
	now := s.lock()
	defer s.unlock(now)
	c := s.call
	switch {
	case !ok || s.closed || s.inbox.straggles(now, h):
	case c == nil || c.state == starting:
		s.inbox.keep(now, packet, h.SSRC)
	case c.running():
		c.retry(now)
		if !c.open(now, packet, now) && !s.inbox.keep(now, packet, h.SSRC) {
			c.stats.PacketsRejected++
		}
	}
}

// open passes a packet to the listener, and reports false if it must wait for its
// key: at a rekeying the talker may get the new one first.
func (c *Call) open(now time.Time, packet []byte, arrived time.Time) bool {
	p, err := c.receiver.Open(packet)
	switch {
	case errors.Is(err, media.ErrNoKey):
		return false
	case err != nil || !c.listener.hear(now, p, arrived):
		c.stats.PacketsRejected++
	default:
		c.participant.Media(now, p.SSRC)
	}
	return true
}

// retry opens what has become readable. One failure settles it for a talker.
func (c *Call) retry(now time.Time) {
	in := &c.session.inbox
	if len(in.waiting) == 0 {
		return
	}
	c.reportClearSpeech(now)
	c.stats.PacketsRejected += in.expire(now, maxWait)
	var failed []uint32
	in.waiting = slices.DeleteFunc(in.waiting, func(p waitingPacket) bool {
		if slices.Contains(failed, p.ssrc) {
			return false
		}
		opened := c.open(now, p.data, p.at)
		if !opened {
			failed = append(failed, p.ssrc)
		}
		return opened
	})
}
