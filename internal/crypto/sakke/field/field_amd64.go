//go:build !purego

package field

import (
	"sync"

	"golang.org/x/sys/cpu"
)

var useADX = cpu.X86.HasADX && cpu.X86.HasBMI2 && cpu.X86.HasAVX2

var useIFMA = cpu.X86.HasAVX512 && cpu.X86.HasAVX512IFMA

// FastVectors reports whether a Vector is faster than its eight Elements.
func FastVectors() bool { return useIFMA && vectorsAgree() }

//go:noescape
func mulADX(z, x, y *Element)

//go:noescape
func addADX(z, x, y *Element)

//go:noescape
func subADX(z, x, y *Element)

//go:noescape
func lookupAVX2(z *Element, table *Table, index uint64)

func mul(z, x, y *Element) {
	if useADX {
		mulADX(z, x, y)
	} else {
		mulPortable(z, x, y)
	}
}

func add(z, x, y *Element) {
	if useADX {
		addADX(z, x, y)
	} else {
		addPortable(z, x, y)
	}
}

func sub(z, x, y *Element) {
	if useADX {
		subADX(z, x, y)
	} else {
		subPortable(z, x, y)
	}
}

func lookup(z *Element, table *Table, index uint64) {
	if useADX {
		lookupAVX2(z, table, index)
	} else {
		lookupPortable(z, table, index)
	}
}

//go:noescape
func mulIFMA(z, x, y *Vector)

func mulVector(z, x, y *Vector) {
	if useIFMA {
		mulIFMA(z, x, y)
	} else {
		mulLanes(z, x, y)
	}
}

//go:noescape
func addIFMA(z, x, y *Vector)

func addVector(z, x, y *Vector) {
	if useIFMA {
		addIFMA(z, x, y)
	} else {
		addLanes(z, x, y)
	}
}

//go:noescape
func subIFMA(z, x, y *Vector)

func subVector(z, x, y *Vector) {
	if useIFMA {
		subIFMA(z, x, y)
	} else {
		subLanes(z, x, y)
	}
}

//go:noescape
func lookupIFMA(z *Vector, table *VectorTable, index *Words)

func lookupVector(z *Vector, table *VectorTable, index *Words) {
	if useIFMA {
		lookupIFMA(z, table, index)
	} else {
		lookupLanes(z, table, index)
	}
}

// vectorsAgree compares the vector assembly with the scalar code once. Few
// machines can run it, so where it is wrong it must cost speed and not keys.
var vectorsAgree = sync.OnceValue(func() bool {
	var x, y, want [Lanes]Element
	var index Words
	next := r3
	for i := range Lanes {
		x[i] = *next.Mul(&next, &r4)
		y[i] = *next.Mul(&next, &r4)
		want[i].Sub(&x[i], &y[i]).Mul(&want[i], &x[i]).Add(&want[i], &y[i])
		index[i] = uint64(TableSize - 1 - 3*i)
	}
	var vx, vy, v Vector
	v.Sub(vx.Set(&x), vy.Set(&y)).Mul(&v, &vx).Add(&v, &vy)
	table := new(VectorTable)
	for lane, entry := range index {
		for j := range v {
			table[entry][j][lane] = v[j][lane]
		}
	}
	vx.Lookup(table, &index)
	return vx.Elements() == want
})
