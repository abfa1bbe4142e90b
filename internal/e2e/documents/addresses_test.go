package documents

import (
	"bytes"
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

func TestOneURIServesEveryRoleWithEncryption(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, dialect(mcptttest.HabitNoServerURI))
		a, b := s.Radio(rig.Engine1), s.Radio(rig.Dispatch)
		initial := s.Expect(mcptttest.HTTP("GET", "ue-init-config")).Response()
		s.Lacks(string(initial.Body[0].Data), "Server-URI", mcptttest.CMSURI, mcptttest.GMSURI)
		s.Settle(a, b)
		s.Speak(rig.Engine1, s.Gather(a, b)[0], b)
		s.Steady(a, b)
	})
}

func TestAFalseHTTPProxy(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, dialect(mcptttest.HabitFalseHTTPProxy))
		s.Steady(s.Radio(rig.Engine1))

		// The same address is not gone round where the application has chosen it.
		cfg := s.Config(rig.Dispatch)
		cfg.HTTP.Proxy = cfg.IdM.Issuer
		err := s.Client(cfg).Start(s.Ctx)
		s.FailsAt(err, mcptt.StepInitialConfig, "the HTTP proxy "+strings.TrimPrefix(cfg.IdM.Issuer, "https://")+" answered HTTP 404")
		s.Contains(err.Error(), "HTTP.NoProxy")
	})
}

func TestAnUntrustedHTTPProxyIsNamed(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless)
		proxy := rig.SocketsOf(t).ServeTLS(t, http.NotFoundHandler())
		cfg := s.Config(rig.Engine1)
		cfg.HTTP.Proxy = proxy.URL
		err := s.Client(cfg, keyless(s)).Start(s.Ctx)
		if err == nil {
			t.Fatal("the client has gone round its proxy")
		}
		s.Contains(err.Error(), "the HTTP proxy "+proxy.Listener.Addr().String(), "certificate", "HTTP.NoProxy")
	})
}

func TestTheLogTellsTheAddressesAndTheHabits(t *testing.T) {
	rig.Simulate(t, func(t *testing.T) {
		s := rig.Stage(t, rig.Keyless, dialect(mcptttest.HabitNoServerURI, mcptttest.HabitFalseHTTPProxy, mcptttest.HabitNoIDToken, mcptttest.HabitListsMemberships))
		var lines bytes.Buffer
		cfg := s.Config(rig.Engine1)
		cfg.Logger = slog.New(slog.NewTextHandler(&lines, &slog.HandlerOptions{Level: slog.LevelDebug}))
		r := s.Client(cfg, keyless(s))
		s.Check(r.Start(s.Ctx))
		s.Check(r.Close())
		s.Contains(lines.String(),
			`step="initial configuration"`, "server="+mcptttest.ServerURI, "cms_root="+cfg.ConfigRoot, "http_proxy="+cfg.IdM.Issuer, "step=sign-in",
			"habit=no-server-uri", "habit=false-http-proxy", "habit=no-id-token", "habit=lists-memberships")
	})
}
