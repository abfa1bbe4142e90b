package mcptt

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/client/watch"
	"github.com/mcpttgo/mcptt-go/internal/retry"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipdns"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

const (
	// attemptTimeout bounds one attempt to connect, sign-in aside, which may wait for a person.
	attemptTimeout = 90 * time.Second
	// failoverTimeout is how long a proxy has to answer while there are others to try.
	failoverTimeout = 8 * time.Second
	// statusPatience is how long a server has to say that a new client has no affiliations.
	statusPatience = 3 * time.Second
)

var (
	errProtectionChanged = errors.New("the service configuration has changed the protection of signalling")
	errNetworkChanged    = errors.New("the network has changed")
)

// connect makes one attempt to bring the client to where it can report ready.
func (s *supervisor) connect(ctx context.Context) (*link.Link, error) {
	p := s.signedIn()
	if p == nil {
		var err error
		if p, err = s.signIn(ctx); err != nil {
			return nil, err
		}
	} else if _, err := httpx.Token(ctx, p.tokens); err != nil {
		return nil, failed(StepSignIn, err)
	}
	ctx, cancel := context.WithTimeout(ctx, s.stretch(attemptTimeout))
	defer cancel()
	ctx, abandon := context.WithCancelCause(ctx)
	defer abandon(nil)
	s.mu.Lock()
	s.abandon = abandon
	s.mu.Unlock()
	configured := make(chan struct{})
	l, err := s.enrol(ctx, p, configured)
	if err != nil {
		return nil, err
	}
	if err := s.restore(ctx, p, l, configured); err != nil {
		// A proxy may take the registration and yet have no way to the MCPTT server, or none back to the client.
		if retry.Passing(err) || errors.Is(err, sipua.ErrTimeout) || errors.Is(err, errUnreachable) {
			s.nextProxy()
		}
		s.disconnect(l)
		return nil, err
	}
	return l, nil
}

// completed logs that a step of starting is done.
func (c *Client) completed(level slog.Level, step Step, message string, attributes ...any) {
	c.log.Log(c.ctx, level, message, append(attributes, "step", string(step))...)
}

// stretch lengthens a wait for SIP as much as SIP.T1 is longer than usual.
func (c *Client) stretch(d time.Duration) time.Duration { return sipua.Stretch(d, c.cfg.SIP.T1) }

// enrol gets the identity keys and, beside them, a registered link.
func (s *supervisor) enrol(ctx context.Context, p *parts, configured <-chan struct{}) (*link.Link, error) {
	var l *link.Link
	keyed := make(chan struct{})
	g, ctx := errgroup.WithContext(ctx)
	g.Go(func() error {
		err := s.provision(ctx, p)
		if err == nil {
			close(keyed)
		}
		return failed(StepKeys, err)
	})
	g.Go(func() (err error) {
		if s.cfg.Compatibility.AuthoriseByRegister { // it carries a key
			select {
			case <-keyed:
			case <-ctx.Done():
				return nil
			}
		}
		l, err = s.registerAnywhere(ctx, p, configured)
		return failed(StepRegistration, err)
	})
	err := g.Wait()
	if err == nil && l == nil {
		err = failed(StepRegistration, context.Cause(ctx))
	}
	if err != nil && l != nil {
		s.disconnect(l)
	}
	return l, err
}

func (s *supervisor) provision(ctx context.Context, p *parts) error {
	switch {
	case p.keys == nil:
		s.completed(slog.LevelDebug, StepKeys, "does without identity keys")
		return nil
	case !p.keys.Current():
		if err := p.keys.Provision(ctx); err != nil {
			return err
		}
		s.completed(slog.LevelInfo, StepKeys, "got its identity keys from the key server")
		return nil
	case s.failures > 0:
		// The last attempt may have failed because the KMS has new keys. If it is only out of reach, ours will do.
		ctx, cancel := context.WithTimeout(ctx, failoverTimeout)
		defer cancel()
		if err := p.keys.Provision(ctx); httpx.Permanent(err) || !p.keys.Current() {
			return err
		}
	}
	s.completed(slog.LevelDebug, StepKeys, "has current identity keys")
	return nil
}

func (s *supervisor) register(ctx context.Context, p *parts, target sipdns.Target, configured <-chan struct{}) (*link.Link, error) {
	if s.hasAnotherProxy() {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, s.stretch(failoverTimeout))
		defer cancel()
	}
	cfg := s.linkConfig(p, Proxy{Address: target.Address, Transport: Transport(target.Transport)})
	cfg.SIP.TLS = s.tlsFor(target)
	cfg.Forms, cfg.Log = s.forms, s.log
	cfg.OwnSettings = func(l *link.Link) *sipua.Message {
		if len(p.implicitGroups()) == 0 {
			return nil
		}
		return watch.Settings(p.user).Request(l)
	}
	cfg.OnSettings = func() { p.affiliations.Resist(p.implicitGroups()) }
	cfg.OnRequest = func(l *link.Link, r *sipua.Request) {
		// A call can come the moment that the user is authorised, before the group's key has.
		select {
		case <-configured:
		case <-l.Context().Done():
		}
		select {
		case <-configured: // even if the link has failed since: what has arrived whole is acted on
			s.receive(p, l, r)
		default:
		}
	}
	l, err := link.Dial(ctx, cfg)
	if err != nil {
		return nil, err
	}
	s.mu.Lock()
	s.link = l
	s.mu.Unlock()
	if cfg.ByRegister {
		err = l.MakeKey()
	}
	if err == nil {
		err = l.Register(ctx)
	}
	if err != nil {
		s.disconnect(l)
		return nil, s.cfg.SIP.explainRefusal(err)
	}
	if s.cfg.SIP.GIBA {
		s.habits.Met(habit.GIBA, "the SIP core knows the device by its address: as SIP.GIBA says, the client registers without authentication")
	}
	s.completed(slog.LevelInfo, StepRegistration, "registered with the SIP core", "proxy", target.Address)
	return l, nil
}

// implicitGroups returns the groups that the server affiliates the user to whenever the service settings are published.
func (p *parts) implicitGroups() []GroupID {
	if profile := p.directory.Profile(); profile != nil {
		return profile.ImplicitAffiliations
	}
	return nil
}

// restore authorises the user on a registered link, and brings back all that the user had asked for.
func (s *supervisor) restore(ctx context.Context, p *parts, l *link.Link, configured chan<- struct{}) error {
	ctx, cancel := l.Bind(ctx)
	defer cancel()
	if !s.cfg.Compatibility.AuthoriseByRegister {
		if err := l.MakeKey(); err != nil {
			return failed(StepKeys, err)
		}
	}
	if err := failedOn(l, StepAuthorisation, s.publishSettings(ctx, p, l)); err != nil {
		return err
	}
	s.completed(slog.LevelInfo, StepAuthorisation, "authorised by the MCPTT server")
	p.affiliations.Use(l)
	p.aliases.Use(l)
	p.locator.Use(l)
	subscribe := func(ctx context.Context) error { return s.subscribe(ctx, p, l, configured) }
	if err := s.whileProvingReach(ctx, l, subscribe); err != nil {
		return err
	}
	s.log.Info("got its configuration, groups and group keys")
	if err := failedOn(l, StepSettings, s.publishSettings(ctx, p, l)); err != nil { // now that the profile is known
		return err
	}
	return failedOn(l, StepCall, p.calls.Attach(ctx, l))
}

// subscribe gets the documents and, beside them, the states that the client watches.
func (s *supervisor) subscribe(ctx context.Context, p *parts, l *link.Link, configured chan<- struct{}) error {
	g, each := errgroup.WithContext(ctx)
	g.Go(func() error {
		if err := failedOn(l, StepConfiguration, p.directory.Configure(each, l)); err != nil {
			return err
		}
		s.completed(slog.LevelDebug, StepConfiguration, "got its user profile and the service configuration")
		defer close(configured)
		if err := failedOn(l, StepGroups, p.directory.WatchGroups(each, l)); err != nil {
			return err
		}
		s.completed(slog.LevelDebug, StepGroups, "got its group documents")
		return nil
	})
	g.Go(func() error {
		if err := failedOn(l, StepWatch, p.feeds.Attach(each, l)); err != nil {
			return err
		}
		if err := failedOn(l, StepAffiliation, p.affiliations.Settle(each, s.stretch(statusPatience))); err != nil {
			return err
		}
		return failedOn(l, StepAlias, p.aliases.Settle(each, s.stretch(statusPatience)))
	})
	return g.Wait()
}

// failedOn is failed for a step on a link. When that fails, its fault says more than the request that it cut short.
func failedOn(l *link.Link, step Step, err error) error { return failed(step, cmp.Or(faultOf(l), err)) }
