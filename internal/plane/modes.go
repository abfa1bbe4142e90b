package plane

import (
	"fmt"

	"github.com/mcpttgo/mcptt-go/internal/mcsdp"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// modeLog holds a talker's frames to the modes that were agreed (RFC 4867 8.2).
type modeLog struct {
	mode            audio.Mode // of the last speech frame
	spoken, changed bool
	since           int // frames since the last change, the one that made it included
}

// admit notes the next frame, unless the format forbids it.
func (l *modeLog) admit(format mcsdp.Format, mode audio.Mode) error {
	if mode.IsSpeech() {
		if !format.Modes.Allows(mode) {
			return fmt.Errorf("%w: a frame has %v, and speech must be encoded at one of %v", ErrMode, mode, format.Modes)
		}
		if l.spoken && mode != l.mode {
			if format.EvenChanges && l.changed && l.since%2 != 0 {
				return fmt.Errorf("%w: %v, since the mode may change only at every second frame", ErrMode, mode)
			}
			l.changed, l.since = true, 0
		}
		l.mode, l.spoken = mode, true
	}
	l.since++
	return nil
}
