package soak

import (
	"context"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/internal/e2e/unit"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// datagram is a SIP message as a client sent or got it.
type datagram struct {
	sent   bool
	method sipua.Method
	status int
	branch string
}

type traced struct {
	datagram
	at time.Time
}

// startOnUDP starts a client that sends nothing by TCP, and records its SIP.
func startOnUDP(t *testing.T, n *mcptttest.Network, user mcptt.UserID) (*rig.Radio, *rig.Events[traced]) {
	cfg, wire := n.Config(user), rig.NewEvents[traced](t)
	cfg.SIP.LargeUDP = true
	cfg.Handlers.OnTrace = func(trace mcptt.Trace) {
		// A trace's body is redacted, and no longer of the stated length.
		head, _, _ := strings.Cut(trace.Text, "\r\n\r\n")
		if m, err := sipua.Parse([]byte(strings.Replace(head, "Content-Length:", "Was:", 1) + "\r\n\r\n")); err == nil {
			_, via := m.Via()
			wire.Add(traced{datagram{trace.Sent, m.Method, m.Status, via.Get("branch")}, trace.Time})
		}
	}
	return rig.Start(t, cfg), wire
}

func TestImpairedSIP(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		n := rig.NewNetwork(t, rig.Options())
		impair := func(p mcptttest.Path) {
			n.Impair(mcptttest.Impairment{SIP: true, Seed: unit.Seed(t), Uplink: p, Downlink: p})
		}
		bad := mcptttest.Path{Loss: 0.1, Duplication: 0.3, Reordering: 0.3}

		// A server answers each copy of a request once at most, so more answers than that are the network's doing.
		impair(mcptttest.Path{Duplication: 1})
		engine, wire := startOnUDP(t, n, rig.Engine1)
		dispatch, _ := startOnUDP(t, n, rig.Dispatch)
		copies := map[datagram]int{}
		wire.Until(func(d traced) bool {
			copies[d.datagram]++
			return !d.sent && d.status >= 200 && copies[d.datagram] > copies[datagram{true, d.method, 0, d.branch}]
		})

		// A request is sent twice and arrives never, while another user's gets through.
		n.Impair(mcptttest.Impairment{SIP: true, User: rig.Engine1, Uplink: mcptttest.Path{Loss: 1}})
		transcript, since := n.Record(), time.Now()
		affiliated := unit.Background(t, func(ctx context.Context) error { return engine.Affiliate(ctx, rig.Fire) })
		rig.Check(t, dispatch.Affiliate(rig.Context(t), rig.Fire))
		arrived := func(user mcptt.UserID) bool {
			return len(transcript.Find(mcptttest.SIP("PUBLISH", "Event: presence", rig.Fire).Of(user))) > 0
		}
		clear(copies)
		wire.Until(func(d traced) bool {
			if d.sent && d.status == 0 && d.at.After(since) {
				copies[d.datagram]++
			}
			return copies[d.datagram] == 2
		})
		if arrived(rig.Engine1) || !arrived(rig.Dispatch) {
			t.Fatal("the PUBLISH of engine1, and no other, should have been lost")
		}

		impair(bad)
		rig.Check(t, affiliated())
		call, err := engine.CallGroup(rig.Context(t), rig.Fire, mcptt.CallOptions{})
		rig.Check(t, err)
		dispatch.AwaitCall(mcptt.CallActive)

		// Speech must arrive whole, and the delay keeps all behind what was reordered before.
		impair(mcptttest.Path{Duplication: 1, Delay: 50 * time.Millisecond})
		frames := rig.Speech(1, 5)
		rig.Say(t, call, frames)
		dispatch.Hears(rig.Engine1, frames)

		const losesTheFirst = 13 // which is the BYE
		n.Impair(mcptttest.Impairment{SIP: true, Seed: unit.Seed(t) + losesTheFirst, Uplink: bad, Downlink: bad})
		rig.Check(t, call.Hangup(rig.Context(t)))
		dispatch.AwaitCall(mcptt.CallEnded)

		n.Impair(mcptttest.Impairment{})
		for r, want := range map[*rig.Radio]struct {
			states []mcptt.CallState
			bursts int
		}{
			engine:   {[]mcptt.CallState{mcptt.CallDialling, mcptt.CallActive, mcptt.CallEnded}, 0},
			dispatch: {[]mcptt.CallState{mcptt.CallActive, mcptt.CallEnded}, 1},
		} {
			unit.StayedReady(t, r)
			r.AffiliationEvents.Until(func(e mcptt.AffiliationEvent) bool { return e.Status == affiliation.Affiliated })
			affiliations := r.AffiliationEvents.All()
			r.Close()
			<-r.Done()
			if !slices.EqualFunc(affiliations, []affiliation.Status{affiliation.Affiliating, affiliation.Affiliated},
				func(e mcptt.AffiliationEvent, s affiliation.Status) bool { return e.Status == s }) {
				t.Errorf("%s had the affiliation events %v", r.User(), affiliations)
			}
			if calls := r.CallEvents.All(); !slices.EqualFunc(calls, want.states,
				func(e mcptt.CallEvent, s mcptt.CallState) bool { return e.State == s && e.Err == nil }) {
				t.Errorf("%s had the call events %v, want %v", r.User(), calls, want.states)
			}
			if bursts, errs := r.Bursts.All(), r.Errors.All(); len(bursts) != want.bursts || len(errs) > 0 {
				t.Errorf("%s had %d bursts, and the errors %v", r.User(), len(bursts), errs)
			}
		}
	})
}
