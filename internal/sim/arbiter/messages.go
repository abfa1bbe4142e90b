package arbiter

import (
	"cmp"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
)

func (a *Arbiter) indicator() floor.Indicator {
	i := cmp.Or(a.config.Type, floor.NormalCall)
	if a.config.MaxTalkers > 1 {
		i |= floor.MultiTalker
	}
	return i
}

func (a *Arbiter) indicatorOf(talker *Party) floor.Indicator {
	if talker.burst.overriding {
		return a.indicator() | floor.DualFloor
	}
	return a.indicator()
}

func (a *Arbiter) nextSequence() floor.Optional[uint16] {
	a.sequence++
	return floor.Some(a.sequence)
}

func (a *Arbiter) granted(now time.Time, p *Party) *floor.Granted {
	left := a.config.StopTalking
	if at := p.burst.tooLongAt; !at.IsZero() {
		left = max(at.Sub(now), time.Second)
	}
	return &floor.Granted{
		WantAck: a.config.Ack, Duration: min(left, 65535*time.Second), SSRC: p.burst.ssrc,
		Priority: p.claim.priority, Indicator: a.indicatorOf(p),
	}
}

func (a *Arbiter) idle() *floor.Idle {
	return &floor.Idle{WantAck: a.config.Ack, Sequence: a.nextSequence(), Indicator: a.indicator()}
}

// taken announces a talker (TS 24.380 6.3.4.4.2 step 3).
func (a *Arbiter) taken(p *Party) *floor.Taken {
	m := floor.Taken{
		WantAck: a.config.Ack, User: p.User, Alias: p.claim.alias, SSRC: p.burst.ssrc,
		MayRequest: floor.Some(!a.config.Type.Has(floor.BroadcastCall)),
		Sequence:   a.nextSequence(), Indicator: a.indicatorOf(p),
	}
	if len(p.claim.locations) > 1 {
		m.Locations = p.claim.locations
	} else {
		m.Location = floor.Some(p.location())
	}
	if a.config.MaxTalkers == 1 {
		return &m
	}
	all := m
	all.SSRC, all.Locations = floor.Optional[uint32]{}, nil // 8.2.9: the lists take their place
	for _, t := range a.talkers {
		all.Users = append(all.Users, t.User)
		all.Aliases = append(all.Aliases, t.claim.alias)
		all.Locations = append(all.Locations, t.location())
		if t.burst.ssrc.Present {
			all.SSRCs = append(all.SSRCs, t.burst.ssrc.Value)
		}
	}
	if !slices.ContainsFunc(a.talkers, func(t *Party) bool { return t.claim.alias != "" }) {
		all.Aliases = nil
	}
	if _, err := (floor.Packet{Message: &all}).AppendBinary(nil); err != nil {
		return &m // a list holds 255 octets; beyond that only the newest talker is named
	}
	return &all
}

func (p *Party) location() floor.Location {
	if len(p.claim.locations) == 0 {
		return floor.Location{}
	}
	return p.claim.locations[0]
}

func (a *Arbiter) deny(now time.Time, p *Party, cause floor.DenyCause) {
	a.queue = without(a.queue, p)
	a.tell(now, p, &floor.Deny{WantAck: a.config.Ack, Cause: cause, Indicator: a.indicator()})
}

// sendStatus tells one party who has the floor.
func (a *Arbiter) sendStatus(now time.Time, p *Party) {
	switch {
	case len(a.talkers) == 0:
		a.tell(now, p, a.idle())
	case a.config.DualFloor:
		for _, t := range a.talkers {
			a.tell(now, p, a.taken(t))
		}
	default:
		a.tell(now, p, a.taken(a.talkers[len(a.talkers)-1]))
	}
}

func (a *Arbiter) sendPosition(now time.Time, p *Party) {
	m := &floor.QueuePositionInfo{WantAck: a.config.Ack, Position: floor.PositionNotQueued, Indicator: a.indicator()}
	if i := slices.Index(a.queue, p); i >= 0 {
		m.Position, m.Priority = positionOf(i), p.claim.priority
	}
	p.position = m.Position
	a.tell(now, p, m)
}

// positionOf counts from 1. Pre-emptive requests can overfill the queue.
func positionOf(index int) uint8 {
	if index+1 >= int(floor.PositionNotQueued) {
		return floor.PositionUnknown
	}
	return uint8(index + 1)
}

// sendPositions tells those whose place in the queue has changed.
func (a *Arbiter) sendPositions(now time.Time) {
	for i, p := range a.queue {
		if p.Queueing && p.position != positionOf(i) {
			a.sendPosition(now, p)
		}
	}
}

func (a *Arbiter) tellOthers(now time.Time, except *Party, m floor.Message) {
	for _, p := range a.parties {
		if p != except {
			a.tell(now, p, m)
		}
	}
}

// tell sends a message that outdates any being repeated, other than a grant or a revoke.
func (a *Arbiter) tell(now time.Time, p *Party, m floor.Message) {
	switch {
	case p.repeats(floor.TypeGranted) || p.repeats(floor.TypeRevoke):
		p.send(m)
	case floor.WantsAck(m):
		a.sendRepeatedly(now, p, m, grantTries)
	default:
		a.sendRepeatedly(now, p, m, 1)
	}
}

func (p *Party) repeats(t floor.Type) bool { return p.repeat != nil && p.repeat.Type() == t }

// sendRepeatedly sends a message now, and again until tries are used up or
// p.repeat is cleared.
func (a *Arbiter) sendRepeatedly(now time.Time, p *Party, m floor.Message, tries int) {
	p.send(m)
	p.repeat = nil
	if tries > 1 {
		interval := a.config.GrantRepeat
		if m.Type() == floor.TypeRevoke {
			interval = a.config.RevokeRepeat
		}
		p.repeat, p.repeatAt, p.repeatsLeft = m, a.after(now, interval), tries-1
	}
}
