package call

import (
	"context"
	"fmt"
	"strconv"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/link"
	"github.com/mcpttgo/mcptt-go/internal/mcsdp"
	"github.com/mcpttgo/mcptt-go/internal/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/plane"
	"github.com/mcpttgo/mcptt-go/internal/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sipua"
)

const (
	// natKeepAlive is below the 30 s after which many NATs forget a UDP flow.
	natKeepAlive = 20 * time.Second
	// sessionExpires is the session interval asked for, in seconds, as RFC 4028 4 recommends.
	sessionExpires = 1800
)

// leg is a SIP dialog and the media flows that it negotiates.
type leg struct {
	m        *Manager
	link     *link.Link
	media    *plane.Session
	session  *Session // nil on demand
	sdp      negotiator
	replaces *leg // the session whose flows this leg has taken over

	// Guarded by the manager's lock.
	dialog *sipua.Session
	ride   *ride
	closed bool
	// bequeathed means that the flows have gone to a leg that replaces this one.
	bequeathed bool
}

// openLeg opens the flows. With a session they have ICE and take calls from the server.
func (m *Manager) openLeg(ctx context.Context, l *link.Link, t terms, session *Session) (*leg, error) {
	g := &leg{m: m, link: l, session: session}
	config := plane.Config{
		Addr: l.Agent.LocalAddr().Addr(), Listen: m.cfg.Media.Listen, Ledger: &m.ledger,
		KeepAlive: natKeepAlive, OnTrace: m.cfg.OnTrace,
	}
	if t.floor {
		config.FloorKeys = l.FloorKeys()
	}
	if session != nil {
		ice := m.cfg.Media.ICE
		ice.OnLost = func() { l.Go(func() { g.abort(errPathLost) }) }
		config.PreEstablished, config.ICE = true, &ice
		config.OnIncoming = func(in *plane.Incoming) { l.Go(func() { g.connected(in) }) }
	}
	flows, err := plane.Open(ctx, config)
	if err != nil {
		return nil, fmt.Errorf("opening media sockets: %w", err)
	}
	return g, g.adopt(flows, t)
}

// adopt gives the leg its flows, which Detach will then find.
func (g *leg) adopt(flows *plane.Session, t terms) error {
	g.media = flows
	g.sdp.start(flows, g.m.cfg.Media, t)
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
		With("Supported", "timer").With("Session-Expires", strconv.Itoa(sessionExpires)).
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

// close frees the flows and ends whatever is on the leg. It sends nothing.
func (g *leg) close(cause error) {
	g.m.mu.Lock()
	r, first, bequeathed := g.ride, !g.closed, g.bequeathed
	g.closed = true
	g.m.mu.Unlock()
	if r != nil {
		r.finish(cause)
	}
	if !bequeathed {
		_ = g.media.Close()
	}
	g.m.mu.Lock()
	delete(g.m.legs, g)
	g.m.mu.Unlock()
	if first && g.session != nil {
		g.session.lost(g, cause)
	}
	g.releaseReplaced()
}

// releaseReplaced ends the dialog of the replaced session, once the INVITE that replaces it has its response.
func (g *leg) releaseReplaced() {
	if g.replaces != nil {
		g.link.Go(func() { g.replaces.abort(errReplaced) })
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

// onRequest answers a request within the dialog.
func (g *leg) onRequest(r *sipua.Request) {
	info, err := sipbody.FindInfo(r.Body)
	if err != nil {
		_ = r.Reply(400)
		return
	}
	_, current := g.current()
	switch {
	case r.Method == sipua.INVITE && current == nil && g.session != nil && (info.SessionType != "" || info.CallingUser != ""):
		g.m.invited(g.link, r, g) // TS 24.379 10.1.1.2.2.2
	case r.Method == sipua.INVITE || r.Method == sipua.UPDATE:
		g.modified(r, info, current)
	case r.Method == sipua.INFO:
		if _ = r.Reply(200); current != nil {
			g.m.cfg.Emergency.Informed(current.call.Target(), info)
		}
	case r.Method == sipua.NOTIFY:
		_ = r.Reply(200)
	default:
		_ = r.Reply(405)
	}
}

// modified answers the server's new offer (TS 24.379 8.3.1.2, 10.1.1.2.1.6, 11.1.1.2.1.3).
func (g *leg) modified(r *sipua.Request, info sipbody.Info, current *ride) {
	res := sipua.NewResponse(200)
	var key []byte
	if data := r.Body.Data(sipbody.TypeSDP); data != nil {
		x, err := g.sdp.answer(g.link.Context(), data)
		if err == nil {
			err = g.sdp.agree(x)
		}
		if err != nil {
			_ = r.Reply(488)
			return
		}
		res.Body, key = mimebody.Body{g.sdp.write(x.Answer)}, x.Offer.MIKEY
	} else if r.Method == sipua.INVITE { // it asks for an offer, and ours has not changed
		res.Body = mimebody.Body{{Type: sipbody.TypeSDP, Data: g.sdp.repeat()}}
	}
	if current != nil {
		current.updated(r.Message, info, key)
	}
	if r.Respond(res) == nil && g.session != nil {
		g.link.Go(func() {
			if err := g.checkPaths(g.link.Context()); err != nil {
				g.abort(err)
			}
		})
	}
}

// modify sends a new offer in a re-INVITE or UPDATE, to which finish adds the rest.
func (g *leg) modify(ctx context.Context, method sipua.Method, implicit bool, finish func(*sipua.Message)) (*sipua.Message, error) {
	dialog, _ := g.current()
	var offer *mcsdp.Description
	res, err := dialog.Modify(ctx, func() *sipua.Message {
		offer = g.sdp.offer(implicit)
		m := sipua.NewRequest(method, "", g.sdp.write(offer))
		finish(m)
		return m
	})
	if err != nil {
		return res, g.link.Check(err)
	}
	if _, err := g.sdp.answered(offer, res.Body.Data(sipbody.TypeSDP)); err != nil {
		g.link.Go(func() { g.abort(err) }) // the two sides no longer agree on the media
		return res, err
	}
	return res, nil
}
