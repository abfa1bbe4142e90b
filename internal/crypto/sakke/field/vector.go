package field

import "math/bits"

// Lanes is the number of elements in a Vector.
const Lanes = 8

const (
	digitBits = 52
	digitMask = 1<<digitBits - 1
	digits    = 20
)

// Words has a word for each lane.
type Words [Lanes]uint64

// Vector is eight elements side by side, in the form that AVX-512 IFMA
// multiplies. Each is x·2^1040 modulo p, below 2p, in digits of 52 bits.
//
// It works everywhere, so that the code built on it can be tested everywhere,
// but is slow unless FastVectors says otherwise.
type Vector [digits]Words

// VectorTable holds a Table in each lane.
type VectorTable [TableSize]Vector

// Set loads the lanes of z and returns z.
func (z *Vector) Set(lanes *[Lanes]Element) *Vector {
	for lane := range lanes {
		z.setLane(lane, &lanes[lane])
	}
	factor := broadcast(&toVectorDigits)
	return z.Mul(z, &factor)
}

// SetAll loads x into every lane of z and returns z.
func (z *Vector) SetAll(x Element) *Vector { return z.Set(&[Lanes]Element{x, x, x, x, x, x, x, x}) }

// Elements returns the lanes of z.
func (z *Vector) Elements() (lanes [Lanes]Element) {
	v := broadcast(&fromVectorDigits)
	v.Mul(&v, z)
	for lane := range lanes {
		var words [limbs + 1]uint64
		for j := range v {
			at, shift := digitBits*j/64, digitBits*j%64
			words[at] |= v[j][lane] << shift
			words[at+1] |= v[j][lane] >> (64 - shift)
		}
		reduceOnce(&lanes[lane], (*Element)(words[:]), words[limbs])
	}
	return lanes
}

func (z *Vector) setLane(lane int, x *Element) {
	var words [limbs + 1]uint64
	copy(words[:], x[:])
	for j := range z {
		at, shift := digitBits*j/64, digitBits*j%64
		z[j][lane] = (words[at]>>shift | words[at+1]<<(64-shift)) & digitMask
	}
}

func broadcast(x *[digits]uint64) (v Vector) {
	for j, d := range x {
		v[j] = Words{d, d, d, d, d, d, d, d}
	}
	return v
}

// Mul sets z to x·y and returns z.
func (z *Vector) Mul(x, y *Vector) *Vector { mulVector(z, x, y); return z }

// Add sets z to x + y and returns z.
func (z *Vector) Add(x, y *Vector) *Vector { addVector(z, x, y); return z }

// Sub sets z to x - y and returns z.
func (z *Vector) Sub(x, y *Vector) *Vector { subVector(z, x, y); return z }

// Lookup sets each lane of z to that lane of table[index[lane]]. It reads the
// whole table.
func (z *Vector) Lookup(table *VectorTable, index *Words) { lookupVector(z, table, index) }

// SwapIf exchanges the lanes of z and x whose bit is 1.
//
//go:norace
func (z *Vector) SwapIf(x *Vector, bit *Words) {
	for j := range z {
		a, b := &z[j], &x[j]
		for lane := range a {
			d := (a[lane] ^ b[lane]) & -bit[lane]
			a[lane] ^= d
			b[lane] ^= d
		}
	}
}

// NegIf negates the lanes of z whose bit is 1.
func (z *Vector) NegIf(bit *Words) {
	var negated Vector
	z.SwapIf(negated.Sub(&negated, z), bit)
}

// The rest does in Go, a lane at a time, what the assembly does.

//go:norace
func mulLanes(z, x, y *Vector) {
	for lane := range Lanes {
		var t [2 * digits]uint64
		accumulate := func(at int, a, b uint64) {
			high, low := bits.Mul64(a, b)
			t[at] += low & digitMask
			t[at+1] += high<<(64-digitBits) | low>>digitBits
		}
		for i := range digits {
			for j := range digits {
				accumulate(i+j, x[j][lane], y[i][lane])
			}
			m := t[i] * negInverse & digitMask
			for j := range digits {
				accumulate(i+j, modulusDigits[j], m)
			}
			t[i+1] += t[i] >> digitBits
		}
		z.store(lane, (*[digits]uint64)(t[digits:]))
	}
}

func addLanes(z, x, y *Vector) {
	for lane := range Lanes {
		var t [digits]uint64
		for j := range t {
			t[j] = x[j][lane] + y[j][lane] - twiceModulusDigits[j]
		}
		z.store(lane, &t)
	}
}

func subLanes(z, x, y *Vector) {
	for lane := range Lanes {
		var t [digits]uint64
		for j := range t {
			t[j] = x[j][lane] - y[j][lane]
		}
		z.store(lane, &t)
	}
}

// store sets a lane to the signed digits t, plus 2p if they are negative.
//
//go:norace
func (z *Vector) store(lane int, t *[digits]uint64) {
	var sign, carry int64
	for _, d := range t {
		sign = (sign + int64(d)) >> digitBits
	}
	for j, d := range t {
		carry += int64(d + twiceModulusDigits[j]&uint64(sign))
		z[j][lane] = uint64(carry) & digitMask
		carry >>= digitBits
	}
}

func lookupLanes(z *Vector, table *VectorTable, index *Words) {
	for i := range table {
		var wanted Words
		for lane := range wanted {
			wanted[lane] = ((uint64(i) ^ index[lane]) - 1) >> 63
		}
		entry := table[i]
		z.SwapIf(&entry, &wanted)
	}
}
