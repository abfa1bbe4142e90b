package stream

import (
	"slices"
	"time"
)

// clearRun is how many packets in a row must look clear, since an encrypted one can by chance.
const clearRun = 5

// holdsClearSpeech reports whether packets that no key has opened are speech in clear. A burst too
// short to be sure of counts once its wait for a key is over, if nothing about that time looked encrypted.
func (in *inbox) holdsClearSpeech(now time.Time) bool {
	n := len(in.waiting)
	if n >= clearRun && !slices.ContainsFunc(in.waiting[n-clearRun:], func(p waitingPacket) bool { return !p.looksClear }) {
		return true
	}
	return n > 0 && in.waiting[0].looksClear && now.Sub(in.waiting[0].at) > maxWait && now.Sub(in.encryptedAt) > 2*maxWait
}

// reportClearSpeech tells of a peer that does not encrypt, whose speech would otherwise be lost without a word.
func (c *Call) reportClearSpeech(now time.Time) {
	if c.config.OnClearSpeech != nil && c.config.Speech.Keys != nil && c.session.inbox.holdsClearSpeech(now) {
		c.config.OnClearSpeech()
		c.config.OnClearSpeech = nil
	}
}
