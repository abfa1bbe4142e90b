package media

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"strings"

	"github.com/pion/ice/v2"
)

// Connect runs the checks against the peer's candidates, once for each Gather,
// and moves the flow to the pair chosen. offerer says that we made the offer that
// started ICE. Until it returns the flow keeps the peer it had.
func (f *Flow) Connect(ctx context.Context, remote ICE, offerer bool) (Pair, error) {
	a := f.agent.Load()
	if a == nil {
		return Pair{}, errors.New("media: ICE checks need gathered candidates")
	}
	a.addCandidates(remote.Candidates)
	// The offerer controls, unless exactly one side is lite (RFC 8445 6.1.1).
	connect := a.Accept
	if a.local.Lite == remote.Lite && offerer || remote.Lite && !a.local.Lite {
		connect = a.Dial
	}
	ctx, cancel := context.WithTimeoutCause(ctx, checkTimeout, ErrNoPath)
	defer cancel()
	conn, err := connect(ctx, remote.Ufrag, remote.Password)
	if err != nil {
		if ctx.Err() != nil {
			return Pair{}, context.Cause(ctx)
		}
		return Pair{}, fmt.Errorf("%w: %w", ErrNoPath, err)
	}
	chosen, err := a.GetSelectedCandidatePair()
	if err != nil || chosen == nil {
		return Pair{}, ErrNoPath
	}
	// A peer that nominates aggressively can still move to a better pair.
	_ = a.OnSelectedCandidatePairChange(func(local, remote ice.Candidate) { f.follow(conn, local, remote) })
	f.follow(conn, chosen.Local, chosen.Remote)
	if len(a.local.Candidates) > 1 || chosen.Local.Type() != ice.CandidateTypeHost {
		f.readThrough(conn)
	}
	pair := Pair{
		Local: candidateAddr(chosen.Local), Remote: candidateAddr(chosen.Remote),
		Candidate: chosen.Local.Marshal(), Relayed: chosen.Local.Type() == ice.CandidateTypeRelay,
	}
	pair.Default = pair.Local == a.local.Default && pair.Remote == unmap(remote.Default)
	return pair, nil
}

// addCandidates adds those of the lowest component, and skips TCP and names. A
// second component is RTCP beside RTP, but the control channel is RTCP alone
// (TS 24.380 4.3.3.1), and a peer may number it either way.
func (a *agent) addCandidates(attributes []string) {
	byComponent := map[uint16][]ice.Candidate{}
	for _, attribute := range attributes {
		c, err := ice.UnmarshalCandidate(strings.TrimPrefix(attribute, "candidate:"))
		if err == nil && c.NetworkType().IsUDP() && candidateAddr(c).IsValid() {
			byComponent[c.Component()] = append(byComponent[c.Component()], c)
		}
	}
	candidates := byComponent[1]
	if candidates == nil {
		candidates = byComponent[2]
	}
	for _, c := range candidates[:min(len(candidates), maxCandidates)] {
		_ = a.AddRemoteCandidate(c)
	}
}

func (f *Flow) follow(conn net.Conn, local, remote ice.Candidate) {
	if local.Type() == ice.CandidateTypeHost {
		f.SetPeer(candidateAddr(remote))
	} else {
		f.path.Store(&path{peer: candidateAddr(remote), through: conn})
	}
}

// readThrough delivers what reaches the agent's own sockets from the peer's
// candidates, until the agent closes.
func (f *Flow) readThrough(conn net.Conn) {
	f.mu.Lock()
	defer f.mu.Unlock()
	if f.isClosed() {
		return
	}
	f.readers.Go(func() {
		buf := make([]byte, maxDatagram)
		for {
			if n, err := conn.Read(buf); err == nil {
				f.deliver(buf[:n])
			} else if !errors.Is(err, io.ErrShortBuffer) {
				return
			}
		}
	})
}
