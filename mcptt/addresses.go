package mcptt

import (
	"cmp"
	"fmt"
	"log/slog"
	"net/http"
	"net/url"
	"strings"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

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
	if a.Server == "" && hasOneServer(initial) {
		a.Server = initial.CMS
		c.habits.Met(habit.NoServerURI, "the initial configuration has no <Server-URI>, so the one SIP URI of its other servers is taken for the MCPTT server's")
	}
	a.CMSRoot, a.GMSRoot = cmp.Or(a.CMSRoot, initial.CMSRoot, c.cfg.ConfigRoot), cmp.Or(a.GMSRoot, initial.GMSRoot)
	a.CMS = cmp.Or(a.CMS, sip(initial.CMS), a.Server)
	a.GMS = cmp.Or(a.GMS, sip(initial.GMSSubscriptionURI), sip(initial.GMS), a.Server)
	if a.KMS != "" && !strings.Contains(a.KMS, "://") && !isSIP(a.KMS) { // a KMS is often named by its host alone
		a.KMS = "https://" + a.KMS
	}
	given := c.cfg.Addresses
	switch {
	case !isSIP(a.Server):
		return a, unusable("Server", given.Server, a.Server, "a SIP URI")
	case !c.cfg.Insecure.NoKeys && !strings.HasPrefix(a.KMS, "http"):
		return a, fmt.Errorf("%w; for a network without a key management server, set Insecure.NoKeys, which leaves only TLS as protection",
			unusable("KMS", given.KMS, a.KMS, "an https URL"))
	case !strings.HasPrefix(a.CMSRoot, "http"):
		return a, unusable("CMSRoot", given.CMSRoot, a.CMSRoot, "an https URL")
	case !strings.HasPrefix(a.GMSRoot, "http"):
		return a, unusable("GMSRoot", given.GMSRoot, a.GMSRoot, "an https URL")
	}
	return a, nil
}

// unusable is the error for a field of Addresses. It was configured as given, and has come to hold found.
func unusable(field, given, found, want string) error {
	if given != "" {
		return fmt.Errorf("set Addresses.%s to %s: it is %q", field, want, given)
	}
	return fmt.Errorf("set Addresses.%s: the initial configuration gives %q, which is not %s", field, found, want)
}

// hasOneServer reports whether the CMS and the GMS have one and the same SIP URI, as where one program plays every part.
func hasOneServer(initial *cm.InitialConfig) bool {
	return isSIP(initial.CMS) && sipua.SameURI(initial.GMS, initial.CMS) &&
		sipua.SameURI(cmp.Or(initial.GMSSubscriptionURI, initial.GMS), initial.CMS)
}

// httpProxy returns the address of the home HTTP proxy, or "" if the servers are reached directly.
func (c *Client) httpProxy(initial *cm.InitialConfig) string {
	if c.cfg.HTTP.NoProxy {
		return ""
	}
	return cmp.Or(c.cfg.HTTP.Proxy, initial.HTTPProxy)
}

// httpClient returns the client for the key, configuration and group servers.
func (c *Client) httpClient(initial *cm.InitialConfig, a Addresses) (*http.Client, error) {
	proxy := c.httpProxy(initial)
	if proxy == "" {
		return c.http.Direct(), nil
	}
	var doubt httpx.Doubt
	if c.cfg.HTTP.Proxy == "" { // the application's own choice is never gone round
		doubt.Servers = []string{initial.AuthURL, initial.TokenURL, initial.KMS, initial.CMSRoot, initial.GMSRoot, a.KMS, a.CMSRoot, a.GMSRoot}
		doubt.OnDirect = func() {
			c.habits.Met(habit.FalseHTTPProxy, "the HTTP proxy of the initial configuration is one of its own servers and forwards nothing, so the others are reached directly")
		}
	}
	web, err := c.http.ViaDoubtful(proxy, doubt)
	if err != nil {
		return nil, fmt.Errorf("the HTTP proxy %q (see HTTP.Proxy and HTTP.NoProxy): %w", withoutPassword(proxy), err)
	}
	return web, nil
}

func (c *Client) logAddresses(initial *cm.InitialConfig, a Addresses) {
	if c.cfg.Insecure.NoKeys {
		a.KMS = ""
	}
	c.completed(slog.LevelDebug, StepInitialConfig, "found the servers", "server", a.Server, "kms", withoutPassword(a.KMS),
		"cms_root", withoutPassword(a.CMSRoot), "gms_root", withoutPassword(a.GMSRoot), "http_proxy", withoutPassword(c.httpProxy(initial)))
}

// withoutPassword returns an address, with or without its scheme, in a form that can be shown.
func withoutPassword(address string) string {
	if !strings.Contains(address, "@") || isSIP(address) {
		return address
	}
	if u, err := url.Parse(address); err == nil && u.Host != "" {
		return u.Redacted()
	}
	return address[strings.LastIndex(address, "@")+1:]
}
