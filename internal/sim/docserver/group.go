package docserver

import (
	"cmp"
	"fmt"
	"slices"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

type group struct {
	Group
	members map[mcid.User]Member // empty for a temporary group
	home    string               // the XUI and name under which a client created it
	source  *etree.Element       // the document as a client wrote it, if one did
	current *version             // nil until it is asked for
	keys    []*key
}

// SetGroup adds or replaces a group. A protected group without a key gets one.
// A member without a name gets that of the user.
// With Constituents it forms a temporary group, and tells their members.
func (s *Server) SetGroup(g Group) error {
	if err := g.ID.Validate(); err != nil {
		return fmt.Errorf("docserver: %w", err)
	}
	if err := checkNames(g.Denied, slices.Concat(voiceActions, dataActions)); err != nil {
		return err
	}
	return s.change(func() ([]Change, error) {
		g.Members = slices.Clone(g.Members)
		for i, m := range g.Members {
			g.Members[i].Name = cmp.Or(m.Name, s.users[m.ID].Name)
		}
		return s.put(&group{Group: g})
	})
}

func (s *Server) put(g *group) ([]Change, error) {
	g.RegroupedInto = nil
	old := s.groups[g.ID]
	if old != nil {
		// TS 24.481 7.2.12.1: nobody may change <on-network-temporary>.
		if !slices.Equal(old.Constituents, g.Constituents) {
			return nil, forbidden("the constituents of %s cannot be changed", g.ID)
		}
		g.RegroupedInto, g.home, g.keys = old.RegroupedInto, old.home, old.keys
	}
	for i, id := range g.Constituents {
		// TS 24.481 6.3.14.3.2 a.
		if c := s.groups[id]; c == nil || c.Constituents != nil || slices.Contains(g.Constituents[:i], id) {
			return nil, forbidden("%s does not exist, is temporary or is listed twice", id)
		}
	}
	if len(g.Constituents) == 0 {
		g.Constituents = nil
	} else {
		g.Members = nil
	}
	g.members = make(map[mcid.User]Member, len(g.Members))
	for _, m := range g.Members {
		g.members[m.ID] = m
	}
	if len(g.keys) == 0 && !g.MediaProtectionOff { // TS 24.481 7.7.11 d
		g.keys = []*key{newKey(KeyPeriod{}, nil)}
	}
	s.groups[g.ID] = g
	changes := []Change{{Group: g.ID}}
	for _, id := range g.Constituents {
		c := s.groups[id]
		if c.current = nil; old == nil {
			c.RegroupedInto = append(slices.Clip(c.RegroupedInto), g.ID)
		}
		changes = append(changes, Change{Group: id})
	}
	for _, id := range g.RegroupedInto {
		changes = append(changes, Change{Group: id}) // its members may have changed
	}
	return changes, nil
}

// RemoveGroup removes a group, or tears down a temporary one.
func (s *Server) RemoveGroup(id mcid.Group) error {
	return s.changeGroup(id, s.remove)
}

func (s *Server) changeGroup(id mcid.Group, do func(*group) ([]Change, error)) error {
	return s.change(func() ([]Change, error) {
		if s.groups[id] == nil {
			return nil, fmt.Errorf("docserver: there is no group %s", id)
		}
		return do(s.groups[id])
	})
}

func (s *Server) remove(g *group) ([]Change, error) {
	if len(g.RegroupedInto) > 0 { // TS 24.481 7.2.12.1
		return nil, forbidden("%s is part of temporary group %s", g.ID, g.RegroupedInto[0])
	}
	delete(s.groups, g.ID)
	changes := []Change{{Group: g.ID}}
	for _, id := range g.Constituents {
		c := s.groups[id]
		c.current = nil
		c.RegroupedInto = slices.DeleteFunc(slices.Clone(c.RegroupedInto), func(t mcid.Group) bool { return t == g.ID })
		changes = append(changes, Change{Group: id})
	}
	return changes, nil
}

// SetMembers replaces the members of a group. The group's keys stay: see RotateKey.
func (s *Server) SetMembers(id mcid.Group, members []Member) error {
	return s.changeGroup(id, func(g *group) ([]Change, error) {
		description := g.Group
		description.Members = members
		return s.put(&group{Group: description})
	})
}

// Group returns the description of a group, whether a test or a client made it.
func (s *Server) Group(id mcid.Group) (Group, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	g := s.groups[id]
	if g == nil {
		return Group{}, false
	}
	description := g.Group
	seen := map[mcid.User]bool{}
	for _, c := range g.Constituents {
		for _, m := range s.groups[c].Members {
			if !seen[m.ID] {
				seen[m.ID] = true
				description.Members = append(description.Members, m)
			}
		}
	}
	return description, true
}

// Groups returns the IDs of all groups, in order.
func (s *Server) Groups() []mcid.Group {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.groupIDs()
}

// Member finds a member of a group, or of the constituents of a temporary group.
func (s *Server) Member(id mcid.Group, user mcid.User) (Member, bool) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.member(id, user)
}

func (s *Server) member(id mcid.Group, user mcid.User) (Member, bool) {
	g := s.groups[id]
	if g == nil {
		return Member{}, false
	}
	for _, c := range g.Constituents {
		if m, ok := s.groups[c].members[user]; ok {
			return m, true
		}
	}
	m, ok := g.members[user]
	return m, ok
}

// access is what a user may read of a group document (TS 24.481 7.2.12.1).
func (s *Server) access(g *group, user mcid.User) (settings, members bool) {
	_, member := s.member(g.ID, user)
	return member || g.Creator == user, member && g.Allows(actionMemberList) || g.Creator == user
}
