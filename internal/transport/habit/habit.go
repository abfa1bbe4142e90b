// Package habit names the ways in which real networks depart from the standard, or from its usual reading.
//
// The simulator imitates a [Set] of them. A client keeps those that it has met in a [Memory].
// Package mcptttest describes each one.
package habit

import "slices"

// Habit is one such way. Its value is the name by which logs and files know it.
type Habit string

// The habits of the SIP core and the access network.
const (
	ShortConnections Habit = "short-connections"
	DialsContact     Habit = "dials-contact"
	Port5060         Habit = "port-5060"
	DropsOptions     Habit = "drops-options"
	NAT              Habit = "nat"
	DomainOnly       Habit = "domain-only"
	AuthInt          Habit = "auth-int"
	AKAv2            Habit = "aka-v2"
	GIBA             Habit = "giba"
	SlowAccess       Habit = "slow-access"
)

// The habits of sign-in, documents and the MCPTT service.
const (
	ListsMemberships Habit = "lists-memberships"
	SilentFetch      Habit = "silent-fetch"
	TokenInSettings  Habit = "token-in-settings"
	SessionURI       Habit = "session-uri"
	NoServerURI      Habit = "no-server-uri"
	FalseHTTPProxy   Habit = "false-http-proxy"
	NoProtection     Habit = "no-protection"
	BareIndicators   Habit = "bare-indicators"
	DerivedXMLKeys   Habit = "derived-xml-keys"
	CSKAsXMLKey      Habit = "csk-as-xml-key"
	ExampleURIs      Habit = "example-uris"
	Base64CSK        Habit = "base64-csk"
	NoIDToken        Habit = "no-id-token"
	RequiresReplaces Habit = "requires-replaces"
)

// The habits of calls and their media.
const (
	NoRTPMap        Habit = "no-rtpmap"
	IdleBeforeGrant Habit = "idle-before-grant"
	FirstFormatOnly Habit = "first-format-only"
	BareReinvite    Habit = "bare-reinvite"
	LooseSDP        Habit = "loose-sdp"
	ModeSet         Habit = "mode-set"
	SRTPPolicy      Habit = "srtp-policy"
	SequenceRestart Habit = "sequence-restart"
	AVPLabel        Habit = "avp-label"
)

// Set is the habits of one simulated network.
type Set []Habit

// Has reports whether h is among them.
func (s Set) Has(h Habit) bool { return slices.Contains(s, h) }
