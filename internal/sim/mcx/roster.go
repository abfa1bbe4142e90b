package mcx

import (
	"cmp"
	"slices"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/conference"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
)

// roster is the subscriptions to who is in a call.
type roster struct {
	watchers watchers
	changed  mcid.User // while set, notifications are partial and tell of this user alone
}

// watchCall is 10.1.3.3 and 10.1.3.4.1.
func (s *Server) watchCall(r request) refusal {
	if refused := cmp.Or(s.needAccept(r.Header, sipbody.TypeConference), s.needAcceptContact(r.Header, tagICSI)); refused != nil {
		return refused
	}
	c := s.calls[sessionKey(r.URI)]
	if c == nil || c.group == nil {
		return s.refuse(404, warnNoCall)
	}
	doc, _ := s.cfg.Docs.Group(c.group.id)
	named := mcid.Group(r.info.RequestURI)
	switch {
	case !c.temporary && named != c.group.id, c.temporary && !slices.Contains(doc.Constituents, named): // 10.1.3.5.1
		return s.refuse(404, warnNoCall)
	case c.broadcast():
		return s.refuse(480, warnBroadcastRoster)
	case c.partyOf(r.from) == nil || !doc.Allows("on-network-allow-conference-state"):
		return s.refuse(403, warnNoRoster)
	}
	info := sipbody.Info{RequestURI: string(r.from.account.id), CallingGroup: c.group.id}.Part()
	var version uint32
	s.watch(r, &c.roster.watchers, func(string) mimebody.Body { // 6.3.3.4
		version++
		doc := c.conference()
		doc.Version = &version
		return mimebody.Body{info, doc.Part()}
	})
	return nil
}

func (c *call) conference() conference.Document {
	doc, only := conference.Document{Group: c.group.id}, c.roster.changed
	listed := map[mcid.User]bool{}
	for _, p := range c.parties {
		if p.joined && !listed[p.user] && (only == "" || only == p.user) {
			listed[p.user] = true
			endpoint := conference.Endpoint{ID: string(p.user), Status: conference.Connected, Alias: p.alias}
			doc.Users = append(doc.Users, conference.User{ID: p.user, Endpoints: []conference.Endpoint{endpoint}})
		}
	}
	if only != "" {
		if doc.State, doc.UsersState = conference.Partial, conference.Partial; !listed[only] {
			doc.Users = append(doc.Users, conference.User{ID: only, State: conference.Deleted})
		}
	}
	slices.SortFunc(doc.Users, func(a, b conference.User) int { return cmp.Compare(a.ID, b.ID) })
	return doc
}

// rosterChanged is 10.1.3.4.2.
func (p *party) rosterChanged() {
	r := &p.call.roster
	r.changed = p.user
	r.watchers.notify("")
	r.changed = ""
}
