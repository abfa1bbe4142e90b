// Package arbiter is the simulator's floor control server (TS 24.380 6.3): it
// decides who in one call may speak. It does no I/O, keeps no clock and is not
// safe for concurrent use.
//
// # Local policy
//
// The standard leaves these choices to the server. A request pre-empts a talker
// of a lower rank. From the top, the ranks are: the user who declared the
// emergency, other requests marked as emergency during one, the same two for
// imminent peril, and normal requests; within each, a pre-emptive priority ranks
// above the rest. Under dual floor everyone hears both talkers.
//
// Speech and floor control use different sockets, so the last packets of a burst
// can arrive after its Floor Release. They count as part of the burst for [Tail].
//
// Temporary groups across servers (6.5), audio cut-in and ambient listening are
// not simulated.
package arbiter

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// Tail is how long after its release a burst's speech is still relayed.
const Tail = 500 * time.Millisecond

// DefaultPreemptive is the lowest priority that pre-empts, unless a Config has another.
const DefaultPreemptive = 200

// Config describes the floor control of a call. Zero values mean the defaults.
type Config struct {
	// Type is the type of call: broadcast, emergency and so on. 0 is normal.
	Type floor.Indicator
	// Preemptive is the lowest priority that pre-empts; [DefaultPreemptive].
	Preemptive uint8
	// DualFloor lets a pre-emptive request override the talker instead of revoking.
	DualFloor bool
	// MaxTalkers above 1 makes it a multi-talker group, which has no dual floor.
	MaxTalkers int
	// MaxQueue is the length of the queue; 253, the most that a position can say.
	MaxQueue int
	// TalkAlone grants the floor to the only participant, against 6.3.4.3.3.
	TalkAlone bool
	// Ack asks for an acknowledgement of each message that can have one, and
	// repeats the latest like a grant until it comes.
	Ack bool
	// NewSSRC gives the audio SSRC of each burst. If it is nil the talkers choose,
	// as they did before Release 18.
	NewSSRC func() uint32
	// OnInactive is called each time T4 expires.
	OnInactive func()
	// Habits are those of the whole network.
	Habits habit.Set

	EndOfMedia   time.Duration // T1, T11; 4 s
	StopTalking  time.Duration // T2, T12; 30 s
	Grace        time.Duration // T3; 3 s
	Inactivity   time.Duration // T4; 30 s
	IdleRepeat   time.Duration // T7; 1 s
	RevokeRepeat time.Duration // T8; 1 s
	GrantRepeat  time.Duration // T20; 1 s
}

// The counters of 11.2.3.
const (
	idleTries  = 10 // C7
	grantTries = 3  // C20
)

// Member describes a participant.
type Member struct {
	User  mcid.User
	Alias mcid.Alias // shown when a request names none

	MaxPriority uint8 // the agreed mc_priority
	Queueing    bool  // mc_queueing was agreed
	ReceiveOnly bool  // also every member of a broadcast call but its initiator
	MultiTalker bool  // may speak beside others in a multi-talker group
	Dispatcher  bool  // may cancel the queued requests of others
	// Declared is EmergencyCall or ImminentPerilCall if this user declared one.
	Declared floor.Indicator
}

// Party is a participant in a call (6.3.5). Its Member may be changed between inputs.
type Party struct {
	Member

	send  func(floor.Message)
	claim claim  // its latest request
	burst *burst // nil unless it has the floor

	position  uint8 // the last that it was told
	gone      bool  // it has left the call
	muted     bool  // it asked for no speech
	released  bool  // its last burst ended with a Floor Release
	tailSSRC  floor.Optional[uint32]
	tailUntil time.Time

	// repeat is sent again at repeatAt (T8, T20), repeatsLeft more times.
	repeat      floor.Message
	repeatAt    time.Time
	repeatsLeft int
}

// Talking reports whether the party has the floor, and the SSRC it was given.
func (p *Party) Talking() (ssrc floor.Optional[uint32], talking bool) {
	if p.burst == nil {
		return ssrc, false
	}
	return p.burst.ssrc, true
}

// Listening reports whether the party wants the speech of others (6.3.4.3.7).
func (p *Party) Listening() bool { return !p.muted }

// Arbiter is the floor control server of one call (6.3.4, 6.3.6).
type Arbiter struct {
	config   Config
	parties  []*Party
	talkers  []*Party // in the order granted
	queue    []*Party // the next to speak first
	sequence uint16
	denyNext floor.DenyCause

	idleAt     time.Time // T7
	idleCount  int       // C7
	inactiveAt time.Time // T4
	next       time.Time
}

// New returns the arbiter of a call with nobody in it yet.
func New(now time.Time, c Config) *Arbiter {
	c.Preemptive = cmp.Or(c.Preemptive, DefaultPreemptive)
	c.MaxTalkers = max(c.MaxTalkers, 1)
	c.DualFloor = c.DualFloor && c.MaxTalkers == 1
	const longestQueue = int(floor.PositionNotQueued) - 1
	c.MaxQueue = min(cmp.Or(c.MaxQueue, longestQueue), longestQueue)
	c.EndOfMedia = cmp.Or(c.EndOfMedia, 4*time.Second)
	c.StopTalking = cmp.Or(c.StopTalking, 30*time.Second)
	c.Grace = cmp.Or(c.Grace, 3*time.Second)
	c.Inactivity = cmp.Or(c.Inactivity, 30*time.Second)
	c.IdleRepeat = cmp.Or(c.IdleRepeat, time.Second)
	c.RevokeRepeat = cmp.Or(c.RevokeRepeat, time.Second)
	c.GrantRepeat = cmp.Or(c.GrantRepeat, time.Second)
	a := &Arbiter{config: c}
	a.inactiveAt = a.after(now, c.Inactivity)
	return a
}

// Join adds a participant (6.3.5.2.2), with an implicit floor request or without.
// send takes the messages for it, which it must not change, and must not call
// the arbiter.
func (a *Arbiter) Join(now time.Time, m Member, implicit bool, send func(floor.Message)) *Party {
	p := &Party{Member: m, send: send}
	a.parties = append(a.parties, p)
	if !implicit || len(a.talkers) > 0 {
		a.sendStatus(now, p) // late entry
	}
	if implicit {
		// A caller is alone only until the first of those invited has answered.
		a.request(now, p, a.implicitClaim(p), true)
	}
	return p
}

// Leave removes a participant (6.3.5.8.2), which gets no more messages.
func (a *Arbiter) Leave(now time.Time, p *Party) {
	a.parties = without(a.parties, p)
	p.send, p.gone = func(floor.Message) {}, true
	a.withdraw(now, p)
}

// SetType changes the type of call, which the messages from now on carry.
// Declarations of a kind that has ended lapse.
func (a *Arbiter) SetType(t floor.Indicator) {
	a.config.Type = t
	for _, p := range a.parties {
		p.Declared &= t
	}
}

// Implicit handles the implicit request of an upgrade to an emergency or an
// imminent peril (6.3.4.3.6, 6.3.4.4.12).
func (a *Arbiter) Implicit(now time.Time, p *Party) { a.request(now, p, a.implicitClaim(p), false) }

// DenyNext refuses the next request, whoever makes it.
func (a *Arbiter) DenyNext(cause floor.DenyCause) { a.denyNext = cause }

// Revoke takes the floor from a party that has it.
func (a *Arbiter) Revoke(now time.Time, p *Party, cause floor.RevokeCause) {
	if p.burst != nil && p.burst.revoke == nil {
		a.revoke(now, p, cause)
	}
}

// Receive handles a message from a participant.
func (a *Arbiter) Receive(now time.Time, p *Party, m floor.Message) {
	if p.gone {
		return
	}
	if floor.WantsAck(m) && !m.Type().IsCallControl() {
		p.send(&floor.Ack{Source: floor.SourceControllingFunction, Of: m.Type()})
	}
	switch m := m.(type) {
	case *floor.Request:
		a.request(now, p, a.claimOf(p, m), false)
	case *floor.Release:
		p.repeat = nil
		if p.burst != nil {
			p.released, p.tailSSRC, p.tailUntil = true, p.burst.ssrc, now.Add(Tail)
			a.withdraw(now, p)
			return
		}
		a.withdraw(now, p)
		a.sendStatus(now, p) // 6.3.5.3.7, 6.3.5.4.5, 6.3.5.7.4
	case *floor.QueuePositionRequest:
		if p.burst == nil { // 6.3.5.4.7
			a.sendPosition(now, p)
		}
	case *floor.QueuedRequests:
		if m.Purpose == floor.PurposeCancel {
			a.cancelQueued(now, p, m)
		}
	case *floor.FlowControl:
		p.muted = !m.Resume
	case *floor.Ack:
		if p.repeat != nil && p.repeat.Type() == m.Of && floor.WantsAck(p.repeat) {
			p.repeat = nil
		}
	}
}

// Media handles an RTP packet from a participant, and reports whether to relay
// it. For a talker it does not allocate.
func (a *Arbiter) Media(now time.Time, p *Party, ssrc uint32) bool {
	matches := func(given floor.Optional[uint32]) bool { return !given.Present || given.Value == ssrc }
	b := p.burst
	switch {
	case p.gone:
	case b != nil && matches(b.ssrc): // 6.3.4.4.5, 6.3.4.5.3
		b.silentAt = a.after(now, a.config.EndOfMedia)
		if b.revoke == nil {
			if b.tooLongAt.IsZero() {
				b.tooLongAt = a.after(now, a.config.StopTalking)
			}
			if p.repeats(floor.TypeGranted) {
				p.repeat = nil
			}
		}
		return true
	case now.Before(p.tailUntil):
		return matches(p.tailSSRC)
	case len(a.talkers) == 0 && !p.released: // 6.3.5.3.8 has no procedure for it
	case b == nil && !p.repeats(floor.TypeRevoke): // 6.3.5.4.6, 6.3.5.7
		m := &floor.Revoke{Cause: floor.RevokeNoPermission, Indicator: a.indicator()}
		a.sendRepeatedly(now, p, m, grantTries)
	}
	return false
}

// Deadline returns when Tick is due next, or a little sooner.
func (a *Arbiter) Deadline() time.Time { return a.next }

func without(parties []*Party, p *Party) []*Party {
	return slices.DeleteFunc(parties, func(q *Party) bool { return q == p })
}
