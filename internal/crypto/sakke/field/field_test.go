package field

import (
	"crypto/rand"
	"math/big"
	"testing"
)

var (
	bigP        = toBig(&modulus)
	bigR        = new(big.Int).Lsh(big.NewInt(1), 1024)
	bigRInverse = new(big.Int).ModInverse(bigR, bigP)
)

// toBig returns the words of e as they are, in Montgomery form.
func toBig(e *Element) *big.Int {
	n := new(big.Int)
	for i := limbs - 1; i >= 0; i-- {
		n.Lsh(n, 64).Or(n, new(big.Int).SetUint64(e[i]))
	}
	return n
}

func fromBig(n *big.Int) (e Element) {
	n = new(big.Int).Mod(n, bigP)
	for i := range e {
		e[i] = new(big.Int).Rsh(n, uint(64*i)).Uint64()
	}
	return e
}

func random() Element {
	n, _ := rand.Int(rand.Reader, bigP)
	return fromBig(n)
}

// samples returns random values, and ones that make carries run far.
func samples() []Element {
	s := []Element{{}, r1, r2, fromBig(new(big.Int).Rsh(bigP, 1)), fromBig(new(big.Int).Neg(toBig(&r1)))}
	for _, bit := range []uint{0, 1, 51, 52, 63, 64, 104, 448, 511, 512, 513, 960, 988, 1022, 1023} {
		power := new(big.Int).Lsh(big.NewInt(1), bit)
		s = append(s, fromBig(power), fromBig(new(big.Int).Neg(power)), fromBig(new(big.Int).Sub(power, big.NewInt(1))), random())
	}
	for range 32 {
		e := random()
		for i := range e {
			e[i] = []uint64{0, 1, 1<<64 - 1, 1<<64 - 1}[e[i]%4]
		}
		e[limbs-1] >>= 1
		s = append(s, e)
	}
	return s
}

type operation struct {
	name             string
	chosen, portable func(z, x, y *Element)
	want             func(x, y *big.Int) *big.Int
}

var operations = []operation{
	{"mul", mul, mulPortable, func(x, y *big.Int) *big.Int { return x.Mul(x, y).Mul(x, bigRInverse) }},
	{"add", add, addPortable, func(x, y *big.Int) *big.Int { return x.Add(x, y) }},
	{"sub", sub, subPortable, func(x, y *big.Int) *big.Int { return x.Sub(x, y) }},
}

// check runs the assembly, where there is any, and the portable code, with the
// result apart from and on top of each operand.
func (op *operation) check(t *testing.T, x, y Element) {
	want := fromBig(op.want(toBig(&x), toBig(&y)))
	for path, f := range []func(z, x, y *Element){op.chosen, op.portable} {
		apart, onX, onY := r3, x, y
		f(&apart, &x, &y)
		f(&onX, &onX, &y)
		f(&onY, &x, &onY)
		if apart != want || onX != want || onY != want {
			t.Fatalf("path %d: %s(%x, %x) = %x, %x, %x; want %x", path, op.name, x, y, apart, onX, onY, want)
		}
	}
}

func TestArithmetic(t *testing.T) {
	s := samples()
	for _, op := range operations {
		for _, x := range s {
			for _, y := range s {
				op.check(t, x, y)
			}
		}
	}
}

func FuzzArithmetic(f *testing.F) {
	f.Add([]byte{1}, bigP.Bytes()[:Size-1])
	f.Fuzz(func(t *testing.T, a, b []byte) {
		x, y := fromBig(new(big.Int).SetBytes(a)), fromBig(new(big.Int).SetBytes(b))
		for _, op := range operations {
			op.check(t, x, y)
		}
		checkInverse(t, x)
	})
}

func checkInverse(t *testing.T, x Element) {
	var got, want Element
	if inverse := new(big.Int).ModInverse(toBig(&x), bigP); inverse != nil {
		want = fromBig(inverse.Lsh(inverse, 2048))
	}
	if got = x; *got.Invert(&got) != want {
		t.Fatalf("1/%x = %x, want %x", x, got, want)
	}
}

func TestInvert(t *testing.T) {
	for _, x := range samples() {
		checkInverse(t, x)
	}
	for range 500 {
		checkInverse(t, random())
	}
	a, b, c := random(), random(), random()
	got := []Element{a, b, c}
	InvertAll([]*Element{&got[0], &got[1], &got[2]})
	if got[0] != *a.Invert(&a) || got[1] != *b.Invert(&b) || got[2] != *c.Invert(&c) {
		t.Error("InvertAll differs from Invert")
	}
}

func TestSqrt(t *testing.T) {
	for range 20 {
		x := random()
		var root Element
		// R is a square, so Montgomery form does not change the symbol.
		if got, want := root.Sqrt(&x), big.Jacobi(toBig(&x), bigP) == 1; got != want {
			t.Fatalf("%x: square = %t", x, got)
		} else if got && (big.Jacobi(toBig(&root), bigP) != 1 || !root.Mul(&root, &root).Equal(&x)) {
			t.Fatalf("%x: wrong root", x)
		}
	}
}

func TestBytes(t *testing.T) {
	for offset := int64(-2); offset <= 1; offset++ {
		var b [Size]byte
		new(big.Int).Add(bigP, big.NewInt(offset)).FillBytes(b[:])
		var e Element
		if ok := e.SetBytes(&b); ok != (offset < 0) || ok && e.Bytes() != b {
			t.Errorf("p%+d: ok = %t, bytes = %x", offset, ok, e.Bytes())
		}
	}
}

func TestLookup(t *testing.T) {
	var table Table
	for i := range table {
		table[i] = random()
	}
	for i, want := range table {
		chosen, portable := random(), random()
		chosen.Lookup(&table, uint64(i))
		lookupPortable(&portable, &table, uint64(i))
		if chosen != want || portable != want {
			t.Errorf("entry %d is wrong", i)
		}
	}
}

func BenchmarkField(b *testing.B) {
	x, y, table := random(), random(), new(Table)
	for name, op := range map[string]func(){
		"Mul":    func() { x.Mul(&x, &y) },
		"Add":    func() { x.Add(&x, &y) },
		"Sub":    func() { x.Sub(&x, &y) },
		"Invert": func() { y.Invert(&y) },
		"Lookup": func() { new(Element).Lookup(table, 7) },
	} {
		b.Run(name, func(b *testing.B) {
			for b.Loop() {
				op()
			}
		})
	}
}
