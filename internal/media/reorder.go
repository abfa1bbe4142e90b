package media

import (
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

const (
	// ReorderWait is how long a packet waits for those before it.
	ReorderWait = 100 * time.Millisecond
	// maxWaiting bounds the packets that wait.
	maxWaiting = 32
	// maxGap is the longest gap, in frames, that is filled: 10 s. A longer one
	// is a jump of the sender's clock.
	maxGap = 500
	// maxMisorder is how far behind a packet may be and perhaps be late. One further
	// back is from a sender that numbers afresh (RFC 3550 A.1).
	maxMisorder = 100
)

// Reorder turns the packets of one talker into one frame for every 20 ms.
// Packets that come in order pass at once. It does no I/O and keeps no clock.
type Reorder struct {
	// Emit takes the frames, in order.
	Emit func(audio.Frame)

	started   bool
	sequence  uint16 // of the packet expected next
	timestamp uint32 // of the frame expected next
	perPacket int    // frames in the last packet
	paused    bool   // the last frame was comfort noise
	waiting   []waitingPacket

	history   history
	probation []waitingPacket // behind in number, and perhaps the start of a new run of numbers
	formerEnd *uint16         // where the run before this one stopped
}

type waitingPacket struct {
	Packet
	until time.Time
}

// Push takes a packet. It keeps no reference to p's memory. It reports
// whether the packet has shown that the sender numbers afresh.
func (r *Reorder) Push(now time.Time, p Packet) (restarted bool) {
	ahead := int16(p.Sequence - r.sequence)
	if r.started && ahead < -maxMisorder {
		r.Flush()
		r.started, restarted = false, true
	}
	switch {
	case r.started && ahead < 0:
		return r.pushBehind(now, p)
	case r.started && r.isOfFormerRun(&p):
		return false
	case r.started && ahead == 0,
		// Only the marker shows that nothing precedes the first packet to arrive.
		!r.started && p.Marker && (len(r.waiting) == 0 || r.waiting[0].After(p.Header)):
		r.deliver(p)
	default:
		r.waiting = insert(r.waiting, now, p)
	}
	r.dismissStrays(&p)
	r.Advance(now)
	return restarted
}

// insert keeps a copy of p in its place among packets, unless one has its number.
func insert(packets []waitingPacket, now time.Time, p Packet) []waitingPacket {
	i := 0
	for i < len(packets) && p.After(packets[i].Header) {
		i++
	}
	if i < len(packets) && packets[i].Sequence == p.Sequence {
		return packets
	}
	p.payload = slices.Clone(p.payload)
	return slices.Insert(packets, i, waitingPacket{p, now.Add(ReorderWait)})
}

// Deadline returns when Advance is next needed, or the zero time.
func (r *Reorder) Deadline() time.Time {
	var first time.Time
	for _, w := range r.waiting {
		if first.IsZero() || w.until.Before(first) {
			first = w.until
		}
	}
	return first
}

// Advance gives up on the packets that have been waited for long enough.
func (r *Reorder) Advance(now time.Time) {
	for len(r.waiting) > 0 {
		due := r.started && r.waiting[0].Sequence == r.sequence
		if !due && len(r.waiting) <= maxWaiting && now.Before(r.Deadline()) {
			return
		}
		r.deliver(r.waiting[0].Packet)
		r.waiting = slices.Delete(r.waiting, 0, 1)
	}
}

// Paused reports whether the talker is in a pause, so that a marker is to be expected.
func (r *Reorder) Paused() bool { return r.paused }

// Flush emits all that waits. Packets on probation that carry on the speech are a new run that the end has cut short.
func (r *Reorder) Flush() {
	r.flushWaiting()
	r.probation = slices.DeleteFunc(r.probation, func(w waitingPacket) bool {
		gap := framesBetween(r.timestamp, w.Timestamp)
		return gap < 0 || gap > maxGap
	})
	if len(r.probation) > 0 {
		r.restart()
		r.flushWaiting()
	}
}

func (r *Reorder) flushWaiting() {
	for _, w := range r.waiting {
		r.deliver(w.Packet)
	}
	r.waiting = nil
}

func (r *Reorder) deliver(p Packet) {
	r.history.note(r.sequence, &p)
	skip := 0
	if r.started {
		switch gap := framesBetween(r.timestamp, p.Timestamp); {
		case gap > 0 && gap <= maxGap:
			r.fill(gap, int(p.Sequence-r.sequence)*r.perPacket)
		case gap < 0 && -gap < p.count:
			skip = -gap // sent again for redundancy (RFC 4867 4.1)
		case gap < 0 && -gap == p.count:
			r.sequence = p.Sequence + 1
			return
		}
	}
	r.started, r.sequence, r.perPacket = true, p.Sequence+1, p.count-skip
	r.timestamp = p.Timestamp + uint32(p.count)*FrameSamples
	p.layout.frames(p.payload, p.count, skip, func(f audio.Frame) {
		r.paused = f.Mode() == audio.SID || f.Mode() == audio.NoData
		r.Emit(f)
	})
}

// framesBetween rounds, since some senders take timestamps from a real clock.
func framesBetween(from, to uint32) int {
	samples := int64(int32(to - from))
	if samples < 0 {
		return int((samples - FrameSamples/2) / FrameSamples)
	}
	return int((samples + FrameSamples/2) / FrameSamples)
}

// fill emits a gap of which the missing packets can explain so many frames as
// lost; for the others nothing was sent. Speech is followed by speech or a SID,
// so a loss after speech starts the gap, while one in a pause likely ends it.
func (r *Reorder) fill(gap, lost int) {
	first := 0
	if r.paused {
		first = gap - lost
	}
	for i := range gap {
		if i >= first && i < first+lost {
			r.Emit(audio.LostFrame())
		} else {
			r.Emit(audio.Frame{})
		}
	}
}
