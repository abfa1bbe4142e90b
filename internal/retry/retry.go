// Package retry says which failures pass, and when to try again. It spaces attempts
// out at random, so that the clients of a restarted server do not all return at once.
package retry

import (
	"cmp"
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// maxRetryAfter keeps one bad header from silencing a radio for good.
const maxRetryAfter = time.Hour

// Policy is a client's shortest and longest delay. Where one is 0, it is 250 ms and 30 s.
type Policy struct{ Min, Max time.Duration }

// Backoff returns the delays for one run of attempts.
func (p Policy) Backoff() Backoff {
	shortest := cmp.Or(p.Min, min(250*time.Millisecond, cmp.Or(p.Max, time.Hour)))
	return Backoff{shortest: shortest, longest: max(shortest, cmp.Or(p.Max, 30*time.Second))}
}

// Patient returns longer delays, for attempts that are costly and that nobody waits for.
func (p Policy) Patient() Backoff {
	const ceiling = 1000 * time.Hour // far from overflow
	b := p.Backoff()
	return Backoff{shortest: 4 * min(b.shortest, ceiling), longest: 10 * min(b.longest, ceiling)}
}

// Backoff gives delays that double from the shortest to the longest, each cut at random by up to half.
type Backoff struct {
	shortest, longest time.Duration
	step              time.Duration
}

// Next returns the delay after a failure. It is no shorter than the Retry-After that err carries.
func (b *Backoff) Next(err error) time.Duration {
	b.step = min(max(b.shortest, 2*b.step), b.longest)
	delay := b.step - rand.N(b.step/2+1)
	if asked := retryAfter(err); asked > 0 {
		delay += min(asked, maxRetryAfter)
	}
	return delay
}

// Reset starts again from the shortest delay.
func (b *Backoff) Reset() { b.step = 0 }

// retryAfter returns how long the server that caused err asked the client to wait, or 0.
func retryAfter(err error) time.Duration {
	var e interface{ RetryAfter() time.Duration }
	if errors.As(err, &e) {
		return e.RetryAfter()
	}
	if refusal, ok := errors.AsType[*sipua.StatusError](err); ok {
		return refusal.RetryAfter
	}
	if ended, ok := errors.AsType[*sipua.TerminatedError](err); ok {
		return ended.RetryAfter
	}
	return 0
}

// Passing reports whether err is a SIP refusal that says "not now".
func Passing(err error) bool {
	refusal, ok := errors.AsType[*sipua.StatusError](err)
	return ok && refusal.Passing()
}

// Final reports whether err is a SIP refusal that says "no". A failure without an answer is neither final nor passing.
func Final(err error) bool { return sipua.StatusOf(err) != 0 && !Passing(err) }

// Sleep waits for d, or returns the cause when ctx ends first.
func Sleep(ctx context.Context, d time.Duration) error {
	timer := time.NewTimer(d)
	defer timer.Stop()
	select {
	case <-timer.C:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}
