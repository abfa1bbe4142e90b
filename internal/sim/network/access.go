package network

import (
	"bytes"
	"errors"
	"net"
	"net/netip"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// startAccess sets up what the habits put between the devices and the SIP core.
func (n *Network) startAccess() error {
	if n.cfg.Habits.Has(habit.NAT) {
		if n.cfg.Registrar.SecAgree || n.cfg.SIPProxy.IsValid() {
			return errors.New("the habit nat rules out SecAgree and SIPProxy")
		}
		n.nat = newNAT()
	}
	n.courier = n.newCourier()
	if n.cfg.Habits.Has(habit.Port5060) {
		return n.addresses.check(n.cfg.Addr)
	}
	return nil
}

// accessPackets puts the habits in front of the unprotected UDP socket.
func (n *Network) accessPackets(socket net.PacketConn) net.PacketConn {
	if n.nat != nil {
		socket = natPackets{socket, n.nat}
	}
	if n.courier != nil {
		socket = courierPackets{socket, n.courier}
	}
	if n.cfg.Habits.Has(habit.SlowAccess) {
		socket = newSlowPackets(socket)
	}
	return socket
}

// accessListener puts the habits in front of each connection.
type accessListener struct {
	net.Listener
	n         *Network
	transport sipua.Transport
}

func (l accessListener) Accept() (net.Conn, error) {
	conn, err := l.Listener.Accept()
	if err != nil {
		return nil, err
	}
	n := l.n
	if n.nat != nil {
		conn = n.nat.wrap(conn)
	}
	if n.courier != nil && l.transport == sipua.TCP { // a device has no certificate with which to take TLS
		conn = n.courier.wrap(conn)
	}
	if n.cfg.Habits.Has(habit.DropsOptions) {
		conn = ponglessConn{conn}
	}
	if n.cfg.Habits.Has(habit.SlowAccess) {
		conn = slowConn{conn}
	}
	return conn, nil
}

// ponglessConn answers no keep-alive.
type ponglessConn struct{ net.Conn }

func (conn ponglessConn) Write(data []byte) (int, error) {
	if len(bytes.TrimSpace(data)) == 0 {
		return len(data), nil
	}
	return conn.Conn.Write(data)
}

// intercept reports whether a request is kept from the servers.
func (n *Network) intercept(r *sipua.Request) bool {
	return r.Method == sipua.OPTIONS && n.cfg.Habits.Has(habit.DropsOptions) || n.cfg.Tap.HoldSIP(r)
}

func (n *Network) trace(p sipua.Packet) {
	if n.courier != nil {
		n.courier.learn(p)
	}
	n.cfg.Tap.SIP(p)
}

func addrPort(addr net.Addr) netip.AddrPort {
	ap, _ := netip.ParseAddrPort(addr.String()) // every socket here is one of IP
	return netip.AddrPortFrom(ap.Addr().Unmap(), ap.Port())
}
