package recovery

import (
	"context"
	"errors"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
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
	{name: "drop", strike: func(s *scene) { s.net.DropConnections() }},
	{name: "restart", strike: func(s *scene) { s.net.Restart() }},
	{name: "restart-server", strike: func(s *scene) { s.net.RestartServer() }},
	{name: "expire-tokens", strike: func(s *scene) { s.net.ExpireTokens() }},
	{name: "rotate-keys", strike: func(s *scene) {
		_, err := s.net.RotateGroupKey(rig.Chat, mcptttest.KeyValidity{})
		rig.Check(s.t, err)
		_ = s.net.RotateTransportKeys(rig.Engine1) // refused while the last rotation is pending
	}},
	{name: "new-address", strike: func(s *scene) { s.NetworkChanged() }},
	{name: "refuse", request: mcptttest.Fault{Status: 500}},
	{name: "retry-after", request: mcptttest.Fault{Status: 503, RetryAfter: time.Second}},
	{name: "delay", request: mcptttest.Fault{Delay: 700 * time.Millisecond}}, // long enough for a retransmission
	{name: "lose", request: mcptttest.Fault{Lose: true}},
}

// step is a request, at which a fault can strike.
type step struct {
	name  string
	match mcptttest.Match
}

func sip(method string, contains ...string) mcptttest.Match {
	return mcptttest.SIP(method, contains...).Of(rig.Engine1)
}

// web matches the requests to a server that may be engine1's. Those without a token are nobody's.
func web(server, method string, contains ...string) mcptttest.Match {
	return mcptttest.HTTP(method, contains...).Where(func(m mcptttest.Message) bool { return m.Server == server && m.User != rig.Dispatch })
}

var (
	webSteps = []step{
		{"initial-configuration", web("CMS", "GET")},
		{"sign-in-form", web("IdMS", "GET", "code_challenge")},
		{"token", web("IdMS", "POST", "/token")},
		{"kms-certificate", web("KMS", "POST", "/init")},
		{"identity-keys", web("KMS", "POST", "/keyprov")},
		{"user-profile", web("CMS", "GET", "user-profile")},
		{"group-document", web("GMS", "GET")},
	}
	sipSteps = []step{
		{"register", sip("REGISTER", ": 1 REGISTER")},
		{"authorise", sip("PUBLISH", "Event: poc-settings", "mcptt-access-token")},
		{"subscribe-cms", sip("SUBSCRIBE", mcptttest.CMSURI)},
		{"subscribe-gms", sip("SUBSCRIBE", mcptttest.GMSURI)},
		{"subscribe-affiliations", sip("SUBSCRIBE", "Event: presence")},
	}
	affiliate = sip("PUBLISH", "Event: presence", rig.Fire)
	// ownSteps bring back what the user has asked for.
	ownSteps = []step{
		{"watch", sip("SUBSCRIBE", "Event: presence", rig.Dispatch)},
		{"affiliate", affiliate},
		{"alias", sip("PUBLISH", "Event: presence", commander)},
		{"session", sip("INVITE")},
		{"chat", sip("REFER")},
	}
)

type phase struct {
	name string
	play func(*scene)
}

func phases() (all []phase) {
	for _, at := range slices.Concat(webSteps, sipSteps) {
		all = append(all, phase{"starting-" + at.name, func(s *scene) { starting(s, at.match) }})
	}
	for _, at := range slices.Concat(sipSteps, ownSteps) {
		all = append(all, phase{"recovering-" + at.name, func(s *scene) { recovering(s, at.match) }})
	}
	return append(all,
		phase{"idle", func(s *scene) { s.setUp(false); s.atRest(); s.verify() }},
		phase{"idle-on-session", func(s *scene) { s.setUp(true); s.atRest(); s.verify() }},
		phase{"affiliating", affiliating},
		phase{"calling", func(s *scene) { calling(s, false, sip("INVITE")) }},
		phase{"calling-on-session", func(s *scene) { calling(s, true, sip("REFER")) }},
		phase{"talking", func(s *scene) { talking(s, false) }},
		phase{"talking-on-session", func(s *scene) { talking(s, true) }},
		phase{"closing-bye", func(s *scene) { closing(s, sip("BYE")) }},
		phase{"closing-log-off", func(s *scene) { closing(s, sip("PUBLISH", "Expires: 0")) }},
		phase{"closing-deregister", func(s *scene) { closing(s, sip("REGISTER", "Expires: 0")) }},
	)
}

func starting(s *scene, at mcptttest.Match) {
	s.replace()
	rig.Check(s.t, s.during(at, s.Start))
	s.join(rig.Chat)
	s.verify()
}

// recovering has a second fault strike while the client mends a first, which has cost it everything.
func recovering(s *scene, at mcptttest.Match) {
	s.setUp(true)
	rig.Check(s.t, s.during(at, func(ctx context.Context) error {
		s.net.RestartServer()
		s.NetworkChanged()
		return s.WaitReady(ctx)
	}))
	s.verify()
}

func affiliating(s *scene) {
	s.setUp(false)
	rig.Check(s.t, s.Deaffiliate(rig.Context(s.t), rig.Fire))
	err := s.during(affiliate, func(ctx context.Context) error { return s.Affiliate(ctx, rig.Fire) })
	switch want := s.fault.request; {
	case want.Status != 0:
		isFault(s.t, err, mcptt.StepAffiliation, want.Status)
	case want.Lose, s.transport == mcptt.UDP && errors.Is(err, mcptt.ErrNotReady): // a large request has lost its connection
	default: // a change outlasts the link
		rig.Check(s.t, err)
	}
	s.persist(func(ctx context.Context) error { return s.Affiliate(ctx, rig.Fire) })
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
		isFault(s.t, err, mcptt.StepCall, want.Status)
	case want.Delay != 0, s.fault.name == "expire-tokens", s.fault.name == "rotate-keys":
		rig.Check(s.t, err)
	}
	if calls := s.Calls(); err != nil && len(calls) > 0 {
		s.t.Fatalf("the call failed with %v, and is still %v", err, calls[0].State())
	}
	s.join(rig.Chat, rig.Fire)
	s.verify()
}

func talking(s *scene, onSession bool) {
	s.setUp(onSession)
	talk, err := s.chat.Talk(rig.Context(s.t), mcptt.TalkOptions{})
	rig.Check(s.t, err)
	frames := rig.Speech(0, 2)
	rig.Check(s.t, talk.WriteFrame(frames[0]))
	s.atRest()
	_ = talk.WriteFrame(frames[1]) // the turn may be over
	_ = talk.Close()
	s.verify()
}

func closing(s *scene, at mcptttest.Match) {
	s.setUp(false)
	rig.Check(s.t, s.during(at, func(context.Context) error { return s.Close() }))
	<-s.Done()
	<-s.watch.Done()
	if s.Err() != nil || s.State() != mcptt.Closed || s.chat.State() != mcptt.CallEnded {
		s.t.Fatalf("the client is %v (%v), and its call %v", s.State(), s.Err(), s.chat.State())
	}
	s.dispatch.mended()
}

// TestFaults plays each fault in each phase. By default it plays a diagonal that has every phase and every fault.
func TestFaults(t *testing.T) {
	t.Parallel()
	type cell struct {
		phase
		fault
	}
	var cells []cell
	for i, p := range phases() {
		for j, f := range faults {
			// Only HTTP requests are lost by default: SIP waits 32 s for an answer (RFC 3261 17.1.2.2).
			if whole || i == 0 && f.request.Lose || i > 0 && j == (i+i/9)%(len(faults)-1) {
				cells = append(cells, cell{p, f})
			}
		}
	}
	// Cells share networks, whose keys take long to make.
	lanes := 3
	if whole {
		lanes = 7
	}
	var running sync.WaitGroup
	defer running.Wait()
	for lane := range lanes {
		transport := transports[(lane+int(seed))%len(transports)]
		running.Go(func() {
			t.Run(string(transport), func(t *testing.T) {
				var s *scene
				for i := lane; i < len(cells); i += lanes {
					c := cells[i]
					if !t.Run(c.phase.name+"/"+c.fault.name, func(cell *testing.T) {
						if s == nil {
							s = newScene(t, transport)
						}
						s.t, s.dispatch.t, s.fault = cell, cell, c.fault
						c.play(s)
					}) {
						s = nil
					}
				}
			})
		})
	}
}

// The SIP core's 403 must not be taken for the MCPTT server's refusal of the session or the call.
func TestALostRegistrationEndsNothing(t *testing.T) {
	t.Parallel()
	s := newScene(t, mcptt.UDP)
	s.fault = fault{strike: func(s *scene) { s.net.Deregister(rig.Engine1, true) }}
	recovering(s, sip("INVITE"))
	recovering(s, sip("REFER"))
}
