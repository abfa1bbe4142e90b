package sakke

import (
	"errors"
	"fmt"

	"github.com/mcpttgo/mcptt-go/internal/crypto/sakke/field"
)

// affine is a point on y² = x³ - 3x, other than the neutral one.
type affine struct{ x, y field.Element }

// parsePoint reads 04 || x || y (RFC 6508 4) and checks the curve's equation.
func parsePoint(b []byte) (p affine, err error) {
	if len(b) != PointSize || b[0] != 4 {
		return p, fmt.Errorf("not an uncompressed point of %d octets (length %d)", PointSize, len(b))
	}
	if !p.x.SetBytes((*[field.Size]byte)(b[1:])) || !p.y.SetBytes((*[field.Size]byte)(b[1+field.Size:])) {
		return p, errors.New("a coordinate is out of range")
	}
	var left, right field.Element
	right.Mul(&p.x, &p.x).Mul(&right, &p.x).Sub(&right, &p.x).Sub(&right, &p.x).Sub(&right, &p.x)
	if !left.Mul(&p.y, &p.y).Equal(&right) {
		return p, errors.New("the point is not on the curve")
	}
	if p.y.Equal(&field.Element{}) {
		return p, errOrder
	}
	return p, nil
}

var errOrder = errors.New("the point is not of order q")

// parseKey is parsePoint for a point that must have order q.
//
// The curve is cyclic of order 4q, so those are the points that can be halved
// twice. Descent through the 2-isogeny shows that a point can be halved once if
// x = t², and twice if also (x - rootS)·t + y is not a square, where t is the
// root that is a square. That costs a quarter of multiplying by q.
func parseKey(b []byte) (affine, error) {
	p, err := parsePoint(b)
	if err != nil {
		return p, err
	}
	var t, u field.Element
	if !t.Sqrt(&p.x) || t.Sqrt(u.Sub(&p.x, &rootS).Mul(&u, &t).Add(&u, &p.y)) {
		return p, errOrder
	}
	return p, nil
}

func (p *affine) bytes() (b [PointSize]byte) {
	b[0] = 4
	*(*[field.Size]byte)(b[1:]) = p.x.Bytes()
	*(*[field.Size]byte)(b[1+field.Size:]) = p.y.Bytes()
	return b
}

// edwards is the point (x/z, y/z), with t = xy/z, on -x² + y² = 1 + x²y², a
// curve equivalent to SAKKE's. The formulas are those of Hisil, Wong, Carter
// and Dawson, "Twisted Edwards curves revisited". They have no special cases
// among points of odd order, and no other point is brought here.
type edwards struct{ x, y, z, t field.Element }

// addend is an Edwards point with z = 1, ready to be added.
type addend struct{ yPlusX, yMinusX, twoXY field.Element }

func neutral() edwards { return edwards{y: field.One(), z: field.One()} }

// edwards maps (x, y) to (rootK·x / (rootS·y), (x - rootS) / (x + rootS)).
func (p *affine) edwards() (e edwards) {
	var xNum, xDen, yNum, yDen field.Element
	e.setFractions(xNum.Mul(&rootK, &p.x), xDen.Mul(&rootS, &p.y), yNum.Sub(&p.x, &rootS), yDen.Add(&p.x, &rootS))
	return e
}

// affine undoes affine.edwards. The neutral point becomes (0, 0).
func (e *edwards) affine() (p affine) {
	var u, den field.Element
	den.Sub(&e.z, &e.y).Mul(&den, &e.x).Invert(&den)
	u.Add(&e.z, &e.y).Mul(&u, &den)
	p.x.Mul(&u, &e.x).Mul(&p.x, &rootS)
	p.y.Mul(&u, &e.z).Mul(&p.y, &rootK)
	return p
}

func (e *edwards) setFractions(xNum, xDen, yNum, yDen *field.Element) {
	e.x.Mul(xNum, yDen)
	e.y.Mul(yNum, xDen)
	e.z.Mul(xDen, yDen)
	e.t.Mul(xNum, yNum)
}

func (e *edwards) invert() {
	e.x.Neg(&e.x)
	e.t.Neg(&e.t)
}

func (e *edwards) double() {
	var xx, yy, xNum, xDen, yNum, yDen field.Element
	xx.Mul(&e.x, &e.x)
	yy.Mul(&e.y, &e.y)
	xNum.Mul(&e.x, &e.y).Add(&xNum, &xNum)
	xDen.Sub(&yy, &xx)
	yNum.Add(&yy, &xx)
	yDen.Mul(&e.z, &e.z).Add(&yDen, &yDen).Sub(&yDen, &xDen)
	e.setFractions(&xNum, &xDen, &yNum, &yDen)
}

func (e *edwards) add(o *edwards) {
	var a addend
	a.yPlusX.Add(&o.y, &o.x)
	a.yMinusX.Sub(&o.y, &o.x)
	a.twoXY.Add(&o.t, &o.t)
	// The formula for z = 1 uses e.z only in its product with the other z.
	e.z.Mul(&e.z, &o.z)
	e.addAffine(&a)
}

func (e *edwards) addAffine(o *addend) {
	var a, b, c, d, xNum, xDen, yNum, yDen field.Element
	a.Sub(&e.y, &e.x).Mul(&a, &o.yMinusX)
	b.Add(&e.y, &e.x).Mul(&b, &o.yPlusX)
	c.Mul(&e.t, &o.twoXY)
	d.Add(&e.z, &e.z)
	e.setFractions(xNum.Sub(&b, &a), xDen.Add(&d, &c), yNum.Add(&b, &a), yDen.Sub(&d, &c))
}

// equal reports whether e is p. Both coordinates are always compared.
func (e *edwards) equal(p *affine) bool {
	o := p.edwards()
	var dx, dy, t field.Element
	dx.Mul(&e.x, &o.z).Sub(&dx, t.Mul(&o.x, &e.z))
	dy.Mul(&e.y, &o.z).Sub(&dy, t.Mul(&o.y, &e.z))
	// As -1 is not a square, dx² + dy² is zero only if both are.
	return dx.Mul(&dx, &dx).Add(&dx, dy.Mul(&dy, &dy)).Equal(&field.Element{})
}
