//go:build interop && linux

package registrar_test

import (
	"bytes"
	"context"
	"encoding/base64"
	"encoding/binary"
	"net"
	"os"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/crypto/milenage"
	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
	"github.com/mcpttgo/mcptt-go/internal/sim/registrar"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

func sipp(t *testing.T, scenario string, args ...string) *exec.Cmd {
	dir := t.TempDir()
	check(t, os.WriteFile(filepath.Join(dir, "scenario.xml"), []byte(scenario), 0o600))
	cmd := exec.CommandContext(t.Context(), reftest.Program(t, "sipp"), append([]string{
		"-sf", "scenario.xml", "-m", "1", "-nostdin", "-i", "127.0.0.1", "-bind_local", "-ci", "127.0.0.1", "-mi", "127.0.0.1",
	}, args...)...)
	cmd.Dir = dir
	return cmd
}

// relabel calls the algorithm MD5 on the way, the only name that SIPp's
// verifier takes. AKAv1-MD5 is that digest with RES as the password.
type relabel struct{ net.PacketConn }

func (c relabel) WriteTo(b []byte, to net.Addr) (int, error) {
	return c.PacketConn.WriteTo(bytes.Replace(b, []byte("algorithm=AKAv1-MD5"), []byte("algorithm=MD5"), 1), to)
}

// sippChecksOurAnswer has SIPp verify the digest. Its scenario gives RES as
// text, so the test looks for a RAND whose RES is letters and digits.
func sippChecksOurAnswer(t *testing.T) {
	keys := milenage.New([16]byte(key), [16]byte(opc))
	var rand [16]byte
	var res [8]byte
	for i := uint64(0); strings.Trim(strings.ToLower(string(res[:])), "abcdefghijklmnopqrstuvwxyz0123456789") != ""; i++ {
		binary.BigEndian.PutUint64(rand[:], i)
		res, _, _ = keys.Keys(rand)
	}
	autn := keys.AUTN(rand, 1, 0)
	nonce := base64.StdEncoding.EncodeToString(append(rand[:], autn[:]...))
	for password, status := range map[string]int{string(res[:]): 0, "otherRES": 403} {
		addr := reftest.FreeAddr(t)
		scenario := strings.NewReplacer("@NONCE@", nonce, "@RES@", password).Replace(string(must(os.ReadFile("testdata/challenge.xml"))))
		cmd := sipp(t, scenario, "-p", strconv.Itoa(int(addr.Port())))
		cmd.Stderr = t.Output()
		check(t, cmd.Start())
		opts := akaOptions(key, 0, nil)
		opts.WatchState = false
		cfg := withSIM(addr, sipua.UDP)
		cfg.ListenPacket = func(_ context.Context, network, address string) (net.PacketConn, error) {
			conn, err := net.ListenPacket(network, address)
			return relabel{conn}, err
		}
		// Retransmission covers SIPp's start.
		_, err := dial(t, cfg).Register(t.Context(), opts)
		if status == 0 {
			check(t, err)
		}
		equal(t, sipua.StatusOf(err), status)
		check(t, cmd.Wait())
	}
}

// sippAnswersOurChallenge has SIPp's own MILENAGE check our AUTN and answer it.
func sippAnswersOurChallenge(t *testing.T) {
	user := simUser
	derived := milenage.OPc([16]byte(key), [16]byte(opc)) // the scenario's OP
	user.OPc = derived[:]
	for {
		n := startNetwork(t, "127.0.0.1:0", registrar.Config{}, user)
		out, err := sipp(t, string(must(os.ReadFile("testdata/register.xml"))), "-auth_uri", domain, n.plain.String()).CombinedOutput()
		challenges := n.messages(true, sipua.REGISTER, 401)
		if len(challenges) > 0 {
			nonce := must(base64.StdEncoding.DecodeString(param(challenges[0], "WWW-Authenticate", "nonce")))
			if res, _, _ := milenage.New([16]byte(key), derived).Keys([16]byte(nonce)); bytes.IndexByte(res[:], 0) >= 0 {
				continue // SIPp cuts RES at a zero byte
			}
		}
		if err != nil {
			t.Fatalf("%v\n%s", err, out)
		}
		equal(t, len(n.Bindings(engine)), 1)
		return
	}
}
