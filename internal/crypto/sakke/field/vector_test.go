package field

import (
	"math/big"
	"math/rand/v2"
	"slices"
	"testing"
)

func laneToBig(v *Vector, lane int) *big.Int {
	n := new(big.Int)
	for j := digits - 1; j >= 0; j-- {
		n.Lsh(n, digitBits).Add(n, new(big.Int).SetUint64(v[j][lane]))
	}
	return n
}

// vectorSamples returns the samples, both as they are and with p added.
func vectorSamples() (vectors []Vector) {
	s := samples()
	for lanes := range slices.Chunk(s, Lanes) {
		var v Vector
		for lane := range lanes {
			v.setLane(lane, &lanes[lane])
		}
		vectors = append(vectors, v)
		for lane := range Lanes {
			var t [digits]uint64
			for j := range t {
				t[j] = v[j][lane] + modulusDigits[j]
			}
			v.store(lane, &t)
		}
		vectors = append(vectors, v)
	}
	return vectors
}

// TestVectorArithmetic compares with math/big the Go code, the assembly in an
// interpreter and, on a CPU that has IFMA, the assembly itself.
func TestVectorArithmetic(t *testing.T) {
	t.Log("fast vectors:", FastVectors())
	inverse := new(big.Int).ModInverse(new(big.Int).Lsh(big.NewInt(1), digits*digitBits), bigP)
	limit, s := new(big.Int).Lsh(bigP, 1), vectorSamples()
	for _, op := range []struct {
		name             string
		chosen, portable func(z, x, y *Vector)
		want             func(x, y *big.Int) *big.Int
	}{
		{"mul", mulVector, mulLanes, func(x, y *big.Int) *big.Int { return x.Mul(x, y).Mul(x, inverse) }},
		{"add", addVector, addLanes, func(x, y *big.Int) *big.Int { return x.Add(x, y) }},
		{"sub", subVector, subLanes, func(x, y *big.Int) *big.Int { return x.Sub(x, y) }},
	} {
		program := assembly(t, op.name+"IFMA")
		for i, x := range s {
			for _, y := range []Vector{x, s[0], s[1], s[i^1], s[rand.N(len(s))], s[rand.N(len(s))]} {
				var z Vector
				op.portable(&z, &x, &y)
				for lane := range Lanes {
					got, want := laneToBig(&z, lane), op.want(laneToBig(&x, lane), laneToBig(&y, lane))
					if got.Cmp(limit) >= 0 || want.Sub(want, got).Mod(want, bigP).Sign() != 0 {
						t.Fatalf("%s(%x, %x) = %x", op.name, laneToBig(&x, lane), laneToBig(&y, lane), got)
					}
				}
				onX, onY := x, y
				op.chosen(&onX, &onX, &y)
				op.chosen(&onY, &x, &onY)
				if onX != z || onY != z {
					t.Fatalf("%s(%x, %x): the chosen code differs", op.name, x, y)
				}
				if program.run(t, map[string][]uint64{"x+8(FP)": flatten(x), "y+16(FP)": flatten(y)}) != z {
					t.Fatalf("%s(%x, %x): the assembly differs", op.name, x, y)
				}
			}
		}
	}
}

func TestVectorConversion(t *testing.T) {
	for chunk := range slices.Chunk(samples(), Lanes) {
		var lanes [Lanes]Element
		copy(lanes[:], chunk)
		var v Vector
		v.Set(&lanes).Mul(&v, &v).NegIf(&Words{1: 1, 6: 1})
		for lane := range lanes {
			lanes[lane].Mul(&lanes[lane], &lanes[lane])
		}
		lanes[1].Neg(&lanes[1])
		lanes[6].Neg(&lanes[6])
		if v.Elements() != lanes {
			t.Fatalf("got %x, want %x", v.Elements(), lanes)
		}
	}
}

func TestVectorLookup(t *testing.T) {
	table, program := new(VectorTable), assembly(t, "lookupIFMA")
	for i := range table {
		table[i].SetAll(random())
	}
	for i := range TableSize {
		var index Words
		var want Vector
		for lane := range index {
			index[lane] = uint64(i+5*lane) % TableSize
			for j := range want {
				want[j][lane] = table[index[lane]][j][lane]
			}
		}
		chosen, portable := table[0], table[1]
		chosen.Lookup(table, &index)
		lookupLanes(&portable, table, &index)
		interpreted := program.run(t, map[string][]uint64{"table+8(FP)": flatten(table[:]...), "index+16(FP)": index[:]})
		if chosen != want || portable != want || interpreted != want {
			t.Errorf("entries %d are wrong", index)
		}
	}
}
