// Package unit gives the tests of recovery a client together with all that it has
// asked for, and ways to wait until it has that again.
package unit

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// Unit is a radio and all that it has asked for. It is whole while it still has all that.
type Unit struct {
	*rig.Radio
	T   *testing.T
	Net *mcptttest.Network

	WantedGroups  []mcptt.GroupID // sorted
	WantedAliases []mcptt.AliasID
	Session       *mcptt.Session
	Watch         *mcptt.Watch[[]affiliation.Entry[mcptt.GroupID]]
	Chat          *mcptt.Call
}

// Join makes a unit of a radio, and has it [Unit.Join].
func Join(t *testing.T, n *mcptttest.Network, r *rig.Radio, chat mcptt.GroupID, more ...mcptt.GroupID) *Unit {
	t.Helper()
	u := &Unit{Radio: r, T: t, Net: n}
	u.Join(chat, more...)
	return u
}

// Join affiliates to the groups, and enters the call of the first.
func (u *Unit) Join(chat mcptt.GroupID, more ...mcptt.GroupID) {
	u.T.Helper()
	u.WantedGroups = slices.Sorted(slices.Values(append(more, chat)))
	u.Persist(func(ctx context.Context) error { return u.Affiliate(ctx, u.WantedGroups...) })
	u.Persist(func(ctx context.Context) (err error) {
		u.Chat, err = u.CallGroup(ctx, chat, mcptt.CallOptions{})
		return err
	})
}

// Establish sets up a session.
func (u *Unit) Establish() {
	u.T.Helper()
	u.Persist(func(ctx context.Context) (err error) {
		u.Session, err = u.EstablishSession(ctx, mcptt.SessionOptions{})
		return err
	})
}

// Equip takes an alias, and watches another user.
func (u *Unit) Equip(alias mcptt.AliasID, watched mcptt.UserID) {
	u.T.Helper()
	u.WantedAliases = []mcptt.AliasID{alias}
	u.Persist(func(ctx context.Context) error { return u.ActivateAlias(ctx, alias) })
	u.Persist(func(ctx context.Context) (err error) {
		u.Watch, err = u.AffiliationsOf(watched).Watch(ctx, nil)
		return err
	})
}

// Persist repeats a request until it succeeds, as an application would that has met a fault.
func (u *Unit) Persist(request func(context.Context) error) {
	u.T.Helper()
	Eventually(u.T, func(ctx context.Context) error {
		rig.Check(u.T, u.WaitReady(ctx))
		return request(ctx)
	})
}

// Lacks returns what the unit has asked for, and the server or the client does not have now.
func (u *Unit) Lacks() error {
	state := u.Net.State(u.User())
	inChat := slices.ContainsFunc(state.Calls, func(c mcptttest.Call) bool { return u.Chat != nil && c.Group == u.Chat.Group() })
	switch {
	case !slices.Equal(state.Clients, []mcptt.ClientID{u.ID()}), !slices.Equal(state.Affiliations, u.WantedGroups), !slices.Equal(state.Aliases, u.WantedAliases),
		u.Session != nil && state.Sessions != 1, u.Chat != nil && !inChat:
		return fmt.Errorf("of %s the server has %+v", u.User(), state)
	case !slices.Equal(u.Affiliations(), u.WantedGroups), !slices.Equal(u.Aliases(), u.WantedAliases):
		return fmt.Errorf("%s has the groups %v and the aliases %v", u.User(), u.Affiliations(), u.Aliases())
	case u.Chat != nil && u.Chat.State() != mcptt.CallActive:
		return fmt.Errorf("the call of %s is %v", u.User(), u.Chat.State())
	}
	return nil
}

// Lost returns what has ended for good.
func (u *Unit) Lost() error {
	err := u.Err()
	if u.Session != nil {
		err = errors.Join(err, u.Session.Err())
	}
	if u.Watch != nil {
		err = errors.Join(err, u.Watch.Err())
	}
	if u.Chat != nil && u.Chat.State() == mcptt.CallEnded {
		err = errors.Join(err, errors.New("the chat call has ended"), u.Chat.Err())
	}
	return err
}

// Mended waits until the unit is ready, with all that it has asked for.
func (u *Unit) Mended() {
	u.T.Helper()
	Eventually(u.T, func(context.Context) error {
		if err := u.Lost(); err != nil {
			u.T.Fatalf("%s: %v\n%v", u.User(), err, u.StateEvents.All())
		}
		if err := u.Lacks(); err != nil || u.State() != mcptt.StateReady {
			states := u.StateEvents.All()
			return errors.Join(err, fmt.Errorf("%s is %v after %v", u.User(), u.State(), states[max(0, len(states)-5):]))
		}
		return nil
	})
}

var bursts atomic.Uint32

// Reaches waits until the listener has heard a whole burst of the unit's. Either may not have noticed a fault yet.
func (u *Unit) Reaches(listener *Unit) {
	u.T.Helper()
	Eventually(u.T, func(ctx context.Context) error {
		u.Mended()
		listener.Mended()
		before := len(listener.Bursts.All())
		frames := rig.Speech(byte(bursts.Add(1)), 2)
		ctx, cancel := context.WithTimeout(ctx, 5*time.Second)
		defer cancel()
		if err := u.Chat.Say(ctx, audio.FromSlice(frames), mcptt.TalkOptions{}); err != nil {
			return err
		}
		return Poll(ctx, func(context.Context) error {
			for _, heard := range listener.Bursts.All()[before:] {
				if heard.Talker.User == u.User() && slices.Equal(heard.Frames, frames) {
					return nil
				}
			}
			return fmt.Errorf("%s did not hear %s", listener.User(), u.User())
		})
	})
}
