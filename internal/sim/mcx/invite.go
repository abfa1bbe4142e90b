package mcx

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sim/mediaserver"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// ringLimit is how long an invitation may ring: timer C of RFC 3261 16.6.
const ringLimit = 3 * time.Minute

var errUnreachable = errors.New("the device is not registered")

// Address makes m a request from the participating function, routed to a device
// (6.3.2.2.3, 6.3.2.2.11). Header fields that m has already stay as they are.
func (s *Server) Address(m *sipua.Message, identity string) error {
	given := m.Header
	for _, f := range [...][2]string{
		{"From", address(s.cfg.PSI)}, {"To", address(identity)}, {"P-Asserted-Service", icsi},
		{"Accept-Contact", "*;" + tagMCPTT + ";require;explicit"}, {"Accept-Contact", "*;" + icsiParam + ";require;explicit"},
	} {
		if !given.Has(f[0]) {
			m.With(f[0], f[1])
		}
	}
	if !s.cfg.Core.Route(identity, s.assert(m)) {
		return errUnreachable
	}
	return nil
}

// enterLate invites a newly affiliated device to a call that is going on (10.1.1.4.6).
func (s *Server) enterLate(d *device, through mcid.Group) {
	doc, _ := s.cfg.Docs.Group(through)
	for _, id := range append([]mcid.Group{through}, doc.RegroupedInto...) {
		c := s.group(id).call
		if c == nil || !d.reachable || c.kind != sipbody.Prearranged || c.full() || c.partyOf(d) != nil || !s.takesCalls(id) {
			continue
		}
		var n notice
		switch {
		case c.urgency.emergency:
			n.Emergency, n.Alert = sipbody.True, sipbody.False
		case c.urgency.peril:
			n.ImminentPeril = sipbody.True
		}
		s.invite(c, reachable{d, through}, n)
	}
}

// invite calls a device, in the way that its answer mode and its sessions ask for (6.3.2.2.5, 6.3.2.2.6).
func (s *Server) invite(c *call, to reachable, n notice) {
	if to.settings == nil {
		c.failure = s.refuse(480, warnNoSettings)
		return
	}
	info := c.info
	n.addTo(&info)
	if info.RequestURI = string(to.account.id); c.temporary {
		info.AssociatedGroup = to.through // 6.3.4.1.2
	}
	m := sipua.NewRequest(sipua.INVITE, "", append(mimebody.Body{info.Part()}, n.location...)...)
	err := s.Address(m, to.identity)
	if err != nil {
		c.failure = s.explain(480, "%v", err)
		return
	}
	mode := cmp.Or(c.forcedAnswer, c.answerMode, modeAuto)
	if c.forcedAnswer+c.answerMode == "" && to.settings.AnswerMode == sipbody.AnswerManual {
		mode = modeManual
	}
	if c.forcedAnswer != "" {
		m.With("Priv-Answer-Mode", mode)
	} else {
		m.With("Answer-Mode", mode)
	}
	if c.urgency.emergency || c.urgency.peril {
		m.With("Resource-Priority", s.resourcePriority(c.urgency))
	}
	session := to.freeSession(c)
	// Connect has no room for a priority or a forced answer: such a call replaces the session.
	onSession := session != nil && c.forcedAnswer == "" && n.Emergency != sipbody.True && n.ImminentPeril != sipbody.True
	l := session
	if !onSession {
		if l, err = s.newLink(to.device, c.clearFloor, session); err != nil {
			c.failure = s.explain(500, "%v", err)
			return
		}
		l.uri = c.uri
	}
	p := s.newParty(c, to, l)
	if c.group != nil {
		member, _ := s.cfg.Docs.Member(c.group.id, p.user)
		p.awaited = mode == modeAuto || member.Required
	}
	rights, pck := s.rights(p), c.pck
	makeOffer := func() *mcsdp.Description {
		offer := c.media.Offer(l.leg.Leg, rights)
		offer.MIKEY = pck
		return offer
	}
	if onSession {
		s.inviteOnSession(p, m, mode, makeOffer)
		return
	}
	if p.replaces = session; session != nil {
		session.replaced = true
		m.With("Replaces", session.dialog)
		if s.cfg.Habits.Has(habit.RequiresReplaces) {
			m.With("Require", "replaces")
		}
	}
	s.inviteOnDemand(p, s.focus(m, c.uri).With("Session-Expires", s.sessionInterval()), makeOffer())
}

func (s *Server) inviteOnDemand(p *party, m *sipua.Message, offer *mcsdp.Description) {
	c, l := p.call, p.link
	m.Body = slices.Insert(m.Body, 0, sdpPart(offer))
	options := s.sessionOptions(l)
	// This runs before any request that follows the response, so none finds the party half in.
	options.OnResponse = func(session *sipua.Session, res *sipua.Message) {
		open := s.tryLocked(func() {
			switch {
			case res.Status == 180 && c.group == nil && c.caller != nil && !c.caller.rang: // 11.1.1.4.2
				c.caller.rang = true
				s.ring(c.caller, 180, c.kind == sipbody.Private)
				s.ring(c.caller, 183, c.kind == sipbody.FirstToAnswer)
			case res.Status >= 200 && l.ended:
				s.spawn(func() { _ = session.Bye(s.ctx, s.notSelected(c)) })
			case res.Status >= 200:
				s.attach(l, session)
				s.answered(p, offer, res)
			}
		})
		if !open {
			session.Abandon()
		}
	}
	// Once the INVITE is answered, only the link may end its dialog.
	ctx, cancel := context.WithTimeout(context.Background(), ringLimit)
	stop := context.AfterFunc(p.ctx, func() {
		s.mu.Lock()
		defer s.mu.Unlock()
		if l.sip == nil {
			cancel()
		}
	})
	s.spawn(func() {
		defer cancel()
		defer stop()
		if _, err := s.cfg.Agent.Invite(ctx, m, options); err != nil {
			s.locked(func() { s.failed(p, err) })
		}
	})
}

// notSelected is the BYE for an answer that came too late (11.1.1.4.2).
func (s *Server) notSelected(c *call) *sipua.Message {
	bye := s.assert(sipua.NewRequest(sipua.BYE, ""))
	if c.kind == sipbody.FirstToAnswer {
		bye.Body = mimebody.Body{sipbody.Info{ReleaseReason: sipbody.NotSelected}.Part()}
	}
	return bye
}

func (s *Server) answered(p *party, offer *mcsdp.Description, res *sipua.Message) {
	answer, err := p.link.takeAnswer(offer, res)
	if err == nil && !hasTag(res.Contact().Params, tagMCPTT) { // 6.2.3.1.1
		err = fmt.Errorf("the Contact of the answer lacks %s", tagMCPTT)
	}
	if err == nil {
		err = p.call.media.Join(p.link.leg.Leg, s.rights(p), false)
	}
	if p.replaces = nil; err != nil { // the client releases the session that it has replaced
		s.failed(p, err)
		return
	}
	if p.call.kind == sipbody.FirstToAnswer {
		p.call.pck = answer.MIKEY
	}
	info, _ := sipbody.FindInfo(res.Body)
	p.alias = p.account.shownAlias(info.Alias)
	s.joined(p)
}

// inviteOnSession sends Connect, after a re-INVITE if the user must be asked (TS 24.380 9.3.2.3.3, 9.3.2.3.5).
func (s *Server) inviteOnSession(p *party, m *sipua.Message, mode string, makeOffer func() *mcsdp.Description) {
	c := p.call
	connect := floor.Connect{SessionType: c.sessionType(), SessionID: c.uri, Group: c.info.CallingGroup, Inviter: c.info.CallingUser}
	if mode == modeAuto {
		connect.PCKMessage = c.pck
	}
	m.Header.Del("Answer-Mode") // a re-INVITE implies manual answer (TS 24.379 6.3.2.2.6.3 note 1)
	m.Header.Del("Resource-Priority")
	s.inTurn(&p.link.queue, func() {
		var err error
		if mode == modeManual {
			ctx, cancel := context.WithTimeout(p.ctx, ringLimit)
			defer cancel()
			_, err = s.reoffer(ctx, p.link, s.focus(m, c.uri), makeOffer)
		}
		if err == nil {
			err = s.connect(p, connect, false)
		}
		s.locked(func() {
			if err = cmp.Or(err, p.ctx.Err()); err != nil {
				s.failed(p, err)
			} else {
				s.joined(p)
			}
		})
	})
}

// joined counts an invited party in. In a private call, the first to answer is the only one.
func (s *Server) joined(p *party) {
	c := p.call
	p.joined = true
	p.rosterChanged()
	for _, other := range slices.Clone(c.parties) {
		if c.group == nil && other != p && other != c.caller {
			s.remove(other, parting{reason: sipbody.NotSelected})
		}
	}
	s.progress(c)
}

// failed takes out a party that could not be brought into its call.
func (s *Server) failed(p *party, err error) {
	if p.link.party != p {
		return
	}
	s.cfg.Log.Info("a party did not join its call", "user", p.user, "error", err)
	failure := s.explain(480, "%v", err)
	refused, bySIP := errors.AsType[*sipua.StatusError](err)
	_, byAcknowledge := errors.AsType[*mediaserver.RefusedError](err)
	if bySIP && refused.Response != nil { // passed on as it is (6.3.2.2.6.2)
		failure = &sipua.Message{Status: refused.Status, Reason: refused.Reason}
		for _, value := range refused.Response.Header.Values("Warning") {
			failure.With("Warning", value)
		}
	}
	p.call.failure = failure
	s.dismiss(p, parting{silent: byAcknowledge || bySIP && p.origin == nil})
}
