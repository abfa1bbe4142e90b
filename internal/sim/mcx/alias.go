package mcx

import (
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/presence"
	"github.com/mcpttgo/mcptt-go/internal/sim/docserver"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
)

// The statuses of a functional alias (9A.3.1.2).
const (
	activating       = "activating"
	activated        = "activated"
	deactivating     = "deactivating"
	takeOverPossible = "take-over-possible"
)

func (a *account) activeAliases() (ids []mcid.Alias) {
	for _, alias := range a.aliases {
		if alias.Status == activated {
			ids = append(ids, alias.ID)
		}
	}
	return ids
}

// shownAlias returns id if the user holds it: no other is passed on (10.1.1.3.1.1 step 6a).
func (a *account) shownAlias(id mcid.Alias) mcid.Alias {
	if slices.Contains(a.activeAliases(), id) {
		return id
	}
	return ""
}

func (s *Server) aliasPolicy(id mcid.Alias) docserver.Alias {
	for _, policy := range s.cfg.Docs.Service().Aliases {
		if policy.ID == id {
			return policy
		}
	}
	return docserver.Alias{}
}

// holders returns the users who have activated an alias (9A.2.2.2.8).
func (s *Server) holders(id mcid.Alias) (found []*account) {
	for _, user := range s.aliasPolicy(id).Users {
		if a := s.accounts[user]; a != nil && a.shownAlias(id) != "" {
			found = append(found, a)
		}
	}
	return found
}

// activate makes wanted the aliases of a device's user (9A.2.2.2.3 steps 12 to 17).
func (s *Server) activate(d *device, wanted []mcid.Alias, takeOver bool, lifetime time.Duration, publishID string) {
	a, expires := d.account, time.Now().Add(lifetime)
	active := a.activeAliases()
	var underWay, settled []presence.Alias
	for _, id := range active {
		if !slices.Contains(wanted, id) {
			underWay = append(underWay, presence.Alias{ID: id, Status: deactivating, Expires: expires})
		}
	}
	for i, id := range wanted {
		alias := presence.Alias{ID: id, Status: activated, Expires: expires}
		switch {
		case slices.Contains(wanted[:i], id):
		case slices.Contains(active, id):
			underWay, settled = append(underWay, alias), append(settled, alias)
		default:
			underWay = append(underWay, presence.Alias{ID: id, Status: activating, Expires: expires})
			if alias.Status = s.claim(d, id, takeOver); alias.Status != "" {
				settled = append(settled, alias)
			}
		}
	}
	s.setAliases(a, underWay, publishID)
	if !slices.Equal(underWay, settled) {
		s.setAliases(a, settled, "")
	}
}

// claim is the part of the server that owns an alias (9A.2.2.3.3). It returns the status, or "" for a refusal.
func (s *Server) claim(d *device, id mcid.Alias, takeOver bool) string {
	policy, holders := s.aliasPolicy(id), s.holders(id)
	switch {
	case !slices.Contains(policy.Users, d.account.id):
		return ""
	case len(holders) < max(policy.MaxActivations, 1):
		return activated
	case !policy.TakeOver || !s.profile(d).Allows("allow-takeover-functional-alias-other-user"):
		return ""
	case !takeOver:
		return takeOverPossible
	}
	s.dropAliases(holders[0], func(held mcid.Alias) bool { return held == id })
	return activated
}

func (s *Server) dropAliases(a *account, drop func(mcid.Alias) bool) {
	kept := slices.DeleteFunc(slices.Clone(a.aliases), func(alias presence.Alias) bool { return drop(alias.ID) })
	if len(kept) != len(a.aliases) {
		s.setAliases(a, kept, "")
	}
}

func (s *Server) setAliases(a *account, aliases []presence.Alias, publishID string) {
	if len(aliases)+len(a.aliases) == 0 && publishID == "" {
		return
	}
	a.aliases = aliases
	a.aliasWatchers.notify(publishID)
	for _, d := range a.devices {
		for _, id := range d.groups() {
			s.group(id).watchers.notify("")
		}
	}
}

// watchAliases is 9A.2.2.2.4 and 9A.2.2.2.5.
func (s *Server) watchAliases(r request) refusal {
	a, refused := s.served(r, "allow-query-functional-alias-other-user")
	if refused != nil {
		return refused
	}
	client := r.from.client
	s.watch(r, &a.aliasWatchers, func(publishID string) mimebody.Body {
		// Aliases are the user's, yet the one tuple is named for a client (9A.3.1.2).
		tuple := presence.Tuple{ID: string(client), Aliases: a.aliases}
		if a.device(client) == nil && len(a.devices) > 0 {
			tuple.ID = string(a.devices[0].client)
		}
		doc := presence.Document{ForAliases: true, Entity: string(a.id), PublishID: publishID, Tuples: []presence.Tuple{tuple}}
		return mimebody.Body{doc.Part()}
	})
	return nil
}
