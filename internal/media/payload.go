package media

import (
	"errors"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

const (
	// FrameSamples is how far the RTP timestamp moves for each frame (RFC 4867 4.1).
	FrameSamples = 320
	// maxFramesReceived bounds the work that one packet can cause.
	maxFramesReceived = 100
	// maxStoredFrame is the largest frame with its header byte.
	maxStoredFrame = 61
	// noModeRequest is the CMR of a sender with no preference (RFC 4867 4.3.1).
	noModeRequest = 15
)

var errPayload = errors.New("media: malformed AMR-WB payload")

// layout holds all that differs between the bandwidth-efficient payload
// (RFC 4867 4.3) and the octet-aligned one (4.4): the second pads each field.
type layout struct{ octetAligned bool }

// width returns the room that a field of so many bits takes.
func (l layout) width(bits int) int {
	if l.octetAligned {
		return (bits + 7) &^ 7
	}
	return bits
}

// An entry of the table of contents is F, FT (4 bits) and Q. In the top of a
// byte it equals the header of a stored frame, but for F.
const (
	requestBits = 4
	entryBits   = 6
	entryMask   = 0xfc
	followsBit  = 0x80
	qualityBit  = 0x04
)

// modeRequest returns the CMR, with which a payload starts in either layout.
func modeRequest(payload []byte) audio.Mode { return audio.Mode(payload[0] >> 4) }

func entryMode(entry byte) audio.Mode { return audio.Mode(entry >> 3 & 15) }

// appendPayload appends the RTP payload that carries frames.
func (l layout) appendPayload(dst []byte, frames []audio.Frame) []byte {
	w := bitWriter{buf: dst, at: 8 * len(dst)}
	w.write([]byte{noModeRequest << 4}, l.width(requestBits))
	var scratch [maxStoredFrame]byte
	for i, f := range frames {
		stored, _ := f.AppendBinary(scratch[:0])
		if i < len(frames)-1 {
			stored[0] |= followsBit
		}
		w.write(stored[:1], l.width(entryBits))
	}
	for _, f := range frames {
		stored, _ := f.AppendBinary(scratch[:0])
		w.write(stored[1:], l.width(f.Mode().Bits()))
	}
	return w.buf
}

// count checks a payload and returns how many frames it holds. One of the wrong
// length is refused (RFC 4867 4.5.1), which also catches nearly every wrong layout.
func (l layout) count(payload []byte) (int, error) {
	at, data := l.width(requestBits), 0
	for n := 1; n <= maxFramesReceived && at+entryBits <= 8*len(payload); n++ {
		entry := byteAt(payload, at)
		bits := entryMode(entry).Bits()
		if bits < 0 {
			break
		}
		at, data = at+l.width(entryBits), data+l.width(bits)
		if entry&followsBit == 0 {
			if (at+data+7)/8 != len(payload) {
				break
			}
			return n, nil
		}
	}
	return 0, errPayload
}

// unlikely reports whether a payload that count has accepted may fit by chance:
// the four bits after an octet-aligned CMR are sent as zeros (RFC 4867 4.4.1).
func (l layout) unlikely(payload []byte) bool { return l.octetAligned && payload[0]&0x0f != 0 }

// frames passes emit the n frames that count found, from number skip on.
func (l layout) frames(payload []byte, n, skip int, emit func(audio.Frame)) {
	table := l.width(requestBits)
	at := table + n*l.width(entryBits)
	for i := range n {
		var stored [maxStoredFrame]byte
		stored[0] = byteAt(payload, table+i*l.width(entryBits)) & entryMask &^ followsBit
		bits := entryMode(stored[0]).Bits()
		size := (bits + 7) / 8
		for j := range size {
			stored[1+j] = byteAt(payload, at+8*j)
		}
		at += l.width(bits)
		var f audio.Frame
		if i >= skip && f.UnmarshalBinary(stored[:1+size]) == nil {
			emit(f)
		}
	}
}

// byteAt returns the eight bits from bit position at, with zeros past the end.
func byteAt(b []byte, at int) byte {
	i, shift := at/8, at%8
	v := b[i] << shift
	if i+1 < len(b) {
		v |= b[i+1] >> (8 - shift)
	}
	return v
}

type bitWriter struct {
	buf []byte
	at  int // in bits
}

// write appends the first n bits of src, whose other bits are zero.
func (w *bitWriter) write(src []byte, n int) {
	if shift := w.at % 8; shift == 0 {
		w.buf = append(w.buf, src...)
	} else {
		for _, b := range src {
			w.buf[len(w.buf)-1] |= b >> shift
			w.buf = append(w.buf, b<<(8-shift))
		}
	}
	w.at += n
	w.buf = w.buf[:(w.at+7)/8]
}
