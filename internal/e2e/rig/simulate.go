package rig

import (
	"context"
	"flag"
	"io"
	"log"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"sync"
	"testing"
	"testing/synctest"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sim/impair"
	"github.com/mcpttgo/mcptt-go/internal/sim/memnet"
	"github.com/mcpttgo/mcptt-go/internal/transport"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

var (
	realSockets = flag.Bool("real", false, "run the simulated tests on real sockets and real time")
	pathDelay   = flag.Duration("delay", 0, "how long each packet takes in the simulated tests")
)

// simulatedStart is what the clock shows when a simulated test begins. That of synctest, the
// first instant of 2000, is the edge of too many periods, and earlier than any date in a sample.
var simulatedStart = time.Date(2026, time.June, 17, 10, 23, 45, 678_900_000, time.UTC)

// networks has the network of each test that this package is running, by its *testing.T.
var networks sync.Map

// Simulate makes a test a parallel one, and runs it on a network in memory and on simulated time.
// The clock moves only when everything waits, so no load on the machine can make a timer fire.
// The test fails if it leaves a socket or a goroutine behind.
//
// The test cannot have subtests. It must open networks and sockets through this package.
func Simulate(t *testing.T, test func(*testing.T)) {
	t.Parallel()
	if *realSockets {
		runOn(t, transport.System{}, test)
		return
	}
	synctest.Test(t, func(t *testing.T) {
		time.Sleep(time.Until(simulatedStart))
		network := memnet.New(memnet.Config{Path: impair.Impairment{Delay: *pathDelay}})
		t.Cleanup(func() {
			time.Sleep(Patience) // for whatever ends by a timer: the clock stops with the test
			if open := network.Sockets(); open > 0 {
				t.Errorf("%d sockets are left open", open)
			}
		})
		runOn(t, network.NewLoopback(), test)
	})
}

// Run is [Simulate] in a subtest.
func Run(t *testing.T, name string, test func(*testing.T)) {
	t.Run(name, func(t *testing.T) { Simulate(t, test) })
}

// RunBothWays is [Run], and the same test again on real sockets and real time. It is for what depends on the kernel.
func RunBothWays(t *testing.T, name string, test func(*testing.T)) {
	Run(t, name, test)
	t.Run(name+"/real", func(t *testing.T) {
		t.Parallel()
		runOn(t, transport.System{}, test)
	})
}

func runOn(t *testing.T, n transport.Network, test func(*testing.T)) {
	networks.Store(t, n)
	t.Cleanup(func() { networks.Delete(t) })
	test(t)
}

// parallel makes a test a parallel one, unless it is already.
func parallel(t *testing.T) {
	if _, known := networks.Load(t); !known {
		t.Parallel()
	}
}

// Sockets opens sockets on the network of one test.
type Sockets struct{ network transport.Network }

// SocketsOf returns those in memory for a test that [Simulate] runs, and the system's for any other.
func SocketsOf(t testing.TB) Sockets {
	if n, known := networks.Load(t); known {
		return Sockets{n.(transport.Network)}
	}
	return Sockets{transport.System{}}
}

// Dial is net.Dialer.DialContext.
func (s Sockets) Dial(ctx context.Context, network, address string) (net.Conn, error) {
	return s.network.Dial(ctx, network, address, transport.DialOptions{})
}

// Listen takes TCP at an IP address and port.
func (s Sockets) Listen(address string) (net.Listener, error) {
	return s.network.Listen(context.Background(), netip.MustParseAddrPort(address))
}

// ListenUDP takes UDP at an IP address and port.
func (s Sockets) ListenUDP(address string) (transport.PacketConn, error) {
	return s.network.ListenUDP(context.Background(), netip.MustParseAddrPort(address))
}

// ServeTLS is httptest.NewTLSServer, without its log, until the test ends.
func (s Sockets) ServeTLS(t testing.TB, h http.Handler) *httptest.Server {
	t.Helper()
	l, err := s.Listen("127.0.0.1:0")
	Check(t, err)
	server := &httptest.Server{Listener: l, Config: &http.Server{Handler: h, ErrorLog: log.New(io.Discard, "", 0)}}
	server.StartTLS()
	t.Cleanup(server.Close)
	return server
}

// NewNetwork is [mcptttest.New] on the test's sockets. So are the clients that it configures.
func NewNetwork(t testing.TB, o mcptttest.Options) *mcptttest.Network {
	t.Helper()
	transport.AttachSimulator(&o, SocketsOf(t).network)
	return mcptttest.New(t, o)
}
