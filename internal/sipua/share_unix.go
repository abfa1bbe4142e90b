//go:build unix

package sipua

import (
	"cmp"
	"syscall"
)

// canSharePort says whether a listener can have the port of a connection that was dialled.
const canSharePort = true

// sharePort allows that. A second listener is still refused.
func sharePort(raw syscall.RawConn) error {
	var failure error
	err := raw.Control(func(fd uintptr) {
		failure = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1)
	})
	return cmp.Or(err, failure)
}
