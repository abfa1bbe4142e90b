package mcx

import (
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/presence"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// The statuses of an affiliation (9.3.1.2).
const (
	affiliating   = "affiliating"
	affiliated    = "affiliated"
	deaffiliating = "deaffiliating"
)

func groupOf(a presence.Affiliation) mcid.Group { return a.Group }

func (d *device) groups() []mcid.Group { return each(d.affiliations, groupOf) }

func (s *Server) isAffiliated(d *device, id mcid.Group) bool {
	return s.groups[id] != nil && s.groups[id].affiliated[d]
}

// heldElsewhere returns the groups of the user's other devices, which count towards N2 too.
func (d *device) heldElsewhere() map[mcid.Group]bool {
	held := map[mcid.Group]bool{}
	for _, other := range d.account.devices {
		for _, a := range other.affiliations {
			if other != d {
				held[a.Group] = true
			}
		}
	}
	return held
}

// hasRoom reports whether a device is affiliated to a group, or N2 lets it be (9.2.2.2.12).
func (s *Server) hasRoom(d *device, id mcid.Group) bool {
	held := d.heldElsewhere()
	for _, a := range d.affiliations {
		held[a.Group] = true
	}
	return held[id] || len(held) < s.profile(d).MaxAffiliations
}

// affiliate makes wanted the groups of a device (9.2.2.2.3 steps 14 to 19).
// Watchers first see the change under way, then what the groups' owner made of it.
func (s *Server) affiliate(d *device, wanted []mcid.Group, lifetime time.Duration, publishID string) {
	if len(wanted)+len(d.affiliations) == 0 && publishID == "" {
		return
	}
	expires := time.Now().Add(lifetime)
	left := make(map[mcid.Group]bool, len(wanted))
	for _, id := range wanted {
		left[id] = true
	}
	held, changing := d.heldElsewhere(), false
	for i := range d.affiliations {
		if a := &d.affiliations[i]; !left[a.Group] {
			a.Status, changing = deaffiliating, true
		} else if held[a.Group], left[a.Group] = true, false; lifetime > 0 {
			a.Expires = expires
		}
	}
	// Over N2, the groups that the user has stay, and the last of the new ones go.
	n2 := s.profile(d).MaxAffiliations
	for _, id := range wanted {
		if left[id] && (held[id] || len(held) < n2) {
			held[id], left[id], changing = true, false, true
			d.affiliations = append(d.affiliations, presence.Affiliation{Group: id, Status: affiliating, Expires: expires})
		}
	}
	d.account.affiliationWatchers.notify(publishID)
	if changing {
		s.settleAffiliations(d)
	}
}

// settleAffiliations is the part of the server that owns the groups (9.2.2.3.3).
func (s *Server) settleAffiliations(d *device) {
	var joined, left []mcid.Group
	kept := d.affiliations[:0]
	for _, a := range d.affiliations {
		_, member := s.cfg.Docs.Member(a.Group, d.account.id)
		switch {
		case a.Status == deaffiliating:
			left = append(left, a.Group)
			delete(s.group(a.Group).affiliated, d)
		case a.Status == affiliating && member:
			joined = append(joined, a.Group)
			a.Status, s.group(a.Group).affiliated[d] = affiliated, true
			fallthrough
		case a.Status == affiliated:
			kept = append(kept, a)
		}
	}
	d.affiliations = kept
	d.account.affiliationWatchers.notify("")
	for _, id := range slices.Concat(joined, left) {
		s.groups[id].watchers.notify("")
	}
	for _, p := range d.parties() { // 10.1.1.4.4.3
		if slices.Contains(left, p.through) {
			s.dismiss(p, parting{})
		}
	}
	for _, id := range joined {
		s.enterLate(d, id)
	}
}

// affiliateImplicitly adds groups to those of a device (9.2.2.2.12, 9.2.2.2.15).
func (s *Server) affiliateImplicitly(d *device, ids ...mcid.Group) {
	ids = slices.DeleteFunc(slices.Clone(ids), func(id mcid.Group) bool { return s.isAffiliated(d, id) })
	if len(ids) > 0 {
		d.expiry[ofAffiliations].Stop() // the client will refresh nothing that it did not ask for
		s.affiliate(d, append(d.groups(), ids...), sipua.MaxExpires, "")
	}
}

// watchAffiliations is 9.2.2.2.4 and 9.2.2.2.5.
func (s *Server) watchAffiliations(r request, filter presence.Filter) refusal {
	a, refused := s.served(r, "allow-request-affiliated-groups")
	if refused != nil {
		return refused
	}
	reports := 0
	s.watch(r, &a.affiliationWatchers, func(publishID string) mimebody.Body {
		reports++
		doc := presence.Document{Entity: string(a.id), PublishID: publishID}
		for _, d := range a.devices {
			shown := d.affiliations
			// A device that subscribes, or that has no affiliation, is shown its memberships.
			if s.cfg.Habits.Has(habit.ListsMemberships) && d == r.from && (reports == 1 || len(shown) == 0) {
				shown = s.memberships(a)
			}
			if filter.Tuple == "" || filter.Tuple == string(d.client) {
				doc.Tuples = append(doc.Tuples, presence.Tuple{ID: string(d.client), Affiliations: shown})
			}
		}
		return mimebody.Body{doc.Part()}
	})
	return nil
}

// memberships returns all of a user's groups as if they were affiliations.
func (s *Server) memberships(a *account) []presence.Affiliation {
	return each(s.cfg.Docs.Memberships(a.id), func(id mcid.Group) presence.Affiliation {
		return presence.Affiliation{Group: id, Status: affiliated}
	})
}
