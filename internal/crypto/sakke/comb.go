package sakke

import (
	"math/bits"
	"sync"

	"github.com/mcpttgo/mcptt-go/internal/crypto/sakke/field"
)

// Multiples of a fixed base come from signed combs (Hamburg, "Fast and compact
// elliptic-curve cryptography", 3.3). An odd scalar is written with the digits
// +1 and -1 only. A block's table holds the sums of its teeth under every
// choice of signs, up to the sign of the whole, so one addition settles six
// digits and a scalar costs 176 additions and 21 doublings.
const (
	combBlocks  = field.Lanes
	combTeeth   = 6
	combSpacing = 22
	combDigits  = combBlocks * combTeeth * combSpacing
)

// digits holds a bit for each digit: 1 for +1 and 0 for -1.
type digits [(combDigits + 63) / 64]uint64

func (s *scalar) digits() (d digits) {
	// Adding q to an even scalar makes it odd and changes no multiple.
	w := s.words()
	even := w[0]&1 - 1
	var carry uint64
	for i := range w {
		d[i], carry = bits.Add64(w[i], orderWords[i]&even, carry)
	}
	for i := range w {
		d[i] = d[i]>>1 | d[i+1]<<63
	}
	d[(combDigits-1)/64] |= 1 << ((combDigits - 1) % 64)
	return d
}

// entry returns which entry of a block's table to add at a position, and 1 if
// it is to be negated.
func (d *digits) entry(block, position int) (index, negate uint64) {
	for tooth := range combTeeth {
		i := uint((block*combTeeth+tooth)*combSpacing + position)
		index |= (d[i/64] >> (i % 64) & 1) << tooth
	}
	negate = index>>(combTeeth-1) ^ 1
	return (index ^ -negate) % field.TableSize, negate
}

// group is a pointer to an element of a group, written additively.
type group[T any] interface {
	*T
	add(*T)
	double()
	invert()
}

// combEntries returns the tables of base, one block after another.
func combEntries[T any, G group[T]](base T) []T {
	entries := make([]T, 0, combBlocks*field.TableSize)
	for range combBlocks {
		// The first entry has +1 for the top tooth and -1 for the others.
		// Turning a tooth to +1 adds its double.
		var doubles [combTeeth]T
		var first T
		for tooth := range combTeeth {
			if tooth == combTeeth-1 {
				G(&first).invert()
			}
			if tooth == 0 {
				first = base
			} else {
				G(&first).add(&base)
			}
			G(&base).double()
			doubles[tooth] = base
			for range combSpacing - 1 {
				G(&base).double()
			}
		}
		start := len(entries)
		entries = append(entries, first)
		for tooth := range combTeeth - 1 {
			for _, e := range entries[start:] {
				entries = append(entries, e)
				G(&entries[len(entries)-1]).add(&doubles[tooth])
			}
		}
	}
	return entries
}

// combTable is one coordinate of a comb's entries.
type combTable [combBlocks]field.Table

// pointComb holds multiples of a point of order q, in 96 KiB.
type pointComb struct {
	yPlusX, yMinusX, twoXY combTable
	wide                   *widePointComb // nil without fast vectors
}

var baseComb = sync.OnceValue(func() *pointComb { return newPointComb(basePoint.edwards()) })

func newPointComb(base edwards) *pointComb {
	entries := combEntries(base)
	zs := make([]*field.Element, len(entries))
	for i := range entries {
		zs[i] = &entries[i].z
	}
	field.InvertAll(zs)
	c := new(pointComb)
	for i := range entries {
		e, block, index := &entries[i], i/field.TableSize, i%field.TableSize
		e.x.Mul(&e.x, &e.z)
		e.y.Mul(&e.y, &e.z)
		e.t.Mul(&e.t, &e.z)
		c.yPlusX[block][index].Add(&e.y, &e.x)
		c.yMinusX[block][index].Sub(&e.y, &e.x)
		c.twoXY[block][index].Add(&e.t, &e.t)
	}
	if field.FastVectors() {
		c.wide = c.widen()
	}
	return c
}

// term is a multiple of a comb's point.
type term struct {
	comb   *pointComb
	digits digits
}

func (t *term) load(a *addend, block, position int) {
	index, negate := t.digits.entry(block, position)
	a.yPlusX.Lookup(&t.comb.yPlusX[block], index)
	a.yMinusX.Lookup(&t.comb.yMinusX[block], index)
	a.twoXY.Lookup(&t.comb.twoXY[block], index)
	a.yPlusX.SwapIf(&a.yMinusX, negate)
	a.twoXY.NegIf(negate)
}

// sum adds the terms, which share their doublings.
func sum(terms ...term) edwards {
	if terms[0].comb.wide != nil {
		return wideSum(terms)
	}
	e := neutral()
	var a addend
	for position := combSpacing - 1; position >= 0; position-- {
		e.double()
		for i := range terms {
			for block := range combBlocks {
				terms[i].load(&a, block, position)
				e.addAffine(&a)
			}
		}
	}
	return e
}

// pairingComb holds powers of g.
var pairingComb = sync.OnceValue(func() *combTable {
	entries := combEntries(gaussian{field.One(), pairingBase})
	res := make([]*field.Element, len(entries))
	for i := range entries {
		res[i] = &entries[i].re
	}
	field.InvertAll(res)
	c := new(combTable)
	for i := range entries {
		c[i/field.TableSize][i%field.TableSize].Mul(&entries[i].im, &entries[i].re)
	}
	return c
})

// pairingPower returns g^r.
func pairingPower(r *scalar) gaussian {
	if field.FastVectors() {
		return widePairingPower(r)
	}
	comb, d, v := pairingComb(), r.digits(), unity()
	var t field.Element
	for position := combSpacing - 1; position >= 0; position-- {
		v.double()
		for block := range combBlocks {
			index, negate := d.entry(block, position)
			t.Lookup(&comb[block], index)
			t.NegIf(negate)
			v.addAffine(&t)
		}
	}
	return v
}
