package mediaserver

import (
	"context"
	"encoding/binary"
	"errors"
	"net"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/sim/impair"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/syncx"
)

// earlyRequestAge is how long a Floor Request waits for its leg to join a call.
// A client can press as soon as it has sent its 200 or its Acknowledge.
const earlyRequestAge = 500 * time.Millisecond

// LegConfig describes a leg.
type LegConfig struct {
	// Addr is the server's address on which the sockets are opened.
	Addr netip.Addr
	// User is the client's MCPTT ID.
	User mcid.User
	// ICE is how an offer with candidates is answered.
	ICE ICEMode
}

// Leg is the server's speech and control sockets towards one client. It can take
// part in one call after another. Its floor control is in clear until SetKey.
type Leg struct {
	server          *Server
	config          LegConfig
	number          uint64
	speech, control *path
	floorSSRC       uint32 // ours, unless the client names one
	expectedSSRC    uint32 // our mc_floor_ssrc

	ctx    context.Context // ends when the leg is closed
	cancel context.CancelFunc
	checks sync.WaitGroup // the ICE checks under way

	seat     atomic.Pointer[seat]
	remote   atomic.Pointer[mcsdp.Description] // the client's last SDP
	local    atomic.Pointer[mcsdp.Description] // ours
	implicit atomic.Bool                       // the last offer counted as a floor request

	negotiation syncx.Turn // held through each SDP step; before a call's lock

	mu       sync.Mutex // after a call's lock
	srtcp    media.Control
	early    floor.Message
	earlyAt  time.Time
	exchange *exchange
}

// path is one flow, with the faults of each direction.
type path struct {
	flow     *media.Flow
	up, down lane

	// Guarded by Leg.negotiation.
	ice         media.ICE // ours; zero without ICE
	remoteUfrag string
	stopChecks  context.CancelFunc
}

// OpenLeg opens the sockets of a leg, which must be closed.
func (s *Server) OpenLeg(config LegConfig) (*Leg, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, net.ErrClosed
	}
	s.opened++
	l := &Leg{server: s, config: config, number: s.opened, floorSSRC: s.newSSRC(), expectedSSRC: s.newSSRC()}
	l.srtcp = media.Control{Ledger: &s.ledger, Server: true}
	var err error
	if l.speech, err = l.openPath(0, l.receiveSpeech); err != nil {
		return nil, err
	}
	if l.control, err = l.openPath(2, l.receiveControl); err != nil {
		l.speech.close()
		return nil, err
	}
	l.ctx, l.cancel = context.WithCancel(context.Background())
	s.legs[l] = struct{}{}
	return l, nil
}

func (l *Leg) openPath(stream uint64, receive func([]byte)) (p *path, err error) {
	stream += 4 * l.number
	p = &path{up: lane{Lane: impair.Lane{Stream: stream}, leg: l, deliver: receive}}
	p.down = lane{Lane: impair.Lane{Stream: stream + 1, Downlink: true}, leg: l, deliver: func(packet []byte) {
		_ = p.flow.Send(packet) // a client that has gone is the SIP side's to notice
	}}
	p.flow, err = media.OpenFlow(media.FlowConfig{Addr: l.config.Addr, Network: l.server.config.Network, OnPacket: p.up.carry})
	return p, err
}

func (p *path) close() {
	_ = p.flow.Close()
	p.up.Close()
	p.down.Close()
}

// User returns the client's MCPTT ID.
func (l *Leg) User() mcid.User { return l.config.User }

// Call returns the call that the leg is in, or nil.
func (l *Leg) Call() *Call {
	if st := l.seat.Load(); st != nil {
		return st.call
	}
	return nil
}

// Close takes the leg out of its call and closes its sockets.
func (l *Leg) Close() {
	l.mu.Lock()
	l.cancel()
	l.mu.Unlock()
	if c := l.Call(); c != nil {
		c.Leave(l)
	}
	l.negotiation.Lock()
	l.checks.Wait()
	l.negotiation.Unlock()
	l.speech.close()
	l.control.close()
	l.server.mu.Lock()
	defer l.server.mu.Unlock()
	delete(l.server.legs, l)
}

// sit takes a seat, and returns the request that was waiting for one, if any.
func (l *Leg) sit(st *seat) (early floor.Message, err error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.ctx.Err() != nil {
		return nil, net.ErrClosed
	}
	if !l.seat.CompareAndSwap(nil, st) {
		return nil, errors.New("mediaserver: the leg is already in a call")
	}
	if time.Since(l.earlyAt) < earlyRequestAge {
		early = l.early
	}
	l.early = nil
	return early, nil
}

func (l *Leg) receivesSpeech() bool {
	d := l.remote.Load().Speech.Direction
	return d != mcsdp.SendOnly && d != mcsdp.Inactive
}

func (l *Leg) receiveSpeech(packet []byte) {
	const rtpHeader = 12
	st := l.seat.Load()
	// RFC 5761 4: the second octet tells RTCP from RTP.
	if st == nil || len(packet) <= rtpHeader || packet[0]>>6 != 2 || packet[1] >= 192 && packet[1] <= 223 {
		return
	}
	relayed := st.call.relay(st, binary.BigEndian.Uint32(packet[8:]), packet)
	if hook := l.server.hooks.Load().Speech; hook != nil {
		hook(l, packet, relayed)
	}
}

func (l *Leg) receiveControl(datagram []byte) {
	packets, err := l.open(datagram)
	if err != nil {
		l.server.config.Logger.Warn("floor control packet refused", "user", l.User(), "error", err)
	}
	for _, p := range packets {
		if l.multiplexed() && p.SSRC != l.expectedSSRC { // TS 24.380 4.3.3.1
			l.server.config.Logger.Warn("floor control packet without the SSRC of mc_floor_ssrc", "user", l.User())
			continue
		}
		e := Exchange{Leg: l, Message: p.Message}
		if l.server.observe(e); !l.server.intercepts(e) {
			l.handle(p.Message)
		}
	}
}

func (l *Leg) handle(m floor.Message) {
	l.mu.Lock()
	st := l.seat.Load()
	switch m := m.(type) {
	case *floor.Acknowledge:
		l.acknowledged(m)
	case *floor.Request:
		if st == nil {
			l.early, l.earlyAt = m, time.Now()
		}
	case *floor.Release:
		l.early = nil
	}
	l.mu.Unlock()
	if st != nil {
		st.call.withSeat(l, func(st *seat) { st.call.arbitrate(st, m) })
	}
}

// sendOwn sends a message of the server's own making.
func (l *Leg) sendOwn(m floor.Message) {
	if l.server.intercepts(Exchange{Leg: l, ToClient: true, Message: m}) {
		return
	}
	if err := l.Send(m); err != nil {
		l.server.config.Logger.Warn("floor control message not sent", "user", l.User(), "error", err)
	}
}

// Send sends messages to the client in one datagram, unknown to the arbiter.
func (l *Leg) Send(messages ...floor.Message) (err error) {
	ssrc := l.floorSSRC
	if named := floorSSRC(l.remote.Load()); named != nil {
		ssrc = *named
	}
	datagram := make([]byte, 0, 256)
	for _, m := range messages {
		if datagram, err = (floor.Packet{SSRC: ssrc, Message: m}).AppendBinary(datagram); err != nil {
			return err
		}
	}
	for _, m := range messages {
		l.server.observe(Exchange{Leg: l, ToClient: true, Message: m})
	}
	return l.SendRaw(datagram)
}

// multiplexed reports whether both sides have named the SSRC that they expect.
func (l *Leg) multiplexed() bool {
	return floorSSRC(l.remote.Load()) != nil && floorSSRC(l.local.Load()) != nil
}

func floorSSRC(d *mcsdp.Description) *uint32 {
	if d == nil || d.Control == nil {
		return nil
	}
	return d.Control.FloorSSRC
}
