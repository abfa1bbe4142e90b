package mcx

import (
	"strings"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// notice is what others are told of a user's declaration.
type notice struct {
	declaration
	by           mcid.User
	alias        mcid.Alias
	organisation string
}

func (n notice) addTo(info *sipbody.Info) {
	info.Emergency, info.Alert, info.ImminentPeril = n.Emergency, n.Alert, n.ImminentPeril
	info.OriginatedBy, info.Organisation = n.originatedBy, n.organisation
	if n.by != "" {
		info.CallingUser, info.Alias = n.by, n.alias
	}
}

// body returns the notice as a MESSAGE or a re-INVITE carries it to a user.
func (n notice) body(to mcid.User, group mcid.Group) mimebody.Body {
	info := sipbody.Info{RequestURI: string(to), CallingGroup: group}
	n.addTo(&info)
	return append(mimebody.Body{info.Part()}, n.location...)
}

// raiseAlert is 6.3.3.1.12.
func (s *Server) raiseAlert(n *notice, d declaration) {
	n.Alert, n.organisation, n.location = sipbody.True, s.cfg.Domain, d.location
}

// effect is what a declaration did to the state.
type effect int

const (
	noEffect effect = iota
	begun           // an emergency or a peril began
	seconded        // a further user declared the one in progress
	over            // it was cancelled
)

func (u *urgency) raise(by mcid.User, inProgress bool) effect {
	if !inProgress {
		u.declarers = map[mcid.User]bool{}
	}
	again := u.declarers[by]
	u.declaredBy, u.declarers[by] = by, true
	switch {
	case !inProgress:
		return begun
	case again:
		return noEffect
	default:
		return seconded
	}
}

// apply changes a call's state as an authorised declaration asks. The correction
// says what the declaration did not get (6.3.3.1.18).
func (s *Server) apply(p *party, d declaration) (n notice, e effect, correction *sipbody.Info) {
	c, u := p.call, p.call.urgency
	if !d.indicates() {
		return n, noEffect, nil
	}
	may := s.authority(c.scope(p), true)
	n.by, n.alias = p.user, p.alias
	switch {
	case d.Emergency == sipbody.True:
		n.Emergency, n.Alert, e = sipbody.True, sipbody.False, u.raise(p.user, u.emergency)
		if u.peril {
			n.ImminentPeril = sipbody.False
		}
		u.emergency, u.peril = true, false
		if d.Alert == sipbody.True && may.alert {
			s.raiseAlert(&n, d)
		} else if d.Alert == sipbody.True {
			correction = &sipbody.Info{Emergency: sipbody.True, Alert: sipbody.False}
		}
	case d.Emergency == sipbody.False:
		if n.Emergency = sipbody.False; u.emergency {
			u.emergency, e = false, over
		}
		if d.Alert == sipbody.False && may.cancelAlert {
			n.Alert, n.originatedBy = sipbody.False, d.originatedBy
		} else if d.Alert == sipbody.False {
			correction = &sipbody.Info{Alert: sipbody.True}
		}
	case d.ImminentPeril == sipbody.True && u.emergency:
		n.Emergency, n.Alert = sipbody.True, sipbody.False
		correction = &sipbody.Info{Emergency: sipbody.True, ImminentPeril: sipbody.False}
	case d.ImminentPeril == sipbody.True:
		n.ImminentPeril, e = sipbody.True, u.raise(p.user, u.peril)
		u.peril = true
	case u.peril: // 6.3.3.1.15 step 5
		n.Emergency, n.ImminentPeril = sipbody.False, sipbody.False
		u.peril, e = false, over
	}
	if c.media.SetType(c.indicator()); c.group != nil && e != noEffect {
		c.group.watchers.notify("")
	}
	return n, e, correction
}

// declare applies a declaration in a call that is going on, and tells the others.
func (s *Server) declare(p *party, d declaration) *sipbody.Info {
	n, e, correction := s.apply(p, d)
	s.spread(p.call.group, p.call, p.device, n, e)
	return correction
}

// spread tells everyone but its author of a change (10.1.1.4.7, 10.1.2.4.1.2,
// 11.1.1.4.5, 12.1.3.2). There may be no group, or no call.
func (s *Server) spread(g *group, c *call, author *device, n notice, e effect) {
	if e == noEffect {
		return
	}
	inCall := n
	if e == over && s.cfg.Habits.Has(habit.BareReinvite) {
		inCall.by = ""
	}
	reinvited := map[*device]bool{author: true}
	if c != nil && e != seconded {
		for _, p := range c.parties {
			if p.joined && p.device != author {
				reinvited[p.device] = true
				s.reinvite(p, inCall)
			}
		}
	}
	if g == nil {
		return
	}
	for _, m := range s.members(g.id) {
		switch {
		case reinvited[m.device]:
		case e == begun && c != nil && c.kind == sipbody.Chat && c.partyOf(m.device) == nil && !c.full():
			s.invite(c, m, n)
		default:
			s.post(m.device, n.body(m.account.id, g.id)...)
		}
	}
}

// reinvite is 6.3.3.1.6 and 6.3.3.1.15.
func (s *Server) reinvite(p *party, n notice) {
	c, l := p.call, p.link
	m := sipua.NewRequest(sipua.INVITE, "", n.body(p.user, "")...)
	m.With("Resource-Priority", s.resourcePriority(c.urgency))
	s.inTurn(&l.queue, func() {
		if p.ctx.Err() != nil {
			return
		}
		if _, err := s.reoffer(s.ctx, l, m, l.leg.Reoffer); err != nil {
			s.cfg.Log.Info("re-INVITE failed", "user", p.user, "error", err)
		}
	})
}

// followUp sends what must wait for the ACK of a 200: the INFO that was announced
// (6.3.3.1.18), and in a chat the right Resource-Priority (6.3.3.1.8).
func (s *Server) followUp(p *party, r *sipua.Request, d declaration, correction *sipbody.Info) {
	c, l := p.call, p.link
	priority := s.resourcePriority(c.urgency)
	wrong := c.kind == sipbody.Chat && !strings.EqualFold(d.priority, priority) &&
		(d.indicates() || c.urgency.emergency || c.urgency.peril)
	if correction == nil && !wrong {
		return
	}
	s.inTurn(&l.queue, func() {
		if r.Method == sipua.INVITE {
			if _, err := r.Acked(p.ctx); err != nil {
				return
			}
		}
		if correction != nil {
			part := correction.Part()
			part.Disposition = "Info-Package" // RFC 6086 4.3.1
			_, _ = l.sip.Do(p.ctx, s.assert(sipua.NewRequest(sipua.INFO, "", part)).With("Info-Package", "g.3gpp.mcptt-info"))
		}
		if wrong && p.ctx.Err() == nil {
			_, _ = s.reoffer(s.ctx, l, sipua.NewRequest(sipua.UPDATE, "").With("Resource-Priority", priority), l.leg.Reoffer)
		}
	})
}
