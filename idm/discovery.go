package idm

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/coreos/go-oidc/v3/oidc"

	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

var errNotJSON = errors.New("the response is not the expected JSON")

// discover fills in what c leaves out (OpenID Connect Discovery 4).
func (c *Config) discover(ctx context.Context) error {
	if c.AuthURL != "" && c.TokenURL != "" && c.Issuer != "" && (c.KeysURL != "" || len(c.Keys) > 0) {
		return nil
	}
	last := errors.New("nowhere to look")
	for _, base := range c.issuerCandidates() {
		var found oidc.ProviderConfig
		err := c.getJSON(ctx, base+"/.well-known/openid-configuration", &found)
		switch {
		case refused(err), errors.Is(err, errNotJSON):
			last = err
		case err != nil:
			return fmt.Errorf("discovery: %w", err)
		case c.Issuer != "" && found.IssuerURL != "" && !c.describedBy(found) && strings.HasPrefix(c.Issuer, "https://"):
			// Even a final slash counts (Discovery 4.3).
			return fmt.Errorf("%w: Issuer is %q, but the server there describes another issuer, %.200q: if that is the one meant, set Issuer to exactly that",
				ErrConfig, c.Issuer, found.IssuerURL)
		case !c.describedBy(found):
			last = fmt.Errorf("%s describes another issuer, %.200q", base, found.IssuerURL)
		default:
			c.Issuer = found.IssuerURL
			c.AuthURL = cmp.Or(c.AuthURL, found.AuthURL)
			c.TokenURL = cmp.Or(c.TokenURL, found.TokenURL)
			c.KeysURL = cmp.Or(c.KeysURL, found.JWKSURL)
			return nil
		}
	}
	return fmt.Errorf("%w: without discovery, set AuthURL, TokenURL, Issuer, and Keys or KeysURL: %w", ErrConfig, last)
}

// issuerCandidates lists the URLs under which the metadata may be. The UE initial
// configuration names no issuer, but that is as a rule a prefix of its endpoints.
func (c *Config) issuerCandidates() []string {
	if strings.HasPrefix(c.Issuer, "https://") {
		return []string{strings.TrimSuffix(c.Issuer, "/")}
	}
	u, err := url.Parse(c.AuthURL)
	if err != nil || u.Host == "" {
		return nil
	}
	origin, path := u.Scheme+"://"+u.Host, u.EscapedPath()
	candidates := []string{origin}
	for i := 1; i < len(path); i++ {
		if path[i] == '/' {
			candidates = append(candidates, origin+path[:i])
		}
	}
	if strings.HasPrefix(c.TokenURL, origin+"/") { // WSO2's issuer is its token endpoint
		candidates = append(candidates, c.TokenURL)
	}
	return candidates
}

// describedBy tells the configured server from other tenants of the same host.
func (c *Config) describedBy(found oidc.ProviderConfig) bool {
	if c.Issuer != "" {
		return found.IssuerURL == c.Issuer
	}
	return found.IssuerURL != "" && (sameEndpoint(found.AuthURL, c.AuthURL) || sameEndpoint(found.TokenURL, c.TokenURL))
}

// sameEndpoint compares two URLs without their queries.
func sameEndpoint(a, b string) bool {
	u, errA := url.Parse(a)
	v, errB := url.Parse(b)
	return errA == nil && errB == nil && a != "" && httpx.Origin(u) == httpx.Origin(v) &&
		u.Opaque == v.Opaque && cmp.Or(u.Path, "/") == cmp.Or(v.Path, "/")
}

func (c *Config) getJSON(ctx context.Context, address string, into any) error {
	server, err := httpx.NewBearer(c.HTTPClient, nil, address)
	if err != nil {
		return fmt.Errorf("%w: %w", ErrConfig, err)
	}
	resp, err := server.Do(ctx, httpx.Request{URL: address})
	if err != nil {
		return err
	}
	if json.Unmarshal(bytes.TrimPrefix(resp.Body, []byte("\ufeff")), into) != nil {
		return fmt.Errorf("GET %s: %w", address, errNotJSON)
	}
	return nil
}
