package media

import (
	"math/rand/v2"
	"time"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// burstShift moves each of our bursts off the 320-sample grid of the one before.
// To any listener that is a microphone opened at another instant. One of ours can
// tell from it where a burst ends when the floor control messages are late.
const burstShift = 64

// Timeline is the RTP clock of one side of a session. It outlives a call, so that
// the next call's bursts differ from the last one's. The zero value is ready.
type Timeline struct {
	next uint32    // the timestamp after the last frame sent
	at   time.Time // when that was
}

// resume returns the first timestamp of a burst. The clock runs on between
// bursts (RFC 3550 5.1).
func (t *Timeline) resume(now time.Time) uint32 {
	if t.at.IsZero() {
		return rand.Uint32()
	}
	return t.next + uint32(max(now.Sub(t.at), 0)/audio.FrameDuration)*FrameSamples + burstShift
}

// maxStep is a minute of samples, more than any pause within a burst.
const maxStep = int32(time.Minute/audio.FrameDuration) * FrameSamples

// InStep reports whether a whole number of frames, and not too many, lies between
// two packets, as within a burst. One in 320 of other talkers' clocks is on the same grid.
func (h Header) InStep(other Header) bool {
	step := int32(h.Timestamp - other.Timestamp)
	return step%FrameSamples == 0 && -maxStep <= step && step <= maxStep
}

// Shifted reports whether h is placed as a Sender places the burst after other's,
// or the one after that.
func (h Header) Shifted(other Header) bool {
	offset := int32(h.Timestamp-other.Timestamp) % FrameSamples
	return offset == burstShift || offset == 2*burstShift
}
