// Package eventq runs callbacks one at a time, in order, away from the goroutines that post them.
package eventq

import "sync"

// Queue is an ordered, bounded queue of callbacks. It has a goroutine only while there is work.
type Queue struct {
	limit    int
	overflow func(dropped int)

	mu      sync.Mutex
	pending []func()
	dropped int
	running bool
	closed  bool
	done    chan struct{}
}

// New returns a queue that holds at most limit waiting callbacks. Those beyond
// are dropped, and overflow runs in their place with their number.
func New(limit int, overflow func(dropped int)) *Queue {
	return &Queue{limit: limit, overflow: overflow, done: make(chan struct{})}
}

// Post adds a callback. It never blocks, so it may be called with locks held.
func (q *Queue) Post(f func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	switch {
	case q.closed:
	case len(q.pending) >= q.limit:
		q.dropped++
	default:
		q.add(f)
	}
}

// Close adds a last callback, which is never dropped, and refuses later ones. It does not wait.
func (q *Queue) Close(last func()) {
	q.mu.Lock()
	defer q.mu.Unlock()
	if !q.closed {
		q.closed = true
		q.add(last)
	}
}

// Done is closed when the last callback has returned.
func (q *Queue) Done() <-chan struct{} { return q.done }

func (q *Queue) add(f func()) {
	q.reportDropped()
	q.pending = append(q.pending, f)
	if !q.running {
		q.running = true
		go q.run()
	}
}

func (q *Queue) reportDropped() {
	if n := q.dropped; n > 0 {
		q.dropped = 0
		q.pending = append(q.pending, func() { q.overflow(n) })
	}
}

func (q *Queue) run() {
	for f := q.next(); f != nil; f = q.next() {
		f()
	}
}

func (q *Queue) next() func() {
	q.mu.Lock()
	defer q.mu.Unlock()
	if len(q.pending) == 0 {
		q.reportDropped()
	}
	if len(q.pending) == 0 {
		q.pending, q.running = nil, false
		if q.closed {
			close(q.done)
		}
		return nil
	}
	f := q.pending[0]
	q.pending[0] = nil
	q.pending = q.pending[1:]
	return f
}
