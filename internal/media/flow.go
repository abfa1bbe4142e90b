package media

import (
	"context"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/pion/stun"

	"github.com/mcpttgo/mcptt-go/internal/transport"
)

const (
	// maxDatagram is the largest packet read. Floor messages can pass the MTU.
	maxDatagram = 4096
	// Packets from an address that is not the peer are kept in case it becomes
	// the peer: media overtakes the SDP that announces it (RFC 3264 5.1).
	maxEarly    = 64
	maxEarlyAge = 2 * time.Second
)

// Listen opens a socket on a free port of addr. It prefers an even one, as RTP should (RFC 3550 11).
func Listen(n transport.Network, addr netip.Addr) (transport.PacketConn, error) {
	for tries := 0; ; tries++ {
		conn, err := n.ListenUDP(context.Background(), netip.AddrPortFrom(addr, 0))
		if err != nil {
			return nil, err
		}
		if addrPort(conn.LocalAddr()).Port()%2 == 0 || tries == 16 {
			return conn, nil
		}
		_ = conn.Close()
	}
}

// FlowConfig describes a Flow.
type FlowConfig struct {
	// Addr is the local address.
	Addr netip.Addr
	// Network is the system's if nil.
	Network transport.Network
	// OnPacket takes the peer's packets, one at a time. It may change a packet but
	// not keep it, and may call any method but Close, Gather and Connect.
	OnPacket func(packet []byte)
	// KeepAlive, if not zero, is the interval of the packets that keep a NAT open
	// for a side that only listens (RFC 6263). Under ICE the agent sends its own.
	KeepAlive time.Duration
}

// Flow is one UDP socket that exchanges packets with one peer.
type Flow struct {
	config  FlowConfig
	socket  transport.PacketConn
	local   netip.AddrPort
	path    atomic.Pointer[path]
	agent   atomic.Pointer[agent]
	closed  chan struct{}
	readers sync.WaitGroup

	delivery sync.Mutex    // serialises OnPacket
	early    []earlyPacket // belongs to the read loop

	mu        sync.Mutex
	keepAlive *time.Timer
}

// path is where packets go: to peer from our socket, or through a socket of the
// ICE agent's.
type path struct {
	peer    netip.AddrPort
	through net.Conn
}

type earlyPacket struct {
	from netip.AddrPort
	at   time.Time
	data []byte
}

// OpenFlow opens the socket and starts one goroutine that reads it.
func OpenFlow(config FlowConfig) (*Flow, error) {
	if !config.Addr.IsValid() {
		return nil, errors.New("media: no local address")
	}
	config.Network = transport.OrSystem(config.Network)
	socket, err := Listen(config.Network, config.Addr.Unmap())
	if err != nil {
		return nil, fmt.Errorf("media: %w", err)
	}
	f := &Flow{config: config, socket: socket, local: addrPort(socket.LocalAddr()), closed: make(chan struct{})}
	f.path.Store(&path{})
	f.readers.Go(f.read)
	return f, nil
}

func addrPort(a net.Addr) netip.AddrPort {
	udp, _ := a.(*net.UDPAddr)
	return unmap(udp.AddrPort())
}

func unmap(a netip.AddrPort) netip.AddrPort { return netip.AddrPortFrom(a.Addr().Unmap(), a.Port()) }

// Local returns the socket's address.
func (f *Flow) Local() netip.AddrPort { return f.local }

// Peer returns where packets go, or the zero value.
func (f *Flow) Peer() netip.AddrPort { return f.path.Load().peer }

// SetPeer names the only address that packets go to and are taken from. What it
// sent in the last two seconds is then delivered. The zero value, port 0 or an
// unspecified address (RFC 3264 8.4) leaves the flow without a peer.
func (f *Flow) SetPeer(peer netip.AddrPort) {
	if peer = unmap(peer); peer.Port() == 0 || peer.Addr().IsUnspecified() {
		peer = netip.AddrPort{}
	}
	if peer.Addr().IsLinkLocalUnicast() { // SDP has no zones
		peer = netip.AddrPortFrom(peer.Addr().WithZone(f.local.Addr().Zone()), peer.Port())
	}
	f.path.Store(&path{peer: peer})
	// Wake the read loop: early packets must come before those still to be read.
	_ = f.socket.SetReadDeadline(time.Unix(1, 0))
	f.sendKeepAlive()
}

// Send sends a packet to the peer. Without one the packet is dropped.
func (f *Flow) Send(packet []byte) error {
	var err error
	if p := f.path.Load(); p.through != nil {
		_, err = p.through.Write(packet)
	} else if p.peer.IsValid() {
		_, err = f.socket.WriteToUDPAddrPort(packet, p.peer)
	}
	return err
}

// sendKeepAlive sends a STUN indication, which no RTP or RTCP receiver takes
// for its own, as its version bits are 0 (RFC 6263 4.4).
func (f *Flow) sendKeepAlive() {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.config.KeepAlive <= 0 || f.isClosed() || f.agent.Load() != nil || !f.Peer().IsValid() {
		return
	}
	if m, err := stun.Build(stun.TransactionID, stun.NewType(stun.MethodBinding, stun.ClassIndication), stun.Fingerprint); err == nil {
		_ = f.Send(m.Raw) // the next one may get through
	}
	if f.keepAlive == nil {
		f.keepAlive = time.AfterFunc(f.config.KeepAlive, f.sendKeepAlive)
	} else {
		f.keepAlive.Reset(f.config.KeepAlive)
	}
}

func (f *Flow) read() {
	buf := make([]byte, maxDatagram)
	for {
		n, from, err := f.socket.ReadFromUDPAddrPort(buf)
		switch {
		case err == nil:
			f.receive(buf[:n], unmap(from))
		case errors.Is(err, os.ErrDeadlineExceeded):
			_ = f.socket.SetReadDeadline(time.Time{})
			f.deliverEarly(f.Peer())
		case errors.Is(err, net.ErrClosed):
			return
		default:
			// Some systems report an oversized datagram or an ICMP error here.
			select {
			case <-f.closed:
				return
			case <-time.After(time.Millisecond):
			}
		}
	}
}

func (f *Flow) receive(packet []byte, from netip.AddrPort) {
	switch {
	case len(packet) == 0:
	case packet[0] < 4: // STUN (RFC 7983 7)
		if a := f.agent.Load(); a != nil {
			a.checks.put(packet, from)
		}
	case from == f.Peer():
		f.deliverEarly(from)
		f.deliver(packet)
	default:
		if len(f.early) == maxEarly {
			f.early = slices.Delete(f.early, 0, 1)
		}
		f.early = append(f.early, earlyPacket{from, time.Now(), slices.Clone(packet)})
	}
}

func (f *Flow) deliverEarly(peer netip.AddrPort) {
	f.early = slices.DeleteFunc(f.early, func(p earlyPacket) bool {
		if time.Since(p.at) > maxEarlyAge {
			return true
		}
		if p.from == peer {
			f.deliver(p.data)
		}
		return p.from == peer
	})
}

func (f *Flow) deliver(packet []byte) {
	f.delivery.Lock()
	defer f.delivery.Unlock()
	f.config.OnPacket(packet)
}

func (f *Flow) isClosed() bool {
	select {
	case <-f.closed:
		return true
	default:
		return false
	}
}

// Close releases the socket and returns once OnPacket will not run again.
func (f *Flow) Close() error {
	f.mu.Lock()
	if !f.isClosed() {
		close(f.closed)
	}
	if f.keepAlive != nil {
		f.keepAlive.Stop()
	}
	f.mu.Unlock()
	f.agent.Swap(nil).close()
	err := f.socket.Close()
	f.readers.Wait()
	if errors.Is(err, net.ErrClosed) {
		return nil
	}
	return err
}
