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
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{HTTPProxy: true})
		r := s.Start(rig.Engine1) // the servers behind it take requests from nobody else
		s.Same(rig.IDs(r.Groups()), []mcptt.GroupID{rig.Chat, rig.Fire})
		direct := s.Client(s.Config(rig.Engine1), func(c *mcptt.Config) { c.HTTP.NoProxy = true })
		s.FailsAt(direct.Start(s.Ctx), mcptt.StepKeys, "403")
	})
}

func TestMutualTLS(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{MutualTLS: true, Transport: mcptt.TransportTLS})
		s.Check(s.Start(rig.Engine1).Affiliate(s.Ctx, rig.Fire))
		anonymous := s.Client(s.Config(rig.Engine1), func(c *mcptt.Config) { c.TLS.Certificates = nil })
		s.FailsAt(anonymous.Start(s.Ctx), mcptt.StepInitialConfig, "")
		distrustful := s.Client(s.Config(rig.Engine1), func(c *mcptt.Config) { c.TLS.RootCAs = x509.NewCertPool() })
		s.FailsAt(distrustful.Start(s.Ctx), mcptt.StepInitialConfig, "unknown authority")
	})
}

func TestTransportKeysAreReplacedByTheKMS(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{TransportKeys: true})
		cfg, stale := s.Config(rig.Engine1), s.Config(rig.Engine1)
		s.Check(s.RotateTransportKeys(rig.Engine1))
		delivered := rig.NewEvents[kms.SharedKeys](t)
		r := s.Client(cfg, func(c *mcptt.Config) { c.KMS.OnNewKeys = delivered.Add })
		s.Check(r.Start(s.Ctx), r.Close())
		keys := delivered.Next()
		s.Same(keys.TrK.ID(), s.Config(rig.Engine1).KMS.Keys.TrK.ID())
		s.Expect(mcptttest.HTTP("POST", "/init", cfg.KMS.Keys.TrK.ID()))
		s.Expect(mcptttest.HTTP("POST", "/keyprov", keys.TrK.ID()))

		s.Check(s.Client(cfg, func(c *mcptt.Config) { c.KMS.Keys = keys }).Start(s.Ctx))
		s.FailsAt(s.Client(stale).Start(s.Ctx), mcptt.StepKeys, "")
	})
}

func TestKMSResponseMustBeSigned(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{TransportKeys: true})
		s.Start(rig.Engine1)
		original := s.Expect(mcptttest.HTTP("POST", "/init")).Response()
		hold := s.Hold(mcptttest.HTTP("POST", "/init"))
		for _, edit := range []func(string) string{
			func(doc string) string { return strings.Replace(doc, "<UserKeyOffset>", "<UserKeyOffset>1", 1) },
			func(doc string) string { return doc[:strings.Index(doc, "<Signature ")] + "</SignedKmsResponse>" },
		} {
			r := s.Client(s.Config(rig.Engine1))
			started := rig.LaterErr(func() error { return r.Start(s.Ctx) })
			s.Rewrite(hold.Next(), original, edit)
			s.FailsAt(started(), mcptt.StepKeys, "sign")
		}
	})
}

func TestNextKeyPeriodIsFetchedBeforeItBegins(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		// Periods count from 1900. This length has one end between 2 and 3 hours from now.
		const secondsTo1970, periods = 2208988800, 1000
		length := (time.Now().Add(2*time.Hour).Unix()+secondsTo1970)/periods + 1
		s := rig.StageWith(t, mcptttest.Options{KeyPeriod: time.Duration(length) * time.Second})
		r := s.Start(rig.Engine1)
		next := s.Expect(mcptttest.HTTP("POST", "/keyprov/")).Response()
		s.Same(strings.Contains(next.Text("application/xml"), "<KeyPeriodNo>1000<"), true)
		s.Check(s.DownloadCSK(s.Ctx, rig.Engine1)) // the present keys are still in use
		s.Steady(r)
	})
}

func TestKeysOfALaterPeriodOpen(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{KeyPeriod: 2 * time.Second})
		r := s.Start(rig.Engine1, persist)
		s.Skip()
		for range 2 { // the second is asked for in a period that began after the start
			s.Same(s.Expect(mcptttest.HTTP("POST", "/keyprov")).Response().Status, 200)
		}
		eventually(s, r, func() error { return s.DownloadCSK(s.Ctx, rig.Engine1) })
	})
}

func TestEverythingIsRefreshed(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.StageWith(t, mcptttest.Options{MaxExpires: 4 * time.Second, Aliases: []mcptttest.Alias{{ID: rig.Commander, Users: rig.Crew}}})
		r := s.Start(rig.Engine1, persist)
		eventually(s, r, func() error { return errors.Join(r.Affiliate(s.Ctx, rig.Fire), r.ActivateAlias(s.Ctx, rig.Commander)) })
		eventually(s, r, func() error { return rig.ErrOf(r.Settings().Watch(s.Ctx, nil)) })
		eventually(s, r, func() error { return s.DownloadCSK(s.Ctx, rig.Engine1) }) // a refresh must not bring back the first key
		s.Skip()
		subscribe := func(contains ...string) mcptttest.Match {
			return mcptttest.SIP("SUBSCRIBE", contains...).Where(func(m mcptttest.Message) bool { return strings.Contains(m.Header.Get("To"), ";tag=") })
		}
		for _, refresh := range []mcptttest.Match{
			mcptttest.SIP("REGISTER", "nc="),
			mcptttest.SIP("PUBLISH", "Sip-If-Match", "Event: poc-settings", "answer-mode"),
			mcptttest.SIP("PUBLISH", "Sip-If-Match", "Event: presence", rig.Fire),
			mcptttest.SIP("PUBLISH", "Sip-If-Match", "Event: presence", rig.Commander),
			subscribe("Event: poc-settings"),
			subscribe("Event: presence", "functional-alias"),
			subscribe("Event: presence").Where(func(m mcptttest.Message) bool { return !strings.Contains(m.Text(rig.TypeInfo), "alias") }),
			subscribe(mcptttest.CMSURI),
			subscribe(mcptttest.GMSURI),
		} {
			for accepted := 0; accepted < 2; { // the second comes as what was first granted runs out
				if request := s.Expect(refresh); request.Header.Get("Expires") != "0" && request.Response().Status == 200 {
					accepted++
				}
				s.Check(s.Ctx.Err())
			}
		}
		s.Settle(r)
	})
}

// persist and eventually are for lifetimes so short that, on a busy machine, one may run out within a step.
func persist(c *mcptt.Config) { c.Retry.AtStart = true }

func eventually(s *rig.Scene, r *rig.Radio, try func() error) {
	s.T.Helper()
	for err := try(); err != nil; err = try() {
		s.T.Log(err)
		s.Check(s.Ctx.Err(), r.WaitReady(s.Ctx))
	}
}
