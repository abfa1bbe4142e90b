package floor

import (
	"encoding/binary"
	"fmt"
)

// coder walks the fields of a message to encode, decode or print them, so that
// each message's layout is written down once.
type coder struct {
	mode   coderMode
	buf    []byte // the output or, when decoding, the packet's fields
	failed string // the name of a field that could not be coded
}

type coderMode uint8

const (
	encoding coderMode = iota
	decoding
	printing
)

// field is one application specific data field (TS 24.380 8.1.3).
type field[T any] struct {
	id   byte
	name string
	format[T]
}

// format is how a field's value is written. Both functions report whether the
// value was valid.
type format[T any] struct {
	verb string // for fmt
	put  func(dst []byte, v T) ([]byte, bool)
	get  func(value []byte) (T, bool)
}

// lengthSize returns the octets that the length of a field takes.
func lengthSize(id byte) int {
	if id >= 192 {
		return 2
	}
	return 1
}

func padded(n int) int { return (n + 3) &^ 3 }

// when codes a field that is sent only if send is true. It reports whether the
// message has the field.
func when[T any](c *coder, f *field[T], v *T, send bool) bool {
	switch {
	case c.mode == decoding:
		value, found := c.find(f.id)
		if !found {
			return false
		}
		got, ok := f.get(value)
		if ok {
			*v = got
		}
		return ok
	case !send:
	case c.mode == printing:
		c.buf = fmt.Appendf(c.buf, " %s="+f.verb, f.name, *v)
	default:
		start, head := len(c.buf), 1+lengthSize(f.id)
		buf, ok := f.put(append(c.buf, f.id, 0, 0)[:start+head], *v)
		size := len(buf) - start - head
		if !ok || size >= 1<<(8*lengthSize(f.id)) {
			c.failed = f.name
			return false
		}
		if head == 3 {
			buf[start+1] = byte(size >> 8)
		}
		buf[start+head-1] = byte(size)
		c.buf = pad(buf, head+size)
	}
	return send
}

// pad appends the zeros that bring n octets to a multiple of four.
func pad(dst []byte, n int) []byte { return append(dst, "\x00\x00\x00"[:padded(n)-n]...) }

// always codes a field that is always sent, but is not missed when absent.
func always[T any](c *coder, f *field[T], v *T) { when(c, f, v, true) }

// required codes a field without which the message has no safe meaning.
func required[T any](c *coder, f *field[T], v *T) {
	if !when(c, f, v, true) {
		c.failed = f.name
	}
}

func nonzero[T comparable](c *coder, f *field[T], v *T) {
	var zero T
	when(c, f, v, *v != zero)
}

func nonempty[T any](c *coder, f *field[[]T], v *[]T) { when(c, f, v, len(*v) > 0) }

func optional[T any](c *coder, f *field[T], v *Optional[T]) {
	set(c, &v.Present, when(c, f, &v.Value, v.Present))
}

// set stores a decoded value. Encoding and printing leave a message untouched,
// so one message can be sent and traced from several goroutines.
func set[T any](c *coder, dst *T, v T) {
	if c.mode == decoding {
		*dst = v
	}
}

// find returns the value of the first field with an ID.
func (c *coder) find(id byte) ([]byte, bool) {
	for b := c.buf; len(b) > 0; {
		head := 1 + lengthSize(b[0])
		if len(b) < head {
			break
		}
		size := int(b[1])
		if head == 3 {
			size = int(binary.BigEndian.Uint16(b[1:]))
		}
		if head+size > len(b) {
			break
		}
		// Padding is skipped by count, never by value: 0 is Floor Priority's ID.
		if b[0] == id && size > 0 {
			return b[head : head+size], true
		}
		b = b[min(padded(head+size), len(b)):]
	}
	return nil, false
}
