package location

import "math"

// Area is a polygon, a sector, or both together.
type Area struct {
	Polygon []Point // 3 to 15 corners
	Sector  *Sector
}

// Sector is an <EllipsoidArcArea>.
type Sector struct {
	Centre Point
	Radius int // metres
	// Offset is the bearing of the first edge and Angle the clockwise sweep, in even degrees. 360 is a circle.
	Offset, Angle int
}

// Contains reports whether p is in the area.
func (a Area) Contains(p Point) bool {
	return a.Sector != nil && a.Sector.contains(p) || inPolygon(a.Polygon, p)
}

func (s *Sector) contains(p Point) bool {
	metres, bearing := course(s.Centre, p)
	sweep := math.Mod(bearing-float64(s.Offset)+720, 360)
	return metres <= float64(s.Radius) && (metres == 0 || sweep <= float64(s.Angle))
}

// inPolygon adds up the turns of one who stands at p and looks along the edge:
// a whole turn inside, none outside. That holds across the date line and at the
// poles, and also on the far side of the earth, which the distance rules out.
func inPolygon(corners []Point, p Point) bool {
	if len(corners) < 3 {
		return false
	}
	var turned, total float64
	_, last := course(p, corners[len(corners)-1])
	for _, corner := range corners {
		metres, bearing := course(p, corner)
		turned += math.Remainder(bearing-last, 360)
		total, last = total+metres, bearing
	}
	return math.Abs(turned) > 180 && total/float64(len(corners)) < earthRadius*math.Pi/2
}

// earthRadius is the mean, in metres. A sphere errs by at most 0.6% of a distance.
const earthRadius = 6371008.8

// course returns the great-circle distance from a to b, and the bearing at a in degrees from north.
func course(a, b Point) (metres, bearing float64) {
	const radian = math.Pi / 180
	sinA, cosA := math.Sincos(a.Latitude * radian)
	sinB, cosB := math.Sincos(b.Latitude * radian)
	sinL, cosL := math.Sincos((b.Longitude - a.Longitude) * radian)
	// The conversions forbid a fused multiply-add, which would put a point a little way from itself.
	east, north := cosB*sinL, float64(cosA*sinB)-float64(sinA*cosB*cosL)
	return earthRadius * math.Atan2(math.Hypot(east, north), sinA*sinB+cosA*cosB*cosL), math.Atan2(east, north) / radian
}
