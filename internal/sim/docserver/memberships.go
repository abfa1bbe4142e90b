package docserver

import (
	"slices"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// Memberships returns the groups that a user is a member of, in order.
func (s *Server) Memberships(user mcid.User) []mcid.Group {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.DeleteFunc(s.groupIDs(), func(id mcid.Group) bool {
		_, member := s.member(id, user)
		return !member
	})
}
