package arbiter

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// grantLag is how long the Floor Granted of a queued request trails the Floor Idle, with [habit.IdleBeforeGrant].
const grantLag = 12 * time.Millisecond

// claim is a request with its effective priority (TS 24.380 4.1.1.4).
type claim struct {
	rank      int // a higher one pre-empts
	priority  uint8
	alias     mcid.Alias
	locations []floor.Location
	preempted bool // a talker was revoked for it
}

func (c claim) compare(d claim) int {
	return cmp.Or(cmp.Compare(c.rank, d.rank), cmp.Compare(c.priority, d.priority))
}

// burst is a party's time with the floor.
type burst struct {
	ssrc       floor.Optional[uint32]
	overriding bool          // the second talker of a dual floor
	revoke     *floor.Revoke // set in 'pending Floor Revoke'

	silentAt  time.Time // T1
	tooLongAt time.Time // T2, from the first packet on
	graceAt   time.Time // T3
}

// claimOf is step 1 of 6.3.5.4.4.
func (a *Arbiter) claimOf(p *Party, m *floor.Request) claim {
	c := claim{priority: min(m.Priority, p.MaxPriority), alias: cmp.Or(m.Alias, p.Alias), locations: m.Locations}
	if m.Location.Present {
		c.locations = []floor.Location{m.Location.Value}
	}
	marked := m.Indicator & a.config.Type // a client cannot make an emergency by a flag
	switch {
	case p.Declared.Has(floor.EmergencyCall):
		c.rank = 8
	case marked.Has(floor.EmergencyCall):
		c.rank = 6
	case p.Declared.Has(floor.ImminentPerilCall):
		c.rank = 4
	case marked.Has(floor.ImminentPerilCall):
		c.rank = 2
	}
	if c.priority >= a.config.Preemptive {
		c.rank++
	}
	return c
}

// implicitClaim has the party's highest priority that is not pre-emptive (6.3.5.2.2).
func (a *Arbiter) implicitClaim(p *Party) claim {
	return a.claimOf(p, &floor.Request{Priority: a.config.Preemptive - 1})
}

// request is 6.3.4.3.3, 6.3.4.4.7 and 6.3.5.4.4.
func (a *Arbiter) request(now time.Time, p *Party, c claim, joining bool) {
	if b := p.burst; b != nil {
		if b.revoke != nil {
			p.send(b.revoke)
			return
		}
		if c.compare(p.claim) > 0 { // the talker has declared an emergency
			p.claim = c
		}
		b.silentAt = a.after(now, a.config.EndOfMedia)
		p.send(a.granted(now, p)) // 6.3.4.4.8: the grant was lost
		return
	}
	p.repeat = nil // an old answer must not be taken for this request's
	switch {
	case a.denyNext != 0:
		a.deny(now, p, a.denyNext)
		a.denyNext = 0
	case p.ReceiveOnly:
		a.deny(now, p, floor.DenyReceiveOnly)
	case len(a.parties) == 1 && !joining && !a.config.TalkAlone:
		a.deny(now, p, floor.DenyOnlyOneParticipant)
	case slices.Contains(a.queue, p) && c.compare(p.claim) == 0:
		if p.Queueing {
			a.sendPosition(now, p)
		}
	default:
		a.queue, p.claim, p.position = without(a.queue, p), c, 0
		a.arbitrate(now, p)
	}
}

// arbitrate grants, queues or denies a new request.
func (a *Arbiter) arbitrate(now time.Time, p *Party) {
	first := len(a.queue) == 0 || p.claim.rank > a.queue[0].claim.rank
	switch {
	case a.admits(p):
		a.grant(now, p, false)
	case first && a.outranks(p):
		// One talker on the way out makes room enough.
		if !slices.ContainsFunc(a.talkers, func(t *Party) bool { return t.burst.revoke != nil }) {
			a.revoke(now, a.weakest(), floor.RevokePreempted)
		}
		p.claim.preempted = true
		a.queue = slices.Insert(a.queue, 0, p)
	case !p.Queueing:
		a.deny(now, p, floor.DenyAnotherHasPermission)
	case len(a.queue) >= a.config.MaxQueue:
		a.deny(now, p, floor.DenyQueueFull)
	default:
		i := len(a.queue)
		for i > 0 && p.claim.compare(a.queue[i-1].claim) > 0 && !a.queue[i-1].claim.preempted {
			i--
		}
		a.queue = slices.Insert(a.queue, i, p)
	}
	a.sendPositions(now)
}

// admits reports whether p can have the floor without anyone losing it.
func (a *Arbiter) admits(p *Party) bool {
	switch n := len(a.talkers); {
	case n == 0:
		return true
	case a.config.DualFloor:
		return n == 1 && a.outranks(p) && a.talkers[0].burst.revoke == nil
	default:
		return n < a.config.MaxTalkers && (p.MultiTalker || p.claim.preempted)
	}
}

func (a *Arbiter) outranks(p *Party) bool {
	target := a.weakest()
	if a.config.DualFloor {
		target = a.talkers[len(a.talkers)-1] // whom p would be left to override
	}
	return p.claim.rank > target.claim.rank
}

func (a *Arbiter) weakest() *Party {
	return slices.MinFunc(a.talkers, func(p, q *Party) int { return p.claim.compare(q.claim) })
}

// grant is 6.3.4.4.2, 6.3.4.4.7a and 6.3.6.3.2.
func (a *Arbiter) grant(now time.Time, p *Party, wasQueued bool) {
	p.burst = &burst{overriding: a.config.DualFloor && len(a.talkers) > 0, silentAt: a.after(now, a.config.EndOfMedia)}
	if a.config.NewSSRC != nil {
		p.burst.ssrc = floor.Some(a.config.NewSSRC())
	}
	a.talkers, p.released = append(a.talkers, p), false
	a.idleAt, a.inactiveAt = time.Time{}, time.Time{}
	tries := 1
	if wasQueued || a.config.Ack {
		tries = grantTries // a queued client has stopped asking, so it cannot mend a loss
	}
	if wasQueued && a.config.Habits.Has(habit.IdleBeforeGrant) {
		p.repeat, p.repeatAt, p.repeatsLeft = a.granted(now, p), a.after(now, grantLag), tries
	} else {
		a.sendRepeatedly(now, p, a.granted(now, p), tries)
	}
	a.tellOthers(now, p, a.taken(p))
}

// revoke is 6.3.4.5.2.
func (a *Arbiter) revoke(now time.Time, p *Party, cause floor.RevokeCause) {
	b := p.burst
	b.revoke = &floor.Revoke{Cause: cause, Indicator: a.indicatorOf(p)}
	b.silentAt, b.tooLongAt, b.graceAt = time.Time{}, time.Time{}, a.after(now, a.config.Grace)
	a.sendRepeatedly(now, p, b.revoke, 1+int(a.config.Grace/a.config.RevokeRepeat))
}

// withdraw ends a party's burst or queued request, and passes the floor on
// (6.3.4.4.6, 6.3.4.3.2, 6.3.6.3.6).
func (a *Arbiter) withdraw(now time.Time, p *Party) {
	b := p.burst
	a.queue, a.talkers, p.burst, p.repeat = without(a.queue, p), without(a.talkers, p), nil, nil
	switch {
	case b == nil:
	case a.config.MaxTalkers > 1:
		a.tellOthers(now, nil, &floor.ReleaseMultiTalker{User: p.User, Indicator: a.indicator()})
	case len(a.talkers) > 0: // one of a dual floor's two goes on
		idle := a.idle()
		if b.overriding {
			idle.Indicator |= floor.DualFloor
		}
		a.tellOthers(now, p, idle)
		a.talkers[0].burst.overriding = false
		a.sendStatus(now, p)
	}
	if b != nil && len(a.talkers) == 0 && len(a.queue) > 0 && a.config.Habits.Has(habit.IdleBeforeGrant) {
		a.tellOthers(now, nil, a.idle())
	}
	for len(a.queue) > 0 && a.admits(a.queue[0]) {
		next := a.queue[0]
		a.queue = a.queue[1:]
		a.grant(now, next, true)
	}
	a.sendPositions(now)
	if b != nil && len(a.talkers) == 0 {
		a.tellOthers(now, nil, a.idle())
		a.idleAt, a.idleCount = a.after(now, a.config.IdleRepeat), 1
		a.inactiveAt = a.after(now, a.config.Inactivity)
	}
}

// cancelQueued is 6.3.5.4.12 and 6.3.4.4.13.
func (a *Arbiter) cancelQueued(now time.Time, by *Party, m *floor.QueuedRequests) {
	result := floor.CancelDone
	isQueued := func(u mcid.User) bool {
		return slices.ContainsFunc(a.queue, func(p *Party) bool { return p.User == u })
	}
	switch {
	case !by.Dispatcher:
		result = floor.CancelNotAuthorised
	case len(a.queue) == 0:
		result = floor.CancelQueueEmpty
	case len(m.Users) > 0 && !slices.ContainsFunc(m.Users, isQueued):
		result = floor.CancelNoneQueued
	default:
		if slices.ContainsFunc(m.Users, func(u mcid.User) bool { return !isQueued(u) }) {
			result = floor.CancelSomeNotQueued
		}
		a.queue = slices.DeleteFunc(a.queue, func(p *Party) bool {
			cancel := len(m.Users) == 0 || slices.Contains(m.Users, p.User)
			if cancel {
				a.tell(now, p, &floor.QueuedRequests{WantAck: a.config.Ack, Purpose: floor.PurposeNotification, By: by.User})
			}
			return cancel
		})
	}
	by.send(&floor.QueuedRequests{Purpose: floor.PurposeResult, Result: floor.Some(result), By: by.User, Alias: m.Alias})
	a.sendPositions(now)
}
