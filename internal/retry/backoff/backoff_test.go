package backoff

import (
	"fmt"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

type busy time.Duration

func (busy) Error() string               { return "busy" }
func (b busy) RetryAfter() time.Duration { return time.Duration(b) }

func TestNext(t *testing.T) {
	b := Backoff{Min: time.Second, Max: 5 * time.Second}
	check := func(err error, low, high time.Duration) {
		t.Helper()
		if d := b.Next(err); d < low || d > high {
			t.Errorf("delay %v, want %v to %v", d, low, high)
		}
	}
	for _, step := range []time.Duration{1, 2, 4, 5, 5} {
		check(nil, step*time.Second/2, step*time.Second)
	}
	b.Reset()
	check(fmt.Errorf("register: %w", busy(time.Minute)), time.Minute, time.Minute+time.Second)
	check(busy(1000*time.Hour), time.Hour, time.Hour+2*time.Second)
	check(fmt.Errorf("publish: %w", &sipua.StatusError{Status: 503, RetryAfter: time.Minute}), time.Minute, time.Minute+4*time.Second)
	check(&sipua.TerminatedError{Reason: "probation", RetryAfter: time.Minute}, time.Minute, time.Minute+5*time.Second)
}
