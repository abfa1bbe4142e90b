package stream

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/syncx"
	"github.com/mcpttgo/mcptt-go/internal/transport"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// Keys are the keys of one purpose; nil means no protection. [media.OneKey]
// makes them from a PCK.
type Keys = media.Keys

// Config describes a Session.
type Config struct {
	// Addr is the local address of both sockets.
	Addr netip.Addr
	// Network is the system's if nil.
	Network transport.Network
	// Ledger is the client's one ledger, which all its sessions share.
	Ledger *media.Ledger
	// FloorKeys are the CSKs. They belong to the session because they also protect
	// Connect and Disconnect (TS 24.380 13.1).
	FloorKeys Keys
	// PreEstablished runs the call control of TS 24.380 9.2.
	PreEstablished bool
	// ICE, if set, offers ICE. Its OnLost runs without the session's lock.
	ICE *media.ICEConfig
	// KeepAlive, if not zero, is how often a flow without ICE refreshes a NAT.
	KeepAlive time.Duration
	// Habits may be nil.
	Habits *habit.Memory

	// OnIncoming is told of a call that the server starts with Connect. Without it
	// such calls are refused.
	OnIncoming func(*Incoming)
	// OnTrace is shown each floor and call control message.
	OnTrace func(Trace)
}

// Trace is a message on the control channel, or the failure to send or read one.
type Trace struct {
	Sent   bool
	Peer   netip.AddrPort
	Packet floor.Packet // its Message is nil for a datagram that could not be read
	Err    error
}

// Session is the pair of flows, speech and control, that one SDP session agrees
// on. Its methods, and those of what it returns, are safe for concurrent use.
type Session struct {
	config          Config
	speech, control leg
	// ssrc is ours for speech and control, unless the server assigns others.
	// peerSSRC is the one we ask the server to use.
	ssrc, peerSSRC uint32
	negotiating    syncx.Turn // serialises changes of the legs' ICE agents

	mu       sync.Mutex
	closed   bool
	replaced bool
	terms    terms
	srtcp    media.Control
	timeline media.Timeline
	machine  floor.Session
	ringing  *Incoming
	call     *Call
	inbox    inbox
	timer    *time.Timer
	wakeAt   time.Time // zero while the timer is stopped
}

// Open opens the sockets and, with ICE, gathers the candidates.
func Open(ctx context.Context, config Config) (*Session, error) {
	if config.Ledger == nil {
		return nil, errors.New("plane: a session needs the client's ledger")
	}
	s := &Session{
		config: config, ssrc: media.NewSSRC(), peerSSRC: media.NewSSRC(),
		srtcp: media.Control{Keys: config.FloorKeys, Ledger: config.Ledger},
	}
	flow := media.FlowConfig{Addr: config.Addr, Network: config.Network, KeepAlive: config.KeepAlive}
	var err error
	flow.OnPacket = s.onSpeech
	if s.speech.flow, err = media.OpenFlow(flow); err != nil {
		return nil, err
	}
	flow.OnPacket = s.onControl
	if s.control.flow, err = media.OpenFlow(flow); err != nil {
		_ = s.speech.flow.Close()
		return nil, err
	}
	if config.ICE != nil {
		if err := s.eachLeg(func(l *leg) error { return s.gather(ctx, l) }); err != nil {
			_ = s.Close()
			return nil, err
		}
	}
	return s, nil
}

// Close ends the call, if there is one, and releases the sockets. No callback
// runs after it has returned.
func (s *Session) Close() error {
	now := s.lock()
	s.closed = true
	s.vacate()
	s.machine.Close()
	s.unlock(now)
	return errors.Join(s.speech.flow.Close(), s.control.flow.Close())
}

// Addr returns the local address of both sockets.
func (s *Session) Addr() netip.Addr { return s.config.Addr }

// Free reports whether the session can take a call.
func (s *Session) Free() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.closed && s.machine.State() == floor.SessionFree
}

// Replace ends call control, for an on-demand call that takes over the flows of a pre-established session.
func (s *Session) Replace() {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.replaced = true
}

// Reinstate undoes [Session.Replace], for a call that was not accepted after all. It reports
// whether the paths still stand: an offer that asked for an ICE restart has ended their agents.
func (s *Session) Reinstate() (intact bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	s.replaced = false
	restarting := func(l *leg) bool { return l.local.Ufrag != "" && l.remote.Ufrag == "" }
	return !restarting(&s.speech) && !restarting(&s.control)
}

// vacate leaves nothing of the call, be it ringing or running.
func (s *Session) vacate() {
	if s.ringing != nil {
		close(s.ringing.withdrawn)
		s.ringing = nil
	}
	if s.call != nil {
		s.call.stop()
		s.call = nil
	}
}

// schedule sees to it that the call is woken by its next deadline. A deadline that
// moves later, as one does with each packet, leaves the timer alone.
func (s *Session) schedule(now time.Time) {
	var at time.Time
	if s.call != nil {
		at = s.call.deadline(now)
	}
	switch {
	case at.IsZero():
		if !s.wakeAt.IsZero() {
			s.timer.Stop()
		}
	case !s.wakeAt.IsZero() && !at.Before(s.wakeAt):
		return
	case s.timer == nil:
		s.timer = time.AfterFunc(at.Sub(now), s.wake)
	default:
		s.timer.Reset(at.Sub(now))
	}
	s.wakeAt = at
}

func (s *Session) wake() {
	now := s.lock()
	defer s.unlock(now)
	s.timer.Stop() // it may have been set again while this waited for the lock
	s.wakeAt = time.Time{}
	if s.call != nil && s.call.running() {
		s.call.tick(now)
	}
}

// lock and unlock surround every input that can move a deadline.
func (s *Session) lock() time.Time {
	s.mu.Lock()
	return time.Now()
}

func (s *Session) unlock(now time.Time) {
	s.schedule(now)
	s.mu.Unlock()
}

// sooner returns the earlier of two deadlines, of which the zero time is none.
func sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
