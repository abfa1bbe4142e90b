package floor

import "time"

// Timers are the participant's timers and counters (TS 24.380 11.1.1, 11.2.1).
// A value of zero or less means the default. The standard wants the repeats of a
// request or a release to be over within six seconds.
type Timers struct {
	Release       time.Duration // T100, between copies of Floor Release; 500 ms
	Request       time.Duration // T101, between copies of Floor Request; 500 ms
	EndOfMedia    time.Duration // T103, the silence after which a talker is gone; 4 s
	QueuePosition time.Duration // T104, between copies of a position request; 500 ms
	UserAction    time.Duration // T132, for the user to accept an offered floor; 2 s
	QueueCancel   time.Duration // T134, for the result of cancelling; 2 s

	ReleaseTries       int // C100; 3
	RequestTries       int // C101; 3
	QueuePositionTries int // C104; 3
}

func (t Timers) withDefaults() Timers {
	const repeat, tries = 500 * time.Millisecond, 3
	return Timers{
		Release:            positiveOr(t.Release, repeat),
		Request:            positiveOr(t.Request, repeat),
		EndOfMedia:         positiveOr(t.EndOfMedia, 4*time.Second),
		QueuePosition:      positiveOr(t.QueuePosition, repeat),
		UserAction:         positiveOr(t.UserAction, 2*time.Second),
		QueueCancel:        positiveOr(t.QueueCancel, 2*time.Second),
		ReleaseTries:       positiveOr(t.ReleaseTries, tries),
		RequestTries:       positiveOr(t.RequestTries, tries),
		QueuePositionTries: positiveOr(t.QueuePositionTries, tries),
	}
}

func positiveOr[T int | time.Duration](v, fallback T) T {
	if v > 0 {
		return v
	}
	return fallback
}

// timer is a deadline and the count of how often it was started in a row.
type timer struct {
	at    time.Time
	count int // 0 when stopped
}

func (t *timer) start(now time.Time, d time.Duration) { *t = timer{at: now.Add(d), count: 1} }
func (t *timer) stop()                                { *t = timer{} }
func (t *timer) running() bool                        { return t.count > 0 }
func (t *timer) due(now time.Time) bool               { return t.running() && !now.Before(t.at) }

// again restarts the timer and counts, or stops it if the count is at its limit.
func (t *timer) again(now time.Time, d time.Duration, limit int) bool {
	if t.count >= limit {
		t.stop()
		return false
	}
	*t = timer{at: now.Add(d), count: t.count + 1}
	return true
}

// sooner returns the earlier of two deadlines, where zero means never.
func sooner(a, b time.Time) time.Time {
	if a.IsZero() || !b.IsZero() && b.Before(a) {
		return b
	}
	return a
}
