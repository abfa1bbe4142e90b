package registrar_test

import (
	"context"
	"fmt"
	"io"
	"net"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sim/registrar"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/mcptt/ims"
)

// ledger is an IPsec that only keeps count.
type ledger struct {
	mu   sync.Mutex
	sets [][]ims.Association
	open int
	err  error
}

func (l *ledger) Install(_ context.Context, set []ims.Association) (io.Closer, error) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.err != nil {
		return nil, l.err
	}
	l.sets = append(l.sets, set)
	l.open++
	return l, nil
}

func (l *ledger) Close() error {
	l.mu.Lock()
	defer l.mu.Unlock()
	l.open--
	return nil
}

// describe lists a set from one side's view or, mirrored, from the other's.
func (l *ledger) describe(i int, mirror bool) string {
	l.mu.Lock()
	defer l.mu.Unlock()
	var lines []string
	for _, sa := range l.sets[i] {
		lines = append(lines, fmt.Sprintf("%s>%s %d %v %s %x %s %x", sa.Source, sa.Destination, sa.SPI, sa.Inbound != mirror,
			sa.Integrity, []byte(sa.IntegrityKey), sa.Encryption, []byte(sa.EncryptionKey)))
	}
	slices.Sort(lines)
	return strings.Join(lines, "\n")
}

func param(m *sipua.Message, header, name string) string {
	if strings.HasPrefix(header, "Security") {
		_, params := sipua.ParseValue(m.Header.List(header)[0])
		return params.Get(name)
	}
	_, params := sipua.ParseAuth(m.Header.Get(header))
	return params.Get(name)
}

func TestSecAgree(t *testing.T) {
	for _, transport := range transports[:2] {
		t.Run(string(transport), func(t *testing.T) {
			var ours, theirs ledger
			n := startNetwork(t, "127.0.0.1:0", registrar.Config{SecAgree: true, IPsec: &theirs}, simUser)
			a := dial(t, withSIM(n.plain, transport))
			reg, err := a.Register(t.Context(), akaOptions(key, 0, &ours))
			check(t, err)
			equal(t, a.Identity(), engine)
			equal(t, reg.Binding().GRUU, engine+";gr=urn:gsma:imei:90420156-025763-0")
			checkHeaders(t, n)

			<-n.registered
			n.converse(t, a, func() {
				check(t, reg.Refresh(t.Context())) // not challenged: the set stays
				<-n.registered
				for range 2 {
					n.Reauthenticate(engine, 0)
					<-n.registered
					check(t, reg.Refresh(t.Context())) // waits for the client's own to finish
					<-n.registered
				}
			})
			equal(t, len(ours.sets), 3)
			for i := range ours.sets {
				equal(t, ours.describe(i, false), theirs.describe(i, true))
			}
			check(t, reg.Remove(t.Context()))
			is(t, a.Err(), sipua.ErrEnded)
			a.Close()
			n.Close()
			equal(t, ours.open+theirs.open, 0)
		})
	}
}

// checkHeaders compares with the REGISTER and SUBSCRIBE tables of TS 36.579-2 5.1.
func checkHeaders(t *testing.T, n *network) {
	t.Helper()
	registers, challenge := n.messages(false, sipua.REGISTER, 0), n.messages(true, sipua.REGISTER, 401)[0]
	first, second, subscribe := registers[0], registers[1], n.messages(false, sipua.SUBSCRIBE, 0)[0]
	for _, m := range registers {
		equal(t, m.URI+" "+m.From().URI+" "+m.Header.Get("To"), "sip:example.org "+temporary+" <"+temporary+">")
		equal(t, m.Header.Has("Route"), false)
		equal(t, m.Header.Get("Expires")+" "+m.Header.Get("Supported"), "600000 path, gruu")
		equal(t, m.Header.Get("Require")+" "+m.Header.Get("Proxy-Require"), "sec-agree sec-agree")
		equal(t, m.Contact().Params.Get("+sip.instance"), "<urn:gsma:imei:90420156-025763-0>")
		equal(t, param(m, "Security-Client", "alg")+" "+param(m, "Security-Client", "ealg"), "hmac-sha-1-96 aes-cbc")
	}
	equal(t, first.Header.Get("Authorization"), `Digest username="`+private+`", realm="example.org", nonce="", uri="sip:example.org", response=""`)
	equal(t, first.Header.Has("Security-Verify") || first.Header.Has("P-Access-Network-Info"), false)

	equal(t, second.CallID()+" "+second.Header.Get("CSeq"), first.CallID()+" 2 REGISTER")
	equal(t, param(second, "Authorization", "algorithm")+" "+param(second, "Authorization", "nc"), "AKAv1-MD5 00000001")
	equal(t, fmt.Sprint(second.Flow.Remote().Port()), param(first, "Security-Client", "port-c"))
	equal(t, fmt.Sprint(second.Flow.Local().Port()), param(challenge, "Security-Server", "port-s"))
	for _, m := range []*sipua.Message{second, subscribe} {
		sentBy, _ := m.Via()
		equal(t, sentBy, "127.0.0.1:"+param(first, "Security-Client", "port-s"))
		equal(t, strings.Join(m.Header.List("Security-Verify"), ", "), challenge.Header.Get("Security-Server"))
		equal(t, strings.HasPrefix(m.Header.Get("P-Access-Network-Info"), "3GPP-E-UTRAN-FDD"), true)
	}
	routes := subscribe.Header.Addresses("Route")
	equal(t, must(sipua.ParseURI(routes[0].URI)).Host, second.Flow.Local().String())
	equal(t, routes[1].URI+" "+subscribe.URI+" "+subscribe.From().URI, "sip:orig@scscf.example.org;lr "+engine+" "+engine)
}

func TestResynchronisation(t *testing.T) {
	for _, ipsec := range []ims.IPsec{nil, new(ledger)} {
		n := startNetwork(t, "127.0.0.1:0", registrar.Config{SecAgree: ipsec != nil}, simUser)
		opts := akaOptions(key, 5000, ipsec)
		must(dial(t, withSIM(n.plain, sipua.UDP)).Register(t.Context(), opts))
		equal(t, opts.AKA.SIM.(*ims.SoftSIM).SQN(), 5001)
		equal(t, len(param(n.messages(false, sipua.REGISTER, 0)[1], "Authorization", "auts")), 20)
	}
}

func TestProtectedPorts(t *testing.T) {
	var ours ledger
	n := startNetwork(t, "127.0.0.1:0", registrar.Config{SecAgree: true}, simUser)
	a := dial(t, withSIM(n.plain, sipua.UDP))
	reg := must(a.Register(t.Context(), akaOptions(key, 0, &ours)))
	b := <-n.registered

	// Over UDP the answer comes back between the other two ports.
	res, err := n.agent.Do(t.Context(), requestTo(b, sipua.MESSAGE))
	check(t, err)
	equal(t, res.Flow.Remote() == b.Flow.Remote() || res.Flow.Local() == b.Flow.Local(), false)

	n.Deregister(engine, registrar.Deactivated)
	<-a.Done()
	equal(t, a.Err(), reg.Err())
	a.Close()
	equal(t, ours.open, 0)
}

func TestSecurity(t *testing.T) {
	register := func(t *testing.T, n *network, opts sipua.RegisterOptions) error {
		a := dial(t, withSIM(n.plain, sipua.TCP))
		defer a.Close()
		_, err := a.Register(t.Context(), opts)
		return err
	}
	t.Run("network-must-know-the-key", func(t *testing.T) {
		var ours ledger
		n := startNetwork(t, "127.0.0.1:0", registrar.Config{SecAgree: true}, simUser)
		is(t, register(t, n, akaOptions(ims.Secret("another key here"), 0, &ours)), ims.ErrNetworkAuthentication)
		report := n.messages(false, sipua.REGISTER, 0)[1]
		equal(t, param(report, "Authorization", "response")+param(report, "Authorization", "auts"), "")
		equal(t, len(ours.sets), 0)
	})
	t.Run("network-must-challenge", func(t *testing.T) {
		n := startNetwork(t, "127.0.0.1:0", registrar.Config{}, registrar.User{Public: []string{temporary}})
		is(t, register(t, n, akaOptions(key, 0, nil)), ims.ErrNetworkAuthentication)
	})
	t.Run("no-fallback-from-ipsec", func(t *testing.T) {
		n := startNetwork(t, "127.0.0.1:0", registrar.Config{}, simUser)
		is(t, register(t, n, akaOptions(key, 0, new(ledger))), sipua.ErrNoSecurityAgreement)
		tries := n.messages(false, sipua.REGISTER, 0)
		equal(t, len(tries) == 3 && tries[0].CallID() != tries[1].CallID(), true)

		n = startNetwork(t, "127.0.0.1:0", registrar.Config{SecAgree: true}, simUser)
		is(t, register(t, n, akaOptions(key, 0, &ledger{err: ims.ErrNoESP})), ims.ErrNoESP)
		equal(t, sipua.StatusOf(register(t, n, akaOptions(key, 0, nil))), 494)
	})
	t.Run("refused-set-is-removed", func(t *testing.T) {
		var ours ledger
		n := startNetwork(t, "127.0.0.1:0", registrar.Config{SecAgree: true, OnRegister: func(registrar.Binding, *sipua.Message) error {
			return sipua.Refuse(403, 0, "")
		}}, simUser)
		equal(t, sipua.StatusOf(register(t, n, akaOptions(key, 0, &ours))), 403)
		equal(t, len(ours.sets)-ours.open, 1)
	})
	t.Run("only-between-protected-ports", func(t *testing.T) {
		n := startNetwork(t, "127.0.0.1:0", registrar.Config{SecAgree: true}, simUser)
		a := dial(t, withSIM(n.plain, sipua.UDP))
		must(a.Register(t.Context(), akaOptions(key, 0, new(ledger))))
		b := <-n.registered
		unprotected := requestTo(b, sipua.MESSAGE)
		unprotected.Flow = must(n.agent.UDPFlow(n.plain, a.LocalAddr()))
		ctx, cancel := context.WithCancel(t.Context())
		defer cancel()
		go func() { _, _ = n.agent.Do(ctx, unprotected) }()
		for len(n.messages(true, sipua.MESSAGE, 0)) == 0 {
			time.Sleep(time.Millisecond)
		}
		// The same socket reads this one after it.
		must(n.agent.Do(t.Context(), requestTo(b, sipua.MESSAGE)))
		equal(t, len(n.messages(false, sipua.MESSAGE, 200)), 1)

		conn := must(net.DialTCP("tcp", nil, net.TCPAddrFromAddrPort(a.LocalAddr())))
		defer conn.Close()
		_, err := conn.Read(make([]byte, 1))
		is(t, err, io.EOF)
	})
}
