package sakke

import (
	"math/big"
	"slices"
	"sync"

	"github.com/mcpttgo/mcptt-go/internal/crypto/sakke/field"
)

// millerDigits is q-1 in non-adjacent form, from the second digit down. Only a
// third of these digits are not zero, against half of the bits that RFC 6508 3.2
// walks over, and the pairing is the same.
var millerDigits = sync.OnceValue(func() []int8 {
	n := new(big.Int).SetBytes(orderBytes[:])
	n.Sub(n, big.NewInt(1))
	var naf []int8
	for n.BitLen() > 1 {
		digit := int8(n.Bit(0)) * (1 - 2*int8(n.Bit(1)))
		naf = append(naf, digit)
		n.Sub(n, big.NewInt(int64(digit))).Rsh(n, 1)
	}
	slices.Reverse(naf)
	return naf
})

// line is the function a·x + b + i·c·y of a point (x, y): a line of Miller's
// algorithm, taken at the point's image [i](x, y).
type line struct{ a, b, c field.Element }

// walker is the running point (x/z, y/z²) of Miller's algorithm. These weights
// give the cheapest tangents on such a curve (Costello, Lange and Naehrig,
// "Faster pairing computations on curves with high-degree twists").
type walker struct {
	x, y, z field.Element
	base    *affine
}

func newWalker(base *affine) walker { return walker{base.x, base.y, field.One(), base} }

// double doubles the point and sets l to its tangent.
func (w *walker) double(l *line) {
	var xx, zz3, plus, minus, y2 field.Element
	xx.Mul(&w.x, &w.x)
	plus.Mul(&w.z, &w.z)
	zz3.Add(&plus, &plus).Add(&zz3, &plus)
	plus.Add(&xx, &zz3)
	minus.Sub(&xx, &zz3)
	y2.Add(&w.y, &w.y)

	l.a.Add(&xx, &xx).Add(&l.a, &minus).Mul(&l.a, &w.z)
	l.b.Mul(&w.x, &plus)
	l.c.Mul(&y2, &w.z)

	w.x.Mul(&plus, &plus)
	w.z.Mul(&y2, &y2)
	minus.Mul(&minus, &minus).Add(&minus, &minus).Sub(&minus, &w.x)
	w.y.Mul(&y2, &plus).Mul(&w.y, &minus)
}

// add adds the base, or its negative, and sets l to the line through the two.
func (w *walker) add(l *line, digit int8) {
	x, y := &w.base.x, w.base.y
	if digit < 0 {
		y.Neg(&y)
	}
	var xz, run, t field.Element
	xz.Mul(x, &w.z)
	run.Sub(&xz, &w.x)

	l.a.Mul(&w.z, &w.z).Mul(&l.a, &y).Sub(&l.a, &w.y)
	l.c.Mul(&w.z, &run)
	l.b.Mul(&l.a, x).Sub(&l.b, t.Mul(&l.c, &y))

	t.Add(&xz, &w.x).Mul(&t, &l.c).Mul(&t, &run)
	w.x.Mul(&l.a, &l.a).Sub(&w.x, &t)
	w.z.Mul(&l.c, &l.c)
	w.y.Mul(&w.z, &l.b).Sub(&w.y, t.Mul(&l.a, &w.x)).Mul(&w.y, &l.c)
}

func (v *gaussian) addLine(l *line, at *affine) {
	var value gaussian
	value.re.Mul(&l.a, &at.x).Add(&value.re, &l.b)
	value.im.Mul(&l.c, &at.y)
	v.add(&value)
}

// pair returns <base, at> (RFC 6508 3.2). The base must have order q. The
// pairing is symmetric, so callers make the base the point that they have
// checked and will use again.
func pair(base, at *affine) gaussian {
	w, v := newWalker(base), unity()
	var l line
	for _, digit := range millerDigits() {
		v.double()
		w.double(&l)
		v.addLine(&l, at)
		if digit != 0 {
			w.add(&l, digit)
			v.addLine(&l, at)
		}
	}
	v.clearCofactor()
	return v
}

// clearCofactor raises v to c = (p+1)/q = 4.
func (v *gaussian) clearCofactor() {
	v.double()
	v.double()
}
