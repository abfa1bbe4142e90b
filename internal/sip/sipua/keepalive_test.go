package sipua_test

import (
	"log/slog"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// watchful turns keep-alives on, and returns what the client knows of its network.
func watchful(pinned ...habit.Habit) (*habit.Memory, func(*sipua.ClientConfig)) {
	habits := habit.NewMemory(slog.New(slog.DiscardHandler), pinned)
	return habits, func(c *sipua.ClientConfig) { c.KeepAlive, c.Habits = 0, habits }
}

// registered has the client register for longer than any test lasts. seen is added to the Via of the 200.
func (p *peer) registered(seen string) *sipua.Registration {
	p.t.Helper()
	done := p.register(sipua.RegisterOptions{})
	p.replySeen(p.expect("REGISTER"), seen)
	return done.must(p.t)
}

// replySeen accepts a request, and says in the Via where it came from.
func (p *peer) replySeen(req raw, seen string) {
	p.t.Helper()
	p.write(strings.Replace(response(req, "200 OK", "Expires: 600000"), ";rport", seen, 1))
}

// onlyRegisters plays for d a proxy that answers nothing but REGISTER.
// It returns how many requests of each method came, and the client's longest silence.
func (p *peer) onlyRegisters(d time.Duration, seen string) (count map[string]int, silence time.Duration) {
	count = map[string]int{}
	for end, last := time.Now().Add(d), time.Now(); time.Now().Before(end); last = time.Now() {
		m := p.expect("")
		silence = max(silence, time.Since(last))
		method, _, _ := strings.Cut(m.line(), " ")
		count[method]++
		if method == "REGISTER" {
			p.replySeen(m, seen)
		}
	}
	return count, silence
}

func TestProxyThatDropsOptionsIsNotDead(t *testing.T) {
	for transport, limit := range map[sipua.Transport]time.Duration{sipua.UDP: 29 * time.Second, sipua.TCP: 120 * time.Second} {
		t.Run(string(transport), func(t *testing.T) {
			habits, config := watchful()
			scenario(t, transport, config, func(p *peer) {
				r := p.registered("")
				count, _ := p.onlyRegisters(5*time.Minute, "")
				equal(p.t, count["OPTIONS"] > 0 && habits.Knows(habit.DropsOptions), true)

				count, silence := p.onlyRegisters(time.Hour, "")
				is(p.t, r.Err(), nil)
				equal(p.t, count["OPTIONS"], 0)
				equal(p.t, silence <= limit, true)
				equal(p.t, count["REGISTER"] <= 40, true)

				since := time.Now()
				is(p.t, ended(p.a), sipua.ErrConnectionLost)
				equal(p.t, time.Since(since) <= 140*time.Second, true)
			})
		})
	}
}

func TestProxyThatAnswersNothingIsDead(t *testing.T) {
	habits, config := watchful()
	scenario(t, sipua.UDP, config, func(p *peer) {
		p.registered("")
		p.expect("OPTIONS")
		since := time.Now()
		is(p.t, ended(p.a), sipua.ErrConnectionLost)
		equal(p.t, time.Since(since), 10*time.Second)
	})
	equal(t, habits.Knows(habit.DropsOptions), false)
}

func TestPinnedClientSendsNoOptions(t *testing.T) {
	_, config := watchful(habit.DropsOptions)
	scenario(t, sipua.UDP, config, func(p *peer) {
		const seen = ";rport=4000;received=198.51.100.1"
		p.registered(seen)
		count, _ := p.onlyRegisters(time.Hour, seen)
		equal(p.t, count["OPTIONS"], 0)
		equal(p.t, count["REGISTER"] >= 3600/29, true) // behind a NAT, nothing else would show a new mapping
	})
}

func TestRefusedProbe(t *testing.T) {
	for status, ends := range map[string]bool{"503 Busy": false, "403 Forbidden": true} {
		_, config := watchful(habit.DropsOptions)
		scenario(t, sipua.TCP, config, func(p *peer) {
			r := p.registered("")
			p.expect("\r\n")
			p.expect("\r\n")
			p.reply(p.expect("REGISTER"), status)
			p.quiet(time.Minute)
			is(p.t, p.a.Err(), nil)
			equal(p.t, r.Err() != nil, ends)
		})
	}
}

func TestProxyThatStopsAnsweringOptionsIsNotDead(t *testing.T) {
	habits, config := watchful()
	scenario(t, sipua.UDP, config, func(p *peer) {
		r := p.registered("")
		p.reply(p.expect("OPTIONS"), "200 OK")
		p.onlyRegisters(5*time.Minute, "")
		is(p.t, r.Err(), nil)
		equal(p.t, habits.Knows(habit.DropsOptions), true)
	})
}

// The gap ends after the last copy of the OPTIONS has gone, and before that of the REGISTER.
func TestGapInCoverageIsNoDroppedOptions(t *testing.T) {
	habits, config := watchful()
	scenario(t, sipua.UDP, config, func(p *peer) {
		p.registered("")
		last := p.expect("OPTIONS")
		for end := time.Now().Add(9 * time.Second); time.Now().Before(end); {
			last = p.expect("")
		}
		match(p.t, last.line(), "^REGISTER")
		p.replySeen(last, "")
		p.expect("OPTIONS")
		equal(p.t, habits.Knows(habit.DropsOptions), false)
	})
}
