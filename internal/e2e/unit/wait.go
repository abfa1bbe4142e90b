package unit

import (
	"context"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
)

// Poll is for what has no event: that the client and the server agree. It returns the last error when ctx ends.
func Poll(ctx context.Context, try func(context.Context) error) error {
	for pause := time.Millisecond; ; pause = min(2*pause, 100*time.Millisecond) {
		err := try(ctx)
		if err == nil {
			return nil
		}
		select {
		case <-time.After(pause):
		case <-ctx.Done():
			return err
		}
	}
}

// Patience allows for lost requests, each of which takes 32 s.
func Patience() time.Duration { return 3 * rig.Patience }

// Eventually polls until try succeeds, and ends the test if it never does.
func Eventually(t *testing.T, try func(context.Context) error) {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), Patience())
	defer cancel()
	rig.Check(t, Poll(ctx, try))
}

// Background runs a request that waits, and returns a function that waits for its outcome.
func Background(t *testing.T, request func(context.Context) error) func() error {
	outcome := make(chan error, 1)
	go func() {
		ctx, cancel := context.WithTimeout(t.Context(), Patience())
		defer cancel()
		outcome <- request(ctx)
	}()
	return func() error { return <-outcome }
}
