package sakke

import "github.com/mcpttgo/mcptt-go/internal/crypto/sakke/field"

// gaussian is re + i·im with i² = -1, taken up to a factor in the base field:
// an element of the group PF_p in which pairings lie (RFC 6508 2.1). Its
// methods are named as for points, so that combs serve both groups: add
// multiplies and double squares.
type gaussian struct{ re, im field.Element }

func unity() gaussian { return gaussian{re: field.One()} }

func (v *gaussian) invert() { v.im.Neg(&v.im) }

func (v *gaussian) double() {
	var sum, difference field.Element
	sum.Add(&v.re, &v.im)
	difference.Sub(&v.re, &v.im)
	v.im.Mul(&v.im, &v.re).Add(&v.im, &v.im)
	v.re.Mul(&sum, &difference)
}

func (v *gaussian) add(o *gaussian) {
	var res, ims, sum field.Element
	res.Mul(&v.re, &o.re)
	ims.Mul(&v.im, &o.im)
	sum.Add(&o.re, &o.im)
	v.im.Add(&v.im, &v.re).Mul(&v.im, &sum).Sub(&v.im, &res).Sub(&v.im, &ims)
	v.re.Sub(&res, &ims)
}

// addAffine multiplies v by 1 + i·t.
func (v *gaussian) addAffine(t *field.Element) {
	var a, b field.Element
	a.Mul(&v.im, t)
	b.Mul(&v.re, t)
	v.re.Sub(&v.re, &a)
	v.im.Add(&v.im, &b)
}

// power returns v^n. Its time depends on n, which must be public.
func (v *gaussian) power(n []byte) gaussian {
	result := unity()
	for _, octet := range n {
		for bit := 7; bit >= 0; bit-- {
			result.double()
			if octet>>bit&1 == 1 {
				result.add(v)
			}
		}
	}
	return result
}

// affine returns im/re, which represents v in the base field (RFC 6508 3.2).
func (v *gaussian) affine() (t field.Element) {
	t.Invert(&v.re).Mul(&t, &v.im)
	return t
}
