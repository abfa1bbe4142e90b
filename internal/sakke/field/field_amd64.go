//go:build !purego

package field

import "golang.org/x/sys/cpu"

var useADX = cpu.X86.HasADX && cpu.X86.HasBMI2 && cpu.X86.HasAVX2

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
