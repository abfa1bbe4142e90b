package docserver

import (
	"cmp"
	"fmt"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// The permissions that a profile states: children of <actions>, and of its <anyExt> (TS 24.484 8.3.2.1).
var (
	permissions = strings.Fields(`allow-private-call allow-manual-commencement allow-automatic-commencement
		allow-force-auto-answer allow-failure-restriction allow-emergency-group-call allow-emergency-private-call
		allow-cancel-group-emergency allow-cancel-private-emergency-call allow-imminent-peril-call
		allow-cancel-imminent-peril allow-activate-emergency-alert allow-cancel-emergency-alert allow-imminent-peril-change
		allow-private-call-media-protection allow-private-call-floor-control-protection allow-request-affiliated-groups
		allow-request-to-affiliate-other-users allow-recommend-to-affiliate-other-users allow-private-call-to-any-user
		allow-regroup allow-private-call-participation allow-override-of-transmission
		allow-listen-both-overriding-and-overridden allow-transmit-during-override allow-revoke-transmit
		allow-create-group-broadcast-group allow-create-user-broadcast-group`)
	laterPermissions = strings.Fields(`allow-request-private-call-call-back allow-cancel-private-call-call-back
		allow-request-first-to-answer-call allow-query-functional-alias-other-user allow-takeover-functional-alias-other-user
		allow-location-info-when-talking allow-to-receive-private-call-from-any-user`)
)

// writeProfile follows TS 24.484 8.3.2.3.
func (s *Server) writeProfile(u User, p Profile) *etree.Element {
	stated := func(name string, names []string) node {
		list := el(name)
		for _, permission := range names {
			list.add(value(permission, p.Allows(permission)))
		}
		return list
	}
	groups := el("MCPTTGroupInfo")
	for _, id := range p.Groups {
		e := entry("entry", id)
		if g := s.groups[id]; g != nil && g.Name != "" {
			e.add(value("display-name", g.Name))
		}
		groups.add(e)
	}
	var aliases []mcid.Alias
	for _, a := range s.service.Aliases {
		if slices.Contains(a.Users, u.ID) {
			aliases = append(aliases, a.ID)
		}
	}
	emergencyGroup := func() node { return entry("entry", p.EmergencyGroup).attr("entry-info", "DedicatedGroup") }
	recipient := func() node { return entry("entry", p.EmergencyRecipient).attr("entry-info", "UsePreConfigured") }
	hasGroup, hasRecipient := p.EmergencyGroup != "", p.EmergencyRecipient != ""
	return el("mcptt-user-profile",
		value("Name", cmp.Or(p.Name, profileName(p.Index))),
		value("Status", !p.Disabled),
		value("ProfileName", profileName(p.Index)),
		when(p.Preselected, el("Pre-selected-indication")),
		el("Common",
			entry("MCPTTUserID", u.ID).add(when(u.Name != "", value("display-name", u.Name))),
			el("PrivateCall",
				entries("PrivateCallList", "PrivateCallURI", p.Contacts).add(el("anyExt")),
				when(hasRecipient, el("EmergencyCall", el("MCPTTPrivateRecipient",
					recipient(), el("ProSeUserID-entry", value("User-Info-ID", "000000000000"))))),
			),
			el("MCPTT-group-call",
				value("MaxSimultaneousCallsN6", p.MaxGroupCalls),
				when(hasGroup, el("EmergencyCall", el("MCPTTGroupInitiation", emergencyGroup()))),
				when(hasGroup, el("ImminentPerilCall", el("MCPTTGroupInitiation", emergencyGroup()))),
				when(hasGroup, el("EmergencyAlert", emergencyGroup())),
			),
			value("MissionCriticalOrganization", s.config.Domain),
		).attr("index", "0"),
		el("OnNetwork",
			groups,
			value("MaxAffiliationsN2", p.MaxAffiliations),
			entries("ImplicitAffiliations", "entry", p.ImplicitAffiliations),
			when(hasRecipient, el("PrivateEmergencyAlert", recipient())),
			el("anyExt", entries("FunctionalAliasList", "entry", aliases)),
		).attr("index", "0"),
		el("cp:ruleset", el("cp:rule",
			stated("cp:actions", permissions).add(stated("anyExt", laterPermissions)),
		).attr("id", "all")),
	).attr("XUI-URI", string(u.ID)).attr("user-profile-index", fmt.Sprint(p.Index)).
		attr("xmlns:cp", nsPolicy).root("urn:3gpp:mcptt:user-profile:1.0")
}
