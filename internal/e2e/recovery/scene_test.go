package recovery

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// scene is engine1, which meets a fault, and dispatch, which it must be able to talk to afterwards.
type scene struct {
	*unit
	dispatch  *unit
	transport mcptt.Transport
	fault     fault
	owner     *testing.T // outlives the clients
}

func newScene(t *testing.T, transport mcptt.Transport) *scene {
	o := options()
	o.Transport, o.TransportKeys = transport, true
	n := mcptttest.New(t, o)
	dispatch := rig.New(t, brisk(n, rig.Dispatch))
	rig.Check(t, background(t, dispatch.Start)())
	return &scene{unit: &unit{t: t, net: n}, dispatch: join(t, n, dispatch, rig.Chat), transport: transport, owner: t}
}

// replace gives engine1 a client that has not started.
func (s *scene) replace() {
	if s.Radio != nil {
		s.Close()
	}
	cfg := brisk(s.net, rig.Engine1)
	cfg.Retry.AtStart, cfg.ClientID = true, "urn:uuid:00000000-0000-4000-8000-000000000001"
	s.unit = &unit{Radio: rig.New(s.owner, cfg), t: s.t, net: s.net}
}

// setUp has engine1 ready, with something of every kind.
func (s *scene) setUp(onSession bool) {
	if s.Radio == nil || s.State() == mcptt.Closed {
		s.replace()
		rig.Check(s.t, background(s.t, s.Start)())
	}
	if s.watch == nil {
		s.equip(commander, rig.Dispatch)
	}
	switch {
	case onSession && s.session == nil:
		s.hangUp()
		s.establish()
	case !onSession && s.session != nil:
		s.hangUp()
		rig.Check(s.t, s.session.Release(rig.Context(s.t)))
		s.session = nil
	}
	s.join(rig.Chat, rig.Fire)
	s.mended()
}

func (s *scene) hangUp() {
	if s.chat != nil {
		rig.Check(s.t, s.chat.Hangup(rig.Context(s.t)))
	}
	s.chat = nil
}

// during runs a request, has the fault strike when that has come as far as a message, and returns its outcome.
func (s *scene) during(at mcptttest.Match, request func(context.Context) error) error {
	s.t.Helper()
	peer := s.net.Peer(s.t)
	if peer.Timeout = patience(); s.fault.strike == nil {
		f := s.fault.request
		f.Match, f.Times = at, 1
		s.t.Cleanup(s.net.Inject(f))
		outcome := background(s.t, request)
		peer.Expect(at)
		return outcome()
	}
	hold := peer.Hold(at)
	outcome := background(s.t, request)
	held := hold.Next()
	s.fault.strike(s)
	hold.Release()
	held.Forward()
	return outcome()
}

// atRest has the fault strike while no request is under way. One for a request gets the next check of the link.
func (s *scene) atRest() {
	peer := s.net.Peer(s.t)
	if peer.Timeout = patience(); s.fault.strike != nil {
		s.fault.strike(s)
		return
	}
	at := sip("PUBLISH", "Event: poc-settings")
	rig.Check(s.t, s.during(at, func(context.Context) error { return nil }))
	peer.Expect(at)
	peer.Expect(at) // the client has got over the first
}

// verify checks that engine1 is whole, that speech passes both ways, and that its watch is told of news.
func (s *scene) verify() {
	s.reaches(s.dispatch)
	if s.dispatch.reaches(s.unit); s.watch == nil {
		return
	}
	joining := len(s.dispatch.groups) == 1
	change := s.dispatch.Deaffiliate
	if s.dispatch.groups = []mcptt.GroupID{rig.Chat}; joining {
		change, s.dispatch.groups = s.dispatch.Affiliate, append(s.dispatch.groups, rig.Fire)
	}
	s.dispatch.persist(func(ctx context.Context) error { return change(ctx, rig.Fire) })
	eventually(s.t, func(context.Context) error {
		entries, _ := s.watch.Latest()
		if joining != slices.ContainsFunc(entries, func(e affiliation.Entry[mcptt.GroupID]) bool { return e.ID == rig.Fire }) {
			return fmt.Errorf("the watch has %v, not %v", entries, s.dispatch.groups)
		}
		return nil
	})
}
