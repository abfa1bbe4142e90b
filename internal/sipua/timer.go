package sipua

import "time"

// timer runs a function under the agent's lock. Once stopped or set again
// under that lock, it is certain not to run the old one.
type timer struct{ t *time.Timer }

func (t *timer) set(a *Agent, d time.Duration, f func()) {
	t.stop()
	var mine *time.Timer
	mine = time.AfterFunc(d, func() {
		a.locked(func() {
			if t.t == mine && a.Err() == nil {
				t.t = nil
				f()
			}
		})
	})
	t.t = mine
}

func (t *timer) stop() {
	if t.t != nil {
		t.t.Stop()
		t.t = nil
	}
}
