package sipua

import (
	"crypto/tls"
	"errors"
	"fmt"
	"net"
	"net/netip"
	"os"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/transport"
)

const (
	maxQueuedBytes = 16 * MaxMessageSize
	maxDatagram    = 65507
	// flushTime is how long a closing socket may take over what is queued.
	flushTime = 100 * time.Millisecond
)

// Flow is a way to a peer: a connection, or a UDP socket and an address
// (RFC 5626 2.1). Flows can be compared, and used as map keys.
type Flow struct {
	sock   *socket
	remote netip.AddrPort
}

// Transport returns the flow's transport, or "" for the zero Flow.
func (f Flow) Transport() Transport {
	if f.sock == nil {
		return ""
	}
	return f.sock.transport
}

// Local returns this side's address.
func (f Flow) Local() netip.AddrPort {
	if f.sock == nil {
		return netip.AddrPort{}
	}
	return f.sock.local
}

// Remote returns the peer's address.
func (f Flow) Remote() netip.AddrPort { return f.remote }

func (f Flow) String() string { return fmt.Sprintf("%s %s-%s", f.Transport(), f.Local(), f.remote) }

// Close drops the flow's connection, after what is queued. On UDP it does nothing.
func (f Flow) Close() {
	if f.sock != nil && f.sock.stream != nil {
		f.sock.close()
	}
}

// Closed reports whether nothing can be sent on the flow any more.
func (f Flow) Closed() bool { return f.sock == nil || f.sock.isClosed() }

func (f Flow) write(data []byte) error { return f.sock.write(f.remote, data) }

// socket is a connection or a UDP socket. Writes are queued, so that no
// peer can make the agent wait; a goroutine runs only while some are.
type socket struct {
	a         *Agent
	transport Transport
	local     netip.AddrPort
	stream    net.Conn       // nil on UDP
	packet    net.PacketConn // nil on a connection
	inbound   *inbound       // nil unless the proxy opened it to a client
	gone      chan struct{}  // closed once the descriptor is

	mu      sync.Mutex
	queue   []outgoing
	queued  int
	writing bool
	state   socketState
}

type socketState int

const (
	socketOpen     socketState = iota
	socketDraining             // nothing is sent, and what has arrived is still read
	socketClosed
)

type outgoing struct {
	to   netip.AddrPort
	data []byte
}

// addrPort returns the zero value for an address that is not IP, such as a
// dial hook's connection may have.
func addrPort(addr net.Addr) netip.AddrPort {
	ap, _ := netip.ParseAddrPort(addr.String())
	return netip.AddrPortFrom(ap.Addr().Unmap(), ap.Port())
}

// adopt starts reading s. It closes s if the agent is closed.
func (a *Agent) adopt(s *socket, read func() error) {
	s.a, s.gone = a, make(chan struct{})
	if a.Err() != nil {
		s.close()
		return
	}
	a.sockets[s] = struct{}{}
	a.io.Go(func() {
		err := read()
		s.close()
		a.locked(func() { a.lose(s, fmt.Errorf("%w: %w", ErrConnectionLost, err)) })
	})
}

func (a *Agent) adoptStream(t Transport, conn net.Conn) Flow { return a.adoptConn(t, conn, nil) }

func (a *Agent) adoptConn(t Transport, conn net.Conn, in *inbound) Flow {
	if a.client != nil {
		a.client.security.admit(conn)
	}
	s := &socket{transport: t, local: addrPort(conn.LocalAddr()), stream: conn, inbound: in}
	f := Flow{s, addrPort(conn.RemoteAddr())}
	a.adopt(s, func() error { return a.readStream(f) })
	return f
}

func (a *Agent) adoptPacket(conn net.PacketConn) *socket {
	s := &socket{transport: UDP, local: addrPort(conn.LocalAddr()), packet: conn}
	a.udp[s.local] = s
	a.adopt(s, func() error { return a.readPackets(s) })
	return s
}

// lose fails whatever depended on a socket that is gone.
func (a *Agent) lose(s *socket, cause error) {
	if delete(a.sockets, s); a.udp[s.local] == s {
		delete(a.udp, s.local)
	}
	if a.client != nil {
		a.client.forget(s, cause)
	}
	for _, tx := range a.clientTxs {
		if tx.flow.sock == s {
			tx.fail(cause)
		}
	}
	for _, tx := range a.serverTxs {
		switch {
		case tx.flow.sock != s:
		case a.client != nil && s.stream != nil:
			tx.connectionClosed()
		default:
			tx.drop(cause)
		}
	}
	for l := range a.lives {
		switch d := l.d; {
		case d.flow.sock != s:
		case d.fallback.Closed():
			l.end(cause)
		default:
			d.flow, d.fallback = d.fallback, Flow{}
		}
	}
	for from, to := range a.redirects {
		if from.sock == s || to.sock == s {
			delete(a.redirects, from)
		}
	}
}

func (s *socket) write(to netip.AddrPort, data []byte) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case s.state != socketOpen:
		return ErrConnectionLost
	case s.packet != nil && len(data) > maxDatagram:
		return fmt.Errorf("SIP message of %d bytes does not fit in a UDP datagram", len(data))
	case s.queued+len(data) > maxQueuedBytes:
		return errors.New("SIP peer is not reading")
	}
	s.queue = append(s.queue, outgoing{to, data})
	s.queued += len(data)
	if !s.writing {
		s.writing = true
		s.a.io.Go(s.flush)
	}
	return nil
}

func (s *socket) flush() {
	for {
		out, ok := s.next()
		if !ok {
			return
		}
		if trace := s.a.cfg.Trace; trace != nil && len(out.data) > len(ping) {
			trace(Packet{Sent: true, Flow: Flow{s, out.to}, Data: out.data})
		}
		if s.packet != nil {
			// A datagram that fails is lost like any other.
			_, _ = s.packet.WriteTo(out.data, net.UDPAddrFromAddrPort(out.to))
			continue
		}
		if _, err := s.stream.Write(out.data); err != nil {
			s.writeFailed(err)
		}
	}
}

// writeFailed ends a connection. A peer that has closed it may have sent more requests first.
func (s *socket) writeFailed(err error) {
	s.mu.Lock()
	s.queue = nil
	s.mu.Unlock()
	if s.inbound == nil || errors.Is(err, os.ErrDeadlineExceeded) {
		s.close()
		return
	}
	s.drain()
}

// drain stops sending on a connection, and gives what is on its way the time to be read.
func (s *socket) drain() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.state != socketOpen {
		return
	}
	s.state = socketDraining
	if conn, ok := s.stream.(transport.Stream); ok {
		_ = conn.CloseWrite()
	}
	_ = s.stream.SetReadDeadline(time.Now().Add(s.a.timers.t4()))
}

// next takes from the queue. When it is empty, a pending close takes effect.
func (s *socket) next() (outgoing, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if len(s.queue) == 0 {
		s.writing, s.queue = false, nil
		if s.state == socketClosed {
			s.release()
		}
		return outgoing{}, false
	}
	out := s.queue[0]
	s.queue, s.queued = s.queue[1:], s.queued-len(out.data)
	if s.stream != nil && s.state == socketOpen {
		_ = s.stream.SetWriteDeadline(time.Now().Add(s.a.timers.timeout()))
	}
	return out, true
}

func (s *socket) close() {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.state == socketClosed {
		return
	}
	s.state = socketClosed
	switch {
	case !s.writing:
		s.release()
	case s.stream != nil:
		_ = s.stream.SetDeadline(time.Now().Add(flushTime))
	}
}

func (s *socket) isClosed() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.state != socketOpen
}

func (s *socket) release() {
	defer close(s.gone)
	switch conn := s.stream.(type) {
	case nil:
		_ = s.packet.Close()
	case *tls.Conn:
		// Sending the closing alert could block for seconds, and SIP's
		// framing shows truncation without it.
		_ = conn.NetConn().Close()
	default:
		_ = conn.Close()
	}
}
