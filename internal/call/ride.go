package call

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/emergency"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/syncx"
)

// ride is one stay of a call on a leg.
type ride struct {
	call       *Call
	link       *link.Link
	target     mcid.Group // as the server names the group
	documented mcid.Group // as its document did, when the ride began
	protection protection
	key        privateKey

	// ctx ends with the ride.
	ctx    context.Context
	cancel context.CancelCauseFunc

	boarding syncx.Turn // held while the media plane is made, whose callbacks may start at once
	media    *stream.Call

	// Guarded by the manager's lock.
	leg        *leg
	identity   string
	since      time.Time          // when it became active
	invitation *invitation        // an incoming call's, until it is answered
	referral   *referral          // of a call that we ask for over a session
	asked      *emergency.Request // until the server has decided it
	unproven   bool               // the server has accepted a level that we asked for, and floor control has not shown it yet
	served     bool               // the server has sent Connect, floor control or speech
	over       bool
}

// newRide makes a ride the call's present one. It needs the lock.
func (c *Call) newRide(l *link.Link, target mcid.Group, p protection) *ride {
	r := &ride{call: c, link: l, target: target, documented: c.targetOf(), protection: p}
	r.ctx, r.cancel = context.WithCancelCause(l.Context())
	c.ride, c.merged, c.status.Target, c.status.Encrypted = r, false, target, p.speech
	return r
}

func (r *ride) plane() *stream.Call {
	r.boarding.Lock()
	defer r.boarding.Unlock()
	return r.media
}

// board puts the ride on a leg, with the media plane that start makes.
func (r *ride) board(g *leg, start func(stream.CallConfig) (*stream.Call, error)) error {
	m := r.call.m
	r.boarding.Lock()
	defer r.boarding.Unlock()
	m.mu.Lock()
	free := !r.over && g.free()
	if free {
		r.leg, g.ride, r.call.status.OnSession = g, r, g.session != nil
	}
	peer := r.call.status.Peer
	m.mu.Unlock()
	if !free {
		return cmp.Or(context.Cause(r.ctx), stream.ErrBusy)
	}
	var err error
	if r.media, err = start(r.mediaConfig(peer)); err != nil {
		m.mu.Lock()
		r.leg = nil
		g.vacate(r)
		m.mu.Unlock()
	}
	return err
}

func (r *ride) mediaConfig(peer mcid.User) stream.CallConfig {
	c, cfg := r.call, r.call.m.cfg
	config := stream.CallConfig{
		Floor: cfg.Floor, Alias: c.plan.Alias, Group: r.target, FullDuplex: c.plan.FullDuplex,
		OnFloor: r.onFloor, OnBurst: r.onBurst, OnConnect: r.onConnect, OnDisconnect: r.onDisconnect,
		OnClearSpeech: r.onClearSpeech,
	}
	switch {
	case r.target == "":
		if config.Peer = peer; r.protection.speech {
			config.Speech = media.Protection{Keys: &r.key, OwnPCK: r.key.own}
		}
	case r.protection.speech:
		config.Speech = media.Protection{Keys: cfg.Directory.SpeechKeys(c.plan.Group), ShortMKI: cfg.Media.ShortMKI, OmitROC: cfg.Media.OmitROC}
		config.Members = cfg.Directory.Members(c.plan.Group)
	}
	return config
}

// whileCurrent runs f under the lock, unless the call has moved on from the ride.
func (r *ride) whileCurrent(f func(*Call)) bool {
	r.call.m.mu.Lock()
	defer r.call.m.mu.Unlock()
	if r.call.ride == r {
		f(r.call)
	}
	return r.call.ride == r
}

// activate needs the lock.
func (r *ride) activate() {
	r.call.status.Identity, r.since = r.identity, time.Now()
	if r.call.enter(Active); r.outdated() {
		r.link.Go(func() { r.call.move(r.link) })
	}
}

// gone returns why a ride is no longer its call's.
func (r *ride) gone() error { return cmp.Or(context.Cause(r.ctx), stream.ErrEnded) }

func (r *ride) onFloor(e floor.Event) {
	r.whileCurrent(func(c *Call) {
		// A server need not send Connect to one who joins a chat; that it runs floor control says as much.
		if c.plan.Type == sipbody.Chat && (e.Kind == floor.EventIdle || e.Kind == floor.EventTaken || e.Kind == floor.EventGranted) {
			r.served = true
			r.confirm(false)
		}
		c.status.Broadcast = c.status.Broadcast || e.Indicator.Has(floor.BroadcastCall)
		c.observer.Floor(e)
		r.checkLevel(e)
	})
	if e.Kind == floor.EventBroadcastOver { // TS 24.379 4.12
		r.link.Go(func() { _ = r.call.Hangup(r.link.Context()) })
	}
}

// onBurst passes on the last burst of a ride that is over too: its speech has arrived.
func (r *ride) onBurst(b *stream.Burst) {
	r.call.m.mu.Lock()
	defer r.call.m.mu.Unlock()
	if r.call.plan.Group == "" && b.Talker.User == "" {
		b.Talker.User = r.call.status.Peer
	}
	r.served = true
	r.call.observer.Burst(b)
}

func (r *ride) onClearSpeech() {
	r.whileCurrent(func(c *Call) {
		c.observer.Failed(fmt.Errorf("%w: speech has arrived in clear although the %s call is protected, and is not played", ErrUnprotected, c.plan.Type))
	})
}

// identify names the peer of a call to an alias or to several, and moves an undecided emergency request to that name. It needs the lock.
func (r *ride) identify(peer mcid.User) {
	c, states := r.call, r.call.m.cfg.Emergency
	if peer == "" {
		return
	}
	if c.status.Peer = peer; c.status.State == Active {
		return
	}
	if c.peer.Store(&peer); r.asked != nil {
		states.Refused(*r.asked)
		r.asked = new(states.Raise(c.Target(), c.plan.Level, c.plan.Alert))
	}
}

// settle decides the emergency request that started the ride. It needs the lock.
func (r *ride) settle(granted, infoPending bool) {
	switch states := r.call.m.cfg.Emergency; {
	case r.asked == nil:
	case granted:
		states.Accepted(*r.asked, infoPending)
		r.unproven = true
	default:
		states.Refused(*r.asked)
	}
	r.asked = nil
}

// stop marks the ride as over and decides what becomes of its call. It returns false if the ride was over already.
func (r *ride) stop(cause error) (*leg, bool) {
	c := r.call
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	if r.over {
		return nil, false
	}
	r.over = true
	r.cancel(cmp.Or(fault(cause), stream.ErrEnded))
	r.settle(false, false)
	lasting := c.plan.Group != "" && !c.status.Broadcast && (c.status.State == Active || c.status.State == Rejoining)
	released := cause != nil && fault(cause) == nil
	// The server ends a regrouped group's call, perhaps before we have left it.
	moved := errors.Is(cause, errMoved) || released && r.outdated()
	switch {
	case c.ride != r:
	case lasting && (r.link.Err() != nil || moved || interrupted(cause)):
		if c.ride = nil; moved {
			c.status.Identity = ""
		}
		c.enter(Rejoining)
		r.link.Go(func() { c.rejoinSoon(r.link) })
	case r.link.Err() != nil:
		c.end(fmt.Errorf("%w: %w", link.ErrDown, r.link.Err()))
	case lasting && released:
		r.releasedByServer()
	default:
		c.end(fault(cause))
	}
	return r.leg, true
}

// fault returns nil for the ordinary ways in which a call ends.
func fault(cause error) error {
	if _, bye := errors.AsType[*sipua.ByeError](cause); bye || errors.Is(cause, sipua.ErrEnded) || errors.Is(cause, errDisconnected) {
		return nil
	}
	if errors.Is(cause, sipua.ErrCanceled) {
		return ErrMissed
	}
	return cause
}

// finish ends the ride without a word to the server, which has ended it or is out of reach.
func (r *ride) finish(cause error) {
	if g, first := r.stop(cause); first && g != nil {
		r.alight(g)
		if r.decline(r.gone()); g.session == nil {
			g.close(cause)
		}
	}
}

// alight frees the leg for the next ride.
func (r *ride) alight(g *leg) {
	var stats stream.Stats
	if media := r.plane(); media != nil {
		media.Close()
		stats = media.Stats()
	}
	c := r.call
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	g.vacate(r)
	c.stats.FramesDropped += stats.FramesDropped
	c.stats.PacketsRejected += stats.PacketsRejected
}

// leave ends the ride and tells the server (TS 24.379 6.2.4, 6.2.5). An INVITE under way is cancelled by the ride's context.
func (r *ride) leave(ctx context.Context, cause error) error {
	g, first := r.stop(cause)
	if !first || g == nil {
		return nil
	}
	var reason mimebody.Body
	if errors.Is(cause, errKeyMessage) { // 11.1.1.2.1.1
		reason = mimebody.Body{r.link.Info(sipbody.Info{ReleaseReason: sipbody.MIKEYFailed})}
	}
	media := r.plane() // which waits for a 200 that is leaving
	declined := r.decline(cause)
	if g.session == nil {
		r.alight(g)
		return g.bye(ctx, cause, reason...)
	}
	if declined || media == nil {
		r.alight(g)
		return nil
	}
	return r.leaveSession(ctx, g, reason)
}
