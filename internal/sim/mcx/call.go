package mcx

import (
	"cmp"
	"context"
	"slices"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sim/arbiter"
	"github.com/mcpttgo/mcptt-go/internal/sim/mediaserver"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/syncx/locktimer"
)

// call is an MCPTT session of any kind.
type call struct {
	uri     string
	kind    sipbody.SessionType
	group   *group // nil in a private call
	urgency *urgency
	media   *mediaserver.Call
	parties []*party
	ended   bool

	// What invitations repeat of the request that started the call.
	initiator                *device
	info                     sipbody.Info
	format                   mcsdp.Format
	answerMode, forcedAnswer string
	pck                      []byte // an I_MESSAGE, passed on unread

	temporary, noFloor, clearFloor bool
	maxParties                     int

	// While the caller waits for its answer.
	caller     *party
	impatience locktimer.Timer
	impatient  bool
	warning    warning // for its 200
	failure    refusal // the last that an invitation met

	releaseReason sipbody.ReleaseReason
	overtaken     locktimer.Timer
	roster        roster
}

// party is a device in a call, or on its way in.
type party struct {
	reachable
	call   *call
	link   *link
	user   mcid.User
	alias  mcid.Alias
	ctx    context.Context // ends when the party leaves
	cancel context.CancelFunc

	origin     *origination  // nil if it was invited
	correction *sipbody.Info // what its request did not get (6.3.3.1.18)
	replaces   *link         // the session that its invitation replaces
	awaited    bool          // the caller's answer waits for its own
	rang       bool          // it was sent a provisional response
	joined     bool
	connected  bool // it acknowledged Connect
}

// parting says how a party is told that it is out of its call.
type parting struct {
	silent  bool    // it knows
	refusal refusal // for a caller that still waits
	reason  sipbody.ReleaseReason
	cause   floor.Optional[floor.DisconnectCause]
}

func (s *Server) newCall(o *origination) *call {
	c := &call{
		uri: s.newSessionIdentity(), kind: o.info.SessionType, urgency: s.scopeOf(o).urgency,
		initiator: o.from, format: o.offer.Speech.Formats[0],
		info: sipbody.Info{
			SessionType: o.info.SessionType, CallingUser: o.from.account.id, Alias: o.from.account.shownAlias(o.info.Alias),
			CallingGroup: o.group.ID, UserPriority: o.info.UserPriority,
		},
		temporary: len(o.group.Constituents) > 0, clearFloor: o.group.FloorProtectionOff, maxParties: o.group.MaxParticipants,
	}
	service, config := s.cfg.Docs.Service(), s.cfg.Floor
	config.StopTalking, config.MaxQueue, config.MaxTalkers = service.TalkLimit, service.QueueDepth, o.group.MaxTalkers
	if o.private() {
		c.info.CalledAlias, c.info.CallToAlias, c.pck = o.info.CalledAlias, o.info.CallToAlias, o.offer.MIKEY
		c.noFloor = o.offer.Control == nil || o.offer.Control.NoFloorControl // 11.1.2.3.1
		if c.kind == sipbody.FirstToAnswer {
			c.forcedAnswer = modeManual // 11.1.1.4.1 step 3
		} else if answerMode(o.header, "Priv-Answer-Mode") == modeAuto {
			c.forcedAnswer = modeAuto
		} else {
			c.answerMode = answerMode(o.header, "Answer-Mode")
		}
	} else {
		c.group = s.group(o.group.ID)
		c.group.call = c
		c.group.watchers.notify("")
	}
	if c.kind == sipbody.Prearranged {
		c.info.Broadcast = o.info.Broadcast
		if config.Inactivity = o.group.HangTime; config.Inactivity > 0 || c.broadcast() { // 6.3.8.1
			config.OnInactive = func() {
				s.locked(func() { s.endCall(c, parting{cause: floor.Some(floor.DisconnectInactivity)}) })
			}
		}
	}
	config.Type = c.indicator()
	c.media = s.cfg.Media.NewCall(mediaserver.CallConfig{Floor: config, NoFloorControl: c.noFloor, Origin: o.link.leg.Leg})
	s.calls[sessionKey(c.uri)] = c
	return c
}

func (c *call) broadcast() bool { return c.info.Broadcast == sipbody.True }

func (c *call) full() bool { return c.maxParties > 0 && len(c.parties) >= c.maxParties }

// indicator returns the call's Floor Indicator (TS 24.380 8.2.3.15).
func (c *call) indicator() floor.Indicator {
	var i floor.Indicator
	switch {
	case c.urgency.emergency:
		i = floor.EmergencyCall
	case c.urgency.peril:
		i = floor.ImminentPerilCall
	}
	if c.broadcast() {
		i |= floor.BroadcastCall
	}
	if i = cmp.Or(i, floor.NormalCall); c.temporary {
		i |= floor.TemporaryGroupCall
	}
	return i
}

func (s *Server) newParty(c *call, m reachable, l *link) *party {
	p := &party{reachable: m, call: c, link: l, user: m.account.id}
	p.ctx, p.cancel = context.WithCancel(s.ctx)
	l.party, c.parties = p, append(c.parties, p)
	return p
}

func (d *device) parties() (found []*party) {
	for _, l := range d.links {
		if l.party != nil {
			found = append(found, l.party)
		}
	}
	return found
}

func (c *call) partyOf(d *device) *party {
	for _, p := range d.parties() {
		if p.call == c {
			return p
		}
	}
	return nil
}

// rights returns what a party may do on the floor (TS 24.380 14.3.3).
func (s *Server) rights(p *party) mediaserver.Member {
	c := p.call
	m := mediaserver.Member{User: p.user, Alias: p.alias, Queueing: true, MaxPriority: 1}
	if c.group != nil {
		member, _ := s.cfg.Docs.Member(c.group.id, p.user)
		m.MaxPriority, m.MultiTalker = member.Priority, member.MultiTalker
		m.ReceiveOnly = member.ReceiveOnly || c.broadcast() && p.device != c.initiator
		m.Dispatcher = member.Priority >= cmp.Or(s.cfg.Floor.Preemptive, arbiter.DefaultPreemptive)
	}
	if p.origin != nil {
		m.Declared = p.origin.raises() & c.indicator()
	}
	return m
}

// progress answers a waiting caller when it is time, and applies the release policy (6.3.8).
func (s *Server) progress(c *call) {
	if c.ended {
		return
	}
	joined, awaited := 0, 0
	for _, p := range c.parties {
		if p.joined {
			joined++
		} else if p.awaited {
			awaited++
		}
	}
	caller := c.caller
	switch {
	case caller != nil && caller.ctx.Err() != nil,
		c.broadcast() && c.partyOf(c.initiator) == nil:
		s.endCall(c, parting{})
	case caller != nil && len(c.parties) == 1:
		s.endCall(c, parting{refusal: c.failure})
	case caller != nil:
		if joined > 0 && (awaited == 0 || c.impatient) {
			c.impatience.Stop()
			s.accept(caller)
			c.caller = nil
			s.progress(c)
		}
	case joined == 0 || len(c.parties) == 1 && c.kind != sipbody.Chat:
		s.endCall(c, parting{reason: c.releaseReason, cause: floor.Some(floor.DisconnectTooFewParticipants)})
	}
}

// dismiss takes a party out of its call, which may then end.
func (s *Server) dismiss(p *party, how parting) {
	s.remove(p, how)
	s.progress(p.call)
}

func (s *Server) remove(p *party, how parting) {
	c, l := p.call, p.link
	if l.party != p {
		return
	}
	p.cancel()
	l.party = nil
	c.parties = slices.DeleteFunc(c.parties, func(other *party) bool { return other == p })
	c.media.Leave(l.leg.Leg)
	if p.replaces != nil {
		p.replaces.replaced = false
	}
	switch {
	case l.ended:
	case l.standing && !how.silent: // TS 24.380 9.3.2.4.5
		s.disconnect(l, floor.Disconnect{SessionType: c.sessionType(), SessionID: c.uri, Cause: how.cause})
	case l.standing:
	case p.origin != nil && !p.joined:
		s.answer(p.origin.Request, cmp.Or(how.refusal, sipua.NewResponse(480)))
		s.linkEnded(l)
	default:
		var body mimebody.Body
		if how.reason != "" {
			body = append(body, sipbody.Info{ReleaseReason: how.reason}.Part())
		}
		s.release(l, body...)
	}
	if p.joined && !c.ended {
		p.rosterChanged()
	}
}

// endCall releases a session (6.3.3.1.5).
func (s *Server) endCall(c *call, how parting) {
	if c.ended {
		return
	}
	c.ended = true
	c.impatience.Stop()
	c.overtaken.Stop()
	c.media.Close()
	delete(s.calls, sessionKey(c.uri))
	for _, p := range slices.Clone(c.parties) {
		s.remove(p, how)
	}
	c.roster.watchers.end()
	if g := c.group; g != nil {
		g.call, g.peril = nil, false
		g.watchers.notify("")
		s.forgetGroup(g)
	}
}
