// Package sipcore tests, through the public API, how a client finds its SIP proxy,
// authenticates there, and makes sure that requests reach it.
package sipcore
