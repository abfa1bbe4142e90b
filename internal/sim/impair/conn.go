package impair

import (
	"bytes"
	"net"
	"sync"
)

// Conn is a UDP socket with a lane each way, which all its peers share.
type Conn struct {
	net.PacketConn
	faults   func(packet []byte, downlink bool) *Faults
	up, down Lane

	arrived chan datagram
	closing chan struct{}
	once    sync.Once
	failed  chan struct{} // closed when the socket's reader has ended, with err
	err     error
}

type datagram struct {
	data []byte
	from net.Addr
}

// NewConn takes over a server's socket. faults returns those that a packet meets, or nil.
func NewConn(socket net.PacketConn, faults func(packet []byte, downlink bool) *Faults) *Conn {
	c := &Conn{
		PacketConn: socket, faults: faults, down: Lane{Stream: 1, Downlink: true},
		arrived: make(chan datagram, 64), closing: make(chan struct{}), failed: make(chan struct{}),
	}
	go c.read()
	return c
}

// read runs apart from ReadFrom, which a delayed packet must be able to wake.
func (c *Conn) read() {
	defer close(c.failed)
	buf := make([]byte, 1<<16)
	for {
		n, from, err := c.PacketConn.ReadFrom(buf)
		if c.err = err; err != nil {
			return
		}
		c.up.Carry(c.faults(buf[:n], false), buf[:n], func(packet []byte) {
			select {
			case c.arrived <- datagram{bytes.Clone(packet), from}:
			case <-c.closing:
			}
		})
	}
}

// ReadFrom returns the next packet that has come through the uplink.
func (c *Conn) ReadFrom(p []byte) (int, net.Addr, error) {
	select {
	case d := <-c.arrived:
		return copy(p, d.data), d.from, nil
	case <-c.failed:
		return 0, nil, c.err
	}
}

// WriteTo puts a packet on the downlink. One that cannot be sent is lost like any other.
func (c *Conn) WriteTo(p []byte, to net.Addr) (int, error) {
	c.down.Carry(c.faults(p, true), p, func(packet []byte) { _, _ = c.PacketConn.WriteTo(packet, to) })
	return len(p), nil
}

// Close closes the socket, and loses what is delayed.
func (c *Conn) Close() error {
	c.once.Do(func() { close(c.closing) })
	err := c.PacketConn.Close()
	c.up.Close()
	c.down.Close()
	return err
}
