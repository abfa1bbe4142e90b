package memnet

import (
	"bytes"
	"cmp"
	"errors"
	"io"
	"math/rand/v2"
	"net"
	"net/netip"
	"os"
	"slices"
	"syscall"
	"time"
)

const (
	// window is how much may be written that the peer has not read.
	window = 1 << 20
	// retransmitAfter is the least that Linux waits before it sends again. Each further loss doubles it.
	retransmitAfter = 200 * time.Millisecond
	maxRetransmits  = 10
)

// stream is one end of a TCP connection. Its host keeps it until it is closed and all that it sent has arrived.
type stream struct {
	socket
	local, remote netip.AddrPort
	peer          *stream
	random        *rand.Rand
	shares        bool // SO_REUSEADDR
	resets        bool // SO_LINGER of 0

	underway      []segment // to the peer, in order
	underwayBytes int
	timer         *time.Timer // for the first of them
	writeErr      error       // why nothing more can be sent

	unread  bytes.Buffer
	readErr error // what follows the unread bytes
}

type segment struct {
	kind segmentKind
	data []byte
	due  time.Time
}

type segmentKind int

const (
	segmentData segmentKind = iota
	segmentFin
	segmentReset
)

func (h *Host) newStream(local, remote netip.AddrPort, shares bool) *stream {
	s := &stream{local: local, remote: remote, shares: shares, random: rand.New(rand.NewPCG(h.n.cfg.Seed, flowID(local, remote)))}
	s.init(h)
	h.streams[s] = struct{}{}
	return s
}

// transit draws how long a segment takes over a path.
func (s *stream) transit(p path) time.Duration {
	faults := s.h.n.faultsOn(p)
	if faults == nil {
		return 0
	}
	im := faults.Uplink
	took := im.Delay + time.Duration(s.random.Float64()*float64(im.Jitter))
	for lost := 0; lost < maxRetransmits && s.random.Float64() < im.Loss; lost++ {
		took += retransmitAfter << lost
	}
	return took
}

func (s *stream) send(kind segmentKind, data []byte) {
	due := time.Now().Add(s.transit(path{s.h, s.peer.h}))
	s.underway = append(s.underway, segment{kind, slices.Clone(data), due})
	s.underwayBytes += len(data)
	s.deliverDue()
}

// deliverDue hands the peer what has had its time. A segment that is late holds up those behind it.
func (s *stream) deliverDue() {
	n := s.h.n
	for len(s.underway) > 0 && !n.isCut(path{s.h, s.peer.h}) {
		next := s.underway[0]
		if wait := time.Until(next.due); wait > 0 {
			s.wakeIn(wait)
			return
		}
		s.underway = s.underway[1:]
		s.underwayBytes -= len(next.data)
		s.peer.receive(next)
	}
	if s.closed && len(s.underway) == 0 {
		delete(s.h.streams, s)
	}
}

func (s *stream) wakeIn(wait time.Duration) {
	if s.timer != nil {
		s.timer.Reset(wait)
		return
	}
	s.timer = time.AfterFunc(wait, func() {
		s.h.n.mu.Lock()
		defer s.h.n.mu.Unlock()
		s.deliverDue()
	})
}

func (s *stream) receive(seg segment) {
	defer s.changed.Broadcast()
	switch {
	case seg.kind == segmentReset:
		s.writeErr = os.NewSyscallError("write", syscall.EPIPE)
		if s.readErr == nil {
			s.readErr = os.NewSyscallError("read", syscall.ECONNRESET)
		}
	case s.readErr != nil:
	case seg.kind == segmentFin:
		s.readErr = io.EOF
	case s.closed:
		s.readErr = net.ErrClosed
		s.h.streams[s] = struct{}{}
		s.send(segmentReset, nil)
	default:
		s.unread.Write(seg.data)
	}
}

func (s *stream) Read(b []byte) (int, error) {
	s.h.n.mu.Lock()
	defer s.h.n.mu.Unlock()
	err := s.await(&s.read, func() bool { return s.unread.Len() > 0 || s.readErr != nil || len(b) == 0 })
	switch {
	case err != nil:
		return 0, s.failed("read", err)
	case s.unread.Len() > 0 || len(b) == 0:
		s.peer.changed.Broadcast()
		return s.unread.Read(b)
	case errors.Is(s.readErr, io.EOF):
		return 0, io.EOF
	}
	return 0, s.failed("read", s.readErr)
}

func (s *stream) Write(b []byte) (written int, err error) {
	s.h.n.mu.Lock()
	defer s.h.n.mu.Unlock()
	room := func() int { return window - s.underwayBytes - s.peer.unread.Len() }
	for {
		err := s.await(&s.write, func() bool { return room() > 0 || s.writeErr != nil })
		if err := cmp.Or(err, s.writeErr); err != nil {
			return written, s.failed("write", err)
		}
		piece := b[written:min(len(b), written+room())]
		if len(piece) > 0 {
			s.send(segmentData, piece)
		}
		written += len(piece)
		if written == len(b) {
			return written, nil
		}
	}
}

// CloseWrite has the peer read to an end, and leaves the other direction open.
func (s *stream) CloseWrite() error {
	s.h.n.mu.Lock()
	defer s.h.n.mu.Unlock()
	if s.closed {
		return s.failed("close", net.ErrClosed)
	}
	s.writeErr = os.NewSyscallError("write", syscall.EPIPE)
	s.changed.Broadcast()
	s.send(segmentFin, nil)
	return nil
}

// Close resets the connection if something is unread, or if SetLinger has said so.
func (s *stream) Close() error {
	s.h.n.mu.Lock()
	defer s.h.n.mu.Unlock()
	switch {
	case s.closed:
		return s.failed("close", net.ErrClosed)
	case s.resets || s.unread.Len() > 0:
		s.end(segmentReset)
	default:
		s.end(segmentFin)
	}
	return nil
}

func (s *stream) end(last segmentKind) {
	s.shut()
	s.send(last, nil)
}

// SetLinger with 0 has Close reset the connection.
func (s *stream) SetLinger(seconds int) error {
	s.h.n.mu.Lock()
	defer s.h.n.mu.Unlock()
	s.resets = seconds == 0
	return nil
}

// SharePort is what [transport.SharePort] calls.
func (s *stream) SharePort() {
	s.h.n.mu.Lock()
	defer s.h.n.mu.Unlock()
	s.shares = true
}

func (s *stream) LocalAddr() net.Addr  { return net.TCPAddrFromAddrPort(s.local) }
func (s *stream) RemoteAddr() net.Addr { return net.TCPAddrFromAddrPort(s.remote) }

func (s *stream) failed(op string, err error) error {
	return &net.OpError{Op: op, Net: "tcp", Source: s.LocalAddr(), Addr: s.RemoteAddr(), Err: err}
}
