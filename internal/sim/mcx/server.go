package mcx

import (
	"context"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/sim/arbiter"
	"github.com/mcpttgo/mcptt-go/internal/sim/docserver"
	"github.com/mcpttgo/mcptt-go/internal/sim/mediaserver"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// patience is how long the server waits for what should happen at once, such as
// an automatic answer. It is also TNG1.
const patience = 5 * time.Second

// Core is the SIP core in front of the server. It must not call the server.
type Core interface {
	// Client returns the identity by which the server knows the device that m comes from or goes to:
	// its public user identity or, if another device has registered that first, its GRUU.
	Client(m *sipua.Message, fromDevice bool) string
	// Route sets the Request-URI, Route and Flow that take m to a device.
	Route(identity string, m *sipua.Message) bool
}

// Config describes a Server.
type Config struct {
	Agent *sipua.Agent
	Core  Core
	Docs  *docserver.Server
	Media *mediaserver.Server
	Log   *slog.Logger
	// Habits are those of the whole network.
	Habits habit.Set

	// Domain is the host of session identities and warnings.
	Domain string
	// PSI, CMS and GMS are the public service identities of the three servers.
	PSI, CMS, GMS string
	// SessionPSI is that of pre-established sessions, with habit.SessionURI.
	SessionPSI string
	// Ring returns the identity keys of one of them.
	Ring func(psi string) (*mikey.Ring, error)
	// Signer names the user whose UID a MIKEY message shows in place of a URI.
	Signer func(mikey.Summary) mcid.User
	// Verify returns the user of an access token that is good for one of the servers.
	Verify func(token, psi string) (mcid.User, error)

	// Addr is where media sockets are opened.
	Addr netip.Addr
	ICE  mediaserver.ICEMode
	// Floor has the floor control settings that no document gives.
	Floor arbiter.Config
	// Reliable sends provisional responses reliably, and a 183 before each 200.
	Reliable bool
	// MaxExpires is the most that is granted to anything that must be refreshed; 0 sets no limit.
	MaxExpires time.Duration
}

// Server is the MCPTT server. Its methods are safe for concurrent use.
type Server struct {
	cfg    Config
	keys   keyStore
	ctx    context.Context
	cancel context.CancelFunc
	work   sync.WaitGroup

	// mu guards what follows and all that it points to. Nothing waits for the
	// network while holding it.
	mu       sync.Mutex
	devices  map[string]*device // by public user identity
	accounts map[mcid.User]*account
	groups   map[mcid.Group]*group
	calls    map[string]*call // by the user part of the session identity
	links    map[*sipua.Session]*link
	changed  chan struct{} // closed at the next unlock; nil while nobody waits
}

// New returns a server that knows no client yet. The owner of the agent passes
// it requests, and makes it the agent's filter.
func New(cfg Config) *Server {
	s := &Server{
		cfg:      cfg,
		keys:     keyStore{all: map[keyOwner]*keying{}, opened: map[keyOwner]keying{}},
		devices:  map[string]*device{},
		accounts: map[mcid.User]*account{},
		groups:   map[mcid.Group]*group{},
		calls:    map[string]*call{},
		links:    map[*sipua.Session]*link{},
	}
	s.ctx, s.cancel = context.WithCancel(context.Background())
	return s
}

// Close forgets everything without a word to the clients, as a crash would.
func (s *Server) Close() {
	s.locked(func() {
		s.cancel()
		for _, d := range s.devices {
			s.unbind(d)
			s.forgetDialogs(d)
		}
	})
	s.work.Wait()
}

// request is a request with its mcptt-info, from a known device.
type request struct {
	*sipua.Request
	from *device
	info sipbody.Info
}

// Handle answers a request outside a dialog, whose sender the SIP core has identified.
func (s *Server) Handle(r *sipua.Request, identity string) {
	switch {
	case s.cfg.Core.Client(r.Message, true) != identity: // From chose the CSK that opened it
		s.answer(r, s.explain(403, "From is not an identity of the registered device"))
	case r.Method == sipua.SUBSCRIBE && r.Event() == "xcap-diff":
		s.answer(r, s.subscribeDocuments(r, identity))
	default:
		s.serve(r, func() *device { return s.device(identity) }, s.dispatch)
	}
}

// serve checks a request's bodies, and hands it to a handler under the lock.
func (s *Server) serve(r *sipua.Request, from func() *device, handle func(request) refusal) {
	info, refused := s.readInfo(r.Body)
	if refused == nil && !s.tryLocked(func() { refused = handle(request{r, from(), info}) }) {
		refused = sipua.NewResponse(503)
	}
	s.answer(r, refused)
}

func (s *Server) dispatch(r request) refusal {
	event := r.Event()
	switch {
	case !s.isAddressed(r.URI):
		return s.explain(404, "%s is not a public service identity of this server", r.URI) // 6.3.7.1
	case r.Method == sipua.PUBLISH && event == "poc-settings":
		return s.publishSettings(r)
	case r.from.account == nil:
		return s.refuse(404, warnUnknownUser)
	}
	s.noteLocation(r.from, r.Body)
	switch r.Method {
	case sipua.INVITE:
		return s.receiveInvite(r)
	case sipua.REFER:
		return s.receiveRefer(r, s.links[r.TargetSession()])
	case sipua.MESSAGE:
		return s.receiveMessage(r)
	case sipua.PUBLISH:
		return s.publishPresence(r)
	case sipua.SUBSCRIBE:
		return s.receiveSubscribe(r)
	default:
		return sipua.NewResponse(405).With("Allow", "INVITE, MESSAGE, PUBLISH, REFER, SUBSCRIBE")
	}
}

// isAddressed reports whether a Request-URI is one of the participating function's.
func (s *Server) isAddressed(uri string) bool {
	forSessions := s.cfg.Habits.Has(habit.SessionURI) && sipua.SameURI(uri, s.cfg.SessionPSI)
	return forSessions || sipua.SameURI(uri, s.cfg.PSI) || s.isSessionIdentity(uri)
}

// answer sends a response, unless it is nil, and reports whether it went out.
func (s *Server) answer(r *sipua.Request, res *sipua.Message) bool {
	if res == nil {
		return false
	}
	if res.Status >= 400 {
		s.cfg.Log.Info("request refused", "request", r.Message, "status", res.Status, "warning", res.Header.Get("Warning"))
	}
	err := r.Respond(s.assert(res))
	if err != nil {
		s.cfg.Log.Info("response not sent", "request", r.Message, "error", err)
		_ = r.Reply(500) // in case the response itself was at fault
	}
	return err == nil
}

// assert names the participating function as the sender of m.
func (s *Server) assert(m *sipua.Message) *sipua.Message {
	if !m.Header.Has("P-Asserted-Identity") {
		m.With("P-Asserted-Identity", address(s.cfg.PSI))
	}
	return m
}

// limit cuts a lifetime to what the server grants.
func (s *Server) limit(asked time.Duration) time.Duration {
	if s.cfg.MaxExpires > 0 {
		return min(asked, s.cfg.MaxExpires)
	}
	return asked
}

func address(uri string) string { return sipua.Address{URI: uri}.String() }
