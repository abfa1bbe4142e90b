package floor

import (
	"errors"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// State is the state of a [Participant].
type State uint8

// The states of TS 24.380 6.2.4.
const (
	Starting       State = iota // 'Start-stop': the call is not yet answered
	NoPermission                // 'U: has no permission'
	PendingRequest              // 'U: pending Request'
	Queued                      // 'U: queued'
	HasPermission               // 'U: has permission': the only one in which to send speech
	PendingRelease              // 'U: pending Release'
	Closed                      // 'Releasing': the call is over
)

func (s State) String() string {
	return nameIn(s, "starting", "no permission", "pending request", "queued", "has permission",
		"pending release", "closed")
}

// The errors of [Participant.Press].
var (
	ErrPressed = errors.New("floor: the floor is already requested or held")
	ErrClosed  = errors.New("floor: the call has ended")
)

// maxHeld bounds the messages kept for the SDP answer.
const maxHeld = 16

// maxStale is how long after a grant a Floor Idle or Floor Taken may still be one
// from before it. It is half the default of the server's T1.
const maxStale = 2 * time.Second

// Participant is the floor participant of one call (TS 24.380 6.2.4).
//
// Create it before the call's first SIP request is sent or answered, so that it
// can hold messages that overtake the answer. Then give it every input, act on
// each [Output], and call Tick at the deadline.
type Participant struct {
	config Config
	agreed Answer
	state  State
	out    Output

	held   []Message    // received while Starting
	listen *FlowControl // asked for while Starting

	press     Press
	waiting   bool     // the press has no outcome yet
	unsettled bool     // an implicit request awaits its SDP answer
	mayGrant  bool     // that answer may grant the floor
	sawTaken  bool     // Floor Taken came while the request was pending
	position  Event    // the last EventQueued of this press
	offer     *Granted // a grant that waits for Accept
	dual      bool     // the floor was granted or revoked as a dual floor

	overriding bool      // the talker whom the grant overrode may still be talking
	staleUntil time.Time // a Floor Idle or Floor Taken before then does not end the burst

	others roster

	releaseTimer  timer // T100, C100
	requestTimer  timer // T101, C101
	positionTimer timer // T104, C104
	acceptTimer   timer // T132
	cancelTimer   timer // T134
	silenceTimer  timer // queued, and nothing is heard
	graceTimer    timer // queued, and the floor has fallen idle
}

// NewParticipant returns a participant in the state [Starting].
func NewParticipant(config Config) *Participant {
	config.Timers = config.Timers.withDefaults()
	return &Participant{config: config}
}

// State returns the current state.
func (p *Participant) State() State { return p.state }

// Answered tells the participant that an SDP answer was received or sent. The
// first starts floor control (6.2.4.2.2, 6.2.4.2.3); a later one changes what was
// agreed and settles an implicit request.
func (p *Participant) Answered(now time.Time, a Answer) Output {
	if p.state == Closed {
		return p.flush()
	}
	implicit, held := p.unsettled, p.held
	p.agreed, p.held = a, nil
	if !implicit {
		p.agreed.SSRC = Optional[uint32]{} // 14.3.6: it belongs to the implicit request
	}
	if p.state == Starting {
		p.state = NoPermission
		if implicit && p.waiting {
			p.state = PendingRequest
		}
		if p.listen != nil {
			p.send(p.listen)
		}
	}
	// 14.4: an mc_granted that was not offered is discarded. A Floor Granted that
	// came first says more than the answer does, so it takes its place.
	isGrant := func(m Message) bool { return m.Type() == TypeGranted }
	if implicit && p.mayGrant && a.Granted && p.state == PendingRequest && !slices.ContainsFunc(held, isGrant) {
		p.grant(now, &Granted{})
	}
	for _, m := range held {
		p.receive(now, m)
	}
	unsettled := p.unsettled
	p.unsettled, p.mayGrant = false, false
	switch {
	case p.state == NoPermission && p.waiting:
		p.request(now)
	case p.state == NoPermission && unsettled:
		p.release(now) // the user let go before the answer
	case p.state == PendingRequest && unsettled && a.ImplicitRequest:
		p.requestTimer.start(now, p.config.Timers.Request)
	case p.state == PendingRequest && unsettled:
		p.request(now) // 14.3.5: a server does not take it when joining a call
	}
	return p.flush()
}

// Press asks for the floor (6.2.4.3.5). The outcome comes as an event. While the
// call is starting or a release is pending, the request is sent afterwards.
func (p *Participant) Press(now time.Time, press Press) (Output, error) {
	switch {
	case p.state == Closed:
		return p.flush(), ErrClosed
	case p.waiting || p.state == HasPermission:
		return p.flush(), ErrPressed
	}
	press.Location = slices.Clone(press.Location)
	p.press, p.waiting, p.sawTaken, p.position = press, true, false, Event{}
	switch {
	case press.Implicit:
		p.unsettled, p.mayGrant = true, press.GrantInAnswer
	case p.state != Starting:
		p.unsettled = false // the offer of an earlier press may never be answered
	}
	if p.state == NoPermission {
		p.request(now)
	}
	return p.flush(), nil
}

// Release gives up the floor, the request or the place in the queue (6.2.4.4.8,
// 6.2.4.5.3, 6.2.4.9.6). With none of them it does nothing.
func (p *Participant) Release(now time.Time) Output {
	p.conclude(Event{Kind: EventWithdrawn})
	if p.state == PendingRequest || p.state == Queued || p.state == HasPermission {
		p.release(now)
	}
	return p.flush()
}

// Accept takes the floor after [EventOffered] (6.2.4.9.12). If the offer has
// lapsed it does nothing.
func (p *Participant) Accept(now time.Time) Output {
	p.expire(now)
	if p.offer != nil {
		p.grant(now, p.offer)
	}
	return p.flush()
}

// AskPosition asks for the place in the queue (6.2.4.9.9), which comes as
// [EventQueued]. Unless the request is queued it does nothing.
func (p *Participant) AskPosition(now time.Time) Output {
	if p.state == Queued && p.offer == nil {
		p.position = Event{}
		p.askPosition(now)
	}
	return p.flush()
}

// CancelQueued asks the server to take users out of the queue, or everyone if
// none are given (6.2.4.7.4). Only a dispatcher is allowed to. The alias may be
// empty. Before the call is answered and after it has ended it does nothing.
func (p *Participant) CancelQueued(now time.Time, alias mcid.Alias, users ...mcid.User) Output {
	if p.state != Starting && p.state != Closed {
		p.send(&QueuedRequests{Purpose: PurposeCancel, Users: slices.Clone(users), By: p.config.User, Alias: alias})
		p.cancelTimer.start(now, p.config.Timers.QueueCancel)
	}
	return p.flush()
}

// Listen asks the server to stop or to resume sending the call's speech
// (6.2.4.3.8, 6.2.4.3.9). While the call is starting, the request is sent
// afterwards. After the call has ended it does nothing.
func (p *Participant) Listen(on bool) Output {
	if m := (&FlowControl{User: p.config.User, Resume: on}); p.state == Starting {
		p.listen = m
	} else if p.state != Closed {
		p.send(m)
	}
	return p.flush()
}

// Receive handles a message from the server, and may keep it. It ignores call
// control messages.
func (p *Participant) Receive(now time.Time, m Message) Output {
	switch {
	case m == nil || m.Type().IsCallControl():
	case p.state == Starting:
		if len(p.held) == maxHeld {
			p.held = slices.Delete(p.held, 0, 1)
		}
		p.held = append(p.held, m)
	default:
		p.receive(now, m)
	}
	return p.flush()
}

// Media notes an RTP packet from another talker, which restarts T103. It sends
// nothing, does not allocate and never brings the deadline forward. Speech is
// rendered in every state of a running call.
func (p *Participant) Media(now time.Time, ssrc uint32) {
	p.others.heard(ssrc, now.Add(p.config.Timers.EndOfMedia))
	if p.silenceTimer.running() {
		p.watchQueue(now)
	}
}

// Tick runs the timers that are due. Calling it early does no harm.
func (p *Participant) Tick(now time.Time) Output {
	p.expire(now)
	return p.flush()
}

// Close ends floor control when the call is released (6.2.4.7.2, 6.2.4.8.2). It
// stops every timer, and nothing is sent from then on.
func (p *Participant) Close() Output {
	p.close()
	return p.flush()
}

func (p *Participant) flush() Output {
	out := p.out
	p.out = Output{}
	out.Deadline = p.others.deadline()
	for _, t := range [...]*timer{
		&p.releaseTimer, &p.requestTimer, &p.positionTimer, &p.acceptTimer, &p.cancelTimer, &p.silenceTimer, &p.graceTimer,
	} {
		out.Deadline = sooner(out.Deadline, t.at)
	}
	return out
}
