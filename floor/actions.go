package floor

import (
	"cmp"
	"time"
)

// enter changes the state and stops the timers of the one before.
func (p *Participant) enter(s State) {
	p.state, p.offer = s, nil
	p.releaseTimer.stop()
	p.requestTimer.stop()
	p.positionTimer.stop()
	p.acceptTimer.stop()
	p.silenceTimer.stop()
	if s == NoPermission || s == PendingRelease {
		p.endGrace()
	}
	p.graceTimer.stop()
}

// endGrace tells the user of a Floor Idle that was held back, or of what has come of it.
func (p *Participant) endGrace() {
	if p.graceTimer.running() {
		p.graceTimer.stop()
		p.announce()
	}
}

func (p *Participant) send(m Message) { p.out.Send = append(p.out.Send, m) }

func (p *Participant) emit(e Event) {
	e.Indicator = p.others.indicator
	p.out.Events = append(p.out.Events, e)
}

// conclude gives the press its outcome, if it has none yet.
func (p *Participant) conclude(e Event) {
	if !p.waiting {
		return
	}
	p.waiting = false
	p.emit(e)
	if e.Kind != EventWithdrawn {
		p.unsettled = false
	}
	if !p.unsettled {
		p.agreed.SSRC = Optional[uint32]{} // mc_ssrc is for one burst
	}
}

func (p *Participant) priority() uint8 { return min(p.press.Priority, p.agreed.MaxPriority) }

// callType is the Floor Indicator of the messages that we send.
func (p *Participant) callType() Indicator { return cmp.Or(p.press.Indicator&^DualFloor, NormalCall) }

// request starts the waiting press (TS 24.380 6.2.4.3.5).
func (p *Participant) request(now time.Time) {
	p.dual = false
	switch {
	case p.unsettled:
		p.enter(PendingRequest)
	case p.others.receiveOnly && !p.press.Implicit:
		p.deny(&Deny{Cause: DenyReceiveOnly}) // 8.2.3.7
	default:
		p.enter(PendingRequest)
		p.sendRequest()
		p.requestTimer.start(now, p.config.Timers.Request)
	}
}

func (p *Participant) sendRequest() {
	m := &Request{Priority: p.priority(), Indicator: p.callType(), Alias: p.press.Alias}
	switch locations := p.press.Location; len(locations) {
	case 0:
		m.Location = Some(Location{}) // step 1c: say that none is provided
	case 1:
		m.Location = Some(locations[0])
	default:
		m.Locations = locations
	}
	p.send(m)
}

// grant is 6.2.4.4.2.
func (p *Participant) grant(now time.Time, m *Granted) {
	p.enter(HasPermission)
	p.dual = m.Indicator.Has(DualFloor)
	p.overriding, p.staleUntil = p.dual, now.Add(maxStale)
	p.others.granted(m.Indicator)
	p.conclude(p.grantEvent(EventGranted, m))
}

func (p *Participant) grantEvent(kind EventKind, m *Granted) Event {
	return Event{Kind: kind, Priority: m.Priority, Duration: m.Duration, SSRC: cmp.Or(m.SSRC, p.agreed.SSRC)}
}

// deny is 6.2.4.4.4 and 6.2.4.9.5.
func (p *Participant) deny(m *Deny) {
	p.enter(NoPermission)
	p.others.note(m.Indicator)
	p.conclude(Event{Kind: EventDenied, DenyCause: m.Cause, Phrase: m.Phrase})
}

// lose ends a burst that the server has ended without a Floor Revoke. The release
// sees to it that both sides agree, even if the message was an old one after all.
func (p *Participant) lose(now time.Time, m Message, why string) {
	p.emit(Event{Kind: EventRevoked, RevokeCause: RevokeNoPermission, Phrase: why})
	p.dual = false
	p.release(now)
	p.follow(now, m)
}

func (p *Participant) release(now time.Time) {
	p.enter(PendingRelease)
	p.sendRelease()
	p.releaseTimer.start(now, p.config.Timers.Release)
}

func (p *Participant) sendRelease() {
	m := &Release{WantAck: p.config.AckRelease, Indicator: p.callType()}
	if p.dual {
		m.Indicator |= DualFloor
	}
	p.send(m)
}

// released ends 'U: pending Release', and starts a press made during it.
func (p *Participant) released(now time.Time) {
	p.enter(NoPermission)
	if p.waiting {
		p.request(now)
	}
}

func (p *Participant) askPosition(now time.Time) {
	p.silenceTimer.stop()
	p.send(&QueuePositionRequest{})
	p.positionTimer.start(now, p.config.Timers.QueuePosition)
}

// watchQueue guards against waiting for ever after lost messages. A server gives
// a silent floor to the next in line after T1, which equals T103; twice that
// without a sound suggests that our turn has passed unseen.
func (p *Participant) watchQueue(now time.Time) {
	p.silenceTimer.start(now, 2*p.config.Timers.EndOfMedia)
}

func (p *Participant) close() {
	p.conclude(Event{Kind: EventWithdrawn})
	p.enter(Closed)
	p.cancelTimer.stop()
	p.held, p.others = nil, roster{}
}

// follow keeps track of who talks, which every state does alike (6.2.4.3.2,
// 6.2.4.3.3, 6.2.4.3.7 and their like).
func (p *Participant) follow(now time.Time, m Message) {
	switch m := m.(type) {
	case *Idle:
		p.others.idle(m)
		if p.config.IdleGrace > 0 && p.state == Queued && p.offer == nil && p.fellIdle(m) {
			p.beginGrace(now)
			return
		}
	case *Taken:
		p.graceTimer.stop() // the floor has passed on, so the queue is being served
		p.others.taken(m, p.config.User, now.Add(p.config.Timers.EndOfMedia))
	case *ReleaseMultiTalker:
		p.others.left(m)
		if len(p.others.talkers) == 0 && p.state != HasPermission {
			return // whether the floor is idle or passes on, the next message says
		}
	default:
		return
	}
	if p.silenceTimer.running() {
		p.watchQueue(now)
	}
	p.announce()
}

// fellIdle reports whether a Floor Idle has left no talker. In a dual floor one goes on, and so does the queue.
func (p *Participant) fellIdle(m *Idle) bool {
	return !m.Indicator.Has(DualFloor) && len(p.others.talkers) == 0
}

// beginGrace waits for the grant that may follow a Floor Idle. A copy does not prolong that.
func (p *Participant) beginGrace(now time.Time) {
	if p.graceTimer.running() {
		return
	}
	p.graceTimer.start(now, p.config.IdleGrace)
	p.positionTimer.stop()
	p.watchQueue(now)
}

// leaveIdleQueue is 6.2.4.9.8.
func (p *Participant) leaveIdleQueue() {
	p.deny(&Deny{Cause: DenyOther, Phrase: "the floor fell idle without a grant"})
}

// announce tells the user who talks, unless they know already.
func (p *Participant) announce() {
	if e, news := p.others.news(p.state == HasPermission); news {
		p.emit(e)
	}
}
