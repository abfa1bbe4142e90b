package mcptt

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"strings"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/internal/httpx"
	"github.com/mcpttgo/mcptt-go/internal/store"
)

// signIn takes the steps that need no SIP and are done once: it finds the network and signs the user in.
func (c *Client) signIn(ctx context.Context) (*parts, error) {
	p := &parts{records: store.Records{Store: c.cfg.Store, Report: c.reporter(StepStore)}, id: c.cfg.ClientID, initial: c.cfg.InitialConfig}
	var err error
	if p.id == "" {
		if p.id, err = p.records.ClientID(ctx); err != nil {
			return nil, failed(StepStore, err)
		}
	}
	p.device = cmp.Or(c.cfg.DeviceID, string(p.id))
	var session *idm.Session
	if p.initial == nil {
		p.initial, err = c.fetchInitialConfig(ctx, p.device, nil)
	}
	// Some servers want a token even for the document that says where to get one.
	if e, refused := errors.AsType[*Error](err); refused && (e.Status == 401 || e.Status == 403) {
		if session, err = c.authenticate(ctx, &cm.InitialConfig{}); errors.Is(err, idm.ErrConfig) {
			return nil, failed(StepInitialConfig, fmt.Errorf("the server wants a token first, so Config.IdM must name the identity server: %w", e.Err))
		}
		if err == nil {
			p.initial, err = c.fetchInitialConfig(ctx, p.device, session)
		}
	}
	if err != nil {
		return nil, err
	}
	if p.addresses, err = c.addresses(p.initial); err != nil {
		return nil, failed(StepInitialConfig, httpx.MarkPermanent(err))
	}
	if session == nil {
		if session, err = c.authenticate(ctx, p.initial); err != nil {
			return nil, err
		}
	}
	p.tokens, p.user = session, session.User()
	c.log.Info("signed in", "user", p.user)
	if err := c.assemble(p); err != nil {
		return nil, failed(StepInitialConfig, httpx.MarkPermanent(err))
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	c.parts = p
	return p, nil
}

func (c *Client) fetchInitialConfig(ctx context.Context, device string, tokens oauth2.TokenSource) (*cm.InitialConfig, error) {
	ctx, cancel := context.WithTimeout(ctx, attemptTimeout)
	defer cancel()
	web, err := c.httpClient("")
	if err != nil {
		return nil, failed(StepInitialConfig, err)
	}
	server, err := cm.NewClient(cm.Config{Root: c.cfg.ConfigRoot, HTTPClient: web, Tokens: tokens})
	if err != nil {
		return nil, failed(StepInitialConfig, httpx.MarkPermanent(fmt.Errorf("ConfigRoot: %w", err)))
	}
	initial, err := server.InitialConfig(ctx, device)
	return initial, failed(StepInitialConfig, err)
}

func (c *Client) authenticate(ctx context.Context, initial *cm.InitialConfig) (*idm.Session, error) {
	cfg := c.cfg.IdM
	cfg.AuthURL, cfg.TokenURL = cmp.Or(cfg.AuthURL, initial.AuthURL), cmp.Or(cfg.TokenURL, initial.TokenURL)
	cfg.HTTPClient = cmp.Or(cfg.HTTPClient, c.http.Direct())
	session, err := idm.SignIn(ctx, cfg, c.cfg.Login)
	return session, failed(StepSignIn, err)
}

// httpClient returns the client for the key, configuration and group servers. proxy is the initial configuration's.
func (c *Client) httpClient(proxy string) (*http.Client, error) {
	if proxy = cmp.Or(c.cfg.HTTP.Proxy, proxy); proxy == "" || c.cfg.HTTP.NoProxy {
		return c.http.Direct(), nil
	}
	web, err := c.http.Via(proxy)
	if err != nil {
		return nil, fmt.Errorf("the HTTP proxy (see HTTP.Proxy and HTTP.NoProxy): %w", err)
	}
	return web, nil
}

func isSIP(uri string) bool { return strings.HasPrefix(uri, "sip:") || strings.HasPrefix(uri, "sips:") }

// addresses joins the configured addresses and those of the initial configuration.
func (c *Client) addresses(initial *cm.InitialConfig) (Addresses, error) {
	sip := func(uri string) string {
		if isSIP(uri) {
			return uri
		}
		return ""
	}
	a := c.cfg.Addresses
	a.Server, a.KMS = cmp.Or(a.Server, initial.ServerURI), cmp.Or(a.KMS, initial.KMS)
	a.CMSRoot, a.GMSRoot = cmp.Or(a.CMSRoot, initial.CMSRoot, c.cfg.ConfigRoot), cmp.Or(a.GMSRoot, initial.GMSRoot)
	a.CMS = cmp.Or(a.CMS, sip(initial.CMS), a.Server)
	a.GMS = cmp.Or(a.GMS, sip(initial.GMSSubscriptionURI), sip(initial.GMS), a.Server)
	if a.KMS != "" && !strings.Contains(a.KMS, "://") && !isSIP(a.KMS) { // a KMS is often named by its host alone
		a.KMS = "https://" + a.KMS
	}
	missing := func(field, value, want string) error {
		return fmt.Errorf("set Addresses.%s: the initial configuration gives %q, which is not %s", field, value, want)
	}
	switch {
	case !isSIP(a.Server):
		return a, missing("Server", a.Server, "a SIP URI")
	case !c.cfg.Insecure.NoKeys && !strings.HasPrefix(a.KMS, "http"):
		return a, missing("KMS", a.KMS, "an https URL")
	case !strings.HasPrefix(a.CMSRoot, "http"):
		return a, missing("CMSRoot", a.CMSRoot, "an https URL")
	case !strings.HasPrefix(a.GMSRoot, "http"):
		return a, missing("GMSRoot", a.GMSRoot, "an https URL")
	}
	return a, nil
}
