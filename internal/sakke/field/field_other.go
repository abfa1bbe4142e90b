//go:build !amd64 || purego

package field

func mul(z, x, y *Element) { mulPortable(z, x, y) }
func add(z, x, y *Element) { addPortable(z, x, y) }
func sub(z, x, y *Element) { subPortable(z, x, y) }

func lookup(z *Element, table *Table, index uint64) { lookupPortable(z, table, index) }
