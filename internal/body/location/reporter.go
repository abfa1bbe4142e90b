package location

import (
	"cmp"
	"fmt"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// maxTriggers bounds what a series of updates can pile up.
const maxTriggers = 1024

// Reporter decides when a client reports its location (TS 24.379 13.3). It does
// no I/O: after each input, and at each deadline, call [Reporter.Poll]. The zero
// value has no configuration. It is not safe for concurrent use.
type Reporter struct {
	normal, inEmergency mode
	emergency           bool

	current  Location
	located  bool     // the application has given a location
	known    Location // the last known value of each part: losing the fix is not leaving a place
	reported Location // known, as it was when the triggers were last reset

	since     time.Time  // when the triggers were reset and the minimumReportInterval timer started
	alias     mcid.Alias // of the last alias event
	loggingOn bool       // a log-on waits for the first configuration
}

type mode struct {
	content  *Content
	triggers []armed
}

type armed struct {
	Trigger
	fired bool
}

// Configure applies a configuration (13.3.2). If it fails, nothing has changed.
func (r *Reporter) Configure(now time.Time, c Configuration) error {
	normal, inEmergency := r.normal, r.inEmergency
	if !c.Update {
		normal, inEmergency = mode{}, mode{}
	}
	normal, inEmergency = normal.with(c.Content, c.Triggers), inEmergency.with(c.EmergencyContent, c.EmergencyTriggers)
	if len(normal.triggers)+len(inEmergency.triggers) > maxTriggers {
		return fmt.Errorf("location: the configuration has more than %d triggers", maxTriggers)
	}
	r.normal, r.inEmergency, r.since = normal, inEmergency, now
	if !c.Update {
		r.reported = r.known
	}
	r.Event(ConfigurationReceived)
	if r.loggingOn {
		r.Event(LogOn)
		r.loggingOn = false
	}
	return nil
}

// with returns the mode after an update, in which a trigger replaces the one with its ID.
func (m mode) with(content *Content, triggers []Trigger) mode {
	kept := slices.DeleteFunc(slices.Clone(m.triggers), func(old armed) bool {
		return slices.ContainsFunc(triggers, func(t Trigger) bool { return t.ID == old.ID })
	})
	for _, t := range triggers {
		kept = append(kept, armed{Trigger: t})
	}
	return mode{content: cmp.Or(content, m.content), triggers: kept}
}

// SetEmergency switches to the emergency configuration, or back. Where that
// configuration says nothing, the normal one stays in force.
func (r *Reporter) SetEmergency(on bool) { r.emergency = on }

func (r *Reporter) triggers() []armed {
	if r.emergency && len(r.inEmergency.triggers) > 0 {
		return r.inEmergency.triggers
	}
	return r.normal.triggers
}

// content returns what to report. Unconfigured, that is the coordinate alone (6.2.9.1).
func (r *Reporter) content(emergency bool) Content {
	switch {
	case emergency && r.inEmergency.content != nil:
		return *r.inEmergency.content
	case r.normal.content == nil:
		return Content{Point: true}
	}
	c := *r.normal.content
	c.Point = c.Point || emergency
	return c
}

// Move takes the client's present location.
func (r *Reporter) Move(l Location) error {
	if err := l.Validate(); err != nil {
		return err
	}
	if l.Point != nil {
		l.Point = new(*l.Point)
	}
	l.Neighbours = slices.Clone(l.Neighbours)
	before := r.known
	r.current, r.located, r.known = l, true, fill(l, before)
	r.reported = fill(r.reported, r.known)
	triggers := r.triggers()
	for i := range triggers {
		t := &triggers[i]
		t.fired = t.fired || t.firesBetween(before, r.known)
	}
	return nil
}

// fill returns l with what it lacks taken from other.
func fill(l, other Location) Location {
	return Location{
		Point:        cmp.Or(l.Point, other.Point),
		Cell:         cmp.Or(l.Cell, other.Cell),
		TrackingArea: cmp.Or(l.TrackingArea, other.TrackingArea),
	}
}

// Event tells of a signalling event. A [LogOn] also counts for the next configuration, which the server sends after it.
func (r *Reporter) Event(event Kind) {
	r.loggingOn = r.loggingOn || event == LogOn
	triggers := r.triggers()
	for i := range triggers {
		if triggers[i].Kind == event {
			triggers[i].fired, r.loggingOn = true, r.loggingOn && event != LogOn
		}
	}
}

// AliasEvent tells of [AliasActivated] or [AliasDeactivated].
func (r *Reporter) AliasEvent(event Kind, alias mcid.Alias) {
	if slices.ContainsFunc(r.triggers(), func(t armed) bool { return t.Kind == event }) {
		r.alias = alias
		r.Event(event)
	}
}

// Poll returns the report to send now, if any, and when to poll again; zero
// means not before the next input. No trigger reports until there is a location.
func (r *Reporter) Poll(now time.Time) (*Report, time.Time) {
	at := r.due(now)
	if at.IsZero() || at.After(now) {
		return nil, at
	}
	report := r.report(now, r.emergency)
	return &report, r.due(now)
}

// due returns when the next report is due if the client stays where it is (13.3.4.1).
func (r *Reporter) due(now time.Time) (at time.Time) {
	if !r.located {
		return at
	}
	for _, t := range r.triggers() {
		if r.holds(t, now) {
			at = now
			break
		}
		if next := r.since.Add(t.Interval); t.Kind == Periodic && t.Interval > 0 && (at.IsZero() || next.Before(at)) {
			at = next
		}
	}
	if quiet := r.since.Add(r.content(r.emergency).MinInterval); !at.IsZero() && at.Before(quiet) {
		return quiet
	}
	return at
}

// Answer returns the report for a request, which does not wait for the minimum
// interval (13.3.3). Its location is empty if none is known.
func (r *Reporter) Answer(now time.Time, request Request) Report {
	report := r.report(now, r.emergency)
	report.RequestID = request.ID
	return report
}

// Attach returns a report to put in a request that is sent anyway, such as an
// emergency alert (6.2.9.1, 13.3.4.2). It returns false if no location is known.
func (r *Reporter) Attach(now time.Time, emergency bool) (Report, bool) {
	if !r.located {
		return Report{}, false
	}
	return r.report(now, emergency || r.emergency), true
}

// report also restarts the timer and resets all triggers (13.3.4.2).
func (r *Reporter) report(now time.Time, emergency bool) Report {
	report := Report{Emergency: emergency, Alias: r.alias, Location: Location{Time: r.current.Time}}
	for _, t := range r.triggers() {
		if r.holds(t, now) {
			report.Triggers = append(report.Triggers, t.ID)
		}
	}
	content := r.content(emergency)
	if content.Point && r.current.Point != nil {
		report.Location.Point = new(*r.current.Point)
	}
	if content.Cell {
		report.Location.Cell = r.current.Cell
	}
	if content.Neighbours {
		report.Location.Neighbours = slices.Clone(r.current.Neighbours)
	}
	for _, triggers := range [][]armed{r.normal.triggers, r.inEmergency.triggers} {
		for i := range triggers {
			triggers[i].fired = false
		}
	}
	r.since, r.reported, r.alias = now, r.known, ""
	return report
}
