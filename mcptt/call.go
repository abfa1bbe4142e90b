package mcptt

import (
	"cmp"
	"context"
	"fmt"
	"sync"

	"github.com/mcpttgo/mcptt-go/internal/call"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
)

// CallKind is a kind of call.
type CallKind string

// The kinds of call.
const (
	KindPrearranged   CallKind = "prearranged"
	KindChat          CallKind = "chat"
	KindPrivate       CallKind = "private"
	KindFirstToAnswer CallKind = "first-to-answer"
)

// CallState is where a call stands.
type CallState uint8

// The states of a call.
const (
	CallDialling  CallState = iota + 1 // the user is making it
	CallRinging                        // the callee has been asked to answer
	CallIncoming                       // it waits for Call.Answer or Call.Hangup, for at most a minute
	CallActive                         // the user is in it
	CallRejoining                      // a group call was cut by a fault or a regroup, and the client is entering it again
	CallEnded
)

func (s CallState) String() string {
	return name(s, "", "dialling", "ringing", "incoming", "active", "rejoining", "ended")
}

// CallEvent is a call's new state. A call that is answered automatically begins as [CallActive].
type CallEvent struct {
	Call  *Call
	State CallState
	// Err is the fault that ended the call. It is nil when either side hung up.
	Err error
}

// Call is a call of any kind, outgoing or incoming, on demand or over a [Session].
type Call struct {
	client *Client
	inner  *call.Call

	mu      sync.Mutex
	floor   FloorEvent // the last word on who else talks
	waiters []*floorWaiter
	dropped int // bursts
}

// observer keeps the methods that only the call's machinery may use out of Call.
type observer struct{ call *Call }

func (c *Client) observe(inner *call.Call) call.Observer {
	return observer{&Call{client: c, inner: inner}}
}

func outer(inner *call.Call) *Call { return inner.Observer().(observer).call }

func (o observer) Changed(state call.State, err error) {
	c := o.call
	if state != call.Active {
		c.resetFloor()
	}
	post(c.client, c.client.cfg.Handlers.OnCall, CallEvent{c, CallState(state), failed(StepCall, err)})
}

func (o observer) Failed(err error) { o.call.client.report(StepCall, err) }

// Kind returns the kind of call.
func (c *Call) Kind() CallKind { return CallKind(c.inner.Description().Type) }

// Group returns the group of a group call, or "". While that is part of a temporary group, it is still the user's own.
func (c *Call) Group() GroupID { return c.inner.Description().Group }

// Peer returns the other party of a private call, or who invited the user to a group call. It is "" while that is not known.
func (c *Call) Peer() UserID { return c.inner.Status().Peer }

// State returns the call's state.
func (c *Call) State() CallState { return CallState(c.inner.Status().State) }

// String returns the kind of call, and its group or its peer.
func (c *Call) String() string {
	if group := c.Group(); group != "" {
		return fmt.Sprintf("%s call on %s", c.Kind(), group)
	}
	return fmt.Sprintf("%s call with %s", c.Kind(), cmp.Or(string(c.Peer()), "nobody yet"))
}

// CallInfo is more about a call, at one moment.
type CallInfo struct {
	Incoming   bool
	Broadcast  bool
	FullDuplex bool
	// Encrypted says that speech is encrypted from end to end. In a private call, the peer's identity is then proven.
	Encrypted bool
	// SecurityGateway says that encryption may end at an MC Security Gateway instead, of which the application
	// must warn the user (TS 33.180 5.7.2, annex L). In a group call it can change with the group's key.
	SecurityGateway bool
	// OnSession says that the call rides a pre-established [Session].
	OnSession bool
	// PeerAlias is the functional alias under which the peer called, or was called.
	PeerAlias AliasID
	// TemporaryGroup is the temporary group that the call is on, if it is.
	TemporaryGroup GroupID

	// Modes are those in which the speech of an active call must be encoded (mode-set, RFC 4867 8.1). Zero allows all.
	Modes audio.ModeSet
	// RequestedModes is zero unless the far end has asked for a mode in the speech that it sends.
	// It is then that mode and the lower ones among Modes. See [Talk.Mode].
	RequestedModes audio.ModeSet

	// FramesDropped counts frames that a slow reader of a [Burst] lost.
	FramesDropped int
	// BurstsDropped counts bursts that found too many others unread.
	BurstsDropped int
	// PacketsRejected counts speech packets that were malformed, forged, repeated or under an unknown key.
	PacketsRejected int
}

// Info returns more about the call.
func (c *Call) Info() CallInfo {
	d, s, stats := c.inner.Description(), c.inner.Status(), c.inner.Stats()
	gateway := s.Encrypted && get(c.client, func(p *parts) bool { return p.throughGateway(d.Group, s.Peer) })
	var modes, requested audio.ModeSet
	if media, err := c.inner.Media(); err == nil {
		modes, requested = media.Modes()
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	info := CallInfo{
		Modes: modes, RequestedModes: requested,
		Incoming: d.Incoming, Broadcast: s.Broadcast, FullDuplex: s.FullDuplex,
		Encrypted: s.Encrypted, SecurityGateway: gateway, OnSession: s.OnSession, PeerAlias: s.PeerAlias,
		FramesDropped: stats.FramesDropped, BurstsDropped: c.dropped, PacketsRejected: stats.PacketsRejected,
	}
	if s.Target != d.Group {
		info.TemporaryGroup = s.Target
	}
	return info
}

// throughGateway reports whether a security gateway has the key of a call on a group or, without one, with a peer.
func (p *parts) throughGateway(group GroupID, peer UserID) bool {
	if group == "" {
		return p.keys != nil && p.keys.IsGateway(p.directory.KMS(peer))
	}
	key, err := p.directory.SpeechKeys(group).Current()
	return err == nil && key.Parameters().SharedWithGateway
}

// Answer accepts a call that is [CallIncoming]. On one that is active it does nothing.
func (c *Call) Answer(ctx context.Context) error { return failed(StepCall, c.inner.Answer(ctx)) }

// Hangup leaves the call, cancels it or declines it. A group call goes on for
// the others. The call ends at once; the error is the server's answer.
func (c *Call) Hangup(ctx context.Context) error { return failed(StepCall, c.inner.Hangup(ctx)) }

// Done is closed when the call has ended.
func (c *Call) Done() <-chan struct{} { return c.inner.Done() }

// Err returns the fault that ended the call, or nil.
func (c *Call) Err() error { return failed(StepCall, c.inner.Status().Err) }
