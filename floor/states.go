package floor

import (
	"cmp"
	"slices"
	"time"
)

// receive hands a message to the current state.
func (p *Participant) receive(now time.Time, m Message) {
	if p.state == Closed {
		return
	}
	if WantsAck(m) {
		// A repeat means that the last Ack was lost, so each copy gets its own.
		p.send(&Ack{Source: SourceParticipant, Of: m.Type()})
	}
	if m, ok := m.(*QueuedRequests); ok && m.Purpose == PurposeResult && p.cancelTimer.running() {
		p.cancelTimer.stop() // 6.2.4.7.6
		result := cmp.Or(m.Result, Some(CancelUnknown))
		p.emit(Event{Kind: EventCancelResult, Result: result.Value, Remaining: m.Users})
	}
	if p.state == HasPermission {
		p.hasPermission(now, m)
		return
	}
	p.follow(now, m)
	switch p.state {
	case NoPermission:
		p.noPermission(m)
	case PendingRequest:
		p.pendingRequest(now, m)
	case Queued:
		p.queued(now, m)
	case PendingRelease:
		p.pendingRelease(now, m)
	case Starting, HasPermission, Closed:
	}
}

// noPermission is 'U: has no permission' (TS 24.380 6.2.4.3).
func (p *Participant) noPermission(m Message) {
	if p.unsettled {
		return // the answer brings a release of its own
	}
	// The server thinks that we hold or use the floor. Left alone it would keep
	// the others out for T1, or repeat the revoke and ignore our requests (6.3.5.7).
	switch m := m.(type) {
	case *Granted:
		p.dual = m.Indicator.Has(DualFloor)
		p.sendRelease()
	case *Revoke:
		p.dual = m.Indicator.Has(DualFloor)
		p.sendRelease()
	}
}

// pendingRequest is 'U: pending Request' (6.2.4.4).
func (p *Participant) pendingRequest(now time.Time, m Message) {
	switch m := m.(type) {
	case *Granted:
		p.grant(now, m)
	case *Deny:
		p.deny(m)
	case *QueuePositionInfo:
		if m.Position != PositionNotQueued {
			p.enter(Queued)
			p.queued(now, m)
		}
	case *Taken:
		// 6.2.4.4.11 waits on only for a pre-emptive priority, but which those are
		// is the server's secret. Wait whenever it may yet grant or queue.
		p.sawTaken = true
		mayFollow := p.unsettled || p.agreed.Queueing || p.priority() > 0 ||
			p.press.Indicator.Has(EmergencyCall|ImminentPerilCall) || m.multi()
		if !mayFollow {
			p.deny(&Deny{Cause: DenyAnotherHasPermission})
		}
	}
}

// queued is 'U: queued' (6.2.4.9).
func (p *Participant) queued(now time.Time, m Message) {
	switch m := m.(type) {
	case *Granted:
		p.queuedGrant(now, m)
	case *Deny:
		p.deny(m)
	case *QueuePositionInfo:
		p.queuePosition(now, m)
	case *Idle:
		if p.fellIdle(m) && !p.graceTimer.running() {
			p.leaveIdleQueue()
		}
	case *Revoke:
		if p.offer != nil { // Accept must not open the microphone now
			p.conclude(Event{Kind: EventDenied, DenyCause: DenyOther, Phrase: "revoked: " + m.Cause.String()})
			p.release(now)
		}
	case *QueuedRequests:
		if m.Purpose == PurposeNotification { // 6.2.4.9.15
			p.conclude(Event{Kind: EventDenied, DenyCause: DenyOther, Phrase: "taken out of the queue", By: m.By})
			p.enter(NoPermission)
		}
	}
}

// queuedGrant is 6.2.4.9.4.
func (p *Participant) queuedGrant(now time.Time, m *Granted) {
	switch {
	case !p.press.Confirm:
		p.grant(now, m)
	case p.offer == nil:
		p.enter(Queued)
		p.offer = m
		p.acceptTimer.start(now, p.config.Timers.UserAction)
		p.emit(p.grantEvent(EventOffered, m))
	}
}

// queuePosition is 6.2.4.9.7.
func (p *Participant) queuePosition(now time.Time, m *QueuePositionInfo) {
	switch {
	case p.offer != nil: // overtaken by the grant
	case m.Position != PositionNotQueued:
		p.positionTimer.stop()
		p.endGrace()
		p.watchQueue(now)
		p.others.note(m.Indicator)
		if p.position.Kind == 0 || p.position.Position != m.Position || p.position.Priority != m.Priority {
			p.position = Event{Kind: EventQueued, Position: m.Position, Priority: m.Priority}
			p.emit(p.position)
		}
	case p.positionTimer.running():
		p.deny(&Deny{Cause: DenyOther, Phrase: "no longer in the queue"})
	}
}

// hasPermission is 'U: has permission' (6.2.4.5).
func (p *Participant) hasPermission(now time.Time, m Message) {
	fresh := now.After(p.staleUntil)
	switch m := m.(type) {
	case *Revoke:
		p.others.note(m.Indicator)
		p.emit(Event{Kind: EventRevoked, RevokeCause: m.Cause, Phrase: m.Phrase})
		p.dual = m.Indicator.Has(DualFloor)
		p.release(now)
	case *Idle:
		if fresh && !m.Indicator.Has(DualFloor) {
			if !p.overriding { // T1 has expired, and our speech is discarded (6.3.4.4.3, 6.3.5.5.4)
				p.lose(now, m, "the floor fell idle")
				return
			}
			p.overriding, p.staleUntil = false, now.Add(maxStale)
		}
		if p.dual || m.Indicator.Has(DualFloor) { // 6.2.4.5.7: the other talker has finished
			p.follow(now, m)
		}
	case *Taken:
		switch {
		case m.Indicator.Has(DualFloor) || m.multi(): // 6.2.4.5.8
			p.follow(now, m)
		case fresh && m.User != "" && m.User != p.config.User:
			// 6.3.5.5.9. One that names no other may announce us, after a dual floor (6.3.6.3.6).
			p.lose(now, m, "another has the floor")
		}
	case *ReleaseMultiTalker:
		p.follow(now, m)
	}
}

// pendingRelease is 'U: pending Release' (6.2.4.6).
func (p *Participant) pendingRelease(now time.Time, m Message) {
	broadcast := p.press.Indicator.Has(BroadcastCall)
	switch m := m.(type) {
	case *Idle:
		if broadcast && !m.Indicator.Has(NormalCall) && !p.waiting {
			p.emit(Event{Kind: EventBroadcastOver})
			p.close()
			return
		}
		p.released(now)
	case *Taken:
		// While we are listed the server has not seen the release: T100 runs on.
		if !slices.Contains(m.Users, p.config.User) {
			p.released(now)
		}
	case *ReleaseMultiTalker:
		if m.User == p.config.User {
			p.released(now)
		}
	case *Ack:
		if m.Of == TypeRelease && !broadcast {
			p.released(now)
		}
	}
}

// expire runs the timers that are due.
func (p *Participant) expire(now time.Time) {
	t := &p.config.Timers
	if p.others.expire(now) { // T103, 6.2.4.3.6
		p.announce()
	}
	if p.cancelTimer.due(now) { // T134, 6.2.4.7.5
		p.cancelTimer.stop()
		p.emit(Event{Kind: EventCancelTimedOut})
	}
	switch {
	case p.requestTimer.due(now): // T101, 6.2.4.4.5 and 6.2.4.4.6
		switch {
		case p.requestTimer.again(now, t.Request, t.RequestTries):
			p.sendRequest()
		case p.sawTaken && len(p.others.talkers) > 0:
			p.deny(&Deny{Cause: DenyAnotherHasPermission}) // Floor Taken was the answer after all
		default:
			p.conclude(Event{Kind: EventTimedOut})
			p.enter(NoPermission)
		}
	case p.releaseTimer.due(now): // T100, 6.2.4.6.2 and 6.2.4.6.3
		if p.releaseTimer.again(now, t.Release, t.ReleaseTries) {
			p.sendRelease()
		} else {
			p.released(now)
		}
	case p.positionTimer.due(now): // T104, 6.2.4.9.10 and 6.2.4.9.11
		if p.positionTimer.again(now, t.QueuePosition, t.QueuePositionTries) {
			p.send(&QueuePositionRequest{})
		} else {
			p.conclude(Event{Kind: EventTimedOut})
			p.release(now)
		}
	case p.acceptTimer.due(now): // T132, 6.2.4.9.13
		p.dual = p.offer.Indicator.Has(DualFloor)
		p.conclude(Event{Kind: EventTimedOut})
		p.sendRelease()
		p.enter(NoPermission)
	case p.graceTimer.due(now):
		p.leaveIdleQueue()
	case p.silenceTimer.due(now):
		p.askPosition(now)
	}
}
