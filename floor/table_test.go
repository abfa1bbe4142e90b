package floor_test

import (
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// states are the steps that lead from each state to the next. "offered" is
// 'U: queued' with T132 running.
var states = []struct {
	name  string
	enter func(*rig)
}{
	{"starting", func(*rig) {}},
	{"no permission", func(r *rig) { r.answered(floor.Answer{}) }},
	{"pending request", func(r *rig) { r.press(floor.Press{Confirm: true}) }},
	{"queued", func(r *rig) { r.receive(&floor.QueuePositionInfo{Position: 2}) }},
	{"offered", func(r *rig) { r.receive(&floor.Granted{}) }},
	{"has permission", func(r *rig) { r.take(r.Accept(r.now)) }},
	{"pending release", func(r *rig) { r.release() }},
	{"closed", func(r *rig) { r.take(r.Close()) }},
}

func inState(name string) *rig {
	r := newRig(floor.Config{})
	for _, s := range states {
		if s.enter(r); s.name == name {
			break
		}
	}
	r.forget()
	return r
}

var inputs = map[string]func(*rig){
	"Idle":                           func(r *rig) { r.receive(&floor.Idle{}) },
	"dual Idle":                      func(r *rig) { r.receive(&floor.Idle{Indicator: floor.DualFloor}) },
	"Taken":                          func(r *rig) { r.receive(&floor.Taken{User: chief}) },
	"dual Taken":                     func(r *rig) { r.receive(&floor.Taken{User: chief, Indicator: floor.DualFloor}) },
	"multi Taken":                    func(r *rig) { r.receive(&floor.Taken{Users: []mcid.User{self, chief}, Indicator: floor.MultiTalker}) },
	"another's Release Multi Talker": func(r *rig) { r.receive(&floor.ReleaseMultiTalker{User: chief}) },
	"own Release Multi Talker":       func(r *rig) { r.receive(&floor.ReleaseMultiTalker{User: self}) },
	"Granted":                        func(r *rig) { r.receive(&floor.Granted{}) },
	"Deny":                           func(r *rig) { r.receive(&floor.Deny{Cause: floor.DenyOther}) },
	"Revoke":                         func(r *rig) { r.receive(&floor.Revoke{Cause: floor.RevokeTooLong}) },
	"Queue Position Info":            func(r *rig) { r.receive(&floor.QueuePositionInfo{Position: 1}) },
	"Ack":                            func(r *rig) { r.receive(&floor.Ack{Of: floor.TypeRelease}) },
	"cancel notification":            func(r *rig) { r.receive(&floor.QueuedRequests{Purpose: floor.PurposeNotification}) },
	"cancel, result": func(r *rig) {
		r.take(r.CancelQueued(r.now, ""))
		r.receive(&floor.QueuedRequests{Purpose: floor.PurposeResult})
	},
	"not for a participant": func(r *rig) {
		r.receive(&floor.Request{}, &floor.Release{}, &floor.QueuePositionRequest{}, &floor.FlowControl{},
			&floor.Connect{WantAck: true}, &floor.Disconnect{WantAck: true}, &floor.Acknowledge{}, nil)
	},
	"RTP":            func(r *rig) { r.Media(r.now, 1) },
	"SDP answer":     func(r *rig) { r.answered(floor.Answer{}) },
	"press":          func(r *rig) { r.press(floor.Press{}) },
	"release":        func(r *rig) { r.release() },
	"accept":         func(r *rig) { r.take(r.Accept(r.now)) },
	"ask position":   func(r *rig) { r.take(r.AskPosition(r.now)) },
	"stop listening": func(r *rig) { r.take(r.Listen(false)) },
	"half a second":  func(r *rig) { r.wait(repeat) },
	"a minute":       func(r *rig) { r.wait(time.Minute) },
	"close":          func(r *rig) { r.take(r.Close()) },
}

// transitions has a row for every state and input. 6.2.4.1 is the rule that what
// has no procedure is discarded; "beyond" marks the additions that the package
// comment lists. The output is the messages sent, then the events.
var transitions = map[string]map[string]struct {
	clause, output string
	next           floor.State
}{
	"starting": {
		"Idle":                           {"6.2.4.2.2", "", floor.Starting},
		"dual Idle":                      {"6.2.4.2.2", "", floor.Starting},
		"Taken":                          {"6.2.4.2.2", "", floor.Starting},
		"dual Taken":                     {"6.2.4.2.2", "", floor.Starting},
		"multi Taken":                    {"6.2.4.2.2", "", floor.Starting},
		"another's Release Multi Talker": {"6.2.4.2.2", "", floor.Starting},
		"own Release Multi Talker":       {"6.2.4.2.2", "", floor.Starting},
		"Granted":                        {"6.2.4.2.2", "", floor.Starting},
		"Deny":                           {"6.2.4.2.2", "", floor.Starting},
		"Revoke":                         {"6.2.4.2.2", "", floor.Starting},
		"Queue Position Info":            {"6.2.4.2.2", "", floor.Starting},
		"Ack":                            {"6.2.4.2.2", "", floor.Starting},
		"cancel notification":            {"6.2.4.2.2", "", floor.Starting},
		"cancel, result":                 {"6.2.4.1", "", floor.Starting},
		"not for a participant":          {"6.2.4.1", "", floor.Starting},
		"RTP":                            {"6.2.4.1", "", floor.Starting},
		"SDP answer":                     {"6.2.4.2.3", "", floor.NoPermission},
		"press":                          {"6.2.4.2.2", "", floor.Starting},
		"release":                        {"6.2.4.1", "", floor.Starting},
		"accept":                         {"6.2.4.1", "", floor.Starting},
		"ask position":                   {"6.2.4.1", "", floor.Starting},
		"stop listening":                 {"6.2.4.1", "", floor.Starting},
		"half a second":                  {"6.2.4.1", "", floor.Starting},
		"a minute":                       {"6.2.4.1", "", floor.Starting},
		"close":                          {"6.2.2", "", floor.Closed},
	},
	"no permission": {
		"Idle":                           {"6.2.4.3.2", "idle", floor.NoPermission},
		"dual Idle":                      {"6.2.4.3.2", "idle", floor.NoPermission},
		"Taken":                          {"6.2.4.3.3", "taken", floor.NoPermission},
		"dual Taken":                     {"6.2.4.3.3", "taken", floor.NoPermission},
		"multi Taken":                    {"6.2.4.3.3", "taken", floor.NoPermission},
		"another's Release Multi Talker": {"6.2.4.3.7", "", floor.NoPermission},
		"own Release Multi Talker":       {"6.2.4.3.7", "", floor.NoPermission},
		"Granted":                        {"beyond 6.2.4.1", "Release", floor.NoPermission},
		"Deny":                           {"6.2.4.1", "", floor.NoPermission},
		"Revoke":                         {"beyond 6.2.4.1, for 6.3.5.7.4", "Release", floor.NoPermission},
		"Queue Position Info":            {"6.2.4.1", "", floor.NoPermission},
		"Ack":                            {"6.2.4.1", "", floor.NoPermission},
		"cancel notification":            {"6.2.4.1", "", floor.NoPermission},
		"cancel, result":                 {"6.2.4.7.4, 6.2.4.7.6", "QueuedRequests, cancel result", floor.NoPermission},
		"not for a participant":          {"6.2.4.1", "", floor.NoPermission},
		"RTP":                            {"6.2.4.3.4", "", floor.NoPermission},
		"SDP answer":                     {"6.2.3", "", floor.NoPermission},
		"press":                          {"6.2.4.3.5", "Request", floor.PendingRequest},
		"release":                        {"6.2.4.1", "", floor.NoPermission},
		"accept":                         {"6.2.4.1", "", floor.NoPermission},
		"ask position":                   {"6.2.4.1", "", floor.NoPermission},
		"stop listening":                 {"6.2.4.3.8", "FlowControl", floor.NoPermission},
		"half a second":                  {"6.2.4.1", "", floor.NoPermission},
		"a minute":                       {"6.2.4.1", "", floor.NoPermission},
		"close":                          {"6.2.4.7.2", "", floor.Closed},
	},
	"pending request": {
		"Idle":                           {"6.2.4.1", "idle", floor.PendingRequest},
		"dual Idle":                      {"6.2.4.1", "idle", floor.PendingRequest},
		"Taken":                          {"6.2.4.4.11", "taken, denied", floor.NoPermission},
		"dual Taken":                     {"6.2.4.4.11", "taken, denied", floor.NoPermission},
		"multi Taken":                    {"6.2.4.4.11 note", "taken", floor.PendingRequest},
		"another's Release Multi Talker": {"6.2.4.4.10", "", floor.PendingRequest},
		"own Release Multi Talker":       {"6.2.4.4.10", "", floor.PendingRequest},
		"Granted":                        {"6.2.4.4.2", "granted", floor.HasPermission},
		"Deny":                           {"6.2.4.4.4", "denied", floor.NoPermission},
		"Revoke":                         {"6.2.4.1", "", floor.PendingRequest},
		"Queue Position Info":            {"6.2.4.4.9", "queued", floor.Queued},
		"Ack":                            {"6.2.4.1", "", floor.PendingRequest},
		"cancel notification":            {"6.2.4.1", "", floor.PendingRequest},
		"cancel, result":                 {"6.2.4.7.4, 6.2.4.7.6", "QueuedRequests, cancel result", floor.PendingRequest},
		"not for a participant":          {"6.2.4.1", "", floor.PendingRequest},
		"RTP":                            {"6.2.4.4.7", "", floor.PendingRequest},
		"SDP answer":                     {"6.2.3", "", floor.PendingRequest},
		"press":                          {"6.2.4.1", "ErrPressed", floor.PendingRequest},
		"release":                        {"6.2.4.4.8", "Release, withdrawn", floor.PendingRelease},
		"accept":                         {"6.2.4.1", "", floor.PendingRequest},
		"ask position":                   {"6.2.4.1", "", floor.PendingRequest},
		"stop listening":                 {"beyond 6.2.4.1, for 6.3.4.4.14", "FlowControl", floor.PendingRequest},
		"half a second":                  {"6.2.4.4.5", "Request", floor.PendingRequest},
		"a minute":                       {"6.2.4.4.6", "Request, Request, timed out", floor.NoPermission},
		"close":                          {"6.2.4.7.2", "withdrawn", floor.Closed},
	},
	"queued": {
		"Idle":                           {"6.2.4.9.8", "idle, denied", floor.NoPermission},
		"dual Idle":                      {"beyond 6.2.4.9.8", "idle", floor.Queued},
		"Taken":                          {"6.2.4.9.3", "taken", floor.Queued},
		"dual Taken":                     {"6.2.4.9.3", "taken", floor.Queued},
		"multi Taken":                    {"6.2.4.9.3", "taken", floor.Queued},
		"another's Release Multi Talker": {"6.2.4.9.14", "", floor.Queued},
		"own Release Multi Talker":       {"6.2.4.9.14", "", floor.Queued},
		"Granted":                        {"6.2.4.9.4", "offered", floor.Queued},
		"Deny":                           {"6.2.4.9.5", "denied", floor.NoPermission},
		"Revoke":                         {"6.2.4.1", "", floor.Queued},
		"Queue Position Info":            {"6.2.4.9.7", "queued", floor.Queued},
		"Ack":                            {"6.2.4.1", "", floor.Queued},
		"cancel notification":            {"6.2.4.9.15", "denied", floor.NoPermission},
		"cancel, result":                 {"6.2.4.7.4, 6.2.4.7.6", "QueuedRequests, cancel result", floor.Queued},
		"not for a participant":          {"6.2.4.1", "", floor.Queued},
		"RTP":                            {"6.2.4.9.2", "", floor.Queued},
		"SDP answer":                     {"6.2.3", "", floor.Queued},
		"press":                          {"6.2.4.1", "ErrPressed", floor.Queued},
		"release":                        {"6.2.4.9.6", "Release, withdrawn", floor.PendingRelease},
		"accept":                         {"6.2.4.9.12", "", floor.Queued},
		"ask position":                   {"6.2.4.9.9", "QueuePositionRequest", floor.Queued},
		"stop listening":                 {"beyond 6.2.4.1, for 6.3.4.4.14", "FlowControl", floor.Queued},
		"half a second":                  {"6.2.4.1", "", floor.Queued},
		"a minute":                       {"6.2.4.9.10, 6.2.4.9.11", "QueuePositionRequest, QueuePositionRequest, QueuePositionRequest, Release, Release, Release, timed out", floor.NoPermission},
		"close":                          {"6.2.4.7.2", "withdrawn", floor.Closed},
	},
	"offered": {
		"Idle":                           {"6.2.4.9.8", "idle, denied", floor.NoPermission},
		"dual Idle":                      {"beyond 6.2.4.9.8", "idle", floor.Queued},
		"Taken":                          {"6.2.4.9.3", "taken", floor.Queued},
		"dual Taken":                     {"6.2.4.9.3", "taken", floor.Queued},
		"multi Taken":                    {"6.2.4.9.3", "taken", floor.Queued},
		"another's Release Multi Talker": {"6.2.4.9.14", "", floor.Queued},
		"own Release Multi Talker":       {"6.2.4.9.14", "", floor.Queued},
		"Granted":                        {"6.2.4.9.4", "", floor.Queued},
		"Deny":                           {"6.2.4.9.5", "denied", floor.NoPermission},
		"Revoke":                         {"beyond 6.2.4.1", "Release, denied", floor.PendingRelease},
		"Queue Position Info":            {"6.2.4.9.7", "", floor.Queued},
		"Ack":                            {"6.2.4.1", "", floor.Queued},
		"cancel notification":            {"6.2.4.9.15", "denied", floor.NoPermission},
		"cancel, result":                 {"6.2.4.7.4, 6.2.4.7.6", "QueuedRequests, cancel result", floor.Queued},
		"not for a participant":          {"6.2.4.1", "", floor.Queued},
		"RTP":                            {"6.2.4.9.2", "", floor.Queued},
		"SDP answer":                     {"6.2.3", "", floor.Queued},
		"press":                          {"6.2.4.1", "ErrPressed", floor.Queued},
		"release":                        {"6.2.4.9.6", "Release, withdrawn", floor.PendingRelease},
		"accept":                         {"6.2.4.9.12", "granted", floor.HasPermission},
		"ask position":                   {"6.2.4.9.9", "", floor.Queued},
		"stop listening":                 {"beyond 6.2.4.1, for 6.3.4.4.14", "FlowControl", floor.Queued},
		"half a second":                  {"6.2.4.1", "", floor.Queued},
		"a minute":                       {"6.2.4.9.13", "Release, timed out", floor.NoPermission},
		"close":                          {"6.2.4.7.2", "withdrawn", floor.Closed},
	},
	"has permission": {
		"Idle":                           {"6.2.4.5.7", "", floor.HasPermission},
		"dual Idle":                      {"6.2.4.5.7", "", floor.HasPermission},
		"Taken":                          {"6.2.4.5.8", "", floor.HasPermission},
		"dual Taken":                     {"6.2.4.5.8", "taken", floor.HasPermission},
		"multi Taken":                    {"6.2.4.5.8", "taken", floor.HasPermission},
		"another's Release Multi Talker": {"6.2.4.5.9", "", floor.HasPermission},
		"own Release Multi Talker":       {"6.2.4.5.9", "", floor.HasPermission},
		"Granted":                        {"6.2.4.5.5", "", floor.HasPermission},
		"Deny":                           {"6.2.4.1", "", floor.HasPermission},
		"Revoke":                         {"6.2.4.5.4", "Release, revoked", floor.PendingRelease},
		"Queue Position Info":            {"6.2.4.1", "", floor.HasPermission},
		"Ack":                            {"6.2.4.1", "", floor.HasPermission},
		"cancel notification":            {"6.2.4.1", "", floor.HasPermission},
		"cancel, result":                 {"6.2.4.7.4, 6.2.4.7.6", "QueuedRequests, cancel result", floor.HasPermission},
		"not for a participant":          {"6.2.4.1", "", floor.HasPermission},
		"RTP":                            {"6.2.4.5.6", "", floor.HasPermission},
		"SDP answer":                     {"6.2.3", "", floor.HasPermission},
		"press":                          {"6.2.4.1", "ErrPressed", floor.HasPermission},
		"release":                        {"6.2.4.5.3", "Release", floor.PendingRelease},
		"accept":                         {"6.2.4.1", "", floor.HasPermission},
		"ask position":                   {"6.2.4.1", "", floor.HasPermission},
		"stop listening":                 {"beyond 6.2.4.1, for 6.3.4.4.14", "FlowControl", floor.HasPermission},
		"half a second":                  {"6.2.4.1", "", floor.HasPermission},
		"a minute":                       {"6.2.4.1", "", floor.HasPermission},
		"close":                          {"6.2.4.7.2", "", floor.Closed},
	},
	"pending release": {
		"Idle":                           {"6.2.4.6.4", "idle", floor.NoPermission},
		"dual Idle":                      {"6.2.4.6.4", "idle", floor.NoPermission},
		"Taken":                          {"6.2.4.6.5", "taken", floor.NoPermission},
		"dual Taken":                     {"6.2.4.6.5", "taken", floor.NoPermission},
		"multi Taken":                    {"6.2.4.6.5 step 8", "taken", floor.PendingRelease},
		"another's Release Multi Talker": {"6.2.4.6.9", "", floor.PendingRelease},
		"own Release Multi Talker":       {"6.2.4.6.9", "", floor.NoPermission},
		"Granted":                        {"6.2.4.6.8", "", floor.PendingRelease},
		"Deny":                           {"6.2.4.1", "", floor.PendingRelease},
		"Revoke":                         {"6.2.4.6.7", "", floor.PendingRelease},
		"Queue Position Info":            {"6.2.4.1", "", floor.PendingRelease},
		"Ack":                            {"6.2.4.5.3 note", "", floor.NoPermission},
		"cancel notification":            {"6.2.4.1", "", floor.PendingRelease},
		"cancel, result":                 {"6.2.4.7.4, 6.2.4.7.6", "QueuedRequests, cancel result", floor.PendingRelease},
		"not for a participant":          {"6.2.4.1", "", floor.PendingRelease},
		"RTP":                            {"6.2.4.6.6", "", floor.PendingRelease},
		"SDP answer":                     {"6.2.3", "", floor.PendingRelease},
		"press":                          {"beyond 6.2.4.1", "", floor.PendingRelease},
		"release":                        {"6.2.4.1", "", floor.PendingRelease},
		"accept":                         {"6.2.4.1", "", floor.PendingRelease},
		"ask position":                   {"6.2.4.1", "", floor.PendingRelease},
		"stop listening":                 {"beyond 6.2.4.1, for 6.3.4.4.14", "FlowControl", floor.PendingRelease},
		"half a second":                  {"6.2.4.6.2", "Release", floor.PendingRelease},
		"a minute":                       {"6.2.4.6.3", "Release, Release", floor.NoPermission},
		"close":                          {"6.2.4.7.2", "", floor.Closed},
	},
	"closed": {
		"Idle":                           {"6.2.4.7.2", "", floor.Closed},
		"dual Idle":                      {"6.2.4.7.2", "", floor.Closed},
		"Taken":                          {"6.2.4.7.2", "", floor.Closed},
		"dual Taken":                     {"6.2.4.7.2", "", floor.Closed},
		"multi Taken":                    {"6.2.4.7.2", "", floor.Closed},
		"another's Release Multi Talker": {"6.2.4.7.2", "", floor.Closed},
		"own Release Multi Talker":       {"6.2.4.7.2", "", floor.Closed},
		"Granted":                        {"6.2.4.7.2", "", floor.Closed},
		"Deny":                           {"6.2.4.7.2", "", floor.Closed},
		"Revoke":                         {"6.2.4.7.2", "", floor.Closed},
		"Queue Position Info":            {"6.2.4.7.2", "", floor.Closed},
		"Ack":                            {"6.2.4.7.2", "", floor.Closed},
		"cancel notification":            {"6.2.4.7.2", "", floor.Closed},
		"cancel, result":                 {"6.2.4.7.2", "", floor.Closed},
		"not for a participant":          {"6.2.4.7.2", "", floor.Closed},
		"RTP":                            {"6.2.4.7.2", "", floor.Closed},
		"SDP answer":                     {"6.2.4.7.2", "", floor.Closed},
		"press":                          {"6.2.4.7.2", "ErrClosed", floor.Closed},
		"release":                        {"6.2.4.7.2", "", floor.Closed},
		"accept":                         {"6.2.4.7.2", "", floor.Closed},
		"ask position":                   {"6.2.4.7.2", "", floor.Closed},
		"stop listening":                 {"6.2.4.7.2", "", floor.Closed},
		"half a second":                  {"6.2.4.7.2", "", floor.Closed},
		"a minute":                       {"6.2.4.7.2", "", floor.Closed},
		"close":                          {"6.2.4.8.2", "", floor.Closed},
	},
}

func TestEveryStateAndInput(t *testing.T) {
	for _, s := range states {
		for name, input := range inputs {
			row, ok := transitions[s.name][name]
			if !ok {
				t.Fatalf("no row for %q in %q", name, s.name)
			}
			t.Run(s.name+"/"+name+"/"+row.clause, func(t *testing.T) {
				r := inState(s.name)
				input(r)
				r.expect(t, row.output, row.next)
				// Left alone, every state comes to rest.
				if r.wait(time.Minute); !r.deadline.IsZero() {
					t.Errorf("a timer still runs in %q", r.State())
				}
			})
		}
	}
}
