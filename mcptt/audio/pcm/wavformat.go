package pcm

import (
	"encoding/binary"
	"fmt"
	"math"
)

const (
	maxChannels = 64

	tagInteger    = 1
	tagFloat      = 3
	tagALaw       = 6
	tagMuLaw      = 7
	tagExtensible = 0xfffe

	// The sizes of a plain "fmt " chunk, and of an extensible one up to the end of its subformat's first field.
	plainFormatSize      = 16
	extensibleFormatSize = 28
)

// compressions name the commonest of the other format tags.
var compressions = map[uint16]string{
	0x02: "Microsoft ADPCM", 0x11: "IMA ADPCM", 0x22: "TrueSpeech", 0x31: "GSM", 0x45: "G.726", 0x50: "MPEG audio", 0x55: "MP3", 0xff: "AAC", 0x28f: "G.722",
}

// wavInput is a WAV file's "fmt " chunk.
type wavInput struct {
	order          binary.ByteOrder
	tag            uint16
	rate, channels int
	width          int // bytes in a sample
}

func parseFormat(b []byte, order binary.ByteOrder) (wavInput, error) {
	in := wavInput{order: order, tag: order.Uint16(b), channels: int(order.Uint16(b[2:])), rate: int(order.Uint32(b[4:]))}
	if in.tag == tagExtensible {
		if len(b) < extensibleFormatSize-2 {
			return in, formatError("its extensible format has only %d bytes, and lacks the subformat", len(b))
		}
		in.tag = subformat(b[24:], order)
	}
	if in.channels < 1 || in.channels > maxChannels {
		return in, formatError("it has %d channels", in.channels)
	}
	if checkRate(in.rate) != nil {
		problem := fmt.Sprintf("its rate of %d Hz is outside %d to %d", in.rate, minRate, maxRate)
		if in.rate > 0 {
			problem += "; " + advice
		}
		return in, formatError("%s", problem)
	}
	in.width = in.sampleWidth(int64(order.Uint32(b[8:])), int(order.Uint16(b[12:])), int(order.Uint16(b[14:])))
	var readable bool
	switch in.tag {
	case tagInteger:
		readable = in.width >= 1 && in.width <= 4
	case tagFloat:
		readable = in.width == 4 || in.width == 8
	case tagALaw, tagMuLaw:
		readable = in.width == 1
	default:
		format := fmt.Sprintf("format %#x", in.tag)
		if name, known := compressions[in.tag]; known {
			format += ", " + name
		}
		return in, formatError("its sound is compressed (%s); convert it to plain PCM with %s", format, command)
	}
	if !readable {
		return in, formatError("it has samples of %d bytes; %s", in.width, advice)
	}
	return in, nil
}

// subformat returns the format tag with which a GUID opens. Big-endian files have it in three
// ways: as a number of 32 bits, as one of 16 bits, and left as in a little-endian file.
func subformat(guid []byte, order binary.ByteOrder) uint16 {
	tag := order.Uint16(guid)
	switch {
	case order == binary.LittleEndian:
		return tag
	case tag == 0 && len(guid) >= 4:
		return order.Uint16(guid[2:])
	case guid[1] == 0:
		return uint16(guid[0])
	}
	return tag
}

// sampleWidth goes by the size of a block, which allows for padding, unless the other fields show that to be wrong.
func (in *wavInput) sampleWidth(bytesPerSecond int64, block, bits int) int {
	padded, packed := block/in.channels, (bits+7)/8
	rateIsOfPacked := bytesPerSecond == int64(in.rate)*int64(in.channels*packed)
	if block > 0 && packed > 0 && packed <= 8 && (packed > padded || rateIsOfPacked) {
		return packed
	}
	return padded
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
