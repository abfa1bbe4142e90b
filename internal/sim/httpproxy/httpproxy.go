// Package httpproxy simulates the home HTTP proxy of TS 24.482 A.2.2, at which a
// UE's TLS tunnel ends. Serve it with TLS.
//
// It is a test tool. It forwards only to the origins it was given, so it cannot
// be used to reach anything else, and it does not do CONNECT.
package httpproxy

import (
	"fmt"
	"net/http"
	"net/http/httputil"
	"net/url"

	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

// via marks each message that is forwarded (RFC 7230 5.7.1).
const via = "1.1 home-http-proxy"

// Proxy is an http.Handler.
type Proxy struct {
	origins map[string]bool
	forward httputil.ReverseProxy
}

// New returns a proxy for the origins of the given URLs. It reaches them through
// transport, which the caller closes.
func New(transport http.RoundTripper, urls ...string) (*Proxy, error) {
	p := &Proxy{origins: map[string]bool{}}
	for _, raw := range urls {
		u, err := url.Parse(raw)
		if err != nil || u.Hostname() == "" || u.Scheme != "https" && u.Scheme != "http" {
			return nil, fmt.Errorf("httpproxy: %q is not an HTTP URL", raw)
		}
		p.origins[httpx.Origin(u)] = true
	}
	p.forward = httputil.ReverseProxy{
		Transport: transport,
		Rewrite: func(r *httputil.ProxyRequest) {
			r.Out.URL.RawQuery = r.In.URL.RawQuery // XCAP queries are not forms (RFC 4825 6.4)
			r.Out.Header.Add("Via", via)
		},
		ModifyResponse: func(r *http.Response) error {
			r.Header.Add("Via", via)
			return nil
		},
		ErrorHandler: func(w http.ResponseWriter, _ *http.Request, err error) {
			http.Error(w, err.Error(), http.StatusBadGateway)
		},
	}
	return p, nil
}

func (p *Proxy) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	switch {
	case r.Method == http.MethodConnect:
		http.Error(w, "TLS ends at the home HTTP proxy", http.StatusMethodNotAllowed)
	case len(r.Header.Values("X-3GPP-Asserted-Identity")) > 0:
		// A.2.2.2 step 1: only network entities may assert an identity.
		http.Error(w, "a UE may not assert an identity", http.StatusForbidden)
	case !r.URL.IsAbs():
		http.Error(w, "a request to a proxy needs an absolute URL (RFC 7230 5.3.2)", http.StatusBadRequest)
	case !p.origins[httpx.Origin(r.URL)]:
		http.Error(w, "not a server behind this proxy", http.StatusForbidden)
	default:
		p.forward.ServeHTTP(w, r)
	}
}
