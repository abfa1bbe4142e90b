package main

import (
	"fmt"
	"math/big"
)

const (
	half      = limbs / 2
	asmHeader = header + "\n//go:build !purego\n\n#include \"textflag.h\"\n"
)

// memory names word i of an array.
type memory func(i int) string

func at(base string, first int) memory {
	return func(i int) string { return fmt.Sprintf("%d(%s)", 8*(first+i), base) }
}

func prime64(i int) string { return fmt.Sprintf("·modulus+%d(SB)", 8*i) }

func (w *printer) opf(format string, args ...any) { w.linef("\t"+format, args...) }

// window is eight words of a running sum, lowest first, and a spare register.
// Sixteen words do not fit the registers, so products are made in strips.
type window [half + 1]string

// row adds DX·a[0:8] and, if given, the word in to the window. It then slides
// the window up by one word, storing the lowest in out, if given.
func (t *window) row(w *printer, a memory, in, out string) {
	w.opf("XORL AX, AX")
	if in != "" {
		w.opf("ADCXQ %s, %s", in, t[0])
	}
	for j := range half {
		high := "BX"
		if j == half-1 {
			high = t[half]
		}
		w.opf("MULXQ %s, AX, %s", a(j), high)
		w.opf("ADOXQ AX, %s", t[j])
		if j < half-1 {
			w.opf("ADCXQ BX, %s", t[j+1])
		}
	}
	if out != "" {
		w.opf("MOVQ %s, %s", t[0], out)
		w.opf("MOVL $0, %s", t[0])
	}
	// A row without output is one of reduction, which leaves the lowest word zero.
	w.opf("ADCXQ %s, %s", t[0], t[half])
	w.opf("ADOXQ %s, %s", t[0], t[half])
	*t = window(append(t[1:], t[0]))
}

// adx returns the arithmetic for amd64 with BMI2, ADX and AVX2.
func adx(p *big.Int) []byte {
	w := new(printer)
	w.linef("%s", asmHeader)
	adxMul(w, negInverse(p, 64))
	adxAdd(w)
	adxSub(w)
	avx2Lookup(w)
	return w.Bytes()
}

// R15 is left alone: the dynamic linker's code uses it to reach a global.
func newWindow() window {
	return window{"CX", "BP", "R8", "R9", "R10", "R11", "R12", "R13", "R14"}
}

func adxMul(w *printer, negInv uint64) {
	product, factors, carry := at("SP", 0), at("SP", 2*limbs), at("SP", 2*limbs+half)(0)
	w.linef("// func mulADX(z, x, y *Element)\nTEXT ·mulADX(SB), NOSPLIT, $%d-24", 8*(2*limbs+half+1))
	w.opf("MOVQ x+8(FP), SI")
	w.opf("MOVQ y+16(FP), DI")
	t := newWindow()
	for strip := 0; strip < limbs; strip += half {
		w.opf("// x[%d:%d] times y", strip, strip+half)
		for _, r := range t[:half] {
			w.opf("XORL %s, %[1]s", r)
		}
		for i := range limbs {
			in := ""
			if strip > 0 {
				in = product(strip + i)
			}
			w.opf("MOVQ %s, DX", at("DI", 0)(i))
			t.row(w, at("SI", strip), in, product(strip+i))
		}
		for j := range half {
			w.opf("MOVQ %s, %s", t[j], product(strip+limbs+j))
		}
	}

	w.opf("LEAQ %s, SI", prime64(0))
	w.opf("MOVQ $%#x, DI", negInv)
	for strip := 0; strip < limbs; strip += half {
		w.opf("// Cancel words %d to %d with a multiple of p.", strip, strip+half-1)
		for j := range half {
			w.opf("MOVQ %s, %s", product(strip+j), t[j])
		}
		for i := range half {
			w.opf("MOVQ %s, DX", t[0])
			w.opf("IMULQ DI, DX")
			w.opf("MOVQ DX, %s", factors(i))
			t.row(w, at("SI", 0), "", "")
		}
		for i := half; i < limbs; i++ {
			w.opf("MOVQ %s, DX", at("SI", 0)(i))
			t.row(w, factors, product(strip+i), product(strip+i))
		}
		if strip == 0 {
			w.opf("XORL AX, AX")
		} else {
			w.opf("NEGQ %s", carry)
		}
		for j := range half {
			w.opf("ADCQ %s, %s", product(strip+limbs+j), t[j])
			w.opf("MOVQ %s, %s", t[j], product(strip+limbs+j))
		}
		w.opf("SBBQ DX, DX")
		w.opf("MOVQ DX, %s", carry)
	}
	reduceOnce(w, at("SP", limbs))
}

// reduceOnce ends a function by storing in z the value v, less p unless that
// is negative. SI points at p, and DX is -1 if v has a 1025th bit, or else 0.
func reduceOnce(w *printer, v memory) {
	z := at("DI", 0)
	w.opf("MOVQ z+0(FP), DI")
	chain(w, "SUBQ", "SBBQ", z, v, at("SI", 0))
	w.opf("SBBQ $0, DX")
	for i := range limbs {
		w.opf("MOVQ %s, AX", z(i))
		w.opf("CMOVQCS %s, AX", v(i))
		w.opf("MOVQ AX, %s", z(i))
	}
	w.opf("RET\n")
}

// chain adds or subtracts two numbers and leaves the carry in the flag.
func chain(w *printer, first, rest string, z, x, y memory) {
	op := first
	for i := range limbs {
		w.opf("MOVQ %s, AX", x(i))
		w.opf("%s %s, AX", op, y(i))
		w.opf("MOVQ AX, %s", z(i))
		op = rest
	}
}

func adxAdd(w *printer) {
	w.linef("// func addADX(z, x, y *Element)\nTEXT ·addADX(SB), NOSPLIT, $%d-24", 8*limbs)
	w.opf("MOVQ x+8(FP), SI")
	w.opf("MOVQ y+16(FP), DI")
	chain(w, "ADDQ", "ADCQ", at("SP", 0), at("SI", 0), at("DI", 0))
	w.opf("SBBQ DX, DX")
	w.opf("LEAQ %s, SI", prime64(0))
	reduceOnce(w, at("SP", 0))
}

func adxSub(w *printer) {
	z := at("DI", 0)
	w.linef("// func subADX(z, x, y *Element)\nTEXT ·subADX(SB), NOSPLIT, $0-24")
	w.opf("MOVQ z+0(FP), DI")
	w.opf("MOVQ x+8(FP), SI")
	w.opf("MOVQ y+16(FP), CX")
	chain(w, "SUBQ", "SBBQ", z, at("SI", 0), at("CX", 0))
	w.opf("// Add p after a borrow. ADCX keeps the zero flag that selects it.")
	w.opf("SBBQ DX, DX")
	w.opf("LEAQ %s, SI", prime64(0))
	w.opf("TESTQ DX, DX")
	for i := range limbs {
		w.opf("MOVL $0, AX")
		w.opf("CMOVQNE %s, AX", at("SI", 0)(i))
		w.opf("ADCXQ %s, AX", z(i))
		w.opf("MOVQ AX, %s", z(i))
	}
	w.opf("RET\n")
}

func avx2Lookup(w *printer) {
	w.linef("// func lookupAVX2(z *Element, table *Table, index uint64)\nTEXT ·lookupAVX2(SB), NOSPLIT, $0-24")
	w.opf("MOVQ z+0(FP), DI")
	w.opf("MOVQ table+8(FP), SI")
	w.opf("MOVQ index+16(FP), AX")
	w.opf("VMOVQ AX, X4")
	w.opf("VPBROADCASTQ X4, Y4")
	w.opf("VPCMPEQQ Y5, Y5, Y5")
	for _, r := range []int{0, 1, 2, 3, 6} {
		w.opf("VPXOR Y%d, Y%[1]d, Y%[1]d", r)
	}
	w.opf("MOVL $%d, CX", tableSize)
	w.linef("entry:")
	w.opf("VPCMPEQQ Y4, Y6, Y7")
	w.opf("VPSUBQ Y5, Y6, Y6")
	for r := range 4 {
		w.opf("VPAND %d(SI), Y7, Y8", 32*r)
		w.opf("VPOR Y8, Y%d, Y%[1]d", r)
	}
	w.opf("ADDQ $%d, SI", 8*limbs)
	w.opf("DECL CX")
	w.opf("JNZ entry")
	for r := range 4 {
		w.opf("VMOVDQU Y%d, %d(DI)", r, 32*r)
	}
	w.opf("VZEROUPPER")
	w.opf("RET")
}
