package media

import (
	"context"
	"errors"
	"fmt"
	"io"
	"net"
	"net/netip"
	"slices"
	"strings"
	"time"

	"github.com/pion/ice/v2"
	"github.com/pion/logging"
	"github.com/pion/stun"
)

const (
	// checkInterval paces checks; pion's 200 ms would delay every session by as much.
	checkInterval = 20 * time.Millisecond
	// checkTimeout is how long Connect looks for a working pair.
	checkTimeout = 10 * time.Second
	// iceKeepAlive is Tr (RFC 8445 11).
	iceKeepAlive = 15 * time.Second
	// iceLostAfter is the silence after which a path counts as lost. Once a
	// keep-alive is overdue, pion repeats it every 2 s.
	iceLostAfter = 30 * time.Second
	// maxCandidates bounds the peer's candidates that are checked (RFC 8445 6.1.2.5).
	maxCandidates = 16
)

// ErrNoPath is wrapped by the error of an ICE exchange that found no working pair.
var ErrNoPath = errors.New("media: ICE found no path to the peer")

// ICEServer is a STUN or TURN server.
type ICEServer struct {
	// URL is "stun:host:port", "turn:host:port" (with "?transport=tcp" for TCP)
	// or "turns:host:port".
	URL string
	// Username and Password are for TURN.
	Username, Password string
}

// Format prints the server without its password.
func (s ICEServer) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, s.URL) }

// MarshalText keeps the password out of JSON and logs.
func (s ICEServer) MarshalText() ([]byte, error) { return []byte(s.URL), nil }

// ICEConfig says how a flow gathers candidates. The zero value gives a full
// agent with one host candidate.
type ICEConfig struct {
	Servers []ICEServer
	// RelayOnly offers only TURN candidates.
	RelayOnly bool
	// Lite makes this side an ICE-lite server.
	Lite bool
	// Ufrag and Password let several flows share credentials. Empty ones are drawn.
	Ufrag, Password string
	// OnLost, if set, is told when a connected peer has stopped answering
	// keep-alives. It must not block.
	OnLost func()
}

// ICE is one side's ICE attributes for one flow (RFC 8839 5).
type ICE struct {
	Ufrag, Password string
	Lite            bool
	// Candidates are the values of the a=candidate attributes.
	Candidates []string
	// Default is the address of the c= and m= lines.
	Default netip.AddrPort
}

// Pair is the path that ICE chose.
type Pair struct {
	// Local is our address as the peer sees it, and Remote the peer's.
	Local, Remote netip.AddrPort
	// Candidate is our side of the pair, as the value of an a=candidate attribute.
	Candidate string
	// Relayed says that our side is on a TURN server.
	Relayed bool
	// Default says that both are the addresses in the SDP. If they are not, the
	// controlling side makes a new offer (TS 24.379 8.2.1, RFC 8839 4.4.1.2.2).
	Default bool
}

type agent struct {
	*ice.Agent
	checks *checkConn
	net    *boundNet
	local  ICE
}

func (a *agent) close() {
	if a == nil {
		return
	}
	// A TURN allocation is given back through its socket, so that closes last;
	// but pion waits for a gathering that only the sockets' closing cuts short.
	cut := time.AfterFunc(100*time.Millisecond, a.net.close)
	_ = a.GracefulClose()
	cut.Stop()
	a.net.close()
}

// Gather starts an ICE agent on the flow and returns what the SDP should say.
// Calling it again is an ICE restart. A server that does not answer only costs
// its candidate, and up to 8 s.
func (f *Flow) Gather(ctx context.Context, config ICEConfig) (ICE, error) {
	a, err := f.newAgent(config)
	if err != nil {
		return ICE{}, fmt.Errorf("media: ICE: %w", err)
	}
	if err := a.gather(ctx, f.closed); err != nil {
		a.close()
		return ICE{}, fmt.Errorf("media: gathering ICE candidates: %w", err)
	}
	f.agent.Swap(a).close()
	if f.isClosed() {
		f.StopICE()
		return ICE{}, net.ErrClosed
	}
	return a.local, nil
}

// StopICE ends the agent, for a peer that turns out to have no ICE. SetPeer
// should follow.
func (f *Flow) StopICE() { f.agent.Swap(nil).close() }

func (f *Flow) newAgent(config ICEConfig) (*agent, error) {
	servers, err := parseServers(config.Servers)
	if err != nil {
		return nil, err
	}
	a := &agent{checks: newCheckConn(f.socket), net: &boundNet{network: f.config.Network, ip: f.local.Addr()}, local: ICE{Lite: config.Lite}}
	types := []ice.CandidateType{ice.CandidateTypeHost}
	switch {
	case config.RelayOnly:
		types = []ice.CandidateType{ice.CandidateTypeRelay}
	case len(servers) > 0:
		types = append(types, ice.CandidateTypeServerReflexive, ice.CandidateTypeRelay)
	}
	network := ice.NetworkTypeUDP4
	if f.local.Addr().Is6() {
		network = ice.NetworkTypeUDP6
	}
	a.Agent, err = ice.NewAgent(&ice.AgentConfig{
		Urls: servers, CandidateTypes: types, NetworkTypes: []ice.NetworkType{network},
		Lite: config.Lite, LocalUfrag: config.Ufrag, LocalPwd: config.Password,
		UDPMux: a.checks, Net: a.net, MulticastDNSMode: ice.MulticastDNSModeDisabled,
		CheckInterval: new(checkInterval), MaxBindingRequests: new(uint16(checkTimeout / checkInterval)),
		KeepaliveInterval: new(iceKeepAlive), DisconnectedTimeout: new(iceLostAfter),
		// A failed agent drops its candidates; a path that comes back should work again.
		FailedTimeout: new(time.Duration(0)),
		// How long a better pair is waited for once a worse one works.
		SrflxAcceptanceMinWait: new(100 * time.Millisecond), PrflxAcceptanceMinWait: new(100 * time.Millisecond),
		RelayAcceptanceMinWait: new(300 * time.Millisecond),
		LoggerFactory:          &logging.DefaultLoggerFactory{Writer: io.Discard, DefaultLogLevel: logging.LogLevelDisabled},
	})
	if err != nil {
		return nil, err
	}
	_ = a.OnConnectionStateChange(func(state ice.ConnectionState) {
		if state == ice.ConnectionStateDisconnected && config.OnLost != nil {
			config.OnLost()
		}
	})
	return a, nil
}

func parseServers(servers []ICEServer) ([]*stun.URI, error) {
	var uris []*stun.URI
	for _, s := range servers {
		if strings.Contains(s.URL, "@") {
			return nil, errors.New("a server's URL holds credentials; give them as Username and Password")
		}
		uri, err := stun.ParseURI(s.URL)
		if err != nil {
			return nil, fmt.Errorf("server %q: %w", s.URL, err)
		}
		switch turn := uri.Scheme == stun.SchemeTypeTURN || uri.Scheme == stun.SchemeTypeTURNS; {
		case uri.IsSecure() && (!turn || uri.Proto == stun.ProtoTypeUDP):
			// pion's DTLS has an unfixed advisory (GO-2026-4479).
			return nil, fmt.Errorf("server %q: only TURN over TLS is supported as a secure transport", s.URL)
		case turn && (s.Username == "" || s.Password == ""):
			return nil, fmt.Errorf("server %q: TURN needs a user name and a password", s.URL)
		}
		uri.Username, uri.Password = s.Username, s.Password
		uris = append(uris, uri)
	}
	return uris, nil
}

func (a *agent) gather(ctx context.Context, closed <-chan struct{}) error {
	done := make(chan struct{})
	_ = a.OnCandidate(func(c ice.Candidate) {
		if c == nil {
			close(done)
		}
	})
	if err := a.GatherCandidates(); err != nil {
		return err
	}
	select {
	case <-done:
	case <-closed:
		return net.ErrClosed
	case <-ctx.Done():
		return context.Cause(ctx)
	}
	candidates, err := a.GetLocalCandidates()
	if err != nil {
		return err
	}
	if len(candidates) == 0 {
		return errors.New("no TURN server gave an allocation: check its address and credentials")
	}
	// The default is the host candidate, which also serves a peer without ICE.
	candidates = slices.Clone(candidates)
	slices.SortStableFunc(candidates, func(a, b ice.Candidate) int { return int(a.Type()) - int(b.Type()) })
	a.local.Default = candidateAddr(candidates[0])
	for _, c := range candidates {
		a.local.Candidates = append(a.local.Candidates, c.Marshal())
	}
	a.local.Ufrag, a.local.Password, err = a.GetLocalUserCredentials()
	return err
}

func candidateAddr(c ice.Candidate) netip.AddrPort {
	addr, _ := netip.ParseAddr(c.Address())
	return netip.AddrPortFrom(addr.Unmap(), uint16(c.Port()))
}
