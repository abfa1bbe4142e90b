package link

import (
	"cmp"
	"math/bits"
	"slices"
	"strings"
	"sync"

	"github.com/mcpttgo/mcptt-go/internal/body/protect"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// form is how protected requests are written: a set of departures from the standard's way, none of which
// protects less. Such a set also serves to name the aspects in which two forms can differ.
type form uint8

const (
	cskAsXMLKey form = 1 << iota
	exampleURIs
	base64CSK

	everyAspect = cskAsXMLKey | exampleURIs | base64CSK
)

// departures describes each of them.
var departures = []struct {
	form     form
	habit    habit.Habit
	name     string
	sentence string
}{
	{
		cskAsXMLKey, habit.CSKAsXMLKey, "the CSK itself as the XML key",
		"the server refuses the XML keys that are derived from the CSK, so the CSK itself protects SIP bodies",
	},
	{
		exampleURIs, habit.ExampleURIs, "encrypted URIs as the standard's examples print them",
		"the server refuses encrypted URIs in the standard's form, so they are written as its examples print them",
	},
	{
		base64CSK, habit.Base64CSK, "the CSK's MIKEY message in base64",
		"the server refuses the CSK's MIKEY message in binary, so it is sent in base64",
	},
}

// String names the departures.
func (f form) String() string {
	var names []string
	for _, d := range departures {
		if f&d.form != 0 {
			names = append(names, d.name)
		}
	}
	return strings.Join(names, "; ")
}

// with returns f with the given aspects taken from other.
func (f form) with(aspects, other form) form { return f&^aspects | other&aspects }

func (f form) apply(o protect.Options) protect.Options {
	o.Derive, o.ExampleURIs = f&cskAsXMLKey == 0, f&exampleURIs != 0
	return o
}

// Forms is what a client has found out about the form in which each of its servers takes
// protected requests. It lasts from one link to the next. It is safe for concurrent use.
type Forms struct {
	habits *habit.Memory
	pinned form // the aspects that options have settled

	mu      sync.Mutex
	latest  finding            // at any server: the first guess for the others
	servers map[string]finding // by public service identity
}

// finding is a form that has been accepted.
type finding struct {
	form    form
	aspects form // those that the accepted requests had
	// refusals counts the uploads in this form that have failed for their protection since one was last accepted.
	refusals int
	setbacks setbacks
}

// maxRefusals is how many of them it takes to give a finding up. One may be the work of a server that is restarting.
const maxRefusals = 2

// NewForms returns a record in which the habits that are already known are pinned.
func NewForms(habits *habit.Memory) *Forms {
	f := &Forms{habits: habits, servers: map[string]finding{}}
	for _, d := range departures {
		if habits.Knows(d.habit) {
			f.latest.form |= d.form
		}
	}
	f.pinned = f.latest.form
	if habits.Knows(habit.DerivedXMLKeys) {
		f.pinned |= cskAsXMLKey
	}
	return f
}

// of returns the form in which to write to a server.
func (f *Forms) of(server string) form {
	f.mu.Lock()
	defer f.mu.Unlock()
	own := f.servers[server]
	return f.latest.form.with(own.aspects, own.form)
}

// unsettled returns those of a request's aspects that are neither pinned nor known to suit a server.
func (f *Forms) unsettled(server string, aspects form) form {
	f.mu.Lock()
	defer f.mu.Unlock()
	return aspects &^ f.pinned &^ f.servers[server].aspects
}

// untested returns those of the aspects that no server has accepted yet.
func (f *Forms) untested(aspects form) form {
	f.mu.Lock()
	defer f.mu.Unlock()
	return aspects &^ f.latest.aspects
}

// alternatives returns the forms that differ from first in some of the aspects, the likeliest
// first: those that keep what suits another server, and then those with the fewest changes.
func (f *Forms) alternatives(first, aspects form) []form {
	var changes []form
	for change := form(1); change <= everyAspect; change++ {
		if change&^aspects == 0 {
			changes = append(changes, change)
		}
	}
	untested := f.untested(aspects)
	count := func(set form) int { return bits.OnesCount8(uint8(set)) }
	slices.SortStableFunc(changes, func(a, b form) int {
		return cmp.Or(count(a&^untested)-count(b&^untested), count(a)-count(b))
	})
	for i := range changes {
		changes[i] ^= first
	}
	return changes
}

// accept notes that a server has taken a request that had the aspects, in a form.
func (f *Forms) accept(server string, aspects, accepted form) {
	f.mu.Lock()
	own := f.servers[server]
	f.servers[server] = finding{form: own.form.with(aspects, accepted), aspects: own.aspects | aspects}
	f.latest = finding{form: f.latest.form.with(aspects&^own.aspects, accepted), aspects: f.latest.aspects | aspects}
	f.mu.Unlock()
	for _, d := range departures {
		if accepted&aspects&d.form != 0 {
			f.habits.Met(d.habit, d.sentence)
		}
	}
}

// setbacks returns how the uploads to a server have failed since one was last accepted.
func (f *Forms) setbacks(server string) setbacks {
	f.mu.Lock()
	defer f.mu.Unlock()
	return f.servers[server].setbacks
}

func (f *Forms) noteSetbacks(server string, s setbacks) {
	f.mu.Lock()
	defer f.mu.Unlock()
	own := f.servers[server]
	own.setbacks = s
	f.servers[server] = own
}

// refuse notes that a server could not open an upload in the form that it took before. It may have been replaced by another.
func (f *Forms) refuse(server string) {
	f.mu.Lock()
	defer f.mu.Unlock()
	own := f.servers[server]
	own.refusals++
	if own.refusals >= maxRefusals {
		own, f.latest.aspects = finding{}, 0
	}
	f.servers[server] = own
}
