package location

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// Parse reads a location-info body.
func Parse(data []byte) (Document, error) {
	root, err := xmldoc.Root(data, "location-info")
	if err != nil {
		return Document{}, fmt.Errorf("location-info: %w", err)
	}
	var d Document
	var r reader
	if e := xmldoc.Child(root, "Configuration"); e != nil {
		d.Configuration = r.configuration(e)
	} else if e := xmldoc.Child(root, "Request"); e != nil {
		// The text spells both IDs both ways.
		d.Request = &Request{ID: cmp.Or(xmldoc.Attr(e, "RequestId"), xmldoc.Attr(e, "RequestID"))}
	} else if e := xmldoc.Child(root, "Report"); e != nil {
		d.Report = r.report(e)
	} else {
		r.err = errors.New("no <Configuration>, <Request> or <Report>")
	}
	if r.err != nil {
		return Document{}, fmt.Errorf("location-info: %w", r.err)
	}
	return d, nil
}

// reader keeps the first error, so that its methods can nest.
type reader struct{ err error }

// value returns the text of an element or of the one that it wraps.
func value(e *etree.Element) string {
	if e != nil {
		if children := e.ChildElements(); len(children) > 0 {
			e = children[0]
		}
	}
	return xmldoc.Text(e)
}

func (r *reader) integer(e *etree.Element, name string, lowest, highest int) int {
	n, err := strconv.Atoi(value(e))
	if err != nil || n < lowest || n > highest {
		r.err = cmp.Or(r.err, fmt.Errorf("<%s> is not a number from %d to %d: it is %.40q", name, lowest, highest, value(e)))
		return 0
	}
	return n
}

func (r *reader) child(parent *etree.Element, name string, lowest, highest int) int {
	return r.integer(xmldoc.Child(parent, name), name, lowest, highest)
}

func (r *reader) point(e *etree.Element) Point {
	p := Point{
		Longitude: decodeLongitude(r.child(e, "longitude", 0, threeByte)),
		Latitude:  decodeLatitude(r.child(e, "latitude", 0, threeByte)),
	}
	ext := xmldoc.Child(e, "anyExt")
	if xmldoc.Child(ext, "altitude") != nil {
		p.Altitude, p.HasAltitude = decodeAltitude(r.child(ext, "altitude", math.MinInt16, math.MaxUint16)), true
	}
	accuracy := func(name string) float64 {
		if xmldoc.Child(ext, name) == nil {
			return 0
		}
		return decodeUncertainty(r.child(ext, name, 0, 127))
	}
	p.HorizontalAccuracy, p.VerticalAccuracy = accuracy("horizontalaccuracy"), accuracy("verticalaccuracy")
	return p
}

func (r *reader) report(e *etree.Element) *Report {
	current := xmldoc.Child(e, "CurrentLocation")
	report := &Report{
		RequestID: cmp.Or(xmldoc.Attr(e, "ReportID"), xmldoc.Attr(e, "ReportId")),
		Emergency: strings.EqualFold(xmldoc.Attr(e, "ReportType"), "Emergency"),
		Alias:     mcid.Alias(xmldoc.Text(current, "anyExt", "FunctionalAlias")),
	}
	for _, id := range xmldoc.Children(e, "TriggerId") {
		report.Triggers = append(report.Triggers, xmldoc.Text(id))
	}
	l := &report.Location
	l.Time, _ = xmldoc.Time(xmldoc.Text(current, "anyExt", "locTimestamp"))
	l.Cell = value(xmldoc.Child(current, "CurrentServingEcgi"))
	for _, neighbour := range xmldoc.Children(current, "NeighbouringEcgi") {
		if cell := value(neighbour); cell != "" {
			l.Neighbours = append(l.Neighbours, cell)
		}
	}
	if coordinate := xmldoc.Child(current, "CurrentCoordinate"); coordinate != nil {
		p := r.point(coordinate)
		l.Point = &p
	}
	return report
}

func (r *reader) configuration(e *etree.Element) *Configuration {
	const emergency = "EmergencyTriggeringCriteria"
	return &Configuration{
		Update:            strings.EqualFold(xmldoc.Attr(e, "ConfigScope"), "Update"),
		Content:           r.content(xmldoc.Child(e, "NonEmergencyLocationInformation")),
		EmergencyContent:  r.content(xmldoc.Child(e, "EmergencyLocationInformation")),
		Triggers:          r.triggers(nil, xmldoc.Child(e, "TriggeringCriteria")),
		EmergencyTriggers: r.triggers(nil, cmp.Or(xmldoc.Child(e, "anyExt", emergency), xmldoc.Child(e, emergency))),
	}
}

func (r *reader) content(e *etree.Element) *Content {
	if e == nil {
		return nil
	}
	c := &Content{}
	for _, f := range c.flags() {
		*f.on = xmldoc.Child(e, f.name) != nil
	}
	if xmldoc.Child(e, "minimumIntervalLength") != nil {
		c.MinInterval = time.Duration(r.child(e, "minimumIntervalLength", 0, math.MaxInt32)) * time.Second
	}
	return c
}

// triggers appends the triggers at any depth below e.
func (r *reader) triggers(found []Trigger, e *etree.Element) []Trigger {
	if e == nil {
		return nil
	}
	for _, child := range e.ChildElements() {
		if kind, ok := kindOf(child.Tag); ok {
			found = append(found, r.trigger(kind, child))
		} else {
			found = r.triggers(found, child)
		}
	}
	return found
}

func kindOf(name string) (Kind, bool) {
	for _, place := range layout {
		// F.3.3 has <EnterSpecificArea> for the schema's <EnterSpecificAreaType>.
		if i := slices.IndexFunc(place.kinds, func(k Kind) bool {
			return name == string(k) || name == strings.TrimSuffix(string(k), "Type")
		}); i >= 0 {
			return place.kinds[i], true
		}
	}
	return "", false
}

func (r *reader) trigger(kind Kind, e *etree.Element) Trigger {
	t := Trigger{ID: xmldoc.Attr(e, "TriggerId"), Kind: kind}
	switch kind {
	case Periodic:
		t.Interval = time.Duration(r.integer(e, e.Tag, 0, math.MaxInt32)) * time.Second
	case Distance:
		t.Metres = r.integer(e, e.Tag, 0, math.MaxInt32)
	case EnterArea, ExitArea:
		area := xmldoc.Child(e, "GeographicalArea")
		t.ID = cmp.Or(t.ID, xmldoc.Attr(area, "TriggerId"))
		for _, corner := range xmldoc.Children(xmldoc.Child(area, "PolygonArea"), "Corner") {
			t.Area.Polygon = append(t.Area.Polygon, r.point(corner))
		}
		if arc := xmldoc.Child(area, "EllipsoidArcArea"); arc != nil {
			t.Area.Sector = &Sector{
				Centre: r.point(xmldoc.Child(arc, "Center")),
				Radius: r.child(arc, "Radius", 0, math.MaxInt32),
				Offset: 2 * r.child(arc, "OffsetAngle", 0, 255) % 360,
				Angle:  min(2*r.child(arc, "IncludedAngle", 0, 255)+2, 360),
			}
		}
	default:
		t.Identity = xmldoc.Text(e)
	}
	return t
}
