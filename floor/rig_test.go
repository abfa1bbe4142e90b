package floor_test

import (
	"reflect"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
)

const (
	self   = "sip:engine1@example.org"
	medic  = "sip:medic2@example.org"
	chief  = "sip:dispatch@example.org"
	repeat = 500 * time.Millisecond
)

// rig drives a participant on simulated time and records its output.
type rig struct {
	*floor.Participant
	now, deadline time.Time
	sent          []floor.Message
	events        []floor.Event
	err           error
}

func newRig(c floor.Config) *rig {
	c.User = self
	return &rig{Participant: floor.NewParticipant(c), now: time.Unix(1e9, 0)}
}

// inCall returns a participant without permission.
func inCall(a floor.Answer) *rig {
	r := newRig(floor.Config{})
	r.answered(a)
	return r
}

func (r *rig) take(out floor.Output) {
	r.sent, r.events, r.deadline = append(r.sent, out.Send...), append(r.events, out.Events...), out.Deadline
}

func (r *rig) answered(a floor.Answer) { r.take(r.Answered(r.now, a)) }
func (r *rig) release()                { r.take(r.Release(r.now)) }
func (r *rig) forget()                 { r.sent, r.events, r.err = nil, nil, nil }

func (r *rig) press(p floor.Press) {
	var out floor.Output
	out, r.err = r.Press(r.now, p)
	r.take(out)
}

func (r *rig) receive(messages ...floor.Message) {
	for _, m := range messages {
		r.take(r.Receive(r.now, m))
	}
}

// wait lets time pass, and ticks only at the deadlines given.
func (r *rig) wait(d time.Duration) {
	end := r.now.Add(d)
	for !r.deadline.IsZero() && !r.deadline.After(end) {
		r.now = r.deadline
		r.take(r.Tick(r.now))
	}
	r.now = end
}

func (r *rig) outcomes() (n int) {
	for _, e := range r.events {
		if e.Kind == floor.EventGranted || e.Kind == floor.EventDenied || e.Kind == floor.EventTimedOut || e.Kind == floor.EventWithdrawn {
			n++
		}
	}
	return n
}

// summary gives the types sent, then the events, then the error, and forgets them.
func (r *rig) summary() string {
	var parts []string
	for _, m := range r.sent {
		parts = append(parts, strings.TrimPrefix(reflect.TypeOf(m).String(), "*floor."))
	}
	for _, e := range r.events {
		parts = append(parts, e.Kind.String())
	}
	if r.err != nil {
		parts = append(parts, map[error]string{floor.ErrPressed: "ErrPressed", floor.ErrClosed: "ErrClosed"}[r.err])
	}
	r.forget()
	return strings.Join(parts, ", ")
}

// expect checks the output since the last check, and the state.
func (r *rig) expect(t *testing.T, summary string, state floor.State) {
	t.Helper()
	if got := r.summary(); got != summary || r.State() != state {
		t.Fatalf("got [%s] in %q; want [%s] in %q", got, r.State(), summary, state)
	}
}

func last[T any](t *testing.T, list []T) T {
	t.Helper()
	if len(list) == 0 {
		t.Fatal("got nothing")
	}
	return list[len(list)-1]
}

func equal[T any](t *testing.T, got, want T) {
	t.Helper()
	if !reflect.DeepEqual(got, want) {
		t.Fatalf("got  %+v\nwant %+v", got, want)
	}
}
