package network

import (
	"crypto/tls"
	"fmt"
	"log/slog"
	"net"
	"net/http"
	"net/netip"
	"strings"
	"sync"

	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/sim/docserver"
	"github.com/mcpttgo/mcptt-go/internal/sim/httpproxy"
	"github.com/mcpttgo/mcptt-go/internal/sim/idms"
	"github.com/mcpttgo/mcptt-go/internal/sim/keyserver"
	"github.com/mcpttgo/mcptt-go/internal/transport"
	"github.com/mcpttgo/mcptt-go/internal/transport/habit"
	"github.com/mcpttgo/mcptt-go/internal/transport/httpx"
)

// web is the HTTPS servers, each at an origin of its own.
type web struct {
	listeners []net.Listener
	upstream  *http.Transport // of the proxy
	serving   sync.WaitGroup
	open      sync.WaitGroup // connections

	mu    sync.Mutex
	conns map[net.Conn]struct{}
}

// The servers, in the order of their listeners.
const (
	atIdMS = iota
	atKMS
	atCMS
	atGMS
	atProxy
	origins
)

func (n *Network) startWeb() (err error) {
	w := &n.web
	w.conns = map[net.Conn]struct{}{}
	var urls [origins]string
	for i := range urls {
		l, err := n.cfg.Network.Listen(n.ctx, netip.AddrPortFrom(n.cfg.Addr, 0))
		if err != nil {
			return fmt.Errorf("listen for HTTPS: %w", err)
		}
		w.listeners, urls[i] = append(w.listeners, l), "https://"+l.Addr().String()
	}
	n.IdMSURL, n.KMSURL, n.CMSRoot = urls[atIdMS], urls[atKMS], urls[atCMS]+"/xcap-root"
	switch {
	case n.cfg.Habits.Has(habit.FalseHTTPProxy):
		n.ProxyURL = n.IdMSURL
	case n.cfg.HTTPProxy:
		n.ProxyURL = urls[atProxy]
	}
	if n.IdMS, err = idms.New(idms.Config{Issuer: n.IdMSURL, ClientID: ClientID, Habits: n.cfg.Habits}); err != nil {
		return err
	}
	if n.KMS, err = keyserver.New(keyserver.Config{URI: KMS, KeyPeriod: n.cfg.KeyPeriod, Verify: n.verify}); err != nil {
		return err
	}
	if err := n.newDocs(urls[atGMS] + "/xcap-root"); err != nil {
		return err
	}
	w.upstream = &http.Transport{
		DialContext: transport.DialFunc(n.cfg.Network), TLSClientConfig: n.PKI.ClientConfig(&n.PKI.proxy), ForceAttemptHTTP2: true,
	}
	proxy, err := httpproxy.New(w.upstream, urls[atKMS], urls[atCMS], urls[atGMS])
	if err != nil {
		return err
	}
	n.serve(atIdMS, ownOriginOnly(n.IdMSURL, n.tapped("IdMS", n.IdMS)), false)
	n.serve(atKMS, n.tapped("KMS", n.behindProxy(n.KMS)), n.cfg.MutualTLS)
	n.serve(atCMS, n.tapped("CMS", n.behindProxy(n.docs.Handler(docserver.CMS))), n.cfg.MutualTLS)
	n.serve(atGMS, n.tapped("GMS", n.behindProxy(n.docs.Handler(docserver.GMS))), n.cfg.MutualTLS)
	n.serve(atProxy, proxy, n.cfg.MutualTLS)
	return nil
}

// documentURIs returns the public service identities of the CMS and the GMS.
func (n *Network) documentURIs() (cms, gms string) {
	if n.cfg.Habits.Has(habit.NoServerURI) {
		return PSI, PSI
	}
	return CMS, GMS
}

func (n *Network) newDocs(gmsRoot string) error {
	cms, gms := n.documentURIs()
	ring, err := n.KMS.Ring(gms)
	if err != nil {
		return err
	}
	n.docs, err = docserver.New(docserver.Config{
		Domain: Domain, CMSRoot: n.CMSRoot, GMSRoot: gmsRoot, Keys: ring, Service: n.cfg.Service, Habits: n.cfg.Habits,
		Initial: docserver.Initial{
			AuthEndpoint: n.IdMS.AuthURL(), TokenEndpoint: n.IdMS.TokenURL(), HTTPProxy: n.ProxyURL, KMS: n.KMSURL,
			CMS: cms, GMS: gms, GMSSubscriptionURI: gms, ServerURI: PSI,
			ConfidentialityOff: n.cfg.Service.ConfidentialityOff, IntegrityOff: n.cfg.Service.IntegrityOff,
		},
		Verify:   n.TokenUser,
		OnChange: func(c docserver.Change) { n.Server().Changed(c) },
	})
	return err
}

// TokenUser returns the user of an access token that is good for either document server.
func (n *Network) TokenUser(token string) (mcid.User, error) {
	if user, err := n.verify(token, idm.ScopeGroups); err == nil {
		return user, nil
	}
	return n.verify(token, idm.ScopeConfig)
}

func (n *Network) tapped(server string, h http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) { n.cfg.Tap.HTTP(server, w, r, h) })
}

// ownOriginOnly answers 404 to a device that takes the server for a proxy.
func ownOriginOnly(origin string, h http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.IsAbs() && httpx.Origin(r.URL) != origin {
			http.NotFound(w, r)
			return
		}
		h.ServeHTTP(w, r)
	})
}

// behindProxy refuses requests that go round the HTTP proxy (TS 24.482 A.2.1), but
// for the initial configuration, from which a device learns of it.
func (n *Network) behindProxy(h http.Handler) http.Handler {
	if !n.cfg.HTTPProxy || n.cfg.Habits.Has(habit.FalseHTTPProxy) {
		return h
	}
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		certs := r.TLS.PeerCertificates
		if !strings.Contains(r.URL.Path, "ue-init-config") && (len(certs) == 0 || !certs[0].Equal(n.PKI.proxy.Leaf)) {
			http.Error(w, "requests must come through the HTTP proxy", http.StatusForbidden)
			return
		}
		h.ServeHTTP(w, r)
	})
}

func (n *Network) serve(at int, h http.Handler, mutual bool) {
	w := &n.web
	s := &http.Server{
		Handler: h, TLSConfig: n.PKI.serverConfig(mutual), ConnState: w.track,
		ErrorLog: slog.NewLogLogger(n.cfg.Log.Handler(), slog.LevelDebug),
	}
	w.serving.Go(func() { _ = s.ServeTLS(w.listeners[at], "", "") })
}

func (w *web) track(c net.Conn, state http.ConnState) {
	w.mu.Lock()
	defer w.mu.Unlock()
	switch state {
	case http.StateNew:
		w.conns[c] = struct{}{}
		w.open.Add(1)
	case http.StateClosed, http.StateHijacked:
		delete(w.conns, c)
		w.open.Done()
	default:
	}
}

func (w *web) drop() {
	w.mu.Lock()
	defer w.mu.Unlock()
	for c := range w.conns {
		_ = c.(*tls.Conn).NetConn().Close()
	}
}

func (w *web) close() {
	for _, l := range w.listeners {
		_ = l.Close()
	}
	w.serving.Wait()
	w.drop()
	w.open.Wait()
	if w.upstream != nil {
		w.upstream.CloseIdleConnections()
	}
}
