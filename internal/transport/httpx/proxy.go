package httpx

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"
)

// Via returns a client that sends everything through the home HTTP proxy, given
// as an https URL or as host:port.
//
// This is not a CONNECT proxy. TLS ends at the proxy, its name is the one
// checked, and one connection serves every server behind it (TS 24.482 5.4,
// A.2.1.2).
func (p *Pool) Via(proxy string) (*http.Client, error) { return p.ViaDoubtful(proxy, Doubt{}) }

// Doubt says when a proxy may be none, and can be gone round.
type Doubt struct {
	// Servers are the URLs of the network's own servers. Only a proxy at the origin of one is doubted.
	Servers []string
	// OnDirect is called once, when a request that the proxy refused has worked without it.
	OnDirect func()
}

// ViaDoubtful is [Pool.Via] for an address that may be a mere server's. If that refuses a request for
// another origin, and has never forwarded one, the request goes directly. Once that has worked, all do.
func (p *Pool) ViaDoubtful(proxy string, doubt Doubt) (*http.Client, error) {
	u, err := parseAddress(proxy)
	if err != nil || u.Scheme != "https" || u.Hostname() == "" || u.User != nil {
		return nil, MarkPermanent(fmt.Errorf("the HTTP proxy must be https://host[:port]: %w", ErrOrigin))
	}
	client := p.Direct()
	via := &viaProxy{next: client.Transport, host: u.Host, origin: Origin(u), onDirect: doubt.OnDirect}
	if slices.ContainsFunc(doubt.Servers, via.isAt) {
		via.role.Store(doubted)
	}
	client.Transport = via
	return client, nil
}

// parseAddress reads a URL, or a host that stands for an https one.
func parseAddress(address string) (*url.URL, error) {
	if !strings.Contains(address, "://") {
		address = "https://" + address
	}
	return url.Parse(address)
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

// What is known of a proxy. The last two are final.
const (
	untried    int32 = iota // it has not yet brought a success from another origin
	doubted                 // the same, and it is one of the network's own servers
	forwarding              // it has
	noProxy                 // a request that it refused has worked directly
)

// notForwarded are the statuses with which a mere server turns away a request for another origin.
var notForwarded = []int{
	http.StatusBadRequest, http.StatusNotFound, http.StatusMethodNotAllowed, http.StatusMisdirectedRequest, http.StatusNotImplemented,
}

type viaProxy struct {
	next         http.RoundTripper
	host, origin string
	onDirect     func()
	role         atomic.Int32
}

func (t *viaProxy) isAt(address string) bool {
	u, err := parseAddress(address)
	return err == nil && u.User == nil && Origin(u) == t.origin
}

func (t *viaProxy) RoundTrip(req *http.Request) (*http.Response, error) {
	// An http URL is safe only in the tunnel to the proxy.
	secure := req.URL.Scheme == "https"
	if t.role.Load() == noProxy && secure {
		return t.next.RoundTrip(req)
	}
	resp, err := t.forward(req)
	role := t.role.Load()
	switch {
	case err != nil:
		return nil, err
	case Origin(req.URL) == t.origin:
		return resp, nil
	case succeeded(resp):
		if role != noProxy {
			t.role.CompareAndSwap(role, forwarding)
		}
		return resp, nil
	case !mayBeProxys(resp, role):
		return resp, nil
	}
	body, err := buffer(resp)
	if err != nil {
		return nil, err
	}
	refusal := t.refusal(resp, body, role)
	if (role == doubted || role == noProxy) && secure && slices.Contains(notForwarded, resp.StatusCode) {
		return t.goRound(req, refusal)
	}
	return nil, proxyError{refusal}
}

func succeeded(resp *http.Response) bool {
	return resp.StatusCode < http.StatusMultipleChoices || resp.StatusCode == http.StatusNotModified
}

// mayBeProxys reports whether a response may be a refusal by the proxy, rather than the answer of the server behind it.
func mayBeProxys(resp *http.Response, role int32) bool {
	switch status := resp.StatusCode; status {
	case http.StatusProxyAuthRequired, http.StatusBadGateway, http.StatusGatewayTimeout:
		return true
	case http.StatusUnauthorized: // a proxy asks with 407
		return false
	default:
		return role != forwarding && status >= http.StatusBadRequest
	}
}

func (t *viaProxy) forward(req *http.Request) (*http.Response, error) {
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
		return nil, proxyError{fmt.Errorf("%s %s through the HTTP proxy %s: %w%s", req.Method, req.URL.EscapedPath(), t.host, err, proxyAdvice)}
	}
	resp.Request = req
	return resp, nil
}

// refusal names the server too only where the proxy has shown that it tries to reach it.
func (t *viaProxy) refusal(resp *http.Response, body []byte, role int32) *StatusError {
	req, status := resp.Request, NewStatusError(resp, body)
	target := req.URL.EscapedPath()
	if role == forwarding || resp.Header.Get("Via") != "" {
		target = Printable(req.URL)
	}
	status.fromProxy = fmt.Sprintf("%s %s: the HTTP proxy %s answered HTTP %d %s", req.Method, target, t.host, status.Status, http.StatusText(status.Status))
	return status
}

// goRound sends directly a request that the proxy has refused. A server behind a real proxy is out of
// reach, or forbids the direct way. The refusal then stands, for it may well be that server's own.
func (t *viaProxy) goRound(req *http.Request, refusal *StatusError) (*http.Response, error) {
	again := req.Clone(req.Context())
	if req.Body != nil && req.Body != http.NoBody {
		if req.GetBody == nil {
			return nil, proxyError{refusal}
		}
		body, err := req.GetBody()
		if err != nil {
			return nil, err
		}
		again.Body = body
	}
	resp, err := t.next.RoundTrip(again)
	switch {
	case err != nil && req.Context().Err() != nil:
		return nil, err
	case err != nil:
		refusal.fromProxy += fmt.Sprintf(", and without it: %v", err)
		return nil, proxyError{refusal}
	case resp.StatusCode == http.StatusForbidden:
		_ = resp.Body.Close()
		refusal.fromProxy += fmt.Sprintf(", and without it %s answered HTTP 403 Forbidden", req.URL.Host)
		return nil, proxyError{refusal}
	case succeeded(resp) && t.role.CompareAndSwap(doubted, noProxy):
		t.onDirect()
	}
	return resp, nil
}

const proxyAdvice = " (HTTP.Proxy names another proxy; HTTP.NoProxy uses none)"

// proxyError is a failure that is, or may be, the proxy's. It names its request itself.
type proxyError struct{ error }

func (e proxyError) Unwrap() error { return e.error }
