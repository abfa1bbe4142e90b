package recovery

import (
	"context"
	"errors"
	"net"
	"slices"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/e2e/unit"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// cable is a TCP connection that can go dead without a word, as one behind a NAT that has forgotten it.
type cable struct {
	net.Conn
	cut atomic.Bool
}

func (c *cable) Write(p []byte) (int, error) {
	if c.cut.Load() {
		return len(p), nil
	}
	return c.Conn.Write(p)
}

func (c *cable) Read(p []byte) (int, error) {
	for {
		if n, err := c.Conn.Read(p); err != nil || !c.cut.Load() {
			return n, err
		}
	}
}

func TestKeepAlivesFindADeadConnection(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		n := rig.NewNetwork(t, unit.Options())
		found := func(u *unit.Unit) {
			t.Helper()
			if err := u.AwaitState(mcptt.StateRecovering).Err; !errors.Is(err, mcptt.ErrNotReady) || !strings.Contains(err.Error(), "keep-alives") {
				t.Errorf("the fault is %v", err)
			}
		}
		u := unit.Join(t, n, rig.Start(t, unit.Brisk(n, rig.Engine1)), rig.Chat)
		mend := n.Inject(mcptttest.Fault{Match: mcptttest.SIP("").Where(func(m mcptttest.Message) bool {
			return m.Method != "REGISTER" || !strings.HasPrefix(m.Header.Get("CSeq"), "1 ") // or the next attempt would wait 32 s
		}), Lose: true})
		hold := n.Peer(t).Hold(unit.SIP("REGISTER", ": 1 REGISTER"))
		found(u)
		mend()
		hold.Release()
		u.Mended()

		var latest atomic.Pointer[cable]
		cfg := unit.Brisk(n, rig.Dispatch)
		cfg.SIP.Proxies = []mcptt.Proxy{n.Proxy(mcptt.TransportTCP)}
		cfg.SIP.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			conn, err := rig.SocketsOf(t).Dial(ctx, network, address)
			if err != nil {
				return nil, err
			}
			latest.Store(&cable{Conn: conn})
			return latest.Load(), nil
		}
		dispatch := unit.Join(t, n, rig.Start(t, cfg), rig.Chat)
		dispatch.Reaches(u)
		latest.Load().cut.Store(true)
		found(dispatch)
		dispatch.Reaches(u)
	})
}

func TestFailover(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		n := rig.NewNetwork(t, unit.Options())
		var unreachable atomic.Pointer[string]
		dialled := rig.NewEvents[string](t)
		tcp, tls := n.Proxy(mcptt.TransportTCP), n.Proxy(mcptt.TransportTLS)
		cfg := unit.Unwatchful(n, rig.Engine1)
		cfg.SIP.Proxies = []mcptt.Proxy{tcp, tls}
		cfg.SIP.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			if dialled.Add(address); address == *unreachable.Load() {
				return nil, errors.New("no route")
			}
			return rig.SocketsOf(t).Dial(ctx, network, address)
		}
		var u *unit.Unit
		tried := func(want ...mcptt.Proxy) {
			t.Helper()
			for _, proxy := range want {
				if got := dialled.Next(); got != proxy.Address {
					t.Fatalf("dialled %s, want %v", got, want)
				}
			}
			u.Mended()
		}
		unreachable.Store(&tcp.Address)
		u = unit.Join(t, n, rig.Start(t, cfg), rig.Chat)
		tried(tcp, tls)

		unreachable.Store(&tls.Address)
		n.DropConnections()
		tried(tls, tcp)

		// One that refuses the registration, and one that has no way to the server.
		unreachable.Store(new(""))
		n.Inject(mcptttest.Fault{Match: unit.SIP("REGISTER"), Times: 1, Status: 503, RetryAfter: time.Hour})
		n.Inject(mcptttest.Fault{Match: unit.SIP("PUBLISH"), Times: 1, Status: 504})
		n.DropConnections()
		tried(tcp, tls, tcp)

		// One that goes out of service, which a request and then the check find (TS 24.229 5.1.2A.1.6).
		for _, method := range []string{"MESSAGE", "PUBLISH"} {
			n.Inject(mcptttest.Fault{Match: unit.SIP(method), Times: 1, Status: 503, RetryAfter: time.Hour})
		}
		if err := u.RaiseAlert(t.Context(), rig.Chat, mcptt.AlertOptions{}); err == nil {
			t.Fatal("the alert was not refused")
		}
		tried(tls)
	})
}

func TestFailoverFromASilentProxy(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		n := rig.NewNetwork(t, unit.Options())
		silent, err := rig.SocketsOf(t).ListenUDP("127.0.0.1:0")
		rig.Check(t, err)
		defer silent.Close()
		cfg := unit.Unwatchful(n, rig.Engine1)
		cfg.SIP.Proxies = slices.Insert(cfg.SIP.Proxies, 0, mcptt.Proxy{Address: silent.LocalAddr().String()})
		rig.Start(t, cfg)
	})
}

func TestNetworkChangedEndsAHangingDial(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		o := unit.Options()
		o.Transport = mcptt.TransportTCP
		n := rig.NewNetwork(t, o)
		var dials atomic.Int32
		hanging := make(chan struct{})
		cfg := unit.Unwatchful(n, rig.Engine1)
		cfg.SIP.Dial = func(ctx context.Context, network, address string) (net.Conn, error) {
			if dials.Add(1) == 1 {
				close(hanging)
				<-ctx.Done()
			}
			return rig.SocketsOf(t).Dial(ctx, network, address)
		}
		r := rig.New(t, cfg)
		outcome := unit.Background(t, r.Start)
		<-hanging
		r.NetworkChanged()
		rig.Check(t, outcome())
	})
}
