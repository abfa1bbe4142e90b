package pcm

import (
	"fmt"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// SetMode changes the speech mode from the next frame on, as a listener may ask in the middle of a turn.
func (e *Encoder) SetMode(mode audio.Mode) error {
	if !mode.IsSpeech() {
		return fmt.Errorf("pcm: cannot encode as %v, which is not a speech mode", mode)
	}
	e.mode = mode
	return nil
}
