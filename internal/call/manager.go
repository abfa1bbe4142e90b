// Package call is the signalling of calls (TS 24.379 clauses 6.2, 8, 10 and 11).
//
// There are three parts, whatever the kind of call:
//
//   - A [Call] is what the user is in. A group call outlives faults and regroups.
//   - A leg is a SIP dialog with its pair of media flows. It is made for one
//     call, or is a pre-established [Session] that carries calls in turn.
//   - A ride is one stay of a call on a leg.
//
// One lock, the manager's, guards the state of all of them. The media plane
// takes it in its callbacks, so the media plane is never called with it held.
package call

import (
	"context"
	"errors"
	"maps"
	"net"
	"slices"
	"sync"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/client/alert"
	"github.com/mcpttgo/mcptt-go/internal/client/documents"
	"github.com/mcpttgo/mcptt-go/internal/client/emergency"
	"github.com/mcpttgo/mcptt-go/internal/client/identitykeys"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/client/reporting"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

const (
	// maxCalls bounds calls and sessions together, whatever the documents allow.
	maxCalls = 512
	// idleGrace is how long a queued request waits for a grant after Floor Idle: far beyond the 12 ms that one server takes.
	idleGrace = 750 * time.Millisecond
)

var (
	// ErrUnprotected is wrapped when speech would travel in clear and the application has not allowed that.
	ErrUnprotected = errors.New("speech would not be encrypted")
	// ErrMissed is why an incoming call ended unanswered.
	ErrMissed = errors.New("the call was not answered")
	// ErrState is wrapped when a call is not in a state to do what was asked.
	ErrState = errors.New("not possible in this call")
)

// Config describes a manager.
type Config struct {
	User      mcid.User
	Client    mcid.Client
	Directory *documents.Directory
	Keys      *identitykeys.Keeper // nil when there is no KMS, and so no protection
	Emergency *emergency.States
	Alerts    *alert.Service
	Locator   *reporting.Locator
	Habits    *habit.Memory
	// SessionURI is where pre-established sessions are set up; the participating function if empty.
	SessionURI string
	Network    transport.Network
	Resolver   *net.Resolver // for host names in SDP

	Media            Media
	Floor            floor.Config
	AllowClearSpeech bool
	BareIndicators   bool // the link writes them so

	// Reaffiliate publishes the affiliations after a call to the group has met warning 120. It reports
	// whether calling again can help, which it cannot if the user is not meant to be affiliated.
	Reaffiliate func(context.Context, mcid.Group) bool
	// ManualAnswer and TakesCalls are the user's answer mode.
	ManualAnswer, TakesCalls func() bool
	// Observe returns the observer of a new call. Like the observer's methods,
	// it runs under the manager's lock, and must neither block nor call the call.
	Observe func(*Call) Observer
	// OnRefused is told why an incoming call was turned away.
	OnRefused func(error)
	OnTrace   func(stream.Trace)
}

// Media is how speech travels.
type Media struct {
	OctetAligned      bool // preferred to the bandwidth-efficient format
	FramesPerPacket   int
	ShortMKI, OmitROC bool
	ICE               media.ICEConfig
}

// Observer is told what happens in a call, in order.
type Observer interface {
	// Changed gets the new state, and with Ended the fault, if one was the cause.
	Changed(State, error)
	Floor(floor.Event)
	Burst(*stream.Burst)
	// Failed gets a fault that does not end the call.
	Failed(error)
}

// Manager is the calls and sessions of one client.
type Manager struct {
	cfg    Config
	ledger media.Ledger

	mu       sync.Mutex
	link     *link.Link
	calls    []*Call
	sessions []*Session
	legs     map[*leg]struct{}
	ended    []sipua.DialogID // those of the last legs to close
	closed   bool
	spent    spentKeys
	released map[mcid.Group]release // the chat calls that the server has ended
	news     chan struct{}          // closed and replaced when a group's document changes
}

// NewManager returns a manager without a link.
func NewManager(cfg Config) *Manager {
	cfg.Floor.IdleGrace = idleGrace
	return &Manager{cfg: cfg, legs: map[*leg]struct{}{}, released: map[mcid.Group]release{}, news: make(chan struct{})}
}

// Calls returns the calls that have not ended, oldest first.
func (m *Manager) Calls() []*Call {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.DeleteFunc(slices.Clone(m.calls), func(c *Call) bool { return c.status.State == 0 })
}

// Attach restores the sessions and then the group calls on a new link.
func (m *Manager) Attach(ctx context.Context, l *link.Link) error {
	m.mu.Lock()
	m.link = l
	sessions := slices.Clone(m.sessions)
	m.mu.Unlock()
	var g errgroup.Group
	for _, s := range sessions {
		g.Go(func() error { return s.restore(ctx, l) })
	}
	if err := g.Wait(); err != nil {
		return err
	}
	return m.rejoinAll(ctx, l)
}

// Detach frees all that was on a link that has failed. Group calls wait for the next link; the others end.
func (m *Manager) Detach(cause error) {
	m.mu.Lock()
	m.link = nil
	legs := slices.Collect(maps.Keys(m.legs))
	m.mu.Unlock()
	for _, g := range legs {
		g.close(cause)
	}
}

// Leave hangs up every call and releases every session, until ctx ends. No new one can begin.
func (m *Manager) Leave(ctx context.Context) {
	m.mu.Lock()
	m.closed = true
	calls, sessions := slices.Clone(m.calls), slices.Clone(m.sessions)
	m.mu.Unlock()
	// Errors change nothing: the server finds out by its session timers.
	var wg sync.WaitGroup
	for _, c := range calls {
		wg.Go(func() { _ = c.Hangup(ctx) })
	}
	wg.Wait()
	for _, s := range sessions {
		wg.Go(func() { _ = s.Release(ctx) })
	}
	wg.Wait()
}

// callOn returns the call on one of the user's groups. It needs the lock.
func (m *Manager) callOn(group mcid.Group) *Call {
	for _, c := range m.calls {
		if c.plan.Group == group && group != "" {
			return c
		}
	}
	return nil
}

// riding returns the call that is on the server's call for a group, which may be a temporary one. It needs the lock.
func (m *Manager) riding(target mcid.Group) *Call {
	for _, c := range m.calls {
		if c.ride != nil && c.ride.target == target && target != "" {
			return c
		}
	}
	return nil
}
