package mcptt_test

import (
	"crypto/tls"
	"crypto/x509"
	"errors"
	"net"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/affiliation"
	"github.com/mcpttgo/mcptt-go/floor"
	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/rig"
	"github.com/mcpttgo/mcptt-go/mcptt"
	"github.com/mcpttgo/mcptt-go/mcptt/mcptttest"
)

// failure checks that err names a step, in its fields and in its text, and a cause.
func failure(t *testing.T, err error, step mcptt.Step, cause string) mcptt.Error {
	t.Helper()
	e, ok := errors.AsType[*mcptt.Error](err)
	if !ok || e.Step != step || !strings.Contains(err.Error(), string(step)) || !strings.Contains(err.Error(), cause) {
		t.Fatalf("got %v, want a failure of %q because of %q", err, step, cause)
	}
	t.Log(err)
	return *e
}

// deadAddress returns a loopback address at which nothing listens.
func deadAddress(t *testing.T) string {
	t.Helper()
	l, err := net.Listen("tcp", "127.0.0.1:0")
	rig.Check(t, err)
	// A connection keeps the port from being given to another test.
	conn, err := net.Dial("tcp", l.Addr().String())
	rig.Check(t, err)
	held, err := l.Accept()
	rig.Check(t, err)
	t.Cleanup(func() { conn.Close(); held.Close() })
	rig.Check(t, l.Close())
	return l.Addr().String()
}

func TestStartNamesStepAndCause(t *testing.T) {
	t.Parallel()
	network := mcptttest.New(t, rig.Options())
	dead := deadAddress(t)
	untrusted := func(err error) bool {
		_, ok := errors.AsType[x509.UnknownAuthorityError](err)
		return ok
	}
	for name, c := range map[string]struct {
		spoil func(*mcptt.Config)
		step  mcptt.Step
		cause string
		is    func(error) bool
	}{
		"wrong password": {
			func(c *mcptt.Config) { c.Login = idm.Password(rig.Engine1, "wrong") },
			mcptt.StepSignIn, "wrong user name or password", func(err error) bool { return errors.Is(err, idm.ErrCredentials) },
		},
		"untrusted certificate": {
			func(c *mcptt.Config) { c.TLS = &tls.Config{RootCAs: x509.NewCertPool()} }, mcptt.StepInitialConfig, "certificate", untrusted,
		},
		"unreachable configuration server": {
			func(c *mcptt.Config) { c.ConfigRoot = "https://" + dead }, mcptt.StepInitialConfig, "refused", nil,
		},
		"unreachable key server": {
			func(c *mcptt.Config) { c.Addresses.KMS = "https://" + dead }, mcptt.StepKeys, "refused", nil,
		},
		"unreachable proxy": {
			func(c *mcptt.Config) { c.SIP.Proxies = []mcptt.Proxy{{Address: dead, Transport: mcptt.TransportTCP}} }, mcptt.StepRegistration, "refused", nil,
		},
		"wrong SIP password": {
			func(c *mcptt.Config) { c.SIP.Password = "wrong" }, mcptt.StepRegistration, "40", nil,
		},
		"key server without TLS": {
			func(c *mcptt.Config) { c.Addresses.KMS = "http://" + dead }, mcptt.StepInitialConfig, "https", nil,
		},
	} {
		t.Run(name, func(t *testing.T) {
			t.Parallel()
			cfg := network.Config(rig.Engine1)
			c.spoil(&cfg)
			r := rig.New(t, cfg)
			err := r.Start(rig.Context(t))
			if failure(t, err, c.step, c.cause); c.is != nil && !c.is(err) {
				t.Errorf("the cause cannot be found in %v", err)
			}
			if r.State() != mcptt.StateStopped {
				t.Errorf("the client is %v", r.State())
			}
		})
	}
}

func TestStartAgainAfterAFailure(t *testing.T) {
	t.Parallel()
	network := mcptttest.New(t, rig.Options())
	network.Inject(mcptttest.Fault{Match: mcptttest.SIP("PUBLISH"), Times: 1, Status: 503})
	r := rig.New(t, network.Config(rig.Engine1))
	if err := r.Affiliate(rig.Context(t), rig.Fire); !errors.Is(err, mcptt.ErrNotReady) {
		t.Errorf("before Start: got %v", err)
	}
	if e := failure(t, r.Start(rig.Context(t)), mcptt.StepAuthorisation, "503"); e.Status != 503 {
		t.Errorf("status %d", e.Status)
	}
	rig.Check(t, r.Start(rig.Context(t)))
	failure(t, r.Start(rig.Context(t)), mcptt.StepConnection, "already")
}

func TestRefusalsNameStepAndCause(t *testing.T) {
	t.Parallel()
	network := mcptttest.New(t, rig.Options())
	r, ctx := rig.Start(t, network.Config(rig.Engine1), rig.Chat), rig.Context(t)

	err := r.Affiliate(ctx, "sip:police@example.org")
	if failure(t, err, mcptt.StepAffiliation, "sip:police@example.org"); !errors.Is(err, affiliation.ErrRefused) {
		t.Errorf("got %v", err)
	}
	failure(t, r.Affiliate(ctx, "fire"), mcptt.StepAffiliation, "not a URI")

	_, err = r.CallGroup(ctx, rig.Fire, mcptt.CallOptions{})
	if e := failure(t, err, mcptt.StepCall, "not affiliated"); e.Status != 403 || e.Warning != 120 {
		t.Errorf("status %d, warning %d", e.Status, e.Warning)
	}
	if _, err = r.CallGroup(ctx, "sip:police@example.org", mcptt.CallOptions{}); !errors.Is(err, mcptt.ErrUnknownGroup) {
		t.Errorf("got %v", err)
	}

	rig.Check(t, r.Affiliate(ctx, rig.Fire))
	if _, err = r.CallGroup(ctx, rig.Fire, mcptt.CallOptions{}); !errors.Is(err, mcptt.ErrUnavailable) || r.GroupCall(rig.Fire) != nil {
		t.Errorf("alone on the group: got %v", err)
	}

	call, err := r.CallGroup(ctx, rig.Chat, mcptt.CallOptions{})
	if rig.Check(t, err); r.GroupCall(rig.Chat) != call {
		t.Error("GroupCall does not return the call")
	}
	_, err = call.Talk(ctx, mcptt.TalkOptions{})
	failure(t, err, mcptt.StepFloor, "only one participant")
	if denied, ok := errors.AsType[*mcptt.DeniedError](err); !ok || denied.Cause != floor.DenyCause(3) {
		t.Errorf("got %v", err)
	}
}

func TestNewNamesTheField(t *testing.T) {
	for field, spoil := range map[string]func(*mcptt.Config){
		"ConfigRoot":      func(c *mcptt.Config) { c.ConfigRoot = "" },
		"Login":           func(c *mcptt.Config) { c.Login = nil },
		"SIP.Proxies":     func(c *mcptt.Config) { c.SIP.Proxies = nil },
		"Transport":       func(c *mcptt.Config) { c.SIP.Proxies[0].Transport = "sctp" },
		"SIP.Identity":    func(c *mcptt.Config) { c.SIP.Identity = "sip:a@example.org\r\nVia: x" },
		"FramesPerPacket": func(c *mcptt.Config) { c.Media.FramesPerPacket = 13 },
		"DeviceID":        func(c *mcptt.Config) { c.DeviceID = "a b" },
	} {
		cfg := mcptt.Config{
			ConfigRoot: "https://127.0.0.1", Login: idm.Password("a", "b"),
			SIP: mcptt.SIPConfig{Proxies: []mcptt.Proxy{{Address: "127.0.0.1"}}},
		}
		spoil(&cfg)
		_, err := mcptt.New(cfg)
		failure(t, err, mcptt.StepSetUp, field)
	}
}
