package mcptttest

import (
	"log/slog"
	"net/netip"
	"time"

	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/internal/sim/arbiter"
	"github.com/mcpttgo/mcptt-go/internal/sim/docserver"
	"github.com/mcpttgo/mcptt-go/internal/sim/mcx"
	"github.com/mcpttgo/mcptt-go/internal/sim/mediaserver"
	"github.com/mcpttgo/mcptt-go/internal/sim/network"
	"github.com/mcpttgo/mcptt-go/internal/sim/registrar"
	"github.com/mcpttgo/mcptt-go/internal/transport"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

// Options describe a network. The zero value is an empty one with all of the
// signalling protection on.
type Options struct {
	// Groups are the talk groups. A member who is not among Users gets an
	// account that may do everything.
	Groups  []Group
	Users   []User
	Aliases []Alias

	// Addr is the loopback address to listen on; 127.0.0.1 if zero.
	Addr netip.Addr
	// Transport is that of SIP in each [Network.Config]. The network takes all three.
	Transport mcptt.Transport
	// Logger is told why the network refuses something. It is silent if nil.
	Logger *slog.Logger
	// Dialect gives the servers the habits of real ones. With none they follow the standard.
	Dialect Dialect

	// ConfidentialityOff leaves identities and tokens in SIP bodies unencrypted,
	// and IntegrityOff leaves those bodies unsigned. With both, a client uploads
	// no key, and floor control is in clear too.
	ConfidentialityOff, IntegrityOff bool
	// AKA gives each device a SIM in place of a SIP password.
	AKA bool
	// SecAgree makes devices with a SIM agree on IPsec (RFC 3329). The protected
	// ports are then used and checked, but carry SIP in clear, which needs no
	// privilege. For real ESP, set IPsec, which installs the network's side of the
	// associations, and replace SIP.IPsec in the client's Config.
	SecAgree bool
	IPsec    ims.IPsec
	// HTTPProxy puts the key and document servers behind the home HTTP proxy.
	HTTPProxy bool
	// MutualTLS asks for a client certificate on all TLS but the identity server's.
	MutualTLS bool
	// TransportKeys gives each user keys that sign and wrap exchanges with the key server.
	TransportKeys bool

	// TokenLifetime is that of access tokens; an hour if 0.
	TokenLifetime time.Duration
	// KeyPeriod is how long identity keys last, in whole seconds; 30 days if 0.
	KeyPeriod time.Duration
	// MaxExpires is the most that registrations, publications and subscriptions
	// are granted, and, down to 90 s, sessions. If 0, only the first is limited, to an hour.
	MaxExpires time.Duration

	// ReliableProvisional precedes the answer to a new call with a provisional
	// response that must be acknowledged (RFC 3262).
	ReliableProvisional bool
	// ICE is how the server treats an offer with ICE candidates.
	ICE   ICEMode
	Floor FloorOptions

	// SIPProxy, if set, is the UDP address of a registrar and proxy on loopback
	// that takes the place of the network's own. It must forward requests for
	// example.org to [Network.Proxy], and the server's requests to the devices
	// that it has registered, all of which have the password SIPPassword.
	SIPProxy    netip.AddrPort
	SIPPassword idm.Secret
	// VerifyToken, if set, replaces the network's check of access tokens, so that
	// clients can sign in at another identity server.
	VerifyToken func(token string) (mcptt.UserID, error)

	network transport.Network // nil but in this module's own tests
}

func init() {
	transport.AttachSimulator = func(options any, n transport.Network) { options.(*Options).network = n }
}

// ICEMode is the server's part in ICE (RFC 8445).
type ICEMode uint8

// The ways to answer an offer with candidates.
const (
	ICELite ICEMode = iota // it answers checks
	ICEFull                // it also sends its own
	ICENone                // it ignores the candidates
)

// FloorOptions are the settings of floor control that hold in every call.
type FloorOptions struct {
	// TalkLimit is the longest that one talker may hold the floor; 30 s if 0.
	TalkLimit time.Duration
	// SilenceLimit is how long a talker may send nothing and keep the floor; 4 s if 0.
	SilenceLimit time.Duration
	// QueueDepth limits the requests that wait for the floor, if it is not 0.
	QueueDepth int
	// Preemptive is the lowest [Role] priority that takes the floor from a talker; 200 if 0.
	Preemptive uint8
	// Dual lets a pre-emptive talker speak over the other, who keeps the floor.
	Dual bool
	// Acknowledged asks clients to acknowledge each message that can be.
	Acknowledged bool
	// TalkAlone grants the floor to a participant whom nobody hears.
	TalkAlone bool
}

func (o Options) config(t *tap) network.Config {
	if !o.Addr.IsValid() {
		o.Addr = netip.AddrFrom4([4]byte{127, 0, 0, 1})
	}
	ice := map[ICEMode]mediaserver.ICEMode{ICELite: mediaserver.ICELite, ICEFull: mediaserver.ICEFull, ICENone: mediaserver.ICENone}
	return network.Config{
		Network: o.network, Addr: o.Addr, Log: o.Logger, Tap: t, KeyPeriod: o.KeyPeriod, Habits: o.Dialect.set(),
		HTTPProxy: o.HTTPProxy, MutualTLS: o.MutualTLS, SIPProxy: o.SIPProxy, Verify: o.VerifyToken,
		Server: mcx.Config{
			ICE: ice[o.ICE], Reliable: o.ReliableProvisional, MaxExpires: o.MaxExpires,
			Floor: arbiter.Config{
				Preemptive: o.Floor.Preemptive, DualFloor: o.Floor.Dual, Ack: o.Floor.Acknowledged,
				TalkAlone: o.Floor.TalkAlone, EndOfMedia: o.Floor.SilenceLimit,
			},
		},
		Registrar: registrar.Config{MaxExpires: o.MaxExpires, SecAgree: o.SecAgree, IPsec: o.IPsec},
		Service: docserver.Service{
			ConfidentialityOff: o.ConfidentialityOff, IntegrityOff: o.IntegrityOff,
			TalkLimit: o.Floor.TalkLimit, QueueDepth: o.Floor.QueueDepth, Aliases: each(o.Aliases, Alias.description),
		},
	}
}

func each[T, U any](list []T, f func(T) U) (out []U) {
	for _, item := range list {
		out = append(out, f(item))
	}
	return out
}
