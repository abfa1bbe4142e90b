//go:build interop && linux

package registrar_test

import (
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest/kamailio"
	"github.com/mcpttgo/mcptt-go/internal/sim/registrar"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

func TestInterop(t *testing.T) {
	passwords := map[string]string{"engine1": "open sesame"}
	client := func(t *testing.T, k *kamailio.Proxy, transport sipua.Transport, password string) *sipua.Agent {
		cfg := withPassword(k.Addr(transport), transport, password)
		cfg.TLS = k.TLS
		return dial(t, cfg)
	}
	opts := sipua.RegisterOptions{Instance: "urn:uuid:f81d4fae-7dec-11d0-a765-00a0c91e6bf6", WatchState: true}

	t.Run("kamailio-registrar", func(t *testing.T) {
		k := kamailio.Start(t, kamailio.Config{Domain: domain, Passwords: passwords})
		for _, transport := range transports {
			t.Run(string(transport), func(t *testing.T) {
				_, err := client(t, k, transport, "wrong").Register(t.Context(), opts)
				equal(t, sipua.StatusOf(err), 401)
				reg, err := client(t, k, transport, "open sesame").Register(t.Context(), opts)
				check(t, err)
				equal(t, reg.Binding().Expires.Seconds(), 3600)
				equal(t, reg.Binding().GRUU, engine+";gr="+opts.Instance)
				check(t, reg.Refresh(t.Context()))
				check(t, reg.Remove(t.Context()))
			})
		}
	})

	t.Run("kamailio-proxy", func(t *testing.T) {
		n := startNetwork(t, "127.0.0.1:0", registrar.Config{}, registrar.User{Public: []string{engine}})
		k := kamailio.Start(t, kamailio.Config{Domain: domain, Passwords: passwords, Server: n.plain})
		for _, transport := range transports {
			t.Run(string(transport), func(t *testing.T) {
				a := client(t, k, transport, "open sesame")
				reg, err := a.Register(t.Context(), opts)
				check(t, err)
				n.converse(t, a, func() { check(t, reg.Refresh(t.Context())) })
				n.Deregister(engine, registrar.Deactivated)
				<-reg.Done()
			})
			k.Restart()
		}
	})

	t.Run("sipp-registrar", sippChecksOurAnswer)
	t.Run("sipp-auth-int", sippChecksAuthInt)
	t.Run("sipp-client", sippAnswersOurChallenge)

	t.Run("reginfo", func(t *testing.T) {
		n := startNetwork(t, "127.0.0.1:0", registrar.Config{}, digestUser)
		reg := must(dial(t, withPassword(n.plain.String(), sipua.TCP, "open sesame")).Register(t.Context(), opts))
		<-n.registered
		n.Reauthenticate(engine, 0)
		<-n.registered
		n.Deregister(engine, registrar.Rejected)
		<-reg.Done()
		notifies := n.messages(true, sipua.NOTIFY, 0)
		equal(t, len(notifies), 4)
		for _, m := range notifies {
			reftest.Validate(t, "reginfo", m.Body[0].Data)
		}
	})
}
