package call

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// connectTimeout is how long a call asked for by REFER may take to connect: as long as a proxy lets an INVITE ring (RFC 3261 16.6).
const connectTimeout = 3 * time.Minute

// referral is a call that we have asked for over a session. The 2xx to the
// REFER only says that the server will try; a Connect or a re-INVITE says that the call is up.
type referral struct {
	answered  chan struct{} // closed when the REFER has its response
	err       error         // set before that
	identity  string        // likewise: the Contact of a 2xx
	accepted  bool          // the server has the call
	needsKey  bool          // the callee's key is still to come
	confirmed chan struct{}
	refused   chan error // gets a refusal that a NOTIFY brings after the 2xx
	// awaitsInvite is set while the next re-INVITE is the server's word on this call's set-up (TS 24.379 6.2.8.1.16).
	awaitsInvite bool
	// crossed is set when the server has taken the session for another call, before the REFER reached it.
	crossed bool
	// intruder is the identity of such a call, if the media plane has acknowledged it as this one.
	intruder string
}

// errSessionTaken has a call that was asked for over a session made on demand instead.
var errSessionTaken = errors.New("the session carries another call")

// sessions returns the legs of the sessions whose protection is the call's.
func (r *ride) sessions() []*leg {
	m := r.call.m
	var legs []*leg
	m.mu.Lock()
	for _, s := range m.sessions {
		if s.leg != nil && s.leg.link == r.link {
			legs = append(legs, s.leg)
		}
	}
	m.mu.Unlock()
	return slices.DeleteFunc(legs, func(g *leg) bool { return g.sdp.wanted().protection != r.protection })
}

// overSession makes the call over a session. It returns errSessionTaken if there is none to be had.
func (r *ride) overSession(ctx context.Context, plan Plan, q request) error {
	for _, g := range r.sessions() {
		start := func(config stream.CallConfig) (*stream.Call, error) {
			config.Identity = g.callIdentity(plan.Identity)
			return g.media.NewCall(config)
		}
		if r.board(g, start) == nil {
			return r.refer(ctx, g, plan, q)
		}
		// One who affiliates and calls at once may find the session taken by a Connect to that very call.
		var same bool
		in := g.media.Offered()
		if r.whileCurrent(func(*Call) { same = in != nil && in.Connect.Group == r.target && r.invitationWillDo() }); same {
			if err := r.acceptConnect(g, in); !errors.Is(err, stream.ErrBusy) {
				return err
			}
		}
	}
	return errSessionTaken
}

// invitationWillDo reports whether the ride asks for no more than to be in its group's call. It needs the lock.
func (r *ride) invitationWillDo() bool {
	return r.target != "" && r.asked == nil && !r.call.plan.Broadcast
}

func (g *leg) referRequest(referTo string, body ...mimebody.Part) *sipua.Message {
	m := g.link.Request(sipua.REFER, body...).With("Refer-To", "<"+referTo+">").With("Refer-Sub", "false").With("Supported", "norefersub")
	g.m.mu.Lock()
	defer g.m.mu.Unlock()
	m.URI = g.identity
	return m
}

// callReferral is the REFER of TS 24.379 10.1.1.2.4.2, 10.1.2.2.2.1 and 11.1.1.2.2.1.
func (r *ride) callReferral(g *leg, plan Plan, q request) (*sipua.Message, error) {
	uris := q.recipients
	var headers []sipbody.Header
	if plan.Group != "" {
		uris, q.info.RequestURI = []string{cmp.Or(plan.Identity, q.info.RequestURI)}, ""
		headers = []sipbody.Header{{Name: "Accept-Contact", Value: link.AcceptMCPTT}, {Name: "Accept-Contact", Value: link.AcceptICSI}}
	}
	for _, field := range q.header {
		headers = append(headers, sipbody.Header(field))
	}
	var body mimebody.Body
	// With SDP, the REFER itself says whether it asks for the floor (6.4).
	if q.implicit || q.keyMessage != nil || plan.FullDuplex || g.sdp.wanted().standing {
		offer := g.sdp.offer(q.implicit)
		if offer.MIKEY = q.keyMessage; plan.FullDuplex { // TS 24.380 14.2.6
			offer.Control = &mcsdp.Control{Endpoint: offer.Control.Endpoint, NoFloorControl: true}
		}
		body = append(body, g.sdp.quote(offer))
	}
	body = append(body, r.link.Info(q.info))
	var beside mimebody.Body
	if plan.Group != "" {
		body = append(body, q.location...)
	} else {
		beside = q.location
	}
	var targets []sipbody.Target
	for _, uri := range uris {
		targets = append(targets, sipbody.Target{URI: uri, Headers: headers, Body: body})
	}
	list, err := sipbody.ReferList(targets...)
	if err != nil {
		return nil, err
	}
	m := g.referRequest(sipbody.CID(list.ID), slices.Concat(mimebody.Body{list}, beside)...)
	if plan.Group == "" {
		m.With("Require", "multiple-refer")
	}
	if q.priority != "" {
		m.With("Resource-Priority", q.priority)
	}
	return m, nil
}

// refer makes a call over a session.
func (r *ride) refer(ctx context.Context, g *leg, plan Plan, q request) error {
	m, err := r.callReferral(g, plan, q)
	if err = cmp.Or(err, r.pressImplicitly(q)); err != nil {
		r.disembark(g)
		return err
	}
	f := &referral{answered: make(chan struct{}), confirmed: make(chan struct{}), refused: make(chan error, 1)}
	f.needsKey = r.protection.speech && plan.Group == "" && q.keyMessage == nil
	if !r.whileCurrent(func(*Call) { r.referral, f.awaitsInvite = f, r.asked != nil || plan.Type == sipbody.FirstToAnswer }) {
		return r.gone()
	}
	// The REFER runs on even if ctx ends: only its answer tells whether there is a call to leave.
	dialog, _ := g.current()
	var res *sipua.Message
	r.link.Go(func() {
		res, err = dialog.Refer(r.link.Context(), m, func(notify *sipua.Message) { r.referProgress(f, notify) })
		if f.err = r.link.Check(err); err == nil {
			f.identity = res.Contact().URI
		}
		close(f.answered)
	})
	select {
	case <-f.answered:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if err != nil {
		return r.referRefused(g, f, err)
	}
	var crossed bool
	r.whileCurrent(func(c *Call) {
		crossed, f.accepted = f.crossed, true
		if f.intruder != "" { // the server has no other call on the session, then
			r.identity = f.intruder
			r.confirm(false)
		}
		r.identity = cmp.Or(r.identity, f.identity)
		if info, _ := sipbody.FindInfo(res.Body); plan.Group == "" && !f.needsKey {
			c.status.Peer = cmp.Or(c.status.Peer, info.CalledParty)
		}
	})
	if crossed {
		r.disembark(g)
		return errDisplaced
	}
	// An implicit request is granted only when a callee accepts (TS 24.380 6.3.2.2), so its T101
	// must wait for the call. A chat has no callee, and floor control may be all that confirms it.
	if !q.implicit || plan.Type == sipbody.Chat {
		r.plane().Answered() // 9.2.2.3.5
	}
	select {
	case <-f.confirmed:
		r.plane().Answered()
		return nil
	case err := <-f.refused:
		return r.referRefused(g, f, err)
	case <-time.After(connectTimeout):
		return errors.New("the server took the request but never connected the call")
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// referRefused takes the ride off its session, unless the refusal only says that the server had begun the same call on it.
func (r *ride) referRefused(g *leg, f *referral, err error) error {
	var active, taken bool
	var intruder string
	r.whileCurrent(func(c *Call) {
		if active = c.status.State == Active; !active {
			r.referral, intruder = nil, f.intruder
		}
		taken = f.crossed || intruder != ""
	})
	if active {
		return nil
	}
	if intruder != "" {
		_, _ = g.referLeave(intruder, nil)
	}
	r.disembark(g)
	// A limit has an MCPTT warning; any other 486 is the session's own.
	if refusal, ok := errors.AsType[*sipua.StatusError](err); taken || ok && refusal.Status == 486 && (refusal.WarningCode == 0 || refusal.WarningCode >= 300) {
		return errSessionTaken
	}
	return err
}

// referProgress reads the NOTIFYs of a server that ignores Refer-Sub (RFC 3515 2.4.5).
func (r *ride) referProgress(f *referral, notify *sipua.Message) {
	refusal := sipua.ReferRefusal(notify)
	if refusal == nil {
		return
	}
	var current, active bool
	r.whileCurrent(func(c *Call) { current, active = r.referral == f, c.status.State == Active })
	switch {
	case !current:
	case refusal.WarningCode == warningNotAffiliated && !active: // the call can be made again
		select {
		case f.refused <- refusal:
		default:
		}
	default:
		r.finish(refusal)
	}
}

// confirm starts a call asked for by REFER. It needs the lock.
func (r *ride) confirm(infoPending bool) {
	if f := r.referral; f != nil && !f.needsKey && r.call.status.State != Active {
		r.settle(true, infoPending)
		r.activate()
		close(f.confirmed)
	}
}

func (r *ride) onConnect(m *floor.Connect) {
	var needsKey bool
	current := r.whileCurrent(func(c *Call) {
		// Only an invitation names an inviter (TS 24.380 9.3.2.3.3).
		if f := r.referral; f != nil && !f.accepted && m.Inviter != "" && m.Inviter != c.m.cfg.User && !r.invitationWillDo() {
			f.intruder = m.SessionID
			return
		}
		r.identity, r.served = cmp.Or(m.SessionID, r.identity), true
		c.status.Identity = r.identity
		c.status.FullDuplex = c.status.FullDuplex || r.target == "" && stream.FullDuplex(m)
		needsKey = r.referral != nil && r.referral.needsKey
		r.confirm(false)
	})
	if !current { // it has crossed our leaving, which must name it
		r.call.m.mu.Lock()
		r.identity = cmp.Or(m.SessionID, r.identity)
		r.call.m.mu.Unlock()
	}
	if needsKey && m.PCKMessage != nil {
		r.link.Go(func() { r.keyed(sipbody.Info{}, m.PCKMessage) })
	}
}

// reinvited takes the re-INVITE that tells how an emergency or first-to-answer request went (TS 24.379 6.2.8.1.16, 11.1.1.2.2.1).
func (r *ride) reinvited(info sipbody.Info, keyMessage []byte) {
	if r.call.plan.Type == sipbody.FirstToAnswer && !r.keyed(info, keyMessage) {
		return
	}
	r.whileCurrent(func(c *Call) {
		if endsUrgency(info) { // the call is up, but not at the level asked for
			r.settle(false, false)
		}
		r.confirm(info.Alert != sipbody.Absent || info.ImminentPeril != sipbody.Absent)
		if c.m.cfg.Emergency.Informed(c.Target(), info); c.plan.Alert && info.Alert == sipbody.False {
			c.m.cfg.Emergency.AlertRefused(c.Target()) // Connect came first, and seemed to grant it
		}
	})
	r.plane().Answered()
}

// keyed learns who answered a first-to-answer call, and that user's key. If it cannot, the call ends.
func (r *ride) keyed(info sipbody.Info, keyMessage []byte) bool {
	if err := r.learnPeer(r.ctx, info.CalledParty, keyMessage); err != nil {
		r.link.Go(func() { _ = r.leave(r.link.Context(), err) })
		return false
	}
	return r.whileCurrent(func(*Call) {
		if r.referral != nil {
			r.referral.needsKey = false
		}
		r.confirm(false)
	})
}
