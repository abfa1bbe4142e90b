package mcx

import (
	"cmp"
	"slices"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// ring sends a caller a provisional response, if wanted (6.3.2.1.5.1). Over a session there are none.
func (s *Server) ring(p *party, status int, wanted bool) {
	if !wanted || p.link.standing {
		return
	}
	res := s.focus(sipua.NewResponse(status), p.call.uri)
	if s.cfg.Reliable {
		res.With("Require", "100rel")
	}
	_ = p.origin.Respond(res) // if the INVITE is over, its session tells us
}

// acceptance is what a client is told when its request for a call succeeds.
type acceptance struct {
	implicit bool // the request counts as one for the floor
	warning  warning
	called   *party // who took a first-to-answer call
}

// accept tells the sender of an INVITE or a REFER that it is in the call.
func (s *Server) accept(p *party) {
	c, o := p.call, p.origin
	// Joining asks for no floor (TS 24.380 14.3.5), unless it upgrades the call (6.4).
	a := acceptance{implicit: o.offer.Control != nil && o.offer.Control.ImplicitRequest && (p == c.caller || o.raises() != 0)}
	switch {
	case p == c.caller && c.kind == sipbody.FirstToAnswer:
		a.called = c.parties[slices.IndexFunc(c.parties, func(other *party) bool { return other.joined })]
	case p == c.caller && s.lacksRequired(c):
		a.warning = warnRequiredMissing
	case p == c.caller:
		a.warning = c.warning
	case c.kind == sipbody.Prearranged:
		a.warning = warnSessionExists
	}
	if p.link.standing {
		s.acceptOnSession(p, a)
	} else {
		s.acceptOnDemand(p, a)
	}
}

func (s *Server) lacksRequired(c *call) bool {
	return c.group != nil && slices.ContainsFunc(c.parties, func(p *party) bool {
		member, _ := s.cfg.Docs.Member(c.group.id, p.user)
		return member.Required && !p.joined && p != c.caller
	})
}

// acceptOnDemand is 6.3.3.2.3.2.
func (s *Server) acceptOnDemand(p *party, a acceptance) {
	c, l, r := p.call, p.link, p.origin.Request
	if err := c.media.Join(l.leg.Leg, s.rights(p), a.implicit); err != nil {
		s.remove(p, parting{refusal: s.explain(488, "%v", err)})
		return
	}
	answer := l.leg.Answer()
	if a.called != nil {
		answer.MIKEY = c.pck
	}
	res := s.accepted(l, r, sdpPart(answer))
	if a.called != nil { // 11.1.1.4.2
		res.Body = append(res.Body, sipbody.Info{CalledParty: a.called.user}.Part())
	}
	if a.warning != "" {
		s.warn(res, a.warning)
	}
	if p.correction != nil {
		s.warn(res, warnInfoPending)
	}
	p.joined = true
	p.rosterChanged()
	if s.answer(r, res) {
		s.followUp(p, r, p.origin.declaration, p.correction)
	}
}

// acceptOnSession sends Connect (TS 24.380 9.3.2.4.10), and the re-INVITE that
// confirms a priority or brings the callee's key (6.3.2.1.8.5 to 6.3.2.1.8.7).
func (s *Server) acceptOnSession(p *party, a acceptance) {
	c, l := p.call, p.link
	connect := floor.Connect{SessionType: c.sessionType(), SessionID: c.uri, Warning: string(a.warning)}
	var key []byte
	var info sipbody.Info
	if p.correction != nil {
		info = *p.correction
	}
	if a.called != nil {
		key, info.CalledParty = c.pck, a.called.user
	}
	reinvite := sipua.NewRequest(sipua.INVITE, "")
	if p.correction != nil || a.called != nil {
		reinvite.Body = append(reinvite.Body, info.Part())
	}
	urgent := p.origin.raises() != 0
	if urgent {
		reinvite.With("Resource-Priority", cmp.Or(p.origin.priority, s.resourcePriority(c.urgency)))
	}
	steps := []func() error{func() error { return s.connect(p, connect, a.implicit) }}
	if urgent && len(reinvite.Body) == 0 && s.cfg.Habits.Has(habit.BareReinvite) { // the re-INVITE stands for Connect
		steps[0] = func() error { return s.joinMedia(p, a.implicit) }
		s.focus(reinvite, c.uri)
	}
	if urgent || key != nil {
		steps = append(steps, func() error {
			_, err := s.reoffer(p.ctx, l, reinvite, func() *mcsdp.Description {
				offer := l.leg.Reoffer()
				offer.MIKEY = key
				return offer
			})
			return err
		})
	}
	if c.kind == sipbody.Chat || key != nil { // 10.1.2.3.2.1 and 11.1.1.3.1.2 have the re-INVITE first
		slices.Reverse(steps)
	}
	p.joined = true
	p.rosterChanged()
	s.inTurn(&l.queue, func() {
		for _, step := range steps {
			if err := step(); err != nil {
				s.locked(func() { s.failed(p, err) })
				return
			}
		}
	})
}

// connect sends Connect and, once it is acknowledged, puts the session's media
// into the call. The caller does not hold the lock.
func (s *Server) connect(p *party, m floor.Connect, implicit bool) error {
	if err := p.ctx.Err(); err != nil {
		return err
	}
	if err := p.link.leg.Connect(p.ctx, m); err != nil {
		return err
	}
	s.locked(func() { p.connected = true })
	return s.joinMedia(p, implicit)
}

// joinMedia puts the media of a party's session into the call. The caller does not hold the lock.
func (s *Server) joinMedia(p *party, implicit bool) (err error) {
	s.locked(func() {
		err = p.ctx.Err()
		if err == nil {
			err = p.call.media.Join(p.link.leg.Leg, s.rights(p), implicit)
		}
	})
	return err
}
