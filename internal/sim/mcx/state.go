package mcx

import (
	"errors"
	"slices"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/location"
	"github.com/mcpttgo/mcptt-go/internal/sim/mediaserver"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// State is what the server knows of a user, over all their devices.
type State struct {
	Identities   []string // of the authorised devices, oldest first
	Clients      []mcid.Client
	Affiliations []mcid.Group
	Aliases      []mcid.Alias
	Calls        []CallState
	Sessions     int
	Location     *location.Report // the latest
	Reports      int
}

// CallState is a call that a user has joined.
type CallState struct {
	URI              string
	Group            mcid.Group
	Emergency, Peril bool
	OnSession        bool
	Participants     []mcid.User
}

// State returns that of a user, and a channel that is closed when it may have changed.
func (s *Server) State(user mcid.User) (state State, changed <-chan struct{}) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return state, s.ctx.Done()
	}
	if s.changed == nil {
		s.changed = make(chan struct{})
	}
	a := s.accounts[user]
	if a == nil {
		return state, s.changed
	}
	state = State{Aliases: a.activeAliases(), Location: a.location, Reports: a.reports}
	for _, d := range a.devices {
		state.Identities, state.Clients = append(state.Identities, d.identity), append(state.Clients, d.client)
		state.Affiliations = append(state.Affiliations, d.groups()...)
		for _, l := range d.links {
			if l.standing && !l.replaced {
				state.Sessions++
			}
			if p := l.party; p != nil && p.inMedia() {
				state.Calls = append(state.Calls, p.callState())
			}
		}
	}
	slices.Sort(state.Aliases)
	slices.Sort(state.Affiliations)
	state.Affiliations = slices.Compact(state.Affiliations)
	return state, s.changed
}

func (p *party) inMedia() bool { return p.joined && (p.connected || !p.link.standing) }

func (p *party) callState() CallState {
	c := p.call
	state := CallState{URI: c.uri, Group: c.info.CallingGroup, Emergency: c.urgency.emergency, Peril: c.urgency.peril, OnSession: p.link.standing}
	for _, other := range c.parties {
		if other.inMedia() {
			state.Participants = append(state.Participants, other.user)
		}
	}
	slices.Sort(state.Participants)
	return state
}

// EndCall releases the call with a session identity.
func (s *Server) EndCall(uri string) error {
	err := errors.New("no such call is going on")
	s.locked(func() {
		if c := s.calls[sessionKey(uri)]; c != nil {
			s.endCall(c, parting{})
			err = nil
		}
	})
	return err
}

// Dialog is a subscription, or a session with its media, for a script to send in.
type Dialog struct {
	Notifier *sipua.Notifier
	Session  *sipua.Session
	Leg      *mediaserver.Leg
}

// Dialog finds a device's dialog. It is zero if there is none.
func (s *Server) Dialog(identity, callID string) (found Dialog) {
	s.mu.Lock()
	defer s.mu.Unlock()
	d := s.device(identity)
	found.Notifier = d.notifiers[callID]
	for _, l := range d.links {
		if l.sip != nil && l.sip.CallID() == callID {
			found.Session, found.Leg = l.sip, l.leg.Leg
		}
	}
	return found
}
