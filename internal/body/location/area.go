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

// The axes of the WGS 84 ellipsoid (TS 23.032 4) and its mean radius, in metres.
const (
	majorAxis   = 6378137
	minorAxis   = 6356752.314
	earthRadius = (2*majorAxis + minorAxis) / 3
)

const radian = math.Pi / 180

// section returns how far a point of the ellipsoid is from the polar axis, and from the equator's plane.
func section(latitude float64) (fromAxis, fromEquator float64) {
	sin, cos := math.Sincos(latitude * radian)
	scale := math.Hypot(majorAxis*cos, minorAxis*sin)
	return majorAxis * majorAxis * cos / scale, minorAxis * minorAxis * sin / scale
}

// course returns the distance over the ellipsoid from a to b, and the bearing at a in degrees from north.
// The chord between them is exact. Bending it to the mean radius errs by less than a metre within 300 km.
func course(a, b Point) (metres, bearing float64) {
	axisA, equatorA := section(a.Latitude)
	axisB, equatorB := section(b.Latitude)
	sinL, cosL := math.Sincos((b.Longitude - a.Longitude) * radian)
	outward, east, upward := axisB*cosL-axisA, axisB*sinL, equatorB-equatorA
	chord := math.Hypot(math.Hypot(outward, east), upward)
	sinA, cosA := math.Sincos(a.Latitude * radian)
	return 2 * earthRadius * math.Asin(min(chord/(2*earthRadius), 1)), math.Atan2(east, cosA*upward-sinA*outward) / radian
}
