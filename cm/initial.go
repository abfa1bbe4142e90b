package cm

import (
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlvalue"
)

// InitialConfig is the UE initial configuration (TS 24.484 7.2): what a device
// needs to find the network before anyone has signed in.
//
// Addresses are given as the operator wrote them. Some servers put a SIP URI
// where an HTTPS one belongs, or name a proxy that is none.
type InitialConfig struct {
	source
	ETag string `json:",omitempty"` // set by Client

	Domain string // of the mission critical organisation
	Name   string

	// DefaultProfileUser and DefaultProfileIndex name the profile that applies before sign-in.
	DefaultProfileUser  mcid.User
	DefaultProfileIndex int

	AuthURL   string // of the identity server
	TokenURL  string // of the identity server
	HTTPProxy string
	MutualTLS bool // the tunnel to HTTPProxy asks for a client certificate

	KMS string // the key management server
	CMS string // the configuration management server
	GMS string // the group management server

	CMSRoot string // the XCAP root of configuration documents
	GMSRoot string // the XCAP root of group documents

	GMSSubscriptionURI string // <GMS-URI>: where subscriptions to group documents go
	GroupCreationXUI   string // the XCAP user in whose folder new groups are made

	ServerURI    string // the public service identity of the participating MCPTT function
	IPv6Required bool   // for the MCPTT service

	Protection  Protection
	FloorTimers FloorTimers
}

// FloorTimers are the timers of a floor participant (TS 24.380 11.1.1).
// Zero means that the operator chose no value, and the default applies.
type FloorTimers struct {
	Release       time.Duration // T100
	Request       time.Duration // T101
	EndOfMedia    time.Duration // T103
	QueuePosition time.Duration // T104
	UserAction    time.Duration // T132
}

// ParseInitialConfig reads a UE initial configuration document.
func ParseInitialConfig(data []byte) (*InitialConfig, error) {
	return parse(data, "initial configuration", "mcptt-UE-initial-configuration", readInitialConfig)
}

// readInitialConfig follows TS 24.484 7.2.2.7.
func readInitialConfig(root xmlvalue.Node, src source) *InitialConfig {
	on, profile := root.Child("on-network"), root.Child("Default-user-profile")
	servers, timers := on.Child("App-Server-Info"), on.Child("Timers")
	return &InitialConfig{
		source:              src,
		Domain:              root.Attr("domain"),
		Name:                root.Text("name"),
		DefaultProfileUser:  mcid.User(profile.Attr("User-ID")),
		DefaultProfileIndex: profile.IntAttr("user-profile-index"),
		AuthURL:             servers.Text("idms-auth-endpoint"),
		TokenURL:            servers.Text("idms-token-endpoint"),
		HTTPProxy:           servers.Text("http-proxy"),
		MutualTLS:           servers.Bool("tls-tunnel-auth-method", "mutual-authentication"),
		KMS:                 servers.Text("kms"),
		CMS:                 servers.Text("cms"),
		GMS:                 servers.Text("gms"),
		CMSRoot:             on.Text("CMS-XCAP-root-URI"),
		GMSRoot:             on.Text("GMS-XCAP-root-URI"),
		GMSSubscriptionURI:  on.Text("GMS-URI"),
		GroupCreationXUI:    on.Text("group-creation-XUI"),
		ServerURI:           on.Text("MCPTT-Service-Details", "Server-URI"),
		IPv6Required:        on.Bool("MCPTT-Service-Details", "IPv6-Required"),
		Protection: Protection{
			ConfidentialityOff: on.Off("confidentiality-protection-enabled"),
			IntegrityOff:       on.Off("integrity-protection-enabled"),
		},
		FloorTimers: FloorTimers{
			Release:       timers.Duration("T100"),
			Request:       timers.Duration("T101"),
			EndOfMedia:    timers.Duration("T103"),
			QueuePosition: timers.Duration("T104"),
			UserAction:    timers.Duration("T132"),
		},
	}
}
