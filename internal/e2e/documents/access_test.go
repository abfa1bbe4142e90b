package documents

import (
	"crypto/x509"
	"errors"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/kms"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestHTTPProxy(t *testing.T) {
	s := stage(t, mcptttest.Options{HTTPProxy: true})
	r := s.start(engine1) // the servers behind it take requests from nobody else
	s.equal(ids(r.Groups()), groups{chat, fire})
	direct := s.client(s.Config(engine1), func(c *mcptt.Config) { c.HTTP.NoProxy = true })
	s.fails(direct.Start(s.ctx), mcptt.StepKeys, "403")
}

func TestMutualTLS(t *testing.T) {
	s := stage(t, mcptttest.Options{MutualTLS: true, Transport: mcptt.TLS})
	s.check(s.start(engine1).Affiliate(s.ctx, fire))
	anonymous := s.client(s.Config(engine1), func(c *mcptt.Config) { c.TLS.Certificates = nil })
	s.fails(anonymous.Start(s.ctx), mcptt.StepInitialConfig, "")
	distrustful := s.client(s.Config(engine1), func(c *mcptt.Config) { c.TLS.RootCAs = x509.NewCertPool() })
	s.fails(distrustful.Start(s.ctx), mcptt.StepInitialConfig, "unknown authority")
}

func TestTransportKeysAreReplacedByTheKMS(t *testing.T) {
	s := stage(t, mcptttest.Options{TransportKeys: true})
	cfg, stale := s.Config(engine1), s.Config(engine1)
	s.check(s.RotateTransportKeys(engine1))
	delivered := rig.NewEvents[kms.SharedKeys](t)
	r := s.client(cfg, func(c *mcptt.Config) { c.KMS.OnNewKeys = delivered.Add })
	s.check(r.Start(s.ctx), r.Close())
	keys := delivered.Next()
	s.equal(keys.TrK.ID(), s.Config(engine1).KMS.Keys.TrK.ID())
	s.peer.Expect(mcptttest.HTTP("POST", "/init", cfg.KMS.Keys.TrK.ID()))
	s.peer.Expect(mcptttest.HTTP("POST", "/keyprov", keys.TrK.ID()))

	s.check(s.client(cfg, func(c *mcptt.Config) { c.KMS.Keys = keys }).Start(s.ctx))
	s.fails(s.client(stale).Start(s.ctx), mcptt.StepKeys, "")
}

func TestKMSResponseMustBeSigned(t *testing.T) {
	s := stage(t, mcptttest.Options{TransportKeys: true})
	s.start(engine1)
	original := s.peer.Expect(mcptttest.HTTP("POST", "/init")).Response()
	hold := s.peer.Hold(mcptttest.HTTP("POST", "/init"))
	for _, edit := range []func(string) string{
		func(doc string) string { return strings.Replace(doc, "<UserKeyOffset>", "<UserKeyOffset>1", 1) },
		func(doc string) string { return doc[:strings.Index(doc, "<Signature ")] + "</SignedKmsResponse>" },
	} {
		r := s.client(s.Config(engine1))
		started := later(func() error { return r.Start(s.ctx) })
		s.rewrite(hold.Next(), original, edit)
		s.fails(started(), mcptt.StepKeys, "sign")
	}
}

func TestNextKeyPeriodIsFetchedBeforeItBegins(t *testing.T) {
	// Periods count from 1900. This length has one end between 2 and 3 hours from now.
	const secondsTo1970, periods = 2208988800, 1000
	length := (time.Now().Add(2*time.Hour).Unix()+secondsTo1970)/periods + 1
	s := stage(t, mcptttest.Options{KeyPeriod: time.Duration(length) * time.Second})
	r := s.start(engine1)
	next := s.peer.Expect(mcptttest.HTTP("POST", "/keyprov/")).Response()
	s.equal(strings.Contains(next.Text("application/xml"), "<KeyPeriodNo>1000<"), true)
	s.check(s.DownloadCSK(s.ctx, engine1)) // the present keys are still in use
	s.steady(r)
}

func TestKeysOfALaterPeriodOpen(t *testing.T) {
	s := stage(t, mcptttest.Options{KeyPeriod: 2 * time.Second})
	r := s.start(engine1, persist)
	s.peer.Skip()
	for range 2 { // the second is asked for in a period that began after the start
		s.equal(s.peer.Expect(mcptttest.HTTP("POST", "/keyprov")).Response().Status, 200)
	}
	s.eventually(r, func() error { return s.DownloadCSK(s.ctx, engine1) })
}

func TestEverythingIsRefreshed(t *testing.T) {
	s := stage(t, mcptttest.Options{MaxExpires: 4 * time.Second, Aliases: []mcptttest.Alias{{ID: commander, Users: crew}}})
	r := s.start(engine1, persist)
	s.eventually(r, func() error { return errors.Join(r.Affiliate(s.ctx, fire), r.ActivateAlias(s.ctx, commander)) })
	s.eventually(r, func() error { return errOf(r.Settings().Watch(s.ctx, nil)) })
	s.eventually(r, func() error { return s.DownloadCSK(s.ctx, engine1) }) // a refresh must not bring back the first key
	s.peer.Skip()
	subscribe := func(contains ...string) mcptttest.Match {
		return mcptttest.SIP("SUBSCRIBE", contains...).Where(func(m message) bool { return strings.Contains(m.Header.Get("To"), ";tag=") })
	}
	for _, refresh := range []mcptttest.Match{
		mcptttest.SIP("REGISTER", "nc="),
		mcptttest.SIP("PUBLISH", "Sip-If-Match", "Event: poc-settings", "answer-mode"),
		mcptttest.SIP("PUBLISH", "Sip-If-Match", "Event: presence", fire),
		mcptttest.SIP("PUBLISH", "Sip-If-Match", "Event: presence", commander),
		subscribe("Event: poc-settings"),
		subscribe("Event: presence", "functional-alias"),
		subscribe("Event: presence").Where(func(m message) bool { return !strings.Contains(m.Text(typeInfo), "alias") }),
		subscribe(mcptttest.CMSURI),
		subscribe(mcptttest.GMSURI),
	} {
		for accepted := 0; accepted < 2; { // the second comes as what was first granted runs out
			if request := s.peer.Expect(refresh); request.Header.Get("Expires") != "0" && request.Response().Status == 200 {
				accepted++
			}
			s.check(s.ctx.Err())
		}
	}
	s.settle(r)
}

// persist and eventually are for lifetimes so short that, on a busy machine, one may run out within a step.
func persist(c *mcptt.Config) { c.Retry.AtStart = true }

func (s *scene) eventually(r radio, try func() error) {
	s.Helper()
	for err := try(); err != nil; err = try() {
		s.Log(err)
		s.check(s.ctx.Err(), r.WaitReady(s.ctx))
	}
}
