package location

import (
	"reflect"
	"strings"
	"testing"
	"time"
)

const never = -1

// trip drives a Reporter; times are seconds after noon.
type trip struct {
	Reporter
	t *testing.T
}

func second(n int) time.Time { return noon.Add(time.Duration(n) * time.Second) }

// north returns a location so many metres north of the equator.
func north(metres float64) Location { return Location{Point: &Point{Latitude: metres / 111195}} }

func newTrip(t *testing.T, from Location, triggers ...Trigger) *trip {
	r := &trip{t: t}
	r.move(from)
	r.configure(0, Configuration{Content: &Content{Point: true, MinInterval: 10 * time.Second}, Triggers: triggers})
	return r
}

func (r *trip) configure(at int, c Configuration) {
	r.t.Helper()
	if err := r.Configure(second(at), c); err != nil {
		r.t.Fatal(err)
	}
}

func (r *trip) move(locations ...Location) {
	r.t.Helper()
	for _, l := range locations {
		if err := r.Move(l); err != nil {
			r.t.Fatal(err)
		}
	}
}

// expect polls, and checks the triggers of the report (none: no report) and the next deadline.
func (r *trip) expect(at int, triggers string, next int) *Report {
	r.t.Helper()
	report, deadline := r.Poll(second(at))
	if (report == nil) != (triggers == "") || report != nil && strings.Join(report.Triggers, " ") != triggers {
		r.t.Fatalf("at %d s: got %+v, want triggers %q", at, report, triggers)
	}
	if deadline.IsZero() != (next == never) || next != never && !deadline.Equal(second(next)) {
		r.t.Fatalf("at %d s: the deadline is %v, want %d s", at, deadline, next)
	}
	return report
}

func TestPeriodic(t *testing.T) {
	r := newTrip(t, north(0), Trigger{ID: "p", Kind: Periodic, Interval: time.Minute})
	r.expect(0, "", 60)
	r.expect(60, "p", 120)
	r.Answer(second(100), Request{ID: "7"}) // resets all triggers
	r.expect(120, "", 160)

	r = newTrip(t, north(0), Trigger{ID: "p", Kind: Periodic, Interval: time.Second})
	r.expect(1, "", 10)
	r.expect(10, "p", 20)
}

func TestDistance(t *testing.T) {
	r := newTrip(t, north(0), Trigger{ID: "d", Kind: Distance, Metres: 100})
	r.move(north(99), north(-99), north(99))
	r.expect(20, "", never)
	r.move(north(101))
	if got := r.expect(20, "d", never); *got.Location.Point != *north(101).Point || got.Emergency {
		t.Errorf("got %+v", got)
	}
	r.move(north(202))
	r.expect(21, "", 30)
	r.move(north(150)) // no longer true when the timer fires
	r.expect(30, "", never)
}

func TestPlaces(t *testing.T) {
	circle := Area{Sector: &Sector{Radius: 100, Angle: 360}}
	for _, c := range []struct {
		anyChange, enter, exit Kind
		identity               string
		in, out                Location
	}{
		{AnyCell, EnterCell, ExitCell, cellA, Location{Cell: cellA}, Location{Cell: cellB}},
		{AnyTrackingArea, EnterTrackingArea, ExitTrackingArea, areaA, Location{TrackingArea: areaA}, Location{TrackingArea: areaB}},
		{AnyPLMN, EnterPLMN, ExitPLMN, "001001", Location{Cell: cellB}, Location{Cell: cellC}},
		{AnyArea, EnterArea, ExitArea, "", north(50), north(150)},
	} {
		t.Run(string(c.enter), func(t *testing.T) {
			enter := Trigger{ID: "in", Kind: c.enter, Identity: c.identity, Area: circle}
			exit := Trigger{ID: "out", Kind: c.exit, Identity: c.identity, Area: circle}
			r := newTrip(t, c.out, Trigger{ID: "any", Kind: c.anyChange}, enter, exit)
			r.expect(10, "", never)
			r.move(c.in)
			r.expect(10, "any in", never)
			r.move(Location{}, c.in) // losing the signal is no change of place
			r.expect(20, "", never)
			r.move(c.out)
			r.expect(20, "any out", never)

			r = newTrip(t, c.in, enter)
			r.move(c.out, c.in)
			r.expect(5, "", 10)
			r.expect(10, "in", never)
			r.move(c.out, c.in, c.out)
			r.expect(20, "", never)

			r = newTrip(t, Location{}, exit)
			r.move(c.out) // a first fix leaves nothing
			r.expect(10, "", never)
		})
	}
}

func TestEvents(t *testing.T) {
	r := &trip{t: t}
	r.Event(LogOn)
	c := Configuration{Content: &Content{MinInterval: 10 * time.Second}, Triggers: []Trigger{
		{ID: "on", Kind: LogOn}, {ID: "conf", Kind: ConfigurationReceived}, {ID: "call", Kind: GroupCall}, {ID: "fa", Kind: AliasActivated},
	}}
	r.configure(0, c)
	r.expect(5, "", never) // there is no location yet
	r.move(north(0))
	r.expect(5, "", 10)
	r.expect(10, "on conf", never)
	r.Event(PrivateCall)
	r.expect(20, "", never)
	r.Event(GroupCall)
	r.AliasEvent(AliasActivated, "x:commander")
	r.AliasEvent(AliasDeactivated, "x:other")
	if got := r.expect(20, "call fa", never); got.Alias != "x:commander" {
		t.Errorf("got %+v", got)
	}
	r.configure(30, c)
	if got := r.expect(40, "conf", never); got.Alias != "" {
		t.Errorf("got %+v", got)
	}
}

func TestUpdateAndReplace(t *testing.T) {
	r := newTrip(t, north(0), Trigger{ID: "p", Kind: Periodic, Interval: time.Minute}, Trigger{ID: "call", Kind: GroupCall})
	r.configure(5, Configuration{Update: true, Triggers: []Trigger{{ID: "p", Kind: Periodic, Interval: time.Hour}}})
	r.Event(GroupCall)
	r.expect(5, "", 15)
	r.expect(15, "call", 3615)
	r.configure(20, Configuration{})
	r.Event(GroupCall)
	r.expect(9999, "", never)
}

func TestEmergency(t *testing.T) {
	here := Location{Point: &Point{}, Cell: cellA, Neighbours: []string{cellB}, TrackingArea: areaA, Time: noon}
	r := &trip{t: t}
	if got, ok := r.Attach(noon, true); ok {
		t.Errorf("attached %+v without a location", got)
	}
	if got := r.Answer(noon, Request{ID: "7"}); !reflect.DeepEqual(got, Report{RequestID: "7"}) {
		t.Errorf("got %+v", got)
	}
	r.move(here)
	if got, _ := r.Attach(noon, true); !reflect.DeepEqual(got, Report{Emergency: true, Location: Location{Point: &Point{}, Time: noon}}) {
		t.Errorf("unconfigured alert: got %+v", got)
	}
	r.configure(0, Configuration{
		Content: &Content{Cell: true, MinInterval: time.Minute}, Triggers: []Trigger{{ID: "slow", Kind: Periodic, Interval: time.Hour}},
		EmergencyContent:  &Content{Neighbours: true, Point: true, MinInterval: time.Second},
		EmergencyTriggers: []Trigger{{ID: "fast", Kind: Periodic, Interval: 5 * time.Second}},
	})
	if got := r.Answer(noon, Request{ID: "8"}); !reflect.DeepEqual(got, Report{RequestID: "8", Location: Location{Cell: cellA, Time: noon}}) {
		t.Errorf("got %+v", got)
	}
	r.SetEmergency(true)
	want := Report{Emergency: true, Triggers: []string{"fast"}, Location: Location{Point: &Point{}, Neighbours: []string{cellB}, Time: noon}}
	if got := r.expect(5, "fast", 10); !reflect.DeepEqual(*got, want) {
		t.Errorf("got %+v", got)
	}
	r.SetEmergency(false)
	r.expect(10, "", 3605)
}
