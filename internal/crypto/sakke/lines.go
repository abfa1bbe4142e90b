package sakke

import "github.com/mcpttgo/mcptt-go/internal/crypto/sakke/field"

// lineTable is Miller's algorithm for one base, with all that does not depend
// on the other point done in advance. It is as secret as the base.
//
// A step that only doubles is the tangent a·x + b + i·y, and costs 6 products.
// A step that also adds is the parabola a·x + b - x² + i·c·y, and costs 7.
type lineTable struct {
	steps []struct{ a, b field.Element }
	cs    []field.Element // of the parabolas, in order
	wide  []wideStep      // with fast vectors, in place of the other two
}

func newLineTable(base *affine) *lineTable {
	t := narrowLineTable(base)
	if field.FastVectors() {
		return &lineTable{wide: t.widen()}
	}
	return t
}

func narrowLineTable(base *affine) *lineTable {
	digits := millerDigits()
	lines := normalLines(base)
	t := &lineTable{
		steps: make([]struct{ a, b field.Element }, len(digits)),
		cs:    make([]field.Element, 0, len(lines)-len(digits)),
	}
	// The tangent and the chord of a step meet the same vertical line, at
	// x0 = (b1 + b2)/(a1 + a2). Dividing their product by that line, which the
	// pairing ignores, leaves the parabola.
	var inverses []*field.Element
	rest := lines
	for _, digit := range digits {
		if digit != 0 {
			t.cs = append(t.cs, *rest[0].c.Add(&rest[0].a, &rest[1].a))
			inverses = append(inverses, &rest[0].c)
			rest = rest[1:]
		}
		rest = rest[1:]
	}
	field.InvertAll(inverses)

	one := field.One()
	var three, x0, product field.Element
	three.Add(&one, &one).Add(&three, &one)
	rest = lines
	for i, digit := range digits {
		step, tangent := &t.steps[i], &rest[0]
		if digit == 0 {
			step.a, step.b, rest = tangent.a, tangent.b, rest[1:]
			continue
		}
		chord := &rest[1]
		x0.Add(&tangent.b, &chord.b).Mul(&x0, &tangent.c)
		step.a.Mul(&tangent.a, &chord.a).Add(&step.a, &x0)
		step.b.Mul(&tangent.a, &chord.b).Add(&step.b, product.Mul(&chord.a, &tangent.b))
		step.b.Add(&step.b, &three).Sub(&step.b, product.Mul(&step.a, &x0))
		rest = rest[2:]
	}
	clear(lines)
	return t
}

// normalLines returns the lines of base, in order, with a and b scaled to c = 1.
func normalLines(base *affine) []line {
	digits, w := millerDigits(), newWalker(base)
	lines := make([]line, 0, len(digits)*3/2)
	var l line
	for _, digit := range digits {
		w.double(&l)
		lines = append(lines, l)
		if digit != 0 {
			w.add(&l, digit)
			lines = append(lines, l)
		}
	}
	cs := make([]*field.Element, len(lines))
	for i := range lines {
		cs[i] = &lines[i].c
	}
	field.InvertAll(cs)
	for i := range lines {
		l := &lines[i]
		l.a.Mul(&l.a, &l.c)
		l.b.Mul(&l.b, &l.c)
	}
	return lines
}

// pair returns <base, at>.
func (t *lineTable) pair(at *affine) gaussian {
	if t.wide != nil {
		return widePair(t.wide, at)
	}
	var xx field.Element
	var value gaussian
	xx.Mul(&at.x, &at.x)
	v, cs := unity(), t.cs
	for i, digit := range millerDigits() {
		value.re.Mul(&t.steps[i].a, &at.x).Add(&value.re, &t.steps[i].b)
		if digit == 0 {
			value.im = at.y
		} else {
			value.re.Sub(&value.re, &xx)
			value.im.Mul(&cs[0], &at.y)
			cs = cs[1:]
		}
		v.double()
		v.add(&value)
	}
	v.clearCofactor()
	return v
}
