package stream

import (
	"iter"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// CallConfig describes a Call.
type CallConfig struct {
	// Floor has the user's MCPTT ID, which is always needed, and the floor timers.
	Floor floor.Config
	// Alias is the functional alias under which the user talks, if any.
	Alias mcid.Alias
	// Group is the group called, and empty in a private call.
	Group mcid.Group
	// Identity is the MCPTT session identity, if a re-INVITE on a pre-established session gave one or a REFER rejoins it.
	Identity string
	// Peer is the other party of a private call: the talker of a burst that floor
	// control does not name.
	Peer mcid.User
	// Members, if set, are the users who may talk in a group call. When Floor Taken
	// is lost, the talker is the one whose key opened the speech.
	Members iter.Seq[mcid.User]
	// FullDuplex is a call without floor control.
	FullDuplex bool
	// Speech has the GMKs or the PCK.
	Speech media.Protection

	// OnFloor is told each floor event.
	OnFloor func(floor.Event)
	// OnBurst is given each incoming burst, to be read in another goroutine.
	OnBurst func(*Burst)
	// OnClearSpeech is told, once, that speech arrives in clear although the call is protected. That is never passed on.
	OnClearSpeech func()
	// OnConnect is told that the server has confirmed a call started by REFER.
	OnConnect func(*floor.Connect)
	// OnDisconnect is told that the server has ended the call on a pre-established
	// session. The call is then closed, and the session free. The message is nil if another
	// call's Connect has shown it.
	OnDisconnect func(*floor.Disconnect)
}

// Stats count what a call could not deliver.
type Stats struct {
	// FramesDropped is how many frames found their burst's listener too far behind.
	FramesDropped int
	// PacketsRejected is how many speech packets were malformed, forged, repeated
	// or under a key that did not come.
	PacketsRejected int
}

type callState uint8

const (
	starting callState = iota
	running
	stopped
)

// Call is the media plane of one call.
type Call struct {
	session *Session
	config  CallConfig

	// The session's lock guards the rest.
	state       callState
	negotiated  bool // an SDP exchange has come since the last implicit request
	implicit    bool // an implicit request waits for its answer
	participant *floor.Participant
	floorAt     time.Time // its next deadline
	talk        *Talk     // the press that is waiting or granted
	sender      media.Sender
	receiver    media.Receiver
	listener    listener
	stats       Stats
	requested   audio.Mode // by the last codec mode request; NoData for none
}

// NewCall takes the session for a call that SIP sets up. Call it before sending
// the INVITE or REFER, or the answer to one. It fails with ErrBusy or ErrEnded.
func (s *Session) NewCall(config CallConfig) (*Call, error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.closed {
		return nil, ErrEnded
	}
	if !s.machine.Use(config.Group) {
		return nil, ErrBusy
	}
	if s.config.PreEstablished {
		s.machine.Identify(config.Identity)
		s.inbox.waiting = nil // it cannot be speech of a call not yet asked for
	}
	return s.newCall(config), nil
}

func (s *Session) newCall(config CallConfig) *Call {
	c := &Call{
		session: s, config: config, participant: floor.NewParticipant(config.Floor),
		sender:    media.Sender{Protection: config.Speech, User: config.Floor.User, Ledger: s.config.Ledger, Timeline: &s.timeline},
		receiver:  media.Receiver{Protection: config.Speech},
		requested: audio.NoData,
	}
	c.listener.call = c
	s.call = c
	return c
}

// Answered tells the call that its INVITE or REFER has succeeded, which starts
// floor control and lets speech through. It also starts the T101 of an implicit
// request, so a REFER that has one may leave it to the Connect. A repeat does no harm.
func (c *Call) Answered() {
	now := c.session.lock()
	defer c.session.unlock(now)
	if c.state == starting || c.running() && c.implicit {
		c.answered(now)
	}
}

func (c *Call) answered(now time.Time) {
	agreed := c.session.terms.floor
	if !c.negotiated {
		// A REFER gets no SDP answer, and the session's own says nothing of this request.
		agreed = floor.Answer{Queueing: agreed.Queueing, MaxPriority: agreed.MaxPriority, ImplicitRequest: c.implicit}
	}
	c.state, c.implicit = running, false
	c.receiver.Formats = c.session.terms.receive
	if !c.config.FullDuplex {
		c.apply(now, c.participant.Answered(now, agreed))
	} else if c.talk != nil {
		c.talk.grant(floor.Event{})
	}
	c.retry(now)
}

// dropFloorControl makes the call full duplex, which grants a press that waits.
func (c *Call) dropFloorControl() {
	if c.state == stopped {
		return
	}
	c.config.FullDuplex, c.participant, c.floorAt = true, floor.NewParticipant(c.config.Floor), time.Time{}
	if c.running() && c.talk != nil {
		c.talk.grant(floor.Event{})
	}
}

func (c *Call) running() bool { return c.state == running }

// Stop ends speech and floor control at once, and every burst with them
// (TS 24.380 6.2.2, step 1). The session stays taken until Close.
func (c *Call) Stop() {
	now := c.session.lock()
	defer c.session.unlock(now)
	c.stop()
}

// Close stops the call and frees its session (step 2).
func (c *Call) Close() {
	s := c.session
	now := s.lock()
	defer s.unlock(now)
	if s.call == c {
		s.vacate()
		s.machine.Free()
	}
}

func (c *Call) stop() {
	if c.state == stopped {
		return
	}
	now := time.Now()
	c.state = stopped
	c.endTalk(ErrEnded)
	c.apply(now, c.participant.Close())
	c.listener.close(now)
	c.session.inbox.waiting = nil
	c.sender, c.receiver = media.Sender{}, media.Receiver{} // let go of the keys
}

// Stats returns the counts so far.
func (c *Call) Stats() Stats {
	c.session.mu.Lock()
	defer c.session.mu.Unlock()
	return c.stats
}

// FloorState returns the state of the floor participant.
func (c *Call) FloorState() floor.State {
	c.session.mu.Lock()
	defer c.session.mu.Unlock()
	return c.participant.State()
}

// AskPosition asks for the place of a queued request, which comes as a floor event.
func (c *Call) AskPosition() {
	c.input(func(now time.Time) floor.Output { return c.participant.AskPosition(now) })
}

// CancelQueued asks the server to take users, or everyone, out of the queue. The
// result comes as a floor event.
func (c *Call) CancelQueued(users ...mcid.User) {
	c.input(func(now time.Time) floor.Output { return c.participant.CancelQueued(now, c.config.Alias, users...) })
}

// Listen asks the server to stop or to resume sending the call's speech.
func (c *Call) Listen(on bool) {
	c.input(func(time.Time) floor.Output { return c.participant.Listen(on) })
}

func (c *Call) input(f func(time.Time) floor.Output) {
	now := c.session.lock()
	defer c.session.unlock(now)
	c.apply(now, f(now))
}

func (c *Call) receive(now time.Time, m floor.Message) {
	if c.config.FullDuplex {
		return
	}
	c.apply(now, c.participant.Receive(now, m))
	if c.running() {
		c.retry(now) // the message may have named the talker whose key is needed
	}
}

// apply acts on an output of the participant. Events come first, so that a revoked
// talker is silent before the release leaves.
func (c *Call) apply(now time.Time, out floor.Output) {
	c.floorAt = out.Deadline
	giveUp := false
	for _, e := range out.Events {
		if e.Kind == floor.EventQueued && c.talk != nil && c.talk.options.NoQueue {
			giveUp, e = true, floor.Event{Kind: floor.EventDenied, Indicator: e.Indicator, DenyCause: floor.DenyAnotherHasPermission}
		}
		if c.config.OnFloor != nil {
			c.config.OnFloor(e)
		}
		c.settle(e)
		c.listener.follow(now, e)
	}
	if err := c.session.send(out.Send); err != nil && c.talk != nil {
		c.endTalk(err)
		c.apply(now, c.participant.Release(now))
	}
	if giveUp {
		out = c.participant.Release(now)
		out.Events = nil // the press has had its outcome
		c.apply(now, out)
	}
}

func (c *Call) deadline(now time.Time) time.Time {
	if !c.running() {
		return time.Time{}
	}
	at := sooner(c.floorAt, c.listener.deadline())
	if len(c.session.inbox.waiting) > 0 {
		at = sooner(at, now.Add(keyRetry))
	}
	return at
}

func (c *Call) tick(now time.Time) {
	c.retry(now)
	c.apply(now, c.participant.Tick(now))
	c.listener.advance(now)
}
