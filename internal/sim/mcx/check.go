package mcx

import (
	"net/url"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// The service identifier and the feature tags of MCPTT (annex D, annex E).
const (
	icsi     = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	tagMCPTT = "+g.3gpp.mcptt"
	tagICSI  = "+g.3gpp.icsi-ref"
	// icsiParam is the tag with its value, coded as TS 24.229 7.9.2 says.
	icsiParam = tagICSI + `="urn%3Aurn-7%3A3gpp-service.ims.icsi.mcptt"`
)

// hasTag reports whether parameters hold a feature tag; the ICSI tag must name MCPTT.
func hasTag(params sipua.Params, tag string) bool {
	value, ok := params.Lookup(tag)
	if !ok || tag != tagICSI {
		return ok
	}
	return slices.ContainsFunc(strings.Split(value, ","), func(item string) bool {
		item, err := url.PathUnescape(strings.TrimSpace(item))
		return err == nil && strings.EqualFold(item, icsi)
	})
}

// needService checks the field from which a SIP core asserts the service.
func (s *Server) needService(h sipua.Header) refusal {
	if h.Contains("P-Preferred-Service", icsi) || h.Contains("P-Asserted-Service", icsi) {
		return nil
	}
	return s.explain(403, "P-Preferred-Service must be %s", icsi)
}

// needAcceptContact checks the caller's preferences (10.1.1.4.2 step 3).
func (s *Server) needAcceptContact(h sipua.Header, tags ...string) refusal {
	for _, tag := range tags {
		if !slices.ContainsFunc(h.List("Accept-Contact"), func(item string) bool {
			_, params := sipua.ParseValue(item)
			return hasTag(params, tag) && params.Has("require") && params.Has("explicit")
		}) {
			return s.explain(403, "Accept-Contact must have %s of MCPTT, with require and explicit", tag)
		}
	}
	return nil
}

func (s *Server) needContact(m *sipua.Message, tags ...string) refusal {
	params := m.Contact().Params
	for _, tag := range tags {
		if !hasTag(params, tag) {
			return s.explain(403, "Contact must have %s of MCPTT", tag)
		}
	}
	if params.Has("isfocus") { // 10.1.2.4.1.1 step 2
		return s.explain(403, "a client's Contact must not have isfocus")
	}
	return nil
}

func (s *Server) needAccept(h sipua.Header, mediaType string) refusal {
	if h.Contains("Accept", mediaType) {
		return nil
	}
	return s.explain(406, "Accept must list %s", mediaType)
}

// rootNamespaces gives the namespace of each body's root element.
var rootNamespaces = map[string]string{
	sipbody.TypeInfo:               "urn:3gpp:ns:mcpttInfo:1.0",
	sipbody.TypeSettings:           "urn:oma:params:xml:ns:poc:poc-settings",
	sipbody.TypeResourceLists:      "urn:ietf:params:xml:ns:resource-lists",
	sipbody.TypePIDF:               "urn:ietf:params:xml:ns:pidf",
	sipbody.TypeFilter:             "urn:ietf:params:xml:ns:simple-filter",
	sipbody.TypeAffiliationCommand: "urn:3gpp:ns:affiliationCommand:1.0",
	sipbody.TypeLocation:           "urn:3gpp:ns:mcpttLocationInfo:1.0",
}

// extensionNamespaces gives the namespaces of the elements that MCPTT adds to
// other bodies. The readers go by local name, so they would not notice.
var extensionNamespaces = map[[2]string]string{
	{sipbody.TypePIDF, "affiliation"}:                     "urn:3gpp:ns:mcpttPresInfo:1.0",
	{sipbody.TypePIDF, "p-id"}:                            "urn:3gpp:ns:mcpttPresInfo:1.0",
	{sipbody.TypePIDF, "functionalAlias"}:                 "urn:3gpp:ns:mcpttPresInfoFA:1.0",
	{sipbody.TypePIDF, "take-over"}:                       "urn:3gpp:ns:mcpttPresInfoFA:1.0",
	{sipbody.TypePIDF, "p-id-fa"}:                         "urn:3gpp:ns:mcpttPresInfoFA:1.0",
	{sipbody.TypeSettings, "selected-user-profile-index"}: "urn:3gpp:mcsSettings:1.0",
	{sipbody.TypeSettings, "multiplex-support"}:           "urn:3gpp:mcsSettings:1.0",
}

// readInfo checks the form of a client's bodies, and returns the mcptt-info among them.
func (s *Server) readInfo(body mimebody.Body) (sipbody.Info, refusal) {
	for i, part := range body {
		if part.Type == sipbody.TypeSDP && i > 0 {
			return sipbody.Info{}, s.explain(400, "SDP must be the first body part") // 6.5
		}
		namespace, known := rootNamespaces[part.Type]
		if !known {
			continue
		}
		doc, err := xmldoc.Parse(part.Data)
		if err != nil {
			return sipbody.Info{}, s.explain(400, "%s: %v", part.Type, err)
		}
		if e, want := misplaced(part.Type, doc.Root(), namespace); e != nil {
			return sipbody.Info{}, s.explain(400, "%s: <%s> must be in the namespace %s", part.Type, e.Tag, want)
		}
	}
	info, err := s.findInfo(body)
	if err != nil {
		return info, s.explain(400, "%v", err)
	}
	return info, nil
}

// misplaced returns the first element that is not in its namespace. want is that
// of e, or empty if e may be an extension.
func misplaced(mediaType string, e *etree.Element, want string) (*etree.Element, string) {
	if want != "" && e.NamespaceURI() != want {
		return e, want
	}
	for _, child := range e.ChildElements() {
		inner := extensionNamespaces[[2]string{mediaType, child.Tag}]
		if inner == "" && child.NamespaceURI() == "" {
			inner = rootNamespaces[mediaType] // every schema here qualifies its elements
		}
		if found, namespace := misplaced(mediaType, child, inner); found != nil {
			return found, namespace
		}
	}
	return nil, ""
}
