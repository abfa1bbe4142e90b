package mcptttest

import (
	"context"
	"crypto/rand"
	"fmt"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/location"
	"github.com/mcpttgo/mcptt-go/internal/sim/mcx"
	"github.com/mcpttgo/mcptt-go/internal/sim/network"
	"github.com/mcpttgo/mcptt-go/internal/sipua"
)

// UserState is what the MCPTT server knows of a user, over all their devices.
type UserState struct {
	Clients      []mcid.Client // those that are authorised
	Affiliations []mcid.Group  // sorted
	Aliases      []mcid.Alias  // those that are active, sorted
	Calls        []CallState
	Sessions     int // pre-established ones

	// LocationReports counts the user's reports, and Position is from the latest, if it had one.
	LocationReports int
	Position        *Position
}

// CallState is a call that a user is in.
type CallState struct {
	URI                      string     // its session identity
	Group                    mcid.Group // empty in a private call
	Participants             []mcid.User
	Emergency, ImminentPeril bool
	OnSession                bool // the user is in it over a pre-established session
}

// Position is a place, in degrees north and east.
type Position struct{ Latitude, Longitude float64 }

func stateOf(s mcx.State) UserState {
	state := UserState{Clients: s.Clients, Affiliations: s.Affiliations, Aliases: s.Aliases, Sessions: s.Sessions, LocationReports: s.Reports}
	state.Calls = each(s.Calls, func(c mcx.CallState) CallState {
		return CallState{c.URI, c.Group, c.Participants, c.Emergency, c.Peril, c.OnSession}
	})
	if s.Location != nil && s.Location.Location.Point != nil {
		state.Position = &Position{s.Location.Location.Point.Latitude, s.Location.Location.Point.Longitude}
	}
	return state
}

// State returns what the server knows of a user now.
func (n *Network) State(user mcid.User) UserState {
	s, _ := n.net.Server().State(user)
	return stateOf(s)
}

// Await waits until the state of a user satisfies ok, and returns it. If ctx ends
// first, the error shows the state.
func (n *Network) Await(ctx context.Context, user mcid.User, ok func(UserState) bool) (UserState, error) {
	for {
		s, changed := n.net.Server().State(user)
		state := stateOf(s)
		if ok(state) {
			return state, nil
		}
		if n.net.Context().Err() != nil {
			return state, wrap(network.ErrClosed)
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return state, fmt.Errorf("mcptttest: %s is still at %+v: %w", user, state, ctx.Err())
		}
	}
}

// EndCall releases a call, named by its session identity, from the server's side.
func (n *Network) EndCall(uri string) error { return wrap(n.net.Server().EndCall(uri)) }

// DownloadCSK gives each of a user's clients a new client-server key (TS 24.379
// 7.3.7), and returns when they have taken it.
func (n *Network) DownloadCSK(ctx context.Context, user mcid.User) error {
	return wrap(n.net.Server().DownloadCSK(ctx, user))
}

// ModifySessions makes a new offer on each of a user's pre-established sessions
// (TS 24.379 8.3.2.2). The method is "INVITE" or "UPDATE".
func (n *Network) ModifySessions(ctx context.Context, user mcid.User, method string) error {
	return wrap(n.net.Server().ModifySessions(ctx, user, sipua.Method(method)))
}

// ReleaseSessions ends each of a user's pre-established sessions, with any call on it (TS 24.379 8.4.2.2).
func (n *Network) ReleaseSessions(ctx context.Context, user mcid.User) error {
	return wrap(n.net.Server().ReleaseSessions(ctx, user))
}

// LocationReporting says when a client reports its position. A [Peer] can send any other configuration.
type LocationReporting struct {
	Every       time.Duration // in whole seconds; not periodically if 0
	Metres      int           // travelled since the last report; not by distance if 0
	MinInterval time.Duration // between reports, in whole seconds; one if 0
}

// ConfigureLocation tells a user's clients when to report (TS 24.379 13.2.2). The
// reports show in [UserState].
func (n *Network) ConfigureLocation(ctx context.Context, user mcid.User, r LocationReporting) error {
	c := location.Configuration{Content: &location.Content{Point: true, Cell: true, MinInterval: max(r.MinInterval, time.Second)}}
	if r.Every > 0 {
		c.Triggers = append(c.Triggers, location.Trigger{ID: "periodic", Kind: location.Periodic, Interval: r.Every})
	}
	if r.Metres > 0 {
		c.Triggers = append(c.Triggers, location.Trigger{ID: "distance", Kind: location.Distance, Metres: r.Metres})
	}
	return wrap(n.net.Server().SendLocation(ctx, user, c.Part()))
}

// RequestLocation asks a user's clients for a report now (TS 24.379 13.2.3), and
// returns when they have the request.
func (n *Network) RequestLocation(ctx context.Context, user mcid.User) error {
	return wrap(n.net.Server().SendLocation(ctx, user, location.Request{ID: rand.Text()[:8]}.Part()))
}
