package main

import "fmt"

const (
	digitBits  = 52
	digits     = 20
	vectorSize = 64 * digits
)

// Z0 to Z20 hold the digits of a result. The other registers have one job each.
const (
	zOperand = "Z21"
	zFactor  = "Z22"
	zPrime   = "Z23"
	zInverse = "Z24"
	zMask    = "Z25"
	zCarry   = "Z26"
	zSign    = "Z27"
)

func zmm(i int) string { return fmt.Sprintf("Z%d", i) }

// ifma returns the arithmetic on eight elements at once, for AVX-512 with IFMA.
func ifma(negInv uint64) []byte {
	w := new(printer)
	w.linef("%s", asmHeader)
	ifmaMul(w, negInv)
	ifmaAddOrSub(w, "add")
	ifmaAddOrSub(w, "sub")
	ifmaLookup(w)
	return w.Bytes()
}

func broadcast(w *printer, value uint64, register string) {
	w.opf("MOVQ $%#x, AX", value)
	w.opf("VPBROADCASTQ AX, %s", register)
}

func clearVectors(w *printer, registers ...string) {
	for _, r := range registers {
		w.opf("VPXORQ %s, %[1]s, %[1]s", r)
	}
}

func clearResult(w *printer) {
	for j := range digits {
		clearVectors(w, zmm(j))
	}
}

// beginBinary points SI at x, DX at y and BX at the named constant.
func beginBinary(w *printer, name, constant string) {
	w.linef("// func %sIFMA(z, x, y *Vector)\nTEXT ·%[1]sIFMA(SB), NOSPLIT, $0-24", name)
	w.opf("MOVQ x+8(FP), SI")
	w.opf("MOVQ y+16(FP), DX")
	w.opf("LEAQ ·%s(SB), BX", constant)
	broadcast(w, 1<<digitBits-1, zMask)
}

// carryAll brings each digit into 52 bits. zCarry is left with the signed rest.
func carryAll(w *printer) {
	for j := range digits {
		if j > 0 {
			w.opf("VPADDQ %s, %s, %[2]s", zCarry, zmm(j))
		}
		w.opf("VPSRAQ $%d, %s, %s", digitBits, zmm(j), zCarry)
		w.opf("VPANDQ %s, %s, %[2]s", zMask, zmm(j))
	}
}

func storeResult(w *printer) {
	w.opf("MOVQ z+0(FP), DI")
	for j := range digits {
		w.opf("VMOVDQU64 %s, %d(DI)", zmm(j), 64*j)
	}
	w.opf("VZEROUPPER")
	w.opf("RET\n")
}

// ifmaMul needs no carries between rows: a word takes 80 halves of products,
// and has room for 2048.
func ifmaMul(w *printer, negInv uint64) {
	beginBinary(w, "mul", "modulusDigits")
	broadcast(w, negInv, zInverse)
	clearResult(w)
	accumulate := func(a string, j int) {
		w.opf("VPMADD52LUQ %s, %s, %s", a, zFactor, zmm(j))
		w.opf("VPMADD52HUQ %s, %s, %s", a, zFactor, zmm(j+1))
	}
	w.opf("MOVQ $%d, CX", digits)
	w.linef("row:")
	clearVectors(w, zmm(digits))
	w.opf("VMOVDQU64 0(DX), %s", zFactor)
	for j := range digits {
		w.opf("VMOVDQU64 %d(SI), %s", 64*j, zOperand)
		accumulate(zOperand, j)
	}
	clearVectors(w, zFactor)
	w.opf("VPMADD52LUQ %s, Z0, %s", zInverse, zFactor)
	for j := range digits {
		w.opf("VPBROADCASTQ %d(BX), %s", 8*j, zPrime)
		accumulate(zPrime, j)
	}
	w.opf("VPSRAQ $%d, Z0, %s", digitBits, zCarry)
	w.opf("VPADDQ %s, Z1, Z0", zCarry)
	for j := 1; j < digits; j++ {
		w.opf("VMOVDQA64 %s, %s", zmm(j+1), zmm(j))
	}
	w.opf("ADDQ $64, DX")
	w.opf("SUBQ $1, CX")
	w.opf("JNZ row")
	carryAll(w)
	storeResult(w)
}

// ifmaAddOrSub makes x + y - 2p or x - y, and adds 2p if that is negative.
func ifmaAddOrSub(w *printer, name string) {
	beginBinary(w, name, "twiceModulusDigits")
	for j := range digits {
		w.opf("VMOVDQU64 %d(SI), %s", 64*j, zmm(j))
		if name == "sub" {
			w.opf("VPSUBQ %d(DX), %s, %[2]s", 64*j, zmm(j))
			continue
		}
		w.opf("VPADDQ %d(DX), %s, %[2]s", 64*j, zmm(j))
		w.opf("VPBROADCASTQ %d(BX), %s", 8*j, zPrime)
		w.opf("VPSUBQ %s, %s, %[2]s", zPrime, zmm(j))
	}
	carryAll(w)
	w.opf("VMOVDQA64 %s, %s", zCarry, zSign)
	for j := range digits {
		w.opf("VPBROADCASTQ %d(BX), %s", 8*j, zPrime)
		w.opf("VPANDQ %s, %s, %[2]s", zSign, zPrime)
		w.opf("VPADDQ %s, %s, %[2]s", zPrime, zmm(j))
	}
	carryAll(w)
	storeResult(w)
}

// ifmaLookup masks moves between registers only: a masked load might skip memory.
func ifmaLookup(w *printer) {
	const wanted, current, step = zFactor, zCarry, zSign
	w.linef("// func lookupIFMA(z *Vector, table *VectorTable, index *Words)\nTEXT ·lookupIFMA(SB), NOSPLIT, $0-24")
	w.opf("MOVQ table+8(FP), SI")
	w.opf("MOVQ index+16(FP), DX")
	w.opf("VMOVDQU64 0(DX), %s", wanted)
	broadcast(w, 1, step)
	clearVectors(w, current)
	clearResult(w)
	w.opf("MOVQ $%d, CX", tableSize)
	w.linef("entry:")
	w.opf("VPCMPEQQ %s, %s, K1", wanted, current)
	w.opf("VPADDQ %s, %s, %[2]s", step, current)
	for j := range digits {
		w.opf("VMOVDQU64 %d(SI), %s", 64*j, zOperand)
		w.opf("VMOVDQA64 %s, K1, %s", zOperand, zmm(j))
	}
	w.opf("ADDQ $%d, SI", vectorSize)
	w.opf("SUBQ $1, CX")
	w.opf("JNZ entry")
	storeResult(w)
}
