package docserver

import (
	"time"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

const (
	nsList       = "urn:oma:xml:poc:list-service"
	nsLists      = "urn:ietf:params:xml:ns:resource-lists"
	nsPolicy     = "urn:ietf:params:xml:ns:common-policy"
	nsExtensions = "urn:oma:xml:xdm:extensions"
	nsGroup      = "urn:3gpp:ns:mcpttGroupInfo:1.0"
	nsGMOP       = "urn:3gpp:ns:mcpttGMOP:1.0"
	nsKeys       = "urn:3gpp:ns:mcpttGKTP:1.0"

	icsiVoice = "urn:urn-7:3gpp-service.ims.icsi.mcptt"
	icsiSDS   = "urn:urn-7:3gpp-service.ims.icsi.mcdata.sds"
	icsiFD    = "urn:urn-7:3gpp-service.ims.icsi.mcdata.fd"

	actionMemberList = "on-network-allow-getting-member-list"
)

// The actions of a group's rule (TS 24.481 7.2.2).
var (
	voiceActions = []string{
		"allow-initiate-conference", "join-handling", actionMemberList,
		"allow-MCPTT-emergency-call", "allow-imminent-peril-call", "allow-MCPTT-emergency-alert",
		"on-network-allow-getting-affiliation-list", "on-network-allow-conference-state",
	}
	dataActions = []string{
		actionMemberList, "mcdata-allow-transmit-data-in-this-group",
		"mcdata-on-network-allow-getting-affiliation-list", "mcdata-allow-emergency-alert",
	}
)

func (g Group) actions() []string {
	if g.Data {
		return dataActions
	}
	return voiceActions
}

func omaAction(name string) bool {
	return name == "allow-initiate-conference" || name == "join-handling"
}

// writeGroup returns the document that a client wrote or one made from the
// description, with the regroups that the group is part of.
func (s *Server) writeGroup(g *group) *etree.Element {
	var root *etree.Element
	if g.source != nil {
		root = g.source.Copy()
	} else {
		root = describeGroup(g.Group)
	}
	for _, id := range g.RegroupedInto {
		t := s.groups[id] // TS 24.481 6.3.14.3.1
		requestor := t.Creator
		if requestor == "" {
			requestor = mcid.User(s.CreationXUI())
		}
		node{child(root, nsList, "list-service")}.add(el("gi:on-network-regrouped",
			constituents(t.Constituents),
			value("gi:on-network-group-priority", t.Priority),
			value("gi:protect-media", !t.MediaProtectionOff),
			value("gi:protect-floor-control-signalling", !t.FloorProtectionOff),
		).attr("xmlns:gi", nsGroup).attr("temporary-MCPTT-group-ID", string(id)).attr("temporary-MCPTT-group-requestor", string(requestor)))
	}
	return root
}

func constituents(ids []mcid.Group) node {
	list := el("gi:constituent-MCPTT-group-IDs")
	for _, id := range ids {
		list.add(value("gi:constituent-MCPTT-group-ID", id))
	}
	return list
}

// describeGroup follows TS 24.481 7.2.2.
func describeGroup(g Group) *etree.Element {
	list := el("list")
	for _, m := range g.Members {
		list.add(describeMember(m, g.Data))
	}
	for _, id := range g.Constituents {
		list.add(el("entry").attr("uri", string(id))) // 7.2.8: the entries of a temporary group are groups
	}
	actions := el("cp:actions")
	for _, name := range g.actions() {
		action := value(name, g.Allows(name))
		if !omaAction(name) {
			action.Space = "gi"
		}
		actions.add(action)
	}
	service := el("list-service",
		when(g.Name != "", value("display-name", g.Name)),
		list,
		el("cp:ruleset", el("cp:rule", el("cp:conditions", el("is-list-member")), actions).attr("id", "members")),
		when(g.Disabled, el("gi:on-network-disabled")),
		when(g.Constituents != nil, el("gi:on-network-temporary", constituents(g.Constituents))),
	).attr("uri", string(g.ID))
	if g.Data {
		service.add(
			el("oxe:supported-services", el("oxe:service").attr("enabler", icsiSDS)),
			value("gi:mcdata-allow-short-data-service", true),
			value("gi:mcdata-on-network-group-priority", g.Priority),
			value("gi:mcdata-protect-media", !g.MediaProtectionOff),
			value("gi:mcdata-protect-transmission-control", !g.FloorProtectionOff),
		)
	} else {
		service.add(
			el("oxe:supported-services", el("oxe:service", el("oxe:group-media", el("gi:mcptt-speech"))).attr("enabler", icsiVoice)),
			value("gi:on-network-invite-members", !g.Chat),
			when(!g.Chat, duration("gi:on-network-maximum-duration", 24*time.Hour)), // 7.2.7
			value("gi:on-network-group-priority", g.Priority),
			value("gi:protect-media", !g.MediaProtectionOff),
			value("gi:protect-floor-control-signalling", !g.FloorProtectionOff),
			el("gi:preferred-voice-encodings", el("gi:encoding").attr("name", "AMR-WB")),
			when(g.MaxParticipants > 0, value("gi:on-network-max-participant-count", g.MaxParticipants)),
			when(g.HangTime > 0, duration("gi:on-network-hang-timer", g.HangTime)),
			when(g.AudioCutIn, value("gi:mcptt-on-network-audio-cut-in", true)),
			when(g.MaxTalkers > 1, value("gi:multi-talker-control", true)),
			when(g.MaxTalkers > 1, value("gi:max-number-simultaneous-talkers", g.MaxTalkers)),
		)
	}
	return el("group", service).attr("xmlns:rl", nsLists).attr("xmlns:cp", nsPolicy).
		attr("xmlns:oxe", nsExtensions).attr("xmlns:gi", nsGroup).root(nsList)
}

func describeMember(m Member, data bool) node {
	return el("entry",
		when(m.Name != "", value("rl:display-name", m.Name)),
		value("gi:user-priority", m.Priority),
		when(m.Required, el("gi:on-network-required")),
		when(m.ReceiveOnly, el("gi:on-network-recvonly")),
		when(m.MultiTalker, el("gi:multi-talker-allowed")),
		when(data, el("gi:mcdata-mcdata-id").attr("uri", string(m.ID))),
	).attr("uri", string(m.ID))
}
