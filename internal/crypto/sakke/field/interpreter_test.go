package field

import (
	"math/bits"
	"os"
	"slices"
	"strconv"
	"strings"
	"testing"
)

// program is a function of ifma_amd64.s: an opcode and its operands for each
// line. Interpreting it tests the assembly on machines that cannot run it.
type program [][]string

func assembly(t *testing.T, name string) (p program) {
	t.Helper()
	text, err := os.ReadFile("ifma_amd64.s")
	_, body, found := strings.Cut(string(text), "TEXT ·"+name+"(SB)")
	if !found {
		t.Fatalf("no function %s: %v", name, err)
	}
	body, _, _ = strings.Cut(body, "RET")
	for _, line := range strings.Split(body, "\n")[1:] {
		if fields := strings.Fields(strings.ReplaceAll(line, ",", "")); len(fields) > 0 {
			p = append(p, fields)
		}
	}
	return p
}

func flatten(vectors ...Vector) (words []uint64) {
	for _, v := range vectors {
		for _, digit := range v {
			words = append(words, digit[:]...)
		}
	}
	return words
}

// machine panics on a register that was never written, and on memory outside
// the arguments.
type machine struct {
	pointers map[string][]uint64
	integers map[string]uint64
	vectors  map[string]*Words
}

func number(s string) uint64 {
	n, err := strconv.ParseUint(strings.TrimPrefix(s, "$"), 0, 64)
	if err != nil {
		panic(err)
	}
	return n
}

func (m *machine) memory(operand string) []uint64 {
	offset, base, _ := strings.Cut(strings.TrimSuffix(operand, ")"), "(")
	return m.pointers[base][number(offset)/8:]
}

func (m *machine) read(operand string) Words {
	switch {
	case strings.HasSuffix(operand, ")"):
		return Words(m.memory(operand))
	case operand[0] == '$':
		return all(number(operand))
	default:
		return *m.vectors[operand]
	}
}

func all(n uint64) Words { return Words{n, n, n, n, n, n, n, n} }

// laneOperations take the operands in Go's order, which is Intel's reversed,
// and the old value of the destination.
var laneOperations = map[string]func(a, b, old uint64) uint64{
	"VPADDQ":      func(a, b, _ uint64) uint64 { return b + a },
	"VPSUBQ":      func(a, b, _ uint64) uint64 { return b - a },
	"VPANDQ":      func(a, b, _ uint64) uint64 { return b & a },
	"VPSRAQ":      func(a, b, _ uint64) uint64 { return uint64(int64(b) >> a) },
	"VPMADD52LUQ": func(a, b, old uint64) uint64 { return old + (a*b)&digitMask },
	"VPMADD52HUQ": func(a, b, old uint64) uint64 {
		high, _ := bits.Mul64(a<<12, b&digitMask)
		return old + high
	},
	"VPCMPEQQ": func(a, b, _ uint64) uint64 {
		if a == b {
			return 1
		}
		return 0
	},
	"VMOVDQA64": func(a, mask, old uint64) uint64 { return [2]uint64{old, a}[mask] },
}

// run returns what the function stores through its argument z.
func (p program) run(t *testing.T, arguments map[string][]uint64) (z Vector) {
	t.Helper()
	result := flatten(z)
	m := machine{arguments, map[string]uint64{}, map[string]*Words{}}
	m.pointers["z+0(FP)"] = result
	m.pointers["·modulusDigits(SB)"], m.pointers["·twiceModulusDigits(SB)"] = modulusDigits[:], twiceModulusDigits[:]
	zero := false
	for pc := 0; pc < len(p); pc++ {
		op, args, to := p[pc][0], p[pc][1:], p[pc][len(p[pc])-1]
		switch {
		case strings.HasSuffix(op, ":"), op == "VZEROUPPER":
		case op == "MOVQ" && args[0][0] == '$':
			m.integers[to] = number(args[0])
		case op == "MOVQ", op == "LEAQ":
			m.pointers[to] = m.pointers[args[0]]
		case op == "ADDQ":
			m.pointers[to] = m.pointers[to][number(args[0])/8:]
		case op == "SUBQ":
			m.integers[to] -= number(args[0])
			zero = m.integers[to] == 0
		case op == "JNZ":
			if !zero {
				pc = slices.IndexFunc(p, func(line []string) bool { return line[0] == to+":" })
			}
		case op == "VPXORQ" && args[0] == args[1]:
			m.vectors[to] = new(Words)
		case op == "VPBROADCASTQ" && args[0] == "AX":
			m.vectors[to] = new(all(m.integers["AX"]))
		case op == "VPBROADCASTQ":
			m.vectors[to] = new(all(m.memory(args[0])[0]))
		case op == "VMOVDQU64" && to[0] != 'Z':
			*(*Words)(m.memory(to)) = m.read(args[0])
		case strings.HasPrefix(op, "VMOVDQ") && len(args) == 2:
			m.vectors[to] = new(m.read(args[0]))
		case laneOperations[op] != nil:
			a, b, f := m.read(args[0]), m.read(args[1]), laneOperations[op]
			var v Words
			if strings.HasPrefix(op, "VPMADD") || op == "VMOVDQA64" {
				v = m.read(to)
			}
			for lane := range v {
				v[lane] = f(a[lane], b[lane], v[lane])
			}
			m.vectors[to] = &v
		default:
			t.Fatalf("cannot interpret %s", p[pc])
		}
	}
	for j := range z {
		z[j] = Words(result[Lanes*j:])
	}
	return z
}
