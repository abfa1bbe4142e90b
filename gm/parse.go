package gm

import (
	"cmp"
	"fmt"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlvalue"
)

// ParseGroup reads a group document. It also reads the GMOP requests about a
// temporary group (TS 24.481 7.3.4): the one that forms it gives that group, and
// those that tell a constituent's server give only Regroups.
func ParseGroup(data []byte) (*Group, error) {
	g, _, err := parseGroup(data)
	if err != nil {
		return nil, fmt.Errorf("gm: reading the group document: %w: %w", ErrMalformed, err)
	}
	return g, nil
}

// parseGroup also returns the <list-service> element.
func parseGroup(data []byte) (g *Group, service xmlvalue.Node, err error) {
	root, err := xmlvalue.Parse(data, "group", "document")
	if err != nil {
		return nil, service, err
	}
	root.Understand(func() {
		service = root.Child("list-service")
		if root.Name() == "document" {
			request := root.Child("request", xmlvalue.Any)
			if service = request.Child("group", "list-service"); request.Has("on-network-regrouped") {
				service = request
			}
		}
		if !service.Has() {
			root.Fail("there is no <list-service>, so it defines no group")
		}
		if service.Has("GKTPs") && !service.Has("supported-services") {
			root.Fail("this is a key document")
		}
		g = readGroup(service)
	})
	g.xml = new(string(data))
	return g, service, root.Err()
}

// readGroup follows TS 24.481 7.2.8.
func readGroup(n xmlvalue.Node) *Group {
	g := &Group{
		ID:                 mcid.Group(n.Attr("uri")),
		Name:               n.Text("display-name"),
		Owner:              n.Text("owner"),
		Prearranged:        n.Bool("on-network-invite-members"),
		Disabled:           n.Has("on-network-disabled"),
		PreconfiguredOnly:  n.Bool("preconfigured-group-use-only"),
		Priority:           n.Int("on-network-group-priority"),
		MediaProtectionOff: n.Off("protect-media"),
		FloorProtectionOff: n.Off("protect-floor-control-signalling"),
		MaxParticipants:    cmp.Or(n.Int("on-network-max-participant-count"), n.Int("max-participant-count")),
		MinParticipants:    n.Int("on-network-minimum-number-to-start"),
		HangTime:           n.Duration("on-network-hang-timer"),
		MaxDuration:        n.Duration("on-network-maximum-duration"),
		AudioCutIn:         n.Bool("mcptt-on-network-audio-cut-in"),
		MultiTalker:        n.Bool("multi-talker-control"),
		MaxTalkers:         n.Int("max-number-simultaneous-talkers"),
		Constituents:       readConstituents(n.Child("on-network-temporary")),
		Data: DataSettings{
			ShortDataOff:         n.Off("mcdata-allow-short-data-service"),
			FilesOff:             n.Off("mcdata-allow-file-distribution"),
			MaxShortDataSize:     n.Int("mcdata-on-network-max-data-size-for-SDS"),
			MaxFileSize:          n.Int("mcdata-on-network-max-data-size-for-FD"),
			Priority:             n.Int("mcdata-on-network-group-priority"),
			MediaProtectionOff:   n.Off("mcdata-protect-media"),
			ControlProtectionOff: n.Off("mcdata-protect-transmission-control"),
		},
	}
	for s := range n.All("supported-services", "service") {
		g.Services = append(g.Services, Service(s.Attr("enabler")))
	}
	for e := range n.All("preferred-voice-encodings", "encoding") {
		g.Encodings = append(g.Encodings, e.Attr("name"))
	}
	for r := range n.All("ruleset", "rule") {
		g.Rules = append(g.Rules, readRule(r))
	}
	for r := range n.All("on-network-regrouped") {
		g.Regroups = append(g.Regroups, Regroup{
			ID:                 mcid.Group(r.Attr("temporary-MCPTT-group-ID")),
			Requestor:          mcid.User(r.Attr("temporary-MCPTT-group-requestor")),
			Constituents:       readConstituents(r),
			Priority:           r.Int("on-network-group-priority"),
			MediaProtectionOff: r.Off("protect-media"),
			FloorProtectionOff: r.Off("protect-floor-control-signalling"),
		})
	}
	// The entries of a temporary group are groups, not users.
	if !n.Has("on-network-temporary") {
		for e := range n.All("list", "entry") {
			g.Members = append(g.Members, readMember(e))
		}
	}
	return g
}

func readMember(e xmlvalue.Node) Member {
	m := Member{
		ID:              mcid.User(e.Attr("uri")),
		Name:            e.Text("display-name"),
		ParticipantType: e.Text("participant-type"),
		Priority:        e.Int("user-priority"),
		Required:        e.Has("on-network-required"),
		ReceiveOnly:     e.Has("on-network-recvonly"),
		MultiTalker:     e.Has("multi-talker-allowed"),
	}
	if id := mcid.User(e.Child("mcdata-mcdata-id").Attr("uri")); id != m.ID {
		m.DataID = id
	}
	return m
}

func readConstituents(n xmlvalue.Node) []mcid.Group {
	return xmlvalue.Texts[mcid.Group](n, "constituent-MCPTT-group-IDs", "constituent-MCPTT-group-ID")
}
