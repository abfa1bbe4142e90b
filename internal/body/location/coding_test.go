package location

import (
	"fmt"
	"math"
	"strings"
	"testing"
)

// The expected values are worked out from the formulas of TS 23.032.

func TestPointCoding(t *testing.T) { // 6.1
	for _, c := range []struct {
		latitude, longitude float64
		lat, lon            int
	}{
		{0, 0, 0, 0},
		{90, 180, 0x7fffff, 0x800000}, // the last latitude includes the pole, and 180 east is 180 west
		{-90, -180, 0xffffff, 0x800000},
		{89.99999, 179.99999, 0x7fffff, 0x7fffff},
		{-1e-9, -1e-9, 0x800000, 0xffffff}, // a sign bit, and two's complement
		{48.8584, 2.2945, 4553932, 106931},
		{-33.8568, -70.6693, 0x800000 + 3155682, 1<<24 - 3293429}, // the magnitude of the one rounds down, and of the other up
	} {
		if lat, lon := encodeLatitude(c.latitude), encodeLongitude(c.longitude); lat != c.lat || lon != c.lon {
			t.Errorf("%v, %v is coded as %d, %d, want %d, %d", c.latitude, c.longitude, lat, lon, c.lat, c.lon)
		}
		decoded := Point{Latitude: decodeLatitude(c.lat), Longitude: decodeLongitude(c.lon)}
		if metres, _ := course(Point{Latitude: c.latitude, Longitude: c.longitude}, decoded); metres >= 3 {
			t.Errorf("%v, %v is decoded %.1f m away", c.latitude, c.longitude, metres)
		}
	}
}

func TestUncertaintyCoding(t *testing.T) { // table 1 of 6.2, whose values are rounded
	for k, metres := range map[int]float64{0: 0, 1: 1, 2: 2.1, 20: 57.3, 40: 443, 60: 3e3, 80: 20e3, 100: 138e3, 120: 927e3, 127: 1800e3} {
		if got := decodeUncertainty(k); math.Abs(got-metres) > 0.025*metres {
			t.Errorf("code %d is %v m, want %v", k, got, metres)
		}
		if got := encodeUncertainty(0.99 * metres); got != k {
			t.Errorf("just under %v m is coded as %d, want %d", metres, got, k)
		}
	}
}

func TestAltitudeCoding(t *testing.T) { // 6.3, and tTwoByteType of TS 24.379 F.3.2
	for metres, want := range map[float64]int{0.9: 0, -0.9: 0, 8848.9: 8848, -430.9: -430, 32768: 32767, math.Inf(-1): -32767} {
		if got := encodeAltitude(metres); got != want {
			t.Errorf("%v m is coded as %d, want %d", metres, got, want)
		}
	}
	report := func(code int) (Document, error) {
		return Parse(fmt.Appendf(nil, `<location-info><Report><CurrentLocation><CurrentCoordinate><longitude>0</longitude><latitude>0</latitude>
			<anyExt><altitude><twobytes>%d</twobytes></altitude></anyExt></CurrentCoordinate></CurrentLocation></Report></location-info>`, code))
	}
	for code, want := range map[int]float64{430: 430, 32767: 32767, -430: -430, 0x8000 + 430: -430, 0xffff: -32767} {
		if d, err := report(code); err != nil || d.Report.Location.Point.Altitude != want {
			t.Errorf("code %d: got %+v, %v, want %v m", code, d.Report, err, want)
		}
	}
	if _, err := report(65536); err == nil || !strings.Contains(err.Error(), `"65536"`) {
		t.Errorf("got %v, want an error that gives the value", err)
	}
}

func TestAngleCoding(t *testing.T) { // 6.7: 2N <= offset < 2(N+1), and 2N < included <= 2(N+1)
	for _, c := range []struct{ offset, included, offsetCode, includedCode int }{
		{0, 2, 0, 0}, {90, 90, 45, 44}, {358, 360, 179, 179}, {1, 1, 0, 0}, {359, 3, 179, 1},
	} {
		area := Area{Sector: &Sector{Radius: 500, Offset: c.offset, Angle: c.included}}
		data := Configuration{Triggers: []Trigger{{Kind: EnterArea, Area: area}}}.Part().Data
		want := fmt.Sprintf("<Radius>500</Radius><OffsetAngle>%d</OffsetAngle><IncludedAngle>%d</IncludedAngle>", c.offsetCode, c.includedCode)
		d, err := Parse(data)
		if err != nil || !strings.Contains(string(data), want) {
			t.Fatalf("got %s, %v, want %s", data, err, want)
		}
		if got := d.Configuration.Triggers[0].Area.Sector; got.Offset != 2*c.offsetCode || got.Angle != 2*(c.includedCode+1) {
			t.Errorf("%s is read as %+v", want, got)
		}
	}
}

// A radius is a distance over the ellipsoid (5.7). A tenth of a degree is a tenth of pi/180 times
// the radius of curvature: a along the equator, b²/a across it, and a²/b at a pole (4).
func TestRadiusIsOverTheEllipsoid(t *testing.T) {
	for _, c := range []struct {
		centre, p Point
		metres    int // rounded down
	}{
		{Point{}, Point{Longitude: 0.1}, 11131},
		{Point{Longitude: 179.95}, Point{Longitude: -179.95}, 11131},
		{Point{}, Point{Latitude: -0.1}, 11057},
		{Point{Latitude: 90}, Point{Latitude: 89.9, Longitude: 77}, 11169},
		{Point{}, Point{Longitude: 2}, 222638},
	} {
		within := func(radius int) bool {
			return Area{Sector: &Sector{Centre: c.centre, Radius: radius, Angle: 360}}.Contains(c.p)
		}
		if within(c.metres-1) || !within(c.metres+2) {
			metres, _ := course(c.centre, c.p)
			t.Errorf("%v is %.1f m from %v, want %d", c.p, metres, c.centre, c.metres)
		}
	}
}
