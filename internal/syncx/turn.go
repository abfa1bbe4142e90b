// Package syncx has what package sync lacks.
package syncx

import "sync"

// Turn is a mutex that may be held across a wait for the network or a timer. Callers get it in the order
// in which they asked. The zero value is free.
//
// A sync.Mutex will not do there: testing/synctest does not advance its clock while a goroutine waits for one.
type Turn struct {
	mu             sync.Mutex
	passed         sync.Cond
	issued, served uint64
}

// Lock waits for the turn.
func (t *Turn) Lock() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.passed.L == nil {
		t.passed.L = &t.mu
	}
	ticket := t.issued
	t.issued++
	for t.served != ticket {
		t.passed.Wait()
	}
}

// Unlock passes the turn on.
func (t *Turn) Unlock() {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.served == t.issued {
		panic("syncx: unlock of a free Turn")
	}
	t.served++
	t.passed.Broadcast()
}

// TryLock takes the turn if it is free, and reports whether it was.
func (t *Turn) TryLock() bool {
	t.mu.Lock()
	defer t.mu.Unlock()
	if t.served != t.issued {
		return false
	}
	t.issued++
	return true
}
