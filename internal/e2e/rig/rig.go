// Package rig gives the end-to-end tests clients whose events are recorded, to be waited for.
package rig

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// The usual users and groups.
const (
	Engine1  = "sip:engine1@example.org"
	Dispatch = "sip:dispatch@example.org"
	Medic2   = "sip:medic2@example.org"
	Fire     = "sip:fire@example.org" // pre-arranged
	Chat     = "sip:chat@example.org"
)

// Patience is how long a test waits for anything. It only ends a test that has failed, so it is long.
const Patience = time.Minute

// Options describes a network in which the three users are members of both groups.
func Options() mcptttest.Options {
	members := []mcptt.UserID{Engine1, Dispatch, Medic2}
	return mcptttest.Options{Groups: []mcptttest.Group{
		{ID: Fire, Name: "Fire", Members: members},
		{ID: Chat, Name: "Chat", Members: slices.Clone(members), Chat: true},
	}}
}

// Context ends after Patience, or with the test.
func Context(t testing.TB) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	t.Cleanup(cancel)
	return ctx
}

// Check ends the test on an error.
func Check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Events are those of one kind that a client has had.
type Events[E any] struct {
	t testing.TB

	mu     sync.Mutex
	all    []E
	next   int
	signal chan struct{}
}

// Add records an event.
func (l *Events[E]) Add(e E) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.all = append(l.all, e); l.signal != nil {
		close(l.signal)
		l.signal = nil
	}
}

// NewEvents returns an empty record.
func NewEvents[E any](t testing.TB) *Events[E] { return &Events[E]{t: t} }

// All returns every event so far.
func (l *Events[E]) All() []E {
	l.mu.Lock()
	defer l.mu.Unlock()
	return slices.Clone(l.all)
}

// Next returns the event after the last one returned.
func (l *Events[E]) Next() E {
	l.t.Helper()
	return l.Until(func(E) bool { return true })
}

// Until passes over events until one satisfies ok, and returns it.
func (l *Events[E]) Until(ok func(E) bool) E {
	l.t.Helper()
	timeout := time.After(Patience)
	for {
		l.mu.Lock()
		if l.next < len(l.all) {
			e := l.all[l.next]
			l.next++
			l.mu.Unlock()
			if ok(e) {
				return e
			}
			continue
		}
		if l.signal == nil {
			l.signal = make(chan struct{})
		}
		signal := l.signal
		l.mu.Unlock()
		select {
		case <-signal:
		case <-timeout:
			l.t.Fatalf("the awaited %T did not come; there were: %+v", *new(E), l.All())
		}
	}
}

// Heard is a burst, read to its end.
type Heard struct {
	Call   *mcptt.Call
	Talker mcptt.Talker
	Frames []audio.Frame
}

// Radio is a client and its events. The names leave the client's methods reachable.
type Radio struct {
	*mcptt.Client
	t testing.TB

	StateEvents         *Events[mcptt.StateEvent]
	Errors              *Events[error]
	ConfigurationEvents *Events[mcptt.ConfigurationEvent]
	GroupEvents         *Events[mcptt.GroupEvent]
	AffiliationEvents   *Events[mcptt.AffiliationEvent]
	AffiliationRequests *Events[mcptt.AffiliationRequest]
	AliasEvents         *Events[mcptt.AliasEvent]
	CallEvents          *Events[mcptt.CallEvent]
	FloorEvents         *Events[mcptt.FloorEvent]
	Bursts              *Events[Heard]
	EmergencyEvents     *Events[mcptt.EmergencyEvent]
	AlertEvents         *Events[mcptt.AlertEvent]
	CallBackEvents      *Events[mcptt.CallBackEvent]
}

// record has a handler add to a new record, after doing what it did.
func record[E any](t testing.TB, handler *func(E)) *Events[E] {
	events, own := NewEvents[E](t), *handler
	*handler = func(e E) {
		if own != nil {
			own(e)
		}
		events.Add(e)
	}
	return events
}

// New returns a client that has not started, and is closed when the test ends. Bursts are recorded unless cfg has an OnBurst.
func New(t testing.TB, cfg mcptt.Config) *Radio {
	t.Helper()
	h := &cfg.Handlers
	r := &Radio{
		t: t, StateEvents: record(t, &h.OnState), Errors: record(t, &h.OnError),
		ConfigurationEvents: record(t, &h.OnConfiguration), GroupEvents: record(t, &h.OnGroup),
		AffiliationEvents: record(t, &h.OnAffiliation), AffiliationRequests: record(t, &h.OnAffiliationRequest),
		AliasEvents: record(t, &h.OnAlias), CallEvents: record(t, &h.OnCall), FloorEvents: record(t, &h.OnFloor),
		EmergencyEvents: record(t, &h.OnEmergency), AlertEvents: record(t, &h.OnAlert), CallBackEvents: record(t, &h.OnCallBack),
		Bursts: NewEvents[Heard](t),
	}
	if h.OnBurst == nil {
		h.OnBurst = func(b *mcptt.Burst) {
			heard := Heard{Call: b.Call, Talker: b.Talker}
			for f, err := b.ReadFrame(); err == nil; f, err = b.ReadFrame() {
				heard.Frames = append(heard.Frames, f)
			}
			r.Bursts.Add(heard)
		}
	}
	var err error
	r.Client, err = mcptt.New(cfg)
	Check(t, err)
	t.Cleanup(func() { r.Close() })
	return r
}

// Start returns a client that is ready, and affiliated to the groups.
func Start(t testing.TB, cfg mcptt.Config, groups ...mcptt.GroupID) *Radio {
	t.Helper()
	r := New(t, cfg)
	Check(t, r.Start(Context(t)))
	if len(groups) > 0 {
		Check(t, r.Affiliate(Context(t), groups...))
	}
	return r
}

// AwaitState passes over events until the client enters a state.
func (r *Radio) AwaitState(state mcptt.State) mcptt.StateEvent {
	r.t.Helper()
	return r.StateEvents.Until(func(e mcptt.StateEvent) bool { return e.State == state })
}

// AwaitCall passes over events until a call enters a state.
func (r *Radio) AwaitCall(state mcptt.CallState) *mcptt.Call {
	r.t.Helper()
	return r.CallEvents.Until(func(e mcptt.CallEvent) bool { return e.State == state }).Call
}

// AwaitFloor passes over events until a floor enters a state.
func (r *Radio) AwaitFloor(state mcptt.FloorState) mcptt.FloorEvent {
	r.t.Helper()
	return r.FloorEvents.Until(func(e mcptt.FloorEvent) bool { return e.State == state })
}

// Speech returns n frames of 12.65 kbit/s that all differ, also from those of another seed.
func Speech(seed byte, n int) []audio.Frame {
	frames := make([]audio.Frame, n)
	for i := range frames {
		data := make([]byte, (audio.Mode1265.Bits()+7)/8)
		data[0], data[1], data[2] = seed, byte(i), byte(i>>8)
		var err error
		if frames[i], err = audio.NewFrame(audio.Mode1265, data); err != nil {
			panic(fmt.Sprint("rig: ", err))
		}
	}
	return frames
}

// Say takes the floor, speaks the frames, and lets go.
func Say(t testing.TB, call *mcptt.Call, frames []audio.Frame) {
	t.Helper()
	talk, err := call.Talk(Context(t), mcptt.TalkOptions{})
	Check(t, err)
	for _, f := range frames {
		Check(t, talk.WriteFrame(f))
	}
	Check(t, talk.Close())
}

// Hears checks that the next burst is exactly these frames, from this talker.
func (r *Radio) Hears(talker mcptt.UserID, frames []audio.Frame) Heard {
	r.t.Helper()
	heard := r.Bursts.Next()
	if heard.Talker.User != talker || !slices.Equal(heard.Frames, frames) {
		r.t.Fatalf("%s heard %v from %v, want the %d frames of %s", r.User(), heard.Frames, heard.Talker, len(frames), talker)
	}
	return heard
}

// Reader returns a source of the frames.
func Reader(frames []audio.Frame) audio.FrameReader { return audio.FromSlice(frames) }
