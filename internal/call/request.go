package call

import (
	"cmp"
	"context"
	"errors"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/documents"
	"github.com/mcpttgo/mcptt-go/internal/client/emergency"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// request is what an INVITE and a REFER for a call have in common.
type request struct {
	info       sipbody.Info
	recipients []string
	header     sipua.Header // for the callee: how to answer
	priority   string       // Resource-Priority
	location   mimebody.Body
	keyMessage []byte
	implicit   bool
}

// dial sets the ride up, over a free session or on demand.
func (r *ride) dial(ctx context.Context, plan Plan, route *documents.Route) error {
	ctx, cancel := context.WithCancelCause(ctx)
	defer cancel(nil)
	defer context.AfterFunc(r.ctx, func() { cancel(context.Cause(r.ctx)) })()
	q := r.request(plan, route)
	presumed := q.priority != "" && (plan.Level == emergency.Normal || plan.unasked)
	for retyped, reaffiliated := false, false; ; {
		var err error
		if plan.Type == sipbody.Private && len(plan.Users) > 0 && r.protection.speech {
			if q.keyMessage, err = r.createKey(ctx, plan.Users[0]); err != nil {
				return err
			}
		}
		err = r.send(ctx, plan, route, q)
		refusal, refused := errors.AsType[*sipua.StatusError](err)
		switch holder := redirection(refusal); {
		case err == nil:
			if presumed && q.priority == "" {
				r.call.m.cfg.Emergency.Told(r.call.Target(), sipbody.Info{Emergency: sipbody.False, ImminentPeril: sipbody.False})
			}
			return nil
		case !refused || ctx.Err() != nil:
			return cmp.Or(context.Cause(ctx), err)
		case holder.Validate() == nil && plan.Type == sipbody.Private && len(plan.Users) == 0:
			// The server names the user who holds the alias, for whom a key can now be made (11.1.1.2.1.1).
			plan.Users, q.recipients = []mcid.User{holder}, []string{string(holder)}
			q.info.CallToAlias, q.info.CalledAlias = sipbody.Absent, plan.ToAlias
			r.whileCurrent(func(*Call) { r.identify(holder) })
		case refusal.WarningCode == warningNotAffiliated:
			// Some servers show the user as affiliated before the client has published that.
			if reaffiliated || !r.call.reaffiliate(ctx) {
				return cmp.Or(context.Cause(ctx), err)
			}
			reaffiliated = true
		case refusal.Status == 403 && presumed && q.priority != "":
			// We may have missed the end of the group's emergency, and so claim too much (10.1.1.4.2 step 12).
			r.whileCurrent(func(*Call) { r.settle(false, false) })
			plan.Level = emergency.Normal
			q = r.request(plan, route)
			q.priority = ""
		case otherType[refusal.WarningCode] != "" && route != nil && route.Target != route.Group.ID && !retyped:
			// A constituent's document does not say of which type its temporary group is.
			q.info.SessionType, retyped = otherType[refusal.WarningCode], true
		default:
			return err
		}
	}
}

// warningNotAffiliated is "user is not affiliated to this group" (TS 24.379 4.4.2).
const warningNotAffiliated = 120

// reaffiliate publishes the affiliation to the call's group again, and reports whether calling again can help.
func (c *Call) reaffiliate(ctx context.Context) bool {
	publish := c.m.cfg.Reaffiliate
	return publish != nil && c.plan.Group != "" && publish(ctx, c.plan.Group)
}

// otherType is what the warnings of TS 24.379 4.4.2 say that a group is.
var otherType = map[int]sipbody.SessionType{117: sipbody.Prearranged, 118: sipbody.Chat}

func redirection(refusal *sipua.StatusError) mcid.User {
	if refusal == nil || refusal.Status != 300 || refusal.Response == nil {
		return ""
	}
	info, _ := sipbody.FindInfo(refusal.Response.Body)
	return mcid.User(info.RequestURI)
}

func (r *ride) request(plan Plan, route *documents.Route) request {
	m := r.call.m
	q := request{info: sipbody.Info{SessionType: plan.Type, Alias: plan.Alias}, implicit: plan.RequestFloor}
	if route != nil {
		q.info.RequestURI, q.info.Client, q.info.AssociatedGroup = string(route.Target), m.cfg.Client, route.Associated()
	}
	if plan.Broadcast {
		q.info.Broadcast = sipbody.True
	}
	for _, user := range plan.Users {
		q.recipients = append(q.recipients, string(user))
	}
	if plan.Type == sipbody.Private { // TS 24.379 11.1.1.2.1.1 step 14B
		q.info.Forwardings = new(0)
	}
	if plan.ToAlias != "" {
		q.recipients, q.info.CallToAlias = []string{string(plan.ToAlias)}, sipbody.True
	}
	switch plan.Commencement {
	case Automatic:
		q.header.Add("Answer-Mode", "Auto")
	case Manual:
		q.header.Add("Answer-Mode", "Manual")
	case Forced:
		q.header.Add("Priv-Answer-Mode", "Auto")
	}
	if plan.Level != emergency.Normal {
		asked := m.cfg.Emergency.Raise(r.call.Target(), plan.Level, plan.Alert)
		asked.Apply(&q.info)
		if !r.whileCurrent(func(*Call) { r.asked = &asked }) {
			m.cfg.Emergency.Refused(asked)
		}
	}
	if level := cmp.Or(plan.Level, m.cfg.Emergency.Priority(r.call.Target())); level != emergency.Normal {
		q.priority = m.resourcePriority(level)
	}
	q.location = m.locationFor(plan.Urgency)
	return q
}

// needsInvite reports whether a REFER will not do. After one, the client would not see the refusal of a priority that
// it only presumes (TS 24.379 10.1.1.3.1.2 step 13); and one with a single entry must be for a private call (11.1.1.3.1.2 step 6).
func (q request) needsInvite(plan Plan) bool {
	return q.priority != "" && plan.Level == emergency.Normal || plan.Type == sipbody.FirstToAnswer && len(q.recipients) == 1
}

func (r *ride) send(ctx context.Context, plan Plan, route *documents.Route, q request) error {
	if !plan.OnDemand && !q.needsInvite(plan) {
		if err := r.overSession(ctx, plan, q); !errors.Is(err, errSessionTaken) {
			return err
		}
	}
	m := r.call.m
	g, err := m.openLeg(ctx, r.link, terms{protection: r.protection, control: !plan.FullDuplex, priority: m.floorPriority(route)}, nil)
	if err != nil {
		return err
	}
	if err := r.board(g, g.media.NewCall); err != nil {
		g.close(err)
		return err
	}
	err = r.invite(ctx, g, plan, q)
	if dialog, _ := g.current(); err != nil && dialog == nil {
		r.disembark(g)
		g.close(err)
	}
	return err
}

// disembark takes the ride off a leg on which the server never had it.
func (r *ride) disembark(g *leg) {
	r.alight(g)
	r.call.m.mu.Lock()
	defer r.call.m.mu.Unlock()
	r.leg, r.referral, r.identity = nil, nil, ""
}

func (r *ride) pressImplicitly(q request) error {
	if !q.implicit {
		return nil
	}
	return r.plane().PressImplicitly(r.call.press(stream.TalkOptions{}))
}

// invite makes an on-demand call (TS 24.379 10.1.1.2.1.1, 10.1.2.2.1.1, 11.1.1.2.1.1).
func (r *ride) invite(ctx context.Context, g *leg, plan Plan, q request) error {
	if err := r.pressImplicitly(q); err != nil {
		return err
	}
	offer := g.sdp.offer(q.implicit)
	offer.MIKEY = q.keyMessage
	m := g.invitation(g.sdp.write(offer), r.link.Info(q.info))
	if q.recipients != nil {
		m.Body = append(m.Body, sipbody.RecipientList(q.recipients...))
		m.With("Require", "recipient-list-invite") // RFC 5366 4
	}
	m.Body, m.Header, m.URI = append(m.Body, q.location...), append(m.Header, q.header...), cmp.Or(plan.Identity, m.URI)
	if q.priority != "" {
		m.With("Resource-Priority", q.priority)
	}
	answers := g.answersTo(offer)
	outcome := make(chan error, 1)
	_, err := r.link.Agent.Invite(ctx, m, g.options(func(res *sipua.Message) {
		if res.Status < 200 {
			answers.provisional(res)
		}
		switch {
		case res.Status == 180:
			r.whileCurrent(func(c *Call) {
				if c.status.State == Dialling {
					c.enter(Ringing)
				}
			})
		case res.Status >= 200 && len(outcome) == 0:
			answer, err := answers.final(res)
			if err == nil {
				err = r.accepted(ctx, res, answer.MIKEY)
			}
			outcome <- err
		}
	}))
	if err != nil {
		return r.link.Check(err)
	}
	return <-outcome
}

// accepted starts a call whose INVITE has had its 2xx.
func (r *ride) accepted(ctx context.Context, res *sipua.Message, keyMessage []byte) error {
	info, err := sipbody.FindInfo(res.Body)
	if err != nil {
		return err
	}
	if err := r.learnPeer(ctx, info.CalledParty, keyMessage); err != nil {
		return err
	}
	if !r.whileCurrent(func(*Call) {
		r.identity = res.Contact().URI
		r.settle(true, infoPending(res))
		r.activate()
	}) {
		return r.gone()
	}
	r.plane().Answered()
	return nil
}
