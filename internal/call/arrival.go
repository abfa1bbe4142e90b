package call

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/documents"
	"github.com/mcpttgo/mcptt-go/internal/client/emergency"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// crossingPatience is how long an invitation waits for news that it may have overtaken.
const crossingPatience = 5 * time.Second

var (
	errBusy         = errors.New("the user is already joining the call")
	errTakesNoCalls = errors.New("the answer mode is never")
	errOccupied     = errors.New("the user is in another private call")
)

// anonymous is what a Connect may have for an inviter who is not to be named (TS 24.380 8.3.4, 9.3.2.3.3).
var anonymous = []mcid.User{"sip:anonymous@invalid.invalid", "anonymous@anonymous.invalid", "sip:anonymous@anonymous.invalid"}

// arrival is a call that the server brings, by INVITE or by Connect.
type arrival struct {
	info       sipbody.Info
	identity   string
	fullDuplex bool
	keyMessage []byte
	clear      bool // the offer is RTP/AVP
	anonymous  bool
}

// arrive admits an incoming call, and returns its ride and whether the user was in the call already.
func (m *Manager) arrive(ctx context.Context, l *link.Link, a arrival) (r *ride, joined bool, err error) {
	plan := Plan{Description: Description{Type: a.info.SessionType, Incoming: true, Broadcast: a.info.Broadcast == sipbody.True}}
	takesCalls := m.cfg.TakesCalls()
	if plan.Type == sipbody.Private || plan.Type == sipbody.FirstToAnswer || a.info.CallingGroup == "" {
		if !takesCalls {
			return nil, false, errTakesNoCalls
		}
		r, err = m.arrivePrivate(ctx, l, a, plan)
		return r, false, err
	}
	target := a.info.CallingGroup
	route, err := m.routeTo(ctx, m.ownGroup(a.info), target)
	if err != nil {
		return nil, false, err
	}
	plan.Group, plan.Type = route.Group.ID, groupType(route)
	p, err := m.protect(&route)
	if err != nil {
		return nil, false, err
	}
	ctx, cancel := context.WithTimeout(ctx, crossingPatience)
	defer cancel()
	m.mu.Lock()
	defer m.mu.Unlock()
	c, err := m.settled(ctx, a, plan.Group)
	switch joined = c != nil; {
	case err != nil:
	case !joined && !takesCalls:
		err = errTakesNoCalls
	case !joined:
		c, err = m.newCall(plan, Status{Peer: a.info.CallingUser, PeerAlias: a.info.Alias})
	case c.ride != nil: // the server has moved the call, or does not know that we are in it
		old := c.ride
		l.Go(func() { _ = old.leave(l.Context(), nil) })
		c.enter(Rejoining)
	}
	if err != nil {
		return nil, false, err
	}
	return c.newRide(l, target, p), joined, nil
}

// settled returns the call that an invitation is for, if the user has it, once
// no other way into it is under way. It needs the lock, and lets go of it to wait.
//
// When two users call a group at once, each one's request crosses the other's
// invitation. Refusing that at once could leave the first caller alone, and fail both.
func (m *Manager) settled(ctx context.Context, a arrival, group mcid.Group) (*Call, error) {
	target := a.info.CallingGroup
	for waited := false; ; waited = true {
		c := m.callFor(group, target)
		if c == nil || c.ride == nil {
			return c, nil
		}
		r, changed := c.ride, c.changed
		if c.status.State == Active {
			// Each constituent of a temporary group invites its members, under an identity of its own (TS 24.379 6.3.4.1.2).
			// A Connect does not say which one it comes through.
			temporary, through := r.target != c.plan.Group, a.info.AssociatedGroup
			late := (r.identity == a.identity || temporary && through == "") && time.Since(r.since) < crossingPatience
			if r.target == target && (waited || late || temporary && through != "" && through != c.plan.Group) {
				return nil, errBusy
			}
			return c, nil
		}
		m.mu.Unlock()
		select {
		case <-changed:
		case <-r.ctx.Done():
		case <-ctx.Done():
		}
		if m.mu.Lock(); ctx.Err() != nil {
			return nil, errBusy
		}
	}
}

// arrivePrivate is TS 24.379 11.1.1.2.1.2 steps 1 to 8.
func (m *Manager) arrivePrivate(ctx context.Context, l *link.Link, a arrival, plan Plan) (r *ride, err error) {
	var key *mikey.Key
	caller, first := a.info.CallingUser, plan.Type == sipbody.FirstToAnswer
	if a.keyMessage != nil && !first && m.cfg.Keys != nil {
		if key, caller, err = m.openKey(ctx, a.keyMessage, caller); err != nil {
			return nil, err
		}
	}
	if err := caller.Validate(); err != nil && (caller != "" || !a.anonymous) {
		return nil, fmt.Errorf("the caller: %w", err)
	}
	if plan.Users, plan.FullDuplex = []mcid.User{caller}, a.fullDuplex; !first {
		plan.Type = sipbody.Private
	}
	p, _ := m.protect(nil)
	// The label RTP/AVP does not turn off what the profile asks for.
	p.speech = key != nil || first && m.cfg.Keys != nil && (p.speech || !a.clear)
	if err := m.permitClear(!p.speech, "the caller sent no key"); err != nil {
		return nil, err
	}
	m.mu.Lock()
	defer m.mu.Unlock()
	if first && slices.ContainsFunc(m.calls, func(c *Call) bool { return c.plan.Group == "" && c.status.State == Active }) {
		return nil, errOccupied // step 8c
	}
	// A key is not spent on a call that is refused, which the server may offer again.
	if err := m.admit(plan.Description); err != nil {
		return nil, err
	}
	if err := m.spent.spend(key, caller, time.Now()); err != nil {
		return nil, err
	}
	c, err := m.newCall(plan, Status{Peer: caller, PeerAlias: a.info.Alias})
	if err != nil {
		return nil, err
	}
	r = c.newRide(l, "", p)
	r.key.own = first
	r.key.Store(key)
	return r, nil
}

// ownGroup returns the group by which the user is in the call: a constituent, if the called group is a temporary one.
func (m *Manager) ownGroup(info sipbody.Info) mcid.Group {
	if m.cfg.Directory.Group(info.AssociatedGroup) != nil {
		return info.AssociatedGroup
	}
	return info.CallingGroup
}

// hearInvitation also corrects a state whose end was missed. An ordinary call to a group
// that is in an emergency shows that only in its Resource-Priority (TS 24.379 10.1.1.4.1.1).
// A re-INVITE (6.3.2.2.6.3) and an invitation to a temporary group (6.3.4.1.2) do not pass that on.
//
// Where bodies are signed, the header counts only in the first INVITE of a call that the user is not in.
func (r *ride) hearInvitation(info sipbody.Info, invite *sipua.Request, joined bool) {
	m := r.call.m
	priority := invite.Header.Get("Resource-Priority")
	passedOn := !invite.InDialog() && info.AssociatedGroup == ""
	ordinary := priority == "" && passedOn || strings.EqualFold(priority, m.resourcePriority(emergency.Normal))
	if ordinary && (r.link.Protection().NoIntegrity || !joined && !invite.InDialog()) {
		info.Emergency, info.ImminentPeril = cmp.Or(info.Emergency, sipbody.False), cmp.Or(info.ImminentPeril, sipbody.False)
	}
	if info.Alert == sipbody.False {
		info.Alert = sipbody.Absent
	}
	m.cfg.Alerts.Hear(r.call.Target(), info, invite.Message)
}

// refusal returns the response for the reason why a call cannot be taken.
func refusal(err error) error {
	switch {
	case errors.Is(err, errKeyMessage):
		return link.BadKeyMessage()
	case errors.Is(err, errBusy), errors.Is(err, errOccupied), errors.Is(err, documents.ErrLimit), errors.Is(err, stream.ErrBusy):
		return sipua.Refuse(486, 0, "")
	case errors.Is(err, errNotEarly):
		return sipua.Refuse(486, 0, "")
	case errors.Is(err, errNotASession):
		return sipua.Refuse(403, 0, "")
	case errors.Is(err, errDialogEnded):
		return sipua.Refuse(603, 0, "")
	case errors.Is(err, errNoSuchSession):
		return sipua.Refuse(481, 0, "")
	case errors.Is(err, link.ErrDown), errors.Is(err, documents.ErrUnknownGroup), errors.Is(err, errTakesNoCalls):
		return sipua.Refuse(480, 0, "")
	}
	return sipua.Refuse(488, 0, "")
}

func (r *ride) acceptConnect(g *leg, in *stream.Incoming) error {
	return r.board(g, func(config stream.CallConfig) (*stream.Call, error) {
		r.whileCurrent(func(*Call) { r.identity = in.Connect.SessionID; r.activate() })
		return in.Accept(config)
	})
}

// connected takes a call that the server starts over a session (TS 24.380 9.2.2.3.2).
func (g *leg) connected(in *stream.Incoming) {
	m, connect := g.m, in.Connect
	a := arrival{identity: connect.SessionID, keyMessage: connect.PCKMessage, info: sipbody.Info{CallingUser: connect.Inviter, CallingGroup: connect.Group}}
	a.fullDuplex = stream.FullDuplex(connect)
	if a.anonymous = slices.Contains(anonymous, connect.Inviter); a.anonymous {
		a.info.CallingUser = ""
	}
	if connect.SessionType == floor.PrivateSession {
		a.info.SessionType = sipbody.Private
	}
	r, _, err := m.arrive(g.link.Context(), g.link, a)
	if err == nil {
		if err = r.acceptConnect(g, in); err != nil {
			r.finish(err)
		}
	} else if _, r := g.current(); r != nil {
		r.plane() // a call that the user dialled may be accepting this very Connect, after which a refusal does nothing
	}
	switch status := sipua.StatusOf(refusal(err)); {
	case err == nil:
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
