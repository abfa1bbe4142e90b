// Package impair loses, delays, duplicates and reorders the datagrams between the
// simulator and its clients.
package impair

import (
	"math/rand/v2"
	"slices"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// Faults are what happens to packets. They must not change once in use.
type Faults struct {
	// Seed fixes the fate of the nth packet of each lane.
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

// Against returns the faults that a user's packets meet: f, or nil for none.
func (f *Faults) Against(user mcid.User) *Faults {
	if f == nil || f.User != "" && f.User != user {
		return nil
	}
	return f
}

// OrNil returns nil for faults that do nothing, which spares each packet a lock and a copy.
func (f Faults) OrNil() *Faults {
	if f.Uplink == (Impairment{}) && f.Downlink == (Impairment{}) {
		return nil
	}
	return &f
}

// Lane is one direction of one socket. It is safe for concurrent use.
type Lane struct {
	// Stream tells its random numbers from those of other lanes.
	Stream   uint64
	Downlink bool

	mu      sync.Mutex
	seeded  *Faults
	random  *rand.Rand
	delayed []delayedPacket // soonest first
	timer   *time.Timer
	closed  bool
}

type delayedPacket struct {
	at      time.Time
	data    []byte
	deliver func([]byte)
}

// Carry takes a packet through f, which may be nil, and does not keep it. It calls
// deliver for each copy that arrives, now or later; that must not call the lane.
func (l *Lane) Carry(f *Faults, packet []byte, deliver func([]byte)) {
	if f == nil {
		deliver(packet)
		return
	}
	im := &f.Uplink
	if l.Downlink {
		im = &f.Downlink
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.seeded != f {
		l.seeded, l.random = f, rand.New(rand.NewPCG(f.Seed, l.Stream))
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
		l.delayed = slices.Insert(l.delayed, i, delayedPacket{at, slices.Clone(packet), deliver})
	}
	l.deliverDue(now)
}

func (l *Lane) deliverDue(now time.Time) {
	for len(l.delayed) > 0 && !l.delayed[0].at.After(now) {
		l.delayed[0].deliver(l.delayed[0].data)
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

// Close loses what is delayed.
func (l *Lane) Close() {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.closed, l.delayed = true, nil
	if l.timer != nil {
		l.timer.Stop()
	}
}
