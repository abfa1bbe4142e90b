package sipua

import (
	"context"
	"crypto/tls"
	"net"
	"net/netip"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/transport"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// Transport is what carries SIP.
type Transport string

// The transports, named as in Via.
const (
	UDP Transport = "UDP"
	TCP Transport = "TCP"
	TLS Transport = "TLS"
)

// Packet is one message as it crossed a socket.
type Packet struct {
	Sent bool
	Flow Flow
	Data []byte // with every secret in it; not to be changed
}

// Config is what clients and servers have in common.
type Config struct {
	// Identity is the URI in the From of requests that name none.
	Identity string
	// OnRequest gets the requests outside any dialog, except OPTIONS. If it
	// is nil they are refused.
	OnRequest func(*Request)
	// Intercept sees each request but ACK, PRACK and CANCEL first, in a dialog
	// or not. If it returns true, the request is its to answer or to
	// [Request.Dispatch].
	Intercept func(*Request) bool
	// Filter may be nil.
	Filter Filter
	// Trace sees every message. It runs on the sockets' goroutines, so it
	// must be quick and must not call [Agent.Close].
	Trace func(Packet)
	// Network is the system's if nil.
	Network transport.Network
	// UserAgent, if set, is sent in User-Agent or Server.
	UserAgent string
	// MaxDialogs defaults to 1,024 for a client and 65,536 for a server.
	MaxDialogs int
}

// ClientConfig configures [Dial].
type ClientConfig struct {
	Config

	// Proxy is the outbound proxy's host and port. The port defaults to 5060,
	// or 5061 with TLS.
	Proxy string
	// Transport defaults to UDP. With UDP, a request of over 1,300 bytes
	// goes by TCP if the proxy takes it (RFC 3261 18.1.1).
	Transport Transport
	// LargeUDP keeps large requests on UDP.
	LargeUDP bool
	// TLS may be nil. Its ServerName defaults to the proxy's host.
	TLS *tls.Config
	// LocalIP defaults to the address that the route to the proxy has.
	LocalIP netip.Addr
	// LocalPort is the unprotected port of the Contact; any free one if 0.
	LocalPort uint16
	// IPsec says that the registration will agree IPsec. No request is then taken without it.
	IPsec bool
	// T1 and T2 default to 500 ms and 4 s.
	T1, T2 time.Duration
	// Habits may be nil.
	Habits *habit.Memory
	// Dial, if set, makes the TCP connections, except those from a
	// protected port.
	Dial func(ctx context.Context, network, address string) (net.Conn, error)
	// ListenPacket, if set, opens the unprotected UDP socket. The agent then
	// listens for no unprotected TCP connections.
	ListenPacket func(ctx context.Context, network, address string) (net.PacketConn, error)
	// Credentials answer digest challenges to any request.
	Credentials Credentials
	// KeepAlive is how long the proxy may be silent before it is probed:
	// about 25 s on UDP and 110 s otherwise if 0, never if negative.
	KeepAlive time.Duration
	// AccessNetwork, if set, is sent in P-Access-Network-Info.
	AccessNetwork string
}
