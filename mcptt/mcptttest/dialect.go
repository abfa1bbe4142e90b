package mcptttest

import (
	"fmt"
	"slices"

	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// Habit is a way in which a real network departs from the standard, or from its usual reading.
// Its value is the name under which a client logs it, as the attribute "habit".
//
// Where a client cannot find a habit out, [Network.Config] sets the option that is named below.
type Habit string

// The habits of the SIP core and the access network.
const (
	// HabitShortConnections sends each request with a body on a TCP connection of its own, and closes that without waiting.
	HabitShortConnections Habit = "short-connections"
	// HabitDialsContact never sends a request on the client's TCP connection, but dials the client's Contact.
	HabitDialsContact Habit = "dials-contact"
	// HabitPort5060 sends requests to port 5060, whatever the Contact says. It needs SIP.LocalPort.
	// Each device gets a loopback address of its own, which needs all of 127.0.0.0/8, as Linux has.
	HabitPort5060 Habit = "port-5060"
	// HabitDropsOptions answers neither OPTIONS nor the keep-alives of a connection.
	HabitDropsOptions Habit = "drops-options"
	// HabitNAT puts each device's SIP behind a NAT. See [Network.RebindNAT].
	HabitNAT Habit = "nat"
	// HabitDomainOnly gives devices only a domain, in which NAPTR and SRV records name the proxy.
	HabitDomainOnly Habit = "domain-only"
	// HabitAuthInt offers only auth-int in its challenges.
	HabitAuthInt Habit = "auth-int"
	// HabitAKAv2 gives each device a SIM, and challenges it with AKAv2-MD5.
	HabitAKAv2 Habit = "aka-v2"
	// HabitGIBA is an early IMS, which refuses a REGISTER with authentication headers. It needs SIP.GIBA.
	HabitGIBA Habit = "giba"
	// HabitSlowAccess delays SIP to a device by 20 ms, and its first datagram by 700 ms. It needs SIP.T1 and SIP.T2, or requests are sent twice.
	HabitSlowAccess Habit = "slow-access"
)

// The habits of sign-in, documents and the MCPTT service.
const (
	// HabitListsMemberships shows every membership as affiliated, but refuses calls with warning 120 until the client has published.
	HabitListsMemberships Habit = "lists-memberships"
	// HabitSilentFetch accepts a SUBSCRIBE with Expires 0, and sends no NOTIFY.
	HabitSilentFetch Habit = "silent-fetch"
	// HabitTokenInSettings refuses, with warning 101, each PUBLISH of the service settings that has no access token.
	HabitTokenInSettings Habit = "token-in-settings"
	// HabitSessionURI sets up pre-established sessions only at [SessionURI]. It needs Addresses.Sessions.
	HabitSessionURI Habit = "session-uri"
	// HabitNoServerURI leaves <Server-URI> out of the initial configuration, and gives the server's URI for the CMS and GMS.
	HabitNoServerURI Habit = "no-server-uri"
	// HabitFalseHTTPProxy names the identity server as the HTTP proxy. That answers 404 for other origins.
	HabitFalseHTTPProxy Habit = "false-http-proxy"
	// HabitNoProtection signs and encrypts nothing and gives no group a key, though the service
	// configuration does not turn protection off. It needs Insecure.NoKeys.
	HabitNoProtection Habit = "no-protection"
	// HabitBareIndicators ignores emergency indications in the schema's form, and sends no receipt
	// for an alert. It needs Compatibility.BareIndicators.
	HabitBareIndicators Habit = "bare-indicators"
	// HabitDerivedXMLKeys knows only the XML keys that TS 33.180 derives from the CSK.
	HabitDerivedXMLKeys Habit = "derived-xml-keys"
	// HabitCSKAsXMLKey knows only the CSK itself as the XML key.
	HabitCSKAsXMLKey Habit = "csk-as-xml-key"
	// HabitExampleURIs knows encrypted URIs only as the standard's examples print them.
	HabitExampleURIs Habit = "example-uris"
	// HabitBase64CSK takes the CSK's MIKEY message only in base64.
	HabitBase64CSK Habit = "base64-csk"
	// HabitNoIDToken issues no ID token, and a signed access token. It needs IdM.AllowMissingIDToken.
	HabitNoIDToken Habit = "no-id-token"
	// HabitRequiresReplaces puts "Require: replaces" in an INVITE that replaces a pre-established session.
	HabitRequiresReplaces Habit = "requires-replaces"
)

// The habits of calls and their media.
const (
	// HabitNoRTPMap lists payload types without rtpmap.
	HabitNoRTPMap Habit = "no-rtpmap"
	// HabitIdleBeforeGrant sends Floor Idle just before the Floor Granted of a queued request.
	HabitIdleBeforeGrant Habit = "idle-before-grant"
	// HabitFirstFormatOnly looks only at the first audio format of an offer.
	HabitFirstFormatOnly Habit = "first-format-only"
	// HabitBareReinvite confirms an emergency on a session by a re-INVITE that has only Resource-Priority
	// and the unchanged SDP, sends no Connect, and ends the emergency by a re-INVITE that names no user.
	HabitBareReinvite Habit = "bare-reinvite"
	// HabitLooseSDP writes SDP lines out of order, leaves some out, and gives a host name for its address.
	HabitLooseSDP Habit = "loose-sdp"
	// HabitModeSet allows only the modes of AMR-WB up to 12.65 kbit/s.
	HabitModeSet Habit = "mode-set"
	// HabitSRTPPolicy sends each group key with MIKEY's SRTP policy payload.
	HabitSRTPPolicy Habit = "srtp-policy"
	// HabitSequenceRestart steps the RTP sequence number back by 50 within each burst of clear speech.
	HabitSequenceRestart Habit = "sequence-restart"
	// HabitAVPLabel labels speech RTP/AVP in offers and answers, encrypted or not.
	HabitAVPLabel Habit = "avp-label"
)

// Dialect is the habits of one network.
type Dialect []Habit

// Habits returns every habit that a network can have. Some rule out others.
func Habits() []Habit {
	return []Habit{
		HabitShortConnections, HabitDialsContact, HabitPort5060, HabitDropsOptions, HabitNAT,
		HabitDomainOnly, HabitAuthInt, HabitAKAv2, HabitGIBA, HabitSlowAccess,
		HabitListsMemberships, HabitSilentFetch, HabitTokenInSettings, HabitSessionURI, HabitNoServerURI,
		HabitFalseHTTPProxy, HabitNoProtection, HabitBareIndicators, HabitDerivedXMLKeys, HabitCSKAsXMLKey,
		HabitExampleURIs, HabitBase64CSK, HabitNoIDToken, HabitRequiresReplaces,
		HabitNoRTPMap, HabitIdleBeforeGrant, HabitFirstFormatOnly, HabitBareReinvite, HabitLooseSDP,
		HabitModeSet, HabitSRTPPolicy, HabitSequenceRestart, HabitAVPLabel,
	}
}

// SeenDialect returns all the habits that were seen together in one running open-source MCPTT server.
// A network with them is an imitation of that server, and protects nothing but by TLS.
func SeenDialect() Dialect {
	return Dialect{
		HabitShortConnections, HabitDialsContact, HabitListsMemberships, HabitSilentFetch, HabitTokenInSettings, HabitSessionURI,
		HabitNoServerURI, HabitFalseHTTPProxy, HabitNoProtection, HabitBareIndicators, HabitNoRTPMap, HabitIdleBeforeGrant,
	}
}

func (d Dialect) has(h Habit) bool { return slices.Contains(d, h) }

func (d Dialect) set() habit.Set {
	return each(d, func(h Habit) habit.Habit { return habit.Habit(h) })
}

func (d Dialect) validate() error {
	for _, h := range d {
		if !slices.Contains(Habits(), h) {
			return fmt.Errorf("the dialect has the habit %q, which is none of %q", h, Habits())
		}
	}
	for _, pair := range [][2]Habit{
		{HabitDerivedXMLKeys, HabitCSKAsXMLKey},
		{HabitGIBA, HabitAKAv2},
		{HabitGIBA, HabitAuthInt},
		{HabitNAT, HabitDialsContact},
		{HabitNAT, HabitShortConnections},
		{HabitNAT, HabitPort5060},
	} {
		if d.has(pair[0]) && d.has(pair[1]) {
			return fmt.Errorf("the habits %s and %s rule each other out", pair[0], pair[1])
		}
	}
	return nil
}

// adaptService sets the options for those habits of the service that a client cannot find out.
func (d Dialect) adaptService(c *mcptt.Config) {
	if d.has(HabitSessionURI) {
		c.Addresses.Sessions = SessionURI
	}
	c.IdM.AllowMissingIDToken = d.has(HabitNoIDToken)
	c.Compatibility.BareIndicators = d.has(HabitBareIndicators)
	c.Insecure.NoKeys = d.has(HabitNoProtection)
}
