package call

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/link"
	"github.com/mcpttgo/mcptt-go/internal/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sipua"
)

// connectTimeout is how long a call asked for by REFER may take to connect: as long as a proxy lets an INVITE ring (RFC 3261 16.6).
const connectTimeout = 3 * time.Minute

// referral is a call that we have asked for over a session. The 2xx to the
// REFER only says that the server will try; a Connect or a re-INVITE says that the call is up.
type referral struct {
	answered  chan struct{} // closed when the REFER has its response
	refused   bool          // set before that
	needsKey  bool          // the callee's key is still to come
	confirmed chan struct{}
	// awaitsInvite is set while the next re-INVITE is the server's word on this call's set-up (TS 24.379 6.2.8.1.16).
	awaitsInvite bool
}

// boardSession takes a free session whose protection is the call's, if there is one.
func (r *ride) boardSession() *leg {
	m := r.call.m
	var legs []*leg
	m.mu.Lock()
	for _, s := range m.sessions {
		if s.leg != nil && s.leg.link == r.link {
			legs = append(legs, s.leg)
		}
	}
	m.mu.Unlock()
	for _, g := range legs {
		if g.sdp.wanted().protection == r.protection && r.board(g, g.media.NewCall) == nil {
			return g
		}
	}
	return nil
}

func (g *leg) referRequest(referTo string, body ...mimebody.Part) *sipua.Message {
	m := g.link.Request(sipua.REFER, body...).With("Refer-To", "<"+referTo+">").With("Refer-Sub", "false").With("Supported", "norefersub")
	m.URI = "" // the session's identity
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
	f := &referral{answered: make(chan struct{}), confirmed: make(chan struct{})}
	f.needsKey = r.protection.speech && plan.Group == "" && q.keyMessage == nil
	if !r.whileCurrent(func(*Call) { r.referral, f.awaitsInvite = f, r.asked != nil || plan.Type == sipbody.FirstToAnswer }) {
		return context.Cause(r.ctx)
	}
	// The REFER runs on even if ctx ends: only its answer tells whether there is a call to leave.
	dialog, _ := g.current()
	var res *sipua.Message
	r.link.Go(func() {
		res, err = dialog.Refer(r.link.Context(), m, r.referProgress)
		f.refused = r.link.Check(err) != nil
		close(f.answered)
	})
	select {
	case <-f.answered:
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	if err != nil {
		r.disembark(g)
		return err
	}
	r.whileCurrent(func(c *Call) {
		r.identity = cmp.Or(r.identity, res.Contact().URI)
		if info, _ := sipbody.FindInfo(res.Body); plan.Group == "" && !f.needsKey {
			c.status.Peer = cmp.Or(c.status.Peer, info.CalledParty)
		}
	})
	r.plane().Answered() // TS 24.380 9.2.2.3.5
	select {
	case <-f.confirmed:
		return nil
	case <-time.After(connectTimeout):
		return errors.New("the server took the request but never connected the call")
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// referProgress reads the NOTIFYs of a server that ignores Refer-Sub (RFC 3515 2.4.5).
func (r *ride) referProgress(m *sipua.Message) {
	fields := strings.Fields(string(m.Body.Data("message/sipfrag")))
	if len(fields) < 2 {
		return
	}
	if status, _ := strconv.Atoi(fields[1]); status >= 300 {
		r.finish(sipua.Refuse(status, 0, ""))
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
	r.whileCurrent(func(c *Call) {
		r.identity = cmp.Or(m.SessionID, r.identity)
		c.status.Identity = r.identity
		needsKey = r.referral != nil && r.referral.needsKey
		r.confirm(false)
	})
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
		r.confirm(info.Alert != sipbody.Absent || info.ImminentPeril != sipbody.Absent)
		c.m.cfg.Emergency.Informed(c.Target(), info)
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
		r.referral.needsKey = false
		r.confirm(false)
	})
}

// DisconnectError is the end of a call over a session for a reason that the server gave (TS 24.380 8.3.3.11).
type DisconnectError struct{ Cause floor.DisconnectCause }

func (e *DisconnectError) Error() string {
	return fmt.Sprintf("the server disconnected the call: %v", e.Cause)
}

// ErrNotConnected is why a call over a session ended before it began, when the server gave no reason.
var ErrNotConnected = errors.New("the call was declined or could not be connected")

func (r *ride) onDisconnect(m *floor.Disconnect) {
	var cause error
	r.whileCurrent(func(c *Call) {
		reason, given := m.Cause.Value, m.Cause.Present
		failed := reason <= floor.DisconnectDecryptionFailed || reason >= floor.DisconnectBearerFailed
		switch {
		case given && (failed || c.status.State != Active):
			cause = &DisconnectError{reason}
		case c.status.State == Incoming:
			cause = ErrMissed
		case c.status.State != Active:
			cause = ErrNotConnected
		}
	})
	// The session is free from this moment, and the server's next Connect may be right behind.
	if g, first := r.stop(cause); first && g != nil {
		g.m.mu.Lock()
		g.ride = nil
		g.m.mu.Unlock()
		r.link.Go(func() { r.alight(g) })
	}
}

// leaveSession leaves a call and keeps its session (TS 24.379 6.2.4.2, 6.2.5.2). The
// session stays taken until the server has agreed, so that nothing of this call reaches the next.
func (r *ride) leaveSession(ctx context.Context, g *leg, reason mimebody.Body) error {
	r.plane().Stop()
	outcome := make(chan error, 1)
	r.link.Go(func() {
		err := r.referBye(g, reason)
		r.alight(g)
		if outcome <- err; err != nil {
			g.abort(err) // the server may still have the call on it
		}
	})
	select {
	case err := <-outcome:
		return err
	case <-r.link.Context().Done():
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (r *ride) referBye(g *leg, reason mimebody.Body) error {
	g.m.mu.Lock()
	f := r.referral
	g.m.mu.Unlock()
	if f != nil {
		select {
		case <-f.answered:
		case <-r.link.Context().Done():
			return nil
		}
		if f.refused {
			return nil
		}
	}
	dialog, _ := g.current()
	g.m.mu.Lock()
	identity := r.identity
	g.m.mu.Unlock()
	identity = cmp.Or(identity, dialog.RemoteTarget())
	_, err := dialog.Refer(r.link.Context(), g.referRequest(identity+";method=BYE", reason...), nil)
	if status := sipua.StatusOf(r.link.Check(err)); status == 404 || status == 481 && dialog.Err() == nil {
		return nil // the call had just ended
	}
	return err
}
