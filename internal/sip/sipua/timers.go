package sipua

import (
	"cmp"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/syncx/locktimer"
)

// The defaults of RFC 3261 annex A.
const (
	defaultT1 = 500 * time.Millisecond
	defaultT2 = 4 * time.Second
)

// timers are one agent's base values, from which all its other timers follow.
type timers struct {
	t1 time.Duration // the round trip
	t2 time.Duration // the longest wait between retransmissions
}

func newTimers(roundTrip, longestWait time.Duration) timers {
	roundTrip = cmp.Or(roundTrip, defaultT1)
	return timers{t1: roundTrip, t2: max(cmp.Or(longestWait, defaultT2), roundTrip)}
}

// t4 is how long a message may stay in the network. It is a second more than
// T2 in each column of TS 24.229 table 7.7.1.
func (t timers) t4() time.Duration { return t.t2 + time.Second }

// timeout is the life of a transaction: timers B, F, H, J, L, M and N.
func (t timers) timeout() time.Duration { return 64 * t.t1 }

// stretch lengthens a wait that suits the default T1 as much as T1 is longer. It never shortens one.
func (t timers) stretch(d time.Duration) time.Duration {
	return max(d, time.Duration(float64(d)*float64(t.t1)/float64(defaultT1)))
}

// Stretch lengthens a wait for the network that suits the default T1 as much as
// the given T1, which may be 0, is longer. It never shortens one.
func Stretch(d, roundTrip time.Duration) time.Duration { return newTimers(roundTrip, 0).stretch(d) }

// retransmit has timer call send after interval, and then at intervals that double up to longest.
func (a *Agent) retransmit(timer *locktimer.Timer, interval, longest time.Duration, send func()) {
	timer.Set(a.whileOpen, interval, func() {
		a.retransmit(timer, min(2*interval, longest), longest, send)
		send()
	})
}
