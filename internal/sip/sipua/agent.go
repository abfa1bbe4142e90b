package sipua

import (
	"context"
	"crypto/rand"
	"net"
	"net/netip"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/transport"
)

// Agent is a SIP user agent. Its methods may be called from any goroutine.
type Agent struct {
	cfg     Config
	timers  timers
	client  *client // nil in a server
	ctx     context.Context
	cancel  context.CancelCauseFunc
	reached chan struct{} // closed by the first request
	// io counts the goroutines that Close waits for. Those of handlers are
	// not among them, since a handler may call Close.
	io sync.WaitGroup

	// mu guards all protocol state: what follows, and that of every dialog
	// and transaction. Nothing blocks, and no hook runs, while it is held.
	mu        sync.Mutex
	sockets   map[*socket]struct{}
	udp       map[netip.AddrPort]*socket
	listeners map[net.Listener]struct{}
	redirects map[Flow]Flow
	clientTxs map[txKey]*clientTx
	serverTxs map[txKey]*serverTx
	awaited   map[ackKey]*awaited
	dialogs   map[dialogKey]*dialog
	lives     map[*life]struct{}
	lanes     map[string][]func()
	backlog   int       // bytes of requests that wait in lanes
	received  time.Time // of the latest request
}

func newAgent(cfg Config, t timers, maxDialogs int) *Agent {
	if cfg.MaxDialogs <= 0 {
		cfg.MaxDialogs = maxDialogs
	}
	cfg.Network = transport.OrSystem(cfg.Network)
	a := &Agent{
		cfg:       cfg,
		timers:    t,
		reached:   make(chan struct{}),
		sockets:   map[*socket]struct{}{},
		udp:       map[netip.AddrPort]*socket{},
		listeners: map[net.Listener]struct{}{},
		redirects: map[Flow]Flow{},
		clientTxs: map[txKey]*clientTx{},
		serverTxs: map[txKey]*serverTx{},
		awaited:   map[ackKey]*awaited{},
		dialogs:   map[dialogKey]*dialog{},
		lives:     map[*life]struct{}{},
		lanes:     map[string][]func(){},
	}
	a.ctx, a.cancel = context.WithCancelCause(context.Background())
	return a
}

// Done is closed when the agent is closed or, for a client, when its
// connection to the proxy is dead.
func (a *Agent) Done() <-chan struct{} { return a.ctx.Done() }

// Err returns why Done is closed, or nil.
func (a *Agent) Err() error { return context.Cause(a.ctx) }

// Context ends when Done is closed, with Err as its cause.
func (a *Agent) Context() context.Context { return a.ctx }

// Reached is closed once any request has arrived, which at a client shows that its proxy can reach it.
func (a *Agent) Reached() <-chan struct{} { return a.reached }

// Close ends everything at once, without a word to the network beyond what is
// already queued, and returns when the sockets are closed.
func (a *Agent) Close() error {
	a.locked(func() { a.shutdown(ErrClosed) })
	a.io.Wait()
	return nil
}

func (a *Agent) shutdown(cause error) {
	if a.Err() != nil {
		return
	}
	// Counted before Done closes, so that a Close that it prompts waits too.
	a.io.Add(1)
	defer a.io.Done()
	a.cancel(cause)
	for l := range a.lives {
		l.end(cause)
	}
	for _, tx := range a.clientTxs {
		tx.fail(cause)
	}
	for _, tx := range a.serverTxs {
		tx.drop(cause)
	}
	for _, w := range a.awaited {
		w.settle(nil, cause)
	}
	for l := range a.listeners {
		_ = l.Close()
	}
	for s := range a.sockets {
		s.close()
	}
	if a.client != nil {
		a.client.stop()
	}
}

func (a *Agent) locked(f func()) {
	a.mu.Lock()
	defer a.mu.Unlock()
	f()
}

// whileOpen is locked for a timer, which has no work once the agent has ended.
func (a *Agent) whileOpen(f func()) {
	a.locked(func() {
		if a.Err() == nil {
			f()
		}
	})
}

// newToken returns 80 random bits, for a tag, branch or Call-ID.
func newToken() string { return rand.Text()[:16] }
