// Package rig gives the end-to-end tests a network, clients whose events are
// recorded, and ways to wait for those and to check them.
//
// The tests are spread over several packages so that each can run ten times
// under the race detector, on a busy machine, within go test's ten minutes.
package rig

import (
	"context"
	"slices"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// The usual users and groups.
const (
	Engine1   = "sip:engine1@example.org"
	Dispatch  = "sip:dispatch@example.org"
	Medic2    = "sip:medic2@example.org"
	Fire      = "sip:fire@example.org" // pre-arranged
	Chat      = "sip:chat@example.org"
	Hazmat    = "sip:hazmat@example.org"    // a group that only some networks have
	Commander = "sip:commander@example.org" // a functional alias
)

var (
	// Crew are the usual users. It must not be changed.
	Crew = []mcptt.UserID{Engine1, Dispatch, Medic2}
	// Station is a place.
	Station = mcptt.Point{Latitude: 45, Longitude: 22.5}
)

// Patience is how long a test waits for anything. It only ends a test that has failed, so it is long.
const Patience = time.Minute

// Options describes a network in which the three users are members of both groups.
func Options() mcptttest.Options {
	return mcptttest.Options{Groups: []mcptttest.Group{
		{ID: Fire, Name: "Fire", Members: slices.Clone(Crew)},
		{ID: Chat, Name: "Chat", Members: slices.Clone(Crew), Chat: true},
	}}
}

// Context ends after Patience, or with the test.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	t.Cleanup(cancel)
	return ctx
}
