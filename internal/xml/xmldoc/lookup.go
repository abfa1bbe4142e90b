package xmldoc

import (
	"strings"
	"time"

	"github.com/beevik/etree"
)

// Child follows a path of local names down from e, taking the first match at
// each step. It returns nil when there is none. Like every lookup here, it accepts a nil element.
func Child(e *etree.Element, path ...string) *etree.Element {
	for _, name := range path {
		if e == nil {
			return nil
		}
		e = e.SelectElement(name)
	}
	return e
}

// Children returns the children of e that have the given local name.
func Children(e *etree.Element, name string) []*etree.Element {
	if e == nil {
		return nil
	}
	return e.SelectElements(name)
}

// Text returns the text of the element at path below e, without comments and surrounding white space.
func Text(e *etree.Element, path ...string) string {
	if e = Child(e, path...); e == nil {
		return ""
	}
	var text strings.Builder
	for _, t := range e.Child {
		if c, ok := t.(*etree.CharData); ok {
			text.WriteString(c.Data)
		}
	}
	return strings.TrimSpace(text.String())
}

// Attr returns the attribute of e that has the given local name, without surrounding white space.
func Attr(e *etree.Element, name string) string {
	if e == nil {
		return ""
	}
	for _, a := range e.Attr {
		if a.Key == name && a.Space != "xmlns" {
			return strings.TrimSpace(a.Value)
		}
	}
	return ""
}

// Bool reads an xs:boolean. ok is false when text is none.
func Bool(text string) (value, ok bool) {
	switch strings.ToLower(text) {
	case "true", "1":
		return true, true
	case "false", "0":
		return false, true
	}
	return false, false
}

// Zoneless is the layout of an xs:dateTime without a zone.
const Zoneless = "2006-01-02T15:04:05"

// Time reads an xs:dateTime into UTC. One without a zone is taken to be in UTC.
func Time(text string) (t time.Time, ok bool) {
	t, err := time.Parse(time.RFC3339, text)
	if err != nil {
		t, err = time.Parse(Zoneless, text)
	}
	return t.UTC(), err == nil
}
