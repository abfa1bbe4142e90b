package registrar_test

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net/http/httptest"
	"net/netip"
	"strings"
	"sync"
	"testing"

	"go.uber.org/goleak"

	"github.com/mcpttgo/mcptt-go/internal/sim/registrar"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

func TestMain(m *testing.M) { goleak.VerifyTestMain(m) }

const (
	domain    = "example.org"
	engine    = "sip:engine1@example.org"
	private   = "001010000000001@example.org"
	temporary = "sip:" + private
)

var (
	key = ims.Secret("0123456789abcdef")
	opc = ims.Secret("fedcba9876543210")

	digestUser = registrar.User{Private: "engine1", Public: []string{engine}, Password: ims.Secret("open sesame")}
	simUser    = registrar.User{Private: private, Public: []string{engine}, Temporary: temporary, K: key, OPc: opc}

	// large does not fit a small datagram.
	large = mimebody.Part{Type: "application/sdp", Data: []byte(strings.Repeat("v=0\r\n", 600))}
)

// network is a registrar with an application that echoes bodies to registered users.
type network struct {
	*registrar.Registrar
	agent         *sipua.Agent
	plain, secure netip.AddrPort
	tls           *tls.Config
	registered    chan registrar.Binding
	sessions      chan *sipua.Session

	mu   sync.Mutex
	seen []sipua.Packet
}

func must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

func check(t testing.TB, err error) {
	t.Helper()
	if err != nil {
		t.Fatal(err)
	}
}

func equal[T comparable](t testing.TB, got, want T) {
	t.Helper()
	if got != want {
		t.Fatalf("got %v, want %v", got, want)
	}
}

func is(t testing.TB, err, want error) {
	t.Helper()
	if !errors.Is(err, want) {
		t.Fatalf("got error %v, want %v", err, want)
	}
}

func startNetwork(t testing.TB, addr string, cfg registrar.Config, users ...registrar.User) *network {
	t.Helper()
	n := &network{registered: make(chan registrar.Binding, 1024), sessions: make(chan *sipua.Session, 16)}
	cfg.Domain = domain
	if cfg.OnRegister == nil {
		cfg.OnRegister = func(b registrar.Binding, _ *sipua.Message) error { n.registered <- b; return nil }
	}
	n.agent = sipua.NewServer(sipua.Config{Identity: "sip:mcptt@example.org", OnRequest: n.serve, Trace: func(p sipua.Packet) {
		n.mu.Lock()
		defer n.mu.Unlock()
		n.seen = append(n.seen, p)
	}})
	n.Registrar = registrar.New(n.agent, cfg)
	t.Cleanup(func() { n.agent.Close(); n.Close() })
	for _, u := range users {
		check(t, n.Add(u))
	}
	n.plain = must(n.agent.Listen(netip.MustParseAddrPort(addr)))
	return n
}

func (n *network) listenTLS() {
	https := httptest.NewTLSServer(nil) // for its certificate
	defer https.Close()
	n.secure = must(n.agent.ListenTLS(netip.AddrPortFrom(n.plain.Addr(), 0), &tls.Config{Certificates: https.TLS.Certificates}))
	n.tls = &tls.Config{RootCAs: x509.NewCertPool()}
	n.tls.RootCAs.AddCert(https.Certificate())
}

func (n *network) serve(r *sipua.Request) {
	if n.Handle(r) {
		return
	}
	if _, err := n.Identify(r.Message); err != nil {
		_ = r.Reject(err)
		return
	}
	if s := echo(r); s != nil {
		select {
		case n.sessions <- s:
		default:
		}
	}
}

// echo accepts a request with its own body, and an INVITE after a reliable 183.
func echo(r *sipua.Request) (s *sipua.Session) {
	if r.Method == sipua.INVITE && !r.InDialog() {
		s, _ = r.OpenSession(sipua.SessionOptions{OnRequest: func(_ *sipua.Session, r *sipua.Request) { echo(r) }})
		_ = r.Respond(sipua.NewResponse(183, r.Body...).With("Require", "100rel"))
	}
	_ = r.Respond(sipua.NewResponse(200, r.Body...))
	return s
}

// messages returns what the network sent or received of a method, or with a status.
func (n *network) messages(sent bool, method sipua.Method, status int) []*sipua.Message {
	n.mu.Lock()
	defer n.mu.Unlock()
	var list []*sipua.Message
	for _, p := range n.seen {
		m := must(sipua.Parse(p.Data))
		repeated := len(list) > 0 && list[len(list)-1].Header.Get("Via") == m.Header.Get("Via")
		if m.Flow = p.Flow; p.Sent == sent && m.Method == method && m.Status == status && !repeated {
			list = append(list, m)
		}
	}
	return list
}

func dial(t testing.TB, cfg sipua.ClientConfig) *sipua.Agent {
	t.Helper()
	cfg.OnRequest = func(r *sipua.Request) { echo(r) }
	a, err := sipua.Dial(t.Context(), cfg)
	check(t, err)
	t.Cleanup(func() { a.Close() })
	return a
}

func withPassword(proxy string, transport sipua.Transport, password string) sipua.ClientConfig {
	return sipua.ClientConfig{
		Config: sipua.Config{Identity: engine}, Proxy: proxy, Transport: transport,
		Credentials: sipua.NewCredentials("engine1", password),
	}
}

func withSIM(proxy netip.AddrPort, transport sipua.Transport) sipua.ClientConfig {
	return sipua.ClientConfig{
		Config: sipua.Config{Identity: temporary}, Proxy: proxy.String(), Transport: transport,
		AccessNetwork: "3GPP-E-UTRAN-FDD;utran-cell-id-3gpp=0010100010000001",
	}
}

func akaOptions(k ims.Secret, sqn uint64, ipsec ims.IPsec) sipua.RegisterOptions {
	sim := must(ims.NewSoftSIM(ims.SoftSIMConfig{K: k, OPc: opc, SQN: sqn}))
	return sipua.RegisterOptions{
		AKA: &sipua.AKA{Private: private, SIM: sim, IPsec: ipsec}, WatchState: true,
		Instance: "urn:gsma:imei:90420156-025763-0",
	}
}

func call(ctx context.Context, t testing.TB, a *sipua.Agent, m *sipua.Message) *sipua.Session {
	t.Helper()
	m.Body = mimebody.Body{large}
	s, err := a.Invite(ctx, m, sipua.SessionOptions{OnRequest: func(_ *sipua.Session, r *sipua.Request) { echo(r) }})
	check(t, err)
	equal(t, string(s.Answer().Body.Data(large.Type)), string(large.Data))
	return s
}

// use changes a session and sends an INFO in it.
func use(t testing.TB, s *sipua.Session) {
	t.Helper()
	part := mimebody.Part{Type: "text/plain", Data: []byte("changed")}
	res, err := s.Modify(t.Context(), func() *sipua.Message { return sipua.NewRequest(sipua.INVITE, "", large, part) })
	check(t, err)
	equal(t, string(res.Body.Data(part.Type)), "changed")
	_, err = s.Do(t.Context(), sipua.NewRequest(sipua.INFO, ""))
	check(t, err)
}

// converse has a registered client and the network call each other, with
// meanwhile in the middle of the first call.
func (n *network) converse(t *testing.T, a *sipua.Agent, meanwhile func()) {
	t.Helper()
	ours := call(t.Context(), t, a, sipua.NewRequest(sipua.INVITE, "sip:mcptt@example.org"))
	theirs := <-n.sessions
	use(t, ours)
	meanwhile()
	use(t, theirs)
	use(t, ours)
	check(t, theirs.Bye(t.Context(), nil))
	<-ours.Done()

	theirs = call(t.Context(), t, n.agent, requestTo(n.Bindings(engine)[0], sipua.INVITE))
	use(t, theirs)
	check(t, theirs.Bye(t.Context(), nil))
}

// requestTo returns a request, with its Flow, To and Request-URI for the device.
func requestTo(b registrar.Binding, method sipua.Method) *sipua.Message {
	m := sipua.NewRequest(method, b.Contact.URI).With("To", sipua.Address{URI: b.Public[0]}.String())
	m.Flow = b.Flow
	return m
}
