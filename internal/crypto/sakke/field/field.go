// Package field is arithmetic modulo the 1024-bit prime p of SAKKE parameter
// set 1.
//
// No branch or memory address depends on the value of an element, and nothing
// allocates but InvertAll. A result may share memory with an operand.
//
// On amd64, assembly is chosen by CPU feature when the program starts. The
// build tag purego leaves it out.
package field

import (
	"encoding/binary"
	"math/bits"
)

//go:generate go run ./gen

const (
	// Size is the length of an encoded element.
	Size  = 128
	limbs = Size / 8
)

// Element holds x·R mod p for R = 2^1024 (Montgomery form), lowest word first.
// The zero value is 0.
type Element [limbs]uint64

// One returns 1.
func One() Element { return r1 }

// SetBytes sets z to the big-endian integer b and reports whether that is
// below p.
func (z *Element) SetBytes(b *[Size]byte) bool {
	var borrow uint64
	for i := range z {
		z[i] = binary.BigEndian.Uint64(b[Size-8-8*i:])
		_, borrow = bits.Sub64(z[i], modulus[i], borrow)
	}
	z.Mul(z, &r2)
	return borrow == 1
}

// Bytes returns z as a big-endian integer.
func (z *Element) Bytes() (b [Size]byte) {
	var plain Element
	plain.Mul(z, &Element{1})
	for i, word := range &plain {
		binary.BigEndian.PutUint64(b[Size-8-8*i:], word)
	}
	return b
}

// Mul sets z to x·y and returns z.
func (z *Element) Mul(x, y *Element) *Element { mul(z, x, y); return z }

// Add sets z to x + y and returns z.
func (z *Element) Add(x, y *Element) *Element { add(z, x, y); return z }

// Sub sets z to x - y and returns z.
func (z *Element) Sub(x, y *Element) *Element { sub(z, x, y); return z }

// Neg sets z to -x and returns z.
func (z *Element) Neg(x *Element) *Element { return z.Sub(&Element{}, x) }

// Equal reports whether z and x are the same.
func (z *Element) Equal(x *Element) bool {
	var differ uint64
	for i := range z {
		differ |= z[i] ^ x[i]
	}
	return differ == 0
}

// SwapIf exchanges z and x if bit is 1, and leaves them if it is 0.
//
//go:norace
func (z *Element) SwapIf(x *Element, bit uint64) {
	for i := range z {
		d := (z[i] ^ x[i]) & -bit
		z[i] ^= d
		x[i] ^= d
	}
}

// NegIf negates z if bit is 1, and leaves it if it is 0.
func (z *Element) NegIf(bit uint64) {
	var negated Element
	z.SwapIf(negated.Neg(z), bit)
}

// Sqrt sets z to x^((p+1)/4) and reports whether x is a square. If it is, z is
// the root that is a square too.
func (z *Element) Sqrt(x *Element) bool {
	var powers [16]Element
	powers[0] = r1
	for i := 1; i < len(powers); i++ {
		powers[i].Mul(&powers[i-1], x)
	}
	exponent := modulus
	exponent[0]++
	// Take p+1 four bits at a time, from the top down to bit 4.
	root := r1
	for i := 8*Size - 4; i >= 4; i -= 4 {
		for range 4 {
			root.Mul(&root, &root)
		}
		root.Mul(&root, &powers[exponent[i/64]>>(i%64)&15])
	}
	root.Mul(&root, &root).Mul(&root, &root).Mul(&root, &powers[exponent[0]>>2&3])
	*z = root
	return root.Mul(&root, &root).Equal(&powers[1])
}

// TableSize is the number of elements in a Table.
const TableSize = 32

// Table holds elements to be chosen from by a secret index.
type Table [TableSize]Element

// Lookup sets z to table[index]. It reads the whole table.
func (z *Element) Lookup(table *Table, index uint64) { lookup(z, table, index) }

//go:norace
func lookupPortable(z *Element, table *Table, index uint64) {
	for at := 0; at < limbs; at += 8 {
		var a, b, c, d, e, f, g, h uint64
		for i := range table {
			mask := uint64(int64((uint64(i)^index)-1) >> 63)
			w := (*[8]uint64)(table[i][at:])
			a, b, c, d = a|w[0]&mask, b|w[1]&mask, c|w[2]&mask, d|w[3]&mask
			e, f, g, h = e|w[4]&mask, f|w[5]&mask, g|w[6]&mask, h|w[7]&mask
		}
		*(*[8]uint64)(z[at:]) = [8]uint64{a, b, c, d, e, f, g, h}
	}
}
