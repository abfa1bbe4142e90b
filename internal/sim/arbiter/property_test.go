package arbiter_test

import (
	"fmt"
	"math/rand/v2"
	"slices"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/sim/arbiter"
)

// world is participants and an arbiter on a faulty network, on simulated time.
type world struct {
	t       *testing.T
	random  *rand.Rand
	now     time.Time
	agenda  []appointment // soonest first
	arbiter *arbiter.Arbiter
	radios  []*radio
	seats   int // how many may have the floor at once

	loss, duplication, reordering float64

	seen map[floor.EventKind]int
}

type appointment struct {
	at time.Time
	do func()
}

// radio is a participant and a user who does only what its events allow.
type radio struct {
	*floor.Participant
	w        *world
	party    *arbiter.Party
	deadline time.Time

	pressedAt time.Time // zero unless a press awaits its outcome
	outcome   floor.EventKind
	speaking  bool
	ssrc      uint32
	grants    int // Floor Granted messages received since the press
}

func newWorld(t *testing.T, seed uint64, c arbiter.Config, members ...arbiter.Member) *world {
	w := &world{t: t, random: rand.New(rand.NewPCG(seed, 0)), now: time.Unix(1e9, 0), seen: map[floor.EventKind]int{}}
	if w.seats = max(c.MaxTalkers, 1); c.DualFloor {
		w.seats = 2
	}
	c.NewSSRC = w.random.Uint32
	w.arbiter = arbiter.New(w.now, c)
	for i, m := range members {
		m.User = mcid.User(fmt.Sprintf("sip:engine%d@example.org", i))
		r := &radio{w: w, Participant: floor.NewParticipant(floor.Config{User: m.User, AckRelease: c.Ack})}
		r.party = w.arbiter.Join(w.now, m, false, func(m floor.Message) { w.transmit(m, r.receive) })
		r.act(r.Answered(w.now, floor.Answer{Queueing: m.Queueing, MaxPriority: m.MaxPriority}))
		w.radios = append(w.radios, r)
	}
	return w
}

func (w *world) chance(p float64) bool              { return w.random.Float64() < p }
func (w *world) upTo(d time.Duration) time.Duration { return time.Duration(w.random.Int64N(int64(d))) }

// carry delivers a packet 20 ms later, or much later, twice or never.
func (w *world) carry(deliver func()) {
	for again := !w.chance(w.loss); again; again = w.chance(w.duplication) {
		at := w.now.Add(20 * time.Millisecond)
		if w.chance(w.reordering) {
			at = at.Add(w.upTo(1500 * time.Millisecond))
		}
		i := len(w.agenda)
		for i > 0 && w.agenda[i-1].at.After(at) {
			i--
		}
		w.agenda = slices.Insert(w.agenda, i, appointment{at, deliver})
	}
}

// transmit carries a message in its wire form.
func (w *world) transmit(m floor.Message, deliver func(floor.Message)) {
	datagram, err := floor.Packet{Message: m}.AppendBinary(nil)
	if err != nil {
		w.t.Fatal(err)
	}
	w.carry(func() {
		packets, err := floor.Parse(datagram)
		if err != nil || len(packets) != 1 {
			w.t.Fatalf("%v arrived as %v, %v", m, packets, err)
		}
		deliver(packets[0].Message)
	})
}

// run lets time pass. Machines are ticked only at the deadlines that they gave.
func (w *world) run(d time.Duration) {
	for end := w.now.Add(d); ; {
		next, do := end, func() {}
		found := false
		consider := func(at time.Time, f func()) {
			if !at.IsZero() && at.Before(next) {
				next, do, found = at, f, true
			}
		}
		if len(w.agenda) > 0 {
			consider(w.agenda[0].at, w.deliverNext)
		}
		consider(w.arbiter.Deadline(), func() { w.arbiter.Tick(w.now) })
		for _, r := range w.radios {
			consider(r.deadline, r.tick)
		}
		if w.now = next; !found {
			return
		}
		do()
		if n := w.holders(); n > w.seats {
			w.t.Fatalf("%d have the floor at once", n)
		}
	}
}

func (w *world) deliverNext() {
	do := w.agenda[0].do
	w.agenda = w.agenda[1:]
	do()
}

func (w *world) holders() (n int) {
	for _, r := range w.radios {
		if _, talking := r.party.Talking(); talking {
			n++
		}
	}
	return n
}

func (r *radio) tick() { r.act(r.Tick(r.w.now)) }

func (r *radio) receive(m floor.Message) {
	if m.Type() == floor.TypeGranted {
		r.grants++
	}
	r.act(r.Receive(r.w.now, m))
	if m.Type() == floor.TypeRevoke {
		if r.act(r.Accept(r.w.now)); r.speaking {
			r.w.t.Fatal("speaking after a revoke")
		}
	}
}

func (r *radio) act(out floor.Output) {
	w := r.w
	for _, e := range out.Events {
		w.seen[e.Kind]++
		switch e.Kind {
		case floor.EventGranted, floor.EventDenied, floor.EventTimedOut, floor.EventWithdrawn:
			if r.pressedAt.IsZero() {
				w.t.Fatalf("%v without a press", e.Kind)
			}
			r.pressedAt, r.outcome = time.Time{}, e.Kind
			r.speaking, r.ssrc = e.Kind == floor.EventGranted, e.SSRC.Value
			if r.speaking && r.grants == 0 {
				w.t.Fatal("speaking without a grant")
			}
		case floor.EventRevoked:
			r.speaking = false
		}
	}
	if r.speaking != (r.State() == floor.HasPermission) {
		w.t.Fatalf("the events say speaking=%t in %q", r.speaking, r.State())
	}
	if r.deadline = out.Deadline; !r.deadline.IsZero() && r.deadline.Before(w.now) {
		w.t.Fatal("a deadline in the past")
	}
	for _, m := range out.Send {
		w.transmit(m, func(m floor.Message) { w.arbiter.Receive(w.now, r.party, m) })
	}
}

func (r *radio) press(p floor.Press) {
	r.pressedAt, r.grants = r.w.now, 0
	out, err := r.Press(r.w.now, p)
	if err != nil {
		r.w.t.Fatal(err)
	}
	r.act(out)
}

func (r *radio) release() {
	r.speaking = false
	r.act(r.Release(r.w.now))
}

func (r *radio) speak() {
	w, ssrc := r.w, r.ssrc
	w.carry(func() {
		if !w.arbiter.Media(w.now, r.party, ssrc) {
			return
		}
		for _, listener := range w.radios {
			if listener != r {
				w.carry(func() { listener.Media(w.now, ssrc) })
			}
		}
	})
}

// behave is a quarter of a second in the life of a user.
func (r *radio) behave(mayPress bool) {
	w := r.w
	switch {
	case r.speaking && w.chance(0.08):
		r.release()
	case r.speaking:
		r.speak()
	case r.pressedAt.IsZero():
		if mayPress && w.chance(0.06) {
			r.press(floor.Press{Priority: []uint8{0, 0, 5, 255}[w.random.IntN(4)], Confirm: w.chance(0.3)})
		}
	case mayPress && w.chance(0.01):
		r.release()
	case w.chance(0.02):
		r.act(r.AskPosition(w.now))
	case w.chance(0.2):
		r.act(r.Accept(w.now))
	}
	if mayPress && w.chance(0.002) {
		r.act(r.CancelQueued(w.now, ""))
	}
}

func (w *world) live(d time.Duration, mayPress bool) {
	const step = 250 * time.Millisecond
	for range d / step {
		for _, r := range w.radios {
			r.behave(mayPress)
		}
		w.run(step)
	}
}

func TestParticipantsAgainstArbiterOnFaultyNetwork(t *testing.T) {
	seen := map[floor.EventKind]int{}
	for seed := range uint64(240) {
		t.Run(fmt.Sprint("seed ", seed), func(t *testing.T) {
			c := []arbiter.Config{{}, {DualFloor: true}, {MaxTalkers: 2}, {MaxQueue: 1}}[seed%4]
			c.Ack, c.StopTalking = seed%3 == 0, 5*time.Second
			w := newWorld(t, seed, c,
				arbiter.Member{},
				arbiter.Member{Queueing: true, MultiTalker: true},
				arbiter.Member{Queueing: true, MaxPriority: 5},
				arbiter.Member{MaxPriority: 255, MultiTalker: true},
				arbiter.Member{Queueing: true, MaxPriority: 255, MultiTalker: true, Dispatcher: true},
				arbiter.Member{ReceiveOnly: true})
			w.seen = seen
			w.loss, w.duplication, w.reordering = 0.1*float64(seed%5), 0.1, 0.15
			w.live(time.Minute, true)

			if seed%7 != 0 { // otherwise the call ends in full swing
				// Nobody presses or gives up any more, and the faults go on.
				w.live(2*time.Minute, false)
				for i, r := range w.radios {
					if !r.pressedAt.IsZero() || r.State() != floor.NoPermission {
						t.Fatalf("radio %d is stuck in %q", i, r.State())
					}
				}
				w.loss = 0
				w.radios[0].press(floor.Press{})
				if w.run(5 * time.Second); w.radios[0].outcome != floor.EventGranted {
					t.Fatalf("the floor is not free in the end: %v", w.radios[0].outcome)
				}
			}

			for _, r := range w.radios {
				r.speaking = false
				r.act(r.Close())
				w.arbiter.Leave(w.now, r.party)
				if !r.pressedAt.IsZero() || !r.deadline.IsZero() {
					t.Fatal("a press or a timer outlives its call")
				}
			}
			w.run(time.Minute) // what is still on its way must start nothing
			for _, r := range w.radios {
				if !r.deadline.IsZero() || r.State() != floor.Closed {
					t.Fatal("a late packet woke a closed participant")
				}
			}
			if w.holders() > 0 {
				t.Fatal("someone who has left has the floor")
			}
		})
	}
	for kind := floor.EventIdle; kind <= floor.EventCancelTimedOut; kind++ {
		if seen[kind] == 0 {
			t.Errorf("no run had the event %q", kind)
		}
	}
	t.Log(seen)
}

// A try fails if the request or the grant is lost, which is 19% of them, so three
// tries should fail for 0.69% of the presses.
func TestPressesAreGrantedAtTenPercentLoss(t *testing.T) {
	const presses = 20000
	w := newWorld(t, 1, arbiter.Config{}, arbiter.Member{}, arbiter.Member{Queueing: true}, arbiter.Member{})
	w.loss = 0.1
	for i := range presses {
		r := w.radios[i%len(w.radios)]
		r.press(floor.Press{})
		w.run(2 * time.Second)
		r.release()
		for w.holders() > 0 {
			w.run(time.Second)
		}
		w.run(100 * time.Millisecond)
	}
	granted := w.seen[floor.EventGranted]
	t.Logf("%d of %d presses granted", granted, presses)
	if granted < presses*99/100 {
		t.Errorf("fewer than 99%%")
	}
}
