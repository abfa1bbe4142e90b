package affiliation

import (
	"errors"
	"fmt"
	"maps"
	"math/rand/v2"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
)

// world is a State and a server after TS 24.379 9.2.2.2.3, with every message delayed at random.
type world struct {
	t     *testing.T
	rng   *rand.Rand
	state *State[mcid.Group]
	now   time.Time
	next  time.Time

	server    map[mcid.Group]Status
	echoes    bool         // the server returns <p-id>
	publish   *Publication // on its way to the server
	responses []string
	reports   []Report[mcid.Group]
	fetches   int

	want    map[mcid.Group]bool // what the last one to change each group asked for
	pending map[Ticket]mcid.Group
}

const forbidden = "x:forbidden"

func (w *world) report(publishID string) {
	r := Report[mcid.Group]{User: user}
	if w.echoes {
		r.PublishID = publishID
	}
	for _, id := range sorted(w.server) {
		r.Entries = append(r.Entries, Entry[mcid.Group]{ID: id, Client: client, Status: w.server[id]})
	}
	w.reports = append(w.reports, r)
}

func (w *world) receivePublish() {
	list := map[mcid.Group]bool{}
	for _, name := range published(w.publish) {
		list[mcid.Group("x:"+name)] = true
	}
	for id := range list {
		if !w.server[id].listed() {
			w.server[id] = Affiliating
		}
	}
	for id := range w.server {
		if !list[id] {
			w.server[id] = Deaffiliating
		}
	}
	w.responses = append(w.responses, w.publish.ID)
	w.report(w.publish.ID)
	w.publish = nil
}

// decide is the group's owner answering for one group.
func (w *world) decide() bool {
	for _, id := range sorted(w.server) {
		if status := w.server[id]; status != Affiliated {
			if w.server[id] = Affiliated; status == Deaffiliating || id == forbidden {
				delete(w.server, id)
			}
			w.report("")
			return true
		}
	}
	return false
}

// deliver does one of the things that are waiting to happen, if the one that it picks is.
func (w *world) deliver(pick int) bool {
	switch {
	case pick == 0 && w.publish != nil:
		w.receivePublish()
	case pick == 1 && len(w.responses) > 0:
		w.state.Accepted(w.now, w.responses[0], 0)
		w.responses = w.responses[1:]
	case pick == 2 && len(w.reports) > 0:
		if _, err := w.state.Notify(w.now, w.reports[0]); err != nil {
			w.t.Fatal(err)
		}
		if w.rng.IntN(8) > 0 { // or it comes again
			w.reports = w.reports[1:]
		}
	case pick == 3 && w.fetches > 0:
		w.fetches--
		w.report("")
	default:
		return pick == 4 && w.decide()
	}
	w.poll()
	return true
}

func (w *world) poll() {
	step := w.state.Poll(w.now)
	if w.next = step.Deadline; step.Fetch {
		w.fetches++
	}
	if step.Publish != nil {
		if w.publish != nil || len(w.responses) > 0 {
			w.t.Fatal("two PUBLISH requests at once")
		}
		w.publish = step.Publish
	}
	for _, o := range step.Outcomes {
		id, ok := w.pending[o.Ticket]
		delete(w.pending, o.Ticket)
		if refused := errors.Is(o.Err, ErrRefused); !ok || refused != (id == forbidden) || o.Err != nil && !refused && !errors.Is(o.Err, ErrSuperseded) {
			w.t.Fatalf("outcome %+v for %q", o, id)
		}
	}
}

func (w *world) userChanges() {
	id, add := mcid.Group(fmt.Sprint("x:", w.rng.IntN(4))), w.rng.IntN(2) == 0
	if w.rng.IntN(10) == 0 {
		id, add = forbidden, true
	}
	c := Change[mcid.Group]{Remove: []mcid.Group{id}}
	if add {
		c.Add, c.Remove = c.Remove, nil
	}
	ticket, err := w.state.Submit(w.now, c)
	if err != nil {
		w.t.Fatal(err)
	}
	w.want[id], w.pending[ticket] = add && id != forbidden, id
	w.poll()
}

// otherChanges is a dispatcher or an implicit affiliation. Each group of theirs is changed once.
func (w *world) otherChanges(n int) {
	id := mcid.Group(fmt.Sprint("x:theirs", n))
	if w.want[id] = !w.want[id]; w.want[id] {
		w.server[id] = Affiliated
	} else {
		delete(w.server, id)
	}
	w.report("")
}

func TestConcurrentChangesNeverUndoOneAnother(t *testing.T) {
	const others = 8
	for seed := range uint64(300) {
		w := &world{
			t: t, rng: rand.New(rand.NewPCG(seed, 0)), state: NewGroups(user, client), now: start, echoes: seed%2 == 0,
			server: map[mcid.Group]Status{}, want: map[mcid.Group]bool{}, pending: map[Ticket]mcid.Group{},
		}
		for n := 0; n < others; n += 2 {
			w.otherChanges(n)
		}
		w.reports = w.reports[len(w.reports)-1:]
		changed := 0
		for range 150 {
			switch pick := w.rng.IntN(20); {
			case pick < 2:
				w.userChanges()
			case pick == 2 && changed < others:
				w.otherChanges(changed)
				changed++
			default:
				w.deliver(pick % 5)
			}
		}
		for steps := 0; ; steps++ {
			if steps > 10000 {
				t.Fatalf("seed %d: it never settles", seed)
			}
			if w.deliver(0) || w.deliver(1) || w.deliver(2) || w.deliver(3) || w.deliver(4) {
				continue
			}
			if w.next.IsZero() {
				break
			}
			w.now = w.next
			w.poll()
		}
		maps.DeleteFunc(w.want, func(_ mcid.Group, want bool) bool { return !want })
		if want := fmt.Sprint(sorted(w.want)); want != fmt.Sprint(sorted(w.server)) || want != fmt.Sprint(sorted(w.state.list())) || len(w.pending) > 0 {
			t.Fatalf("seed %d:\nwant   %v\nserver %v\nclient %v\npending %v", seed, want, sorted(w.server), sorted(w.state.list()), w.pending)
		}
	}
}
