package affiliation

import (
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/presence"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
)

// GroupData is a group's dynamic data: what is going on in it now (TS 24.379 9.2.1.6).
type GroupData struct {
	Group       mcid.Group
	Members     []Member // those who are affiliated
	CallOngoing bool

	Emergency     bool
	ImminentPeril bool
	ModifiedBy    mcid.User // who put the group in that state, if the server says

	BroadcastAlias mcid.Group // the standard's "group broadcast alias", if there is one
	RegroupAlias   mcid.Group // the standard's "group regroup alias", if there is one
}

// Member is a user who is affiliated to a group.
type Member struct {
	User    mcid.User
	Clients []mcid.Client
	Aliases []mcid.Alias
}

// ParseGroupData reads per-group dynamic data or per-group affiliation information (TS 24.379 9.3.1).
func ParseGroupData(pidf []byte) (GroupData, error) {
	d, err := presence.Parse(pidf)
	if err != nil {
		return GroupData{}, err
	}
	g := GroupData{
		Group:          mcid.Group(d.Entity),
		CallOngoing:    d.CallOngoing == sipbody.True,
		Emergency:      d.GroupStatus == "emergency",
		ImminentPeril:  d.GroupStatus == "in-peril",
		ModifiedBy:     d.ModifiedBy,
		BroadcastAlias: d.BroadcastAlias,
		RegroupAlias:   d.RegroupAlias,
	}
	for _, t := range d.Tuples {
		m, affiliated := Member{User: mcid.User(t.ID)}, false
		for _, a := range t.Affiliations {
			if !parseStatus(a.Status, Affiliated).Active() {
				continue
			}
			if affiliated = true; a.Client != "" {
				m.Clients = append(m.Clients, a.Client)
			}
		}
		for _, a := range t.Aliases {
			if a.ID != "" && parseStatus(a.Status, Activated).Active() {
				m.Aliases = append(m.Aliases, a.ID)
			}
		}
		if affiliated && m.User != "" {
			g.Members = append(g.Members, m)
		}
	}
	return g, nil
}

// GroupDataFilter returns the application/simple-filter+xml body of a SUBSCRIBE
// that asks for all of a group's dynamic data (TS 24.379 9.3.2).
func GroupDataFilter() []byte {
	all := presence.Filter{GroupStatus: true, BroadcastAlias: true, RegroupAlias: true, CallOngoing: true, Members: true}
	return all.Part().Data
}
