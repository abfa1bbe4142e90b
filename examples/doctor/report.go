package main

import (
	"context"
	"fmt"
	"io"
	"log/slog"
	"slices"
	"strings"
	"sync"
	"time"
	"unicode"

	"github.com/mcpttgo/mcptt-go/mcptt"
)

// step is a line of the report.
type step string

const (
	stepFile          step = "configuration file"
	stepAddresses     step = "addresses"
	stepTLS           step = "TLS"
	stepInitialConfig step = "initial configuration"
	stepSignIn        step = "sign-in"
	stepKeys          step = "keys"
	stepRegistration  step = "registration"
	stepReachability  step = "requests reach us"
	stepAuthorisation step = "authorisation"
	stepDocuments     step = "documents"
	stepGroups        step = "groups and their keys"
	stepCall          step = "call"
)

// steps are in the order of the report. The client takes some of them side by side.
var steps = []step{
	stepFile, stepAddresses, stepTLS, stepInitialConfig, stepSignIn, stepKeys,
	stepRegistration, stepReachability, stepAuthorisation, stepDocuments, stepGroups, stepCall,
}

// beside names, for a step that runs side by side with the one above it, that one.
var beside = map[step]step{stepRegistration: stepKeys, stepAuthorisation: stepReachability}

// clientSteps are the steps that the client takes, by the names in its log and its errors.
var clientSteps = map[mcptt.Step]step{
	mcptt.StepInitialConfig: stepInitialConfig,
	mcptt.StepSignIn:        stepSignIn,
	mcptt.StepKeys:          stepKeys,
	mcptt.StepRegistration:  stepRegistration,
	mcptt.StepReachability:  stepReachability,
	mcptt.StepAuthorisation: stepAuthorisation,
	mcptt.StepConfiguration: stepDocuments,
	mcptt.StepGroups:        stepGroups,
}

// outcome is a step that has passed.
type outcome struct {
	at      time.Time
	detail  string
	remarks []string
}

// report prints the steps in order, each as soon as those above it are printed. It is also the client's log.
type report struct {
	mu      sync.Mutex
	out     io.Writer
	began   time.Time
	passed  map[step]outcome
	printed int      // how many of steps
	remarks []string // the habits and warnings since a step last passed
}

func newReport(out io.Writer) *report {
	return &report{out: out, began: time.Now(), passed: map[step]outcome{}}
}

func (*report) Enabled(context.Context, slog.Level) bool { return true }
func (r *report) WithAttrs([]slog.Attr) slog.Handler     { return r }
func (r *report) WithGroup(string) slog.Handler          { return r }

// Handle takes a line of the log.
func (r *report) Handle(_ context.Context, record slog.Record) error {
	var done step
	var habit string
	var details []string
	for attr := range record.Attrs {
		switch value := attr.Value.Resolve().String(); {
		case attr.Key == "step":
			done = clientSteps[mcptt.Step(value)]
		case attr.Key == "habit":
			habit = value
		case attr.Key == "error":
			details = append(details, value)
		case value != "":
			details = append(details, attr.Key+" "+value)
		}
	}
	text := record.Message
	if len(details) > 0 {
		text += ": " + strings.Join(details, ", ")
	}
	switch {
	case habit != "":
		r.remark(fmt.Sprintf("habit %s: %s%s", habit, text, pinning(habit)))
	case done == stepGroups: // their keys are yet to be checked
	case done != "":
		r.pass(done, text)
	case record.Level >= slog.LevelWarn && record.Message != mcptt.StateStopped.String(): // Start returns why it has stopped
		r.note(text)
	}
	return nil
}

// note adds a warning to the step that passes next.
func (r *report) note(text string) { r.remark("warning: " + text) }

func (r *report) remark(text string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if !slices.Contains(r.remarks, text) {
		r.remarks = append(r.remarks, text)
	}
}

// pass records a step. Only the first time counts: a client that connects afresh takes its steps again.
func (r *report) pass(s step, detail string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if _, again := r.passed[s]; again {
		return
	}
	r.passed[s] = outcome{time.Now(), detail, r.remarks}
	r.remarks = nil
	for r.printed < len(steps) && r.printPassed(steps[r.printed]) {
		r.printed++
	}
}

// firstOpen returns the step to blame for a failure that names none. Whether requests
// reach us stays open until one comes, and the client names that step if it is at fault.
func (r *report) firstOpen() step {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, s := range steps {
		if _, passed := r.passed[s]; !passed && s != stepReachability {
			return s
		}
	}
	return stepCall
}

// fail ends the report with the steps that have passed meanwhile, and the one that has not.
func (r *report) fail(s step, cause error, advice []string) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, other := range steps[r.printed:] {
		if other != s {
			r.printPassed(other)
		}
	}
	r.printHeading("FAILED", s, time.Now(), "")
	r.printBelow(r.remarks...)
	r.printBelow("cause: " + cause.Error())
	r.printBelow(advice...)
}

// conclude ends a report in which every step has passed.
func (r *report) conclude() {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.printBelow(r.remarks...)
	if _, called := r.passed[stepCall]; called {
		fmt.Fprintln(r.out, "Every step has passed. Speech, pre-established sessions, emergencies and alerts were not tried.")
	} else {
		fmt.Fprintln(r.out, "Every step has passed. Calls were not tried (see -call), nor were pre-established sessions, emergencies and alerts.")
	}
}

func (r *report) trace(t mcptt.Trace) {
	r.mu.Lock()
	defer r.mu.Unlock()
	r.printBelow(strings.ReplaceAll(t.String(), "\r\n", "\n"))
}

// printPassed reports whether the step has passed. Like the other printing methods, it needs the lock.
func (r *report) printPassed(s step) bool {
	o, ok := r.passed[s]
	if ok {
		r.printHeading("ok", s, o.at, o.detail)
		r.printBelow(o.remarks...)
	}
	return ok
}

func (r *report) printHeading(verdict string, s step, end time.Time, detail string) {
	line := fmt.Sprintf("%-6s  %-21s  %5d ms  %s", verdict, s, end.Sub(r.beginning(s, end)).Milliseconds(), detail)
	fmt.Fprintln(r.out, printable(strings.TrimRight(line, " ")))
}

// beginning returns when a step that ended at end could begin.
func (r *report) beginning(s step, end time.Time) time.Time {
	begun := r.began
	for _, other := range steps[:slices.Index(steps, s)] {
		o, ok := r.passed[other]
		if ok && other != beside[s] && o.at.After(begun) && !o.at.After(end) {
			begun = o.at
		}
	}
	return begun
}

func (r *report) printBelow(texts ...string) {
	for _, text := range texts {
		for line := range strings.SplitSeq(text, "\n") {
			fmt.Fprintf(r.out, "%8s%s\n", "", printable(line))
		}
	}
}

// printable keeps text from the network from forging a line or driving the terminal.
func printable(text string) string {
	return strings.Map(func(c rune) rune {
		if unicode.IsPrint(c) {
			return c
		}
		return ' '
	}, text)
}
