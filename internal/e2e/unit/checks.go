package unit

import (
	"errors"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// IsFault checks that err is a failure of a step, with a status.
func IsFault(t *testing.T, err error, step mcptt.Step, status int) {
	t.Helper()
	if e, ok := errors.AsType[*mcptt.Error](err); !ok || e.Step != step || e.Status != status {
		t.Fatalf("got %v, want a failure of %s with status %d", err, step, status)
	}
}

// Stopped waits until a client has closed by itself, and returns the reason, which it must give in every way.
func Stopped(t *testing.T, r *rig.Radio) error {
	t.Helper()
	err := r.AwaitState(mcptt.StateClosed).Err
	<-r.Done()
	if err == nil {
		t.Fatal("the client closed without a reason")
	}
	rig.Is(t, r.Err(), err)
	rig.Is(t, r.WaitReady(rig.Context(t)), err)
	return err
}

// StayedReady checks that a client has met no fault.
func StayedReady(t *testing.T, r *rig.Radio) {
	t.Helper()
	if states := r.StateEvents.All(); r.State() != mcptt.StateReady || len(states) > 2 {
		t.Fatalf("%s is %v after %v", r.User(), r.State(), states)
	}
}
