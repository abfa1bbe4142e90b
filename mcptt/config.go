package mcptt

import (
	"cmp"
	"context"
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/netip"
	"strings"
	"time"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/internal/retry"
	"github.com/mcpttgo/mcptt-go/internal/transport"
	"github.com/mcpttgo/mcptt-go/kms"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

// Config says where the network is and who signs in. It needs ConfigRoot or
// InitialConfig, IdM.ClientID, Login and SIP.Proxies; the rest may be zero.
type Config struct {
	// ConfigRoot is the https XCAP root from which the device's initial
	// configuration is fetched. That document names all the other servers.
	ConfigRoot string
	// InitialConfig supplies the document instead.
	InitialConfig *cm.InitialConfig
	// Addresses replace those of the document.
	Addresses Addresses

	// IdM describes the identity server. Endpoints that it leaves empty come from
	// the initial configuration, and a nil HTTPClient from TLS and HTTP.
	IdM idm.Config
	// Login is how the user signs in, such as idm.Password(name, password).
	Login idm.Login

	// ClientID names this installation. If empty it comes from the Store, or is made anew.
	ClientID ClientID
	// DeviceID is the URN by which the operator knows the device, such as that of
	// its IMEI. It defaults to the client ID.
	DeviceID string
	// Store, if set, keeps the client ID and the documents from one run to the next.
	Store Store

	// TLS holds the trusted roots and any client certificate, for HTTPS and SIP. Nil trusts the system's roots.
	TLS   *tls.Config
	HTTP  HTTPConfig
	SIP   SIPConfig
	KMS   KMSConfig
	Media MediaConfig

	// AnswerMode says whether incoming calls wait for [Call.Answer].
	AnswerMode AnswerMode
	// Profile is the index of the user profile to use. Nil leaves the choice to the operator's documents.
	Profile *int

	Retry         RetryConfig
	Compatibility Compatibility
	Insecure      Insecure

	Handlers Handlers
	// Logger gets a line for each step and fault, never a secret. Nil is silent. The line that
	// completes a step of starting, at level Info or Debug, has that [Step] in the attribute "step". A line
	// about a habit of the network, to which the client has adapted, names it in the attribute "habit".
	Logger *slog.Logger

	network transport.Network // nil but in this module's own tests
}

func init() {
	transport.AttachClient = func(config any, n transport.Network) { config.(*Config).network = n }
}

// Addresses are those of the servers. An empty one is taken from the initial configuration.
type Addresses struct {
	Server  string // the SIP URI of the MCPTT server (its participating function)
	KMS     string // the https URL of the key management server
	CMSRoot string // the https XCAP root of the configuration management server
	GMSRoot string // the https XCAP root of the group management server
	// CMS and GMS are the SIP URIs at which those servers take subscriptions. Where
	// the initial configuration has no SIP URI for one, Server is used.
	CMS, GMS string
	// Sessions is the SIP URI at which pre-established sessions are set up, if that is not Server.
	Sessions string
}

// DialFunc opens a connection, as net.Dialer.DialContext does.
type DialFunc func(ctx context.Context, network, address string) (net.Conn, error)

// HTTPConfig says how the key, configuration and group servers are reached (TS 24.482 annex A).
type HTTPConfig struct {
	// Proxy replaces the home HTTP proxy of the initial configuration. TLS ends at
	// that proxy. The identity server is always reached directly.
	Proxy string
	// NoProxy reaches every server directly, whatever the initial configuration says.
	NoProxy bool
	// Dial, if set, opens the TCP connections.
	Dial DialFunc
	// DialTLS replaces Dial and Config.TLS, and returns a connection that is secured
	// already. It is the place for TLS with a pre-shared key, which Go lacks.
	DialTLS DialFunc
}

// Transport is what carries SIP.
type Transport string

// The transports. The empty one means UDP.
const (
	TransportUDP Transport = "udp"
	TransportTCP Transport = "tcp"
	TransportTLS Transport = "tls"
)

// MarshalText returns "udp", "tcp" or "tls".
func (t Transport) MarshalText() ([]byte, error) { return []byte(cmp.Or(t, TransportUDP)), nil }

// UnmarshalText reads one of those names in either case, so that a Transport can be a flag.TextVar.
func (t *Transport) UnmarshalText(text []byte) error {
	read := Transport(strings.ToLower(string(text)))
	if read != TransportUDP && read != TransportTCP && read != TransportTLS {
		return fmt.Errorf("%q is not udp, tcp or tls", text)
	}
	*t = read
	return nil
}

// Proxy is an outbound SIP proxy: in an IMS network, a P-CSCF.
type Proxy struct {
	// Address is a host with an optional port: 5060, or 5061 with TLS. A domain without a port
	// is first looked up by NAPTR and SRV (RFC 3263), and the proxies that it names are tried
	// in turn. Their certificates must be valid for the domain, whatever DNS calls them.
	Address string
	// Transport is never lowered by DNS. It is raised, from UDP to TCP to TLS, only where a domain
	// has SRV records for a higher one and none for this. If it is empty, NAPTR records choose.
	Transport Transport
}

// SIPConfig says how the device registers with the SIP core.
type SIPConfig struct {
	// Proxies are tried in turn until one takes the registration. Requests count only from that one.
	Proxies []Proxy

	// Identity is the SIP URI to register. It defaults to the MCPTT ID, which the SIP core then sees.
	Identity string
	// Instance is the URN by which the registrar tells this client from others with the same Identity
	// (RFC 5626 4.1). It defaults to Config.DeviceID. A second client on one device needs its own.
	Instance string
	// Domain is the registrar's. It defaults to the host of Identity.
	Domain string
	// Username is the name that authenticates, in IMS the private user identity. It defaults to the user part of Identity.
	Username string
	// Password answers digest challenges.
	Password idm.Secret
	// SIM, if set, authenticates with IMS AKA instead. See [ims.FromIMSI] for the identities.
	SIM ims.SIM
	// IPsec, if set, protects SIP with the keys that the SIM agrees, such as [ims.Kernel].
	IPsec ims.IPsec
	// GIBA registers without authentication headers, for an early IMS that knows a device by its
	// address (TS 24.229 5.1.1.2.6). Identity is then the temporary one, from [ims.FromIMSI].
	// It rules out Password, SIM and IPsec, and is never fallen back on.
	GIBA bool
	// AccessNetwork, if set, is the value of P-Access-Network-Info.
	AccessNetwork string

	// LargeUDP keeps requests of over 1,300 bytes on UDP, for a proxy that has no TCP. Most of MCPTT's are that large.
	LargeUDP bool
	// KeepAlive is how long the proxy may be silent before it is probed: if 0,
	// about 25 s on UDP and 110 s otherwise; if negative, for ever. Every ten
	// of these, or five minutes if 0, the client also checks that the MCPTT server still knows it.
	KeepAlive time.Duration
	// LocalIP is the address for SIP and media. It defaults to that of the route to the proxy.
	LocalIP netip.Addr
	// LocalPort is the port at which the client takes SIP, for a proxy that expects it at 5060. If 0, any free one.
	LocalPort uint16
	// T1 and T2 are SIP's timers: 500 ms and 4 s if 0. For a slow radio, TS 24.229 table 7.7.1 has 2 s and 16 s.
	T1, T2 time.Duration
	// Dial, if set, opens the TCP connections.
	Dial DialFunc
	// Resolver looks up the proxies, and host names in SDP. Nil is the system's. To use another name
	// server, set its PreferGo and Dial. Without a Dial, NAPTR records are looked up only where there is an /etc/resolv.conf.
	Resolver *net.Resolver
}

// KMSConfig turns on the security extension of the key management server (TS 33.180 annex D). See [kms.Config].
type KMSConfig struct {
	// URI is the name by which the KMS knows itself, if that is not the host of its address. Its certificate must then bear it.
	URI string
	// Keys are the transport and integrity keys that the operator gave the device.
	Keys kms.SharedKeys
	// OnNewKeys must store the keys that replace them. Unlike a handler it runs
	// inside the request that brought them, and must not call the client.
	OnNewKeys func(kms.SharedKeys)
}

// MediaConfig says how speech travels.
type MediaConfig struct {
	// OctetAligned prefers that RTP format of AMR-WB to the bandwidth-efficient one. Both are offered.
	OctetAligned bool
	// FramesPerPacket is how many frames of 20 ms the client asks to have in a packet: 1 to 12, and 1 if 0.
	FramesPerPacket int
	// ICEServers help a pre-established session through a NAT.
	ICEServers []ICEServer
	// RelayOnly lets such a session use only TURN.
	RelayOnly bool
}

// ICEServer is a STUN or TURN server.
type ICEServer struct {
	// URL is "stun:host:port", "turn:host:port", the same with "?transport=tcp", or "turns:host:port".
	URL      string
	Username string
	Password idm.Secret
}

// AnswerMode says whether a client takes calls without asking its user.
type AnswerMode uint8

// The answer modes.
const (
	AnswerAutomatic AnswerMode = iota
	AnswerManual
	// AnswerNever refuses every incoming call, those that the other modes must take too, and tells
	// OnError of each. The user can still make calls. The server is told that the mode is manual.
	AnswerNever
)

func (m AnswerMode) String() string { return name(m, "automatic", "manual", "never") }

// RetryConfig says how a client tries again after a fault. Each delay doubles the last, less a random part of up to half.
type RetryConfig struct {
	// AtStart has [Client.Start] keep trying until its context ends, rather than return the first fault.
	AtStart bool
	// MinDelay and MaxDelay default to 250 ms and 30 s. A server's Retry-After is added.
	// Renewing keys, and asking again for what was forbidden, wait from four times the one to ten times the other.
	MinDelay, MaxDelay time.Duration
}

func (c RetryConfig) policy() retry.Policy { return retry.Policy{Min: c.MinDelay, Max: c.MaxDelay} }

// Compatibility adapts a client to servers that need it. None of it weakens a check.
type Compatibility struct {
	// AuthoriseByRegister sends the access token and the client's key in REGISTER rather than PUBLISH.
	AuthoriseByRegister bool
	// BareIndicators writes the emergency and alert indications as plain text, which the schema forbids.
	BareIndicators bool
	// DerivedXMLKeys protects SIP bodies only with the keys of TS 33.180 F.1.4. Without it the
	// client tries those first, and the client-server key itself if the server refuses them.
	DerivedXMLKeys bool
	// ShortMKI names a group key in SRTP by 4 bytes rather than 8.
	ShortMKI bool

	// A client finds each of the following out by itself, at the cost of a refused or
	// unanswered request after each start. Setting one pins that form from the outset.

	// CSKAsXMLKey protects SIP bodies with the client-server key itself.
	CSKAsXMLKey bool
	// ExampleURIs writes encrypted URIs as the standard's examples print them.
	ExampleURIs bool
	// Base64CSK sends the MIKEY message with the client-server key in base64.
	Base64CSK bool
	// TokenInSettings puts the access token in every PUBLISH of the service settings.
	TokenInSettings bool
	// FetchBySubscription fetches state by a short subscription, rather than by one that expires at once.
	FetchBySubscription bool
	// NoOptionsProbe never probes the proxy with OPTIONS, for one that drops them.
	NoOptionsProbe bool
}

// Insecure holds each choice that gives up some protection. With none of them,
// protection is off only where the operator's documents turn it off, and speech is never clear.
type Insecure struct {
	// AllowClearSpeech takes part in calls whose speech is not encrypted: on a group
	// whose document says so, and private calls that come without a key.
	AllowClearSpeech bool
	// ClearSignalling neither encrypts nor signs SIP bodies, and does not ask it of the server.
	ClearSignalling bool
	// AllowClearSelectors accepts notifications of document changes that name users and groups in clear.
	AllowClearSelectors bool
	// NoKeys is for a network without a key management server. Nothing is protected but by TLS.
	NoKeys bool
	// AllowUnsignedKMS accepts unsigned responses from the key management server in spite of KMSConfig.Keys.
	AllowUnsignedKMS bool
	// ShowIdentities writes MCPTT IDs in clear in key messages, for a peer that cannot read hidden ones.
	ShowIdentities bool
	// OmitRolloverCounter leaves it out of group speech, for peers that do not expect it. A late entrant
	// may then not decrypt a long-lived talker, and an SSRC that the server assigns again may repeat a nonce.
	OmitRolloverCounter bool
}
