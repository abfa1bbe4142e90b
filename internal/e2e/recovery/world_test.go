package recovery

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"os"
	"slices"
	"strconv"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

const commander = "sip:commander@example.org"

// MCPTT_SOAK asks for all of the table of faults and of the soak, and is their seed.
var (
	seed, seedErr = strconv.ParseUint(cmp.Or(os.Getenv("MCPTT_SOAK"), "0"), 10, 31)
	whole         = os.Getenv("MCPTT_SOAK") != ""
)

var transports = []mcptt.Transport{mcptt.UDP, mcptt.TCP, mcptt.TLS}

func options() mcptttest.Options {
	o := rig.Options()
	o.Aliases = []mcptttest.Alias{{ID: commander, Users: []mcptt.UserID{rig.Engine1}}}
	return o
}

// brisk returns a configuration that retries soon, and checks its link every two seconds.
func brisk(n *mcptttest.Network, user mcptt.UserID) mcptt.Config {
	cfg := n.Config(user)
	cfg.Retry = mcptt.RetryConfig{MinDelay: 10 * time.Millisecond, MaxDelay: 500 * time.Millisecond}
	cfg.SIP.KeepAlive = 200 * time.Millisecond
	return cfg
}

// unwatchful returns a configuration that retries soon, but finds no fault by polling.
func unwatchful(n *mcptttest.Network, user mcptt.UserID) mcptt.Config {
	cfg := brisk(n, user)
	cfg.SIP.KeepAlive = -1
	return cfg
}

// unit is a radio and all that it has asked for. It is whole while it still has all that.
type unit struct {
	*rig.Radio
	t   *testing.T
	net *mcptttest.Network

	groups  []mcptt.GroupID // sorted
	aliases []mcptt.Alias
	session *mcptt.Session
	watch   *mcptt.Watch[[]affiliation.Entry[mcptt.GroupID]]
	chat    *mcptt.Call
}

func join(t *testing.T, n *mcptttest.Network, r *rig.Radio, chat mcptt.GroupID, more ...mcptt.GroupID) *unit {
	t.Helper()
	u := &unit{Radio: r, t: t, net: n}
	u.join(chat, more...)
	return u
}

// join affiliates to the groups, and enters the call of the first.
func (u *unit) join(chat mcptt.GroupID, more ...mcptt.GroupID) {
	u.t.Helper()
	u.groups = slices.Sorted(slices.Values(append(more, chat)))
	u.persist(func(ctx context.Context) error { return u.Affiliate(ctx, u.groups...) })
	u.persist(func(ctx context.Context) (err error) {
		u.chat, err = u.CallGroup(ctx, chat, mcptt.CallOptions{})
		return err
	})
}

func (u *unit) establish() {
	u.t.Helper()
	u.persist(func(ctx context.Context) (err error) {
		u.session, err = u.EstablishSession(ctx, mcptt.SessionOptions{})
		return err
	})
}

// equip takes an alias, and watches another user.
func (u *unit) equip(alias mcptt.Alias, watched mcptt.UserID) {
	u.t.Helper()
	u.aliases = []mcptt.Alias{alias}
	u.persist(func(ctx context.Context) error { return u.ActivateAlias(ctx, alias) })
	u.persist(func(ctx context.Context) (err error) {
		u.watch, err = u.AffiliationsOf(watched).Watch(ctx, nil)
		return err
	})
}

// persist repeats a request until it succeeds, as an application would that has met a fault.
func (u *unit) persist(request func(context.Context) error) {
	u.t.Helper()
	eventually(u.t, func(ctx context.Context) error {
		rig.Check(u.t, u.WaitReady(ctx))
		return request(ctx)
	})
}

// lacks returns what the unit has asked for, and the server or the client does not have now.
func (u *unit) lacks() error {
	state := u.net.State(u.User())
	inChat := slices.ContainsFunc(state.Calls, func(c mcptttest.CallState) bool { return u.chat != nil && c.Group == u.chat.Group() })
	switch {
	case !slices.Equal(state.Clients, []mcptt.ClientID{u.ID()}), !slices.Equal(state.Affiliations, u.groups), !slices.Equal(state.Aliases, u.aliases),
		u.session != nil && state.Sessions != 1, u.chat != nil && !inChat:
		return fmt.Errorf("of %s the server has %+v", u.User(), state)
	case !slices.Equal(u.Affiliations(), u.groups), !slices.Equal(u.Aliases(), u.aliases):
		return fmt.Errorf("%s has the groups %v and the aliases %v", u.User(), u.Affiliations(), u.Aliases())
	case u.chat != nil && u.chat.State() != mcptt.CallActive:
		return fmt.Errorf("the call of %s is %v", u.User(), u.chat.State())
	}
	return nil
}

// lost returns what has ended for good.
func (u *unit) lost() error {
	err := u.Err()
	if u.session != nil {
		err = errors.Join(err, u.session.Err())
	}
	if u.watch != nil {
		err = errors.Join(err, u.watch.Err())
	}
	if u.chat != nil && u.chat.State() == mcptt.CallEnded {
		err = errors.Join(err, errors.New("the chat call has ended"), u.chat.Err())
	}
	return err
}

// mended waits until the unit is ready, with all that it has asked for.
func (u *unit) mended() {
	u.t.Helper()
	eventually(u.t, func(context.Context) error {
		if err := u.lost(); err != nil {
			u.t.Fatalf("%s: %v\n%v", u.User(), err, u.StateEvents.All())
		}
		if err := u.lacks(); err != nil || u.State() != mcptt.Ready {
			states := u.StateEvents.All()
			return errors.Join(err, fmt.Errorf("%s is %v after %v", u.User(), u.State(), states[max(0, len(states)-5):]))
		}
		return nil
	})
}

var bursts atomic.Uint32

// reaches waits until the listener has heard a whole burst of the unit's. Either may not have noticed a fault yet.
func (u *unit) reaches(listener *unit) {
	u.t.Helper()
	eventually(u.t, func(ctx context.Context) error {
		u.mended()
		listener.mended()
		before := len(listener.Bursts.All())
		frames := rig.Speech(byte(bursts.Add(1)), 2)
		ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
		defer cancel()
		if err := u.chat.Say(ctx, rig.Reader(frames), mcptt.TalkOptions{}); err != nil {
			return err
		}
		return poll(ctx, func(context.Context) error {
			for _, heard := range listener.Bursts.All()[before:] {
				if heard.Talker.User == u.User() && slices.Equal(heard.Frames, frames) {
					return nil
				}
			}
			return fmt.Errorf("%s did not hear %s", listener.User(), u.User())
		})
	})
}

// poll is for what has no event: that the client and the server agree. It returns the last error when ctx ends.
func poll(ctx context.Context, try func(context.Context) error) error {
	for pause := time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		err := try(ctx)
		if err == nil {
			return nil
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return err
		}
	}
}

// patience allows for lost requests, each of which takes 32 s, where there are any.
func patience() time.Duration {
	if whole {
		return 3 * rig.Patience
	}
	return rig.Patience
}

func eventually(t *testing.T, try func(context.Context) error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), patience())
	defer cancel()
	rig.Check(t, poll(ctx, try))
}

// background runs a request that waits, and returns a function that waits for its outcome.
func background(t *testing.T, request func(context.Context) error) func() error {
	outcome := make(chan error, 1)
	go func() {
		ctx, cancel := context.WithTimeout(t.Context(), patience())
		defer cancel()
		outcome <- request(ctx)
	}()
	return func() error { return <-outcome }
}

// isFault checks that err is a failure of a step, with a status.
func isFault(t *testing.T, err error, step mcptt.Step, status int) {
	t.Helper()
	if e, ok := errors.AsType[*mcptt.Error](err); !ok || e.Step != step || e.Status != status {
		t.Fatalf("got %v, want a failure of %s with status %d", err, step, status)
	}
}

func is(t *testing.T, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got %v, want %v", err, want)
	}
}

// stopped waits until a client has closed by itself, and returns the reason, which it must give in every way.
func stopped(t *testing.T, r *rig.Radio) error {
	t.Helper()
	err := r.AwaitState(mcptt.Closed).Err
	<-r.Done()
	if err == nil {
		t.Fatal("the client closed without a reason")
	}
	is(t, r.Err(), err)
	is(t, r.WaitReady(rig.Context(t)), err)
	return err
}

// stayedReady checks that a client has met no fault.
func stayedReady(t *testing.T, r *rig.Radio) {
	t.Helper()
	if states := r.StateEvents.All(); r.State() != mcptt.Ready || len(states) > 2 {
		t.Fatalf("%s is %v after %v", r.User(), r.State(), states)
	}
}
