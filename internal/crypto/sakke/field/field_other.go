//go:build !amd64 || purego

package field

func mul(z, x, y *Element) { mulPortable(z, x, y) }
func add(z, x, y *Element) { addPortable(z, x, y) }
func sub(z, x, y *Element) { subPortable(z, x, y) }

func lookup(z *Element, table *Table, index uint64) { lookupPortable(z, table, index) }

// FastVectors reports whether a Vector is faster than its eight Elements.
func FastVectors() bool { return false }

func mulVector(z, x, y *Vector) { mulLanes(z, x, y) }
func addVector(z, x, y *Vector) { addLanes(z, x, y) }
func subVector(z, x, y *Vector) { subLanes(z, x, y) }

func lookupVector(z *Vector, table *VectorTable, index *Words) { lookupLanes(z, table, index) }
