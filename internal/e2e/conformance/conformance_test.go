package conformance

import (
	"context"
	"fmt"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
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
			t.Parallel()
			s := &script{t: t, ctx: rig.Context(t), checks: map[int][]check{}}
			c.play(s)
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
	for _, c := range checks {
		if c.got != c.want {
			t.Errorf("step %s: %s is %q, want %q", c.step, c.what, c.got, c.want)
		}
	}
	t.Logf("%d checks", len(checks))
}

// script is a case being played. The peer is the case's system simulator, and ue its client.
type script struct {
	*mcptttest.Peer
	t      *testing.T
	ctx    context.Context
	net    *mcptttest.Network
	ue     *rig.Radio
	checks map[int][]check
}

// network starts the system simulator, with all signalling protection on.
func (s *script) network(o mcptttest.Options) {
	s.net = mcptttest.New(s.t, o)
	s.Peer = s.net.Peer(s.t)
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

// notify sends a NOTIFY in a subscription, and returns the client's response.
func notify(subscribe *mcptttest.Request, body ...mcptttest.Part) mcptttest.Message {
	return subscribe.Send(mcptttest.Message{Method: "NOTIFY", Body: body}).Response()
}
