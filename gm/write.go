package gm

import (
	"cmp"
	"errors"
	"fmt"
	"maps"
	"reflect"
	"slices"
	"strconv"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlvalue"
)

const blankGroup = `<group xmlns="` + nsList + `" xmlns:rl="` + nsEntry + `" xmlns:cp="` + nsPolicy +
	`" xmlns:oxe="` + nsExtensions + `" xmlns:mcpttgi="` + nsGroupInfo + `"><list-service uri=""/></group>`

// write returns the <list-service> of a group document for g (TS 24.481 7.2.2).
// It starts from the document base and touches only what differs, so that
// whatever Group has no field for survives.
func write(g *Group, base []byte) (*etree.Element, error) {
	old, n, err := parseGroup(base)
	if err != nil {
		return nil, err
	}
	if err := g.validate(old); err != nil {
		return nil, err
	}
	n.Element().CreateAttr("uri", string(g.ID))
	setName(n, nsList, old.Name, g.Name)
	services := g.Services
	if len(services) == 0 {
		services = []Service{ServiceMCPTT}
	}
	// The entries of a temporary group are not Members, and must stay.
	if len(old.Constituents) == 0 && (!slices.Equal(old.Members, g.Members) || !slices.Equal(old.Services, services)) {
		writeMembers(n, g.Members, slices.ContainsFunc(services, Service.isData))
	}
	if err := writeRules(n, old.Rules, g.Rules); err != nil {
		return nil, err
	}
	if !slices.Equal(old.Services, services) {
		writeServices(n, services)
	}
	if !slices.Equal(old.Encodings, g.Encodings) {
		writeEncodings(n, g.Encodings)
	}
	if old.MaxParticipants != g.MaxParticipants {
		drop(n, "max-participant-count")
	}
	writeSettings(n, old, g)
	return n.Element(), nil
}

func writeSettings(n xmlvalue.Node, old, g *Group) {
	boolean, number := strconv.FormatBool, strconv.Itoa
	set(n, "owner", old.Owner, g.Owner, text)
	set(n, "on-network-invite-members", old.Prearranged, g.Prearranged, boolean)
	set(n, "on-network-disabled", old.Disabled, g.Disabled, presence)
	set(n, "preconfigured-group-use-only", old.PreconfiguredOnly, g.PreconfiguredOnly, boolean)
	set(n, "on-network-group-priority", old.Priority, g.Priority, number)
	set(n, "protect-media", old.MediaProtectionOff, g.MediaProtectionOff, negated)
	set(n, "protect-floor-control-signalling", old.FloorProtectionOff, g.FloorProtectionOff, negated)
	set(n, "on-network-max-participant-count", old.MaxParticipants, g.MaxParticipants, number)
	set(n, "on-network-minimum-number-to-start", old.MinParticipants, g.MinParticipants, number)
	set(n, "on-network-hang-timer", old.HangTime, g.HangTime, seconds)
	set(n, "on-network-maximum-duration", old.MaxDuration, g.MaxDuration, seconds)
	set(n, "mcptt-on-network-audio-cut-in", old.AudioCutIn, g.AudioCutIn, boolean)
	set(n, "multi-talker-control", old.MultiTalker, g.MultiTalker, boolean)
	set(n, "max-number-simultaneous-talkers", old.MaxTalkers, g.MaxTalkers, number)
	set(n, "mcdata-allow-short-data-service", old.Data.ShortDataOff, g.Data.ShortDataOff, negated)
	set(n, "mcdata-allow-file-distribution", old.Data.FilesOff, g.Data.FilesOff, negated)
	set(n, "mcdata-on-network-max-data-size-for-SDS", old.Data.MaxShortDataSize, g.Data.MaxShortDataSize, number)
	set(n, "mcdata-on-network-max-data-size-for-FD", old.Data.MaxFileSize, g.Data.MaxFileSize, number)
	set(n, "mcdata-on-network-group-priority", old.Data.Priority, g.Data.Priority, number)
	set(n, "mcdata-protect-media", old.Data.MediaProtectionOff, g.Data.MediaProtectionOff, negated)
	set(n, "mcdata-protect-transmission-control", old.Data.ControlProtectionOff, g.Data.ControlProtectionOff, negated)
}

// validate checks the ranges of the schema and the constraints of TS 24.481 7.2.7.
func (g *Group) validate(old *Group) error {
	if g.ID != "" {
		if err := g.ID.Validate(); err != nil {
			return err
		}
	}
	switch d := g.Data; {
	case g.Prearranged && g.MaxDuration == 0 && (!old.Prearranged || old.MaxDuration != 0):
		return errors.New("a pre-arranged group needs a MaxDuration")
	case min(g.Priority, d.Priority) < 0 || max(g.Priority, d.Priority) > 255:
		return errors.New("the group's priority is outside 0 to 255")
	case min(g.MaxParticipants, g.MinParticipants, g.MaxTalkers, d.MaxShortDataSize, d.MaxFileSize) < 0, min(g.HangTime, g.MaxDuration) < 0:
		return errors.New("a limit is negative")
	case len(old.Constituents) > 0 && len(g.Members) > 0:
		return errTemporaryMembers
	case g.MinParticipants > 65535:
		return errors.New("MinParticipants is over 65535")
	}
	seen := make(map[mcid.User]bool, len(g.Members))
	for _, m := range g.Members {
		if err := cmp.Or(m.ID.Validate(), cmp.Or(m.DataID, m.ID).Validate()); err != nil {
			return err
		}
		if m.Priority < 0 || m.Priority > 255 {
			return fmt.Errorf("the priority of %s is outside 0 to 255", m.ID)
		}
		if seen[m.ID] {
			return fmt.Errorf("%s is listed twice", m.ID)
		}
		seen[m.ID] = true
	}
	return nil
}

func writeMembers(n xmlvalue.Node, members []Member, data bool) {
	if !n.Has("list") {
		if len(members) == 0 {
			return
		}
		at := 0
		if name := n.Child("display-name"); name.Has() {
			at = name.Element().Index() + 1
		}
		n.Element().InsertChildAt(at, create(n.Element(), nsList, "list"))
	}
	list := n.Child("list")
	entries := map[mcid.User]xmlvalue.Node{}
	for e := range list.All("entry") {
		entries[mcid.User(e.Attr("uri"))] = e
	}
	drop(list, "entry")
	others := list.Element().ChildElements() // <external> lists, which follow the entries
	for _, m := range members {
		entry, known := entries[m.ID]
		if known {
			list.Element().AddChild(entry.Element())
		} else {
			entry = list.At(create(list.Element(), nsList, "entry"))
			entry.Element().CreateAttr("uri", string(m.ID))
		}
		writeMember(entry, m, data)
	}
	for _, e := range others {
		list.Element().AddChild(e)
	}
}

func writeMember(n xmlvalue.Node, m Member, data bool) {
	old := readMember(n)
	setName(n, nsEntry, old.Name, m.Name)
	set(n, "participant-type", old.ParticipantType, m.ParticipantType, text)
	set(n, "user-priority", old.Priority, m.Priority, strconv.Itoa)
	set(n, "on-network-required", old.Required, m.Required, presence)
	set(n, "on-network-recvonly", old.ReceiveOnly, m.ReceiveOnly, presence)
	set(n, "multi-talker-allowed", old.MultiTalker, m.MultiTalker, presence)
	// Every entry of an MCData group has an MCData ID.
	if old.DataID != m.DataID || data && !n.Has("mcdata-mcdata-id") {
		drop(n, "mcdata-mcdata-id")
		create(n.Element(), nsGroupInfo, "mcdata-mcdata-id").CreateAttr("uri", string(cmp.Or(m.DataID, m.ID)))
	}
}

// writeRules keeps the element of each rule that is unchanged, with the conditions and actions that Rule cannot hold.
func writeRules(n xmlvalue.Node, old, rules []Rule) error {
	if reflect.DeepEqual(old, rules) {
		return nil
	}
	elements := slices.Collect(n.All("ruleset", "rule"))
	if !n.Has("ruleset") {
		create(n.Element(), nsPolicy, "ruleset")
	}
	ruleset := n.Child("ruleset")
	drop(ruleset, "rule")
	ids := map[string]bool{}
	for _, e := range elements {
		ids[e.Attr("id")] = true
	}
	for _, r := range rules {
		if i := slices.IndexFunc(old, func(o Rule) bool { return reflect.DeepEqual(o, r) }); i >= 0 {
			ruleset.Element().AddChild(elements[i].Element())
			old, elements = slices.Delete(old, i, i+1), slices.Delete(elements, i, i+1)
			continue
		}
		id := "rule1"
		for i := 2; ids[id]; i++ {
			id = "rule" + strconv.Itoa(i)
		}
		ids[id] = true
		if err := writeRule(ruleset.Element(), id, r); err != nil {
			return err
		}
	}
	return nil
}

func writeRule(ruleset *etree.Element, id string, r Rule) error {
	if r.Conditional {
		return errors.New("a Conditional rule can be kept or removed, but not made or changed")
	}
	rule := create(ruleset, nsPolicy, "rule")
	rule.CreateAttr("id", id)
	conditions := create(rule, nsPolicy, "conditions")
	if len(r.Users) > 0 {
		identity := create(conditions, nsPolicy, "identity")
		for _, user := range r.Users {
			if err := user.Validate(); err != nil {
				return err
			}
			create(identity, nsPolicy, "one").CreateAttr("id", string(user))
		}
	}
	if r.MembersOnly {
		create(conditions, nsList, "is-list-member")
	}
	list := create(rule, nsPolicy, "actions")
	for _, action := range slices.Sorted(maps.Keys(r.Actions)) {
		if !slices.Contains(actions, action) {
			return fmt.Errorf("%q is not an action of a group", action)
		}
		ns := nsGroupInfo
		if action == AllowStartCall || action == AllowJoinCall {
			ns = nsList // these two are OMA's
		}
		create(list, ns, string(action)).SetText(strconv.FormatBool(r.Actions[action]))
	}
	return nil
}

func writeServices(n xmlvalue.Node, services []Service) {
	known := map[Service]*etree.Element{}
	for s := range n.All("supported-services", "service") {
		known[Service(s.Attr("enabler"))] = s.Element()
	}
	if !n.Has("supported-services") {
		create(n.Element(), nsExtensions, "supported-services")
	}
	list := n.Child("supported-services")
	drop(list, "service")
	for _, s := range services {
		if e := known[s]; e != nil {
			list.Element().AddChild(e)
			continue
		}
		e := create(list.Element(), nsExtensions, "service")
		e.CreateAttr("enabler", string(s))
		if s == ServiceMCPTT {
			create(create(e, nsExtensions, "group-media"), nsGroupInfo, "mcptt-speech")
		}
	}
}

func writeEncodings(n xmlvalue.Node, names []string) {
	drop(n, "preferred-voice-encodings")
	if len(names) == 0 {
		return
	}
	list := create(n.Element(), nsGroupInfo, "preferred-voice-encodings")
	for _, name := range names {
		create(list, nsGroupInfo, "encoding").CreateAttr("name", name)
	}
}
