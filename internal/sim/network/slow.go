package network

import (
	"net"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sim/impair"
)

// A slow radio delays SIP on its way to a device. It is slowest with the first datagram, while it sets up
// a bearer: longer than the default T1, so that a client with that sends its first request twice.
const (
	radioDelay  = 20 * time.Millisecond
	bearerDelay = 700 * time.Millisecond
)

var (
	awakeRadio  = &impair.Faults{Downlink: impair.Impairment{Delay: radioDelay}}
	asleepRadio = &impair.Faults{Downlink: impair.Impairment{Delay: bearerDelay}}
)

// slowPackets is the network's UDP socket behind such a radio.
type slowPackets struct {
	net.PacketConn
	lane  impair.Lane
	awake sync.Map // of netip.AddrPort
}

func newSlowPackets(socket net.PacketConn) *slowPackets {
	return &slowPackets{PacketConn: socket, lane: impair.Lane{Downlink: true}}
}

func (p *slowPackets) WriteTo(data []byte, to net.Addr) (int, error) {
	radio := asleepRadio
	if _, awake := p.awake.LoadOrStore(addrPort(to), true); awake {
		radio = awakeRadio
	}
	p.lane.Carry(radio, data, func(packet []byte) { _, _ = p.PacketConn.WriteTo(packet, to) })
	return len(data), nil
}

func (p *slowPackets) Close() error {
	p.lane.Close()
	return p.PacketConn.Close()
}

// slowConn is a connection over such a radio.
type slowConn struct{ net.Conn }

func (conn slowConn) Write(data []byte) (int, error) {
	time.Sleep(radioDelay)
	return conn.Conn.Write(data)
}
