package field

import "math/bits"

// Inversion is by the division steps of Bernstein and Yang, "Fast constant-time
// gcd computation and modular inversion". By their theorem 11.2,
// (49·1024 + 57)/17 = 2955 steps suffice for numbers of 1024 bits.
const (
	stepsPerRound = 62
	rounds        = 48
)

// signed is a two's complement integer with room for 64p·2^62.
type signed [limbs + 2]uint64

// Invert sets z to 1/x, or to 0 if x is 0, and returns z.
func (z *Element) Invert(x *Element) *Element {
	// Throughout, f = d·x and g = e·x modulo p.
	var p, g, d, e signed
	copy(p[:], modulus[:])
	copy(g[:], x[:])
	f := p
	e[0] = 1
	delta := int64(1)
	for range rounds {
		var u, v, q, r int64
		delta, u, v, q, r = divisionSteps(delta, f[0], g[0])
		f, g = combine(&f, u, &g, v, &p), combine(&f, q, &g, r, &p)
		d, e = combine(&d, u, &e, v, &p), combine(&d, q, &e, r, &p)
	}

	// Now f is 1 or -1. Each round grew d by at most p, so d + 64p is positive.
	d.addMul(&p, 64)
	// d is the inverse of x·R: two more factors R give the Montgomery form.
	var high Element
	high.Mul(&Element{d[limbs]}, &r4)
	z.Mul((*Element)(d[:limbs]), &r3).Add(z, &high).NegIf(f[limbs+1] >> 63)
	return z
}

// divisionSteps runs one round on the low words of f and g. Its matrix takes
// (f, g) to (u·f + v·g, q·f + r·g)/2^62.
func divisionSteps(delta int64, f0, g0 uint64) (_, u, v, q, r int64) {
	f, g := int64(f0), int64(g0)
	u, r = 1, 1
	for range stepsPerRound {
		odd, positive := -(g & 1), -delta>>63
		g += ((f ^ positive) - positive) & odd
		q += ((u ^ positive) - positive) & odd
		r += ((v ^ positive) - positive) & odd
		swap := odd & positive
		delta = (delta ^ swap) - swap + 1
		f += g & swap
		u = (u + q&swap) << 1
		v = (v + r&swap) << 1
		g >>= 1
	}
	return delta, u, v, q, r
}

// combine returns (u·x + v·y + m·p)/2^62 for the least m that makes it whole.
//
//go:norace
func combine(x *signed, u int64, y *signed, v int64, p *signed) (z signed) {
	z.addMul(x, u)
	z.addMul(y, v)
	z.addMul(p, int64(z[0]*negInverse&(1<<stepsPerRound-1)))
	for i := range len(z) - 1 {
		z[i] = z[i]>>stepsPerRound | z[i+1]<<(64-stepsPerRound)
	}
	z[len(z)-1] = uint64(int64(z[len(z)-1]) >> stepsPerRound)
	return z
}

// addMul adds x·factor to z.
//
//go:norace
func (z *signed) addMul(x *signed, factor int64) {
	// For a negative factor, x·factor = (^x + 1)·|factor|.
	sign := uint64(factor >> 63)
	size := (uint64(factor) ^ sign) - sign
	carry := size & sign
	for i := range z {
		high, low := bits.Mul64(x[i]^sign, size)
		low, c := bits.Add64(low, z[i], 0)
		high, _ = bits.Add64(high, 0, c)
		z[i], c = bits.Add64(low, carry, 0)
		carry, _ = bits.Add64(high, 0, c)
	}
}

// InvertAll replaces each element by its inverse, at the cost of one inversion
// and three products each. If any is 0, all become 0.
func InvertAll(xs []*Element) {
	before := make([]Element, len(xs))
	all := r1
	for i, x := range xs {
		before[i] = all
		all.Mul(&all, x)
	}
	all.Invert(&all)
	for i := len(xs) - 1; i >= 0; i-- {
		x := *xs[i]
		xs[i].Mul(&all, &before[i])
		all.Mul(&all, &x)
	}
	clear(before)
}
