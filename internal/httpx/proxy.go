package httpx

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
)

// Via returns a client that sends everything through the home HTTP proxy, given
// as an https URL or as host:port.
//
// This is not a CONNECT proxy. TLS ends at the proxy, its name is the one
// checked, and one connection serves every server behind it (TS 24.482 5.4,
// A.2.1.2).
func (p *Pool) Via(proxy string) (*http.Client, error) {
	if !strings.Contains(proxy, "://") {
		proxy = "https://" + proxy
	}
	u, err := url.Parse(proxy)
	if err != nil || u.Scheme != "https" || u.Hostname() == "" || u.User != nil {
		return nil, MarkPermanent(fmt.Errorf("the HTTP proxy must be https://host[:port]: %w", ErrOrigin))
	}
	client := p.Direct()
	client.Transport = &viaProxy{next: client.Transport, host: u.Host}
	return client, nil
}

// WithoutProxy returns client without the home HTTP proxy that [Pool.Via] gave
// it: the IdM server is always reached directly (TS 24.482 A.2.1.2).
func WithoutProxy(client *http.Client) *http.Client {
	if client == nil {
		return nil
	}
	direct := *client
	if via, ok := client.Transport.(*viaProxy); ok {
		direct.Transport = via.next
	}
	return &direct
}

type viaProxy struct {
	next http.RoundTripper
	host string
}

func (t *viaProxy) RoundTrip(req *http.Request) (*http.Response, error) {
	out := req.Clone(req.Context())
	out.Host = req.URL.Host
	// The transport dials Host and writes Opaque as the request target, which
	// toward a proxy is the whole URL (RFC 7230 5.3.2).
	out.URL = &url.URL{
		Scheme: "https",
		Host:   t.host,
		Opaque: req.URL.Scheme + "://" + req.URL.Host + req.URL.RequestURI(),
	}
	resp, err := t.next.RoundTrip(out)
	if err != nil {
		return nil, fmt.Errorf("through the HTTP proxy %s: %w", t.host, err)
	}
	resp.Request = req
	return resp, nil
}
