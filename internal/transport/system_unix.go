//go:build unix

package transport

import (
	"cmp"
	"errors"
	"net"
	"syscall"
)

// CanSharePort says whether a listener can have the port of a connection that was dialled.
const CanSharePort = true

func reuseAddress(raw syscall.RawConn) error {
	var failure error
	err := raw.Control(func(fd uintptr) {
		failure = syscall.SetsockoptInt(int(fd), syscall.SOL_SOCKET, syscall.SO_REUSEADDR, 1)
	})
	return cmp.Or(err, failure)
}

// AwaitDatagram returns when a read would not block, or at once if it cannot tell.
func AwaitDatagram(conn net.PacketConn) {
	udp, ok := conn.(*net.UDPConn)
	if !ok {
		return
	}
	raw, err := udp.SyscallConn()
	if err != nil {
		return
	}
	// The read that follows reports any error.
	_ = raw.Read(func(fd uintptr) bool {
		var b [1]byte
		_, _, err := syscall.Recvfrom(int(fd), b[:], syscall.MSG_PEEK)
		return !errors.Is(err, syscall.EAGAIN)
	})
}
