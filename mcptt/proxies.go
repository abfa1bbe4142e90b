package mcptt

import (
	"cmp"
	"context"
	"crypto/tls"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/mcpttgo/mcptt-go/internal/client/link"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipdns"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
)

// targets are the places that DNS gives for one of SIP.Proxies.
type targets struct {
	untried []sipdns.Target // the first is the one in use
	failed  []sipdns.Target
}

// renew takes the result of a new look-up. Those that have failed go last.
func (t *targets) renew(found []sipdns.Target) {
	rank := func(target sipdns.Target) int { return slices.Index(t.failed, target) }
	t.untried = slices.SortedStableFunc(slices.Values(found), func(a, b sipdns.Target) int { return rank(a) - rank(b) })
}

// skip gives up the target in use, if there is one.
func (t *targets) skip() {
	if len(t.untried) > 0 {
		t.failed = append(t.failed, t.untried[0])
		t.untried = t.untried[1:]
	}
}

// exhausted reports whether every target has failed.
func (t *targets) exhausted() bool {
	return len(t.untried) == 0 || slices.Contains(t.failed, t.untried[0])
}

// hasAnotherProxy reports whether there is one to fail over to. Only the supervisor may ask.
func (c *Client) hasAnotherProxy() bool {
	return len(c.cfg.SIP.Proxies) > 1 || len(c.targets.untried)+len(c.targets.failed) > 1
}

// nextProxy has the next attempt begin with another proxy.
func (s *supervisor) nextProxy() {
	s.targets.skip()
	if s.targets.exhausted() {
		s.targets = targets{}
		s.proxy = (s.proxy + 1) % len(s.cfg.SIP.Proxies)
	}
}

// registerAnywhere tries each proxy in turn, and each of its targets (RFC 3263 4.3).
func (s *supervisor) registerAnywhere(ctx context.Context, p *parts, configured <-chan struct{}) (l *link.Link, err error) {
	for range s.cfg.SIP.Proxies {
		proxy := s.cfg.SIP.Proxies[s.proxy]
		if l, err = s.registerAt(ctx, p, proxy, configured); err == nil {
			return l, nil
		}
		err = fmt.Errorf("%s: %w", proxy.Address, err)
		if endsFailover(ctx, err) {
			break
		}
		s.nextProxy()
	}
	return nil, err
}

func endsFailover(ctx context.Context, err error) bool {
	refusal, refused := errors.AsType[*sipua.StatusError](err)
	return ctx.Err() != nil || refused && refusesUser(refusal)
}

func (s *supervisor) registerAt(ctx context.Context, p *parts, proxy Proxy, configured <-chan struct{}) (*link.Link, error) {
	sip := s.cfg.SIP
	found, err := sipdns.Locate(ctx, sipdns.Query{
		Address: proxy.Address, Transport: sipua.Transport(strings.ToUpper(string(proxy.Transport))),
		NoTLS: sip.IPsec != nil, LocalIP: sip.LocalIP, Network: s.cfg.network, Resolver: sip.Resolver, T1: sip.T1,
	})
	s.targets.renew(found)
	if err != nil {
		return nil, err
	}
	for {
		target := s.targets.untried[0]
		l, err := s.register(ctx, p, target, configured)
		switch {
		case err == nil && target.Service != "":
			s.habits.Met(habit.DomainOnly, fmt.Sprintf("the proxy is given as a domain: the SRV records of %s lead to %s over %s",
				target.Service, target.Address, target.Transport))
			return l, nil
		case err == nil:
			return l, nil
		case len(s.targets.untried) > 1 && !endsFailover(ctx, err):
			s.log.Warn("tries the proxy's next address", "proxy", target.Address, "error", err)
			s.targets.skip()
		case target.Service != "":
			return nil, fmt.Errorf("%s over %s, from the SRV records of %s: %w", target.Address, target.Transport, target.Service, err)
		default:
			return nil, err
		}
	}
}

// tlsFor returns the settings with which a target's certificate is checked against the configured name.
func (c *Client) tlsFor(target sipdns.Target) *tls.Config {
	config := cmp.Or(c.cfg.TLS.Clone(), &tls.Config{MinVersion: tls.VersionTLS12})
	config.ServerName = cmp.Or(config.ServerName, target.ServerName)
	return config
}
