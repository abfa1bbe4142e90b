package sipbody

import (
	"fmt"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

const nsInfo = "urn:3gpp:ns:mcpttInfo:1.0"

// The elements that wrap a value which can be encrypted (F.1.3, contentType).
const (
	plain     = ""
	asURI     = "mcpttURI"
	asString  = "mcpttString"
	asBoolean = "mcpttBoolean"
)

// field ties an element to a field of Info, for both directions.
type field struct {
	name, wrapper string
	value
}

// params lists the children of <mcptt-Params> in schema order.
func (i *Info) params() []field {
	indication := asBoolean
	if i.BareFlags {
		indication = plain
	}
	return []field{
		{"mcptt-access-token", asString, text(&i.AccessToken)},
		{"session-type", plain, text(&i.SessionType)},
		{"mcptt-request-uri", asURI, text(&i.RequestURI)},
		{"mcptt-calling-user-id", asURI, text(&i.CallingUser)},
		{"mcptt-called-party-id", asURI, text(&i.CalledParty)},
		{"mcptt-calling-group-id", asURI, text(&i.CallingGroup)},
		{"emergency-ind", indication, flag(&i.Emergency)},
		{"alert-ind", indication, flag(&i.Alert)},
		{"imminentperil-ind", indication, flag(&i.ImminentPeril)},
		{"broadcast-ind", plain, flag(&i.Broadcast)},
		{"mc-org", plain, text(&i.Organisation)},
		// A string in the schema, although F.1.3 wraps it.
		{"associated-group-id", plain, text(&i.AssociatedGroup)},
		{"originated-by", asURI, text(&i.OriginatedBy)},
		{"mcptt-client-id", asString, text(&i.Client)},
		{"alert-ind-rcvd", asBoolean, flag(&i.AlertReceived)},
	}
}

// extensions lists the single children of <anyExt>.
func (i *Info) extensions() []field {
	return []field{
		{"release-reason", plain, text(&i.ReleaseReason)},
		{"request-type", plain, text(&i.RequestType)},
		{"response-type", plain, text(&i.ResponseType)},
		{"urgency-ind", plain, text(&i.Urgency)},
		{"time-of-request", plain, dateTime(&i.TimeOfRequest)},
		{"functional-alias-URI", asURI, text(&i.Alias)},
		{"user-requested-priority", plain, number(&i.UserPriority)},
		{"emergency-alert-area-ind", plain, flag(&i.InAlertArea)},
		{"group-geo-area-ind", plain, flag(&i.InGroupArea)},
		{"call-to-functional-alias-ind", plain, flag(&i.CallToAlias)},
		{"forwarding-sequence-number", plain, number(&i.Forwardings)},
		{"emergency-ind-rcvd", asBoolean, flag(&i.EmergencyReceived)},
		{"multiple-devices-ind", asBoolean, flag(&i.MultipleDevices)},
		{"called-functional-alias-URI", asURI, text(&i.CalledAlias)},
	}
}

// Part writes the body.
func (i Info) Part() mimebody.Part {
	root := xmldoc.New("mcpttinfo", nsInfo)
	params, ext := root.CreateElement("mcptt-Params"), etree.NewElement("anyExt")
	for _, f := range i.params() {
		addValue(params, f.name, f.wrapper, f.get())
	}
	for _, f := range i.extensions() {
		addValue(ext, f.name, f.wrapper, f.get())
	}
	for _, user := range i.NotAcknowledged {
		addValue(ext, "non-acknowledged-user", asURI, string(user))
	}
	if len(ext.Child) > 0 {
		params.AddChild(ext)
	}
	return mimebody.Part{Type: TypeInfo, Data: xmldoc.Bytes(root)}
}

func addValue(parent *etree.Element, name, wrapper, text string) {
	switch {
	case text == "":
	case wrapper == plain:
		xmldoc.Add(parent, name, text)
	default:
		e := parent.CreateElement(name)
		e.CreateAttr("type", "Normal")
		xmldoc.Add(e, wrapper, text)
	}
}

// FindInfo reads the mcptt-info part of a body. A body without one gives the zero Info.
func FindInfo(b mimebody.Body) (Info, error) {
	part, ok := b.Find(TypeInfo)
	if !ok {
		return Info{}, nil
	}
	return ParseInfo(part.Data)
}

// ParseInfo reads an mcptt-info body. It refuses one that is still encrypted.
func ParseInfo(data []byte) (Info, error) {
	root, err := xmldoc.Root(data, "mcpttinfo")
	if err != nil {
		return Info{}, fmt.Errorf("mcptt-info: %w", err)
	}
	if e := root.FindElement(".//EncryptedData"); e != nil {
		return Info{}, fmt.Errorf("mcptt-info: <%s> is encrypted", e.Parent().Tag)
	}
	// Releases disagree on which elements are extensions, and on which <anyExt> holds them.
	params := xmldoc.Child(root, "mcptt-Params")
	places := []*etree.Element{params, xmldoc.Child(params, "anyExt"), xmldoc.Child(root, "anyExt")}

	var i Info
	for _, f := range append(i.params(), i.extensions()...) {
		for _, place := range places {
			if text := valueOf(xmldoc.Child(place, f.name)); text != "" {
				if !f.set(text) {
					return Info{}, fmt.Errorf("mcptt-info: <%s> cannot be %.40q", f.name, text)
				}
				break
			}
		}
	}
	for _, place := range places {
		for _, e := range xmldoc.Children(place, "non-acknowledged-user") {
			if user := valueOf(e); user != "" {
				i.NotAcknowledged = append(i.NotAcknowledged, mcid.User(user))
			}
		}
	}
	return i, nil
}

// valueOf reads a value in any wrapper, or in none.
func valueOf(e *etree.Element) string {
	for _, wrapper := range []string{asURI, asString, asBoolean} {
		if inner := xmldoc.Child(e, wrapper); inner != nil {
			return xmldoc.Text(inner)
		}
	}
	return xmldoc.Text(e)
}
