package stream

import (
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

const (
	maxBursts = 32
	// A burst that floor control does not end is over after so much silence: one
	// without a turn, as in full duplex, and one whose turn goes on.
	strayBurstSilence = time.Second
	turnSilence       = 10 * time.Second
)

// listener sorts a call's speech into bursts.
type listener struct {
	call     *Call
	turns    turns
	hearings []*hearing // oldest first
}

// hearing is a burst that is being received.
type hearing struct {
	burst   *Burst
	reorder media.Reorder
	origin  media.Origin
	last    media.Header // of the latest packet
	arrived time.Time    // when the first came
	active  time.Time    // when the last did
	turn    *turn
	// borrowed says that turn had a burst before, so this one's own may yet come.
	borrowed bool
	// replaced says that the talker's next burst has begun.
	replaced bool
	// announceBy is when to stop waiting for the talker's name; zero once announced.
	announceBy time.Time
}

func (h *hearing) turnIsOver() bool { return h.turn != nil && !h.turn.over.IsZero() }

// endsAt leaves time for speech that Floor Idle has overtaken.
func (h *hearing) endsAt() time.Time {
	switch {
	case h.replaced || h.turnIsOver() && h.active.After(h.turn.over):
		return h.active.Add(overtaking)
	case h.turnIsOver():
		return h.turn.over.Add(overtaking)
	case h.turn != nil:
		return h.active.Add(turnSilence)
	}
	return h.active.Add(strayBurstSilence)
}

// hear takes a packet, and reports false if there are too many bursts for it.
func (l *listener) hear(now time.Time, p media.Packet, arrived time.Time) bool {
	h := l.route(now, p)
	if h == nil {
		if h = l.begin(now, p, arrived); h == nil {
			return false
		}
	}
	h.active, h.origin = now, p.Origin
	restarted := h.reorder.Push(now, p)
	if restarted {
		l.call.session.config.Habits.Met(habit.SequenceRestart, "RTP sequence numbers step back within a burst, and the client follows the new run")
	}
	if restarted || !h.last.After(p.Header) {
		h.last = p.Header
		l.call.noteModeRequest(p.ModeRequest())
	}
	return true
}

// route finds the burst that a packet continues, if it does not start one.
func (l *listener) route(now time.Time, p media.Packet) *hearing {
	var latest *hearing
	for _, h := range slices.Backward(l.hearings) {
		switch {
		case h.last.SSRC != p.SSRC || h.origin.Differs(p.Origin):
		case latest == nil:
			latest = h
		case p.InStep(h.last) && !p.InStep(latest.last) && !p.After(latest.last):
			return h // overtaken by the talker's next burst
		}
	}
	if latest == nil || !p.After(latest.last) && !p.Marker {
		return latest
	}
	over := latest.turnIsOver()
	if p.Shifted(latest.last) && (p.Marker || over) || over && p.Marker && !p.InStep(latest.last) {
		latest.replaced = true
		return nil
	}
	// The timestamps show no break, but floor control may. A marker that only ends
	// a pause is no sign of one.
	marked := p.Marker && !latest.reorder.Paused()
	if !over || !marked && now.Sub(latest.turn.over) <= overtaking {
		return latest
	}
	switch next := l.turns.present(func(t *turn) bool { return !t.heard && latest.fits(t) }); {
	case next == nil:
	case !marked && next.User == latest.turn.User && !latest.arrived.Before(latest.turn.over):
		latest.bind(next) // the turn before had no speech, and this burst overtook its own Floor Taken
	default:
		l.end(latest)
		return nil
	}
	return latest
}

func (l *listener) begin(now time.Time, p media.Packet, arrived time.Time) *hearing {
	if len(l.hearings) == maxBursts {
		i := slices.IndexFunc(l.hearings, func(h *hearing) bool { return h.replaced || h.turnIsOver() })
		if i < 0 {
			return nil
		}
		l.end(l.hearings[i])
	}
	h := &hearing{burst: newBurst(), origin: p.Origin, last: p.Header, arrived: arrived, announceBy: now.Add(overtaking)}
	h.reorder.Emit = func(f audio.Frame) {
		if !h.burst.put(f) && l.call.config.OnBurst != nil {
			l.call.stats.FramesDropped++
		}
	}
	l.hearings = append(l.hearings, h)
	t := l.turns.unheard(h)
	if t == nil {
		t = l.turns.present(func(t *turn) bool { return h.keyTells(t) && h.fits(t) })
	}
	if h.bind(t); t != nil || l.call.config.FullDuplex {
		l.announce(h)
	}
	return h
}

func (h *hearing) bind(t *turn) {
	if t != nil {
		h.turn, h.borrowed, t.heard = t, t.heard, true
	}
}

// announce hands the burst to the application, unless it has it.
func (l *listener) announce(h *hearing) {
	if h.announceBy.IsZero() {
		return
	}
	h.announceBy = time.Time{}
	if h.turn == nil {
		h.bind(l.turns.guess(h))
	}
	if h.turn != nil {
		h.burst.Talker = h.turn.Talker
	}
	if h.burst.Talker.User == "" {
		h.burst.Talker.User = l.identify(h)
	}
	if l.call.config.OnBurst != nil {
		l.call.config.OnBurst(h.burst)
	}
}

// identify names a talker whom floor control has not.
func (l *listener) identify(h *hearing) mcid.User {
	if members := l.call.config.Members; members != nil && h.origin.Known() {
		for user := range members {
			if h.origin.Is(user) {
				return user
			}
		}
	}
	return l.call.config.Peer
}

// follow learns from floor control who talks.
func (l *listener) follow(now time.Time, e floor.Event) {
	alone := e.Kind == floor.EventGranted && !e.Indicator.Has(floor.DualFloor|floor.MultiTalker)
	if e.Kind != floor.EventTaken && e.Kind != floor.EventIdle && !alone {
		return
	}
	l.turns.update(now, e.Talkers)
	l.call.receiver.Talkers = l.turns.users()
	for _, h := range l.hearings {
		if h.turn != nil && !h.borrowed {
			continue
		}
		if t := l.turns.unheard(h); t != nil {
			h.bind(t)
			l.announce(h)
		}
	}
}

func (l *listener) deadline() (at time.Time) {
	for _, h := range l.hearings {
		at = sooner(sooner(at, h.endsAt()), sooner(h.announceBy, h.reorder.Deadline()))
	}
	return at
}

func (l *listener) advance(now time.Time) {
	for i := 0; i < len(l.hearings); {
		h := l.hearings[i]
		h.reorder.Advance(now)
		if !now.Before(h.announceBy) {
			l.announce(h)
		}
		if now.Before(h.endsAt()) {
			i++
			continue
		}
		l.end(h)
		l.call.session.inbox.noteEnd(endedBurst{last: h.last, at: now})
	}
}

func (l *listener) end(h *hearing) {
	h.reorder.Flush()
	l.announce(h)
	h.burst.finish()
	l.hearings = slices.DeleteFunc(l.hearings, func(o *hearing) bool { return o == h })
}

func (l *listener) close(now time.Time) {
	for len(l.hearings) > 0 {
		h := l.hearings[0]
		l.end(h)
		l.call.session.inbox.noteEnd(endedBurst{last: h.last, at: now, withCall: true})
	}
}
