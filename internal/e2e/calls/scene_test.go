package calls

import (
	"context"
	"errors"
	goflag "flag"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const (
	engine1, dispatch, medic2 = rig.Engine1, rig.Dispatch, rig.Medic2
	fire, chat                = rig.Fire, rig.Chat
	commander                 = "sip:commander@example.org" // a functional alias
)

var plain mcptt.CallOptions

// scene is a network, and a script that watches it.
type scene struct {
	*mcptttest.Network
	*mcptttest.Peer
	t   *testing.T
	ctx context.Context
	// sessions gives each radio a pre-established session.
	sessions bool
	keyless  bool
	seed     byte
}

type (
	networkOption = func(*mcptttest.Options)
	radioOption   = func(*mcptt.Config)
)

func stage(t *testing.T, options ...networkOption) *scene {
	t.Parallel()
	o := rig.Options()
	o.Aliases = []mcptttest.Alias{{ID: commander, Users: []mcptt.UserID{engine1, dispatch, medic2}, MaxActivations: 2}}
	for _, option := range options {
		option(&o)
	}
	network := mcptttest.New(t, o)
	ctx, cancel := context.WithTimeout(t.Context(), 3*rig.Patience) // for a whole story
	t.Cleanup(cancel)
	return &scene{Network: network, Peer: network.Peer(t), t: t, ctx: ctx, keyless: o.NoIntegrity}
}

// eachWay runs a test on demand, and again over sessions.
func eachWay(t *testing.T, test func(*testing.T, *scene), options ...networkOption) {
	t.Parallel()
	for name, sessions := range map[string]bool{"on-demand": false, "session": true} {
		t.Run(name, func(t *testing.T) {
			s := stage(t, options...)
			s.sessions = sessions
			test(t, s)
		})
	}
}

var protectAll = goflag.Bool("protect", false, "give keys also to the tests that are not about them")

// keyless spares a test that is not about keys their pairings, which are most of what a client costs to start.
func keyless(o *mcptttest.Options) {
	if !*protectAll {
		o.NoConfidentiality, o.NoIntegrity = true, true
		for i := range o.Groups {
			o.Groups[i].MediaProtectionOff = true
		}
	}
}

func manual(c *mcptt.Config)     { c.AnswerMode = mcptt.AnswerManual }
func allowClear(c *mcptt.Config) { c.Insecure.AllowClearSpeech = true }

func profile(user mcptt.UserID, p mcptttest.Profile) networkOption {
	return func(o *mcptttest.Options) {
		o.Users = append(o.Users, mcptttest.User{ID: user, Profiles: []mcptttest.Profile{p}})
	}
}

func deny(user mcptt.UserID, rules ...cm.Permission) networkOption {
	return profile(user, mcptttest.Profile{Denied: rules})
}

// radio starts a client that is affiliated to the pre-arranged group.
func (s *scene) radio(user mcptt.UserID, options ...radioOption) *rig.Radio {
	s.t.Helper()
	cfg := s.Config(user)
	cfg.Insecure.NoKeys = s.keyless
	for _, option := range options {
		option(&cfg)
	}
	r := rig.Start(s.t, cfg, fire)
	if s.sessions {
		s.session(r)
	}
	return r
}

func (s *scene) session(r *rig.Radio) *mcptt.Session {
	s.t.Helper()
	session, err := r.EstablishSession(s.ctx, mcptt.SessionOptions{})
	s.check(err)
	return session
}

func (s *scene) check(err error) {
	s.t.Helper()
	rig.Check(s.t, err)
}

// must returns the call that a client has made.
func (s *scene) must(call *mcptt.Call, err error) *mcptt.Call {
	s.t.Helper()
	s.check(err)
	return call
}

func (s *scene) call(r *rig.Radio, group mcptt.GroupID) *mcptt.Call {
	s.t.Helper()
	return s.must(r.CallGroup(s.ctx, group, plain))
}

// gather has the first radio call the pre-arranged group, and returns everyone's call.
func (s *scene) gather(radios ...*rig.Radio) []*mcptt.Call {
	s.t.Helper()
	calls := []*mcptt.Call{s.call(radios[0], fire)}
	for _, r := range radios {
		if call := s.entered(r); r != radios[0] {
			calls = append(calls, call)
		}
	}
	return calls
}

// entered returns the next call to become active, once the server's floor control has it too.
func (s *scene) entered(r *rig.Radio) *mcptt.Call {
	s.t.Helper()
	call := r.AwaitCall(mcptt.CallActive)
	return s.onFloor(r, call)
}

// onFloor waits for the first word of a call's floor control.
func (s *scene) onFloor(r *rig.Radio, call *mcptt.Call) *mcptt.Call {
	s.t.Helper()
	r.FloorEvents.Until(func(e mcptt.FloorEvent) bool { return e.Call == call })
	return call
}

// speak has a user say something new in a call, and checks that the listeners hear just that.
func (s *scene) speak(user mcptt.UserID, call *mcptt.Call, listeners ...*rig.Radio) {
	s.t.Helper()
	s.seed++
	frames := rig.Speech(s.seed, 2)
	rig.Say(s.t, call, frames)
	for _, r := range listeners {
		r.Hears(user, frames)
	}
}

func (s *scene) talk(call *mcptt.Call, options mcptt.TalkOptions) *mcptt.Talk {
	s.t.Helper()
	talk, err := call.Talk(s.ctx, options)
	s.check(err)
	return talk
}

func (s *scene) await(user mcptt.UserID, ok func(mcptttest.UserState) bool) mcptttest.UserState {
	s.t.Helper()
	state, err := s.Await(s.ctx, user, ok)
	s.check(err)
	return state
}

// idle waits until neither the server nor the clients have a call.
func (s *scene) idle(radios ...*rig.Radio) {
	s.t.Helper()
	for _, r := range radios {
		s.await(r.User(), func(u mcptttest.UserState) bool { return len(u.Calls) == 0 })
		for _, call := range r.Calls() {
			s.done(call.Done())
		}
	}
}

func (s *scene) done(c <-chan struct{}) {
	s.t.Helper()
	select {
	case <-c:
	case <-time.After(rig.Patience):
		s.t.Fatal("it did not end")
	}
}

// ends waits for a call to end with an error that wraps want, or with none.
func (s *scene) ends(call *mcptt.Call, want error) {
	s.t.Helper()
	s.done(call.Done())
	s.fails(call.Err(), want)
}

// fails checks that err wraps want and has the texts in its own.
func (s *scene) fails(err, want error, texts ...string) {
	s.t.Helper()
	if !errors.Is(err, want) {
		s.t.Fatalf("the error is %v, want %v", err, want)
	}
	if len(texts) > 0 {
		s.contains(err.Error(), texts...)
	}
}

// refused checks the status and warning of a server's refusal.
func (s *scene) refused(err error, status, warning int) {
	s.t.Helper()
	if e, ok := errors.AsType[*mcptt.Error](err); !ok || e.Status != status || e.Warning != warning {
		s.t.Fatalf("the error is %v, want status %d and warning %d", err, status, warning)
	}
}

func (s *scene) contains(text string, wanted ...string) {
	s.t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			s.t.Fatalf("%q is not in:\n%s", want, text)
		}
	}
}

func (s *scene) lacks(text string, unwanted ...string) {
	s.t.Helper()
	for _, bad := range unwanted {
		if strings.Contains(text, bad) {
			s.t.Fatalf("%q is in:\n%s", bad, text)
		}
	}
}

func equal[T comparable](t *testing.T, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s is %+v, want %+v", what, got, want)
	}
}

// later runs f beside the script, and returns a function that waits for its result.
func later[T any](f func() (T, error)) func() (T, error) {
	result := sync.OnceValues(f)
	go func() { _, _ = result() }()
	return result
}

func laterErr(f func() error) func() error {
	result := sync.OnceValue(f)
	go func() { _ = result() }()
	return result
}

func (s *scene) dialGroup(ctx context.Context, r *rig.Radio, options mcptt.CallOptions) func() (*mcptt.Call, error) {
	return later(func() (*mcptt.Call, error) { return r.CallGroup(ctx, fire, options) })
}

func (s *scene) dialUser(ctx context.Context, r *rig.Radio, user mcptt.UserID, options mcptt.CallOptions) func() (*mcptt.Call, error) {
	return later(func() (*mcptt.Call, error) { return r.CallUser(ctx, user, options) })
}

// errOf drops the result of a call that must fail.
func errOf[T any](_ T, err error) error { return err }

// request matches what starts a call in this scene.
func (s *scene) request() mcptttest.Match {
	if s.sessions {
		return mcptttest.SIP("REFER", "cid:")
	}
	return mcptttest.SIP("INVITE", "session-type")
}
