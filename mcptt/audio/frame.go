package audio

import (
	"errors"
	"fmt"
	"time"
)

// FrameDuration is how long every frame lasts.
const FrameDuration = 20 * time.Millisecond

// maxData is the size of the largest frame, that of Mode2385.
const maxData = 60

// Mode says what a frame holds. Its value is the frame type (FT) of RFC 4867.
type Mode uint8

// The nine speech modes are named for their bit rate: Mode1265 is 12.65 kbit/s.
const (
	Mode660 Mode = iota
	Mode885
	Mode1265
	Mode1425
	Mode1585
	Mode1825
	Mode1985
	Mode2305
	Mode2385
	SID // describes the background noise during a pause

	Lost   Mode = 14 // was sent but did not arrive
	NoData Mode = 15 // nothing was sent
)

// IsSpeech reports whether m is one of the nine speech modes.
func (m Mode) IsSpeech() bool { return m <= Mode2385 }

// Bits returns the size of a frame's data, or -1 if AMR-WB has no such mode.
func (m Mode) Bits() int {
	switch {
	case m <= SID:
		return [...]int{132, 177, 253, 285, 317, 365, 397, 461, 477, 40}[m]
	case m == Lost, m == NoData:
		return 0
	}
	return -1
}

func (m Mode) size() int { return (m.Bits() + 7) / 8 }

// String returns the bit rate of a speech mode, or the name of another.
func (m Mode) String() string {
	switch {
	case m.IsSpeech():
		return fmt.Sprintf("%.2f kbit/s", float64(m.Bits())/20)
	case m == SID:
		return "SID"
	case m == Lost:
		return "lost"
	case m == NoData:
		return "no data"
	}
	return fmt.Sprintf("frame type %d", uint8(m))
}

// Frame is 20 ms of AMR-WB. It is a plain value: copy it freely and compare it
// with ==. The zero Frame has the mode [NoData].
type Frame struct {
	inverted Mode // the mode XOR NoData, which gives the zero value its meaning
	damaged  bool
	data     [maxData]byte
}

// NewFrame returns a frame with a copy of data, which holds mode.Bits() bits in
// the order of RFC 4867 section 4.3.3, padded to a whole byte.
func NewFrame(mode Mode, data []byte) (Frame, error) {
	bits := mode.Bits()
	if bits < 0 {
		return Frame{}, fmt.Errorf("audio: AMR-WB has no %v", mode)
	}
	if len(data) != mode.size() {
		return Frame{}, fmt.Errorf("audio: a frame of mode %v has %d bytes of data, not %d", mode, mode.size(), len(data))
	}
	f := Frame{inverted: mode ^ NoData}
	copy(f.data[:], data)
	if bits%8 != 0 {
		// Padding does not travel, so it must not make two frames differ.
		f.data[bits/8] &= 0xff << (8 - bits%8)
	}
	return f, nil
}

// LostFrame returns the frame that stands in for one that did not arrive.
func LostFrame() Frame { return Frame{inverted: Lost ^ NoData} }

// Mode returns what the frame holds.
func (f Frame) Mode() Mode { return f.inverted ^ NoData }

// Damaged reports whether the frame's source marked it as badly received (its
// quality bit is 0). A decoder conceals such a frame.
func (f Frame) Damaged() bool { return f.damaged }

// String describes the frame without its data.
func (f Frame) String() string {
	if f.damaged {
		return f.Mode().String() + " (damaged)"
	}
	return f.Mode().String()
}

// The header of a stored frame is P, FT (4 bits), Q, P, P (RFC 4867 5.3).
const qualityBit = 1 << 2

func headerMode(header byte) Mode { return Mode(header >> 3 & 15) }

// AppendBinary appends the frame as a file stores it and as codec libraries
// take it: one header byte, then the data. It never fails.
func (f Frame) AppendBinary(b []byte) ([]byte, error) {
	header := byte(f.Mode()) << 3
	if !f.damaged {
		header |= qualityBit
	}
	return append(append(b, header), f.data[:f.Mode().size()]...), nil
}

// MarshalBinary returns what [Frame.AppendBinary] appends.
func (f Frame) MarshalBinary() ([]byte, error) { return f.AppendBinary(nil) }

// UnmarshalBinary reads one frame in the form of [Frame.AppendBinary].
func (f *Frame) UnmarshalBinary(b []byte) error {
	if len(b) == 0 {
		return errors.New("audio: a frame needs at least its header byte")
	}
	frame, err := NewFrame(headerMode(b[0]), b[1:])
	if err != nil {
		return err
	}
	// NoData is never sent, so it has no quality to keep.
	frame.damaged = b[0]&qualityBit == 0 && frame.Mode() != NoData
	*f = frame
	return nil
}
