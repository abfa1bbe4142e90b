//go:build unix

package sipua

import (
	"errors"
	"net"
	"syscall"
)

// awaitDatagram returns when a read would not block, if it can tell.
func awaitDatagram(conn net.PacketConn) {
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
