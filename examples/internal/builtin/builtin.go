// Package builtin is the network that the example programs use when they are given
// no other: a town's fire, ambulance and police groups, with radios that talk on them.
package builtin

import (
	"time"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// The groups. Tactical is a chat group, and the others are pre-arranged.
const (
	Fire      mcptt.GroupID = "sip:fire@example.org"
	Ambulance mcptt.GroupID = "sip:ambulance@example.org"
	Police    mcptt.GroupID = "sip:police@example.org"
	Tactical  mcptt.GroupID = "sip:tactical@example.org"
)

// The users. Dispatch and Recorder are in every group, and are left to the programs; [Play] plays the others.
const (
	Dispatch mcptt.UserID = "sip:dispatch@example.org"
	Recorder mcptt.UserID = "sip:recorder@example.org"
	Engine1  mcptt.UserID = "sip:engine1@example.org"
	Ladder3  mcptt.UserID = "sip:ladder3@example.org"
	Medic2   mcptt.UserID = "sip:medic2@example.org"
	Hospital mcptt.UserID = "sip:hospital@example.org"
	Patrol7  mcptt.UserID = "sip:patrol7@example.org"
	Patrol9  mcptt.UserID = "sip:patrol9@example.org"
)

// Options describe the network.
func Options() mcptttest.Options {
	with := func(radios ...mcptt.UserID) []mcptt.UserID { return append(radios, Dispatch, Recorder) }
	const hangTime = 8 * time.Second
	return mcptttest.Options{
		Users: []mcptttest.User{
			{ID: Dispatch, Name: "Dispatch"}, {ID: Recorder, Name: "Recorder"},
			{ID: Engine1, Name: "Engine 1"}, {ID: Ladder3, Name: "Ladder 3"},
			{ID: Medic2, Name: "Medic 2"}, {ID: Hospital, Name: "Hospital"},
			{ID: Patrol7, Name: "Patrol 7"}, {ID: Patrol9, Name: "Patrol 9"},
		},
		Groups: []mcptttest.Group{
			{ID: Fire, Name: "Fire", Members: with(Engine1, Ladder3), HangTime: hangTime},
			{ID: Ambulance, Name: "Ambulance", Members: with(Medic2, Hospital), HangTime: hangTime},
			{ID: Police, Name: "Police", Members: with(Patrol7, Patrol9), HangTime: hangTime},
			{ID: Tactical, Name: "Tactical", Members: with(Engine1, Medic2, Patrol7), Chat: true},
		},
		Transport: mcptt.TransportTLS,
		// Pressing in an empty chat group should show something.
		Floor: mcptttest.FloorOptions{TalkAlone: true},
	}
}
