package affiliation

import (
	"errors"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/presence"
)

const (
	user   = "sip:engine1@example.org"
	client = "urn:uuid:0a"
)

var start = time.Date(2026, 3, 1, 12, 0, 0, 0, time.UTC)

// script drives a State with short words: "a" stands for the ID "x:a".
type script[T ID] struct {
	*State[T]
	t    *testing.T
	now  time.Time
	last *Publication
	step Step[T] // what has been asked for and not yet expected
}

func groups(t *testing.T) *script[mcid.Group] {
	return &script[mcid.Group]{State: NewGroups(user, client), t: t, now: start}
}

func aliases(t *testing.T) *script[mcid.Alias] {
	return &script[mcid.Alias]{State: NewAliases(user, client), t: t, now: start}
}

func (s *script[T]) poll() {
	s.t.Helper()
	if s.step.Publish != nil || s.step.Fetch {
		s.t.Fatalf("unexpected step %+v", s.step)
	}
	earlier := s.step.Outcomes
	s.step = s.Poll(s.now)
	s.step.Outcomes = append(earlier, s.step.Outcomes...)
	if due(s.step.Deadline, s.now) {
		s.t.Fatalf("deadline %v has passed", s.step.Deadline)
	}
}

// change takes "+a -b", with "!" to take over.
func (s *script[T]) change(words string) Ticket {
	s.t.Helper()
	var c Change[T]
	for _, w := range strings.Fields(words) {
		switch id := T("x:" + w[1:]); w[0] {
		case '+':
			c.Add = append(c.Add, id)
		case '-':
			c.Remove = append(c.Remove, id)
		default:
			c.TakeOver = true
		}
	}
	ticket, err := s.Submit(s.now, c)
	if err != nil {
		s.t.Fatal(err)
	}
	s.poll()
	return ticket
}

// notify takes "a b=affiliating c@other", with "#" for the last PUBLISH's p-id.
func (s *script[T]) notify(words string) {
	s.t.Helper()
	report := Report[T]{User: user}
	for _, w := range strings.Fields(words) {
		if w == "#" {
			report.PublishID = s.last.ID
			continue
		}
		w, other, _ := strings.Cut(w, "@")
		name, status, _ := strings.Cut(w, "=")
		report.Entries = append(report.Entries, Entry[T]{ID: T("x:" + name), Client: mcid.Client(client + other), Status: parseStatus(status, Affiliated)})
	}
	if _, err := s.Notify(s.now, report); err != nil {
		s.t.Fatal(err)
	}
	s.poll()
}

func (s *script[T]) accept() { s.t.Helper(); s.Accepted(s.now, s.last.ID, 0); s.poll() }

func (s *script[T]) reject(err error) { s.t.Helper(); s.Rejected(s.now, s.last.ID, err); s.poll() }

// wait goes to the next deadline, which must be d from now.
func (s *script[T]) wait(d time.Duration) {
	s.t.Helper()
	if got := s.step.Deadline.Sub(s.now); got != d {
		s.t.Fatalf("the deadline is in %v, want %v", got, d)
	}
	s.now = s.step.Deadline
	s.poll()
}

func published(p *Publication) (names []string) {
	d, err := presence.Parse(p.Body)
	if err != nil {
		panic(err)
	}
	for _, a := range d.Tuples[0].Affiliations {
		names = append(names, string(a.Group)[2:])
	}
	for _, a := range d.Tuples[0].Aliases {
		names = append(names, string(a.ID)[2:])
	}
	if d.Tuples[0].TakeOver {
		names = append(names, "!")
	}
	return names
}

func (s *script[T]) wantPublish(words string) {
	s.t.Helper()
	if s.step.Publish == nil {
		s.t.Fatalf("no PUBLISH, want %q", words)
	}
	s.last, s.step.Publish = s.step.Publish, nil
	expires := "4294967295"
	if words == "" {
		expires = "0"
	}
	if got := strings.Join(published(s.last), " "); got != words || fmt.Sprint(s.last.Expires) != expires {
		s.t.Fatalf("PUBLISH of %q with Expires %d, want %q and %s", got, s.last.Expires, words, expires)
	}
}

func (s *script[T]) wantFetch() {
	s.t.Helper()
	if !s.step.Fetch {
		s.t.Fatal("no fetch")
	}
	s.step.Fetch = false
}

func (s *script[T]) wantOutcome(ticket Ticket, want error) Outcome[T] {
	s.t.Helper()
	i := slices.IndexFunc(s.step.Outcomes, func(o Outcome[T]) bool { return o.Ticket == ticket })
	if i < 0 {
		s.t.Fatalf("change %d is still pending, want %v", ticket, want)
	}
	o := s.step.Outcomes[i]
	if !errors.Is(o.Err, want) {
		s.t.Fatalf("change %d ended with %v, want %v", ticket, o.Err, want)
	}
	s.step.Outcomes = slices.Delete(s.step.Outcomes, i, i+1)
	return o
}

func (s *script[T]) wantNothing() {
	s.t.Helper()
	if s.step.Publish != nil || s.step.Fetch || len(s.step.Outcomes) > 0 {
		s.t.Fatalf("unexpected step %+v", s.step)
	}
}

func (s *script[T]) wantSettled() {
	s.t.Helper()
	if s.wantNothing(); !s.Settled() {
		s.t.Fatal("not settled")
	}
}
