package pcm

import (
	"io"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// EncodeWAV returns the sound of a WAV file as frames: it does what [ReadWAV]
// and a new [Encoder] do. [audio.FromSlice] makes them a source to speak in a call.
func EncodeWAV(r io.Reader, mode audio.Mode, options EncoderOptions) ([]audio.Frame, error) {
	samples, err := ReadWAV(r)
	if err != nil {
		return nil, err
	}
	encoder, err := NewEncoder(mode, options)
	if err != nil {
		return nil, err
	}
	defer encoder.Close()
	frames, err := encoder.Encode(nil, samples)
	if err != nil {
		return nil, err
	}
	return encoder.Flush(frames)
}
