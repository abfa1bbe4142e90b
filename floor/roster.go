package floor

import (
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

const maxTalkers = 32

// roster is what a participant knows of the other talkers.
type roster struct {
	talkers     []timedTalker
	indicator   Indicator // the last that the server sent
	receiveOnly bool      // the server forbids requests while these talk
	told        Event     // the last EventIdle or EventTaken
}

type timedTalker struct {
	Talker
	until time.Time // T103
}

func (r *roster) note(i Indicator) {
	if i != 0 {
		r.indicator = i
	}
}

func (r *roster) remove(gone func(timedTalker) bool) {
	r.talkers = slices.DeleteFunc(r.talkers, gone)
	r.receiveOnly = r.receiveOnly && len(r.talkers) > 0
}

func (r *roster) clear() { r.talkers, r.receiveOnly = nil, false }

func (r *roster) idle(m *Idle) {
	r.indicator = m.Indicator
	overriding := func(t timedTalker) bool { return t.Overriding }
	switch i := slices.IndexFunc(r.talkers, overriding); {
	case m.Indicator.Has(DualFloor):
		r.remove(overriding)
	case i > 0:
		// TS 24.380 6.3.4.3.2: the overridden talker has finished first, and the
		// other goes on as the only one.
		r.talkers = r.talkers[i : i+1]
		r.talkers[0].Overriding = false
	default:
		r.clear()
	}
}

func (r *roster) taken(m *Taken, self mcid.User, until time.Time) {
	r.indicator = m.Indicator
	switch {
	case m.Indicator.Has(DualFloor):
		r.remove(func(t timedTalker) bool { return t.Overriding || t.User != "" && t.User == m.User })
	case m.multi() && len(m.Users) == 0 && len(m.SSRCs) == 0:
		r.remove(func(t timedTalker) bool { return t.User == m.User }) // one more, without the list
	default:
		r.clear()
	}
	for _, t := range m.talkers() {
		// Alone in the message, our own ID is this user at another device.
		if len(r.talkers) < maxTalkers && (len(m.Users) == 0 || t.User != self) {
			r.talkers = append(r.talkers, timedTalker{t, until})
		}
	}
	r.receiveOnly = m.MayRequest == Some(false) && len(r.talkers) > 0
}

func (r *roster) left(m *ReleaseMultiTalker) {
	r.note(m.Indicator)
	r.remove(func(t timedTalker) bool { return t.User == m.User })
}

// granted notes our own grant, which ends the other bursts unless it is shared.
func (r *roster) granted(i Indicator) {
	r.indicator = i
	if !i.Has(DualFloor | MultiTalker) {
		r.clear()
	}
	r.told = r.picture(true)
}

// heard restarts T103. A packet that matches no talker keeps them all, because
// some servers announce no SSRC, or not the one in use.
func (r *roster) heard(ssrc uint32, until time.Time) {
	known := slices.IndexFunc(r.talkers, func(t timedTalker) bool { return t.SSRC == Some(ssrc) })
	for i := range r.talkers {
		if known < 0 || i == known {
			r.talkers[i].until = until
		}
	}
}

// expire drops the talkers whose T103 has run out, and reports whether any had.
func (r *roster) expire(now time.Time) bool {
	before := len(r.talkers)
	r.remove(func(t timedTalker) bool { return !now.Before(t.until) })
	return len(r.talkers) < before
}

func (r *roster) deadline() (at time.Time) {
	for i := range r.talkers {
		at = sooner(at, r.talkers[i].until)
	}
	return at
}

func (r *roster) picture(talking bool) Event {
	e := Event{Kind: EventTaken, Indicator: r.indicator, ReceiveOnly: r.receiveOnly}
	if len(r.talkers) == 0 && !talking {
		e.Kind = EventIdle
	}
	for i := range r.talkers {
		e.Talkers = append(e.Talkers, r.talkers[i].Talker)
	}
	return e
}

// news returns the event that describes the floor, and whether it differs from
// the last one.
func (r *roster) news(talking bool) (Event, bool) {
	e, old := r.picture(talking), r.told
	r.told = e
	r.told.Talkers = slices.Clone(e.Talkers) // the event's are the caller's
	const callType = BroadcastCall | SystemCall | EmergencyCall | ImminentPerilCall | TemporaryGroupCall
	return e, e.Kind != old.Kind || e.ReceiveOnly != old.ReceiveOnly ||
		(e.Indicator ^ old.Indicator).Has(callType) || !slices.Equal(e.Talkers, old.Talkers)
}

func (m *Taken) multi() bool { return m.Indicator.Has(MultiTalker) || len(m.Users) > 1 }

// talkers joins the message's parallel lists, or else its single fields.
func (m *Taken) talkers() []Talker {
	count := max(len(m.Users), len(m.SSRCs))
	if count == 0 {
		t := Talker{
			User: m.User, Alias: m.Alias, SSRC: m.SSRC, Location: m.Location.Value,
			Overriding: m.Indicator.Has(DualFloor),
		}
		for _, l := range m.Locations { // TS 24.380 8.2.3.22: more than one type
			if l.Type == LocationAltitude {
				t.Altitude = l
			} else {
				t.Location = l
			}
		}
		return []Talker{t}
	}
	talkers := make([]Talker, count)
	for i := range talkers {
		talkers[i] = Talker{
			User: item(m.Users, i).Value, Alias: item(m.Aliases, i).Value,
			SSRC: item(m.SSRCs, i), Location: item(m.Locations, i).Value,
		}
	}
	return talkers
}

func item[T any](list []T, i int) Optional[T] {
	if i < len(list) {
		return Some(list[i])
	}
	return Optional[T]{}
}
