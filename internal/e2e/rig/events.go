package rig

import (
	"slices"
	"sync"
	"testing"
	"time"
)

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
