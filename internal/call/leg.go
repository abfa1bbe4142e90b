package call

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/media/stream"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

const (
	// natKeepAlive is below the 30 s after which many NATs forget a UDP flow.
	natKeepAlive = 20 * time.Second
	// sessionExpires is the session interval asked for, in seconds, as RFC 4028 4 recommends.
	sessionExpires = 1800
)

// leg is a SIP dialog and the media flows that it negotiates.
type leg struct {
	m       *Manager
	link    *link.Link
	media   *stream.Session
	session *Session // nil on demand
	sdp     negotiator
	// settled is closed when the set-up of a session has succeeded or failed. It is nil on demand.
	settled chan struct{}

	// Guarded by the manager's lock.
	dialog *sipua.Session
	ride   *ride
	vacant chan struct{} // if not nil, it is closed when the ride has left, or the flows are back
	closed bool
	// identity is that of a pre-established session. The dialog's target is not: a call's re-INVITE moves it.
	identity string
	// replaces is the session whose flows this leg has, until its call is accepted.
	replaces *leg
	// bequeathed means that the flows have gone to another leg.
	bequeathed bool
}

// openLeg opens the flows. With a session they have ICE and take calls from the server.
func (m *Manager) openLeg(ctx context.Context, l *link.Link, t terms, session *Session) (*leg, error) {
	g := &leg{m: m, link: l, session: session}
	config := stream.Config{
		Network: m.cfg.Network, Addr: l.Agent.LocalAddr().Addr(), Ledger: &m.ledger,
		KeepAlive: natKeepAlive, OnTrace: m.cfg.OnTrace, Habits: m.cfg.Habits,
	}
	if t.floor {
		config.FloorKeys = l.FloorKeys()
	}
	if session != nil {
		g.settled = make(chan struct{})
		ice := m.cfg.Media.ICE
		ice.OnLost = func() { l.Go(func() { g.abort(errPathLost) }) }
		config.PreEstablished, config.ICE = true, &ice
		config.OnIncoming = func(in *stream.Incoming) { l.Go(func() { g.connected(in) }) }
	}
	flows, err := stream.Open(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("opening media sockets: %w", err)
	}
	return g, g.adopt(flows, t)
}

// adopt gives the leg its flows, which Detach will then find.
func (g *leg) adopt(flows *stream.Session, t terms) error {
	g.media = flows
	g.startNegotiator(t)
	g.m.mu.Lock()
	err := g.link.Err()
	if err == nil {
		g.m.legs[g] = struct{}{}
	}
	g.m.mu.Unlock()
	if err != nil {
		_ = flows.Close()
	}
	return err
}

// invitation starts an initial INVITE (TS 24.379 8.2.1, 10.1.1.2.1.1, 11.1.1.2.1.1).
func (g *leg) invitation(body ...mimebody.Part) *sipua.Message {
	return g.link.Request(sipua.INVITE, body...).
		With("Accept-Contact", link.AcceptMCPTT).With("Accept-Contact", link.AcceptICSI).
		With("Supported", "timer, replaces").With("Session-Expires", strconv.Itoa(sessionExpires)).
		With("Recv-Info", infoPackage)
}

// infoPackage carries the server's later word on an emergency request (TS 24.379 6.2.8.1.13).
const infoPackage = "g.3gpp.mcptt-info"

func (g *leg) options(onResponse func(*sipua.Message)) sipua.SessionOptions {
	return sipua.SessionOptions{
		OnResponse: func(dialog *sipua.Session, res *sipua.Message) {
			if res.Status >= 200 {
				g.bind(dialog)
			}
			onResponse(res)
		},
		OnRequest: func(_ *sipua.Session, r *sipua.Request) { g.onRequest(r) },
		OnRefresh: g.refreshed,
		LocalSDP:  func(*sipua.Session) []byte { return g.sdp.repeat() },
	}
}

// bind ties the leg to its dialog: when either ends, so does the other.
func (g *leg) bind(dialog *sipua.Session) {
	g.m.mu.Lock()
	bound, closed := g.dialog == dialog, g.closed
	g.dialog = dialog
	g.m.mu.Unlock()
	switch {
	case closed:
		g.link.Go(func() { _ = dialog.Bye(g.link.Context(), nil) })
	case !bound:
		dialog.OnEnd(func(cause error) { g.close(g.link.Check(cause)) })
	}
}

func (g *leg) current() (*sipua.Session, *ride) {
	g.m.mu.Lock()
	defer g.m.mu.Unlock()
	return g.dialog, g.ride
}

// vacate takes a ride off the leg, if it is on it. It needs the lock.
func (g *leg) vacate(r *ride) {
	if g.ride != r {
		return
	}
	g.ride = nil
	g.announceVacancy()
}

// free reports whether the leg can take a ride. It needs the lock.
func (g *leg) free() bool { return g.ride == nil && !g.closed && !g.bequeathed }

// announceVacancy needs the lock.
func (g *leg) announceVacancy() {
	if g.vacant != nil {
		close(g.vacant)
		g.vacant = nil
	}
}

// awaitVacant waits a while for a call to leave the session: the next one's invitation can overtake its end.
func (g *leg) awaitVacant(ctx context.Context) bool {
	g.m.mu.Lock()
	if g.ride == nil && (!g.bequeathed || g.closed) {
		g.m.mu.Unlock()
		return true
	}
	if g.vacant == nil {
		g.vacant = make(chan struct{})
	}
	vacant := g.vacant
	g.m.mu.Unlock()
	select {
	case <-vacant:
		return true
	case <-time.After(crossingPatience):
	case <-ctx.Done():
	}
	return false
}

// close frees the flows and ends whatever is on the leg. It sends nothing.
func (g *leg) close(cause error) {
	g.m.mu.Lock()
	r, first := g.ride, !g.closed
	g.closed = true
	g.m.mu.Unlock()
	if r != nil {
		r.finish(cause)
	}
	g.giveBack()
	g.m.mu.Lock()
	bequeathed := g.bequeathed
	g.m.mu.Unlock()
	if !bequeathed {
		_ = g.media.Close()
	}
	g.m.forgetLeg(g)
	if first && g.session != nil {
		g.session.lost(g, cause)
	}
}

// bye closes the leg and ends its dialog.
func (g *leg) bye(ctx context.Context, cause error, body ...mimebody.Part) error {
	g.close(cause)
	dialog, _ := g.current()
	if dialog == nil || dialog.Err() != nil {
		return nil
	}
	return dialog.Bye(ctx, sipua.NewRequest(sipua.BYE, "", body...))
}

// abort is bye after a fault, whose sender does not care for the answer.
func (g *leg) abort(fault error) { _ = g.bye(g.link.Context(), fault) }
