package mcx

import (
	"cmp"
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sim/mediaserver"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// link is an INVITE dialog with a device, and its media. It carries one call, or,
// as a pre-established session, one after another.
type link struct {
	device *device
	sip    *sipua.Session // nil while our INVITE is unanswered
	leg    *sharedLeg
	uri    string // the session identity in our Contact

	standing bool               // a pre-established session
	agreed   *mcsdp.Description // the client's side of a pre-established session
	dialog   string             // of a pre-established session, as Replaces names it to the client (RFC 3891 3)
	replaced bool               // by an INVITE that is ringing or was accepted
	party    *party             // nil while it carries no call
	ended    bool

	queue queue
}

// sharedLeg is a leg, which two links have while one replaces the other.
type sharedLeg struct {
	*mediaserver.Leg
	links int
	clear bool // its floor control is not protected
}

// newSessionIdentity returns a GRUU that tells nothing of its session (4.5).
func (s *Server) newSessionIdentity() string {
	return "sip:session-" + strings.ToLower(rand.Text()[:16]) + "@" + s.cfg.Domain + ";gr"
}

func (s *Server) isSessionIdentity(uri string) bool {
	u, _ := sipua.ParseURI(uri)
	return u.Host == s.cfg.Domain && strings.HasPrefix(u.User, "session-")
}

func sessionKey(uri string) string {
	u, _ := sipua.ParseURI(uri)
	return u.User
}

// FocusContact returns the server's Contact in a session.
func FocusContact(uri string) string {
	return address(uri) + ";" + tagMCPTT + ";" + icsiParam + ";isfocus"
}

// focus completes an INVITE, or a response to one (6.3.2.1.5, 6.3.2.2.3).
func (s *Server) focus(m *sipua.Message, uri string) *sipua.Message {
	m.With("Contact", FocusContact(uri)).With("Supported", "tdialog, norefersub")
	return s.assert(m)
}

// accepted returns the 200 to an INVITE or UPDATE (6.3.2.1.5.2).
func (s *Server) accepted(l *link, r *sipua.Request, body ...mimebody.Part) *sipua.Message {
	res := s.focus(sipua.NewResponse(200, body...), l.uri)
	if !r.InDialog() {
		res.With("Session-Expires", s.sessionInterval()+";refresher=uac")
	}
	return res
}

func (s *Server) sessionInterval() string {
	return sipua.Seconds(max(s.limit(30*time.Minute), 90*time.Second)) // RFC 4028 4
}

func sdpPart(d *mcsdp.Description) mimebody.Part {
	return mimebody.Part{Type: sipbody.TypeSDP, Data: d.Marshal()}
}

// newLink returns a link without a dialog, on a new leg or on that of the link it replaces.
func (s *Server) newLink(d *device, clear bool, replaces *link) (*link, error) {
	l := &link{device: d}
	if replaces != nil {
		l.leg = replaces.leg
	} else {
		leg, err := s.cfg.Media.OpenLeg(mediaserver.LegConfig{Addr: s.cfg.Addr, User: d.account.id, ICE: s.cfg.ICE})
		if err != nil {
			return nil, err
		}
		l.leg = &sharedLeg{Leg: leg, clear: clear}
		if !clear {
			leg.SetKey(s.CSK(d.identity))
		}
	}
	l.leg.links++
	d.links = append(d.links, l)
	return l, nil
}

// rekey moves a device's floor control to the CSK in force.
func (s *Server) rekey(d *device) {
	for _, l := range d.links {
		if !l.leg.clear {
			l.leg.SetKey(s.CSK(d.identity))
		}
	}
}

// takeInvite makes the link of a client's INVITE. If it returns nil, the request is answered.
func (s *Server) takeInvite(r request, offer *mcsdp.Description, clear bool) *link {
	l, err := s.newLink(r.from, clear, nil)
	if err != nil {
		s.answer(r.Request, s.explain(500, "%v", err))
		return nil
	}
	var session *sipua.Session
	if err = l.leg.TakeOffer(offer); err != nil {
		s.answer(r.Request, s.explain(488, "%v", err))
	} else {
		session, err = r.OpenSession(s.sessionOptions(l))
	}
	if err != nil {
		s.linkEnded(l)
		return nil
	}
	s.attach(l, session)
	return l
}

func (s *Server) sessionOptions(l *link) sipua.SessionOptions {
	return sipua.SessionOptions{OnRequest: func(_ *sipua.Session, r *sipua.Request) {
		s.serve(r, func() *device { return l.device }, func(r request) refusal { return s.receiveInDialog(l, r) })
	}}
}

func (s *Server) attach(l *link, session *sipua.Session) {
	l.sip, s.links[session] = session, l
	session.OnEnd(func(err error) {
		s.locked(func() {
			if bye, ok := errors.AsType[*sipua.ByeError](err); ok && l.party != nil {
				info, _ := sipbody.FindInfo(bye.Request.Body)
				l.party.call.releaseReason = info.ReleaseReason // 6.3.3.2.4 step 4
			}
			s.linkEnded(l)
		})
	})
}

// linkEnded lets go of a link whose dialog is over.
func (s *Server) linkEnded(l *link) {
	if l.ended {
		return
	}
	l.ended = true
	delete(s.links, l.sip)
	l.device.links = slices.DeleteFunc(l.device.links, func(other *link) bool { return other == l })
	if l.party != nil {
		s.dismiss(l.party, parting{silent: true})
	}
	if l.leg.links--; l.leg.links == 0 {
		l.leg.Close()
	}
}

// release ends a link from the server's side, and with it any call on it.
func (s *Server) release(l *link, body ...mimebody.Part) {
	if session := l.sip; session != nil && !l.ended {
		if s.ctx.Err() != nil {
			session.Abandon()
		}
		s.spawn(func() { _ = session.Bye(s.ctx, s.assert(sipua.NewRequest(sipua.BYE, "", body...))) })
	}
	s.linkEnded(l)
}

// reoffer sends m, a re-INVITE or an UPDATE, with an offer before its other
// parts, and takes the answer. The caller does not hold the lock.
func (s *Server) reoffer(ctx context.Context, l *link, m *sipua.Message, makeOffer func() *mcsdp.Description) (*mcsdp.Description, error) {
	if !m.Header.Has("Contact") {
		s.focus(m, l.uri)
	}
	var offer *mcsdp.Description
	res, err := l.sip.Modify(ctx, func() *sipua.Message {
		offer = makeOffer()
		attempt := m.Clone()
		attempt.Body = slices.Insert(attempt.Body, 0, sdpPart(offer))
		return attempt
	})
	if err != nil {
		return nil, err
	}
	return l.takeAnswer(offer, res)
}

func (l *link) takeAnswer(offer *mcsdp.Description, res *sipua.Message) (*mcsdp.Description, error) {
	answer, err := mcsdp.ParseAnswer(offer, res.Body.Data(sipbody.TypeSDP))
	if err != nil {
		return nil, err
	}
	return answer, l.leg.TakeAnswer(answer)
}

// receiveInDialog takes what the agent does not deal with by itself.
func (s *Server) receiveInDialog(l *link, r request) refusal {
	if l.ended {
		return sipua.NewResponse(481)
	}
	s.noteLocation(r.from, r.Body)
	switch r.Method {
	case sipua.INVITE, sipua.UPDATE:
		return s.receiveModification(l, r)
	case sipua.REFER:
		return s.explain(403, "a REFER goes outside the dialog, with Target-Dialog") // RFC 7647
	case sipua.INFO:
		return sipua.NewResponse(469).With("Recv-Info", "") // RFC 6086 4.2.2
	default:
		return sipua.NewResponse(405).With("Allow", "INVITE, ACK, CANCEL, BYE, PRACK, UPDATE, OPTIONS")
	}
}

// receiveModification takes a re-INVITE or UPDATE (8.3.2.1, 10.1.1.4.7, 10.1.2.4.1.2, 11.1.1.4.3).
func (s *Server) receiveModification(l *link, r request) refusal {
	offer, err := mcsdp.Parse(r.Body.Data(sipbody.TypeSDP))
	if err != nil {
		return s.explain(488, "%v", err)
	}
	p, d := l.party, newDeclaration(r.info, r.Header, r.Body)
	inCall := p != nil && p.joined
	if inCall {
		if refused := cmp.Or(s.checkIndications(d), s.checkDeclaration(p.call.scope(p), d)); refused != nil {
			return refused
		}
	} else if d.indicates() {
		return s.explain(403, "there is no call on this session")
	}
	if err := l.leg.TakeOffer(offer); err != nil {
		return s.explain(488, "%v", err)
	}
	var correction *sipbody.Info
	if inCall {
		correction = s.declare(p, d)
		if kind := d.raises(); kind != 0 && correction == nil || d.Emergency == sipbody.True {
			p.call.media.Declare(l.leg.Leg, kind, offer.Control != nil && offer.Control.ImplicitRequest) // 6.4
		}
	} else if l.standing {
		l.agreed = offer
	}
	res := s.accepted(l, r.Request, sdpPart(l.leg.Answer()))
	if correction != nil {
		s.warn(res, warnInfoPending)
	}
	if s.answer(r.Request, res) && inCall && d.indicates() {
		s.followUp(p, r.Request, d, correction)
	}
	return nil
}
