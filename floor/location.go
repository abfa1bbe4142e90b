package floor

import (
	"fmt"
	"math"
)

// LocationType is the form of a [Location] (TS 24.380 table 8.2.3.21-3).
type LocationType uint8

// The forms of a location.
const (
	LocationNotProvided LocationType = iota
	LocationECGI
	LocationTrackingArea
	LocationPLMN
	LocationMBMSServiceArea
	LocationMBSFNArea
	LocationCoordinates
	LocationAltitude
)

func (t LocationType) String() string {
	return nameIn(t, "not provided", "ECGI", "tracking area", "PLMN", "MBMS service area", "MBSFN area",
		"coordinates", "altitude")
}

// size returns the octets of a value of this type.
func (t LocationType) size() (n int, known bool) {
	sizes := [...]int{0, 7, 5, 3, 2, 1, 6, 2}
	if int(t) >= len(sizes) {
		return 0, false
	}
	return sizes[t], true
}

// Location is where a talker is (8.2.3.21). The zero value is "not provided".
type Location struct {
	Type LocationType
	// Value is the octets that follow the type, as a big-endian number.
	Value uint64
}

// Coordinates returns the location of a point, given in degrees north and east.
// It is coded as in TS 23.032 6.1, which is exact to about two metres. A
// latitude outside -90 to 90, or a longitude that is not finite, gives "not provided".
func Coordinates(latitude, longitude float64) Location {
	if math.IsNaN(latitude+longitude) || math.Abs(latitude) > 90 || math.IsInf(longitude, 0) {
		return Location{}
	}
	lat := uint64(min(math.Abs(latitude)/90*(1<<23), 1<<23-1))
	if latitude < 0 {
		lat |= 1 << 23
	}
	lon := uint64(int64(math.Floor(longitude/360*(1<<24))) & (1<<24 - 1))
	return Location{Type: LocationCoordinates, Value: lat<<24 | lon}
}

// Altitude returns the location that gives a height, or if negative a depth
// (TS 23.032 6.3).
func Altitude(metres int) Location {
	const depth, limit = 1 << 15, 1<<15 - 1
	metres = max(min(metres, limit), -limit)
	if metres < 0 {
		metres = depth | -metres
	}
	return Location{Type: LocationAltitude, Value: uint64(metres)}
}

// Coordinates returns degrees north and east, if l is of that type.
func (l Location) Coordinates() (latitude, longitude float64, ok bool) {
	if l.Type != LocationCoordinates {
		return 0, 0, false
	}
	latitude = float64(l.Value>>24&(1<<23-1)) * 90 / (1 << 23)
	if l.Value&(1<<47) != 0 {
		latitude = -latitude
	}
	return latitude, float64(int32(l.Value<<8)>>8) * 360 / (1 << 24), true
}

// Altitude returns the height in metres, if l is of that type.
func (l Location) Altitude() (metres int, ok bool) {
	if l.Type != LocationAltitude {
		return 0, false
	}
	metres = int(l.Value & (1<<15 - 1))
	if l.Value&(1<<15) != 0 {
		metres = -metres
	}
	return metres, true
}

func (l Location) String() string {
	if lat, lon, ok := l.Coordinates(); ok {
		return fmt.Sprintf("%.5f,%.5f", lat, lon)
	}
	if metres, ok := l.Altitude(); ok {
		return fmt.Sprintf("%dm", metres)
	}
	if l.Type == LocationNotProvided {
		return "none"
	}
	return fmt.Sprintf("%v:%#x", l.Type, l.Value)
}
