package conformance

import (
	"context"
	"fmt"
	"slices"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// The parties, by the names that the test cases give them.
const (
	userA  = rig.Engine1
	userB  = rig.Dispatch
	userC  = rig.Medic2
	groupA = rig.Fire
)

// TestConformance plays each case from its first step to its last, since later
// steps build on earlier ones. Each check is filed under the purpose that the
// case's table gives it, and passes or fails that purpose's subtest.
func TestConformance(t *testing.T) {
	for _, c := range []struct {
		name     string
		purposes int
		play     func(*script)
	}{
		{"5.1", 6, playSignIn},
		{"5.1-ims", 1, playIMSRegistration},
		{"5.2", 3, playGroupManagement},
		{"5.3", 9, playAffiliation},
		{"5.4", 5, playSession},
		{"5.5", 3, playSettings},
		{"5.6", 3, playKeyDownload},
		{"5.7", 3, playGroupData},
		{"5.8", 4, playAliases},
		{"6.1.2.2", 4, playChatCall},
		{"mcdata-5.2", 3, playDataGroups},
		{"server-5.1", 6, playServerSignIn},
		{"server-5.2", 3, playServerGroups},
	} {
		t.Run(c.name, func(t *testing.T) {
			s := &script{checks: map[int][]check{}, used: map[string]bool{}, ivs: ivs{}}
			played := false
			defer func() {
				if !played { // an earlier failure may be why the case could not go on
					for _, checks := range s.checks {
						report(t, checks)
					}
				}
			}()
			rig.Simulate(t, func(t *testing.T) {
				ctx, cancel := context.WithTimeout(t.Context(), 4*rig.Patience) // a case may start several networks
				defer cancel()
				s.t, s.ctx = t, ctx
				c.play(s)
			})
			played = true
			if len(s.checks) != c.purposes {
				t.Errorf("the script checks %d purposes, and the case has %d", len(s.checks), c.purposes)
			}
			for tp := 1; tp <= c.purposes; tp++ {
				t.Run(fmt.Sprint("TP", tp), func(t *testing.T) { judge(t, s.checks[tp]) })
			}
		})
	}
}

// check is one thing that a step compared.
type check struct {
	step, what string
	got, want  string
}

func judge(t *testing.T, checks []check) {
	if len(checks) == 0 {
		t.Fatal("no step checks this purpose")
	}
	report(t, checks)
	t.Logf("%d checks", len(checks))
}

func report(t *testing.T, checks []check) {
	for _, c := range checks {
		if c.got != c.want {
			t.Errorf("step %s: %s is %q, want %q", c.step, c.what, c.got, c.want)
		}
	}
}

// script is a case being played. The peer is the case's system simulator, and ue its client.
type script struct {
	*mcptttest.Peer
	t      *testing.T
	ctx    context.Context
	net    *mcptttest.Network
	ue     *rig.Radio
	checks map[int][]check
	used   map[string]bool            // see verdict.fresh
	csks   map[mikey.KeyID]*mikey.Key // those that have been opened
	ivs    ivs
}

// network starts the system simulator, with all signalling protection on. It serves group keys
// only in notifications (TS 24.481 7.7.12), so a client that loses one there cannot make up for it.
func (s *script) network(o mcptttest.Options) {
	s.net = rig.NewNetwork(s.t, o)
	s.net.Inject(mcptttest.Fault{Match: mcptttest.HTTP("GET", "org.3gpp.MCPTT-GKTP"), Status: 403})
	s.Peer = s.net.Peer(s.t)
	s.csks = map[mikey.KeyID]*mikey.Key{}
}

// preamble leaves user A registered, authorised and configured, and affiliated to the groups.
func (s *script) preamble(o mcptttest.Options, groups ...mcptt.GroupID) {
	s.network(o)
	s.ue = rig.Start(s.t, s.net.Config(userA), groups...)
}

// step returns where to file the checks of a step.
func (s *script) step(name string, purposes ...int) verdict { return verdict{s, name, purposes} }

// user does what the user is made to do, beside the script. The result waits for it to return.
func user[T any](s *script, action func() (T, error)) func() (T, error) {
	var value T
	var err error
	done := make(chan struct{})
	go func() {
		defer close(done)
		value, err = action()
	}()
	return func() (T, error) {
		<-done // each action is bounded by the script's context
		return value, err
	}
}

// do is user for an action without a result.
func (s *script) do(action func() error) func() error {
	wait := user(s, func() (struct{}, error) { return struct{}{}, action() })
	return func() error {
		_, err := wait()
		return err
	}
}

// must ends the case if a step that later ones need has failed.
func must[T any](value T, err error) func(*script) T {
	return func(s *script) T {
		s.t.Helper()
		rig.Check(s.t, err)
		return value
	}
}

var accepted = mcptttest.Message{Status: 200}

func part(mediaType, text string) mcptttest.Part {
	return mcptttest.Part{Type: mediaType, Data: []byte(text)}
}

// notify sends a NOTIFY in a subscription, which the client must accept.
func (v verdict) notify(subscribe *mcptttest.Request, body ...mcptttest.Part) {
	v.answers(subscribe.Send(message{Method: "NOTIFY", Body: body}), 200)
}

// heard has user A speak in a call, and checks that a listener can decrypt it.
func (v verdict) heard(call *mcptt.Call, listener *rig.Radio) rig.Heard {
	speech := rig.Speech(1, 2)
	rig.Say(v.s.t, call, speech)
	heard := listener.Bursts.Next()
	v.holds("the call is encrypted", call.Info().Encrypted && heard.Call.Info().Encrypted)
	v.equal("who is heard", heard.Talker.User, userA)
	v.holds("what is heard is what was said", slices.Equal(heard.Frames, speech))
	return heard
}

// speaksTo has user A call a pre-arranged group, be heard, and hang up.
func (v verdict) speaksTo(group mcptt.GroupID, listener *rig.Radio) rig.Heard {
	s := v.s
	call := must(s.ue.CallGroup(s.ctx, group, mcptt.CallOptions{}))(s)
	theirs := listener.AwaitCall(mcptt.CallActive)
	listener.FloorEvents.Until(func(e mcptt.FloorEvent) bool { return e.Call == theirs })
	heard := v.heard(call, listener)
	rig.Check(s.t, call.Hangup(s.ctx))
	listener.AwaitCall(mcptt.CallEnded)
	return heard
}
