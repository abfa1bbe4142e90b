package sipua

import (
	"context"
	"crypto/rand"
	"log/slog"
	"net"
	"net/netip"
	"sync"
	"time"
)

// Timer values of RFC 3261 annex A.
const (
	t1        = 500 * time.Millisecond
	t2        = 4 * time.Second
	txTimeout = 64 * t1
)

// silent is sipgo's logger: it would log whole messages, tokens included.
var silent = slog.New(slog.DiscardHandler)

// Agent is a SIP user agent. Its methods may be called from any goroutine.
type Agent struct {
	cfg    Config
	client *client // nil in a server
	ctx    context.Context
	cancel context.CancelCauseFunc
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
	backlog   int // bytes of requests that wait in lanes
}

func newAgent(cfg Config, maxDialogs int) *Agent {
	if cfg.MaxDialogs <= 0 {
		cfg.MaxDialogs = maxDialogs
	}
	a := &Agent{
		cfg:       cfg,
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

// enqueue runs f without the lock, after all that was queued for the Call-ID.
// A lane has a goroutine only while it has work.
func (a *Agent) enqueue(callID string, f func()) {
	tasks, running := a.lanes[callID]
	a.lanes[callID] = append(tasks, f)
	if !running {
		go a.runLane(callID)
	}
}

func (a *Agent) runLane(callID string) {
	for {
		a.mu.Lock()
		tasks := a.lanes[callID]
		if len(tasks) == 0 {
			delete(a.lanes, callID)
			a.mu.Unlock()
			return
		}
		a.lanes[callID] = nil
		a.mu.Unlock()
		for _, f := range tasks {
			f()
		}
	}
}

// timer runs a function under the agent's lock. Once stopped or set again
// under that lock, it is certain not to run the old one.
type timer struct{ t *time.Timer }

func (t *timer) set(a *Agent, d time.Duration, f func()) {
	t.stop()
	var mine *time.Timer
	mine = time.AfterFunc(d, func() {
		a.locked(func() {
			if t.t == mine && a.Err() == nil {
				t.t = nil
				f()
			}
		})
	})
	t.t = mine
}

func (t *timer) stop() {
	if t.t != nil {
		t.t.Stop()
		t.t = nil
	}
}

func (a *Agent) seal(m *Message) error {
	if a.cfg.Filter != nil && len(m.Body) > 0 {
		if err := a.cfg.Filter.Seal(m); err != nil {
			return err
		}
	}
	return m.check()
}

// open leaves no body behind that it could not open.
func (a *Agent) open(m *Message) error {
	err := m.bodyErr
	if err == nil && a.cfg.Filter != nil && len(m.Body) > 0 {
		m.Body = append(m.Body[:0:0], m.Body...)
		err = a.cfg.Filter.Open(m)
	}
	if err != nil {
		m.Body = nil
	}
	return err
}

// newToken returns 80 random bits, for a tag, branch or Call-ID.
func newToken() string { return rand.Text()[:16] }
