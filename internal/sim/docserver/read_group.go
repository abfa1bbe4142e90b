package docserver

import (
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

// children matches the namespace as well as the name, unlike a client's reader.
func children(parent *etree.Element, ns, name string) []*etree.Element {
	return slices.DeleteFunc(xmldoc.Children(parent, name), func(e *etree.Element) bool { return e.NamespaceURI() != ns })
}

func child(parent *etree.Element, ns, name string) *etree.Element {
	if all := children(parent, ns, name); len(all) > 0 {
		return all[0]
	}
	return nil
}

// conflict is a 409 with one of the error elements of RFC 4825 11.
func conflict(condition, format string, args ...any) *Error {
	e := refuse(http.StatusConflict, format, args...)
	e.report = el(condition).attr("phrase", e.Reason).Element
	return e
}

// groupReader reads the values of a group document that a client wrote, and keeps the first fault.
type groupReader struct{ err error }

func (r *groupReader) require(ok bool, condition, format string, args ...any) {
	if !ok && r.err == nil {
		r.err = conflict(condition, format, args...)
	}
}

func (r *groupReader) valid(ok bool, e *etree.Element, why string) {
	r.require(ok, "schema-validation-error", "<%s> %s", e.Tag, why)
}

func (r *groupReader) boolean(e *etree.Element, absent bool) bool {
	if e == nil {
		return absent
	}
	text := xmldoc.Text(e)
	r.valid(slices.Contains([]string{"true", "false", "1", "0"}, text), e, "is not a boolean")
	return text == "true" || text == "1"
}

func (r *groupReader) number(e *etree.Element, bits int) int {
	if e == nil {
		return 0
	}
	n, err := strconv.ParseUint(xmldoc.Text(e), 10, bits)
	r.valid(err == nil, e, fmt.Sprintf("is not a number of %d bits", bits))
	return int(n)
}

// duration takes the form PT<h>H<m>M<n>S.
func (r *groupReader) duration(e *etree.Element) time.Duration {
	if e == nil {
		return 0
	}
	text, ok := strings.CutPrefix(xmldoc.Text(e), "PT")
	d, err := time.ParseDuration(strings.ToLower(text))
	r.valid(ok && err == nil && d >= 0, e, "is not a duration")
	return d
}

// ordered checks a sequence of the schema: the named children in order, then only those of other namespaces.
func (r *groupReader) ordered(parent *etree.Element, ns string, names ...string) {
	for e := range parent.ChildElementsSeq() {
		i := slices.Index(names, e.Tag)
		if e.NamespaceURI() != ns {
			r.valid(e.NamespaceURI() != "", e, "has no namespace")
			names = nil
			continue
		}
		r.valid(i >= 0, e, "is not expected here")
		names = names[i+1:]
	}
}

// readGroup checks and reads a <group> element (TS 24.481 7.2.2, 7.2.7).
func readGroup(root *etree.Element) (Group, error) {
	service := child(root, nsList, "list-service")
	if root == nil || root.Tag != "group" || root.NamespaceURI() != nsList || service == nil || service.SelectAttr("uri") == nil {
		return Group{}, conflict("schema-validation-error", "there is no <group> of %s with a <list-service uri>", nsList)
	}
	var r groupReader
	r.ordered(service, nsList, "display-name", "list", "invite-members", "max-participant-count")
	info := func(name string) *etree.Element { return child(service, nsGroup, name) }
	g := Group{
		ID:                 mcid.Group(xmldoc.Attr(service, "uri")),
		Name:               xmldoc.Text(child(service, nsList, "display-name")),
		Data:               r.dataOnly(service),
		Chat:               !r.boolean(info("on-network-invite-members"), false),
		Disabled:           info("on-network-disabled") != nil,
		Priority:           uint8(r.number(info("on-network-group-priority"), 8)),
		MediaProtectionOff: !r.boolean(info("protect-media"), true),
		FloorProtectionOff: !r.boolean(info("protect-floor-control-signalling"), true),
		MaxParticipants:    r.number(info("on-network-max-participant-count"), 31),
		HangTime:           r.duration(info("on-network-hang-timer")),
		AudioCutIn:         r.boolean(info("mcptt-on-network-audio-cut-in"), false),
	}
	if g.Data {
		g.Priority = uint8(r.number(info("mcdata-on-network-group-priority"), 8))
		g.MediaProtectionOff = !r.boolean(info("mcdata-protect-media"), true)
		g.FloorProtectionOff = !r.boolean(info("mcdata-protect-transmission-control"), true)
	}
	if r.boolean(info("multi-talker-control"), false) {
		g.MaxTalkers = r.number(info("max-number-simultaneous-talkers"), 31)
	}
	r.require(g.Chat || r.duration(info("on-network-maximum-duration")) > 0,
		"constraint-failure", "a pre-arranged group needs <on-network-maximum-duration>")
	for _, id := range children(child(info("on-network-temporary"), nsGroup, "constituent-MCPTT-group-IDs"), nsGroup, "constituent-MCPTT-group-ID") {
		g.Constituents = append(g.Constituents, mcid.Group(xmldoc.Text(id)))
	}
	r.require(info("on-network-temporary") == nil || len(g.Constituents) > 1, "constraint-failure", "a temporary group combines two or more groups")
	if g.Constituents == nil {
		g.Members = r.members(child(service, nsList, "list"), g.Data)
	}
	// A temporary group without rules, as in annex A, restricts nothing.
	if ruleset := child(service, nsPolicy, "ruleset"); ruleset != nil || g.Constituents == nil {
		g.Denied = r.denied(ruleset, g.actions())
	}
	return g, r.err
}

func (r *groupReader) dataOnly(service *etree.Element) bool {
	voice, data := false, false
	for _, s := range children(child(service, nsExtensions, "supported-services"), nsExtensions, "service") {
		enabler := xmldoc.Attr(s, "enabler")
		voice = voice || enabler == icsiVoice && child(child(s, nsExtensions, "group-media"), nsGroup, "mcptt-speech") != nil
		data = data || enabler == icsiSDS || enabler == icsiFD
	}
	r.require(voice || data, "constraint-failure", "<supported-services> names neither MCPTT with its speech nor MCData")
	return !voice
}

func (r *groupReader) members(list *etree.Element, data bool) []Member {
	var members []Member
	seen := map[mcid.User]bool{}
	for _, e := range children(list, nsList, "entry") {
		r.ordered(e, nsLists, "display-name")
		m := Member{
			ID:          mcid.User(xmldoc.Attr(e, "uri")),
			Name:        xmldoc.Text(child(e, nsLists, "display-name")),
			Priority:    uint8(r.number(child(e, nsGroup, "user-priority"), 8)),
			Required:    child(e, nsGroup, "on-network-required") != nil,
			ReceiveOnly: child(e, nsGroup, "on-network-recvonly") != nil,
			MultiTalker: child(e, nsGroup, "multi-talker-allowed") != nil,
		}
		r.require(m.ID.Validate() == nil && !seen[m.ID], "constraint-failure", "member %q is not a URI, or is listed twice", m.ID)
		r.require(!data || child(e, nsGroup, "mcdata-mcdata-id") != nil, "constraint-failure", "member %s has no MCData ID", m.ID)
		seen[m.ID] = true
		members = append(members, m)
	}
	return members
}

// denied lists the actions that no rule allows. The simulator has one policy
// for all members, so rules that name identities are not counted.
func (r *groupReader) denied(ruleset *etree.Element, actions []string) []string {
	return slices.DeleteFunc(slices.Clone(actions), func(name string) bool {
		ns := nsGroup
		if omaAction(name) {
			ns = nsList
		}
		return slices.ContainsFunc(children(ruleset, nsPolicy, "rule"), func(rule *etree.Element) bool {
			return child(child(rule, nsPolicy, "conditions"), nsPolicy, "identity") == nil &&
				r.boolean(child(child(rule, nsPolicy, "actions"), ns, name), false)
		})
	})
}
