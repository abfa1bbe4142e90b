// Package link is a client's attachment to its MCPTT server: one SIP agent, its
// registration, the service authorisation, and the keys that protect them
// (TS 24.379 7.2).
//
// A link is never mended. When any part of it is lost it fails as a whole, and
// its owner makes a new one, with new keys.
package link

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync"
	"sync/atomic"
	"time"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/body/protect"
	"github.com/mcpttgo/mcptt-go/internal/body/sipbody"
	"github.com/mcpttgo/mcptt-go/internal/retry"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/syncx"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// ErrDown is the error of an operation that needs a link while there is none.
var ErrDown = errors.New("not connected to the MCPTT server")

// ErrRegistration is wrapped by the fault of a link whose registration has ended.
var ErrRegistration = errors.New("the registration has ended")

// Config describes a link.
type Config struct {
	SIP      sipua.ClientConfig
	Register sipua.RegisterOptions
	// ByRegister authorises in the REGISTER (7.2.1) rather than the PUBLISH (7.2.2).
	ByRegister bool

	Server string // the public service identity of the participating function
	User   mcid.User
	Client mcid.Client
	Tokens oauth2.TokenSource
	Retry  retry.Policy

	Keys           *mikey.Ring // nil when there is no KMS, and so no CSK
	Protection     protect.Options
	BareFlags      bool // see sipbody.Info
	ShowIdentities bool // see Link.HidesIdentities
	Habits         *habit.Memory
	Log            *slog.Logger // may be nil
	Forms          *Forms       // if nil, the link starts from Habits

	// OwnState returns a SUBSCRIBE whose NOTIFY the client must be able to open, for the link to be of any use.
	OwnState func(*Link) *sipua.Message
	// OwnSettings returns a SUBSCRIBE to the user's service settings, or nil if publishing them again affiliates to nothing.
	OwnSettings func(*Link) *sipua.Message
	// OnSettings is called before each PUBLISH of the service settings. It must not block.
	OnSettings func()
	// OnRequest gets each INVITE and MESSAGE but a CSK download.
	OnRequest func(*Link, *sipua.Request)
}

// Link is one attachment. Its methods may be called from any goroutine.
type Link struct {
	Agent *sipua.Agent

	cfg    Config
	ctx    context.Context
	fail   context.CancelCauseFunc
	dialed chan struct{}
	server *peer

	protectionConfirmed atomic.Bool
	uriTrial            atomic.Uint32 // a uriTrial

	settingsTurn syncx.Turn
	publication  *sipua.Publication // guarded by settingsTurn

	mu            sync.Mutex
	peers         map[string]*peer // the CMS and GMS, by public service identity
	registration  *sipua.Registration
	settings      sipbody.Settings
	token         *oauth2.Token // the last one sent
	newest        time.Time     // no CSK that was made before this is taken
	newestKeys    []mikey.KeyID // those taken that were made just then
	subscriptions map[*Subscription]struct{}
	tasks         sync.WaitGroup
}

// Dial connects to the proxy, for which it needs no keys yet. The caller must Close the link.
func Dial(ctx context.Context, cfg Config) (*Link, error) {
	if cfg.Forms == nil {
		cfg.Forms = NewForms(cfg.Habits)
	}
	cfg.Log = cmp.Or(cfg.Log, slog.New(slog.DiscardHandler))
	l := &Link{cfg: cfg, dialed: make(chan struct{}), peers: map[string]*peer{}, subscriptions: map[*Subscription]struct{}{}}
	l.newest = time.Now().Add(-clockSkew)
	l.server = newPeer(cfg.Server, cfg.Protection)
	var err error
	cfg.SIP.Filter, cfg.SIP.OnRequest = filter{l}, l.onRequest
	if l.Agent, err = sipua.Dial(ctx, cfg.SIP); err != nil {
		return nil, err
	}
	l.ctx, l.fail = context.WithCancelCause(l.Agent.Context())
	close(l.dialed)
	return l, nil
}

// Context ends when the link has failed, with the fault as its cause.
func (l *Link) Context() context.Context { return l.ctx }

// Err returns why the link has failed, or nil.
func (l *Link) Err() error { return context.Cause(l.ctx) }

// Protection returns how the link protects signalling.
func (l *Link) Protection() protect.Options { return l.cfg.Protection }

// ConfirmProtection says that the service configuration is known. Until then a subscription
// outlasts NOTIFYs in clear, since that document may yet turn protection off.
func (l *Link) ConfirmProtection() { l.protectionConfirmed.Store(true) }

// Retry returns the delays between attempts at whatever is done over the link.
func (l *Link) Retry() retry.Policy { return l.cfg.Retry }

// Fail gives the link up.
func (l *Link) Fail(cause error) { l.fail(cause) }

// Bind returns a context that also ends when the link fails.
func (l *Link) Bind(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, cancel := context.WithCancelCause(ctx)
	stop := context.AfterFunc(l.ctx, func() { cancel(l.Err()) })
	return ctx, func() { stop(); cancel(nil) }
}

// Go runs f on a goroutine that Close waits for, unless the link has failed. f must return when the link fails.
func (l *Link) Go(f func()) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.Err() == nil {
		l.tasks.Go(f)
	}
}

// Check returns the error of a request, having given the link up if the error shows that it is dead.
func (l *Link) Check(err error) error {
	status, refused := errors.AsType[*sipua.StatusError](err)
	// The server has forgotten the user, as after a restart; or the proxy is silent.
	if refused && status.Status == 404 && status.WarningCode == warningUserUnknown || errors.Is(err, sipua.ErrTimeout) {
		l.Fail(err)
	}
	return err
}

// Leave takes back, side by side, what the link has set up on the network, until ctx ends.
func (l *Link) Leave(ctx context.Context) {
	var wg sync.WaitGroup
	l.mu.Lock()
	for s := range l.subscriptions {
		wg.Go(func() { _ = s.Close(ctx) })
	}
	registration := l.registration
	l.mu.Unlock()
	wg.Wait()
	// Errors change nothing: what cannot be taken back expires.
	_ = l.removeSettings(ctx)
	if registration != nil {
		_ = registration.Remove(ctx)
	}
}

// Close frees the link without a word to the network, and returns when its goroutines have ended.
func (l *Link) Close() {
	l.mu.Lock()
	l.Fail(ErrDown)
	l.mu.Unlock()
	_ = l.Agent.Close()
	l.tasks.Wait()
}

// failWhenEnded ties the link's fate to something that it keeps on the network.
func (l *Link) failWhenEnded(what error) func(error) {
	return func(err error) {
		if !errors.Is(err, sipua.ErrEnded) {
			l.Fail(fmt.Errorf("%w: %w", what, err))
		}
	}
}

func (l *Link) onRequest(r *sipua.Request) {
	<-l.dialed
	switch {
	case isDownload(r):
		l.downloadKey(r)
	case r.Method == sipua.MESSAGE || r.Method == sipua.INVITE:
		l.cfg.OnRequest(l, r)
	default:
		_ = r.Respond(sipua.NewResponse(405).With("Allow", "INVITE, MESSAGE"))
	}
}

// Info returns an mcptt-info body in the form that this server takes.
func (l *Link) Info(info sipbody.Info) mimebody.Part {
	info.BareFlags = l.cfg.BareFlags
	return info.Part()
}
