package call

import (
	"cmp"
	"context"
	"fmt"
	"slices"
	"sync/atomic"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/client/documents"
	"github.com/mcpttgo/mcptt-go/internal/client/emergency"
	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
)

// State is where a call stands.
type State uint8

// The states.
const (
	Dialling State = iota + 1
	Ringing        // at the other end
	Incoming       // it waits for the user's answer
	Active
	Rejoining // a group call that has lost its ride, and waits for the next
	Ended
)

// Description is what does not change in a call.
type Description struct {
	Type       sipbody.SessionType
	Group      mcid.Group // the user's own group, also while it is part of a temporary one
	Incoming   bool
	Broadcast  bool
	FullDuplex bool
}

// Status is what does.
type Status struct {
	State State
	Err   error // the fault that ended the call
	// Peer is the other party of a private call, or who began an incoming group call.
	Peer      mcid.User
	PeerAlias mcid.Alias
	Identity  string     // the MCPTT session identity
	Target    mcid.Group // the group that the server has the call on
	OnSession bool
	Encrypted bool
	// Broadcast is the description's, or else what floor control says: a Connect cannot say it.
	Broadcast bool
	// FullDuplex is the description's, or else what the Connect that confirms the call says.
	FullDuplex bool
}

// Call is a call of any kind.
type Call struct {
	m        *Manager
	plan     Plan
	observer Observer
	done     chan struct{}
	peer     atomic.Pointer[mcid.User] // of a call to an alias or to several, once it is known

	// Guarded by the manager's lock.
	status  Status
	ride    *ride
	changed chan struct{} // closed and replaced when the state changes
	stats   stream.Stats  // of the rides that are over
	merged  bool          // it waits while another call is on its temporary group
}

// newCall admits a call. It needs the lock.
func (m *Manager) newCall(plan Plan, status Status) (*Call, error) {
	if m.closed {
		return nil, link.ErrDown
	}
	if err := m.admit(plan.Description); err != nil {
		return nil, err
	}
	status.Broadcast, status.FullDuplex = plan.Broadcast, plan.FullDuplex
	c := &Call{m: m, plan: plan, status: status, done: make(chan struct{}), changed: make(chan struct{})}
	c.observer = m.cfg.Observe(c)
	m.calls = append(m.calls, c)
	delete(m.released, plan.Group)
	return c, nil
}

// admit applies the limits on simultaneous calls (TS 24.484 8.2.2.7, 8.3.2.7).
func (m *Manager) admit(d Description) error {
	ue := cmp.Or(m.cfg.Directory.UE(), &cm.UEConfig{})
	profile := cmp.Or(m.cfg.Directory.Profile(), &cm.UserProfile{})
	for _, rule := range []struct {
		name   string
		limit  int
		counts func(Description) bool
	}{
		{"this library's limit", maxCalls - len(m.sessions), func(Description) bool { return true }},
		{"the UE configuration's <Max-Simul-Call-N4>", ue.MaxGroupCalls, func(d Description) bool { return d.Group != "" }},
		{"the user profile's <MaxSimultaneousCallsN6>", profile.MaxGroupCalls, func(d Description) bool { return d.Group != "" }},
		{"the UE configuration's <Max-Simul-Call-N10>", ue.MaxPrivateCalls, func(d Description) bool { return d.Group == "" && !d.FullDuplex }},
	} {
		n := 0
		for _, c := range m.calls {
			if rule.counts(c.plan.Description) {
				n++
			}
		}
		if rule.limit > 0 && rule.counts(d) && n >= rule.limit {
			return fmt.Errorf("%w: %s is %d calls at once", documents.ErrLimit, rule.name, rule.limit)
		}
	}
	return nil
}

// enter needs the lock.
func (c *Call) enter(state State) {
	if c.status.State == state || c.status.State == Ended {
		return
	}
	unseen := c.status.State == 0 && state == Ended // an invitation that had to be refused
	c.status.State = state
	close(c.changed)
	c.changed = make(chan struct{})
	if !unseen {
		c.observer.Changed(state, c.status.Err)
	}
}

// end needs the lock. The call's ride, if it has one, is the caller's to finish.
func (c *Call) end(fault error) {
	if c.status.State == Ended {
		return
	}
	c.m.calls = slices.DeleteFunc(c.m.calls, func(o *Call) bool { return o == c })
	c.status.Err, c.ride = fault, nil
	c.m.cfg.Emergency.CallEnded(c.Target())
	c.enter(Ended)
	close(c.done)
	for _, other := range c.m.calls {
		other.wake()
	}
}

// Target returns under which name the call's emergency states are kept.
func (c *Call) Target() emergency.Target {
	if c.plan.Group != "" {
		return emergency.Target{Group: c.plan.Group}
	}
	if peer := c.peer.Load(); peer != nil {
		return emergency.Target{User: *peer}
	}
	return emergency.Target{User: c.plan.party()}
}

// Observer returns what Config.Observe made for the call.
func (c *Call) Observer() Observer { return c.observer }

// Description returns the call's description.
func (c *Call) Description() Description { return c.plan.Description }

// Status returns the call's status.
func (c *Call) Status() Status {
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	return c.status
}

// Done is closed when the call has ended.
func (c *Call) Done() <-chan struct{} { return c.done }

// await returns when the call is active or has ended. If it rings, it is answered.
func (c *Call) await(ctx context.Context) error {
	for {
		c.m.mu.Lock()
		status, r, changed := c.status, c.ride, c.changed
		c.m.mu.Unlock()
		switch status.State {
		case Active:
			return nil
		case Ended:
			return cmp.Or(status.Err, stream.ErrEnded)
		case Incoming:
			if err := r.answer(); err != nil {
				return err
			}
		}
		select {
		case <-changed:
		case <-ctx.Done():
			return context.Cause(ctx)
		}
	}
}

// Hangup leaves, cancels or declines the call. The call ends at once; the error is the server's answer.
func (c *Call) Hangup(ctx context.Context) error { return c.hangUp(ctx, nil) }

func (c *Call) hangUp(ctx context.Context, fault error) error {
	c.m.mu.Lock()
	r := c.ride
	c.end(fault)
	c.m.mu.Unlock()
	if r == nil {
		return nil
	}
	return r.leave(ctx, fault)
}

// active returns the ride of an active call, and its media plane.
func (c *Call) active() (*ride, *stream.Call, error) {
	c.m.mu.Lock()
	r, state := c.ride, c.status.State
	c.m.mu.Unlock()
	switch state {
	case Active:
		if media := r.plane(); media != nil {
			return r, media, nil
		}
	case Rejoining:
		return nil, nil, link.ErrDown
	case Dialling, Ringing, Incoming:
		return nil, nil, fmt.Errorf("%w: it has not been answered", ErrState)
	}
	return nil, nil, stream.ErrEnded
}

// Media returns the media plane of an active call.
func (c *Call) Media() (*stream.Call, error) {
	_, media, err := c.active()
	return media, err
}

// Stats returns the counts of all the call's rides.
func (c *Call) Stats() stream.Stats {
	var now stream.Stats
	if media, err := c.Media(); err == nil {
		now = media.Stats()
	}
	c.m.mu.Lock()
	defer c.m.mu.Unlock()
	return stream.Stats{FramesDropped: c.stats.FramesDropped + now.FramesDropped, PacketsRejected: c.stats.PacketsRejected + now.PacketsRejected}
}

// Talk asks for the floor. A press never outlives the ride on which it was made.
func (c *Call) Talk(ctx context.Context, options stream.TalkOptions) (*stream.Talk, error) {
	media, err := c.Media()
	if err != nil {
		return nil, err
	}
	return media.Talk(ctx, c.press(options))
}

// press adds the type of call and the location to a request for the floor (TS 24.380 6.2.4.3.5).
func (c *Call) press(options stream.TalkOptions) stream.TalkOptions {
	states := c.m.cfg.Emergency
	switch level := states.Priority(c.Target()); {
	case level == emergency.Emergency && states.User(): // an "emergency talker" (TS 24.379 G.1)
		options.Indicator = floor.EmergencyCall
	case level == emergency.ImminentPeril:
		options.Indicator = floor.ImminentPerilCall
	}
	if c.plan.Broadcast {
		options.Indicator |= floor.BroadcastCall
	}
	if point := c.m.cfg.Locator.Point(); point != nil && c.m.sharesLocation() {
		options.Location = []floor.Location{floor.Coordinates(point.Latitude, point.Longitude)}
		if point.HasAltitude {
			options.Location = append(options.Location, floor.Altitude(int(point.Altitude)))
		}
	}
	return options
}

// sharesLocation needs the profile's express leave: silence is not enough to tell others where the user is.
func (m *Manager) sharesLocation() bool {
	profile := m.cfg.Directory.Profile()
	return profile != nil && profile.Permissions[cm.AllowLocationWhenTalking]
}
