package rig

import (
	"errors"
	"fmt"
	"math"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/gm"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// Check ends the test on an error.
func Check(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// Equal ends the test unless two values are equal.
func Equal[T comparable](t testing.TB, what string, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("%s is %+v, want %+v", what, got, want)
	}
}

// Is checks that err wraps want, and has the texts in its own.
func Is(t testing.TB, err, want error, texts ...string) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("the error is %v, want %v", err, want)
	}
	if len(texts) > 0 {
		contains(t, err.Error(), texts)
	}
}

func contains(t testing.TB, text string, wanted []string) {
	t.Helper()
	for _, want := range wanted {
		if !strings.Contains(text, want) {
			t.Fatalf("%q is not in:\n%s", want, text)
		}
	}
}

// Must returns a value once the error beside it is known to be nil.
func Must[T any](value T, err error) func(*Scene) T {
	return func(s *Scene) T {
		s.T.Helper()
		s.Check(err)
		return value
	}
}

// ErrOf drops the result of a call that must fail.
func ErrOf[T any](_ T, err error) error { return err }

// Cause returns the error of a type that err must wrap.
func Cause[E error](s *Scene, err error) E {
	s.T.Helper()
	e, ok := errors.AsType[E](err)
	if !ok {
		s.T.Fatalf("the error is %v, want a %T", err, e)
	}
	return e
}

// Check ends the test on an error.
func (s *Scene) Check(errs ...error) {
	s.T.Helper()
	Check(s.T, errs...)
}

// Same compares two values as they print.
func (s *Scene) Same(got, want any) {
	s.T.Helper()
	Equal(s.T, "it", fmt.Sprint(got), fmt.Sprint(want))
}

// Fails checks that err wraps want, and has the texts in its own.
func (s *Scene) Fails(err, want error, texts ...string) {
	s.T.Helper()
	Is(s.T, err, want, texts...)
}

// FailsAt checks the step of an error, and that its text names the cause.
func (s *Scene) FailsAt(err error, step mcptt.Step, cause string) {
	s.T.Helper()
	if Cause[*mcptt.Error](s, err).Step != step || !strings.Contains(err.Error(), cause) {
		s.T.Fatalf("the error is %v, want one of step %q with %q", err, step, cause)
	}
}

// Refused checks the status and warning of a server's refusal.
func (s *Scene) Refused(err error, status, warning int) {
	s.T.Helper()
	if e := Cause[*mcptt.Error](s, err); e.Status != status || e.Warning != warning {
		s.T.Fatalf("the error is %v, want status %d and warning %d", err, status, warning)
	}
}

// Contains checks that a text has each of some pieces.
func (s *Scene) Contains(text string, wanted ...string) {
	s.T.Helper()
	contains(s.T, text, wanted)
}

// Lacks checks that a text has none of some pieces.
func (s *Scene) Lacks(text string, unwanted ...string) {
	s.T.Helper()
	for _, bad := range unwanted {
		if strings.Contains(text, bad) {
			s.T.Fatalf("%q is in:\n%s", bad, text)
		}
	}
}

// Done waits until a channel is closed.
func (s *Scene) Done(c <-chan struct{}) {
	s.T.Helper()
	select {
	case <-c:
	case <-time.After(Patience):
		s.T.Fatal("it did not end")
	}
}

// Steady fails the test if a client has had to recover, or has reported a fault.
func (s *Scene) Steady(radios ...*Radio) {
	s.T.Helper()
	for _, r := range radios {
		for _, e := range r.StateEvents.All() {
			s.Check(e.Err)
		}
		s.Check(r.Errors.All()...)
	}
}

// Near checks a location, to what its coding keeps.
func (s *Scene) Near(l *mcptt.Location, want mcptt.Point) {
	s.T.Helper()
	if l == nil || l.Point == nil || math.Hypot(l.Point.Latitude-want.Latitude, l.Point.Longitude-want.Longitude) > 1e-4 {
		s.T.Fatalf("the location is %+v, want %+v", l, want)
	}
}

// IDs returns those of group documents.
func IDs(docs []*gm.Group) (all []mcptt.GroupID) {
	for _, g := range docs {
		all = append(all, g.ID)
	}
	return all
}

// Users lists participants as text.
func Users(participants []mcptt.Participant) string {
	var names []string
	for _, p := range participants {
		names = append(names, strings.TrimSuffix(strings.TrimPrefix(string(p.User), "sip:"), "@example.org"))
	}
	return strings.Join(names, " ")
}
