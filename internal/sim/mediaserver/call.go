package mediaserver

import (
	"cmp"
	"errors"
	"net"
	"slices"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/internal/sim/arbiter"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// CallConfig describes a call.
type CallConfig struct {
	// Floor is its floor control. The server sets NewSSRC, and runs OnInactive on
	// a goroutine of its own.
	Floor arbiter.Config
	// NoFloorControl relays everyone's speech all the time.
	NoFloorControl bool
	// Origin is the caller's leg, after TakeOffer. It gives the payload format and
	// the RTP profile for Offer. If it is nil, the first leg to join does.
	Origin *Leg
	// NoGrantInAnswer leaves mc_granted out, so that only Floor Granted grants.
	NoGrantInAnswer bool
	// NoAssignedSSRC lets talkers choose their SSRCs, as before Release 18.
	NoAssignedSSRC bool
}

// Member is a participant's rights. User defaults to that of the leg. MaxPriority
// and Queueing are what the server allows; the client's SDP can lower them.
type Member = arbiter.Member

// Call relays speech between its legs.
type Call struct {
	server *Server
	config CallConfig

	mu      sync.Mutex
	arbiter *arbiter.Arbiter // nil without floor control
	seats   []*seat
	speech  *mcsdp.Speech // of the first leg: its first format and its profile
	timer   *time.Timer
	armedAt time.Time
	closed  bool
}

// seat is a leg's place in a call. The call's lock guards it.
type seat struct {
	call    *Call
	leg     *Leg
	allowed Member
	party   *arbiter.Party // nil without floor control
	gone    bool
	numbers renumberer
}

// NewCall returns a call with no legs. It must be closed.
func (s *Server) NewCall(config CallConfig) *Call {
	c := &Call{server: s, config: config}
	if config.Origin != nil {
		if remote := config.Origin.remote.Load(); remote != nil {
			c.speech = &remote.Speech
		}
	}
	if !config.NoFloorControl {
		f := config.Floor
		if f.NewSSRC = nil; !config.NoAssignedSSRC {
			f.NewSSRC = s.newSSRC
		}
		if inactive := f.OnInactive; inactive != nil {
			f.OnInactive = func() { go inactive() }
		}
		c.arbiter = arbiter.New(time.Now(), f)
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if c.closed = s.closed; !c.closed {
		s.calls[c] = struct{}{}
	}
	return c
}

// Join puts a leg into the call and tells the client who has the floor. implicit
// says that its SIP request counts as a floor request, which TS 24.380 14.3.5
// rules out for joining a chat or a running call. The error wraps
// mcsdp.ErrUnusable if the client lacks the call's payload format.
func (c *Call) Join(l *Leg, m Member, implicit bool) error {
	c.mu.Lock()
	defer c.unlock()
	remote := l.remote.Load()
	switch {
	case c.closed:
		return net.ErrClosed
	case remote == nil:
		return errors.New("mediaserver: the leg has no SDP from its client")
	}
	speech, err := l.speechFor(c.speech)
	if err != nil {
		return err
	}
	m.User = cmp.Or(m.User, l.User())
	st := &seat{call: c, leg: l, allowed: m}
	early, err := l.sit(st)
	if err != nil {
		return err
	}
	c.speech, c.seats = speech, append(c.seats, st)
	if c.arbiter == nil {
		return nil
	}
	if implicit {
		c.expectRequest()
	}
	l.implicit.Store(implicit)
	st.party = c.arbiter.Join(time.Now(), agree(m, remote), implicit, l.sendOwn)
	if early != nil {
		c.arbitrate(st, early)
	}
	return nil
}

// agree cuts a member's rights to what its SDP has (TS 24.380 14.3.2, 14.3.3).
func agree(m Member, remote *mcsdp.Description) Member {
	control := cmp.Or(remote.Control, &mcsdp.Control{})
	m.Queueing = m.Queueing && control.Queueing
	m.MaxPriority = min(m.MaxPriority, control.Priority)
	if m.ReceiveOnly {
		m.MaxPriority = 0
	}
	return m
}

// Leave takes a leg out of the call, if it is in it. The leg stays open.
func (c *Call) Leave(l *Leg) {
	c.withSeat(l, func(st *seat) {
		c.seats = slices.DeleteFunc(c.seats, func(other *seat) bool { return other == st })
		st.vacate()
		if c.arbiter != nil {
			c.arbiter.Leave(time.Now(), st.party)
		}
	})
}

func (st *seat) vacate() {
	st.gone = true
	st.leg.seat.Store(nil)
}

// Close ends the call without a message. Its legs stay open.
func (c *Call) Close() {
	c.mu.Lock()
	for _, st := range c.seats {
		st.vacate()
	}
	c.closed, c.seats = true, nil
	if c.timer != nil {
		c.timer.Stop()
	}
	c.mu.Unlock()
	c.server.mu.Lock()
	defer c.server.mu.Unlock()
	delete(c.server.calls, c)
}

// SetType changes the type of call, such as back to floor.NormalCall when an
// emergency is cancelled.
func (c *Call) SetType(t floor.Indicator) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.setType(t)
}

func (c *Call) setType(t floor.Indicator) {
	c.config.Floor.Type = t
	if c.arbiter != nil {
		c.arbiter.SetType(t)
	}
}

// Declare makes the call a floor.EmergencyCall or a floor.ImminentPerilCall of the
// leg's user, whose requests then pre-empt. implicit says that the re-INVITE
// asks for the floor. A user who joins with the declaration has Member.Declared.
func (c *Call) Declare(l *Leg, kind floor.Indicator, implicit bool) {
	c.withSeat(l, func(st *seat) {
		c.setType(c.config.Floor.Type&^(floor.NormalCall|floor.ImminentPerilCall) | kind)
		if st.party == nil {
			return
		}
		st.party.Declared = kind
		if l.implicit.Store(implicit); implicit {
			c.expectRequest()
			c.arbiter.Implicit(time.Now(), st.party)
		}
	})
}

// Revoke takes the floor from a leg, if it has it.
func (c *Call) Revoke(l *Leg, cause floor.RevokeCause) {
	c.withSeat(l, func(st *seat) {
		if st.party != nil {
			c.arbiter.Revoke(time.Now(), st.party, cause)
		}
	})
}

// withSeat runs f under the lock, if the leg is in the call.
func (c *Call) withSeat(l *Leg, f func(*seat)) {
	c.mu.Lock()
	defer c.unlock()
	if st := l.seat.Load(); st != nil && st.call == c {
		f(st)
	}
}

func (c *Call) arbitrate(st *seat, m floor.Message) {
	if st.party == nil {
		return
	}
	if m.Type() == floor.TypeRequest {
		c.expectRequest()
	}
	c.arbiter.Receive(time.Now(), st.party, m)
}

// expectRequest passes a test's DenyNext to the call that has the next request.
func (c *Call) expectRequest() {
	if cause := c.server.denyNext.Swap(0); cause != 0 {
		c.arbiter.DenyNext(floor.DenyCause(cause))
	}
}

// relay sends a packet on to the other legs, if its sender may speak.
func (c *Call) relay(from *seat, ssrc uint32, packet []byte) bool {
	c.mu.Lock()
	defer c.unlock()
	if from.gone || from.party != nil && !c.arbiter.Media(time.Now(), from.party, ssrc) {
		return false
	}
	if c.server.config.Habits.Has(habit.SequenceRestart) && !c.speech.Secure {
		packet = from.numbers.apply(packet)
	}
	for _, to := range c.seats {
		if to != from && (to.party == nil || to.party.Listening()) && to.leg.receivesSpeech() {
			to.leg.speech.down.carry(packet)
		}
	}
	return true
}

// unlock arms the timer for the arbiter's deadline, and unlocks.
func (c *Call) unlock() {
	defer c.mu.Unlock()
	if c.closed || c.arbiter == nil {
		return
	}
	at := c.arbiter.Deadline()
	if at.IsZero() || at.Equal(c.armedAt) {
		return
	}
	if c.armedAt = at; c.timer == nil {
		c.timer = time.AfterFunc(time.Until(at), c.tick)
	} else {
		c.timer.Reset(time.Until(at))
	}
}

func (c *Call) tick() {
	c.mu.Lock()
	defer c.unlock()
	if !c.closed {
		c.armedAt = time.Time{}
		c.arbiter.Tick(time.Now())
	}
}
