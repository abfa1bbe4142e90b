package stream

import (
	"cmp"
	"fmt"

	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// modeLog holds a talker's frames to the modes that were agreed (RFC 4867 8.2).
type modeLog struct {
	mode            audio.Mode // of the last speech frame
	spoken, changed bool
	since           int // frames since the last change, the one that made it included
}

// mustKeep reports whether it is out of turn for the next frame to change the mode.
func (l *modeLog) mustKeep(format mcsdp.Format) bool {
	return format.EvenChanges && l.changed && l.since%2 != 0
}

// admit notes the next frame, unless the format forbids it.
func (l *modeLog) admit(format mcsdp.Format, mode audio.Mode) error {
	if mode.IsSpeech() {
		if !format.Modes.Allows(mode) {
			return fmt.Errorf("%w: a frame has %v, and speech must be encoded at one of %v", ErrMode, mode, format.Modes)
		}
		if l.spoken && mode != l.mode {
			if l.mustKeep(format) {
				return fmt.Errorf("%w: %v, since the mode may change only at every second frame", ErrMode, mode)
			}
			l.changed, l.since = true, 0
		}
		l.mode, l.spoken = mode, true
	}
	l.since++
	return nil
}

// noteModeRequest keeps a codec mode request until the next. One for a mode that
// was not agreed, or that AMR-WB does not have, is ignored (RFC 4867 4.3.1).
func (c *Call) noteModeRequest(mode audio.Mode) {
	if mode == audio.NoData || mode.IsSpeech() && c.session.terms.format.Modes.Allows(mode) {
		c.requested = mode
	}
}

// Modes returns the modes that were agreed and, if a codec mode request is in
// force, those of them that obey it: the one asked for, and the lower ones.
func (c *Call) Modes() (agreed, requested audio.ModeSet) {
	c.session.mu.Lock()
	defer c.session.mu.Unlock()
	return c.modes()
}

func (c *Call) modes() (agreed, requested audio.ModeSet) {
	agreed = c.session.terms.format.Modes
	for mode := range audio.SID {
		if c.requested.IsSpeech() && mode <= c.requested && agreed.Allows(mode) {
			requested |= 1 << mode
		}
	}
	return agreed, requested
}

// Mode returns the mode in which to encode the next frame: the highest, up to preferred,
// that was agreed and obeys any request, or else the lowest. It changes only when the format allows.
func (t *Talk) Mode(preferred audio.Mode) audio.Mode {
	s := t.call.session
	s.mu.Lock()
	defer s.mu.Unlock()
	agreed, requested := t.call.modes()
	if t.modes.mustKeep(s.terms.format) && agreed.Allows(t.modes.mode) {
		return t.modes.mode
	}
	wanted := cmp.Or(requested, agreed)
	best := audio.NoData
	for mode := range audio.SID {
		if wanted.Allows(mode) && (best == audio.NoData || mode <= preferred) {
			best = mode
		}
	}
	return best
}
