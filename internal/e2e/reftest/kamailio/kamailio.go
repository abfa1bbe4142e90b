//go:build interop && linux

// Package kamailio runs Kamailio on loopback for a test, as a registrar and
// record-routing proxy that authenticates every request outside a dialog.
package kamailio

import (
	"context"
	"crypto/tls"
	"crypto/x509"
	_ "embed" // for the configuration
	"encoding/pem"
	"net/http/httptest"
	"net/netip"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"syscall"
	"testing"
	"text/template"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

//go:embed kamailio.cfg
var script string

// Config says whom Kamailio serves.
type Config struct {
	// Domain is the realm, and the host of the users' URIs.
	Domain string
	// Passwords are the users', by digest user name.
	Passwords map[string]string
	// Server, if set, gets every client's request by TCP, with a
	// P-Asserted-Identity, and sends its own back on that connection. It
	// answers REGISTER too, once Kamailio has authenticated and stored it.
	Server netip.AddrPort
	// Application makes Server an application server: it is reached by UDP, and sees no REGISTER.
	Application bool
}

// Proxy is a running Kamailio.
type Proxy struct {
	Plain  netip.AddrPort // UDP and TCP
	Secure netip.AddrPort // TLS
	TLS    *tls.Config    // trusts its certificate

	Certificate *x509.Certificate

	t    testing.TB
	dir  string
	stop func()
}

// Start returns once Kamailio answers. It stops with the test, which gets its
// log on a failure.
func Start(t testing.TB, cfg Config) *Proxy {
	t.Helper()
	p := New(t)
	p.Start(cfg)
	return p
}

// New chooses Kamailio's addresses, for a server that must know them before it has its own.
func New(t testing.TB) *Proxy {
	t.Helper()
	p := &Proxy{t: t, dir: t.TempDir()}
	for p.Plain == p.Secure {
		p.Plain, p.Secure = reftest.FreeAddr(t), reftest.FreeAddr(t)
	}
	p.writeCertificate()
	return p
}

// Start is the function [Start], on the addresses that New chose.
func (p *Proxy) Start(cfg Config) {
	t := p.t
	t.Helper()
	var text strings.Builder
	p.check(template.Must(template.New("").Parse(script)).Execute(&text, struct {
		Config
		*Proxy
		Dir string
	}{cfg, p, p.dir}))
	p.check(os.WriteFile(filepath.Join(p.dir, "kamailio.cfg"), []byte(text.String()), 0o600))
	t.Cleanup(func() {
		if p.Stop(); t.Failed() {
			log, _ := os.ReadFile(filepath.Join(p.dir, "log"))
			t.Logf("Kamailio's log:\n%s", log)
		}
	})
	p.Restart()
}

// Addr returns the address for a transport.
func (p *Proxy) Addr(transport sipua.Transport) string {
	if transport == sipua.TLS {
		return p.Secure.String()
	}
	return p.Plain.String()
}

// Stop ends Kamailio, and with it its connections and registrations.
func (p *Proxy) Stop() {
	if p.stop != nil {
		p.stop()
		p.stop = nil
	}
}

// Restart starts Kamailio afresh on the same ports.
func (p *Proxy) Restart() {
	p.t.Helper()
	p.Stop()
	log, err := os.OpenFile(filepath.Join(p.dir, "log"), os.O_CREATE|os.O_APPEND|os.O_WRONLY, 0o600)
	p.check(err)
	defer log.Close()
	cmd := exec.Command(reftest.Program(p.t, "kamailio"), "-DD", "-E", "-m", "64", "-f", filepath.Join(p.dir, "kamailio.cfg"), "-Y", p.dir, "-w", p.dir)
	cmd.Stdout, cmd.Stderr = log, log
	cmd.SysProcAttr = &syscall.SysProcAttr{Setpgid: true, Pdeathsig: syscall.SIGTERM}
	p.check(cmd.Start())
	exited := make(chan struct{})
	go func() {
		_ = cmd.Wait()
		close(exited)
	}()
	p.stop = func() {
		_ = cmd.Process.Signal(syscall.SIGTERM) // it ends its workers, and waits for them
		select {
		case <-exited:
		case <-time.After(10 * time.Second):
			_ = syscall.Kill(-cmd.Process.Pid, syscall.SIGKILL)
			<-exited
		}
	}
	for deadline := time.Now().Add(time.Minute); !p.answers(); {
		select {
		case <-exited:
			p.t.Fatal("Kamailio exited")
		case <-time.After(20 * time.Millisecond):
		}
		if time.Now().After(deadline) {
			p.t.Fatal("Kamailio does not answer")
		}
	}
}

// answers asks by TCP, whose workers Kamailio starts last.
func (p *Proxy) answers() bool {
	ctx, cancel := context.WithTimeout(context.Background(), 5*time.Second)
	defer cancel()
	a, err := sipua.Dial(ctx, sipua.ClientConfig{Proxy: p.Plain.String(), Transport: sipua.TCP})
	if err != nil {
		return false
	}
	defer a.Close()
	res, _ := a.Do(ctx, sipua.NewRequest(sipua.OPTIONS, "sip:"+p.Plain.String()).With("Max-Forwards", "0"))
	return res != nil
}

// writeCertificate borrows httptest's certificate, which is for loopback.
func (p *Proxy) writeCertificate() {
	server := httptest.NewTLSServer(nil)
	defer server.Close()
	key, err := x509.MarshalPKCS8PrivateKey(server.TLS.Certificates[0].PrivateKey)
	p.check(err)
	p.check(os.WriteFile(filepath.Join(p.dir, "tls.pem"), append(
		pem.EncodeToMemory(&pem.Block{Type: "CERTIFICATE", Bytes: server.Certificate().Raw}),
		pem.EncodeToMemory(&pem.Block{Type: "PRIVATE KEY", Bytes: key})...), 0o600))
	p.TLS = &tls.Config{RootCAs: x509.NewCertPool()}
	p.Certificate = server.Certificate()
	p.TLS.RootCAs.AddCert(p.Certificate)
}

func (p *Proxy) check(err error) {
	p.t.Helper()
	if err != nil {
		p.t.Fatal(err)
	}
}
