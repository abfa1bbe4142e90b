package mcx

import (
	"cmp"
	"maps"
	"slices"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/presence"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sim/docserver"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// group is the dynamic data of a group (9.2.2.3.2).
type group struct {
	id         mcid.Group
	affiliated map[*device]bool
	call       *call // nil while none is going on
	watchers   watchers
	urgency
}

func (s *Server) group(id mcid.Group) *group {
	if s.groups[id] == nil {
		s.groups[id] = &group{id: id, affiliated: map[*device]bool{}}
	}
	return s.groups[id]
}

// forgetGroup lets go of a group that has been removed, once nothing is left in it.
func (s *Server) forgetGroup(g *group) {
	if _, exists := s.cfg.Docs.Group(g.id); !exists && g.call == nil && len(g.affiliated)+len(g.watchers) == 0 {
		delete(s.groups, g.id)
	}
}

// reachable is an affiliated device, and the group through which it is: in a temporary group, a constituent.
type reachable struct {
	*device
	through mcid.Group
}

// members returns the devices that a group's calls and alerts go to (6.3.5.5), in a fixed order.
func (s *Server) members(id mcid.Group) []reachable {
	doc, _ := s.cfg.Docs.Group(id)
	found := map[*device]reachable{}
	for _, through := range append([]mcid.Group{id}, doc.Constituents...) {
		for d := range s.group(through).affiliated {
			found[d] = reachable{d, through}
		}
	}
	return slices.SortedFunc(maps.Values(found), func(a, b reachable) int { return cmp.Compare(a.identity, b.identity) })
}

// watchGroup is 9.2.2.3.9 and 9.2.2.3.10.
func (s *Server) watchGroup(r request, filter presence.Filter) refusal {
	id := mcid.Group(r.info.RequestURI)
	doc, _ := s.cfg.Docs.Group(id)
	_, member := s.cfg.Docs.Member(id, r.from.account.id)
	switch {
	case !member || !doc.Allows("on-network-allow-getting-affiliation-list"):
		return s.explain(403, "the user may not see the dynamic data of this group")
	case filter == presence.Filter{}:
		return s.explain(400, "a filter must say which dynamic data is wanted")
	}
	if _, refused := s.lifetime(r, sipua.MaxExpires); refused != nil { // step 3
		return refused
	}
	g := s.group(id)
	s.watch(r, &g.watchers, func(string) mimebody.Body { return mimebody.Body{s.dynamicData(g, filter).Part()} })
	return nil
}

func (s *Server) dynamicData(g *group, filter presence.Filter) presence.Document {
	data := presence.Document{Entity: string(g.id)}
	switch {
	case !filter.GroupStatus:
	case g.emergency:
		data.GroupStatus, data.ModifiedBy = "emergency", g.declaredBy
	case g.peril:
		data.GroupStatus, data.ModifiedBy = "in-peril", g.declaredBy
	}
	if doc, _ := s.cfg.Docs.Group(g.id); filter.RegroupAlias && len(doc.RegroupedInto) > 0 {
		data.RegroupAlias = doc.RegroupedInto[0]
	}
	if filter.CallOngoing {
		data.CallOngoing = sipbody.FlagOf(g.call != nil)
	}
	tuples := map[*account]int{}
	for _, m := range s.members(g.id) {
		a := m.account
		if !filter.Members && filter.Tuple != string(a.id) {
			continue
		}
		if _, listed := tuples[a]; !listed {
			tuples[a] = len(data.Tuples)
			aliases := each(a.activeAliases(), func(id mcid.Alias) presence.Alias { return presence.Alias{ID: id} })
			data.Tuples = append(data.Tuples, presence.Tuple{ID: string(a.id), Aliases: aliases})
		}
		tuple := &data.Tuples[tuples[a]]
		for _, held := range m.affiliations {
			if held.Group == m.through {
				tuple.Affiliations = append(tuple.Affiliations, presence.Affiliation{Client: m.client, Status: affiliated, Expires: held.Expires})
			}
		}
	}
	return data
}

// Changed brings the server into line with a document that has changed.
func (s *Server) Changed(c docserver.Change) {
	s.locked(func() {
		switch {
		case c.Group != "":
			s.groupChanged(c.Group)
		case c.Service:
			for _, a := range s.accounts {
				s.dropAliases(a, func(id mcid.Alias) bool { return !slices.Contains(s.aliasPolicy(id).Users, a.id) })
			}
		case s.accounts[c.User] != nil && s.account(c.User) == nil:
			for _, d := range slices.Clone(s.accounts[c.User].devices) {
				s.unbind(d)
			}
		}
	})
}

func (s *Server) groupChanged(id mcid.Group) {
	g := s.groups[id]
	if g == nil {
		return
	}
	for _, d := range slices.Collect(maps.Keys(g.affiliated)) {
		if _, member := s.cfg.Docs.Member(id, d.account.id); !member {
			s.affiliate(d, slices.DeleteFunc(d.groups(), func(other mcid.Group) bool { return other == id }), 0, "")
		}
	}
	if _, exists := s.cfg.Docs.Group(id); !exists {
		g.watchers.end()
		g.urgency = urgency{}
	}
	g.watchers.notify("")
	// Clients hear of a regroup from the documents, and move by themselves. A BYE
	// that overtook the news would look to them like the end of the conversation.
	if c := g.call; c != nil && !s.takesCalls(id) {
		c.overtaken.Set(s.locked, patience, func() {
			if !s.takesCalls(id) {
				s.endCall(c, parting{})
			}
		})
	}
	s.forgetGroup(g)
}

func (s *Server) takesCalls(id mcid.Group) bool {
	doc, exists := s.cfg.Docs.Group(id)
	return exists && !doc.Disabled && len(doc.RegroupedInto) == 0
}
