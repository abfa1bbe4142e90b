package location

import (
	"bytes"
	"math"
	"reflect"
	"strings"
	"testing"
	"time"
)

const (
	cellA = "0010010000000000000000000000000001"
	cellB = "0010010000000000000000000000000010"
	cellC = "0010020000000000000000000000000001" // in another PLMN
	areaA = "0010010000000000000001"
	areaB = "0010010000000000000010"
)

var noon = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// coded returns the point that coding leaves as it is.
func coded(latitude, longitude float64) Point {
	return Point{Latitude: decodeLatitude(encodeLatitude(latitude)), Longitude: decodeLongitude(encodeLongitude(longitude))}
}

func fullConfiguration() Configuration {
	c := Configuration{
		Update:           true,
		Content:          &Content{Cell: true, MinInterval: time.Minute},
		EmergencyContent: &Content{Neighbours: true, Point: true, MinInterval: time.Second},
	}
	for _, place := range layout {
		for _, kind := range place.kinds {
			t := Trigger{ID: "id-" + string(kind), Kind: kind}
			switch kind {
			case EnterCell, ExitCell:
				t.Identity = cellA
			case EnterTrackingArea, ExitTrackingArea:
				t.Identity = areaA
			case EnterPLMN, ExitPLMN:
				t.Identity = "001001"
			case Periodic:
				t.Interval = time.Hour
			case Distance:
				t.Metres = 250
			case EnterArea:
				t.Area.Polygon = []Point{coded(1, 1), coded(-1, 1), coded(0, -1)}
			case ExitArea:
				t.Area.Sector = &Sector{Centre: coded(52, -1), Radius: 500, Offset: 90, Angle: 360}
			}
			c.Triggers = append(c.Triggers, t)
		}
	}
	c.EmergencyTriggers = c.Triggers[9:11]
	return c
}

func fullReport() Report {
	p := coded(-33.86, 151.21)
	p.Altitude, p.HasAltitude, p.HorizontalAccuracy, p.VerticalAccuracy = -12, true, decodeUncertainty(5), decodeUncertainty(127)
	return Report{
		RequestID: "7", Emergency: true, Triggers: []string{"a", "b"}, Alias: "sip:commander@example.org",
		Location: Location{Point: &p, Cell: cellA, Neighbours: []string{cellB, cellC}, Time: noon},
	}
}

func TestRoundTrip(t *testing.T) {
	for data, want := range map[string]Document{
		string(fullConfiguration().Part().Data): {Configuration: new(fullConfiguration())},
		string(Configuration{}.Part().Data):     {Configuration: &Configuration{}},
		string(fullReport().Part().Data):        {Report: new(fullReport())},
		string(Report{}.Part().Data):            {Report: &Report{}},
		string(Request{ID: "7"}.Part().Data):    {Request: &Request{ID: "7"}},
	} {
		if got, err := Parse([]byte(data)); err != nil || !reflect.DeepEqual(got, want) {
			t.Errorf("%s\nread as %+v %+v %+v, %v", data, got.Configuration, got.Request, got.Report, err)
		}
	}
}

func TestReportWireForm(t *testing.T) {
	got := Report{RequestID: "7", Location: Location{Point: &Point{Latitude: -45, Longitude: -90}}}.Part().Data
	want := `<Report ReportID="7" ReportType="NonEmergency"><CurrentLocation><CurrentCoordinate>` +
		`<longitude type="Normal"><threebytes>12582912</threebytes></longitude>` +
		`<latitude type="Normal"><threebytes>12582912</threebytes></latitude></CurrentCoordinate></CurrentLocation></Report>`
	if !bytes.Contains(got, []byte(want)) {
		t.Errorf("got %s", got)
	}
}

func TestCoding(t *testing.T) {
	for _, c := range []struct{ got, want int }{
		{encodeLatitude(0), 0}, {encodeLatitude(45), 0x400000}, {encodeLatitude(90), 0x7fffff}, {encodeLatitude(-90), 0xffffff},
		{encodeLongitude(90), 0x400000}, {encodeLongitude(-1e-9), 0xffffff}, {encodeLongitude(180), 0x800000}, {encodeLongitude(-180), 0x800000},
		{encodeUncertainty(1), 1}, {encodeUncertainty(1.01), 2}, {encodeUncertainty(57), 20}, {encodeUncertainty(math.Inf(1)), 127},
		{encodeAltitude(-12.9), -12}, {encodeAltitude(1e9), 32767},
	} {
		if c.got != c.want {
			t.Errorf("got %#x, want %#x", c.got, c.want)
		}
	}
	for n := 0; n <= threeByte; n += 4097 {
		if encodeLatitude(decodeLatitude(n)) != n || encodeLongitude(decodeLongitude(n)) != n || encodeUncertainty(decodeUncertainty(n%128)) != n%128 {
			t.Fatalf("code %#x changes when decoded and coded", n)
		}
	}
}

func TestAreas(t *testing.T) {
	at := func(latitude, longitude float64) Point { return Point{Latitude: latitude, Longitude: longitude} }
	for name, c := range map[string]struct {
		area    Area
		in, out []Point
	}{
		"concave":   {Area{Polygon: []Point{at(0, 0), at(0, 2), at(1, 1), at(2, 2), at(2, 0)}}, []Point{at(1, 0.5), at(0.2, 1.5)}, []Point{at(1, 1.5), at(-1, -179.5)}},
		"date line": {Area{Polygon: []Point{at(1, 179), at(1, -179), at(-1, -179), at(-1, 179)}}, []Point{at(0, 180), at(0, -179.5)}, []Point{at(0, 0), at(0, 178)}},
		"pole":      {Area{Polygon: []Point{at(80, 0), at(80, 120), at(80, -120)}}, []Point{at(89, 33)}, []Point{at(70, 0), at(-89, 0)}},
		// A thousandth of a degree of latitude is 111 m.
		"circle": {Area{Sector: &Sector{Centre: at(52, 0), Radius: 112, Angle: 360}}, []Point{at(52, 0), at(52.001, 0), at(52, -0.0016)}, []Point{at(52.00102, 0), at(52, 0.0017)}},
		"sector": {Area{Sector: &Sector{Radius: 999, Offset: 314, Angle: 92}}, []Point{at(0.001, 0.0009), at(0.001, -0.0009)}, []Point{at(0, 0.001), at(-0.001, 0)}},
		"empty":  {Area{}, nil, []Point{{}}},
	} {
		for i, p := range append(c.in, c.out...) {
			if got := c.area.Contains(p); got != (i < len(c.in)) {
				t.Errorf("%s: contains %v: %v", name, p, got)
			}
		}
	}
}

func TestBadInput(t *testing.T) {
	parse := func(s string) error {
		_, err := Parse([]byte("<location-info>" + s + "</location-info>"))
		return err
	}
	var r Reporter
	for cause, err := range map[string]error{
		"no <Configuration>": parse(""),
		"<longitude> is not": parse("<Report><CurrentLocation><CurrentCoordinate><longitude>16777216</longitude></CurrentCoordinate></CurrentLocation></Report>"),
		"<PeriodicReport>":   parse("<Configuration><TriggeringCriteria><PeriodicReport>-1</PeriodicReport></TriggeringCriteria></Configuration>"),
		"latitude":           r.Move(Location{Point: &Point{Latitude: math.NaN()}}),
		"longitude is":       r.Move(Location{Point: &Point{Longitude: 181}}),
		"altitude":           r.Move(Location{Point: &Point{Altitude: math.NaN()}}),
		"accuracy":           r.Move(Location{Point: &Point{VerticalAccuracy: -1}}),
		"cell":               r.Move(Location{Neighbours: []string{""}}),
		"tracking area":      r.Move(Location{TrackingArea: "1"}),
		"1024 triggers":      r.Configure(noon, Configuration{Triggers: make([]Trigger, 1025)}),
	} {
		if err == nil || !strings.Contains(err.Error(), cause) {
			t.Errorf("got %v, want %q", err, cause)
		}
	}
}

func TestPeerQuirks(t *testing.T) {
	t.Run("names-of-the-text", func(t *testing.T) {
		d, err := Parse([]byte(`<location-info><Configuration><TriggeringCriteria>
		  <MbmsSaChange><AnyMbmsSaChange TriggerId="m"/></MbmsSaChange>
		  <GeographicalAreaChange><EnterSpecificArea><GeographicalArea TriggerId="a"/></EnterSpecificArea></GeographicalAreaChange>
		</TriggeringCriteria></Configuration></location-info>`))
		if err != nil || !reflect.DeepEqual(d.Configuration.Triggers, []Trigger{{ID: "a", Kind: EnterArea}}) {
			t.Errorf("got %+v, %v", d.Configuration, err)
		}
		if d, err = Parse([]byte(`<location-info><Request RequestID="7"/></location-info>`)); err != nil || d.Request.ID != "7" {
			t.Errorf("got %+v, %v", d.Request, err)
		}
	})
}

func FuzzParse(f *testing.F) {
	f.Add(fullConfiguration().Part().Data)
	f.Add(fullReport().Part().Data)
	f.Add(Request{ID: "7"}.Part().Data)
	f.Fuzz(func(t *testing.T, data []byte) {
		d, err := Parse(data)
		if err != nil || d.Configuration == nil {
			return
		}
		var r Reporter
		if r.Configure(noon, *d.Configuration) != nil {
			return
		}
		if err := r.Move(fullReport().Location); err != nil {
			t.Fatal(err)
		}
		now := noon.Add(time.Hour)
		if _, next := r.Poll(now); !next.IsZero() && !next.After(now) {
			t.Errorf("the next deadline, %v, would spin", next)
		}
	})
}
