package rig

import (
	"context"
	"flag"
	"fmt"
	"testing"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// Scene is a network, a script that sees all its messages, and the test that they are for.
type Scene struct {
	*mcptttest.Network
	*mcptttest.Peer
	T   *testing.T
	Ctx context.Context
	// Sessions gives each [Scene.Radio] a pre-established session, and Keyless no identity keys.
	Sessions, Keyless bool

	subscriptions map[mcptt.UserID]*mcptttest.Request
	serial        int // makes each burst and each change differ from the last
}

type (
	// NetworkOption changes the usual network.
	NetworkOption = func(*mcptttest.Options)
	// RadioOption changes a client's configuration.
	RadioOption = func(*mcptt.Config)
)

// StageWith makes the test a parallel one, and starts a network that has the usual groups before those of o.
func StageWith(t *testing.T, o mcptttest.Options) *Scene {
	o.Groups = append(Options().Groups, o.Groups...)
	return stage(t, o)
}

// Stage makes the test a parallel one, and starts the usual network, with an alias that two users can hold.
func Stage(t *testing.T, options ...NetworkOption) *Scene {
	o := Options()
	o.Aliases = []mcptttest.Alias{{ID: Commander, Users: Crew, MaxActivations: 2}}
	for _, option := range options {
		option(&o)
	}
	return stage(t, o)
}

func stage(t *testing.T, o mcptttest.Options) *Scene {
	parallel(t)
	o.Floor.SilenceLimit = Patience // a story may hold the floor while it waits for something else
	network := NewNetwork(t, o)
	ctx, cancel := context.WithTimeout(t.Context(), 3*Patience) // for a whole story
	t.Cleanup(cancel)
	return &Scene{
		Network: network, Peer: network.Peer(t), T: t, Ctx: ctx,
		Keyless: o.IntegrityOff && o.ConfidentialityOff, subscriptions: map[mcptt.UserID]*mcptttest.Request{},
	}
}

// EachWay simulates a test on demand, and again over sessions.
func EachWay(t *testing.T, test func(*testing.T, *Scene), options ...NetworkOption) {
	t.Parallel()
	for name, sessions := range map[string]bool{"on-demand": false, "session": true} {
		Run(t, name, func(t *testing.T) {
			s := Stage(t, options...)
			s.Sessions = sessions
			test(t, s)
		})
	}
}

var protectAll = flag.Bool("protect", false, "give keys also to the tests that are not about them")

// Keyless spares a test that is not about keys their pairings, which are most of what a client costs to start.
func Keyless(o *mcptttest.Options) {
	if !*protectAll {
		o.ConfidentialityOff, o.IntegrityOff = true, true
		for i := range o.Groups {
			o.Groups[i].MediaProtectionOff = true
		}
	}
}

// Profile gives a user one profile.
func Profile(user mcptt.UserID, p mcptttest.Profile) NetworkOption {
	return func(o *mcptttest.Options) {
		o.Users = append(o.Users, mcptttest.User{ID: user, Profiles: []mcptttest.Profile{p}})
	}
}

// Deny gives a user a profile that forbids something.
func Deny(user mcptt.UserID, rules ...cm.Permission) NetworkOption {
	return Profile(user, mcptttest.Profile{Denied: rules})
}

// Manual has a client answer by hand.
func Manual(c *mcptt.Config) { c.AnswerMode = mcptt.AnswerManual }

// AllowClear has a client accept speech that is not encrypted.
func AllowClear(c *mcptt.Config) { c.Insecure.AllowClearSpeech = true }

// Client returns a client that has not started.
func (s *Scene) Client(cfg mcptt.Config, options ...RadioOption) *Radio {
	s.T.Helper()
	for _, option := range options {
		option(&cfg)
	}
	return New(s.T, cfg)
}

// Start returns a client that is ready.
func (s *Scene) Start(user mcptt.UserID, options ...RadioOption) *Radio {
	s.T.Helper()
	r := s.Client(s.Config(user), options...)
	s.Check(r.Start(s.Ctx))
	return r
}

// Radio returns a client that is ready for calls: affiliated to the pre-arranged group, and as the scene's fields say.
func (s *Scene) Radio(user mcptt.UserID, options ...RadioOption) *Radio {
	s.T.Helper()
	keys := func(c *mcptt.Config) { c.Insecure.NoKeys = s.Keyless }
	r := s.Start(user, append([]RadioOption{keys}, options...)...)
	if s.Check(r.Affiliate(s.Ctx, Fire)); s.Sessions {
		s.Session(r)
	}
	return r
}

// AwaitUser waits until the server's view of a user satisfies ok.
func (s *Scene) AwaitUser(user mcptt.UserID, ok func(mcptttest.UserState) bool) mcptttest.UserState {
	s.T.Helper()
	return Must(s.Await(s.Ctx, user, ok))(s)
}

// Settle returns when the clients have applied all that the GMS has sent so far: NOTIFYs are applied in order.
func (s *Scene) Settle(radios ...*Radio) {
	s.T.Helper()
	s.serial++
	g, _ := s.Group(Chat)
	g.Name = fmt.Sprint("Chat ", s.serial)
	s.Check(s.SetGroup(g))
	for _, r := range radios {
		r.AwaitView(func() bool { doc := r.Group(Chat); return doc != nil && doc.Name == g.Name })
	}
}

// Later runs f beside the script, and returns a function that waits for its result.
func Later[T any](f func() (T, error)) func() (T, error) {
	var value T
	wait := LaterErr(func() (err error) {
		value, err = f()
		return err
	})
	return func() (T, error) {
		err := wait()
		return value, err
	}
}

// LaterErr is [Later] for a function that returns only an error.
func LaterErr(f func() error) func() error {
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		err = f()
	}()
	return func() error {
		<-done
		return err
	}
}

// WithProfile adds a user with one profile to the options.
func WithProfile(o mcptttest.Options, user mcptt.UserID, p mcptttest.Profile) mcptttest.Options {
	o.Users = append(o.Users, mcptttest.User{ID: user, Profiles: []mcptttest.Profile{p}})
	return o
}

// WithHazmat adds a chat group whose keys a test can change, while the other serves [Scene.Settle].
func WithHazmat() mcptttest.Options {
	return mcptttest.Options{Groups: []mcptttest.Group{{ID: Hazmat, Members: Crew, Chat: true}}}
}
