//go:build !unix

package sipua

import "net"

func awaitDatagram(net.PacketConn) {}
