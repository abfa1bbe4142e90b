//go:build interop

package sakke

import (
	"crypto/rand"
	"encoding/hex"
	"math"
	"os/exec"
	"path/filepath"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/crypto/eccsi"
	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
)

// wolfSSL builds testdata/wolfssl.c and returns a function that runs it.
func wolfSSL(t testing.TB) func(op string, args ...[]byte) []string {
	program := filepath.Join(t.TempDir(), "wolfssl")
	if out, err := exec.Command(reftest.Program(t, "gcc"), "-o", program, "testdata/wolfssl.c", "-lwolfssl").CombinedOutput(); err != nil {
		t.Fatalf("gcc: %v\n%s", err, out)
	}
	return func(op string, args ...[]byte) []string {
		cmd := exec.Command(program, op)
		for _, arg := range args {
			cmd.Args = append(cmd.Args, hex.EncodeToString(arg))
		}
		out, err := cmd.CombinedOutput()
		if err != nil {
			t.Fatalf("%v: %v\n%s", cmd.Args[1:], err, out)
		}
		return strings.Fields(string(out))
	}
}

func randomBytes(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // It never fails.
	return b
}

// TestWolfSSL has each side use keys that it and the other issued, and read
// what the other made. It covers package eccsi too, to share the driver.
func TestWolfSSL(t *testing.T) {
	wolf := wolfSSL(t)
	for _, size := range []int{32, 44, 64} {
		id := randomBytes(size)
		master, signing := GenerateMasterKey(), eccsi.GenerateMasterKey()
		ssk, pvt := signing.Issue(id)
		ours := [][]byte{master.Public().Bytes(), must(master.Issue(id)), signing.Public().Bytes(), ssk, pvt}
		var theirs [][]byte
		for _, field := range wolf("issue", id) {
			theirs = append(theirs, unhex(field))
		}
		for _, keys := range [][][]byte{ours, theirs} {
			z, rsk, kpak, ssk, pvt := keys[0], keys[1], keys[2], keys[3], keys[4]

			kms, ssv := must(ParsePublicKey(z)), randomBytes(SSVSize)
			key, _, err := NewReceiverKey(kms, rsk, id)
			if err != nil {
				t.Fatal(err)
			}
			data, theirData := encapsulate(kms, id, SSV(ssv)), unhex(wolf("encapsulate", z, id, ssv)[0])
			same(t, "encapsulated data", data, theirData)
			same(t, "SSV opened by wolfSSL", unhex(wolf("decapsulate", z, id, rsk, data)[0]), ssv)
			opened := must(key.Decapsulate(theirData))
			same(t, "SSV opened here", opened[:], ssv)

			public, message := must(eccsi.ParsePublicKey(kpak)), randomBytes(400)
			signer, _, err := eccsi.NewSigningKey(public, ssk, pvt, id)
			if err != nil {
				t.Fatal(err)
			}
			signature := signer.Sign(message)
			same(t, "wolfSSL's verdict", unhex(wolf("verify", kpak, id, signature, message)[0]), []byte{1})
			same(t, "its verdict on another message", unhex(wolf("verify", kpak, id, signature, message[1:])[0]), []byte{0})
			if err := public.Verify(id, message, unhex(wolf("sign", kpak, id, ssk, pvt, message)[0])); err != nil {
				t.Error(err)
			}
		}
	}
}

// BenchmarkWolfSSL reports the installed library's best times in the unit of the
// other benchmarks. Debian builds it without its assembly for SAKKE.
func BenchmarkWolfSSL(b *testing.B) {
	wolf, master := wolfSSL(b), GenerateMasterKey()
	rsk, data := must(master.Issue(benchID)), encapsulate(master.Public(), benchID, SSV{1})
	best, unit := [2]time.Duration{math.MaxInt64, math.MaxInt64}, time.Duration(math.MaxInt64)
	for b.Loop() {
		for i, ns := range wolf("time", master.Public().Bytes(), benchID, rsk, data) {
			best[i] = min(best[i], time.Duration(must(strconv.ParseInt(ns, 10, 64))))
		}
		for range 20 {
			unit = min(unit, timed(bigExp))
		}
	}
	b.ReportMetric(0, "ns/op")
	b.ReportMetric(unit.Seconds()*1000, "Exp-ms")
	b.ReportMetric(float64(best[0])/float64(unit), "decapsulate-Exps")
	b.ReportMetric(float64(best[1])/float64(unit), "encapsulate-Exps")
}
