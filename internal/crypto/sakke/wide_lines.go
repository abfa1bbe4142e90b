package sakke

import "github.com/mcpttgo/mcptt-go/internal/crypto/sakke/field"

// With fast vectors, Miller's loop is cut into eight stretches that run side by
// side. What is left for scalar code is to square each stretch's result once for
// every step that comes after it: 2 products a step in place of 6 or 7.
const stretch = 8 * field.Size / field.Lanes

// wideStep is a·x + b + i·c·y in each lane, less x² in those of a parabola.
type wideStep struct {
	a, b, c  field.Vector
	parabola field.Words
}

func (t *lineTable) widen() []wideStep {
	digits, steps := millerDigits(), make([]wideStep, stretch)
	lanes := make([]struct{ a, b, c [field.Lanes]field.Element }, stretch)
	padding, cs := stretch*field.Lanes-len(digits), t.cs
	for i := range padding {
		lanes[i].b[0] = field.One() // The constant 1 fills the first stretch up.
	}
	for i, digit := range digits {
		lane, at := (padding+i)/stretch, (padding+i)%stretch
		l := &lanes[at]
		l.a[lane], l.b[lane], l.c[lane] = t.steps[i].a, t.steps[i].b, field.One()
		if digit != 0 {
			l.c[lane], cs = cs[0], cs[1:]
			steps[at].parabola[lane] = 1
		}
	}
	for i := range steps {
		steps[i].a.Set(&lanes[i].a)
		steps[i].b.Set(&lanes[i].b)
		steps[i].c.Set(&lanes[i].c)
	}
	clear(lanes)
	return steps
}

func widePair(steps []wideStep, at *affine) gaussian {
	var x, y, xx, re, im field.Vector
	var v wideGaussian
	xx.Mul(x.SetAll(at.x), &x)
	y.SetAll(at.y)
	v.re.SetAll(field.One())
	for i := range steps {
		s := &steps[i]
		re.Mul(&s.a, &x).Add(&re, &s.b)
		re.SwapIf(im.Sub(&re, &xx), &s.parabola)
		v.double()
		v.add(&re, im.Mul(&s.c, &y))
	}
	result := v.fold(stretch)
	result.clearCofactor()
	return result
}

// wideGaussian is eight gaussians, and room to work in.
type wideGaussian struct{ re, im, s, t field.Vector }

func (v *wideGaussian) double() {
	v.s.Add(&v.re, &v.im)
	v.t.Sub(&v.re, &v.im)
	v.im.Mul(&v.im, &v.re).Add(&v.im, &v.im)
	v.re.Mul(&v.s, &v.t)
}

func (v *wideGaussian) add(re, im *field.Vector) {
	res, ims := v.s.Mul(&v.re, re), v.t.Mul(&v.im, im)
	v.im.Add(&v.im, &v.re)
	v.im.Mul(&v.im, v.re.Add(re, im)).Sub(&v.im, res).Sub(&v.im, ims)
	v.re.Sub(res, ims)
}

func (v *wideGaussian) addAffine(t *field.Vector) {
	v.s.Mul(&v.im, t)
	v.t.Mul(&v.re, t)
	v.re.Sub(&v.re, &v.s)
	v.im.Add(&v.im, &v.t)
}

// fold multiplies the lanes together in order, squaring the product so far a
// number of times before each.
func (v *wideGaussian) fold(squarings int) gaussian {
	re, im := v.re.Elements(), v.im.Elements()
	product := gaussian{re[0], im[0]}
	for lane := 1; lane < field.Lanes; lane++ {
		for range squarings {
			product.double()
		}
		product.add(&gaussian{re[lane], im[lane]})
	}
	return product
}
