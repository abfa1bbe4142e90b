//go:build interop

package pcm_test

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/audio/pcm"
)

func TestSetMode(t *testing.T) {
	encoder, err := pcm.NewEncoder(audio.Mode2385, pcm.EncoderOptions{})
	if err != nil {
		t.Fatal(err)
	}
	defer encoder.Close()
	for _, mode := range []audio.Mode{audio.Mode660, audio.Mode1265} {
		if err := encoder.SetMode(mode); err != nil {
			t.Fatal(err)
		}
		frames, err := encoder.Encode(nil, make([]int16, pcm.FrameSamples))
		if err != nil || len(frames) != 1 || frames[0].Mode() != mode {
			t.Errorf("for %v: got %v, %v", mode, frames, err)
		}
	}
	if encoder.SetMode(audio.SID) == nil {
		t.Error("SID is taken for a speech mode")
	}
}
