package mcptt

import (
	"fmt"
	"time"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/gm"
)

// maxEvents is how many events may wait for their handlers.
const maxEvents = 16384

// Handlers are told what happens. Any may be nil.
//
// All but OnBurst run one at a time, in the order of the events, on a goroutine
// that holds no lock and that the protocols do not wait for. A handler may call
// any method, [Client.Close] too; later events wait until it returns. If 16,384
// are waiting, further ones are dropped, and OnError then gets [ErrOverrun].
type Handlers struct {
	// OnState is told when the client is ready, has met a fault, or has closed, which is the last event.
	OnState func(StateEvent)
	// OnError is told of failures that no caller waits for, and that the client
	// lives with: a document that cannot be read, a call that had to be refused,
	// an emergency alert that the server has not confirmed ([ErrUnconfirmed]).
	OnError func(error)

	OnConfiguration func(ConfigurationEvent)
	OnGroup         func(GroupEvent)

	OnAffiliation func(AffiliationEvent)
	// OnAffiliationRequest is told that another user asks this one to change groups. To
	// accept, pass all or part of the change to [Client.ChangeAffiliation].
	OnAffiliationRequest func(AffiliationRequest)
	OnAlias              func(AliasEvent)

	// OnCall is told each state of each call, outgoing and incoming.
	OnCall  func(CallEvent)
	OnFloor func(FloorEvent)
	// OnBurst is given what a talker says. Each burst has its own goroutine, and
	// is read until io.EOF. A slow reader loses only its own frames.
	OnBurst func(*Burst)

	OnEmergency func(EmergencyEvent)
	OnAlert     func(AlertEvent)
	OnCallBack  func(CallBackEvent)

	// OnTrace is shown every SIP, HTTP and floor message, with secrets removed.
	OnTrace func(Trace)
}

// StateEvent is a client's new state.
type StateEvent struct {
	State State
	// Err is the fault that the client is recovering from, that closed it, or that failed its start.
	// While it recovers there is an event for each attempt that fails.
	Err error
}

// ConfigurationEvent has the documents in force, after one of them has changed.
// They are shared, and must not be changed. One that the server does not have is nil.
type ConfigurationEvent struct {
	UE      *cm.UEConfig
	Profile *cm.UserProfile
	Service *cm.ServiceConfig
}

// GroupEvent says that a group is new to the client, has changed, or is lost.
type GroupEvent struct {
	ID GroupID
	// Group is the document, which is shared and must not be changed. It is nil when the user has lost the group.
	Group *gm.Group
}

// AffiliationEvent is a new status of this client in a group, whoever caused it.
type AffiliationEvent struct {
	Group  GroupID
	Status affiliation.Status
}

// AffiliationRequest is another user's wish that this one change groups.
type AffiliationRequest struct {
	From   UserID // empty if the server does not say
	Change AffiliationChange
}

// AliasEvent is a new status of one of the user's functional aliases.
type AliasEvent struct {
	Alias  AliasID
	Status affiliation.Status
}

// Protocol is that of a traced message.
type Protocol string

// The protocols.
const (
	ProtocolSIP   Protocol = "SIP"
	ProtocolHTTP  Protocol = "HTTP"
	ProtocolFloor Protocol = "floor"
)

// Trace is a message as it was on the wire, without passwords, tokens and keys.
// It still names people, and is personal data. A floor message is shown decrypted.
type Trace struct {
	Time     time.Time
	Protocol Protocol
	Sent     bool
	Peer     string // the other side's address
	Text     string
}

// String returns a heading line, and then the text.
func (t Trace) String() string {
	direction := "from"
	if t.Sent {
		direction = "to"
	}
	return fmt.Sprintf("%s %s %s %s\n%s", t.Time.Format("15:04:05.000"), t.Protocol, direction, t.Peer, t.Text)
}

// post queues an event for its handler.
func post[E any](c *Client, handler func(E), event E) {
	if handler != nil {
		c.events.Post(func() { handler(event) })
	}
}

// report tells of a failure that nobody waits for.
func (c *Client) report(step Step, err error) {
	if err = failed(step, err); err != nil {
		c.log.Warn("fault", "error", err)
		post(c, c.cfg.Handlers.OnError, err)
	}
}

func (c *Client) reporter(step Step) func(error) { return func(err error) { c.report(step, err) } }

func (c *Client) overrun(dropped int) {
	err := failed(StepEvents, fmt.Errorf("%w: %d events were dropped", ErrOverrun, dropped))
	if c.log.Warn("fault", "error", err); c.cfg.Handlers.OnError != nil {
		c.cfg.Handlers.OnError(err)
	}
}

func (c *Client) trace(protocol Protocol, sent bool, peer, text string) {
	post(c, c.cfg.Handlers.OnTrace, Trace{time.Now(), protocol, sent, peer, text})
}
