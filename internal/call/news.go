package call

import (
	"cmp"
	"slices"
	"strings"

	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/emergency"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// refreshed takes a re-INVITE or UPDATE that has no body but the unchanged SDP.
// With a Resource-Priority it can be more than a refresh (TS 24.379 6.3.2.1.8.5).
func (g *leg) refreshed(m *sipua.Message) {
	_, r := g.current()
	if r == nil || !m.Header.Has("Resource-Priority") {
		return
	}
	var active, needsKey, mayBeUrgent bool
	r.whileCurrent(func(c *Call) {
		active, needsKey = c.status.State == Active, r.referral != nil && r.referral.needsKey
		mayBeUrgent = r.asked != nil || r.target != "" // a group can be in an emergency already
	})
	// The word that a call is up comes only for an urgent one, with its priority and any key that is due.
	if needsKey || !active && (!mayBeUrgent || g.m.hasNormalPriority(m)) {
		return
	}
	r.updated(m, sipbody.Info{}, nil)
}

// updated takes what the server's re-INVITE or UPDATE says about the call.
func (r *ride) updated(m *sipua.Message, info sipbody.Info, keyMessage []byte) {
	manager := r.call.m
	var awaited bool
	r.whileCurrent(func(c *Call) {
		active := c.status.State == Active
		if active && r.endsByPriority(m, info) {
			info.Emergency, info.ImminentPeril = sipbody.False, sipbody.False
		}
		f := r.referral
		if f == nil || m.Method != sipua.INVITE {
			return
		}
		// Once the call is up, a re-INVITE about another user is that user's doing. So is one
		// that ends the emergency, which need name nobody (TS 24.379 6.3.3.1.10).
		ours := f.awaitsInvite && (info.CallingUser == "" || info.CallingUser == manager.cfg.User) && !endsUrgency(info)
		awaited = ours || !active
		if awaited || endsUrgency(info) {
			f.awaitsInvite = false
		}
		if contact := m.Contact().URI; awaited && r.identity == "" && !sipua.SameURI(contact, r.leg.identity) {
			r.identity, c.status.Identity = contact, contact // no Connect has named the call
		}
	})
	if awaited {
		r.reinvited(info, keyMessage)
		return
	}
	if endsUrgency(info) && info.CallingUser == "" {
		manager.cfg.Habits.Met(habit.BareReinvite, "the server ends an emergency without saying who did; the client reports it with no user")
	}
	manager.cfg.Alerts.Hear(r.call.Target(), info, m)
}

// endsUrgency reports whether a body says that the call is back at the normal level.
func endsUrgency(info sipbody.Info) bool {
	flags := []sipbody.Flag{info.Emergency, info.ImminentPeril}
	return slices.Contains(flags, sipbody.False) && !slices.Contains(flags, sipbody.True)
}

// endsByPriority reports whether a re-INVITE ends the call's emergency or imminent peril by its Resource-Priority
// alone. Anyone on the way can write that, so it counts only where bodies are not signed either.
func (r *ride) endsByPriority(m *sipua.Message, info sipbody.Info) bool {
	manager := r.call.m
	silent := cmp.Or(info.Emergency, info.ImminentPeril) == sipbody.Absent
	urgent := manager.cfg.Emergency.Level(r.call.Target()) != emergency.Normal
	return m.Method == sipua.INVITE && silent && urgent && r.link.Protection().NoIntegrity && manager.hasNormalPriority(m)
}

// hasNormalPriority reports whether a request's Resource-Priority lists the value for normal calls, and none for urgent ones.
func (m *Manager) hasNormalPriority(request *sipua.Message) bool {
	lists := func(level emergency.Level) bool {
		value := m.resourcePriority(level)
		return slices.ContainsFunc(request.Header.List("Resource-Priority"), func(item string) bool { return strings.EqualFold(item, value) })
	}
	return lists(emergency.Normal) && !lists(emergency.Emergency) && !lists(emergency.ImminentPeril)
}
