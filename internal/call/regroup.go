package call

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/documents"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
)

// regroupLag is how long after the server's BYE the news of a regroup still counts as its reason.
const regroupLag = 10 * time.Second

// errMoved ends the ride of a call whose group has joined or left a temporary group.
var errMoved = errors.New("the group was regrouped")

func lostGroup(id mcid.Group) error {
	return fmt.Errorf("%w: the user is no longer a member of %s", documents.ErrUnknownGroup, id)
}

// release is a chat call that the server has ended.
type release struct {
	plan   Plan
	target mcid.Group
	at     time.Time
}

// GroupChanged follows a change in a group's document: a lost group's call ends, and a regrouped one moves.
func (m *Manager) GroupChanged(id mcid.Group) {
	route, known := m.cfg.Directory.Route(id)
	m.mu.Lock()
	defer m.mu.Unlock()
	close(m.news)
	m.news = make(chan struct{})
	l, c, last := m.link, m.callOn(id), m.released[id]
	if !known || route.Target != last.target {
		delete(m.released, id)
	}
	switch {
	case l == nil:
		if c != nil && !known && c.ride == nil {
			c.end(lostGroup(id))
		}
	case c != nil:
		c.wake()
		l.Go(func() { c.follow(l) })
	case known && route.Target != last.target && time.Since(last.at) < regroupLag:
		// The BYE overtook its reason. Nobody is invited to a chat, so the client goes by itself.
		if c, err := m.newCall(last.plan, Status{}); err == nil {
			c.enter(Rejoining)
			l.Go(func() { c.rejoinSoon(l) })
		}
	}
}

// routeTo returns the route of a group for an invitation that names target. If that
// has overtaken the news of a regroup, it waits a while for the news, which brings the key.
func (m *Manager) routeTo(ctx context.Context, group, target mcid.Group) (documents.Route, error) {
	timeout := time.After(crossingPatience)
	for {
		m.mu.Lock()
		news := m.news
		m.mu.Unlock()
		route, err := m.cfg.Directory.Find(ctx, group)
		if err != nil || route.Target == target {
			return route, err
		}
		select {
		case <-news:
		case <-timeout:
			return route, nil
		case <-ctx.Done():
			return route, context.Cause(ctx)
		}
	}
}

// targetOf returns the group that the documents now send the call to, or "".
func (c *Call) targetOf() mcid.Group {
	if c.plan.Group == "" {
		return ""
	}
	route, _ := c.m.cfg.Directory.Route(c.plan.Group)
	return route.Target
}

// outdated reports whether a regroup has begun or ended since the ride began.
func (r *ride) outdated() bool {
	now := r.call.targetOf()
	return now != "" && now != r.target && now != r.documented
}

// callFor returns the user's call on a group, or the one that shares its target. It needs the lock.
func (m *Manager) callFor(group, target mcid.Group) *Call {
	c := cmp.Or(m.riding(target), m.callOn(group))
	if i := slices.IndexFunc(m.calls, func(o *Call) bool { return o.targetOf() == target }); c == nil && i >= 0 && target != "" {
		return m.calls[i]
	}
	return c
}

// GroupCall returns the call that carries a group's speech, or nil.
func (m *Manager) GroupCall(group mcid.Group) *Call {
	route, _ := m.cfg.Directory.Route(group)
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.callFor(group, route.Target)
}

// follow takes the call where its group's document now points.
func (c *Call) follow(l *link.Link) {
	if c.targetOf() == "" {
		_ = c.hangUp(l.Context(), lostGroup(c.plan.Group))
	}
	c.move(l)
}

// move leaves an active call's ride if that is outdated. The call then rejoins by itself.
func (c *Call) move(l *link.Link) {
	c.m.mu.Lock()
	r, active := c.ride, c.status.State == Active && !c.status.Broadcast
	c.m.mu.Unlock()
	if active && r.outdated() {
		_ = r.leave(l.Context(), errMoved)
	}
}

// wake has a call that was merged with another try again. It needs the lock.
func (c *Call) wake() {
	if l := c.m.link; c.merged && l != nil {
		c.merged = false
		l.Go(func() { c.rejoinSoon(l) })
	}
}

// releasedByServer ends a ride's call, and those that were merged with it. It needs the lock.
func (r *ride) releasedByServer() {
	m := r.call.m
	for _, c := range slices.Clone(m.calls) {
		if waiting := c.ride == nil && c.targetOf() == r.target; c != r.call && !waiting {
			continue
		}
		if c.end(nil); c.plan.Type == sipbody.Chat {
			m.released[c.plan.Group] = release{c.plan, r.target, time.Now()}
		}
	}
}
