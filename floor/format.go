package floor

import (
	"bytes"
	"encoding/binary"
	"fmt"
	"math"
	"strings"
	"time"
)

// wordFormat is a 16-bit number.
func wordFormat[T ~uint16](verb string) format[T] {
	return format[T]{
		verb,
		func(b []byte, v T) ([]byte, bool) { return binary.BigEndian.AppendUint16(b, uint16(v)), true },
		func(b []byte) (T, bool) {
			if len(b) != 2 {
				return 0, false
			}
			return T(binary.BigEndian.Uint16(b)), true
		},
	}
}

// asWord is a value that converts to and from a 16-bit number.
func asWord[T any](verb string, to func(T) (uint16, bool), from func(uint16) (T, bool)) format[T] {
	word := wordFormat[uint16](verb)
	return format[T]{
		verb,
		func(b []byte, v T) ([]byte, bool) {
			w, ok := to(v)
			return binary.BigEndian.AppendUint16(b, w), ok
		},
		func(b []byte) (T, bool) {
			w, whole := word.get(b)
			v, ok := from(w)
			return v, whole && ok
		},
	}
}

// octetFormat is an octet and a spare one.
func octetFormat[T ~uint8]() format[T] {
	return asWord("%v",
		func(v T) (uint16, bool) { return uint16(v) << 8, true },
		func(w uint16) (T, bool) { return T(w >> 8), true })
}

// flagFormat is a 16-bit number with two values; the others are reserved.
func flagFormat(yes, no uint16) format[bool] {
	return asWord("%v",
		func(v bool) (uint16, bool) {
			if v {
				return yes, true
			}
			return no, true
		},
		func(w uint16) (bool, bool) { return w == yes, w == yes || w == no })
}

var (
	secondsFormat = asWord("%v",
		func(d time.Duration) (uint16, bool) {
			// Rounded up, so that a short time does not read as no limit.
			return uint16((d + time.Second - 1) / time.Second), d > 0 && d <= math.MaxUint16*time.Second
		},
		func(w uint16) (time.Duration, bool) { return time.Duration(w) * time.Second, true })

	// Some senders leave the acknowledgement bit in, which 8.2.3.14 clears.
	messageTypeFormat = asWord("%q",
		func(t Type) (uint16, bool) { return uint16(t) << 8, t <= subtypeMask },
		func(w uint16) (Type, bool) { return Type(w>>8) & subtypeMask, true })

	pairFormat = asWord("%v",
		func(p [2]uint8) (uint16, bool) { return binary.BigEndian.Uint16(p[:]), true },
		func(w uint16) ([2]uint8, bool) { return [2]uint8{uint8(w >> 8), uint8(w)}, true })
)

// streamsFormat is 8.3.3.2, which needs the second octet only with floor control.
var streamsFormat = format[Streams]{
	"%+v",
	func(b []byte, s Streams) ([]byte, bool) { return append(b, s.Audio, s.Control), true },
	func(b []byte) (Streams, bool) {
		var octets [2]byte
		copy(octets[:], b)
		return Streams{Audio: octets[0], Control: octets[1]}, len(b) <= len(octets)
	},
}

// text drops the padding that some senders count into a length.
func text[T ~string](b []byte) T { return T(strings.TrimRight(string(b), "\x00")) }

func textFormat[T ~string]() format[T] {
	return format[T]{
		"%q",
		func(b []byte, v T) ([]byte, bool) { return append(b, v...), true },
		func(b []byte) (T, bool) { return text[T](b), true },
	}
}

// listFormat is a count and that many items. cut reads one and returns the rest.
func listFormat[T any](verb string, put func([]byte, T) ([]byte, bool), cut func([]byte) (T, []byte, bool)) format[[]T] {
	return format[[]T]{
		verb,
		func(b []byte, items []T) ([]byte, bool) {
			b = append(b, byte(len(items)))
			for _, item := range items {
				var ok bool
				if b, ok = put(b, item); !ok {
					return b, false
				}
			}
			return b, true
		},
		func(b []byte) (items []T, ok bool) {
			count, rest := b[0], b[1:]
			for range count {
				var item T
				if item, rest, ok = cut(rest); !ok {
					return nil, false
				}
				items = append(items, item)
			}
			return items, true
		},
	}
}

// textsFormat is a list of URIs, each after its length (8.2.3.17).
func textsFormat[T ~string]() format[[]T] {
	return listFormat("%q",
		func(b []byte, v T) ([]byte, bool) { return append(append(b, byte(len(v))), v...), true },
		func(b []byte) (T, []byte, bool) {
			if len(b) == 0 || int(b[0]) >= len(b) {
				return "", nil, false
			}
			end := 1 + int(b[0])
			return T(b[1:end]), b[end:], true
		})
}

func putLocation(b []byte, l Location) ([]byte, bool) {
	size, known := l.Type.size()
	b = append(b, byte(l.Type))
	for i := size - 1; i >= 0; i-- {
		b = append(b, byte(l.Value>>(8*i)))
	}
	return b, known && l.Value>>(8*size) == 0
}

func cutLocation(b []byte) (l Location, rest []byte, ok bool) {
	if len(b) == 0 {
		return l, nil, false
	}
	l.Type = LocationType(b[0])
	size, known := l.Type.size()
	if !known || size >= len(b) {
		return l, nil, false
	}
	for _, octet := range b[1 : 1+size] {
		l.Value = l.Value<<8 | uint64(octet)
	}
	return l, b[1+size:], true
}

var locationFormat = format[Location]{"%v", putLocation, func(b []byte) (Location, bool) {
	l, _, ok := cutLocation(b)
	return l, ok
}}

func putWords(b []byte, words []uint32) []byte {
	for _, w := range words {
		b = binary.BigEndian.AppendUint32(b, w)
	}
	return b
}

func getWords(b []byte) (words []uint32) {
	for ; len(b) >= 4; b = b[4:] {
		words = append(words, binary.BigEndian.Uint32(b))
	}
	return words
}

// ssrcFormat is an SSRC and two spare octets (8.2.3.16).
var ssrcFormat = format[uint32]{
	"%#x",
	func(b []byte, v uint32) ([]byte, bool) {
		return append(binary.BigEndian.AppendUint32(b, v), 0, 0), true
	},
	func(b []byte) (uint32, bool) {
		if len(b) < 4 {
			return 0, false
		}
		return binary.BigEndian.Uint32(b), true
	},
}

// ssrcsFormat is a count, a spare octet and the SSRCs (8.2.3.18).
var ssrcsFormat = format[[]uint32]{
	"%#x",
	func(b []byte, v []uint32) ([]byte, bool) { return putWords(append(b, byte(len(v)), 0), v), true },
	func(b []byte) ([]uint32, bool) {
		end := 2 + 4*int(b[0])
		if end > len(b) {
			return nil, false
		}
		return getWords(b[2:end]), true
	},
}

// trackFormat is 8.2.3.13: the participant type is padded inside the field.
var trackFormat = format[Track]{
	"%v",
	func(b []byte, t Track) ([]byte, bool) {
		var queueing byte
		if t.Queueing {
			queueing = 1
		}
		n := len(t.ParticipantType)
		b = append(append(b, queueing, byte(n)), t.ParticipantType...)
		return putWords(pad(b, n), t.References), true
	},
	func(b []byte) (Track, bool) {
		if len(b) < 2 || 2+padded(int(b[1])) > len(b) {
			return Track{}, false
		}
		n := int(b[1])
		return Track{Queueing: b[0] == 1, ParticipantType: string(b[2 : 2+n]), References: getWords(b[2+padded(n):])}, true
	},
}

// rejection is the Reject Cause field (8.2.3.4).
type rejection[C ~uint16] struct {
	cause  C
	phrase string
}

func (r rejection[C]) String() string {
	s := fmt.Sprintf("%d (%v)", uint16(r.cause), r.cause)
	if r.phrase != "" {
		s += fmt.Sprintf(" phrase=%q", r.phrase)
	}
	return s
}

func rejectionFormat[C ~uint16]() format[rejection[C]] {
	return format[rejection[C]]{
		"%v",
		func(b []byte, r rejection[C]) ([]byte, bool) {
			return append(binary.BigEndian.AppendUint16(b, uint16(r.cause)), r.phrase...), true
		},
		func(b []byte) (rejection[C], bool) {
			if len(b) < 2 {
				return rejection[C]{}, false
			}
			return rejection[C]{C(binary.BigEndian.Uint16(b)), text[string](b[2:])}, true
		},
	}
}

// identity is the MCPTT Session Identity field (8.3.3.3).
type identity struct {
	kind SessionType
	uri  string
}

func (i identity) String() string { return fmt.Sprintf("%q type=%v", i.uri, i.kind) }

var identityFormat = format[identity]{
	"%v",
	func(b []byte, i identity) ([]byte, bool) { return append(append(b, byte(i.kind)), i.uri...), true },
	func(b []byte) (identity, bool) { return identity{SessionType(b[0]), text[string](b[1:])}, true },
}

// opaque is a key message, of which a trace shows only the size.
type opaque []byte

func (o opaque) String() string { return fmt.Sprintf("(%d octets)", len(o)) }

var opaqueFormat = format[opaque]{
	"%v",
	func(b []byte, o opaque) ([]byte, bool) { return append(b, o...), true },
	func(b []byte) (opaque, bool) { return bytes.Clone(b), true },
}
