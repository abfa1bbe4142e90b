package location

import (
	"slices"
	"time"
)

// placed reports whether l is on the side of an enter or exit trigger that
// fires it. isEdge is false for a trigger of any other kind.
func (t Trigger) placed(l Location) (placed, isEdge bool) {
	switch t.Kind {
	case EnterCell, ExitCell:
		return t.side(EnterCell, l.Cell != "", l.Cell == t.Identity), true
	case EnterTrackingArea, ExitTrackingArea:
		return t.side(EnterTrackingArea, l.TrackingArea != "", l.TrackingArea == t.Identity), true
	case EnterPLMN, ExitPLMN:
		return t.side(EnterPLMN, l.plmn() != "", l.plmn() == t.Identity), true
	case EnterArea, ExitArea:
		return t.side(EnterArea, l.Point != nil, l.Point != nil && t.Area.Contains(*l.Point)), true
	}
	return false, false
}

// side counts an unknown place as outside: a first fix can enter, but not exit.
func (t Trigger) side(enter Kind, known, inside bool) bool {
	return (t.Kind == enter) == (known && inside)
}

// firesBetween reports whether a move crosses the edge of an enter or exit trigger.
func (t Trigger) firesBetween(before, after Location) bool {
	was, _ := t.placed(before)
	is, _ := t.placed(after)
	return is && !was
}

// holds reports whether a trigger has fired and is "still true" (TS 24.379 13.3.4.1).
func (r *Reporter) holds(t armed, now time.Time) bool {
	from, to := r.reported, r.known
	if placed, isEdge := t.placed(to); isEdge {
		return t.fired && placed
	}
	switch t.Kind {
	case AnyCell:
		return from.Cell != to.Cell
	case AnyTrackingArea:
		return from.TrackingArea != to.TrackingArea
	case AnyPLMN:
		return from.plmn() != to.plmn()
	case Periodic:
		return t.Interval > 0 && now.Sub(r.since) >= t.Interval
	case Distance:
		metres := r.travelled()
		return metres > 0 && metres >= float64(t.Metres)
	case AnyArea:
		return r.travelled() > 0 && r.changedArea(*from.Point, *to.Point)
	}
	return t.fired
}

func (r *Reporter) travelled() float64 {
	if r.known.Point == nil {
		return 0
	}
	metres, _ := course(*r.reported.Point, *r.known.Point)
	return metres
}

func (r *Reporter) changedArea(from, to Point) bool {
	areas := slices.DeleteFunc(slices.Clone(r.triggers()), func(t armed) bool { return t.Kind != EnterArea && t.Kind != ExitArea })
	return len(areas) == 0 || slices.ContainsFunc(areas, func(t armed) bool { return t.Area.Contains(from) != t.Area.Contains(to) })
}
