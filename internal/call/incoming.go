package call

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// ringTimeout is how long a call waits for the user's answer.
const ringTimeout = time.Minute

// invitation is an INVITE that waits for its answer.
type invitation struct {
	request  *sipua.Request
	exchange stream.Exchange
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
	// Before the call is admitted, which may move one that the user is in.
	replaced, err := m.replacedBy(ctx, request)
	if err != nil {
		refuse(err)
		return
	}
	r, joined, err := m.arrive(ctx, l, arrival{
		info: info, identity: request.Contact().URI, keyMessage: offer.MIKEY, clear: !offer.Speech.Secure,
		fullDuplex: offer.Control == nil || offer.Control.NoFloorControl,
	})
	if err != nil {
		refuse(err)
		return
	}
	if err := r.takeInvitation(ctx, request, over, replaced, offer); err != nil {
		refuse(err)
		r.finish(err)
		return
	}
	if request.Header.Contains("Require", "replaces") {
		m.cfg.Habits.Met(habit.RequiresReplaces, "the server requires the extension that replaces a session; the client supports it")
	}
	r.hearInvitation(info, request, joined)
	if over != nil && info.SessionType == "" && r.call.plan.Type == sipbody.Chat {
		l.Go(r.leaveUnlessServed)
	}
	if joined || !m.rings(r.call.plan.Type, request) {
		_ = r.answer() // on failure the call has ended, with the cause
		return
	}
	r.ring(request)
}

// leaveUnlessServed ends a call whose re-INVITE was only late news of one that the user had left.
// After a real invitation the server sends Connect (TS 24.380 9.3.2.3.5).
func (r *ride) leaveUnlessServed() {
	select {
	case <-time.After(crossingPatience):
	case <-r.ctx.Done():
		return
	}
	var served bool
	if r.whileCurrent(func(*Call) { served = r.served }) && !served {
		_ = r.leave(r.link.Context(), nil)
	}
}

// rings reports whether the user must answer (TS 24.379 10.1.1.2.1.2 steps 7 and 8, 11.1.1.2.1.2 steps 8 to 10).
func (m *Manager) rings(t sipbody.SessionType, request *sipua.Request) bool {
	asks := func(name, mode string) bool {
		value, _ := sipua.ParseValue(request.Header.Get(name))
		return strings.EqualFold(value, mode)
	}
	switch {
	case t == sipbody.FirstToAnswer:
		return true
	case t == sipbody.Chat, asks("Priv-Answer-Mode", "Auto"): // a chat group invites only to an emergency
		return false
	case request.InDialog() && !asks("Answer-Mode", "Auto"): // a re-INVITE implies manual answer (6.3.2.2.6.3 note 1)
		return true
	}
	return asks("Priv-Answer-Mode", "Manual") || asks("Answer-Mode", "Manual") || m.cfg.ManualAnswer()
}

// takeInvitation boards a leg and prepares the answer.
func (r *ride) takeInvitation(ctx context.Context, request *sipua.Request, g, replaced *leg, offer *mcsdp.Description) (err error) {
	m, onDemand := r.call.m, g == nil
	if onDemand {
		t := terms{protection: r.protection, control: offer.Control != nil}
		if t.control {
			t.priority = offer.Control.Priority
		}
		if replaced != nil {
			g, err = m.replaceSession(ctx, r.link, replaced, t)
		} else {
			g, err = m.openLeg(ctx, r.link, t, nil)
		}
		if err != nil {
			return err
		}
	}
	start := func(config stream.CallConfig) (*stream.Call, error) {
		config.Identity = g.callIdentity(request.Contact().URI)
		return g.media.NewCall(config)
	}
	if err := r.board(g, start); err != nil {
		if onDemand {
			g.close(err)
		}
		return err
	}
	x, err := g.sdp.answer(ctx, request.Body.Data(sipbody.TypeSDP), r.protection.speech)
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
		return stream.ErrEnded
	}
	return nil
}

// callIdentity returns the Contact of an invitation, unless that only names the session, as the Disconnect of any call may.
func (g *leg) callIdentity(contact string) string {
	g.m.mu.Lock()
	defer g.m.mu.Unlock()
	if contact == g.identity {
		return ""
	}
	return contact
}

func response(status int, body ...mimebody.Part) *sipua.Message {
	res := sipua.NewResponse(status, body...).With("Require", "timer").With("Supported", "replaces")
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

// decline refuses an invitation that has no answer yet, and reports whether there was one.
func (r *ride) decline(cause error) bool {
	r.call.m.mu.Lock()
	in := r.invitation
	r.invitation = nil
	r.call.m.mu.Unlock()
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
	if state := c.Status().State; state == Dialling || state == Ringing {
		return fmt.Errorf("%w: it is an outgoing call", ErrState)
	}
	return c.await(ctx)
}

// answer is the automatic commencement of TS 24.379 6.2.3.1.1.
func (r *ride) answer() error {
	replaced, err := r.accept()
	if err != nil {
		r.finish(err)
	}
	if replaced != nil { // its BYE follows the response (TS 24.379 6.2.3.1.1 step 9)
		r.link.Go(func() { replaced.abort(errReplaced) })
	}
	return fault(err)
}

// accept sends the 200, if the invitation is still open, and returns the leg of any session that it has replaced.
// The boarding lock keeps a Hangup from sending its BYE ahead of the 200.
func (r *ride) accept() (*leg, error) {
	r.boarding.Lock()
	defer r.boarding.Unlock()
	var in *invitation
	var g *leg
	if r.whileCurrent(func(*Call) { in, g, r.invitation = r.invitation, r.leg, nil }); in == nil {
		return nil, nil
	}
	if err := context.Cause(in.request.Context()); err != nil {
		return nil, err
	}
	replaced := g.takeOver()
	if err := g.sdp.agree(in.exchange); err != nil {
		_ = in.request.Reply(488)
		return replaced, err
	}
	// The media plane is ready before the 200 leaves, since speech may follow it at once.
	r.whileCurrent(func(*Call) { r.activate() })
	r.media.Answered()
	return replaced, in.request.Respond(response(200, g.sdp.write(in.exchange.Answer)).With("Recv-Info", infoPackage))
}
