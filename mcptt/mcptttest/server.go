package mcptttest

import (
	"context"
	"crypto/rand"
	"fmt"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/body/location"
	"github.com/mcpttgo/mcptt-go/internal/sim/mcx"
	"github.com/mcpttgo/mcptt-go/internal/sim/network"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// UserState is what the MCPTT server knows of a user, over all their devices.
type UserState struct {
	Clients      []mcptt.ClientID // those that are authorised
	Affiliations []mcptt.GroupID  // sorted
	Aliases      []mcptt.AliasID  // those that are active, sorted
	Calls        []Call
	Sessions     int // pre-established ones

	// LocationReports counts the user's reports, and Location is the latest, or nil.
	LocationReports int
	Location        *mcptt.Location
}

// Call is a call that a user is in.
type Call struct {
	URI          string        // its session identity
	Group        mcptt.GroupID // empty in a private call
	Participants []mcptt.UserID
	Level        mcptt.Level
	OnSession    bool // the user is in it over a pre-established session
}

func stateOf(s mcx.State) UserState {
	state := UserState{
		Clients: s.Clients, Affiliations: s.Affiliations, Aliases: s.Aliases,
		Calls: each(s.Calls, callOf), Sessions: s.Sessions, LocationReports: s.Reports,
	}
	if s.Location != nil {
		l := s.Location.Location
		state.Location = &mcptt.Location{Cell: l.Cell, Neighbours: slices.Clone(l.Neighbours), Time: l.Time}
		if l.Point != nil {
			state.Location.Point = new(mcptt.Point(*l.Point))
		}
	}
	return state
}

func callOf(c mcx.CallState) Call {
	call := Call{URI: c.URI, Group: c.Group, Participants: c.Participants, OnSession: c.OnSession}
	switch {
	case c.Emergency:
		call.Level = mcptt.LevelEmergency
	case c.Peril:
		call.Level = mcptt.LevelImminentPeril
	}
	return call
}

// State returns what the server knows of a user now.
func (n *Network) State(user mcptt.UserID) UserState {
	s, _ := n.net.Server().State(user)
	return stateOf(s)
}

// Await waits until the state of a user satisfies ok, and returns it. If ctx ends
// first, the error shows the state.
func (n *Network) Await(ctx context.Context, user mcptt.UserID, ok func(UserState) bool) (UserState, error) {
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
func (n *Network) DownloadCSK(ctx context.Context, user mcptt.UserID) error {
	return wrap(n.net.Server().DownloadCSK(ctx, user))
}

// ModifySessions makes a new offer on each of a user's pre-established sessions
// (TS 24.379 8.3.2.2). The method is "INVITE" or "UPDATE".
func (n *Network) ModifySessions(ctx context.Context, user mcptt.UserID, method string) error {
	return wrap(n.net.Server().ModifySessions(ctx, user, sipua.Method(method)))
}

// ReleaseSessions ends each of a user's pre-established sessions, with any call on it (TS 24.379 8.4.2.2).
func (n *Network) ReleaseSessions(ctx context.Context, user mcptt.UserID) error {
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
func (n *Network) ConfigureLocation(ctx context.Context, user mcptt.UserID, r LocationReporting) error {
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
func (n *Network) RequestLocation(ctx context.Context, user mcptt.UserID) error {
	return wrap(n.net.Server().SendLocation(ctx, user, location.Request{ID: rand.Text()[:8]}.Part()))
}
