package pcm

import (
	"bufio"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"math"
)

// ErrFormat is wrapped by the error for a file that ReadWAV cannot read.
var ErrFormat = errors.New("not a usable WAV file")

const (
	maxChannels = 64
	// maxSamples bounds what ReadWAV returns: an hour, 115 MB.
	maxSamples = 3600 * Rate

	tagInteger    = 1
	tagFloat      = 3
	tagALaw       = 6
	tagMuLaw      = 7
	tagExtensible = 0xfffe
)

func formatError(format string, args ...any) error {
	return fmt.Errorf("pcm: %w: %s", ErrFormat, fmt.Sprintf(format, args...))
}

// wavInput is a WAV file's "fmt " chunk.
type wavInput struct {
	order          binary.ByteOrder
	tag            uint16
	rate, channels int
	width          int // bytes in a sample
}

// ReadWAV returns up to an hour of sound from a WAV file, mixed to mono and
// resampled to [Rate]. It reads integer samples of 8 to 32 bits, floating point,
// A-law and µ-law. Like a player, it takes a file that ends early, as one written
// to a pipe does, for what it holds.
func ReadWAV(r io.Reader) ([]int16, error) {
	src := bufio.NewReader(r)
	var head [12]byte
	if err := readHeader(src, head[:]); err != nil {
		return nil, err
	}
	in := wavInput{order: binary.LittleEndian}
	switch string(head[:4]) + string(head[8:]) {
	case "RIFFWAVE", "RF64WAVE":
	case "RIFXWAVE":
		in.order = binary.BigEndian
	default:
		return nil, formatError("it does not start with RIFF and WAVE")
	}
	for {
		if err := readHeader(src, head[:8]); err != nil {
			return nil, err
		}
		size := int64(in.order.Uint32(head[4:]))
		chunk := io.LimitReader(src, size+size%2)
		switch string(head[:4]) {
		case "fmt ":
			if err := in.readFormat(chunk, size); err != nil {
				return nil, err
			}
		case "data":
			// A writer that cannot seek leaves the size at its least or greatest.
			if size == 0 || size == math.MaxUint32 {
				size = math.MaxInt64
			}
			return in.readSamples(io.LimitReader(src, size))
		}
		if _, err := io.Copy(io.Discard, chunk); err != nil {
			return nil, fmt.Errorf("pcm: %w", err)
		}
	}
}

func isEOF(err error) bool { return errors.Is(err, io.EOF) || errors.Is(err, io.ErrUnexpectedEOF) }

func readHeader(r io.Reader, b []byte) error {
	if _, err := io.ReadFull(r, b); isEOF(err) {
		return formatError("it ends before any sound")
	} else if err != nil {
		return fmt.Errorf("pcm: %w", err)
	}
	return nil
}

func (in *wavInput) readFormat(chunk io.Reader, size int64) error {
	var b [26]byte
	if err := readHeader(chunk, b[:min(max(size, 16), int64(len(b)))]); err != nil {
		return err
	}
	in.tag, in.channels, in.rate = in.order.Uint16(b[0:]), int(in.order.Uint16(b[2:])), int(in.order.Uint32(b[4:]))
	if in.tag == tagExtensible { // the real tag opens the subformat's GUID
		in.tag = in.order.Uint16(b[24:])
	}
	if in.channels < 1 || in.channels > maxChannels {
		return formatError("it has %d channels", in.channels)
	}
	if checkRate(in.rate) != nil {
		return formatError("its rate of %d Hz is outside %d to %d", in.rate, minRate, maxRate)
	}
	in.width = int(in.order.Uint16(b[12:])) / in.channels
	switch in.tag {
	case tagInteger:
		if in.width >= 1 && in.width <= 4 {
			return nil
		}
	case tagFloat:
		if in.width == 4 || in.width == 8 {
			return nil
		}
	case tagALaw, tagMuLaw:
		if in.width == 1 {
			return nil
		}
	default:
		return formatError("its sound is compressed (format %#x); convert it to plain PCM", in.tag)
	}
	return formatError("it has samples of %d bytes", in.width)
}

func (in *wavInput) readSamples(data io.Reader) ([]int16, error) {
	if in.channels == 0 {
		return nil, formatError("its sound comes before its format")
	}
	resampler, err := NewResampler(in.rate, Rate)
	if err != nil {
		return nil, err
	}
	block := in.channels * in.width
	raw, mono := make([]byte, 1024*block), make([]int16, 1024)
	var out []int16
	for len(out) <= maxSamples {
		n, err := io.ReadFull(data, raw)
		for i := range n / block {
			sum := 0.0
			for channel := range in.channels {
				sum += in.sample(raw[i*block+channel*in.width:][:in.width])
			}
			mono[i] = clip(sum / float64(in.channels))
		}
		out = resampler.Resample(out, mono[:n/block])
		if isEOF(err) {
			return resampler.Flush(out), nil
		} else if err != nil {
			return nil, fmt.Errorf("pcm: %w", err)
		}
	}
	return nil, formatError("it lasts more than an hour")
}

// sample decodes one sample, on the scale of an int16.
func (in *wavInput) sample(b []byte) float64 {
	switch {
	case in.tag == tagALaw:
		return aLaw(b[0])
	case in.tag == tagMuLaw:
		return muLaw(b[0])
	case in.tag == tagFloat && in.width == 4:
		return float64(math.Float32frombits(in.order.Uint32(b))) * 32768
	case in.tag == tagFloat:
		return math.Float64frombits(in.order.Uint64(b)) * 32768
	case in.width == 1: // the only unsigned size
		return (float64(b[0]) - 128) * 256
	}
	var v uint32
	for i := range b {
		if in.order == binary.BigEndian {
			i = len(b) - 1 - i
		}
		v = v>>8 | uint32(b[i])<<24
	}
	return float64(int32(v)) / 65536
}

// aLaw and muLaw expand the two codes of ITU-T G.711: a sign, a 3-bit segment
// and a 4-bit step.
func aLaw(code byte) float64 {
	code ^= 0x55
	v := int(code&15)<<4 + 8
	if segment := code >> 4 & 7; segment > 0 {
		v = (v + 256) << (segment - 1)
	}
	if code&0x80 == 0 {
		v = -v
	}
	return float64(v)
}

func muLaw(code byte) float64 {
	code = ^code
	v := (int(code&15)<<3+132)<<(code>>4&7) - 132
	if code&0x80 != 0 {
		v = -v
	}
	return float64(v)
}
