// Package locktimer has a timer for state that a lock guards.
package locktimer

import "time"

// Timer runs a function under its owner's lock. Once stopped or set again under
// that lock, it is certain not to run the old one. The zero value is stopped.
type Timer struct{ t *time.Timer }

// Set has f run after d, through locked, which takes the lock that the caller holds now.
func (t *Timer) Set(locked func(func()), d time.Duration, f func()) {
	t.Stop()
	var mine *time.Timer
	mine = time.AfterFunc(d, func() {
		locked(func() {
			if t.t == mine {
				t.t = nil
				f()
			}
		})
	})
	t.t = mine
}

// Stop needs the lock.
func (t *Timer) Stop() {
	if t.t != nil {
		t.t.Stop()
		t.t = nil
	}
}

// Running reports whether the timer is set. It needs the lock.
func (t *Timer) Running() bool { return t.t != nil }
