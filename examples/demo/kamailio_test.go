//go:build interop && linux

package main

import (
	"context"
	"net/netip"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest/kamailio"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestInterop(t *testing.T) {
	t.Run("kamailio", func(t *testing.T) {
		for _, transport := range []mcptt.Transport{mcptt.TransportUDP, mcptt.TransportTCP, mcptt.TransportTLS} {
			t.Run(string(transport), func(t *testing.T) { throughKamailio(t, transport) })
		}
	})
}

func throughKamailio(t *testing.T, transport mcptt.Transport) {
	const password = "open sesame"
	proxy := kamailio.New(t)
	options := networkOptions()
	options.SIPProxy, options.SIPPassword = proxy.Plain, password
	network := mcptttest.New(t, options)
	served := kamailio.Config{
		Passwords: map[string]string{}, Application: true, Server: netip.MustParseAddrPort(network.Proxy(mcptt.TransportUDP).Address),
	}
	users, configs := []mcptt.UserID{engine1, dispatch, medic2}, map[mcptt.UserID]mcptt.Config{}
	for _, user := range users {
		cfg := network.Config(user)
		cfg.SIP.Proxies = []mcptt.Proxy{{Address: proxy.Addr(sipua.Transport(strings.ToUpper(string(transport)))), Transport: transport}}
		cfg.SIP.KeepAlive = 200 * time.Millisecond // on UDP, only the checks that go with it find a lost registration
		cfg.TLS = cfg.TLS.Clone()
		cfg.TLS.RootCAs = cfg.TLS.RootCAs.Clone()
		cfg.TLS.RootCAs.AddCert(proxy.Certificate)
		_, served.Domain, _ = strings.Cut(cfg.SIP.Identity, "@")
		served.Passwords[cfg.SIP.Username], configs[user] = password, cfg
	}
	proxy.Start(served)

	ctx, cancel := context.WithTimeout(t.Context(), 3*time.Minute)
	defer cancel()
	speech, err := load("")
	check(t, err)
	speech = slices.DeleteFunc(speech, func(f audio.Frame) bool { return f.Mode() == audio.NoData })[:50]
	transcript := network.Record()
	s := newStory(t.Output(), false, func(user mcptt.UserID) mcptt.Config { return configs[user] })
	defer s.close()
	play := func() {
		t.Helper()
		_, err := s.firstBurst(ctx, speech)
		check(t, err)
		check(t, s.queueAndEmergency(ctx, speech))
	}
	play()

	proxy.Restart()
	for i, user := range users {
		// A message gets through only once both radios have registered again.
		sender := s.radios[users[(i+1)%len(users)]]
		for sender.ProposeAffiliation(ctx, user, mcptt.AffiliationChange{Affiliate: []mcptt.GroupID{fire}}) != nil {
			check(t, ctx.Err())
			time.Sleep(100 * time.Millisecond)
		}
	}
	for _, r := range s.radios {
		check(t, r.WaitReady(ctx))
		for _, call := range r.Calls() {
			_ = call.Hangup(ctx) // the server ends the last one's call at the same time
		}
	}
	for user, r := range s.radios {
		_, err := network.Await(ctx, user, func(state mcptttest.UserState) bool { return len(state.Calls) == 0 })
		check(t, err)
		drain(r.bursts)
		drain(r.joined)
		drain(r.queued)
		drain(r.heardMedic)
	}
	play()

	if len(transcript.Find(mcptttest.SIP("REGISTER"))) > 0 {
		t.Error("Kamailio was not the registrar")
	}
	for _, m := range transcript.Find(mcptttest.SIP("")) {
		if !strings.Contains(m.Header.Get("Via"), proxy.Plain.String()) {
			t.Errorf("%v did not come through Kamailio: %v", m, m.Header["Via"])
		}
	}
}

func drain[T any](c <-chan T) {
	for len(c) > 0 {
		<-c
	}
}
