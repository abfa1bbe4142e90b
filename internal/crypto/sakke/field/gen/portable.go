package main

import "math/big"

// portable returns the constants and the Go arithmetic.
func portable(p *big.Int) []byte {
	w := new(printer)
	power := func(n uint) *big.Int { return new(big.Int).Mod(pow2(n), p) }
	w.linef("%s\npackage field\n\nimport \"math/bits\"\n", header)
	w.linef("// negInverse is -1/p modulo 2^64.\nconst negInverse = %#x\n", negInverse(p, 64))
	constant(w, "modulus", "p", "Element", split(p, 64, limbs))
	for i, name := range []string{"r1", "r2", "r3", "r4"} {
		constant(w, name, "R^"+name[1:]+" mod p", "Element", split(power(1024*uint(i+1)), 64, limbs))
	}
	inDigits := func(name, meaning string, x *big.Int) {
		constant(w, name, meaning+" in base 2^52", "[digits]uint64", split(x, digitBits, digits))
	}
	inDigits("modulusDigits", "p", p)
	inDigits("twiceModulusDigits", "2p", new(big.Int).Lsh(p, 1))
	inDigits("toVectorDigits", "2^1056 mod p", power(1056))
	inDigits("fromVectorDigits", "2^1024 mod p", power(1024))
	portableMul(w)
	portableAdd(w)
	portableSub(w)
	return w.Bytes()
}

func constant(w *printer, name, meaning, typ string, d []uint64) {
	w.linef("// %s is %s.\nvar %s = %s{", name, meaning, name, typ)
	for i := 0; i < len(d); i += 4 {
		w.linef("%#016x, %#016x, %#016x, %#016x,", d[i], d[i+1], d[i+2], d[i+3])
	}
	w.linef("}\n")
}

// portableMul scans the product by columns, with the reduction folded in, so
// that the running sum never leaves three registers.
func portableMul(w *printer) {
	w.linef("//go:norace\nfunc mulPortable(z, x, y *Element) {")
	w.linef("var m, t Element\nvar a, b, c, hi, lo, k uint64\np := &modulus")
	// The compiler would not inline a helper into a function this large.
	accumulate := func(x string, i int, y string, j int) {
		w.linef("hi, lo = bits.Mul64(%s[%d], %s[%d])", x, i, y, j)
		w.linef("a, k = bits.Add64(a, lo, 0)\nb, k = bits.Add64(b, hi, k)\nc, _ = bits.Add64(c, 0, k)")
	}
	for k := range 2*limbs - 1 {
		for i := max(0, k-limbs+1); i <= min(k, limbs-1); i++ {
			accumulate("x", i, "y", k-i)
			if i == k {
				w.linef("m[%d] = a * negInverse", k)
			}
			accumulate("m", i, "p", k-i)
		}
		if k >= limbs {
			w.linef("t[%d] = a", k-limbs)
		}
		w.linef("a, b, c = b, c, 0")
	}
	w.linef("t[%d] = a\nreduceOnce(z, &t, b)\n}\n", limbs-1)

	w.linef("// reduceOnce sets z to t + top·R, less p unless that is negative.")
	w.linef("//\n//go:norace\nfunc reduceOnce(z, t *Element, top uint64) {\nvar c uint64\n_, _ = z[0], t[0]")
	for i := range limbs {
		w.linef("z[%d], c = bits.Sub64(t[%[1]d], modulus[%[1]d], c)", i)
	}
	w.linef("_, c = bits.Sub64(top, 0, c)\nkeep := -c")
	for i := range limbs {
		w.linef("z[%d] ^= (z[%[1]d] ^ t[%[1]d]) & keep", i)
	}
	w.linef("}\n")
}

func portableAdd(w *printer) {
	w.linef("//go:norace\nfunc addPortable(z, x, y *Element) {\nvar t Element\nvar c uint64\n_, _ = x[0], y[0]")
	for i := range limbs {
		w.linef("t[%d], c = bits.Add64(x[%[1]d], y[%[1]d], c)", i)
	}
	w.linef("reduceOnce(z, &t, c)\n}\n")
}

func portableSub(w *printer) {
	w.linef("//go:norace\nfunc subPortable(z, x, y *Element) {\nvar t Element\nvar c uint64\n_, _, _ = z[0], x[0], y[0]")
	for i := range limbs {
		w.linef("z[%d], c = bits.Sub64(x[%[1]d], y[%[1]d], c)", i)
	}
	w.linef("negative := -c")
	for i := range limbs {
		w.linef("t[%d] = modulus[%[1]d] & negative", i)
	}
	w.linef("c = 0")
	for i := range limbs {
		w.linef("z[%d], c = bits.Add64(z[%[1]d], t[%[1]d], c)", i)
	}
	w.linef("}")
}
