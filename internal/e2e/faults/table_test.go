package faults

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/e2e/unit"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// fault strikes either the network's state or one request.
type fault struct {
	name    string
	strike  func(*scene)
	request mcptttest.Fault
}

var faults = []fault{
	{name: "drop", strike: func(s *scene) { s.Net.DropConnections() }},
	{name: "restart", strike: func(s *scene) { s.Net.Restart() }},
	{name: "restart-server", strike: func(s *scene) { s.Net.RestartServer() }},
	{name: "expire-tokens", strike: func(s *scene) { s.Net.ExpireTokens() }},
	{name: "rotate-keys", strike: func(s *scene) {
		_, err := s.Net.RotateGroupKey(rig.Chat, mcptttest.KeyValidity{})
		rig.Check(s.T, err)
		_ = s.Net.RotateTransportKeys(rig.Engine1) // refused while the last rotation is pending
	}},
	{name: "new-address", strike: func(s *scene) { s.NetworkChanged() }},
	{name: "refuse", request: mcptttest.Fault{Status: 500}},
	{name: "retry-after", request: mcptttest.Fault{Status: 503, RetryAfter: time.Second}},
	{name: "delay", request: mcptttest.Fault{Delay: 700 * time.Millisecond}}, // long enough for a retransmission
	{name: "lose", request: mcptttest.Fault{Lose: true}},
}

type phase struct {
	name string
	play func(*scene)
}

func phases() (all []phase) {
	for _, at := range slices.Concat(unit.WebSteps, unit.SIPSteps) {
		all = append(all, phase{"starting-" + at.Name, func(s *scene) { starting(s, at.Match) }})
	}
	for _, at := range slices.Concat(unit.SIPSteps, unit.OwnSteps) {
		all = append(all, phase{"recovering-" + at.Name, func(s *scene) { recovering(s, at.Match) }})
	}
	return append(all,
		phase{"idle", func(s *scene) { s.setUp(false); s.atRest(); s.verify() }},
		phase{"idle-on-session", func(s *scene) { s.setUp(true); s.atRest(); s.verify() }},
		phase{"affiliating", affiliating},
		phase{"calling", func(s *scene) { calling(s, false, unit.SIP("INVITE")) }},
		phase{"calling-on-session", func(s *scene) { calling(s, true, unit.SIP("REFER")) }},
		phase{"talking", func(s *scene) { talking(s, false) }},
		phase{"talking-on-session", func(s *scene) { talking(s, true) }},
		phase{"closing-bye", func(s *scene) { closing(s, unit.SIP("BYE")) }},
		phase{"closing-log-off", func(s *scene) { closing(s, unit.SIP("PUBLISH", "Expires: 0")) }},
		phase{"closing-deregister", func(s *scene) { closing(s, unit.SIP("REGISTER", "Expires: 0")) }},
	)
}

func starting(s *scene, at mcptttest.Match) {
	s.replace()
	rig.Check(s.T, s.during(at, s.Start))
	s.Join(rig.Chat)
	s.verify()
}

// recovering has a second fault strike while the client mends a first, which has cost it everything.
func recovering(s *scene, at mcptttest.Match) {
	s.setUp(true)
	rig.Check(s.T, s.during(at, func(ctx context.Context) error {
		s.Net.RestartServer()
		s.NetworkChanged()
		return s.WaitReady(ctx)
	}))
	s.verify()
}

func affiliating(s *scene) {
	s.setUp(false)
	rig.Check(s.T, s.Deaffiliate(rig.Context(s.T), rig.Fire))
	err := s.during(unit.Affiliate, func(ctx context.Context) error { return s.Affiliate(ctx, rig.Fire) })
	switch want := s.fault.request; {
	case want.Status != 0:
		unit.IsFault(s.T, err, mcptt.StepAffiliation, want.Status)
	case want.Lose, s.transport == mcptt.TransportUDP && errors.Is(err, mcptt.ErrNotReady): // a large request has lost its connection
	default: // a change outlasts the link
		rig.Check(s.T, err)
	}
	s.Persist(func(ctx context.Context) error { return s.Affiliate(ctx, rig.Fire) })
	s.verify()
}

func calling(s *scene, onSession bool, at mcptttest.Match) {
	s.setUp(onSession)
	s.hangUp()
	err := s.during(at, func(ctx context.Context) error {
		_, err := s.CallGroup(ctx, rig.Chat, mcptt.CallOptions{})
		return err
	})
	switch want := s.fault.request; {
	case want.Status != 0:
		unit.IsFault(s.T, err, mcptt.StepCall, want.Status)
	case want.Delay != 0, s.fault.name == "expire-tokens", s.fault.name == "rotate-keys":
		rig.Check(s.T, err)
	}
	if calls := s.Calls(); err != nil && len(calls) > 0 {
		s.T.Fatalf("the call failed with %v, and is still %v", err, calls[0].State())
	}
	s.Join(rig.Chat, rig.Fire)
	s.verify()
}

func talking(s *scene, onSession bool) {
	s.setUp(onSession)
	talk, err := s.Chat.Talk(rig.Context(s.T), mcptt.TalkOptions{})
	rig.Check(s.T, err)
	frames := rig.Speech(0, 2)
	rig.Check(s.T, talk.WriteFrame(frames[0]))
	s.atRest()
	_ = talk.WriteFrame(frames[1]) // the turn may be over
	_ = talk.Close()
	s.verify()
}

func closing(s *scene, at mcptttest.Match) {
	s.setUp(false)
	rig.Check(s.T, s.during(at, func(context.Context) error { return s.Close() }))
	<-s.Done()
	<-s.Watch.Done()
	if s.Err() != nil || s.State() != mcptt.StateClosed || s.Chat.State() != mcptt.CallEnded {
		s.T.Fatalf("the client is %v (%v), and its call %v", s.State(), s.Err(), s.Chat.State())
	}
	s.dispatch.Mended()
}

// TestFaults plays each fault in each phase. By default it plays a diagonal that has every phase and every fault.
func TestFaults(t *testing.T) {
	t.Parallel()
	played := int(unit.Seed(t))
	for i, p := range phases() {
		for j, f := range faults {
			onDiagonal := i > 0 && j == (i+i/9)%(len(faults)-1) || f.request.Lose && i%9 == 0
			if !unit.Whole && !onDiagonal {
				continue
			}
			transport := unit.Transports[played%len(unit.Transports)]
			played++
			rig.Run(t, p.name+"/"+f.name+"/"+string(transport), func(t *testing.T) {
				s := newScene(t, transport)
				s.fault = f
				p.play(s)
			})
		}
	}
}

// The SIP core's 403 must not be taken for the MCPTT server's refusal of the session or the call.
func TestALostRegistrationEndsNothing(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := newScene(t, mcptt.TransportUDP)
		s.fault = fault{strike: func(s *scene) { s.Net.Deregister(rig.Engine1, true) }}
		recovering(s, unit.SIP("INVITE"))
		recovering(s, unit.SIP("REFER"))
	})
}
