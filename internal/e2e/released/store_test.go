package released

import (
	"context"
	"crypto/tls"
	"net"
	"net/http"
	"net/url"
	"os"
	"testing"

	"github.com/mcpttgo/mcptt-go/cm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// atFixedRoots gives the document servers the addresses that they had when the store was written.
// A document is stored under its whole URL, and the network's ports differ from run to run.
func atFixedRoots(s *rig.Scene, cfg *mcptt.Config) {
	web := &http.Client{Transport: &http.Transport{TLSClientConfig: cfg.TLS.Clone(), DisableKeepAlives: true}}
	cms := rig.Must(cm.NewClient(cm.Config{Root: cfg.ConfigRoot, HTTPClient: web}))(s)
	cfg.InitialConfig = rig.Must(cms.InitialConfig(s.Ctx, "urn:uuid:00000000-0000-4000-8000-000000000000"))(s)
	hosts := map[string]string{
		"cms.example.org:443": rig.Must(url.Parse(cfg.InitialConfig.CMSRoot))(s).Host,
		"gms.example.org:443": rig.Must(url.Parse(cfg.InitialConfig.GMSRoot))(s).Host,
	}
	cfg.Addresses.CMSRoot = "https://cms.example.org/xcap-root"
	cfg.Addresses.GMSRoot = "https://gms.example.org/xcap-root"
	dialer := tls.Dialer{Config: cfg.TLS}
	cfg.HTTP.DialTLS = func(ctx context.Context, network, address string) (net.Conn, error) {
		if actual, ok := hosts[address]; ok {
			address = actual
		}
		return dialer.DialContext(ctx, network, address)
	}
}

// The network says that no stored document has changed, though its own all differ. So what the client shows comes from the store.
func TestStoreOpensWhole(t *testing.T) {
	s := rig.Stage(t)
	dir := t.TempDir()
	s.Check(os.CopyFS(dir, os.DirFS("testdata/cee6870")))
	cfg := s.Config(rig.Engine1)
	cfg.Store = mcptt.DirStore(dir)
	atFixedRoots(s, &cfg)
	conditional := mcptttest.HTTP("GET").Where(func(m mcptttest.Message) bool { return m.Header.Get("If-None-Match") != "" })
	s.Inject(mcptttest.Fault{Match: conditional, Status: http.StatusNotModified})

	r := s.Client(cfg)
	s.Check(r.Start(s.Ctx))
	s.Same(r.ID(), "urn:uuid:4338e31d-c1b7-4b4c-a22c-ea0e7f7328e9")
	s.Same(r.Group(rig.Fire).Name, "Löschzug 1")
	s.Same(len(r.Group(rig.Fire).Members), 2)
	s.Same(r.Group(rig.Chat).Name, "Staging")
	s.Same(r.Profile().MaxAffiliations, 7)
	s.Same(r.ServiceConfig().QueueDepth, 5)
	if r.UEConfig() == nil {
		t.Error("the client has no UE configuration")
	}
	s.Same(len(s.Find(conditional)), 5)
	s.Steady(r)
}
