package mcx

import (
	"cmp"
	"slices"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sim/docserver"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// origination is a client's request for a call, by INVITE or by REFER.
type origination struct {
	request
	header  sipua.Header
	body    mimebody.Body
	offer   *mcsdp.Description
	targets []string // of a REFER or a resource list
	link    *link    // nil until an INVITE has passed the checks

	// What the checks found.
	declaration
	group   docserver.Group // zero in a private call
	through mcid.Group      // the group, or the caller's constituent of it
	ongoing *call
	callees []*device
}

func (o *origination) private() bool {
	return o.info.SessionType == sipbody.Private || o.info.SessionType == sipbody.FirstToAnswer
}

// scopeOf returns what the origination's priority is judged against.
func (s *Server) scopeOf(o *origination) scope {
	if o.private() {
		return scope{device: o.from, peer: mcid.User(o.targets[0]), urgency: new(urgency)}
	}
	id := mcid.Group(o.info.RequestURI)
	return scope{device: o.from, group: id, urgency: &s.group(id).urgency}
}

// receiveInvite takes an INVITE for a session or a call (6.3.1.1).
func (s *Server) receiveInvite(r request) refusal {
	refused := cmp.Or(s.needService(r.Header), s.needContact(r.Message, tagMCPTT))
	if refused != nil {
		return refused
	}
	if !r.Header.Contains("Supported", "timer") {
		return s.explain(421, "Supported must list timer").With("Require", "timer")
	}
	o := &origination{request: r, header: r.Header, body: r.Body}
	var err error
	if o.offer, err = mcsdp.Parse(r.Body.Data(sipbody.TypeSDP)); err != nil {
		return s.explain(488, "%v", err)
	}
	if r.Body.Data(sipbody.TypeInfo) == nil && !s.isSessionIdentity(r.URI) {
		if refused := s.needAcceptContact(r.Header, tagMCPTT, tagICSI); refused != nil {
			return refused
		}
		return s.establish(r, o.offer)
	}
	if sipua.SameURI(r.URI, s.cfg.SessionPSI) {
		return s.explain(404, "%s is only for pre-established sessions", r.URI)
	}
	if s.isSessionIdentity(r.URI) {
		o.info.RequestURI = r.URI
	}
	o.targets, _ = sipbody.ParseResourceList(r.Body.Data(sipbody.TypeResourceLists))
	if refused := s.admit(o); refused != nil {
		return refused
	}
	if refused := s.control(o); refused != nil {
		return refused
	}
	if o.link = s.takeInvite(r, o.offer, o.group.FloorProtectionOff); o.link != nil {
		s.enter(o)
	}
	return nil
}

// admit makes the checks of the participating function.
func (s *Server) admit(o *origination) refusal {
	o.declaration = newDeclaration(o.info, o.header, o.body)
	refused := s.checkIndications(o.declaration)
	if !o.private() || o.link == nil { // the REFER of a private call has no preferences (11.1.1.2.2.1)
		refused = cmp.Or(s.needAcceptContact(o.header, tagMCPTT, tagICSI), refused)
	}
	if refused != nil {
		return refused
	}
	if o.private() {
		return s.admitPrivate(o)
	}
	if s.isSessionIdentity(o.info.RequestURI) { // a rejoin (10.1.1.3.5)
		c := s.calls[sessionKey(o.info.RequestURI)]
		if c == nil || c.group == nil {
			return s.refuse(404, warnNoCall)
		}
		o.info.RequestURI = string(c.group.id)
	}
	id := mcid.Group(o.info.RequestURI)
	o.through = cmp.Or(o.info.AssociatedGroup, id)
	calls := slices.DeleteFunc(o.from.parties(), func(p *party) bool { return p.call.group == nil || p.call.group.id == id })
	switch {
	case o.info.SessionType != sipbody.Chat && o.info.SessionType != sipbody.Prearranged:
		return s.explain(403, "<session-type> cannot be %q", o.info.SessionType)
	case id == "":
		return s.explain(400, "<mcptt-request-uri> must name the group")
	case o.info.Client != o.from.client: // 9.2.2.2.11 step 2
		return s.explain(403, "<mcptt-client-id> must be that of the service authorisation")
	case o.offer.Control == nil:
		return s.explain(488, "a group call needs a media plane control channel")
	case len(calls) >= s.profile(o.from).MaxGroupCalls:
		return s.refuse(486, warnTooManyCalls)
	case o.affiliates() && !s.hasRoom(o.from, o.through):
		return s.refuse(486, warnTooManyAffiliations)
	case o.link != nil: // a REFER is answered before the controlling function sees it
		return s.checkReferredDeclaration(s.scopeOf(o), o.declaration)
	}
	return nil
}

// affiliates reports whether the request affiliates its sender implicitly.
func (o *origination) affiliates() bool {
	return !o.private() && (o.info.SessionType == sipbody.Chat || o.raises() != 0)
}

// control makes the checks of the controlling function (6.3.5.2, 10.1.1.4.2, 10.1.2.4.1.1).
func (s *Server) control(o *origination) refusal {
	if o.private() {
		return s.controlPrivate(o)
	}
	id := mcid.Group(o.info.RequestURI)
	doc, exists := s.cfg.Docs.Group(id)
	_, member := s.cfg.Docs.Member(o.through, o.from.account.id)
	switch {
	case !exists:
		return s.refuse(404, warnNoGroup)
	case len(doc.RegroupedInto) > 0:
		return s.refuse(403, warnRegrouped)
	case doc.Disabled:
		return s.refuse(403, warnGroupDisabled)
	case o.through != id && !slices.Contains(doc.Constituents, o.through) || o.through == id && len(doc.Constituents) > 0:
		return s.explain(403, "<associated-group-id> must name a constituent of a temporary group, and only then")
	case !member:
		return s.refuse(403, warnNotMember)
	case !doc.Chat && o.info.SessionType == sipbody.Chat:
		return s.refuse(404, warnIsPrearranged)
	case doc.Chat && o.info.SessionType != sipbody.Chat:
		return s.refuse(404, warnIsChat)
	}
	if refused := s.checkDeclaration(s.scopeOf(o), o.declaration); refused != nil {
		return refused
	}
	o.group, o.ongoing = doc, s.group(id).call
	starts := o.ongoing == nil && !doc.Chat
	switch {
	case !o.affiliates() && !s.isAffiliated(o.from, o.through):
		return s.refuse(403, warnNotAffiliated)
	case doc.Data || starts && !doc.Allows("allow-initiate-conference"):
		return s.refuse(403, warnMayNotStart)
	case !starts && !doc.Allows("join-handling"):
		return s.refuse(403, warnMayNotJoin)
	case o.ongoing != nil && o.ongoing.partyOf(o.from) == nil && o.ongoing.full():
		return s.refuse(486, warnTooManyParticipants)
	case starts && !s.quorate(o):
		return s.refuse(480, warnAbandoned)
	}
	return nil
}

// quorate reports whether there is anyone to invite (10.1.1.4.2 step 14 g).
func (s *Server) quorate(o *origination) bool {
	return slices.ContainsFunc(s.members(o.group.ID), func(m reachable) bool { return m.device != o.from })
}

// enter puts the sender of an accepted request into its call, which it starts if need be.
func (s *Server) enter(o *origination) {
	c, starts := o.ongoing, o.ongoing == nil
	if starts {
		c = s.newCall(o)
	}
	// An invitation that crossed this request, or a call that the client has forgotten.
	earlier := c.partyOf(o.from)
	p := s.newParty(c, reachable{o.from, o.through}, o.link)
	p.origin, p.alias = o, o.from.account.shownAlias(o.info.Alias)
	if !o.link.standing {
		o.link.uri = c.uri
	}
	if earlier != nil {
		s.remove(earlier, parting{})
		if c.caller == earlier {
			c.caller = p
		}
	}
	if o.affiliates() {
		s.affiliateImplicitly(o.from, o.through)
	}
	if starts && c.kind != sipbody.Chat {
		c.caller = p
		s.ring(p, 183, s.cfg.Reliable)
		s.start(c, o)
	} else {
		p.correction = s.declare(p, o.declaration)
		if c.caller != p {
			s.accept(p)
		}
	}
	s.progress(c)
}

// start invites the others to a new pre-arranged or private call.
func (s *Server) start(c *call, o *origination) {
	var n notice
	n, _, c.caller.correction = s.apply(c.caller, o.declaration)
	if c.group == nil {
		for _, d := range o.callees {
			s.invite(c, reachable{device: d}, n)
		}
		return
	}
	members := s.members(c.group.id)
	required := func(m reachable) bool {
		member, _ := s.cfg.Docs.Member(c.group.id, m.account.id)
		return member.Required
	}
	for _, first := range []bool{true, false} { // 6.3.5.5
		for _, m := range members {
			switch {
			case m.device == o.from || required(m) != first:
			case c.full():
				c.warning = warnTooManyParticipants
			default:
				s.invite(c, m, n)
			}
		}
	}
	c.impatience.Set(s.locked, patience, func() {
		c.impatient = true
		s.progress(c)
	})
}
