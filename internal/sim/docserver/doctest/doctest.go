// Package doctest runs the simulated document servers on loopback, for the tests of their clients.
package doctest

import (
	"bytes"
	"errors"
	"io"
	"log"
	"maps"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"golang.org/x/oauth2"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/sim/docserver"
	"github.com/mcpttgo/mcptt-go/internal/sim/keyissue"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// The users that every Network has, and IDs for groups.
const (
	Engine1  mcid.User = "sip:engine1@example.org"
	Medic2   mcid.User = "sip:medic2@example.org"
	Dispatch mcid.User = "sip:dispatch@example.org"

	Fire     mcid.Group = "sip:fire@example.org"
	Medical  mcid.Group = "sip:medical@example.org"
	Incident mcid.Group = "sip:incident@example.org"

	UEID = "urn:gsma:imei:90420156-025763-0"
)

// Network is a CMS and a GMS behind one TLS listener.
type Network struct {
	*docserver.Server
	CMSRoot, GMSRoot string
	HTTP             *http.Client
	KMS              *keyissue.Authority

	mu        sync.Mutex
	exchanges []Exchange
	intercept func(http.ResponseWriter, *http.Request) bool
}

// Exchange is a request with its response.
type Exchange struct {
	Method, Path string
	Header       http.Header
	Body         []byte
	Status       int
	Reply        []byte
}

// Must returns v, or panics with err.
func Must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

// Check fails the test at the first error.
func Check(t testing.TB, errs ...error) {
	t.Helper()
	if err := errors.Join(errs...); err != nil {
		t.Fatal(err)
	}
}

// Tokens returns a source of the token that the servers take for a user.
func Tokens(user mcid.User) oauth2.TokenSource {
	return oauth2.StaticTokenSource(&oauth2.Token{AccessToken: "token-of-" + string(user)})
}

func verify(token string) (mcid.User, error) {
	user, ok := strings.CutPrefix(token, "token-of-")
	if !ok {
		return "", errors.New("unknown token")
	}
	return mcid.User(user), nil
}

// Start starts a network that lasts as long as the test. Each function may change its configuration.
func Start(t testing.TB, adjust ...func(*docserver.Config)) *Network {
	t.Helper()
	n := &Network{KMS: Must(keyissue.New(keyissue.Config{URI: "kms.example.org"}))}
	listener := httptest.NewUnstartedServer(http.HandlerFunc(n.serve))
	base := "https://" + listener.Listener.Addr().String()
	n.CMSRoot, n.GMSRoot = base+"/cms", base+"/gms"
	config := docserver.Config{
		Domain: "example.org", CMSRoot: n.CMSRoot, GMSRoot: n.GMSRoot, Verify: verify,
		Keys: n.Ring(docserver.Identity(n.GMSRoot)),
	}
	for _, f := range adjust {
		f(&config)
	}
	n.Server = Must(docserver.New(config))
	for _, id := range []mcid.User{Engine1, Medic2, Dispatch} {
		Check(t, n.SetUser(docserver.User{ID: id}))
	}
	listener.Config.ErrorLog = log.New(io.Discard, "", 0) // spare connections end in mid-handshake
	listener.StartTLS()
	t.Cleanup(listener.Close)
	n.HTTP = listener.Client()
	n.HTTP.Transport.(*http.Transport).MaxIdleConnsPerHost = 100
	return n
}

// Ring returns the identity keys of a URI, for this key period and the next.
func (n *Network) Ring(uri string) *mikey.Ring {
	period := n.KMS.Domain().Period(time.Now())
	return mikey.NewRing(Must(n.KMS.KeySet(uri, period)), Must(n.KMS.KeySet(uri, period+1)))
}

// Intercept shows each request to f first. If it returns true, it has answered. Nil ends that.
func (n *Network) Intercept(f func(http.ResponseWriter, *http.Request) bool) {
	n.mu.Lock()
	defer n.mu.Unlock()
	n.intercept = f
}

// Exchanges returns those that the servers have made since the last call.
func (n *Network) Exchanges() []Exchange {
	n.mu.Lock()
	defer n.mu.Unlock()
	taken := slices.Clone(n.exchanges)
	n.exchanges = nil
	return taken
}

func (n *Network) serve(w http.ResponseWriter, r *http.Request) {
	n.mu.Lock()
	intercept := n.intercept
	n.mu.Unlock()
	if intercept != nil && intercept(w, r) {
		return
	}
	role := docserver.CMS
	if strings.HasPrefix(r.URL.Path, "/gms/") {
		role = docserver.GMS
	}
	body, _ := io.ReadAll(r.Body) // a short body is refused as malformed
	r.Body = io.NopCloser(bytes.NewReader(body))
	reply := httptest.NewRecorder()
	n.Handler(role).ServeHTTP(reply, r)
	n.mu.Lock()
	n.exchanges = append(n.exchanges, Exchange{r.Method, r.URL.EscapedPath(), r.Header, body, reply.Code, reply.Body.Bytes()})
	n.mu.Unlock()
	maps.Copy(w.Header(), reply.Header())
	w.WriteHeader(reply.Code)
	_, _ = w.Write(reply.Body.Bytes()) // the client may have gone
}
