package stream

import "time"

// Hurry makes the next frame due at once, for measuring with the pacing aside.
func (t *Talk) Hurry() {
	if !t.due.IsZero() {
		t.due = time.Unix(1, 0)
	}
}

// TimerRuns reports whether the session's timer is set.
func (s *Session) TimerRuns() bool {
	s.mu.Lock()
	defer s.mu.Unlock()
	return !s.wakeAt.IsZero()
}
