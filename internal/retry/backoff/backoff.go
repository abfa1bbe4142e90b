// Package backoff spaces out attempts, so that the clients of a restarted server do not all return at once.
package backoff

import (
	"context"
	"errors"
	"math/rand/v2"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// maxRetryAfter keeps one bad header from silencing a radio for good.
const maxRetryAfter = time.Hour

// Backoff gives delays that double from Min up to Max, each cut at random by up to half.
type Backoff struct {
	Min, Max time.Duration
	step     time.Duration
}

// Next returns the delay after a failure. It is no shorter than the Retry-After that err carries.
func (b *Backoff) Next(err error) time.Duration {
	b.step = min(max(b.Min, 2*b.step), b.Max)
	delay := b.step - rand.N(b.step/2+1)
	if asked := RetryAfter(err); asked > 0 {
		delay += min(asked, maxRetryAfter)
	}
	return delay
}

// Reset starts again from Min.
func (b *Backoff) Reset() { b.step = 0 }

// RetryAfter returns how long the server that caused err asked the client to wait, or 0.
func RetryAfter(err error) time.Duration {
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
