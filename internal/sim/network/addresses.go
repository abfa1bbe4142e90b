package network

import (
	"context"
	"fmt"
	"net"
	"net/netip"
	"sync"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport"
)

// addressesPerBlock leaves out the first and the last of 256.
const addressesPerBlock = 254

// addresses gives each device a loopback address, so that all can have the same port.
//
// A block is 127.x.y.0/24, where x and y are the bytes of a TCP port that is held on
// 127.0.0.1. So no two networks have the same block, in whichever process they run.
type addresses struct {
	network transport.Network

	mu     sync.Mutex
	blocks []net.Listener
	issued int
	closed bool
}

// check fails where devices could not take SIP at port 5060 of such addresses.
func (a *addresses) check(server netip.Addr) error {
	if !server.Is4() {
		return fmt.Errorf("the habit port-5060 needs an IPv4 network, since IPv6 has one loopback address; this is at %v", server)
	}
	addr, err := a.next()
	if err != nil {
		return err
	}
	packet, l, err := sipua.ListenBoth(context.Background(), a.network, netip.AddrPortFrom(addr, sipPort))
	if err != nil {
		return fmt.Errorf("the habit port-5060 needs all of 127.0.0.0/8 on loopback, as Linux has, and no program at port 5060 of every address: %w", err)
	}
	_, _ = packet.Close(), l.Close()
	return nil
}

func (a *addresses) next() (netip.Addr, error) {
	a.mu.Lock()
	defer a.mu.Unlock()
	if a.closed {
		return netip.Addr{}, ErrClosed
	}
	if a.issued == len(a.blocks)*addressesPerBlock {
		l, err := a.network.Listen(context.Background(), netip.MustParseAddrPort("127.0.0.1:0"))
		if err != nil {
			return netip.Addr{}, fmt.Errorf("reserve addresses for devices: %w", err)
		}
		a.blocks = append(a.blocks, l)
	}
	port := addrPort(a.blocks[len(a.blocks)-1].Addr()).Port()
	host := byte(1 + a.issued%addressesPerBlock)
	a.issued++
	return netip.AddrFrom4([4]byte{127, byte(port >> 8), byte(port), host}), nil
}

func (a *addresses) close() {
	a.mu.Lock()
	defer a.mu.Unlock()
	a.closed = true
	for _, l := range a.blocks {
		_ = l.Close()
	}
}

// NewDeviceAddr returns a loopback address that no other device has, of this network or another.
func (n *Network) NewDeviceAddr() (netip.Addr, error) { return n.addresses.next() }
