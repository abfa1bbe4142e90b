package memnet

import (
	"net"
	"os"
	"sync"
	"time"
)

// socket is what datagram sockets and streams have in common: waiting, deadlines and being closed.
type socket struct {
	h           *Host
	changed     sync.Cond // on the network's mutex
	closed      bool
	read, write deadline
}

type deadline struct {
	at    time.Time // zero for none
	timer *time.Timer
}

func (s *socket) init(h *Host) {
	s.h = h
	s.changed.L = &h.n.mu
}

// await returns when ready does, or with the reason why it will not. It needs the lock.
func (s *socket) await(d *deadline, ready func() bool) error {
	for {
		switch {
		case s.closed:
			return net.ErrClosed
		case !d.at.IsZero() && !time.Now().Before(d.at):
			return os.ErrDeadlineExceeded
		case ready():
			return nil
		}
		s.changed.Wait()
	}
}

func (s *socket) SetDeadline(t time.Time) error      { return s.setDeadlines(t, &s.read, &s.write) }
func (s *socket) SetReadDeadline(t time.Time) error  { return s.setDeadlines(t, &s.read) }
func (s *socket) SetWriteDeadline(t time.Time) error { return s.setDeadlines(t, &s.write) }

func (s *socket) setDeadlines(t time.Time, deadlines ...*deadline) error {
	s.h.n.mu.Lock()
	defer s.h.n.mu.Unlock()
	if s.closed {
		return net.ErrClosed
	}
	for _, d := range deadlines {
		d.clear()
		d.at = t
		if wait := time.Until(t); wait > 0 {
			d.timer = time.AfterFunc(wait, s.wake)
		}
	}
	s.changed.Broadcast()
	return nil
}

func (s *socket) wake() {
	s.h.n.mu.Lock()
	defer s.h.n.mu.Unlock()
	s.changed.Broadcast()
}

func (d *deadline) clear() {
	if d.timer != nil {
		d.timer.Stop()
	}
	*d = deadline{}
}

// shut ends all waiting. It needs the lock.
func (s *socket) shut() {
	s.closed = true
	s.read.clear()
	s.write.clear()
	s.changed.Broadcast()
}
