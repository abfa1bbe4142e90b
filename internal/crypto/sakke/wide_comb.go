package sakke

import (
	"sync"

	"github.com/mcpttgo/mcptt-go/internal/crypto/sakke/field"
)

// With fast vectors, each block of a comb runs in a lane of its own, and the
// eight results are added at the end. The formulas are those of edwards and
// gaussian, written again because type parameters would make every operation
// an indirect call whose operands escape to the heap.

type widePointComb struct{ yPlusX, yMinusX, twoXY field.VectorTable }

func (c *pointComb) widen() *widePointComb {
	w := new(widePointComb)
	c.yPlusX.widen(&w.yPlusX)
	c.yMinusX.widen(&w.yMinusX)
	c.twoXY.widen(&w.twoXY)
	return w
}

func (t *combTable) widen(w *field.VectorTable) *field.VectorTable {
	for index := range w {
		var lanes [field.Lanes]field.Element
		for block := range lanes {
			lanes[block] = t[block][index]
		}
		w[index].Set(&lanes)
	}
	return w
}

// entries is entry for all blocks.
func (d *digits) entries(position int) (index, negate field.Words) {
	for block := range index {
		index[block], negate[block] = d.entry(block, position)
	}
	return index, negate
}

// wideEdwards is eight points, and the fractions that the next ones are made of.
type wideEdwards struct{ x, y, z, t, xNum, xDen, yNum, yDen field.Vector }

func (e *wideEdwards) multiplyOut() {
	e.x.Mul(&e.xNum, &e.yDen)
	e.y.Mul(&e.yNum, &e.xDen)
	e.z.Mul(&e.xDen, &e.yDen)
	e.t.Mul(&e.xNum, &e.yNum)
}

func (e *wideEdwards) double() {
	e.xNum.Mul(&e.x, &e.y).Add(&e.xNum, &e.xNum)
	xx, yy, zz := e.x.Mul(&e.x, &e.x), e.y.Mul(&e.y, &e.y), e.z.Mul(&e.z, &e.z)
	e.xDen.Sub(yy, xx)
	e.yNum.Add(yy, xx)
	e.yDen.Add(zz, zz).Sub(&e.yDen, &e.xDen)
	e.multiplyOut()
}

func (e *wideEdwards) addEntries(t *term, position int) {
	index, negate := t.digits.entries(position)
	var a, b, c field.Vector
	a.Lookup(&t.comb.wide.yMinusX, &index)
	b.Lookup(&t.comb.wide.yPlusX, &index)
	c.Lookup(&t.comb.wide.twoXY, &index)
	a.SwapIf(&b, &negate)
	c.NegIf(&negate)

	a.Mul(&a, e.xNum.Sub(&e.y, &e.x))
	b.Mul(&b, e.xNum.Add(&e.y, &e.x))
	c.Mul(&c, &e.t)
	d := e.z.Add(&e.z, &e.z)
	e.xNum.Sub(&b, &a)
	e.xDen.Add(d, &c)
	e.yNum.Add(&b, &a)
	e.yDen.Sub(d, &c)
	e.multiplyOut()
}

func wideSum(terms []term) edwards {
	var e wideEdwards
	e.z = *e.y.SetAll(field.One())
	for position := combSpacing - 1; position >= 0; position-- {
		e.double()
		for i := range terms {
			e.addEntries(&terms[i], position)
		}
	}
	x, y, z, t := e.x.Elements(), e.y.Elements(), e.z.Elements(), e.t.Elements()
	total := neutral()
	for lane := range field.Lanes {
		total.add(&edwards{x[lane], y[lane], z[lane], t[lane]})
	}
	return total
}

var widePairingComb = sync.OnceValue(func() *field.VectorTable {
	return pairingComb().widen(new(field.VectorTable))
})

func widePairingPower(r *scalar) gaussian {
	comb, d := widePairingComb(), r.digits()
	var v wideGaussian
	var t field.Vector
	v.re.SetAll(field.One())
	for position := combSpacing - 1; position >= 0; position-- {
		index, negate := d.entries(position)
		t.Lookup(comb, &index)
		t.NegIf(&negate)
		v.double()
		v.addAffine(&t)
	}
	return v.fold(0)
}
