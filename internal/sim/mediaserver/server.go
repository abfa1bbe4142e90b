// Package mediaserver is the simulator's media plane: it arbitrates the floor and
// relays speech, which it never decrypts. The SIP side drives it.
//
// A [Leg] is the pair of sockets towards one client, and a [Call] joins legs.
// Every method is safe for concurrent use. The usual orders are:
//
//	caller:            OpenLeg, TakeOffer, NewCall, Join, Answer
//	invited client:    OpenLeg, Call.Offer, TakeAnswer, Join
//	emergency upgrade: TakeOffer, Call.Declare, Answer
//	session:           OpenLeg, TakeOffer, Answer
//	call on a session: Connect, Join ... Leave, Disconnect
//
// # Limits
//
// The RTP header is authenticated end to end, so the server cannot transcode or
// renumber: all legs of a call use the payload format of the first, unless a habit
// has it pay no heed to that. Speech is not buffered for those who have not
// answered yet, and RTCP reports are dropped.
package mediaserver

import (
	"cmp"
	"log/slog"
	"maps"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/sim/impair"
	"github.com/mcpttgo/mcptt-go/internal/transport"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// Config describes a Server. The zero value will do.
type Config struct {
	// Network is the system's if nil.
	Network transport.Network
	// Logger is told why a packet was refused.
	Logger *slog.Logger
	// SessionRepeat is T55 and T56 (TS 24.380 11.1.4); 2 s.
	SessionRepeat time.Duration
	// Habits are those of the whole network.
	Habits habit.Set
}

// Server owns the legs and the calls.
type Server struct {
	config   Config
	ledger   media.Ledger
	hooks    atomic.Pointer[Hooks]
	faults   atomic.Pointer[impair.Faults]
	denyNext atomic.Uint32
	ssrc     atomic.Uint32 // the last handed out

	mu     sync.Mutex
	legs   map[*Leg]struct{}
	calls  map[*Call]struct{}
	opened uint64
	closed bool
}

// New returns a server. It has no socket or goroutine until a leg is opened.
func New(config Config) *Server {
	config.Logger = cmp.Or(config.Logger, slog.New(slog.DiscardHandler))
	config.SessionRepeat = cmp.Or(config.SessionRepeat, 2*time.Second)
	s := &Server{config: config, legs: map[*Leg]struct{}{}, calls: map[*Call]struct{}{}}
	s.hooks.Store(&Hooks{})
	s.ssrc.Store(media.NewSSRC())
	return s
}

// Close ends every call and closes every leg.
func (s *Server) Close() {
	s.mu.Lock()
	s.closed = true
	calls := slices.Collect(maps.Keys(s.calls))
	s.mu.Unlock()
	for _, c := range calls {
		c.Close()
	}
	for _, l := range s.Legs() {
		l.Close()
	}
}

// Legs returns the open legs, oldest first.
func (s *Server) Legs() []*Leg {
	s.mu.Lock()
	defer s.mu.Unlock()
	return slices.SortedFunc(maps.Keys(s.legs), func(a, b *Leg) int { return cmp.Compare(a.number, b.number) })
}

// newSSRC returns an SSRC that the server has not handed out before, never 0.
func (s *Server) newSSRC() uint32 {
	for {
		if ssrc := s.ssrc.Add(1); ssrc != 0 {
			return ssrc
		}
	}
}

// Exchange is a floor control or call control message on a leg.
type Exchange struct {
	Leg      *Leg
	ToClient bool
	Message  floor.Message // not to be changed
}

// Hooks let a test watch the server and play its part. Any may be nil. They run
// on the server's goroutines, several at once, and must not block. Of the server
// they may call only Leg.User, Leg.Send, Leg.SendRaw, SetHooks, SetFaults and DenyNext.
type Hooks struct {
	// Observe sees each message received, intercepted or not, and each one sent.
	Observe func(Exchange)
	// Intercept returns true to keep a message from the server or from the client.
	// It does not see those of Leg.Send.
	Intercept func(Exchange) bool
	// Speech sees each RTP packet received in a call, and must not keep it.
	Speech func(from *Leg, packet []byte, relayed bool)
}

// SetHooks replaces the hooks.
func (s *Server) SetHooks(h Hooks) { s.hooks.Store(&h) }

// DenyNext refuses the next floor request in any call, implicit or not.
func (s *Server) DenyNext(cause floor.DenyCause) { s.denyNext.Store(uint32(cause)) }

func (s *Server) observe(e Exchange) {
	if observe := s.hooks.Load().Observe; observe != nil {
		observe(e)
	}
}

func (s *Server) intercepts(e Exchange) bool {
	intercept := s.hooks.Load().Intercept
	return intercept != nil && intercept(e)
}
