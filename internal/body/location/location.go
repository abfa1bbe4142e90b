// Package location is the location reporting of TS 24.379 13.3: the documents of
// annex F.3, for both ends, and a [Reporter] that decides when a client reports.
//
// Where the standard is silent: travelled distance is the straight line from the
// last report, so that a wandering fix does not add up; an arc's radius is in
// metres and the area is the sector inside it; any area change is the crossing
// of a configured area's edge or, with no area configured, any movement.
// A polygon is the smaller side of its edge, whichever way its corners run, though
// by TS 23.032 5.4 an anticlockwise one is all the rest of the earth.
// MBMS and inter-RAT triggers are ignored.
package location

import (
	"errors"
	"fmt"
	"math"
	"regexp"
	"time"
)

// Location is where a client is. Any part may be unknown.
type Location struct {
	Point *Point
	// Cell and Neighbours are ECGIs: 3 digits of MCC, 3 of MNC and the cell identity as 28 binary digits.
	Cell       string
	Neighbours []string
	// TrackingArea is MCC, MNC and the area code as 16 binary digits. It drives triggers and is never reported.
	TrackingArea string
	Time         time.Time // of the measurement
}

// Point is a place on WGS 84.
type Point struct {
	Latitude, Longitude float64 // degrees north and east
	Altitude            float64 // metres above the ellipsoid, if HasAltitude
	HasAltitude         bool
	// The accuracies are in metres; zero means unknown.
	HorizontalAccuracy, VerticalAccuracy float64
}

var (
	cellFormat         = regexp.MustCompile(`^[0-9]{6}[01]{28}$`)
	trackingAreaFormat = regexp.MustCompile(`^[0-9]{6}[01]{16}$`)
)

// Validate reports why a location cannot be reported, if it cannot.
func (l Location) Validate() error {
	if p := l.Point; p != nil {
		// Written so that NaN fails.
		switch {
		case !(math.Abs(p.Latitude) <= 90):
			return fmt.Errorf("location: latitude is not between -90 and 90 degrees: it is %v", p.Latitude)
		case !(math.Abs(p.Longitude) <= 180):
			return fmt.Errorf("location: longitude is not between -180 and 180 degrees: it is %v", p.Longitude)
		case math.IsNaN(p.Altitude):
			return errors.New("location: altitude is not a number")
		case !(p.HorizontalAccuracy >= 0 && p.VerticalAccuracy >= 0):
			return fmt.Errorf("location: an accuracy is negative or not a number: they are %v and %v", p.HorizontalAccuracy, p.VerticalAccuracy)
		}
	}
	for i, cell := range append([]string{l.Cell}, l.Neighbours...) {
		if (i > 0 || cell != "") && !cellFormat.MatchString(cell) {
			return fmt.Errorf("location: cell %.40q is not 6 decimal and 28 binary digits", cell)
		}
	}
	if l.TrackingArea != "" && !trackingAreaFormat.MatchString(l.TrackingArea) {
		return fmt.Errorf("location: tracking area %.40q is not 6 decimal and 16 binary digits", l.TrackingArea)
	}
	return nil
}

// plmn returns the MCC and MNC of the serving network, or "".
func (l Location) plmn() string {
	for _, id := range []string{l.Cell, l.TrackingArea} {
		if id != "" {
			return id[:6]
		}
	}
	return ""
}
