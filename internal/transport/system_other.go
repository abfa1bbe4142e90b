//go:build !unix

package transport

import (
	"net"
	"syscall"
)

// CanSharePort is false because on Windows SO_REUSEADDR would let any program take the port over.
const CanSharePort = false

func reuseAddress(syscall.RawConn) error { return nil }

// AwaitDatagram returns at once, since this system cannot tell whether a read would block.
func AwaitDatagram(net.PacketConn) {}
