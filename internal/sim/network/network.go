// Package network wires the simulated servers into one MCPTT system on loopback
// sockets. Package mcptttest is its public face.
package network

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/netip"
	"sync"
	"sync/atomic"
	"time"

	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/sim/docserver"
	"github.com/mcpttgo/mcptt-go/internal/sim/idms"
	"github.com/mcpttgo/mcptt-go/internal/sim/impair"
	"github.com/mcpttgo/mcptt-go/internal/sim/keyserver"
	"github.com/mcpttgo/mcptt-go/internal/sim/mcx"
	"github.com/mcpttgo/mcptt-go/internal/sim/mediaserver"
	"github.com/mcpttgo/mcptt-go/internal/sim/registrar"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/syncx"
	"github.com/mcpttgo/mcptt-go/internal/transport"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// The names of the system. None is ever looked up.
const (
	Domain     = "example.org"
	SIPDomain  = "ims.mnc001.mcc001.3gppnetwork.org" // of the test PLMN (TS 23.003 13.2)
	PSI        = "sip:mcptt@example.org"
	SessionPSI = "sip:sessions@example.org" // used only with habit.SessionURI
	CMS        = "sip:cms@example.org"
	GMS        = "sip:gms@example.org"
	KMS        = "kms.example.org"
	ClientID   = "mcptt-client"
)

// Config describes a network.
type Config struct {
	// Network is the system's if nil.
	Network transport.Network
	Addr    netip.Addr
	Log     *slog.Logger
	Tap     Tap
	// Habits are those of the whole network.
	Habits habit.Set

	// Server and Registrar hold the settings of those two; Start wires the rest.
	Server    mcx.Config
	Registrar registrar.Config
	Service   docserver.Service
	KeyPeriod time.Duration

	HTTPProxy, MutualTLS bool
	// SIPProxy, if set, is another's registrar and proxy, which takes the place of ours.
	SIPProxy netip.AddrPort
	// Verify, if set, checks the tokens of another's identity server.
	Verify func(token string) (mcid.User, error)
}

// Network is a running system.
type Network struct {
	IdMS      *idms.Server
	KMS       *keyserver.Server
	Media     *mediaserver.Server
	Agent     *sipua.Agent
	Registrar *registrar.Registrar
	PKI       *PKI

	SIPAddr, TLSAddr                   netip.AddrPort
	IdMSURL, KMSURL, CMSRoot, ProxyURL string

	cfg    Config
	log    *mutable
	docs   *docserver.Server
	server atomic.Pointer[mcx.Server]
	web    web
	ctx    context.Context
	cancel context.CancelFunc

	sipFaults atomic.Pointer[impair.Faults]
	nat       *nat     // nil without the habit
	courier   *courier // nil unless a habit needs it
	addresses addresses

	lifecycle syncx.Turn // orders restarts and Close
	// contacts makes one step of looking at a binding and telling the server, so that
	// old news of a device cannot overtake its new registration and end its dialogs.
	contacts  sync.Mutex
	instances instances

	mu      sync.Mutex
	users   map[mcid.User]struct{}
	devices map[string]Device // by each of their public identities
	issued  int
}

// Start opens the sockets and serves them.
func Start(cfg Config) (_ *Network, err error) {
	if !cfg.Addr.IsLoopback() {
		return nil, fmt.Errorf("%v is not a loopback address", cfg.Addr)
	}
	log := &mutable{Handler: cmp.Or(cfg.Log, slog.New(slog.DiscardHandler)).Handler()}
	cfg.Log = slog.New(log)
	cfg.Network = transport.OrSystem(cfg.Network)
	n := &Network{cfg: cfg, log: log, users: map[mcid.User]struct{}{}, devices: map[string]Device{}}
	n.addresses.network = cfg.Network
	n.instances = instances{holders: map[string]string{}, guests: map[string][]*guest{}}
	n.ctx, n.cancel = context.WithCancel(context.Background())
	n.Media = mediaserver.New(mediaserver.Config{Network: cfg.Network, Logger: cfg.Log, Habits: cfg.Habits})
	n.Media.SetHooks(mediaserver.Hooks{Observe: cfg.Tap.Floor, Intercept: cfg.Tap.HoldFloor})
	n.newCore()
	defer func() {
		if err != nil {
			n.Close()
		}
	}()
	if err := n.startAccess(); err != nil {
		return nil, err
	}
	if n.PKI, err = newPKI(cfg.Addr); err != nil {
		return nil, err
	}
	if err := n.startWeb(); err != nil {
		return nil, err
	}
	n.server.Store(n.newServer())
	if err := n.listen(); err != nil {
		return nil, err
	}
	return n, nil
}

func (n *Network) newServer() *mcx.Server {
	c := n.cfg.Server
	c.Agent, c.Core, c.Docs, c.Media, c.Log, c.Addr = n.Agent, n, n.docs, n.Media, n.cfg.Log, n.cfg.Addr
	c.Domain, c.PSI, c.CMS, c.GMS = Domain, PSI, CMS, GMS
	c.Habits, c.Floor.Habits, c.SessionPSI = n.cfg.Habits, n.cfg.Habits, SessionPSI
	c.Ring, c.Signer = n.KMS.Ring, n.signer
	scopes := map[string]string{PSI: idm.ScopePTT, CMS: idm.ScopeConfig, GMS: idm.ScopeGroups}
	c.Verify = func(token, psi string) (mcid.User, error) { return n.verify(token, scopes[psi]) }
	return mcx.New(c)
}

// Server returns the MCPTT server, which a restart replaces.
func (n *Network) Server() *mcx.Server { return n.server.Load() }

// Docs returns the document servers, with their signing keys brought up to date.
func (n *Network) Docs() *docserver.Server {
	_, _ = n.KMS.Ring(GMS) // it worked at the start
	return n.docs
}

// Context ends when the network closes.
func (n *Network) Context() context.Context { return n.ctx }

func (n *Network) verify(token, scope string) (mcid.User, error) {
	if scope == idm.ScopeGroups {
		n.Docs()
	}
	if n.cfg.Verify != nil {
		return n.cfg.Verify(token)
	}
	return n.IdMS.Verify(token, scope)
}

// signer finds the user whose UID a message shows (TS 33.180 E.7).
func (n *Network) signer(s mikey.Summary) mcid.User {
	domain := n.KMS.Domain()
	n.mu.Lock()
	defer n.mu.Unlock()
	for user := range n.users {
		if domain.UID(string(user), domain.Period(s.Created)).String() == s.Sender.UID {
			return user
		}
	}
	return ""
}

// SetUser adds or changes a user, with the account that signs in.
func (n *Network) SetUser(u docserver.User, account idms.User) error {
	if err := n.Docs().SetUser(u); err != nil {
		return err
	}
	n.IdMS.AddUser(account)
	n.mu.Lock()
	defer n.mu.Unlock()
	n.users[u.ID] = struct{}{}
	return nil
}

// RestartServer replaces the MCPTT server with one that knows no client.
func (n *Network) RestartServer() {
	n.lifecycle.Lock()
	defer n.lifecycle.Unlock()
	if n.ctx.Err() == nil {
		n.server.Swap(n.newServer()).Close()
	}
}

// DropConnections closes every TCP connection, of SIP and of HTTP.
func (n *Network) DropConnections() {
	n.Agent.DropConnections()
	n.web.drop()
}

// Close stops everything, and returns when it has stopped.
func (n *Network) Close() {
	n.lifecycle.Lock()
	defer n.lifecycle.Unlock()
	n.log.mute()
	n.cancel()
	_ = n.Agent.Close()
	n.Registrar.Close()
	if s := n.Server(); s != nil {
		s.Close()
	}
	n.Media.Close()
	n.web.close()
	n.addresses.close()
}

// ErrClosed means that the network has been closed.
var ErrClosed = errors.New("the network is closed")
