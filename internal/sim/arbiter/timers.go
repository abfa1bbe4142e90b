package arbiter

import (
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
)

// after returns the deadline of a timer started now, and sees that Tick is due by then.
func (a *Arbiter) after(now time.Time, d time.Duration) time.Time {
	at := now.Add(d)
	a.wakeBy(at)
	return at
}

func (a *Arbiter) wakeBy(at time.Time) {
	if a.next.IsZero() || at.Before(a.next) {
		a.next = at
	}
}

// due reports whether a timer has expired. One that runs on sets the next deadline.
func (a *Arbiter) due(now, at time.Time) bool {
	if at.IsZero() {
		return false
	}
	if now.Before(at) {
		a.wakeBy(at)
		return false
	}
	return true
}

// Tick runs the timers that are due.
func (a *Arbiter) Tick(now time.Time) {
	a.next = time.Time{}
	for _, p := range slices.Clone(a.talkers) {
		switch b := p.burst; {
		case a.due(now, b.silentAt), a.due(now, b.graceAt): // T1 and T3: TS 24.380 6.3.4.4.3, 6.3.4.5.5
			a.withdraw(now, p)
		case a.due(now, b.tooLongAt): // T2: 6.3.4.4.4
			a.revoke(now, p, floor.RevokeTooLong)
		}
	}
	if a.due(now, a.idleAt) { // T7: 6.3.4.3.4
		a.tellOthers(now, nil, a.idle())
		a.idleAt = time.Time{}
		if a.idleCount++; a.idleCount < idleTries {
			a.idleAt = a.after(now, a.config.IdleRepeat)
		}
	}
	for _, p := range a.parties {
		if p.repeat != nil && a.due(now, p.repeatAt) { // T8 and T20: 6.3.5.6.3, 6.3.4.4.9
			a.sendRepeatedly(now, p, p.repeat, p.repeatsLeft)
		}
	}
	if a.due(now, a.inactiveAt) { // T4: 6.3.4.3.5
		a.inactiveAt = a.after(now, a.config.Inactivity)
		if a.config.OnInactive != nil {
			a.config.OnInactive()
		}
	}
}
