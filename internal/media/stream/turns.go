package stream

import (
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// turn is another user's hold on the floor, as floor control tells it.
type turn struct {
	floor.Talker
	over  time.Time // when it ended; zero until then
	heard bool      // a burst has been matched to it
}

// turns are the present turns and the recent ones, oldest first. Speech and floor
// control travel apart, so a burst may come before its turn or after it.
type turns []*turn

// update notes who has the floor now.
func (ts *turns) update(now time.Time, talkers []floor.Talker) {
	fresh := slices.Clone(talkers)
	for _, t := range *ts {
		if !t.over.IsZero() {
			continue
		}
		same := func(o floor.Talker) bool {
			return o.User == t.User && (o.SSRC == t.SSRC || !o.SSRC.Present || !t.SSRC.Present)
		}
		if i := slices.IndexFunc(fresh, same); i >= 0 {
			fresh = slices.Delete(fresh, i, i+1)
		} else {
			t.over = now
		}
	}
	past := len(*ts) - maxBursts
	*ts = slices.DeleteFunc(*ts, func(t *turn) bool {
		past--
		return !t.over.IsZero() && (past >= 0 || now.Sub(t.over) > maxWait)
	})
	for _, talker := range fresh {
		*ts = append(*ts, &turn{Talker: talker})
	}
}

// users returns whose keys may be in use, the latest first.
func (ts turns) users() []mcid.User {
	var users []mcid.User
	for _, t := range slices.Backward(ts) {
		if t.User != "" && !slices.Contains(users, t.User) {
			users = append(users, t.User)
		}
	}
	return users
}

// unheard returns the turn that a burst fits and no other has taken: a present one
// if there is one, or else one that ended just before the burst arrived.
func (ts turns) unheard(h *hearing) *turn {
	var past *turn
	for _, t := range ts {
		switch {
		case t.heard || !h.fits(t):
		case t.over.IsZero():
			return t
		case past == nil && h.arrived.Sub(t.over) <= overtaking:
			past = t
		}
	}
	return past
}

// present returns the first present turn for which f holds.
func (ts turns) present(f func(*turn) bool) *turn {
	for _, t := range ts {
		if t.over.IsZero() && f(t) {
			return t
		}
	}
	return nil
}

// keyTells reports whether the burst's key says if it is t's.
func (h *hearing) keyTells(t *turn) bool { return h.origin.Known() && t.User != "" }

// fits trusts the key before the SSRC, which some servers announce wrongly or not at all.
func (h *hearing) fits(t *turn) bool {
	if h.keyTells(t) {
		return h.origin.Is(t.User)
	}
	return !t.SSRC.Present || t.SSRC.Value == h.last.SSRC
}

// guess returns the likeliest turn of a burst that no Floor Taken has claimed.
func (ts turns) guess(h *hearing) *turn {
	if t := ts.present(func(t *turn) bool { return t.SSRC == floor.Some(h.last.SSRC) }); t != nil {
		return t
	}
	if t := ts.present(func(t *turn) bool { return !t.heard && !h.keyTells(t) }); t != nil {
		return t
	}
	// A busy device may read the speech of a short turn long after its Floor Idle.
	for _, t := range slices.Backward(ts) {
		if !t.heard && t.SSRC == floor.Some(h.last.SSRC) && h.fits(t) {
			return t
		}
	}
	return nil
}
