package arbiter_test

import (
	"reflect"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/sim/arbiter"
)

// scene is an arbiter with parties named by one letter each.
type scene struct {
	*arbiter.Arbiter
	t       *testing.T
	now     time.Time
	parties map[string]*arbiter.Party
	log     []string
	last    map[string]floor.Message
}

// newScene has a and b with queueing, n without, and p with a pre-emptive priority.
func newScene(t *testing.T, c arbiter.Config) *scene {
	s := &scene{t: t, now: time.Unix(1e9, 0), parties: map[string]*arbiter.Party{}, last: map[string]floor.Message{}}
	if c.IdleRepeat == 0 {
		c.IdleRepeat = time.Hour
	}
	s.Arbiter = arbiter.New(s.now, c)
	s.join("a", arbiter.Member{Queueing: true, MaxPriority: 10, MultiTalker: true}, false)
	s.join("b", arbiter.Member{Queueing: true, MaxPriority: 10, MultiTalker: true}, false)
	s.join("n", arbiter.Member{}, false)
	s.join("p", arbiter.Member{Queueing: true, MaxPriority: 255, Dispatcher: true}, false)
	s.expect("a:Idle b:Idle n:Idle p:Idle")
	return s
}

func (s *scene) join(name string, m arbiter.Member, implicit bool) {
	m.User = mcid.User(name)
	s.parties[name] = s.Join(s.now, m, implicit, func(m floor.Message) {
		s.log, s.last[name] = append(s.log, name+":"+brief(m)), m
	})
}

func brief(m floor.Message) string {
	number := func(n uint16) string { return strconv.Itoa(int(n)) }
	dual := func(i floor.Indicator) string { return map[bool]string{true: "+dual"}[i.Has(floor.DualFloor)] }
	name := strings.TrimPrefix(reflect.TypeOf(m).String(), "*floor.")
	switch m := m.(type) {
	case *floor.Granted:
		return name + dual(m.Indicator)
	case *floor.Idle:
		return name + dual(m.Indicator)
	case *floor.Taken:
		return name + "=" + string(m.User) + dual(m.Indicator)
	case *floor.Deny:
		return name + "=" + number(uint16(m.Cause))
	case *floor.Revoke:
		return name + "=" + number(uint16(m.Cause))
	case *floor.QueuePositionInfo:
		return "Position=" + number(uint16(m.Position))
	case *floor.ReleaseMultiTalker:
		return "Left=" + string(m.User)
	case *floor.QueuedRequests:
		if m.Purpose == floor.PurposeResult {
			return "Result=" + number(uint16(m.Result.Value))
		}
		return "Cancelled"
	}
	return name
}

func (s *scene) expect(want string) {
	s.t.Helper()
	if got := strings.Join(s.log, " "); got != want {
		s.t.Fatalf("\ngot  %s\nwant %s", got, want)
	}
	s.log = nil
}

// do gives the arbiter a message and checks what it sends.
func (s *scene) do(from string, m floor.Message, want string) {
	s.t.Helper()
	s.Receive(s.now, s.parties[from], m)
	s.expect(want)
}

func (s *scene) wait(d time.Duration, want string) {
	s.t.Helper()
	end := s.now.Add(d)
	for at := s.Deadline(); !at.IsZero() && !at.After(end); at = s.Deadline() {
		s.now = at
		s.Tick(at)
	}
	s.now = end
	s.expect(want)
}

func (s *scene) speech(from string, ssrc uint32, relayed bool) {
	s.t.Helper()
	if got := s.Media(s.now, s.parties[from], ssrc); got != relayed {
		s.t.Fatalf("speech of %s: relayed=%t", from, got)
	}
}

func (s *scene) aTalks() {
	s.t.Helper()
	s.do("a", request, "a:Granted b:Taken=a n:Taken=a p:Taken=a")
}

var (
	request = &floor.Request{}
	preempt = &floor.Request{Priority: 255}
	release = &floor.Release{}
)

const allIdle = "a:Idle b:Idle n:Idle p:Idle"

func TestGrantAndRelease(t *testing.T) {
	s := newScene(t, arbiter.Config{NewSSRC: func() uint32 { return 7 }})
	here := floor.Some(floor.Coordinates(1, 2))
	s.do("a", &floor.Request{Priority: 99, Alias: "sip:ic", Location: here}, "a:Granted b:Taken=a n:Taken=a p:Taken=a")
	for name, want := range map[string]floor.Message{
		"a": &floor.Granted{Duration: 30 * time.Second, SSRC: floor.Some[uint32](7), Priority: 10, Indicator: floor.NormalCall},
		"b": &floor.Taken{
			User: "a", Alias: "sip:ic", SSRC: floor.Some[uint32](7), Location: here,
			MayRequest: floor.Some(true), Sequence: floor.Some[uint16](5), Indicator: floor.NormalCall,
		},
	} {
		if !reflect.DeepEqual(s.last[name], want) {
			t.Errorf("got %v, want %v", s.last[name], want)
		}
	}
	s.do("a", request, "a:Granted") // 6.3.4.4.8
	s.do("n", request, "n:Deny=1")
	s.do("n", release, "n:Taken=a") // 6.3.5.4.5
	s.speech("a", 7, true)
	s.speech("a", 8, false)
	if n := testing.AllocsPerRun(10, func() { s.Media(s.now, s.parties["a"], 7) }); n != 0 {
		t.Errorf("a packet costs %v allocations", n)
	}
	s.do("a", &floor.Release{WantAck: true}, "a:Ack "+allIdle)
	s.speech("a", 7, true) // overtaken by the release
	s.wait(arbiter.Tail, "")
	s.speech("a", 7, false)
	s.speech("a", 7, false)
	s.wait(time.Second, "a:Revoke=3 a:Revoke=3") // 6.3.5.7
	s.do("a", release, "a:Idle")
	s.wait(10*time.Second, "")
}

func TestRefusals(t *testing.T) {
	s := newScene(t, arbiter.Config{MaxQueue: 1})
	s.join("r", arbiter.Member{ReceiveOnly: true}, true)
	s.expect("r:Deny=5")
	s.Leave(s.now, s.parties["r"])
	s.DenyNext(floor.DenyNoResources)
	s.do("a", request, "a:Deny=6")
	s.aTalks()
	s.do("b", request, "b:Position=1")
	s.do("p", request, "p:Deny=7")
	for _, name := range []string{"b", "a", "n"} {
		s.Leave(s.now, s.parties[name])
	}
	s.do("p", request, "n:Idle p:Idle p:Deny=3")
}

func TestQueue(t *testing.T) {
	s := newScene(t, arbiter.Config{})
	s.aTalks()
	s.do("b", request, "b:Position=1")
	s.do("p", &floor.Request{Priority: 5}, "p:Position=1 b:Position=2")
	s.do("b", request, "b:Position=2")
	s.do("b", &floor.QueuePositionRequest{}, "b:Position=2")
	s.do("n", &floor.QueuePositionRequest{}, "n:Position=254")
	s.do("a", release, "p:Granted a:Taken=p b:Taken=p n:Taken=p b:Position=1")
	s.wait(3*time.Second, "p:Granted p:Granted")                   // T20, C20
	s.wait(time.Second, "b:Granted a:Taken=b n:Taken=b p:Taken=b") // T1
	s.speech("b", 1, true)
	s.wait(3*time.Second, "")
	s.do("a", request, "a:Position=1")
	s.do("a", release, "a:Taken=b")
	s.do("b", release, allIdle)
}

func TestCancelQueued(t *testing.T) {
	cancel := func(users ...mcid.User) floor.Message { return &floor.QueuedRequests{Users: users} }
	s := newScene(t, arbiter.Config{})
	s.do("n", request, "n:Granted a:Taken=n b:Taken=n p:Taken=n")
	s.do("p", cancel(), "p:Result=2")
	s.do("a", request, "a:Position=1")
	s.do("b", request, "b:Position=2")
	s.do("n", cancel(), "n:Result=1")
	s.do("p", cancel("n"), "p:Result=3")
	s.do("p", cancel("a", "n"), "a:Cancelled p:Result=5 b:Position=1")
	s.do("p", cancel(), "b:Cancelled p:Result=0")
}

func TestPreemption(t *testing.T) {
	s := newScene(t, arbiter.Config{})
	s.aTalks()
	s.do("b", preempt, "b:Position=1") // cut to its maximum
	s.do("p", preempt, "a:Revoke=4 p:Position=1 b:Position=2")
	s.speech("a", 1, true)
	s.wait(2*time.Second, "a:Revoke=4 a:Revoke=4")                              // T8
	s.wait(time.Second, "p:Granted a:Taken=p b:Taken=p n:Taken=p b:Position=1") // T3
	s.speech("a", 1, false)
}

func TestEmergency(t *testing.T) {
	s := newScene(t, arbiter.Config{})
	s.do("p", preempt, "p:Granted a:Taken=p b:Taken=p n:Taken=p")
	s.do("n", &floor.Request{Indicator: floor.EmergencyCall}, "n:Deny=1")
	s.SetType(floor.EmergencyCall)
	s.parties["n"].Declared = floor.EmergencyCall
	s.Implicit(s.now, s.parties["n"])
	s.expect("p:Revoke=4")
	s.do("p", release, "n:Granted a:Taken=n b:Taken=n p:Taken=n")
	if got := s.last["a"].(*floor.Taken).Indicator; got != floor.EmergencyCall {
		t.Errorf("announced as %v", got)
	}
	s.do("p", &floor.Request{Priority: 255, Indicator: floor.EmergencyCall}, "p:Position=1")
	s.SetType(floor.NormalCall)
	s.do("n", release, "p:Granted a:Taken=p b:Taken=p n:Taken=p")
	s.do("n", request, "n:Deny=1")
}

func TestBurstTooLong(t *testing.T) {
	inactive := 0
	s := newScene(t, arbiter.Config{StopTalking: 2 * time.Second, IdleRepeat: time.Second, OnInactive: func() { inactive++ }})
	s.aTalks()
	s.wait(3*time.Second, "") // T2 runs from the first packet
	s.speech("a", 1, true)
	s.wait(2*time.Second, "a:Revoke=2")
	s.do("a", release, allIdle)
	s.wait(time.Minute, strings.TrimSpace(strings.Repeat(allIdle+" ", 9))) // T7, C7
	if inactive != 2 {
		t.Errorf("T4 expired %d times in a minute", inactive)
	}
}

func TestDualFloor(t *testing.T) {
	start := func() *scene {
		s := newScene(t, arbiter.Config{DualFloor: true})
		s.aTalks()
		s.do("p", preempt, "p:Granted+dual a:Taken=p+dual b:Taken=p+dual n:Taken=p+dual")
		s.speech("a", 1, true)
		s.speech("p", 2, true)
		return s
	}
	s := start()
	s.do("n", release, "n:Taken=a n:Taken=p+dual")
	s.do("p", release, "a:Idle+dual b:Idle+dual n:Idle+dual p:Taken=a")
	s.do("a", release, allIdle)

	s = start()
	s.do("b", request, "b:Position=1")
	s.do("a", release, "b:Idle n:Idle p:Idle a:Taken=p")
	s.do("p", release, "b:Granted a:Taken=b n:Taken=b p:Taken=b")
}

func TestMultiTalker(t *testing.T) {
	s := newScene(t, arbiter.Config{MaxTalkers: 2})
	s.aTalks()
	s.do("n", request, "n:Deny=1") // not one of the allowed
	s.do("b", &floor.Request{Priority: 3}, "b:Granted a:Taken=b n:Taken=b p:Taken=b")
	if m := s.last["n"].(*floor.Taken); !reflect.DeepEqual(m.Users, []mcid.User{"a", "b"}) || !m.Indicator.Has(floor.MultiTalker) {
		t.Errorf("announced as %v", m)
	}
	s.do("p", preempt, "a:Revoke=4 p:Position=1")
	s.do("a", release, "a:Left=a b:Left=a n:Left=a p:Left=a p:Granted a:Taken=p b:Taken=p n:Taken=p")
	s.do("p", release, "a:Left=p b:Left=p n:Left=p p:Left=p")
	s.do("b", release, "a:Left=b b:Left=b n:Left=b p:Left=b "+allIdle)
}

func TestLateEntry(t *testing.T) {
	s := newScene(t, arbiter.Config{Type: floor.BroadcastCall})
	s.aTalks()
	s.join("l", arbiter.Member{}, false)
	s.join("q", arbiter.Member{Queueing: true, MaxPriority: 255}, true) // 6.3.5.2.2: not pre-emptive
	s.expect("l:Taken=a q:Taken=a q:Position=1")
	if s.last["l"].(*floor.Taken).MayRequest != floor.Some(false) {
		t.Error("a broadcast's listener is told that it may ask")
	}
}

func TestAcknowledgements(t *testing.T) {
	s := newScene(t, arbiter.Config{Ack: true})
	s.aTalks()
	s.do("a", &floor.Ack{Of: floor.TypeGranted}, "")
	s.do("b", &floor.Ack{Of: floor.TypeTaken}, "")
	s.do("n", &floor.Ack{Of: floor.TypeIdle}, "")
	s.wait(3*time.Second, "n:Taken=a p:Taken=a n:Taken=a p:Taken=a")
}
