package stream

import (
	"context"
	"net/netip"

	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/sip/mcsdp"
)

// leg is one flow and the state of its ICE exchange, which the session's lock guards.
type leg struct {
	flow    *media.Flow
	local   media.ICE  // zero without an agent
	remote  media.ICE  // Ufrag is empty until the peer has shown ICE
	offerer bool       // of the exchange that started ICE
	due     bool       // the checks are yet to be run
	pair    media.Pair // zero until they have succeeded
}

// endpoint describes the leg. Once a pair is chosen, it alone is offered
// (RFC 8839 4.4.1.2.2).
func (l *leg) endpoint() mcsdp.Endpoint {
	e := mcsdp.Endpoint{Addr: l.local.Default, Ufrag: l.local.Ufrag, Pwd: l.local.Password, Candidates: l.local.Candidates}
	switch {
	case l.local.Ufrag == "":
		e.Addr = l.flow.Local()
	case l.pair.Local.IsValid():
		e.Addr, e.Candidates = l.pair.Local, []string{l.pair.Candidate}
	}
	return e
}

func (l *leg) answerTo(offer mcsdp.Endpoint) mcsdp.Endpoint {
	switch {
	case offer.Ufrag != "":
		return l.endpoint()
	case l.keeps(offer):
		return mcsdp.Endpoint{Addr: l.endpoint().Addr}
	}
	return mcsdp.Endpoint{Addr: l.flow.Local()}
}

// keeps reports whether the peer's new description leaves ICE as it is. One that
// only refreshes the session may leave the attributes out (TS 24.379 8.3.1).
func (l *leg) keeps(e mcsdp.Endpoint) bool {
	if e.Ufrag != "" {
		return e.Ufrag == l.remote.Ufrag
	}
	return l.remote.Ufrag != "" && (e.Addr == l.remote.Default || e.Addr == l.pair.Remote)
}

func (s *Session) gather(ctx context.Context, l *leg) error {
	local, err := l.flow.Gather(ctx, *s.config.ICE)
	if err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	l.local, l.remote, l.due, l.pair = local, media.ICE{}, false, media.Pair{}
	return nil
}

// restartIfAsked gathers again for an offer with new credentials (RFC 8839 4.4.2.1).
func (s *Session) restartIfAsked(ctx context.Context, l *leg, offer mcsdp.Endpoint) error {
	s.mu.Lock()
	asked := offer.Ufrag != "" && offer.Ufrag != l.remote.Ufrag && (l.remote.Ufrag != "" || l.local.Ufrag == "")
	s.mu.Unlock()
	if s.config.ICE == nil || !asked {
		return nil
	}
	return s.gather(ctx, l)
}

// aim points the leg at the peer: at its default address, until checks find better.
func (s *Session) aim(l *leg, e mcsdp.Endpoint, lite, offerer bool) {
	s.mu.Lock()
	keep := l.keeps(e)
	start := e.Ufrag != "" && l.local.Ufrag != "" && l.remote.Ufrag == ""
	switch {
	case keep:
		l.remote.Default = e.Addr
	case start:
		l.remote = media.ICE{Ufrag: e.Ufrag, Password: e.Pwd, Lite: lite, Candidates: e.Candidates, Default: e.Addr}
		l.offerer, l.due = offerer, true
	default:
		l.local, l.remote, l.due, l.pair = media.ICE{}, media.ICE{}, false, media.Pair{}
	}
	s.mu.Unlock()
	switch {
	case keep:
	case start && s.config.ICE.RelayOnly:
		l.flow.SetPeer(netip.AddrPort{})
	case start:
		l.flow.SetPeer(e.Addr)
	default:
		l.flow.StopICE()
		l.flow.SetPeer(e.Addr)
	}
}

// CheckPaths runs the ICE checks that the last exchange has made due, once its
// answer has been sent or received; with none due it returns at once. reoffer says
// that the pairs chosen are not those in the SDP, and that it falls to us to make
// a new offer (TS 24.379 8.2.1). Without a path the error wraps [media.ErrNoPath].
func (s *Session) CheckPaths(ctx context.Context) (reoffer bool, err error) {
	err = s.eachLeg(func(l *leg) error {
		s.mu.Lock()
		due, remote, offerer := l.due, l.remote, l.offerer
		l.due = false
		s.mu.Unlock()
		if !due {
			return nil
		}
		pair, err := l.flow.Connect(ctx, remote, offerer)
		s.mu.Lock()
		defer s.mu.Unlock()
		if err == nil && l.remote.Ufrag == remote.Ufrag {
			l.pair = pair
			reoffer = reoffer || !pair.Default && (offerer || remote.Lite)
		}
		return err
	})
	return reoffer, err
}

// Paths returns the pairs that ICE chose, which are zero where it has not run.
func (s *Session) Paths() (speech, control media.Pair) {
	s.mu.Lock()
	defer s.mu.Unlock()
	return s.speech.pair, s.control.pair
}
