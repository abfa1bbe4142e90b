package mcx

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"strings"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// establish sets up a pre-established session (8.2.2).
func (s *Server) establish(r request, offer *mcsdp.Description) refusal {
	if s.cfg.Habits.Has(habit.SessionURI) && !sipua.SameURI(r.URI, s.cfg.SessionPSI) {
		return sipua.NewResponse(404) // at this URI it is a call, and one to nobody
	}
	if offer.Control == nil {
		return s.explain(488, "a pre-established session needs a media plane control channel")
	}
	if l := s.takeInvite(r, offer, false); l != nil {
		l.standing, l.agreed, l.uri = true, offer, s.newSessionIdentity()
		s.answer(r.Request, s.accepted(l, r.Request, sdpPart(l.leg.Answer())))
		l.dialog = r.CallID() + ";to-tag=" + r.From().Params.Get("tag") + ";from-tag=" + r.LocalTag()
	}
	return nil
}

// freeSession returns a session of the device that has no call and suits this one (6.3.2.2.5.1), or nil.
func (d *device) freeSession(c *call) *link {
	for _, l := range d.links {
		if l.standing && l.party == nil && !l.replaced && !c.noFloor && !c.clearFloor && l.agreed.Control != nil &&
			!l.agreed.Control.NoFloorControl && sameFormat(l.agreed.Speech.Formats[0], c.format) {
			return l
		}
	}
	return nil
}

func sameFormat(a, b mcsdp.Format) bool {
	return a.PayloadType == b.PayloadType && a.OctetAligned == b.OctetAligned
}

// receiveRefer starts or leaves a call on a session (10.1.1.3.1.2, 10.1.2.3.2.1, 11.1.1.3.1.2, 6.3.2.1.7).
func (s *Server) receiveRefer(r request, l *link) refusal {
	switch {
	case !r.Header.Has("Target-Dialog"):
		return s.explain(403, "Target-Dialog must name the pre-established session")
	case l == nil || !l.standing || l.device != r.from:
		return s.explain(481, "Target-Dialog names no pre-established session")
	case !sipua.SameURI(r.URI, l.uri):
		return s.explain(404, "the Request-URI must be the identity of the pre-established session")
	case !r.Header.Contains("Refer-Sub", "false") || !r.Header.Contains("Supported", "norefersub"):
		return s.explain(421, "a REFER must have Refer-Sub: false and support norefersub").With("Require", "norefersub")
	}
	to := r.Header.Address("Refer-To").URI
	if id, ok := sipbody.ParseCID(to); ok {
		return s.callByRefer(r, l, id)
	}
	uri, _ := sipua.ParseURI(to)
	p := l.party
	switch method := strings.ToUpper(uri.Params.Get("method")); {
	case method != "BYE" && method != "CANCEL":
		return s.explain(400, "Refer-To must be a cid URL, or a session identity with method=BYE")
	case p == nil: // the request crossed our Disconnect
	case sipua.SameURI(to, p.call.uri):
		s.dismiss(p, parting{silent: true})
	case p.origin != nil && !p.connected: // the client cannot know the identity yet
		s.dismiss(p, parting{silent: !p.joined})
	case method == "BYE":
		return s.refuse(404, warnNoCall)
	}
	s.acceptRefer(r)
	return nil
}

func (s *Server) acceptRefer(r request) {
	s.answer(r.Request, sipua.NewResponse(200).With("Supported", "norefersub").With("Refer-Sub", "false"))
}

func (s *Server) callByRefer(r request, l *link, contentID string) refusal {
	list, _ := r.Body.ByID(contentID)
	targets, err := sipbody.ParseReferList(list.Data)
	if err != nil || len(targets) == 0 || list.Type != sipbody.TypeResourceLists {
		return s.refuse(403, warnNoCalledParty)
	}
	// The entry holds what an INVITE would have had (6.3.2.1.4).
	o := &origination{request: r, link: l, body: targets[0].Body, offer: l.agreed}
	o.targets = each(targets, func(t sipbody.Target) string { return t.URI })
	for _, h := range targets[0].Headers {
		o.header.Add(h.Name, h.Value)
	}
	if r.Header.Has("Resource-Priority") {
		o.header.Set("Resource-Priority", r.Header.Get("Resource-Priority"))
	}
	var refused refusal
	o.info, refused = s.readInfo(o.body)
	if refused = cmp.Or(refused, s.needService(r.Header), s.needContact(r.Message, tagMCPTT)); refused != nil {
		return refused
	}
	if sdp := o.body.Data(sipbody.TypeSDP); sdp != nil {
		if o.offer, err = mcsdp.Parse(sdp); err != nil {
			return s.explain(488, "%v", err)
		}
	}
	if l.party != nil || l.replaced {
		return s.explain(486, "the pre-established session is in use")
	}
	s.noteLocation(r.from, o.body)
	o.info.RequestURI = targets[0].URI
	if refused := s.admit(o); refused != nil {
		return refused
	}
	refused = s.control(o)
	if refused != nil && o.info.CallToAlias == sipbody.True { // 11.1.1.3.1.2 step 15
		return refused
	}
	if refused != nil && s.cfg.Habits.Has(habit.ListsMemberships) && strings.Contains(refused.Header.Get("Warning"), string(warnNotAffiliated)) {
		return refused
	}
	s.acceptRefer(r)
	if refused != nil {
		s.cfg.Log.Info("call on a session refused", "status", refused.Status, "warning", refused.Header.Get("Warning"))
		identity := l.uri
		if s.isSessionIdentity(targets[0].URI) { // a rejoin
			identity = targets[0].URI
		}
		s.disconnect(l, floor.Disconnect{SessionID: identity}) // TS 24.380 9.3.2.4.11
		return nil
	}
	s.enter(o)
	return nil
}

func (s *Server) disconnect(l *link, m floor.Disconnect) {
	s.inTurn(&l.queue, func() { _ = l.leg.Disconnect(s.ctx, m) }) // the session is free whether or not this is acknowledged
}

// sessionType names a call's kind as Connect does (TS 24.380 8.3.3.3).
func (c *call) sessionType() floor.SessionType {
	switch c.kind {
	case sipbody.Chat:
		return floor.ChatSession
	case sipbody.Prearranged:
		return floor.PrearrangedSession
	default:
		return floor.PrivateSession
	}
}

// ErrNoSession means that a user has no pre-established session.
var ErrNoSession = errors.New("the user has no pre-established session")

func (s *Server) eachSession(user mcid.User, f func(*link) error) error {
	var sessions []*link
	err := s.eachDevice(user, func(d *device) error {
		s.locked(func() {
			sessions = append(sessions, slices.DeleteFunc(slices.Clone(d.links), func(l *link) bool { return !l.standing })...)
		})
		return nil
	})
	if err == nil && len(sessions) == 0 {
		return ErrNoSession
	}
	return errors.Join(append(each(sessions, f), err)...)
}

// ModifySessions offers each of a user's pre-established sessions anew (8.3.2.2), by re-INVITE or UPDATE.
func (s *Server) ModifySessions(ctx context.Context, user mcid.User, method sipua.Method) error {
	return s.eachSession(user, func(l *link) error {
		_, err := s.reoffer(ctx, l, sipua.NewRequest(method, ""), l.leg.Reoffer)
		return err
	})
}

// ReleaseSessions ends each of a user's pre-established sessions, and any call on it (8.4.2.2).
func (s *Server) ReleaseSessions(ctx context.Context, user mcid.User) error {
	return s.eachSession(user, func(l *link) error {
		s.locked(func() { s.linkEnded(l) })
		return l.sip.Bye(ctx, s.assert(sipua.NewRequest(sipua.BYE, "")))
	})
}
