package mcptt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"log/slog"
	"time"

	"golang.org/x/sync/errgroup"

	"github.com/mcpttgo/mcptt-go/internal/feed"
	"github.com/mcpttgo/mcptt-go/internal/httpx"
	"github.com/mcpttgo/mcptt-go/internal/link"
	"github.com/mcpttgo/mcptt-go/internal/sipua"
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
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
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
		// A proxy may take the registration and yet have no way to the MCPTT server.
		if status := sipua.StatusOf(err); status == 408 || status >= 500 || errors.Is(err, sipua.ErrTimeout) {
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

func (s *supervisor) nextProxy() { s.proxy = (s.proxy + 1) % len(s.cfg.SIP.Proxies) }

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
		for range s.cfg.SIP.Proxies {
			proxy := s.cfg.SIP.Proxies[s.proxy]
			if l, err = s.register(ctx, p, proxy, configured); err == nil {
				return nil
			}
			err = fmt.Errorf("%s: %w", proxy.Address, err)
			if refusal, ok := errors.AsType[*sipua.StatusError](err); ctx.Err() != nil || ok && refusesUser(refusal) {
				break
			}
			s.nextProxy()
		}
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

func (s *supervisor) register(ctx context.Context, p *parts, proxy Proxy, configured <-chan struct{}) (*link.Link, error) {
	if len(s.cfg.SIP.Proxies) > 1 {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeout(ctx, failoverTimeout)
		defer cancel()
	}
	cfg := s.linkConfig(p, proxy)
	cfg.OwnSettings = func(l *link.Link) *sipua.Message {
		if len(p.implicitGroups()) == 0 {
			return nil
		}
		return feed.Settings(p.user).Request(l)
	}
	cfg.OnSettings = func() { p.affiliations.Resist(p.implicitGroups()) }
	cfg.OnRequest = func(l *link.Link, r *sipua.Request) {
		// A call can come the moment that the user is authorised, before the group's key has.
		select {
		case <-configured:
			s.receive(p, l, r)
		case <-l.Context().Done():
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
		return nil, err
	}
	s.completed(slog.LevelInfo, StepRegistration, "registered with the SIP core", "proxy", proxy.Address)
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
	// When the link fails, its fault says more than the request that it cut short.
	step := func(step Step, err error) error { return failed(step, cmp.Or(faultOf(l), err)) }
	if !s.cfg.Compatibility.AuthoriseByRegister {
		if err := l.MakeKey(); err != nil {
			return failed(StepKeys, err)
		}
	}
	if err := step(StepAuthorisation, s.publishSettings(ctx, p, l)); err != nil {
		return err
	}
	s.completed(slog.LevelInfo, StepAuthorisation, "authorised by the MCPTT server")
	p.affiliations.Use(l)
	p.aliases.Use(l)
	p.locator.Use(l)
	g, each := errgroup.WithContext(ctx)
	g.Go(func() error {
		if err := step(StepConfiguration, p.directory.Configure(each, l)); err != nil {
			return err
		}
		s.completed(slog.LevelDebug, StepConfiguration, "got its user profile and the service configuration")
		defer close(configured)
		if err := step(StepGroups, p.directory.WatchGroups(each, l)); err != nil {
			return err
		}
		s.completed(slog.LevelDebug, StepGroups, "got its group documents")
		return nil
	})
	g.Go(func() error {
		if err := step(StepWatch, p.feeds.Attach(each, l)); err != nil {
			return err
		}
		if err := step(StepAffiliation, p.affiliations.Settle(each, statusPatience)); err != nil {
			return err
		}
		return step(StepAlias, p.aliases.Settle(each, statusPatience))
	})
	if err := g.Wait(); err != nil {
		return err
	}
	s.log.Info("got its configuration, groups and group keys")
	if err := step(StepSettings, s.publishSettings(ctx, p, l)); err != nil { // now that the profile is known
		return err
	}
	return step(StepCall, p.calls.Attach(ctx, l))
}
