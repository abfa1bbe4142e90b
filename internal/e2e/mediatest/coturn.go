//go:build interop

package mediatest

import (
	"fmt"
	"net/netip"
	"os/exec"
	"path/filepath"
	"testing"
	"time"

	"github.com/pion/stun"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
	"github.com/mcpttgo/mcptt-go/internal/media"
	"github.com/mcpttgo/mcptt-go/internal/transport"
)

// Coturn runs a TURN server on loopback until the test ends. Its one user is
// "engine1", with the password "secret".
func Coturn(t *testing.T) netip.AddrPort {
	t.Helper()
	addr, dir := reftest.FreeAddr(t), t.TempDir()
	cmd := exec.Command(reftest.Program(t, "turnserver"), "-n", "--no-cli", "--no-tls", "--no-dtls", "--no-rfc5780", "--relay-threads=0",
		"--listening-ip=127.0.0.1", "--relay-ip=127.0.0.1", fmt.Sprint("--listening-port=", addr.Port()), "--allow-loopback-peers",
		"--lt-cred-mech", "--user=engine1:secret", "--realm=example.org",
		"--log-file=stdout", "--pidfile="+filepath.Join(dir, "pid"), "--db="+filepath.Join(dir, "db"))
	if err := cmd.Start(); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() { _ = cmd.Process.Kill(); _ = cmd.Wait() })
	socket, err := media.Listen(transport.System{}, addr.Addr())
	if err != nil {
		t.Fatal(err)
	}
	defer socket.Close()
	for range 600 {
		_, _ = socket.WriteToUDPAddrPort(stun.MustBuild(stun.TransactionID, stun.BindingRequest).Raw, addr)
		_ = socket.SetReadDeadline(time.Now().Add(50 * time.Millisecond))
		if _, _, err := socket.ReadFromUDPAddrPort(make([]byte, 1500)); err == nil {
			return addr
		}
	}
	t.Fatal("coturn does not answer")
	return addr
}
