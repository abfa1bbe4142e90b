package protect

import (
	"strings"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
)

// need says whether something that Seal encrypts must arrive encrypted.
type need uint8

const (
	none       need = iota // it is not sensitive
	optional               // a peer can read the standard as leaving it clear
	ifIdentity             // when it holds a SIP URI, which is then a user's or a group's
	always
)

func (n need) demands(value string) bool {
	lower := strings.ToLower(value)
	return n == always || n == ifIdentity && (strings.Contains(lower, "sip:") || strings.Contains(lower, "sip%3a"))
}

// rule lists what is sensitive in one type of document, by local name.
type rule struct {
	// elements have their content encrypted and say so in a type attribute.
	elements map[string]need
	// within, if set, is the only element below which elements count.
	within string
	// attributes are URIs, listed as "element@attribute".
	attributes map[string]need
	// hosts are elements whose whole content is encrypted when they have a child
	// of some name, listed as "host/child", or any child element, as "host/*".
	hosts []string
}

// associatedGroup is a plain string in the schema, and wrapped like the other URIs in F.1.3.
const associatedGroup = "associated-group-id"

// rules has every type of part that is signed (TS 24.379 6.6.3.1).
var rules = map[string]rule{
	// TS 24.379 F.1.3
	sipbody.TypeInfo: {elements: map[string]need{
		"mcptt-access-token": always, "mcptt-request-uri": always, "mcptt-calling-user-id": always,
		"mcptt-called-party-id": always, "mcptt-calling-group-id": always, "originated-by": always,
		"emergency-ind": always, "alert-ind": always, "imminentperil-ind": always, "mcptt-client-id": always,
		"functional-alias-URI": always, "called-functional-alias-URI": always,
		"non-acknowledged-user": always, "partner-mcptt-id": always,
		"multiple-devices-ind": optional, associatedGroup: optional,
	}},
	// TS 24.379 F.3.3. A configuration uses some of these names too, in clear.
	sipbody.TypeLocation: {
		within: "Report",
		elements: map[string]need{
			"CurrentServingEcgi": always, "NeighbouringEcgi": always, "MbmsSaId": always, "MbsfnArea": always,
			"longitude": always, "latitude": always, "altitude": always,
			"horizontalaccuracy": always, "verticalaccuracy": always,
		},
		hosts: []string{"anyExt/FunctionalAlias"},
	},
	// TS 24.379 4.8. Its example 8 leaves a tuple's id clear, and it lists no client ID in a NOTIFY.
	sipbody.TypePIDF: {attributes: map[string]need{
		"presence@entity": always, "tuple@id": ifIdentity,
		"affiliation@group": always, "affiliation@client": optional,
		"functionalAlias@functionalAliasID": always, "functionalAlias@user": ifIdentity,

		"groupStatus@ModifiedBy":             ifIdentity,
		"additionalData@groupBroadcastAlias": ifIdentity, "additionalData@groupRegroupAlias": ifIdentity,
	}},
	// TS 24.379 4.8 and 6.6.2.1; TS 24.484 and TS 24.481, 6.3.13.2
	sipbody.TypeResourceLists: {attributes: map[string]need{listEntry: always}},
	sipbody.TypeXCAPDiff: {
		attributes: map[string]need{"document@sel": ifIdentity, "element@sel": ifIdentity, "attribute@sel": ifIdentity},
		hosts:      []string{"document/add", "document/replace", "document/remove", "element/*"},
	},
	// TS 24.379 4.8, which lists the MCPTT IDs here and not the group's.
	sipbody.TypeConference: {
		attributes: map[string]need{"conference-info@entity": optional, "user@entity": always, "endpoint@entity": optional},
		hosts:      []string{"user/display-text", "endpoint/functional-alias"},
	},
	sipbody.TypeAffiliationCommand: {hosts: []string{"command-list/*"}},

	sipbody.TypeSettings: {},
	// Not in the list of 6.6.3.1, but "all XML MIME bodies" are signed.
	sipbody.TypeFilter: {},
	"application/vnd.3gpp.mcptt-floor-request+xml":   {},
	"application/vnd.3gpp.mcptt-mbms-usage-info+xml": {},
	"application/vnd.3gpp.mcptt-mbs-usage-info+xml":  {},
}

// listEntry is the attribute that, in a REFER, has a body inside it.
const listEntry = "entry@uri"

func ruleFor(mediaType string) (rule, bool) {
	r, ok := rules[strings.ToLower(mediaType)]
	return r, ok
}

func (r rule) element(e *etree.Element) need {
	n := r.elements[e.Tag]
	if n == none || r.within == "" {
		return n
	}
	for p := e.Parent(); p != nil; p = p.Parent() {
		if p.Tag == r.within {
			return n
		}
	}
	return none
}

func (r rule) isHost(e *etree.Element) bool {
	for _, host := range r.hosts {
		if name, child, _ := strings.Cut(host, "/"); name == e.Tag {
			if child == "*" && len(e.ChildElements()) > 0 || e.SelectElement(child) != nil {
				return true
			}
		}
	}
	return false
}

func attributeName(e *etree.Element, a *etree.Attr) string {
	if a.Space == "xmlns" {
		return ""
	}
	return e.Tag + "@" + a.Key
}

// embeddedBody returns the REFER target in a list entry's uri. ok is false if the uri has no body.
func embeddedBody(uri string) (t sipbody.Target, ok bool, err error) {
	if _, headers := sipbody.CutHeaders(uri); headers == "" {
		return t, false, nil
	}
	t, err = sipbody.ParseTarget(uri)
	return t, len(t.Body) > 0, err
}
