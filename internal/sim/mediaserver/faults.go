package mediaserver

import (
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// Faults spoil the speech and floor packets between the server and its clients.
// ICE checks are spared.
type Faults struct {
	// Seed fixes the fate of the nth packet of each flow of the mth leg.
	Seed uint64
	// User, if set, spares everyone else.
	User mcid.User
	// Uplink is from client to server, and Downlink the other way.
	Uplink, Downlink Impairment
}

// Impairment is what happens to the packets of one direction.
type Impairment struct {
	// Loss, Duplication and Reordering are probabilities, from 0 to 1. A reordered
	// packet is 50 ms late, which lets two packets of speech overtake it.
	Loss, Duplication, Reordering float64
	// Each packet is late by Delay and a random part of Jitter.
	Delay, Jitter time.Duration
}

const (
	reorderDelay = 50 * time.Millisecond
	maxDelayed   = 4096 // for each lane; more are lost, as in a full router
)

// SetFaults replaces the faults. The zero value ends them.
func (s *Server) SetFaults(f Faults) {
	if f.Uplink == (Impairment{}) && f.Downlink == (Impairment{}) {
		s.faults.Store(nil)
		return
	}
	s.faults.Store(&f)
}

// lane is one direction of one flow.
type lane struct {
	leg      *Leg
	stream   uint64 // tells its random numbers from those of other lanes
	downlink bool
	deliver  func(packet []byte)

	mu      sync.Mutex
	seeded  *Faults
	random  *rand.Rand
	delayed []delayedPacket // soonest first
	timer   *time.Timer
	closed  bool
}

type delayedPacket struct {
	at   time.Time
	data []byte
}

// carry takes a packet across, and does not keep it.
func (l *lane) carry(packet []byte) {
	f := l.leg.server.faults.Load()
	if f == nil || f.User != "" && f.User != l.leg.User() {
		l.deliver(packet)
		return
	}
	im := &f.Uplink
	if l.downlink {
		im = &f.Downlink
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.seeded != f {
		l.seeded, l.random = f, rand.New(rand.NewPCG(f.Seed, l.stream))
	}
	if l.closed || l.random.Float64() < im.Loss {
		return
	}
	copies := 1
	if l.random.Float64() < im.Duplication {
		copies = 2
	}
	now := time.Now()
	for range min(copies, maxDelayed-len(l.delayed)) {
		at := now.Add(im.Delay + time.Duration(l.random.Float64()*float64(im.Jitter)))
		if l.random.Float64() < im.Reordering {
			at = at.Add(reorderDelay)
		}
		i := len(l.delayed)
		for i > 0 && l.delayed[i-1].at.After(at) {
			i--
		}
		l.delayed = slices.Insert(l.delayed, i, delayedPacket{at, slices.Clone(packet)})
	}
	l.deliverDue(now)
}

func (l *lane) deliverDue(now time.Time) {
	for len(l.delayed) > 0 && !l.delayed[0].at.After(now) {
		l.deliver(l.delayed[0].data)
		l.delayed = l.delayed[1:]
	}
	switch {
	case len(l.delayed) == 0:
	case l.timer != nil:
		l.timer.Reset(time.Until(l.delayed[0].at))
	default:
		l.timer = time.AfterFunc(time.Until(l.delayed[0].at), func() {
			l.mu.Lock()
			defer l.mu.Unlock()
			l.deliverDue(time.Now())
		})
	}
}

func (l *lane) close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed, l.delayed = true, nil
	if l.timer != nil {
		l.timer.Stop()
	}
}
