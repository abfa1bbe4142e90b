package call

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/directory"
	"github.com/mcpttgo/mcptt-go/internal/emergency"
	"github.com/mcpttgo/mcptt-go/internal/link"
	"github.com/mcpttgo/mcptt-go/internal/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/plane"
	"github.com/mcpttgo/mcptt-go/internal/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sipua"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// ringTimeout is how long a call waits for the user's answer.
const ringTimeout = time.Minute

var errBusy = errors.New("the user is already joining the call")

// arrival is a call that the server brings, by INVITE or by Connect.
type arrival struct {
	info       sipbody.Info
	fullDuplex bool
	keyMessage []byte
	clear      bool // the offer is RTP/AVP
}

// invitation is an INVITE that waits for its answer.
type invitation struct {
	request  *sipua.Request
	exchange plane.Exchange
}

// arrive admits an incoming call, and returns its ride and whether the user was in the call already.
func (m *Manager) arrive(ctx context.Context, l *link.Link, a arrival) (r *ride, joined bool, err error) {
	plan := Plan{Description: Description{Type: a.info.SessionType, Incoming: true, Broadcast: a.info.Broadcast == sipbody.True}}
	var route *directory.Route
	var key *mikey.Key
	if plan.Type != sipbody.Private && plan.Type != sipbody.FirstToAnswer && a.info.CallingGroup != "" {
		found, err := m.cfg.Directory.Find(ctx, m.ownGroup(a.info))
		if err != nil {
			return nil, false, err
		}
		route, plan.Group, plan.Type = &found, found.Group.ID, groupType(found)
	} else {
		if a.keyMessage != nil && plan.Type != sipbody.FirstToAnswer && m.cfg.Keys != nil {
			if key, a.info.CallingUser, err = m.openKey(ctx, a.keyMessage, a.info.CallingUser); err != nil {
				return nil, false, err
			}
		}
		if err := a.info.CallingUser.Validate(); err != nil {
			return nil, false, fmt.Errorf("the caller: %w", err)
		}
		plan.Type, plan.Users, plan.FullDuplex = cmp.Or(plan.Type, sipbody.Private), []mcid.User{a.info.CallingUser}, a.fullDuplex
	}
	p, err := m.protect(route)
	if route == nil && m.cfg.Keys != nil { // the caller has decided
		p.speech = key != nil || plan.Type == sipbody.FirstToAnswer && !a.clear
		err = m.permitClear(!p.speech, "the caller sent no key")
	}
	if err != nil {
		return nil, false, err
	}
	var target mcid.Group
	if route != nil {
		target = a.info.CallingGroup
	}

	m.mu.Lock()
	defer m.mu.Unlock()
	c := cmp.Or(m.riding(target), m.callOn(plan.Group))
	switch joined = c != nil; {
	case !joined:
		if c, err = m.newCall(plan, Status{Peer: a.info.CallingUser, PeerAlias: a.info.Alias}); err != nil {
			return nil, false, err
		}
	case c.ride != nil && c.status.State != Active:
		return nil, false, errBusy // our own INVITE is on its way, and will join this call
	case c.ride != nil: // the server has moved the call, or does not know that we are in it
		old := c.ride
		l.Go(func() { _ = old.leave(l.Context(), nil) })
		c.enter(Rejoining)
	}
	r = c.newRide(l, target, p)
	r.key.own = plan.Type == sipbody.FirstToAnswer
	r.key.Store(key)
	return r, joined, nil
}

// ownGroup returns the group by which the user is in the call: a constituent, if the called group is a temporary one.
func (m *Manager) ownGroup(info sipbody.Info) mcid.Group {
	if m.cfg.Directory.Group(info.AssociatedGroup) != nil {
		return info.AssociatedGroup
	}
	return info.CallingGroup
}

// Invited answers an initial INVITE.
func (m *Manager) Invited(l *link.Link, request *sipua.Request) { m.invited(l, request, nil) }

// invited takes a call on demand, or over a session (TS 24.379 10.1.1.2.1.2, 10.1.2.2.1.6, 11.1.1.2.1.2).
func (m *Manager) invited(l *link.Link, request *sipua.Request, over *leg) {
	ctx, cancel := l.Bind(request.Context())
	defer cancel()
	refuse := func(err error) {
		_ = request.Reject(refusal(err))
		if !errors.Is(err, errBusy) && l.Err() == nil {
			m.cfg.OnRefused(err)
		}
	}
	info, err := sipbody.FindInfo(request.Body)
	if err != nil {
		refuse(err)
		return
	}
	offer, err := mcsdp.Parse(request.Body.Data(sipbody.TypeSDP))
	if err != nil {
		refuse(err)
		return
	}
	r, joined, err := m.arrive(ctx, l, arrival{
		info: info, keyMessage: offer.MIKEY, clear: !offer.Speech.Secure,
		fullDuplex: offer.Control == nil || offer.Control.NoFloorControl,
	})
	if err != nil {
		refuse(err)
		return
	}
	if err := r.takeInvitation(ctx, request, over, offer); err != nil {
		refuse(err)
		r.finish(err)
		return
	}
	m.hearInvitation(r.call.Target(), info, request.Body)
	if joined || !m.rings(r.call.plan.Type, request.Header) {
		_ = r.answer() // on failure the call has ended, with the cause
		return
	}
	r.ring(request)
}

// hearInvitation also corrects a state whose end was missed: an invitation says if the group is in an emergency.
func (m *Manager) hearInvitation(target emergency.Target, info sipbody.Info, body mimebody.Body) {
	info.Emergency, info.ImminentPeril = cmp.Or(info.Emergency, sipbody.False), cmp.Or(info.ImminentPeril, sipbody.False)
	if info.Alert == sipbody.False {
		info.Alert = sipbody.Absent
	}
	m.cfg.Alerts.Hear(target, info, body)
}

// refusal returns the response for the reason why a call cannot be taken.
func refusal(err error) error {
	switch {
	case errors.Is(err, errKeyMessage):
		return link.BadKeyMessage()
	case errors.Is(err, errBusy), errors.Is(err, directory.ErrLimit), errors.Is(err, plane.ErrBusy):
		return sipua.Refuse(486, 0, "")
	case errors.Is(err, errNoSuchSession):
		return sipua.Refuse(481, 0, "")
	case errors.Is(err, link.ErrDown), errors.Is(err, directory.ErrUnknownGroup):
		return sipua.Refuse(480, 0, "")
	}
	return sipua.Refuse(488, 0, "")
}

// rings reports whether the user must answer (TS 24.379 10.1.1.2.1.2 steps 7 and 8, 11.1.1.2.1.2 steps 8 to 10).
func (m *Manager) rings(t sipbody.SessionType, h sipua.Header) bool {
	switch {
	case t == sipbody.FirstToAnswer:
		return true
	case t == sipbody.Chat, h.Contains("Priv-Answer-Mode", "Auto"): // a chat group invites only to an emergency
		return false
	}
	return h.Contains("Priv-Answer-Mode", "Manual") || h.Contains("Answer-Mode", "Manual") || m.cfg.ManualAnswer()
}

// takeInvitation boards a leg and prepares the answer.
func (r *ride) takeInvitation(ctx context.Context, request *sipua.Request, g *leg, offer *mcsdp.Description) (err error) {
	m, onDemand := r.call.m, g == nil
	if onDemand {
		t := terms{protection: r.protection, control: offer.Control != nil}
		if t.control {
			t.priority = offer.Control.Priority
		}
		if replaces := request.Header.Get("Replaces"); replaces != "" {
			g, err = m.replaceSession(r.link, replaces, t)
		} else {
			g, err = m.openLeg(ctx, r.link, t, nil)
		}
		if err != nil {
			return err
		}
	}
	if err := r.board(g, g.media.NewCall); err != nil {
		if onDemand {
			g.close(err)
		}
		return err
	}
	x, err := g.sdp.answer(ctx, request.Body.Data(sipbody.TypeSDP))
	if err != nil {
		return err
	}
	if r.key.own && r.protection.speech {
		if x.Answer.MIKEY, err = r.createKey(ctx, r.call.plan.party()); err != nil {
			return err
		}
	}
	if onDemand {
		dialog, err := request.OpenSession(g.options(nil))
		if err != nil {
			return err
		}
		g.bind(dialog)
	}
	if !r.whileCurrent(func(*Call) { r.invitation, r.identity = &invitation{request, x}, request.Contact().URI }) {
		return plane.ErrEnded
	}
	return nil
}

func response(status int, body ...mimebody.Part) *sipua.Message {
	res := sipua.NewResponse(status, body...).With("Require", "timer")
	res.Features = link.Features()
	return res
}

// ring is the manual commencement of TS 24.379 6.2.3.2.
func (r *ride) ring(request *sipua.Request) {
	status := 180
	if r.target != "" {
		status = 183
	}
	_ = request.Respond(response(status)) // if it fails, the request's context has ended
	r.whileCurrent(func(c *Call) { c.enter(Incoming) })
	r.link.Go(func() {
		select {
		case <-request.Context().Done():
			if cause := context.Cause(request.Context()); !errors.Is(cause, sipua.ErrAnswered) {
				r.finish(cause)
			}
		case <-time.After(ringTimeout):
			_ = r.leave(r.link.Context(), ErrMissed)
		case <-r.ctx.Done():
		}
	})
}

// claim hands the invitation to the one who will respond to it.
func (r *ride) claim() (*invitation, *leg) {
	r.call.m.mu.Lock()
	defer r.call.m.mu.Unlock()
	in := r.invitation
	r.invitation = nil
	return in, r.leg
}

// decline refuses an invitation that has no answer yet, and reports whether there was one.
func (r *ride) decline(cause error) bool {
	in, _ := r.claim()
	switch {
	case in == nil:
	case cause == nil:
		_ = in.request.Reject(sipua.Refuse(480, 110, "user declined the call invitation"))
	default:
		_ = in.request.Reply(480)
	}
	return in != nil
}

// Answer accepts an incoming call. On one that is active it does nothing.
func (c *Call) Answer(ctx context.Context) error {
	c.m.mu.Lock()
	r, state := c.ride, c.status.State
	c.m.mu.Unlock()
	switch state {
	case Incoming:
		if err := r.answer(); err != nil {
			return err
		}
	case Dialling, Ringing:
		return fmt.Errorf("%w: it is an outgoing call", ErrState)
	}
	return c.await(ctx)
}

// answer is the automatic commencement of TS 24.379 6.2.3.1.1.
func (r *ride) answer() error {
	in, g := r.claim()
	if in == nil {
		return nil
	}
	err := cmp.Or(context.Cause(in.request.Context()), g.sdp.agree(in.exchange))
	if err != nil {
		_ = in.request.Reply(488)
	} else {
		// The media plane is ready before the 200 leaves, since speech may follow it at once.
		// The lock keeps a Hangup from sending its BYE ahead of the 200.
		r.boarding.Lock()
		r.whileCurrent(func(*Call) { r.activate() })
		r.media.Answered()
		err = in.request.Respond(response(200, g.sdp.write(in.exchange.Answer)).With("Recv-Info", infoPackage))
		r.boarding.Unlock()
		g.releaseReplaced()
	}
	if err != nil {
		r.finish(err)
	}
	return fault(err)
}

// connected takes a call that the server starts over a session (TS 24.380 9.2.2.3.2).
func (g *leg) connected(in *plane.Incoming) {
	m, connect := g.m, in.Connect
	a := arrival{keyMessage: connect.PCKMessage, info: sipbody.Info{CallingUser: connect.Inviter, CallingGroup: connect.Group}}
	a.fullDuplex = connect.Streams.Present && connect.Streams.Value.Control == 0
	if connect.SessionType == floor.PrivateSession {
		a.info.SessionType = sipbody.Private
	}
	r, _, err := m.arrive(g.link.Context(), g.link, a)
	if err == nil {
		err = r.board(g, func(config plane.CallConfig) (*plane.Call, error) {
			r.whileCurrent(func(*Call) { r.identity = connect.SessionID; r.activate() })
			return in.Accept(config)
		})
		if err != nil {
			r.finish(err)
		}
	}
	switch status := sipua.StatusOf(refusal(err)); {
	case err == nil:
		m.hearInvitation(r.call.Target(), a.info, nil) // an emergency call would have come by INVITE
		return
	case errors.Is(err, errKeyMessage):
		in.Refuse(floor.ReasonKeyMessageInvalid)
	case status == 486:
		in.Refuse(floor.ReasonBusy)
	default:
		in.Refuse(floor.ReasonNotAccepted)
	}
	if !errors.Is(err, errBusy) && g.link.Err() == nil {
		m.cfg.OnRefused(err)
	}
}
