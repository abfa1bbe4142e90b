// Package harness is what the tests of the example programs share: a program's output, and a radio to talk to.
package harness

import (
	"context"
	"io"
	"regexp"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// Patience is how long a test waits for something that should happen.
const Patience = 90 * time.Second

// Must ends the test on an error.
func Must(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

// Receive returns the next value of a channel.
func Receive[T any](t testing.TB, c <-chan T) (value T) {
	t.Helper()
	select {
	case value = <-c:
	case <-time.After(Patience):
		t.Fatalf("no %T came", value)
	}
	return value
}

// Await waits until what the network knows of a user satisfies ok.
func Await(t testing.TB, network *mcptttest.Network, user mcptt.UserID, ok func(mcptttest.UserState) bool) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), Patience)
	defer cancel()
	_, err := network.Await(ctx, user, ok)
	Must(t, err)
}

// Output is what a program has written. It is logged if the test fails.
type Output struct {
	t    testing.TB
	grew chan struct{}
	mu   sync.Mutex
	text []byte
}

// NewOutput returns an empty one.
func NewOutput(t testing.TB) *Output {
	o := &Output{t: t, grew: make(chan struct{}, 1)}
	t.Cleanup(func() {
		if t.Failed() {
			t.Logf("the program wrote:\n%s", o)
		}
	})
	return o
}

func (o *Output) Write(p []byte) (int, error) {
	o.mu.Lock()
	defer o.mu.Unlock()
	o.text = append(o.text, p...)
	select {
	case o.grew <- struct{}{}:
	default:
	}
	return len(p), nil
}

func (o *Output) String() string {
	o.mu.Lock()
	defer o.mu.Unlock()
	return string(o.text)
}

// Await waits for a regular expression, and returns what its last group matched.
func (o *Output) Await(pattern string) string {
	o.t.Helper()
	wanted, timeout := regexp.MustCompile(pattern), time.After(Patience)
	for {
		if match := wanted.FindStringSubmatch(o.String()); match != nil {
			return match[len(match)-1]
		}
		select {
		case <-o.grew:
		case <-timeout:
			o.t.Fatalf("the program did not write %q", pattern)
		}
	}
}

// Run starts a program. stop, which the end of the test also calls, is its Ctrl-C, and fails the test if it returns an error.
func Run(t testing.TB, run func(context.Context, []string, io.Writer) error, args ...string) (out *Output, stop func()) {
	ctx, cancel := context.WithCancel(context.Background())
	out, result := NewOutput(t), make(chan error, 1)
	go func() { result <- run(ctx, args, out) }()
	stop = sync.OnceFunc(func() {
		cancel()
		if err := Receive(t, result); err != nil {
			t.Errorf("the program failed: %v", err)
		}
	})
	t.Cleanup(stop)
	return out, stop
}

// Radio is a client that keeps what it hears.
type Radio struct {
	*mcptt.Client
	Floor  chan mcptt.FloorEvent
	Frames chan audio.Frame   // each as it arrives
	Bursts chan []audio.Frame // each when it has ended

	t testing.TB
}

// NewRadio signs a user in, and affiliates to some groups.
func NewRadio(t testing.TB, cfg mcptt.Config, groups ...mcptt.GroupID) *Radio {
	t.Helper()
	r := &Radio{t: t, Floor: make(chan mcptt.FloorEvent, 1000), Frames: make(chan audio.Frame, 20000), Bursts: make(chan []audio.Frame, 100)}
	cfg.Handlers.OnFloor = func(e mcptt.FloorEvent) { r.Floor <- e }
	cfg.Handlers.OnBurst = func(b *mcptt.Burst) {
		var frames []audio.Frame
		for f, err := b.ReadFrame(); err == nil; f, err = b.ReadFrame() {
			frames = append(frames, f)
			r.Frames <- f
		}
		r.Bursts <- frames
	}
	var err error
	r.Client, err = mcptt.New(cfg)
	Must(t, err)
	t.Cleanup(func() { r.Close() })
	Must(t, r.Start(t.Context()))
	Must(t, r.Affiliate(t.Context(), groups...))
	return r
}

func (r *Radio) press(group mcptt.GroupID) *mcptt.Talk {
	r.t.Helper()
	call, err := r.CallGroup(r.t.Context(), group, mcptt.CallOptions{})
	Must(r.t, err)
	talk, err := call.Talk(r.t.Context(), mcptt.TalkOptions{})
	Must(r.t, err)
	return talk
}

// Hold takes the floor of a group, and repeats some speech until release is called.
func (r *Radio) Hold(group mcptt.GroupID, frames []audio.Frame) (release func()) {
	r.t.Helper()
	talk := r.press(group)
	Must(r.t, talk.WriteFrame(frames[0]))
	go func() {
		for i := 1; talk.WriteFrame(frames[i%len(frames)]) == nil; {
			i++
		}
	}()
	return func() { r.t.Helper(); Must(r.t, talk.Close()) }
}

// Say speaks one burst on a group.
func (r *Radio) Say(group mcptt.GroupID, frames []audio.Frame) {
	r.t.Helper()
	talk := r.press(group)
	for _, f := range frames {
		Must(r.t, talk.WriteFrame(f))
	}
	Must(r.t, talk.Close())
}

// AwaitFloor passes over the floor's events until one has a state.
func (r *Radio) AwaitFloor(state mcptt.FloorState) mcptt.FloorEvent {
	r.t.Helper()
	for {
		if e := Receive(r.t, r.Floor); e.State == state {
			return e
		}
	}
}

// Speech returns a few frames that differ from those of another seed.
func Speech(seed byte) (frames []audio.Frame) {
	for i := range byte(5) {
		f, _ := audio.NewFrame(audio.Mode1265, slices.Concat([]byte{seed, i}, make([]byte, 30))) // the size is right
		frames = append(frames, f)
	}
	return frames
}
