package pcm

import (
	"fmt"
	"unsafe"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

const (
	// Rate is the codec's number of samples a second.
	Rate = 16000
	// FrameSamples is the number of samples in a frame.
	FrameSamples = 320
	// storedRoom is more than the largest frame with its header byte.
	storedRoom = 128
)

// EncoderOptions are the choices of an Encoder beyond its mode.
type EncoderOptions struct {
	// DTX replaces the frames of a pause with SID and NoData frames, which take
	// almost no bandwidth.
	DTX bool
}

// Encoder turns samples into frames. It is not safe for concurrent use.
type Encoder struct {
	codec   instance
	mode    audio.Mode
	dtx     uintptr
	samples [FrameSamples]int16
	filled  int
	stored  [storedRoom]byte
}

// NewEncoder returns an encoder for one of the speech modes; [audio.Mode1265] is
// the usual choice. The encoder must be closed.
func NewEncoder(mode audio.Mode, options EncoderOptions) (*Encoder, error) {
	if !mode.IsSpeech() {
		return nil, fmt.Errorf("pcm: cannot encode as %v, which is not a speech mode", mode)
	}
	codec, err := encoderLibrary().open()
	if err != nil {
		return nil, err
	}
	e := &Encoder{codec: codec, mode: mode}
	if options.DTX {
		e.dtx = 1
	}
	return e, nil
}

// Encode appends to dst a frame for each whole 20 ms of samples. What is left
// over waits for the next call, or for Flush.
func (e *Encoder) Encode(dst []audio.Frame, samples []int16) ([]audio.Frame, error) {
	if e.codec.state == 0 {
		return dst, errClosed
	}
	for len(samples) > 0 {
		n := copy(e.samples[e.filled:], samples)
		samples, e.filled = samples[n:], (e.filled+n)%FrameSamples
		if e.filled > 0 {
			break
		}
		size := int32(call(e.codec.work, e.codec.state, uintptr(e.mode),
			uintptr(unsafe.Pointer(&e.samples)), uintptr(unsafe.Pointer(&e.stored)), e.dtx))
		var f audio.Frame
		if err := f.UnmarshalBinary(e.stored[:min(max(size, 0), storedRoom)]); err != nil {
			return dst, fmt.Errorf("pcm: the encoder failed: %w", err)
		}
		dst = append(dst, f)
	}
	return dst, nil
}

// Flush appends a last frame for the samples left over, filled up with silence.
func (e *Encoder) Flush(dst []audio.Frame) ([]audio.Frame, error) {
	return e.Encode(dst, make([]int16, (FrameSamples-e.filled)%FrameSamples))
}

// Close frees the encoder.
func (e *Encoder) Close() error { return e.codec.close() }

// Decoder turns the frames of one talker into samples. It is not safe for
// concurrent use.
type Decoder struct {
	codec   instance
	stored  [storedRoom]byte
	samples [FrameSamples]int16
}

// NewDecoder returns a decoder, which must be closed.
func NewDecoder() (*Decoder, error) {
	codec, err := decoderLibrary().open()
	if err != nil {
		return nil, err
	}
	return &Decoder{codec: codec}, nil
}

// Decode appends to dst [FrameSamples] samples for each frame. For a lost or
// damaged frame it continues the speech before it, fading; for a pause it makes
// comfort noise.
func (d *Decoder) Decode(dst []int16, frames ...audio.Frame) ([]int16, error) {
	if d.codec.state == 0 {
		return dst, errClosed
	}
	for _, f := range frames {
		if f.Damaged() { // the library ignores the quality bit
			f = audio.LostFrame()
		}
		_, _ = f.AppendBinary(d.stored[:0])
		call(d.codec.work, d.codec.state, uintptr(unsafe.Pointer(&d.stored)), uintptr(unsafe.Pointer(&d.samples)), 0)
		dst = append(dst, d.samples[:]...)
	}
	return dst, nil
}

// Close frees the decoder.
func (d *Decoder) Close() error { return d.codec.close() }
