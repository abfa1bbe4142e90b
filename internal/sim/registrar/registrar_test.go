package registrar_test

import (
	"context"
	"crypto/tls"
	"errors"
	"net"
	"runtime"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/sim/registrar"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

var transports = []sipua.Transport{sipua.UDP, sipua.TCP, sipua.TLS}

func TestDigest(t *testing.T) {
	for _, addr := range []string{"127.0.0.1:0", "[::1]:0"} {
		for _, transport := range transports {
			t.Run(string(transport)+" "+addr, func(t *testing.T) {
				probe, err := net.Listen("tcp", addr)
				if err != nil {
					t.Skip("this machine lacks the address: ", err)
				}
				probe.Close()
				removed := make(chan registrar.Binding, 1)
				n := startNetwork(t, addr, registrar.Config{OnRemove: func(b registrar.Binding) { removed <- b }}, digestUser)
				cfg := withPassword(n.plain.String(), transport, "open sesame")
				if transport == sipua.TLS {
					n.listenTLS()
					cfg.Proxy, cfg.TLS = n.secure.String(), n.tls
				}
				a := dial(t, cfg)
				_, err = a.Do(t.Context(), sipua.NewRequest(sipua.MESSAGE, engine))
				equal(t, sipua.StatusOf(err), 403)

				reg, err := a.Register(t.Context(), sipua.RegisterOptions{WatchState: true, Body: func(context.Context) (mimebody.Body, error) {
					return mimebody.Body{large}, nil
				}})
				check(t, err)
				b := <-n.registered
				equal(t, b.Flow.Transport(), transport)
				equal(t, b.Flow.Remote(), a.LocalAddr())
				equal(t, b.Private, "engine1")
				equal(t, reg.Binding().Expires, time.Hour)

				n.converse(t, a, func() { check(t, reg.Refresh(t.Context())) })
				equal(t, len(n.messages(true, sipua.REGISTER, 401)), 1)
				check(t, reg.Remove(t.Context()))
				equal(t, (<-removed).ID, b.ID)
				equal(t, len(n.Bindings(engine)), 0)
			})
		}
	}
}

func TestRefusals(t *testing.T) {
	n := startNetwork(t, "127.0.0.1:0", registrar.Config{OnRegister: func(registrar.Binding, *sipua.Message) error {
		return sipua.Refuse(403, 101, "service authorisation failed")
	}}, digestUser)
	for password, want := range map[string]string{
		"wrong":       "REGISTER refused: SIP 403 Forbidden (warning 399 wrong credentials)",
		"open sesame": "REGISTER refused: SIP 403 Forbidden (warning 101 service authorisation failed)",
	} {
		_, err := dial(t, withPassword(n.plain.String(), sipua.TCP, password)).Register(t.Context(), sipua.RegisterOptions{})
		equal(t, err.Error(), want)
	}
	equal(t, len(n.Bindings(engine)), 0)

	n.listenTLS()
	_, err := sipua.Dial(t.Context(), withPassword(n.secure.String(), sipua.TLS, ""))
	_, untrusted := errors.AsType[*tls.CertificateVerificationError](err)
	equal(t, untrusted, true)
}

func TestNetworkEndsRegistration(t *testing.T) {
	n := startNetwork(t, "127.0.0.1:0", registrar.Config{MinExpires: time.Minute}, digestUser)
	a := dial(t, withPassword(n.plain.String(), sipua.TCP, "open sesame"))
	opts := sipua.RegisterOptions{WatchState: true, Expires: time.Second}
	for _, event := range []registrar.Event{registrar.Deactivated, registrar.Rejected} {
		reg := must(a.Register(t.Context(), opts))
		equal(t, reg.Binding().Expires, time.Minute)
		n.Deregister(engine, event)
		<-reg.Done()
		is(t, a.Err(), nil)
		equal(t, reg.Err().Error(), "terminated by the network: "+string(event))
	}

	reg := must(a.Register(t.Context(), opts))
	n.Forget()
	check(t, reg.Refresh(t.Context()))
	n.agent.DropConnections()
	<-reg.Done()
	is(t, reg.Err(), sipua.ErrConnectionLost)
	equal(t, len(n.Bindings(engine)), 0)
}

func TestUDPClientOutlivesItsConnection(t *testing.T) {
	n := startNetwork(t, "127.0.0.1:0", registrar.Config{}, digestUser)
	a := dial(t, withPassword(n.plain.String(), sipua.UDP, "open sesame"))
	must(a.Register(t.Context(), sipua.RegisterOptions{}))
	call(t.Context(), t, a, sipua.NewRequest(sipua.INVITE, engine))
	s := <-n.sessions
	equal(t, s.Flow().Transport(), sipua.TCP)
	n.agent.DropConnections()
	for s.Err() == nil && s.Flow().Transport() == sipua.TCP {
		time.Sleep(time.Millisecond)
	}
	use(t, s)
}

func BenchmarkCall(b *testing.B) {
	n := startNetwork(b, "127.0.0.1:0", registrar.Config{}, digestUser)
	a := dial(b, withPassword(n.plain.String(), sipua.TCP, "open sesame"))
	must(a.Register(b.Context(), sipua.RegisterOptions{}))
	for b.Loop() {
		check(b, call(b.Context(), b, a, sipua.NewRequest(sipua.INVITE, engine)).Bye(b.Context(), nil))
	}
}

// BenchmarkIdle reports what a registered client with one subscription keeps,
// as the fall in memory and goroutines when it is closed. The server's share
// of its connection is included.
func BenchmarkIdle(b *testing.B) {
	usage := func() (bytes, goroutines float64) {
		time.Sleep(200 * time.Millisecond)
		runtime.GC()
		runtime.GC()
		var m runtime.MemStats
		runtime.ReadMemStats(&m)
		return float64(m.HeapAlloc + m.StackInuse), float64(runtime.NumGoroutine())
	}
	for _, transport := range transports[:2] {
		b.Run(string(transport), func(b *testing.B) {
			const clients = 200
			for b.Loop() {
				n := startNetwork(b, "127.0.0.1:0", registrar.Config{})
				agents := make([]*sipua.Agent, clients)
				for i := range agents {
					cfg := withPassword(n.plain.String(), transport, "")
					cfg.Identity = "sip:engine" + sipua.Seconds(time.Duration(i)*time.Second) + "@example.org"
					check(b, n.Add(registrar.User{Public: []string{cfg.Identity}}))
					agents[i] = must(sipua.Dial(b.Context(), cfg))
					must(agents[i].Register(b.Context(), sipua.RegisterOptions{WatchState: true}))
				}
				bytes, goroutines := usage()
				for _, a := range agents {
					a.Close()
				}
				clear(agents)
				bytesAfter, goroutinesAfter := usage()
				b.ReportMetric((bytes-bytesAfter)/clients/1024, "KiB/client")
				b.ReportMetric((goroutines-goroutinesAfter)/clients, "goroutines/client")
			}
		})
	}
}
