package media

import (
	"hash/crc32"
	"slices"
	"time"
)

const (
	// minSequential is how many packets in order show that a sender numbers afresh (RFC 3550 A.1).
	minSequential = 3
	// maxOvertaken is how far from the end of a run of numbers its late packets are looked for, once the next has begun.
	maxOvertaken = 16
)

// history has a digest of each of the last packets delivered, by sequence number; 0 where none was.
type history [128]uint32

func (h *history) at(sequence uint16) *uint32 { return &h[int(sequence)%len(h)] }

func (p *Packet) digest() uint32 { return (crc32.ChecksumIEEE(p.payload) ^ p.Timestamp) | 1 }

// note records p, and that the packets from the expected one up to it have not come.
func (h *history) note(expected uint16, p *Packet) {
	for i := range min(p.Sequence-expected, uint16(len(h))) {
		*h.at(expected + i) = 0
	}
	*h.at(p.Sequence) = p.digest()
}

// isPast reports whether the time of a packet's speech has gone by.
func (r *Reorder) isPast(p *Packet) bool {
	gap := framesBetween(r.timestamp, p.Timestamp)
	return -maxGap <= gap && gap <= -p.count
}

// pushBehind takes a packet whose number has been passed, and reports whether it confirms a new run of numbers.
// Copies and late packets come in order too, so only a packet with speech of its own counts.
func (r *Reorder) pushBehind(now time.Time, p Packet) bool {
	if seen := *r.history.at(p.Sequence); seen == p.digest() || seen == 0 && r.isPast(&p) {
		return false
	}
	if len(r.probation) > 0 {
		if distance := int16(p.Sequence - r.probation[0].Sequence); distance < -maxOvertaken || distance > maxOvertaken {
			r.probation = nil
		}
	}
	r.probation = insert(r.probation, now, p)
	if len(r.probation) < minSequential {
		return false
	}
	r.restart()
	r.Advance(now)
	return true
}

// restart ends the present run of numbers, and makes the packets on probation the start of the next.
func (r *Reorder) restart() {
	r.flushWaiting()
	r.formerEnd = new(r.sequence)
	r.sequence, r.waiting, r.probation = r.probation[0].Sequence, r.probation, nil
}

// dismissStrays forgets the packets on probation once the present run has gone on past them.
func (r *Reorder) dismissStrays(p *Packet) {
	r.probation = slices.DeleteFunc(r.probation, func(w waitingPacket) bool { return int32(p.Timestamp-w.Timestamp) >= 0 })
}

// isOfFormerRun reports a late packet from before the restart, whose number now lies ahead.
func (r *Reorder) isOfFormerRun(p *Packet) bool {
	if r.formerEnd == nil || p.Sequence == r.sequence {
		return false
	}
	distance := int16(p.Sequence - *r.formerEnd)
	return r.isPast(p) && -maxOvertaken <= distance && distance <= maxOvertaken
}
