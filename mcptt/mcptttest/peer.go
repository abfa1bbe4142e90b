package mcptttest

import (
	"context"
	"fmt"
	"slices"
	"sync"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sim/mcx"
	"github.com/mcpttgo/mcptt-go/internal/sim/network"
)

// Peer lets a test play the network's part, one message at a time, while the
// network handles all that the test leaves alone. Its methods, and those of its
// holds and requests, end the test when they fail, so they belong on the test's
// goroutine; a client's methods that wait then run on another.
type Peer struct {
	*Transcript
	// Timeout is how long it waits for a message; a minute at first.
	Timeout time.Duration

	t      testing.TB
	net    *network.Network
	ctx    context.Context
	work   sync.WaitGroup
	serial int
	// dialogs are those that the script made, by Call-ID. The transcript's lock guards them.
	dialogs map[string]mcx.Dialog
}

// Peer starts a script that sees every message from now on. If the test fails,
// for whatever reason, the exchange is logged as a ladder diagram.
func (n *Network) Peer(t testing.TB) *Peer {
	ctx, cancel := context.WithCancel(n.net.Context())
	p := &Peer{Transcript: n.Record(), Timeout: time.Minute, t: t, net: n.net, ctx: ctx, dialogs: map[string]mcx.Dialog{}}
	t.Cleanup(func() {
		if t.Failed() {
			t.Log("the exchange:\n" + p.Ladder())
		}
		p.Stop()
		p.release(func(*entry) bool { return true })
		cancel()
		p.work.Wait()
		for _, d := range p.dialogs {
			if d.Leg != nil {
				d.Leg.Close()
			}
		}
	})
	return p
}

// await waits until done, which runs under the transcript's lock, is true.
func (p *Peer) await(done func() bool, format string, args ...any) {
	p.t.Helper()
	timeout := time.NewTimer(p.Timeout)
	defer timeout.Stop()
	for {
		p.mu.Lock()
		ok, changed := done(), p.changed
		p.mu.Unlock()
		if ok {
			return
		}
		select {
		case <-changed:
		case <-timeout.C:
			p.t.Fatalf("mcptttest: waited %v for %s", p.Timeout, fmt.Sprintf(format, args...))
		}
	}
}

func (p *Peer) check(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(wrap(err))
	}
}

// take waits for the first message that ok accepts and that the script has not had yet.
func (p *Peer) take(ok func(*entry) bool, what fmt.Stringer) *Request {
	p.t.Helper()
	var found *entry
	next := 0
	p.await(func() bool {
		for ; next < len(p.entries) && found == nil; next++ {
			if e := p.entries[next]; !e.expected && ok(e) {
				found, e.expected = e, true
			}
		}
		return found != nil
	}, "%v", what)
	return &Request{Message: found.Message, peer: p, entry: found}
}

// Expect returns the earliest matching message that the script has not had yet,
// and waits for one if need be. The network handles it as usual, unless it is held.
func (p *Peer) Expect(m Match) *Request {
	p.t.Helper()
	return p.take(func(e *entry) bool { return m.matches(&e.Message) }, m)
}

// Skip makes [Peer.Expect] pass over all that has been recorded so far, but for what is held.
func (p *Peer) Skip() {
	p.mu.Lock()
	defer p.mu.Unlock()
	for _, e := range p.entries {
		e.expected = e.expected || e.hold == nil
	}
}

// Hold keeps messages from the network, for the script to answer or pass on.
type Hold struct {
	peer  *Peer
	match Match
}

// Hold holds the matching requests from now on. ACK, PRACK, CANCEL and the
// network's own requests cannot be held. A floor control message can be, in either
// direction, and is then lost.
func (p *Peer) Hold(m Match) *Hold {
	h := &Hold{p, m}
	p.mu.Lock()
	defer p.mu.Unlock()
	p.holds = append(p.holds, h)
	return h
}

// Next returns the earliest held message that the script has not had yet, and waits for one if need be.
func (h *Hold) Next() *Request {
	h.peer.t.Helper()
	return h.peer.take(func(e *entry) bool { return e.hold == h }, h.match)
}

// Release ends the hold, and passes on the requests that the script has not had.
func (h *Hold) Release() {
	p := h.peer
	p.mu.Lock()
	p.holds = slices.DeleteFunc(p.holds, func(other *Hold) bool { return other == h })
	p.mu.Unlock()
	p.release(func(e *entry) bool { return e.hold == h && !e.expected })
}

// release gives held requests to the network, in order.
func (p *Peer) release(which func(*entry) bool) {
	var handlers []func()
	p.mu.Lock()
	for _, e := range p.entries {
		if e.hold == nil || !which(e) {
			continue
		}
		// A SIP request that the agent has not handed over yet will now not be.
		if e.hold = nil; e.sip != nil {
			handlers = append(handlers, e.sip.Dispatch)
		} else if e.verdict != nil {
			e.verdict <- nil
		}
	}
	p.mu.Unlock()
	for _, handle := range handlers {
		handle()
	}
}
