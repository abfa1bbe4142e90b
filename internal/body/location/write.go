package location

import (
	"strconv"
	"time"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

func part(body *etree.Element) mimebody.Part {
	root := xmldoc.New("location-info", "urn:3gpp:ns:mcpttLocationInfo:1.0")
	root.AddChild(body)
	return mimebody.Part{Type: sipbody.TypeLocation, Data: xmldoc.Bytes(root)}
}

// Part writes the request.
func (r Request) Part() mimebody.Part {
	e := etree.NewElement("Request")
	e.CreateAttr("RequestId", r.ID)
	return part(e)
}

// Part writes the report, whose location must be valid.
func (r Report) Part() mimebody.Part {
	e := etree.NewElement("Report")
	if r.RequestID != "" {
		e.CreateAttr("ReportID", r.RequestID)
	}
	e.CreateAttr("ReportType", choose(r.Emergency, "Emergency", "NonEmergency"))
	for _, id := range r.Triggers {
		xmldoc.Add(e, "TriggerId", id)
	}
	current, l := e.CreateElement("CurrentLocation"), r.Location
	if l.Cell != "" {
		addValue(current, "CurrentServingEcgi", "Ecgi", l.Cell)
	}
	for _, cell := range l.Neighbours {
		addValue(current, "NeighbouringEcgi", "Ecgi", cell)
	}
	if l.Point != nil {
		addPoint(current, "CurrentCoordinate", *l.Point)
	}
	if !l.Time.IsZero() {
		xmldoc.Add(ensure(current, "anyExt"), "locTimestamp", l.Time.UTC().Format(time.RFC3339))
	}
	if r.Alias != "" {
		xmldoc.Add(ensure(current, "anyExt"), "FunctionalAlias", string(r.Alias))
	}
	return part(e)
}

// Part writes the configuration. The schema allows one trigger of each kind,
// but any number that enter or exit a cell, tracking area or PLMN.
func (c Configuration) Part() mimebody.Part {
	e := etree.NewElement("Configuration")
	e.CreateAttr("ConfigScope", choose(c.Update, "Update", "Full"))
	addContent(e, "NonEmergencyLocationInformation", c.Content)
	addContent(e, "EmergencyLocationInformation", c.EmergencyContent)
	addTriggers(e.CreateElement("TriggeringCriteria"), c.Triggers)
	// Mandatory by F.3.3, though in an extension.
	addTriggers(ensure(e, "anyExt", "EmergencyTriggeringCriteria"), c.EmergencyTriggers)
	return part(e)
}

func addContent(parent *etree.Element, name string, c *Content) {
	if c == nil {
		return
	}
	e := parent.CreateElement(name)
	for _, f := range c.flags() {
		if *f.on {
			e.CreateElement(f.name)
		}
	}
	xmldoc.Add(e, "minimumIntervalLength", seconds(c.MinInterval))
}

type contentFlag struct {
	name string
	on   *bool
}

func (c *Content) flags() []contentFlag {
	return []contentFlag{{"ServingEcgi", &c.Cell}, {"NeighbouringEcgi", &c.Neighbours}, {"GeographicalCoordinate", &c.Point}}
}

func addTriggers(criteria *etree.Element, triggers []Trigger) {
	for _, place := range layout {
		for _, kind := range place.kinds {
			for _, t := range triggers {
				if t.Kind == kind {
					addTrigger(ensure(criteria, place.parents...), t)
				}
			}
		}
	}
	ensure(criteria, "GeographicalAreaChange") // the schema wants it even when empty
}

func addTrigger(parent *etree.Element, t Trigger) {
	e := parent.CreateElement(string(t.Kind))
	e.CreateAttr("TriggerId", t.ID)
	switch t.Kind {
	case Periodic:
		e.SetText(seconds(t.Interval))
	case Distance:
		e.SetText(strconv.Itoa(t.Metres))
	case EnterArea, ExitArea:
		area := e.CreateElement("GeographicalArea")
		for _, corner := range t.Area.Polygon {
			addPoint(ensure(area, "PolygonArea"), "Corner", corner)
		}
		if s := t.Area.Sector; s != nil {
			arc := area.CreateElement("EllipsoidArcArea")
			addPoint(arc, "Center", s.Centre)
			xmldoc.Add(arc, "Radius", strconv.Itoa(s.Radius))
			// TS 23.032 counts both in steps of two degrees, and has no empty sweep.
			xmldoc.Add(arc, "OffsetAngle", strconv.Itoa(s.Offset/2))
			xmldoc.Add(arc, "IncludedAngle", strconv.Itoa((s.Angle-1)/2))
		}
	default:
		e.SetText(t.Identity)
	}
}

func addPoint(parent *etree.Element, name string, p Point) {
	e := parent.CreateElement(name)
	addValue(e, "longitude", "threebytes", strconv.Itoa(encodeLongitude(p.Longitude)))
	addValue(e, "latitude", "threebytes", strconv.Itoa(encodeLatitude(p.Latitude)))
	if p.HasAltitude {
		addValue(ensure(e, "anyExt"), "altitude", "twobytes", strconv.Itoa(encodeAltitude(p.Altitude)))
	}
	addAccuracy := func(name string, metres float64) {
		if metres > 0 {
			addValue(ensure(e, "anyExt"), name, "onebyteunsignedhalfrange", strconv.Itoa(encodeUncertainty(metres)))
		}
	}
	addAccuracy("horizontalaccuracy", p.HorizontalAccuracy)
	addAccuracy("verticalaccuracy", p.VerticalAccuracy)
}

func addValue(parent *etree.Element, name, wrapper, text string) {
	e := parent.CreateElement(name)
	e.CreateAttr("type", "Normal")
	xmldoc.Add(e, wrapper, text)
}

// ensure returns the element at a path, making what is missing.
func ensure(e *etree.Element, path ...string) *etree.Element {
	for _, name := range path {
		child := xmldoc.Child(e, name)
		if child == nil {
			child = e.CreateElement(name)
		}
		e = child
	}
	return e
}

func seconds(d time.Duration) string { return strconv.FormatInt(int64(max(d/time.Second, 1)), 10) }

func choose(condition bool, yes, no string) string {
	if condition {
		return yes
	}
	return no
}
