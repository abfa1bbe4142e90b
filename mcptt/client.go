package mcptt

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"

	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/syncx"
	"github.com/mcpttgo/mcptt-go/internal/syncx/eventq"
	"github.com/mcpttgo/mcptt-go/internal/transport"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

// State is where a client stands with the network.
type State uint8

// The states of a client.
const (
	StateStopped    State = iota // not started yet, or its start failed
	StateStarting                // inside Client.Start
	StateReady                   // signed in, keyed, authorised, configured, and reached by the network
	StateRecovering              // it was ready, and is mending a fault
	StateClosed                  // for good
)

func (s State) String() string {
	return name(s, "stopped", "starting", "ready", "recovering", "closed")
}

// Client is one user on one device.
type Client struct {
	cfg    Config
	log    *slog.Logger
	events *eventq.Queue
	http   *httpx.Pool
	habits *habit.Memory
	forms  *link.Forms // how the servers take protected requests

	// ctx ends when the client closes, with the reason as its cause.
	ctx       context.Context
	cancel    context.CancelCauseFunc
	wake      chan struct{} // cuts short the wait before the next attempt
	doubts    chan struct{} // brings forward the next check of the link
	releasing syncx.Turn

	targets targets // of the proxy in use; only the supervisor touches them

	bursts       sync.WaitGroup
	settingsTurn syncx.Turn

	mu         sync.Mutex
	state      State
	changed    chan struct{}           // closed and replaced when the state changes
	supervisor chan struct{}           // closed when the supervisor has returned; nil before the first
	parts      *parts                  // nil until the user has signed in
	link       *link.Link              // the one in use or being set up
	abandon    context.CancelCauseFunc // ends the latest attempt to connect
	answerMode AnswerMode
	openBursts int
}

// New checks the configuration and returns a client that has not started. The caller must Close it.
func New(cfg Config) (*Client, error) {
	if err := cfg.validate(); err != nil {
		return nil, failed(StepSetUp, err)
	}
	cfg.network = transport.OrSystem(cfg.network)
	cfg.SIP.Proxies = slices.Clone(cfg.SIP.Proxies)
	c := &Client{
		cfg: cfg, log: cmp.Or(cfg.Logger, slog.New(slog.DiscardHandler)), answerMode: cfg.AnswerMode,
		wake: make(chan struct{}, 1), doubts: make(chan struct{}, 1), changed: make(chan struct{}), abandon: func(error) {},
	}
	c.ctx, c.cancel = context.WithCancelCause(context.Background())
	c.habits = habit.NewMemory(c.log, cfg.Compatibility.pinned())
	c.forms = link.NewForms(c.habits)
	c.events = eventq.New(maxEvents, c.overrun)
	options := httpx.Options{Network: cfg.network, TLS: cfg.TLS, Dial: httpx.DialFunc(cfg.HTTP.Dial), DialTLS: httpx.DialFunc(cfg.HTTP.DialTLS)}
	if cfg.Handlers.OnTrace != nil {
		options.Trace = func(m httpx.Message) { c.trace(ProtocolHTTP, m.Sent, m.Peer, m.Text) }
	}
	c.http = httpx.NewPool(options)
	return c, nil
}

// Start returns once the client is signed in, keyed, authorised and configured, and a request
// from the network has reached it. ctx limits only this call. After a failure, Start may be called again.
func (c *Client) Start(ctx context.Context) error {
	c.mu.Lock()
	switch {
	case c.ctx.Err() != nil:
		c.mu.Unlock()
		return failed(StepConnection, ErrClosed)
	case c.state != StateStopped:
		c.mu.Unlock()
		return failed(StepConnection, errors.New("the client has been started already"))
	}
	previous, returned := c.supervisor, make(chan struct{})
	c.supervisor = returned
	c.enter(StateStarting, nil)
	c.mu.Unlock()
	started := make(chan error, 1)
	go func() {
		if previous != nil {
			<-previous
		}
		s := supervisor{Client: c}
		s.run(ctx, started)
		if close(returned); c.ctx.Err() != nil {
			c.release()
		}
	}()
	return <-started
}

// Close leaves all calls, logs off, and frees every socket and goroutine. It
// gives the network two seconds to agree. It does not wait for the handlers,
// so they may call it; [Client.Done] does. It always returns nil.
func (c *Client) Close() error {
	c.mu.Lock()
	c.cancel(ErrClosed)
	supervisor := c.supervisor
	c.mu.Unlock()
	if supervisor != nil {
		<-supervisor
	}
	c.release()
	return nil
}

// release frees everything once the supervisor has returned for good. A second call only waits for the first.
func (c *Client) release() {
	c.releasing.Lock()
	defer c.releasing.Unlock()
	if c.State() == StateClosed {
		return
	}
	if p := c.signedIn(); p != nil {
		p.close(c.ctx)
	}
	c.http.Close()
	c.mu.Lock()
	defer c.mu.Unlock()
	c.state = StateClosed
	close(c.changed)
	c.changed = make(chan struct{})
	c.events.Close(func() {
		if c.cfg.Handlers.OnState != nil {
			c.cfg.Handlers.OnState(StateEvent{StateClosed, c.Err()})
		}
		c.bursts.Wait()
	})
}

// enter needs the lock.
func (c *Client) enter(state State, err error) {
	c.state = state
	close(c.changed)
	c.changed = make(chan struct{})
	post(c, c.cfg.Handlers.OnState, StateEvent{state, err})
}

// State returns the client's state.
func (c *Client) State() State {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.stateNow()
}

// stateNow does not wait for the supervisor to notice a failed link. It needs the lock.
func (c *Client) stateNow() State {
	if c.state == StateReady && (c.link == nil || c.link.Err() != nil) {
		return StateRecovering
	}
	return c.state
}

// WaitReady returns when the client is ready, or with the reason when it has closed.
func (c *Client) WaitReady(ctx context.Context) error {
	for {
		c.mu.Lock()
		state, changed := c.stateNow(), c.changed
		c.mu.Unlock()
		if c.ctx.Err() != nil {
			return failed(StepConnection, context.Cause(c.ctx))
		}
		if state == StateReady {
			return nil
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return failed(StepConnection, context.Cause(ctx))
		}
	}
}

// Done is closed when the client has closed and its last handler has returned, each OnBurst too.
func (c *Client) Done() <-chan struct{} { return c.events.Done() }

// Err returns the permanent fault that closed the client, or nil.
func (c *Client) Err() error {
	if err := context.Cause(c.ctx); !errors.Is(err, ErrClosed) {
		return err
	}
	return nil
}

// NetworkChanged tells the client that the device has a new address, or a
// network again. It drops its connections and recovers at once.
func (c *Client) NetworkChanged() {
	c.mu.Lock()
	defer c.mu.Unlock()
	if c.link != nil {
		c.link.Fail(errNetworkChanged)
	}
	c.abandon(errNetworkChanged)
	c.http.Reset()
	nudge(c.wake)
}

// doubt has the supervisor ask at once whether the network still knows the client. It takes no lock.
func (c *Client) doubt() { nudge(c.doubts) }

func nudge(signal chan<- struct{}) {
	select {
	case signal <- struct{}{}:
	default:
	}
}

// User returns the user's MCPTT ID, or "" before sign-in.
func (c *Client) User() UserID { return get(c, func(p *parts) UserID { return p.user }) }

// ID returns the client ID, or "" before sign-in.
func (c *Client) ID() ClientID { return get(c, func(p *parts) ClientID { return p.id }) }

func (c *Client) signedIn() *parts {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.parts
}
