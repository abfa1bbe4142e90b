package mcptt

import (
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/body/location"
)

// Location is where a device is. Any part may be unknown.
type Location struct {
	Point *Point
	// Cell and Neighbours are ECGIs: 3 digits of MCC, 3 of MNC, and the cell identity as 28 binary digits.
	Cell       string
	Neighbours []string
	// TrackingArea is MCC, MNC, and the area code as 16 binary digits. It can trigger a report, and is not in it.
	TrackingArea string
	Time         time.Time // of the measurement
}

// Point is a place on WGS 84.
type Point struct {
	Latitude, Longitude float64 // degrees north and east
	Altitude            float64 // metres above the ellipsoid, not above sea level, if HasAltitude
	HasAltitude         bool
	// The accuracies are in metres; zero means unknown.
	HorizontalAccuracy, VerticalAccuracy float64
}

// SetLocation tells the client where the device is; call it at each new fix,
// from sign-in on. The client reports when and what the server has asked for
// (TS 24.379 13.3), with an emergency alert, and, if the user profile allows
// it, with a request for the floor. Without a call of SetLocation it reports no place.
func (c *Client) SetLocation(l Location) error {
	p := c.signedIn()
	if p == nil {
		return failed(StepLocation, ErrNotReady)
	}
	where := location.Location{Cell: l.Cell, Neighbours: slices.Clone(l.Neighbours), TrackingArea: l.TrackingArea, Time: l.Time}
	if l.Point != nil {
		where.Point = new(location.Point(*l.Point))
	}
	return failed(StepLocation, p.locator.Move(where))
}

func publicLocation(l *location.Location) *Location {
	if l == nil {
		return nil
	}
	return &Location{(*Point)(l.Point), l.Cell, l.Neighbours, l.TrackingArea, l.Time}
}
