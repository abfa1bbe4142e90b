package retry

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
	b := Policy{Min: time.Second, Max: 5 * time.Second}.Backoff()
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

func TestPolicy(t *testing.T) {
	const ms = time.Millisecond
	for _, c := range []struct{ got, want Backoff }{
		{Policy{}.Backoff(), Backoff{shortest: 250 * ms, longest: 30 * time.Second}},
		{Policy{Max: 10 * ms}.Backoff(), Backoff{shortest: 10 * ms, longest: 10 * ms}},
		{Policy{Min: time.Minute}.Backoff(), Backoff{shortest: time.Minute, longest: time.Minute}},
		{Policy{}.Patient(), Backoff{shortest: time.Second, longest: 5 * time.Minute}},
	} {
		if c.got != c.want {
			t.Errorf("got %+v, want %+v", c.got, c.want)
		}
	}
}

func TestWhichRefusalsPass(t *testing.T) {
	for method, verdicts := range map[sipua.Method]map[int]bool{
		sipua.PUBLISH: {408: true, 480: true, 500: true, 502: true, 503: true, 504: true, 403: false, 404: false, 501: false, 513: false, 603: false},
		sipua.INVITE:  {503: true, 480: false},
		sipua.REFER:   {408: true, 480: false},
	} {
		for status, passes := range verdicts {
			err := fmt.Errorf("wrapped: %w", &sipua.StatusError{Method: method, Status: status})
			if Passing(err) != passes || Final(err) == passes {
				t.Errorf("%d to %s: passing is %v and final is %v", status, method, Passing(err), Final(err))
			}
		}
	}
	if Passing(sipua.ErrTimeout) || Final(sipua.ErrTimeout) {
		t.Error("a time-out counts as a refusal")
	}
}
