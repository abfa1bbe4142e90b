package rig

import (
	"cmp"
	"context"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// Plain are the options of an ordinary call.
var Plain mcptt.CallOptions

// Session establishes a pre-established session.
func (s *Scene) Session(r *Radio) *mcptt.Session {
	s.T.Helper()
	return Must(r.EstablishSession(s.Ctx, mcptt.SessionOptions{}))(s)
}

// Must returns the call that a client has made.
func (s *Scene) Must(call *mcptt.Call, err error) *mcptt.Call {
	s.T.Helper()
	s.Check(err)
	return call
}

// Call calls a group.
func (s *Scene) Call(r *Radio, group mcptt.GroupID) *mcptt.Call {
	s.T.Helper()
	return s.Must(r.CallGroup(s.Ctx, group, Plain))
}

// DialGroup calls the pre-arranged group beside the script.
func (s *Scene) DialGroup(ctx context.Context, r *Radio, options mcptt.CallOptions) func() (*mcptt.Call, error) {
	return Later(func() (*mcptt.Call, error) { return r.CallGroup(ctx, Fire, options) })
}

// DialUser calls a user beside the script.
func (s *Scene) DialUser(ctx context.Context, r *Radio, user mcptt.UserID, options mcptt.CallOptions) func() (*mcptt.Call, error) {
	return Later(func() (*mcptt.Call, error) { return r.CallUser(ctx, user, options) })
}

// CallRequest matches what starts a call in this scene.
func (s *Scene) CallRequest() mcptttest.Match {
	if s.Sessions {
		return mcptttest.SIP("REFER", "cid:")
	}
	return mcptttest.SIP("INVITE", "session-type")
}

// Gather has the first radio call the pre-arranged group, and returns everyone's call.
func (s *Scene) Gather(radios ...*Radio) []*mcptt.Call {
	s.T.Helper()
	calls := []*mcptt.Call{s.Call(radios[0], Fire)}
	for _, r := range radios {
		// An earlier call's events may be unread, and it may have ended before any word of its floor.
		active := r.CallEvents.Until(func(e mcptt.CallEvent) bool { return e.State == mcptt.CallActive && e.Call == r.GroupCall(Fire) })
		if call := s.OnFloor(r, active.Call); r != radios[0] {
			calls = append(calls, call)
		}
	}
	return calls
}

// Join has the clients in the call of a chat group, and returns the first one's.
func (s *Scene) Join(group mcptt.GroupID, radios ...*Radio) (first *mcptt.Call) {
	s.T.Helper()
	for _, r := range radios {
		s.Check(r.Affiliate(s.Ctx, group))
		first = cmp.Or(first, s.Call(r, group))
	}
	return first
}

// Entered returns the next call to become active, once the server's floor control has it too.
func (s *Scene) Entered(r *Radio) *mcptt.Call {
	s.T.Helper()
	return s.OnFloor(r, r.AwaitCall(mcptt.CallActive))
}

// OnFloor waits for the first word of a call's floor control.
func (s *Scene) OnFloor(r *Radio, call *mcptt.Call) *mcptt.Call {
	s.T.Helper()
	r.FloorEvents.Until(func(e mcptt.FloorEvent) bool { return e.Call == call })
	return call
}

// Speak has a user say something new in a call, and checks that the listeners hear just that.
func (s *Scene) Speak(user mcptt.UserID, call *mcptt.Call, listeners ...*Radio) {
	s.T.Helper()
	s.serial++
	frames := Speech(byte(s.serial), 2)
	Say(s.T, call, frames)
	for _, r := range listeners {
		r.Hears(user, frames)
	}
}

// Talk takes the floor.
func (s *Scene) Talk(call *mcptt.Call, options mcptt.TalkOptions) *mcptt.Talk {
	s.T.Helper()
	return Must(call.Talk(s.Ctx, options))(s)
}

// Idle waits until neither the server nor the clients have a call.
func (s *Scene) Idle(radios ...*Radio) {
	s.T.Helper()
	for _, r := range radios {
		s.AwaitUser(r.User(), func(u mcptttest.UserState) bool { return len(u.Calls) == 0 })
		for _, call := range r.Calls() {
			s.Done(call.Done())
		}
	}
}

// Ends waits for a call to end with an error that wraps want, or with none.
func (s *Scene) Ends(call *mcptt.Call, want error) {
	s.T.Helper()
	s.Done(call.Done())
	s.Fails(call.Err(), want)
}

// Told checks that the next emergency event is this level of the pre-arranged group.
func (s *Scene) Told(r *Radio, level mcptt.Level, by mcptt.UserID) {
	s.T.Helper()
	Equal(s.T, "the event of "+string(r.User()), r.EmergencyEvents.Next(), mcptt.EmergencyEvent{Group: Fire, Level: level, By: by})
}
