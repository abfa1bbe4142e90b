package main

import (
	"context"
	"fmt"
	"log"
	"runtime"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcpttgo/mcptt-go/mcptt"
)

// atOnce is how many clients sign in or leave side by side. More would only make each wait longer for a processor.
const atOnce = 16

// fleet is the clients, and the tally of their calls.
type fleet struct {
	progress *log.Logger
	clients  []*mcptt.Client
	groups   [][]*mcptt.Client // parts of clients
	speech   speech

	expected, heard, errors atomic.Int64

	mu     sync.Mutex
	access []time.Duration // from each press to its grant
}

func newFleet(clients int, progress *log.Logger) *fleet {
	f := &fleet{progress: progress, clients: make([]*mcptt.Client, clients), speech: newSpeech()}
	for first, i := 0, 1; i <= clients; i++ {
		if i == clients || groupOf(i, clients) > groupOf(first, clients) {
			f.groups, first = append(f.groups, f.clients[first:i]), i
		}
	}
	return f
}

// measure takes the clients through the whole run.
func (f *fleet) measure(ctx context.Context, n *network, o options) (result, error) {
	clients := float64(o.Clients)
	r := result{Clients: o.Clients, Groups: len(f.groups), Duration: o.Duration.Seconds()}
	memory, goroutines := liveMemory(), runtime.NumGoroutine()
	began, cpu := time.Now(), cpuTime()
	if err := f.signIn(ctx, n); err != nil {
		return r, err
	}
	r.Start, r.StartCPU = round(time.Since(began).Seconds()), milliseconds((cpuTime()-cpu)/time.Duration(o.Clients))

	f.progress.Printf("all are affiliated; idle for %v", o.Idle)
	wakeups := wakeupCount()
	if err := sleepUntil(ctx, time.Now().Add(o.Idle)); err != nil {
		return r, err
	}
	r.IdleWakeups = round(float64(wakeupCount()-wakeups) / clients / o.Idle.Seconds())
	r.IdleKiB = round(float64(liveMemory()-memory) / 1024 / clients)
	r.IdleGoroutines = round(float64(runtime.NumGoroutine()-goroutines) / clients)
	if err := profileHeap(o.Profile, "idle.pprof"); err != nil {
		return r, err
	}

	calls, err := f.call(ctx)
	if err != nil {
		return r, err
	}
	cpu = cpuTime()
	if err := f.talk(ctx, calls, o.Duration); err != nil {
		return r, err
	}
	r.FramesExpected, r.FramesHeard, r.Errors = f.expected.Load(), f.heard.Load(), f.errors.Load()
	r.FrameCPU = round(float64((cpuTime() - cpu).Microseconds()) / float64(r.FramesExpected))
	r.setAccess(f.access)
	return r, nil
}

func (f *fleet) signIn(ctx context.Context, n *network) error {
	handlers := mcptt.Handlers{
		OnBurst: f.listen,
		OnError: f.fault,
		OnState: func(e mcptt.StateEvent) {
			if e.State == mcptt.StateRecovering {
				f.fault(e.Err)
			}
		},
	}
	return f.each(ctx, "clients signed in", len(f.clients), atOnce, func(ctx context.Context, i int) (err error) {
		cfg := n.config(i)
		cfg.Handlers = handlers
		if f.clients[i], err = mcptt.New(cfg); err != nil {
			return err
		}
		if err = f.clients[i].Start(ctx); err == nil {
			err = f.clients[i].Affiliate(ctx, groupID(groupOf(i, len(f.clients))))
		}
		if err != nil {
			return fmt.Errorf("%s: %w", userID(i), err)
		}
		return nil
	})
}

// call returns each member's side of each group's call.
func (f *fleet) call(ctx context.Context) ([][]*mcptt.Call, error) {
	calls := make([][]*mcptt.Call, len(f.groups))
	return calls, f.each(ctx, "groups in a call", len(f.groups), 2, func(ctx context.Context, g int) error {
		// The first member's call invites the others, who then get the call that they are in.
		for _, client := range f.groups[g] {
			call, err := client.CallGroup(ctx, groupID(g), mcptt.CallOptions{})
			if err != nil {
				return fmt.Errorf("%s: %w", client.User(), err)
			}
			calls[g] = append(calls[g], call)
		}
		return nil
	})
}

func (f *fleet) close() {
	_ = f.each(context.Background(), "clients closed", len(f.clients), atOnce, func(_ context.Context, i int) error {
		if f.clients[i] == nil {
			return nil
		}
		return f.clients[i].Close()
	})
}

// fault counts what went wrong without ending the run, and shows the first few.
func (f *fleet) fault(err error) {
	if f.errors.Add(1) <= 10 {
		f.progress.Print("error: ", err)
	}
}

// each runs n steps, width at a time, until one fails.
func (f *fleet) each(ctx context.Context, what string, n, width int, step func(context.Context, int) error) error {
	var done atomic.Int64
	defer f.report(func() string { return fmt.Sprintf("%d of %d %s", done.Load(), n, what) })()
	g, steps := errgroup.WithContext(ctx)
	g.SetLimit(width)
	for i := 0; i < n && steps.Err() == nil; i++ {
		g.Go(func() error {
			defer done.Add(1)
			return step(steps, i)
		})
	}
	if err := g.Wait(); err != nil {
		return err
	}
	return context.Cause(ctx)
}

// report shows a line every two seconds until stop is called.
func (f *fleet) report(line func() string) (stop func()) {
	stopped := make(chan struct{})
	go func() {
		for tick := time.Tick(2 * time.Second); ; {
			select {
			case <-tick:
				f.progress.Print(line())
			case <-stopped:
				return
			}
		}
	}()
	return func() { stopped <- struct{}{} }
}

func sleepUntil(ctx context.Context, t time.Time) error {
	select {
	case <-time.After(time.Until(t)):
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
