package closing

import (
	"errors"
	"os"
	"runtime"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"go.uber.org/goleak"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// sockets counts the process's open sockets, where the system shows them.
func sockets(t *testing.T) (n int) {
	t.Helper()
	if runtime.GOOS != "linux" {
		return 0
	}
	entries, err := os.ReadDir("/proc/self/fd")
	rig.Check(t, err)
	for _, e := range entries {
		if target, _ := os.Readlink("/proc/self/fd/" + e.Name()); strings.HasPrefix(target, "socket:") {
			n++
		}
	}
	return n
}

// leakFree runs a test on a network of its own, and checks that nothing is left of either. It must not run in parallel.
func leakFree(t *testing.T, test func(*mcptttest.Network)) {
	t.Helper()
	goroutines, before := goleak.IgnoreCurrent(), sockets(t)
	network := mcptttest.New(t, rig.Options())
	test(network)
	network.Close()
	goleak.VerifyNone(t, goroutines)
	if after := sockets(t); after != before {
		t.Errorf("%d sockets are open, and %d were before", after, before)
	}
}

// TestCloseInEveryPhase closes a client from inside a handler, at its first message, at its fourth, and so on to its last.
func TestCloseInEveryPhase(t *testing.T) {
	leakFree(t, func(network *mcptttest.Network) {
		listener := rig.Start(t, network.Config(rig.Dispatch), rig.Fire)
		defer listener.Close()
		for at, closed := int32(1), true; closed; at += 3 {
			var client *mcptt.Client
			var messages atomic.Int32
			var last mcptt.StateEvent
			cfg := network.Config(rig.Engine1)
			cfg.Handlers.OnState = func(e mcptt.StateEvent) { last = e }
			cfg.Handlers.OnTrace = func(mcptt.Trace) {
				if messages.Add(1) == at {
					client.Close()
				}
			}
			client, err := mcptt.New(cfg)
			rig.Check(t, err)
			if err := rig.Life(t, client); err != nil && !errors.Is(err, mcptt.ErrClosed) && !errors.Is(err, mcptt.ErrCallEnded) {
				t.Errorf("closed at message %d: %v", at, err)
			}
			client.Close()
			<-client.Done()
			if closed = messages.Load() >= at; last != (mcptt.StateEvent{State: mcptt.StateClosed}) || len(client.Calls()) > 0 {
				t.Errorf("closed at message %d: the last event is %v, and there are %d calls", at, last, len(client.Calls()))
			}
			for _, call := range listener.Calls() {
				_ = call.Hangup(rig.Context(t)) // the server may be ending it too
			}
			if !closed && at < 50 {
				t.Errorf("a whole life took only %d messages", at)
			}
		}
	})
}

func TestCloseWhileTheServerIsSilent(t *testing.T) {
	for _, request := range []mcptttest.Match{
		mcptttest.HTTP("POST", "token"), mcptttest.SIP("REGISTER"), mcptttest.SIP("SUBSCRIBE", "xcap-diff"), mcptttest.SIP("INVITE"),
	} {
		leakFree(t, func(network *mcptttest.Network) {
			held := network.Peer(t).Hold(request)
			r := rig.New(t, network.Config(rig.Engine1))
			ended := make(chan error)
			go func() { ended <- rig.Life(t, r.Client) }()
			held.Next()
			r.Close()
			if err := <-ended; !errors.Is(err, mcptt.ErrClosed) {
				t.Errorf("%v: got %v, want ErrClosed", request, err)
			}
		})
	}
}

func TestCloseFromEveryoneAtOnce(t *testing.T) {
	leakFree(t, func(network *mcptttest.Network) {
		var listener *rig.Radio
		cfg := network.Config(rig.Dispatch)
		cfg.Handlers.OnBurst = func(*mcptt.Burst) { listener.Close() }
		listener = rig.Start(t, cfg, rig.Fire)
		talker := rig.New(t, network.Config(rig.Engine1))
		rig.Check(t, rig.Life(t, talker.Client))
		<-listener.Done()
		var wg sync.WaitGroup
		for range 4 {
			wg.Go(func() { talker.Close() })
		}
		wg.Wait()
		if state := network.State(rig.Engine1); len(state.Clients)+len(state.Calls)+len(state.Affiliations)+state.Sessions > 0 {
			t.Errorf("the server still has %+v", state)
		}
		if err := talker.Start(rig.Context(t)); !errors.Is(err, mcptt.ErrClosed) || talker.Err() != nil {
			t.Errorf("Start after Close: %v; Err: %v", err, talker.Err())
		}
	})
}

func TestCloseBeforeStart(t *testing.T) {
	leakFree(t, func(network *mcptttest.Network) {
		r := rig.New(t, network.Config(rig.Engine1))
		r.Close()
		if <-r.Done(); r.State() != mcptt.StateClosed {
			t.Errorf("the client is %v", r.State())
		}
	})
}

// TS 24.379 7.2.1A and 7.2.3: the settings are removed by a PUBLISH of their own, before the registration goes.
func TestCloseRemovesTheServiceSettings(t *testing.T) {
	network := mcptttest.New(t, rig.Options())
	r := rig.Start(t, network.Config(rig.Engine1))
	peer := network.Peer(t)
	go r.Close()
	removal := peer.Expect(mcptttest.SIP("PUBLISH", "Event: poc-settings"))
	if removal.Header.Get("Expires") != "0" || removal.Header.Get("SIP-If-Match") == "" || removal.Response().Status != 200 {
		t.Errorf("the PUBLISH has %v, and was answered with %v", removal.Header, removal.Response())
	}
	if !strings.Contains(removal.Text("application/vnd.3gpp.mcptt-info+xml"), rig.Engine1) || removal.Text("application/poc-settings+xml") == "" {
		t.Errorf("the PUBLISH lacks the user or the settings: %s", removal.Body)
	}
	<-r.Done()
}
