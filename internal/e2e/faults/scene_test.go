package faults

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/e2e/unit"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// scene is engine1, which meets a fault, and dispatch, which it must be able to talk to afterwards.
type scene struct {
	*unit.Unit
	dispatch  *unit.Unit
	transport mcptt.Transport
	fault     fault
}

func newScene(t *testing.T, transport mcptt.Transport) *scene {
	o := unit.Options()
	o.Transport, o.TransportKeys = transport, true
	n := rig.NewNetwork(t, o)
	dispatch := rig.New(t, unit.Brisk(n, rig.Dispatch))
	rig.Check(t, unit.Background(t, dispatch.Start)())
	return &scene{Unit: &unit.Unit{T: t, Net: n}, dispatch: unit.Join(t, n, dispatch, rig.Chat), transport: transport}
}

// replace gives engine1 a client that has not started.
func (s *scene) replace() {
	if s.Radio != nil {
		s.Close()
	}
	cfg := unit.Brisk(s.Net, rig.Engine1)
	cfg.Retry.AtStart, cfg.ClientID = true, "urn:uuid:00000000-0000-4000-8000-000000000001"
	s.Unit = &unit.Unit{Radio: rig.New(s.T, cfg), T: s.T, Net: s.Net}
}

// setUp has engine1 ready, with something of every kind.
func (s *scene) setUp(onSession bool) {
	if s.Radio == nil || s.State() == mcptt.StateClosed {
		s.replace()
		rig.Check(s.T, unit.Background(s.T, s.Start)())
	}
	if s.Watch == nil {
		s.Equip(rig.Commander, rig.Dispatch)
	}
	switch {
	case onSession && s.Session == nil:
		s.hangUp()
		s.Establish()
	case !onSession && s.Session != nil:
		s.hangUp()
		rig.Check(s.T, s.Session.Release(rig.Context(s.T)))
		s.Session = nil
	}
	s.Join(rig.Chat, rig.Fire)
	s.Mended()
}

func (s *scene) hangUp() {
	if s.Chat != nil {
		rig.Check(s.T, s.Chat.Hangup(rig.Context(s.T)))
	}
	s.Chat = nil
}

// during runs a request, has the fault strike when that has come as far as a message, and returns its outcome.
func (s *scene) during(at mcptttest.Match, request func(context.Context) error) error {
	s.T.Helper()
	peer := s.Net.Peer(s.T)
	if peer.Timeout = unit.Patience(); s.fault.strike == nil {
		f := s.fault.request
		f.Match, f.Times = at, 1
		s.T.Cleanup(s.Net.Inject(f))
		outcome := unit.Background(s.T, request)
		peer.Expect(at)
		return outcome()
	}
	hold := peer.Hold(at)
	outcome := unit.Background(s.T, request)
	held := hold.Next()
	s.fault.strike(s)
	hold.Release()
	held.Forward()
	return outcome()
}

// atRest has the fault strike while no request is under way. One for a request gets the next check of the link.
func (s *scene) atRest() {
	peer := s.Net.Peer(s.T)
	if peer.Timeout = unit.Patience(); s.fault.strike != nil {
		s.fault.strike(s)
		return
	}
	at := unit.SIP("PUBLISH", "Event: poc-settings")
	rig.Check(s.T, s.during(at, func(context.Context) error { return nil }))
	peer.Expect(at)
	peer.Expect(at) // the client has got over the first
}

// verify checks that engine1 is whole, that speech passes both ways, and that its watch is told of news.
func (s *scene) verify() {
	s.Reaches(s.dispatch)
	if s.dispatch.Reaches(s.Unit); s.Watch == nil {
		return
	}
	joining := len(s.dispatch.WantedGroups) == 1
	change := s.dispatch.Deaffiliate
	if s.dispatch.WantedGroups = []mcptt.GroupID{rig.Chat}; joining {
		change, s.dispatch.WantedGroups = s.dispatch.Affiliate, append(s.dispatch.WantedGroups, rig.Fire)
	}
	s.dispatch.Persist(func(ctx context.Context) error { return change(ctx, rig.Fire) })
	unit.Eventually(s.T, func(context.Context) error {
		entries, _ := s.Watch.Latest()
		if joining != slices.ContainsFunc(entries, func(e affiliation.Entry[mcptt.GroupID]) bool { return e.ID == rig.Fire }) {
			return fmt.Errorf("the watch has %v, not %v", entries, s.dispatch.WantedGroups)
		}
		return nil
	})
}
