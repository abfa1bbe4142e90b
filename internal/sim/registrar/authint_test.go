//go:build interop && linux

package registrar_test

import (
	"context"
	"os"
	"strconv"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
	"github.com/mcpttgo/mcptt-go/internal/sip/mimebody"
	"github.com/mcpttgo/mcptt-go/internal/sip/sipua"
)

// sippChecksAuthInt has SIPp verify a digest that covers a multipart body.
func sippChecksAuthInt(t *testing.T) {
	scenario := strings.NewReplacer(
		"@NONCE@", "n", "@RES@", "sesame", `algorithm=AKAv1-MD5, qop="auth"`, `algorithm=MD5, qop="auth-int"`,
	).Replace(string(must(os.ReadFile("testdata/challenge.xml"))))
	part := mimebody.Part{Type: "text/plain", Data: []byte("covered")}
	opts := sipua.RegisterOptions{Body: func(context.Context) (mimebody.Body, error) { return mimebody.Body{part, part}, nil }}
	for password, status := range map[string]int{"sesame": 0, "wrong": 403} {
		addr := reftest.FreeAddr(t)
		cmd := sipp(t, scenario, "-p", strconv.Itoa(int(addr.Port())))
		cmd.Stderr = t.Output()
		check(t, cmd.Start())
		cfg := withPassword(addr.String(), sipua.UDP, password)
		cfg.Credentials, cfg.LargeUDP = sipua.NewCredentials(private, password), true
		// Retransmission covers SIPp's start.
		reg, err := dial(t, cfg).Register(t.Context(), opts)
		equal(t, sipua.StatusOf(err), status)
		if status == 0 {
			check(t, err)
			equal(t, param(reg.Binding().Response.Request, "Authorization", "qop"), "auth-int")
		}
		check(t, cmd.Wait())
	}
}
