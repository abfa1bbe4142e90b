package call

import (
	"cmp"
	"context"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// onRequest answers a request within the dialog.
func (g *leg) onRequest(r *sipua.Request) {
	info, err := sipbody.FindInfo(r.Body)
	if err != nil {
		_ = r.Reply(400)
		return
	}
	_, current := g.current()
	switch {
	case g.session != nil && r.Method == sipua.INVITE && g.invites(r, info, current): // TS 24.379 10.1.1.2.2.2
		if g.awaitVacant(r.Context()) {
			g.m.invited(g.link, r, g)
		} else {
			_ = r.Reply(486)
		}
	case r.Method == sipua.INVITE || r.Method == sipua.UPDATE:
		g.modified(r, info, current)
	case r.Method == sipua.INFO:
		if current != nil {
			g.m.cfg.Emergency.Informed(current.call.Target(), info)
		}
		_ = r.Reply(200)
	case r.Method == sipua.NOTIFY:
		_ = r.Reply(200)
	default:
		_ = r.Reply(405)
	}
}

// invites reports whether a re-INVITE on a session brings a new call, rather than news of the one on it, if any.
func (g *leg) invites(r *sipua.Request, info sipbody.Info, current *ride) bool {
	if current == nil {
		// News of an emergency can cross the end of its call, and names no type of session.
		return info.SessionType != "" || g.m.summons(info) || info.CallingUser != "" && cmp.Or(info.Emergency, info.ImminentPeril) == sipbody.Absent
	}
	// A new call names itself in Contact (TS 24.379 6.3.2.2.3), and an urgent one does not come this way (6.3.2.2.6.3).
	identity := g.callIdentity(r.Contact().URI)
	g.m.mu.Lock()
	another := identity != "" && identity != current.identity
	g.m.mu.Unlock()
	plain := cmp.Or(info.Emergency, info.ImminentPeril, info.Alert) == sipbody.Absent
	invitation := another && plain && info.CallingUser != "" && info.CallingUser != g.m.cfg.User
	return info.SessionType != "" && (invitation || r.Header.Has("Answer-Mode"))
}

// summons reports what may be the invitation to a chat group's urgent call, which need name
// no type of session either (TS 24.379 6.3.3.1.7, 10.1.2.3.2.2). News need not name its group (6.3.3.1.6).
func (m *Manager) summons(info sipbody.Info) bool {
	if info.CallingGroup == "" || info.Emergency != sipbody.True && info.ImminentPeril != sipbody.True {
		return false
	}
	group := m.ownGroup(info)
	if route, known := m.cfg.Directory.Route(group); known && groupType(route) != sipbody.Chat {
		return false
	}
	c := m.GroupCall(group)
	return c == nil || c.Status().State != Active
}

// modified answers the server's new offer (TS 24.379 8.3.1.2, 10.1.1.2.1.6, 11.1.1.2.1.3).
func (g *leg) modified(r *sipua.Request, info sipbody.Info, current *ride) {
	res := sipua.NewResponse(200)
	var key []byte
	if data := r.Body.Data(sipbody.TypeSDP); data != nil {
		secure := g.sdp.wanted().speech
		if current != nil {
			secure = current.protection.speech
		}
		x, err := g.sdp.answer(g.link.Context(), data, secure)
		if err == nil {
			err = g.sdp.agree(x)
		}
		if err != nil {
			_ = r.Reply(488)
			return
		}
		res.Body, key = mimebody.Body{g.sdp.write(x.Answer)}, x.Offer.MIKEY
	} else if r.Method == sipua.INVITE { // it asks for an offer, and ours has not changed
		res.Body = mimebody.Body{{Type: sipbody.TypeSDP, Data: g.sdp.repeat()}}
	}
	if current != nil {
		current.updated(r.Message, info, key)
	}
	if r.Respond(res) == nil && g.session != nil {
		g.link.Go(func() {
			if err := g.checkPaths(g.link.Context()); err != nil {
				g.abort(err)
			}
		})
	}
}

// modify sends a new offer in a re-INVITE or UPDATE, to which finish adds the rest.
func (g *leg) modify(ctx context.Context, method sipua.Method, implicit bool, finish func(*sipua.Message)) (*sipua.Message, error) {
	dialog, _ := g.current()
	var offer *mcsdp.Description
	var answered bool
	var unusable error
	// The answer comes in a 183 if the server corrects Resource-Priority, and only the first counts (TS 24.379 6.3.3.1.8).
	take := func(res *sipua.Message) {
		answered = true
		if _, err := g.sdp.answered(offer, res.Body.Data(sipbody.TypeSDP)); err != nil {
			unusable = err
			g.link.Go(func() { g.abort(err) }) // the two sides no longer agree on the media
		}
	}
	res, err := dialog.ModifyEarly(ctx, func() *sipua.Message {
		offer, answered = g.sdp.offer(implicit), false
		m := sipua.NewRequest(method, "", g.sdp.write(offer))
		finish(m)
		return m
	}, take)
	if err != nil {
		return res, g.link.Check(err)
	}
	if !answered {
		take(res)
	}
	return res, unusable
}
