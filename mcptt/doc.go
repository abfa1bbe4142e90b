// Package mcptt is a client for 3GPP Mission Critical Push To Talk: the radio
// side of the system that firefighters and police talk over.
//
// # Terms
//
// A user signs in and is then known by an MCPTT ID. Users talk in groups. A
// client affiliates to the groups that it wants to hear. In a call only one user
// speaks at a time: to speak is to hold the floor, which the server grants. What
// one talker says in one turn is a burst. Speech is encrypted from end to end, with
// keys that the server does not have.
//
// A call to a pre-arranged group invites all who are affiliated. A chat group's
// call is always there, and each member joins it. [Client.CallGroup] does either.
//
// # Use
//
// Make a [Client] with [New] and [Client.Start] it. Then [Client.Affiliate],
// [Client.CallGroup] and [Call.Talk]. What others do arrives through the
// [Handlers]. Package [github.com/mcpttgo/mcptt-go/mcptt/mcptttest] has a
// whole network to try it against.
//
// # Waiting and errors
//
// Every method that takes a context returns the network's outcome, and undoes
// its request on the wire if the context ends first. Its error is an [*Error],
// which names the step and wraps the cause.
//
// # Faults
//
// Once started, a client mends itself. It signs in, registers and subscribes
// again, restores affiliations, aliases, watches, sessions and group calls, and
// only then is [StateReady] again. Meanwhile new requests fail at once with
// [ErrNotReady], so that an old press of the button is never replayed; use
// [Client.WaitReady]. A fault that trying again cannot mend, such as a revoked
// user, closes the client, and [Client.Err] says why.
//
// All methods may be called from any goroutine. Clients share nothing, and a
// process can hold thousands.
//
// # Later releases
//
// Structs may gain fields and enumerations values, in every package of the
// module. So name the fields in a literal, and give a switch a default.
package mcptt

import "github.com/mcpttgo/mcptt-go/idm/mcid"

type (
	// UserID is an MCPTT ID, such as "sip:engine1@example.org".
	UserID = mcid.User
	// GroupID is an MCPTT group ID, such as "sip:fire@example.org".
	GroupID = mcid.Group
	// AliasID is a functional alias: a role, such as "sip:commander@example.org", that a user takes on.
	AliasID = mcid.Alias
	// ClientID tells apart the devices of one user.
	ClientID = mcid.Client
)
