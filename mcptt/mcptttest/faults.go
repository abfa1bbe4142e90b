package mcptttest

import (
	"cmp"
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sim/impair"
	"github.com/mcpttgo/mcptt-go/internal/sim/registrar"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// DropConnections closes every TCP and TLS connection, of SIP and of HTTP. The servers keep their state.
func (n *Network) DropConnections() { n.net.DropConnections() }

// RestartServer restarts the MCPTT server alone. Without telling anyone, it loses
// authorisations, keys, subscriptions, affiliations and calls. Registrations stay.
func (n *Network) RestartServer() { n.net.RestartServer() }

// Restart restarts everything: connections drop, and tokens and registrations are
// lost too. Addresses, accounts, documents and the key server's secrets stay.
func (n *Network) Restart() {
	n.net.IdMS.Restart()
	n.net.Registrar.Forget()
	n.net.RestartServer()
	n.net.DropConnections()
}

// ExpireTokens ends all access tokens early. Clients can refresh them.
func (n *Network) ExpireTokens() { n.net.IdMS.ExpireAccessTokens() }

// Deregister removes the registrations of a user's devices (TS 24.229 5.4.1.5), and
// tells those that watch their registration whether they may register again.
func (n *Network) Deregister(user mcptt.UserID, mayReturn bool) {
	event := registrar.Rejected
	if mayReturn {
		event = registrar.Deactivated
	}
	for _, identity := range n.net.Identities(user) {
		n.net.Registrar.Deregister(identity, event)
	}
}

// Reauthenticate has a user's devices register again within a time, and
// challenges them when they do (TS 24.229 5.4.1.6).
func (n *Network) Reauthenticate(user mcptt.UserID, within time.Duration) {
	for _, identity := range n.net.Identities(user) {
		n.net.Registrar.Reauthenticate(identity, within)
	}
}

// Fault is what goes wrong with some of the clients' SIP or HTTP requests. They
// are delayed, and then refused, lost or served. ACK, PRACK and CANCEL are spared.
type Fault struct {
	Match Match
	// Times is how many requests it strikes; all if 0.
	Times int
	Delay time.Duration
	// Status, if not 0, refuses the request.
	Status int
	// Warning is the text of a SIP refusal, such as "141 user unknown to the participating function".
	Warning    string
	RetryAfter time.Duration
	// Lose leaves a SIP request unanswered, and aborts an HTTP one.
	Lose bool
}

// Inject adds a fault, which lasts until its Times are used up or stop is called.
func (n *Network) Inject(f Fault) (stop func()) {
	t := n.tap
	t.mu.Lock()
	defer t.mu.Unlock()
	t.faults = append(t.faults, &f)
	return func() {
		t.mu.Lock()
		defer t.mu.Unlock()
		t.dropFault(&f)
	}
}

func (t *tap) dropFault(f *Fault) {
	t.faults = slices.DeleteFunc(t.faults, func(other *Fault) bool { return other == f })
}

// strike returns the fault that a request meets, after its delay. It is zero if there is none.
func (t *tap) strike(ctx context.Context, m *Message) (met Fault) {
	t.mu.Lock()
	if i := slices.IndexFunc(t.faults, func(f *Fault) bool { return f.Match.matches(m) }); i >= 0 {
		f := t.faults[i]
		if met = *f; f.Times == 1 {
			t.dropFault(f)
		}
		f.Times = max(f.Times-1, 0)
	}
	t.mu.Unlock()
	if met.Delay > 0 {
		select {
		case <-time.After(met.Delay):
		case <-ctx.Done():
		case <-t.net.Context().Done():
		}
	}
	return met
}

// takesSIP reports whether the fault has dealt with a request.
func (f Fault) takesSIP(r *sipua.Request) bool {
	if f.Status != 0 && !f.Lose {
		_ = r.Reject(&sipua.StatusError{Status: f.Status, WarningText: f.Warning, RetryAfter: f.RetryAfter})
	}
	return f.Status != 0 || f.Lose
}

func (f Fault) takesHTTP(w http.ResponseWriter) bool {
	if f.Lose {
		panic(http.ErrAbortHandler)
	}
	if f.Status == 0 {
		return false
	}
	if f.RetryAfter > 0 {
		w.Header().Set("Retry-After", sipua.Seconds(f.RetryAfter))
	}
	http.Error(w, cmp.Or(f.Warning, http.StatusText(f.Status)), f.Status)
	return true
}

// Impairment is what happens to speech and floor control packets and, if asked for, to SIP.
type Impairment struct {
	// Seed fixes the fate of each packet, given the same order of calls and packets.
	Seed uint64
	// User, if set, spares everyone else.
	User mcptt.UserID
	// Uplink is from clients to the server, and Downlink the other way.
	Uplink, Downlink Path
	// SIP applies the same to SIP datagrams; TCP and TLS are spared. A client on UDP
	// moves its large requests, which most of MCPTT's are, to TCP unless its
	// Config.SIP.LargeUDP is set.
	SIP bool
}

// Path is the quality of one direction.
type Path struct {
	// Loss, Duplication and Reordering are probabilities, from 0 to 1. A reordered packet is 50 ms late.
	Loss, Duplication, Reordering float64
	// Each packet is late by Delay and a random part of Jitter.
	Delay, Jitter time.Duration
}

// Impair replaces the impairment. The zero value ends it.
func (n *Network) Impair(i Impairment) {
	f := impair.Faults{Seed: i.Seed, User: i.User, Uplink: impair.Impairment(i.Uplink), Downlink: impair.Impairment(i.Downlink)}
	n.net.Media.SetFaults(f)
	if !i.SIP {
		f = impair.Faults{}
	}
	n.net.ImpairSIP(f)
}
