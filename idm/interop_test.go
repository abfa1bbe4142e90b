//go:build interop

package idm_test

import (
	"bufio"
	"bytes"
	"crypto/x509"
	"encoding/json"
	"encoding/pem"
	"errors"
	"net/http"
	"net/http/httptest"
	"net/url"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/mcpttgo/mcptt-go/idm"
	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
)

func TestInterop(t *testing.T) {
	t.Run("oidc-provider", func(t *testing.T) {
		client, next := startOIDCProvider(t)
		issuer := next("issuer")
		for name, config := range map[string]idm.Config{
			"public client, GET, RS256":  {ClientID: "radio", AuthURL: issuer + "/auth", TokenURL: issuer + "/token"},
			"client secret, POST, ES256": {ClientID: "console", ClientSecret: "a b:c", Issuer: issuer, UsePOST: true},
		} {
			t.Log(name)
			config.HTTPClient = client
			// ask has the server introspect or revoke a token.
			ask := func(path, token string) (answer struct {
				Active     bool
				Scope, Sub string
			}) {
				form := url.Values{"token": {token}, "client_id": {config.ClientID}}
				if config.ClientSecret != "" {
					form.Set("client_secret", string(config.ClientSecret))
				}
				resp, err := client.PostForm(issuer+path, form)
				if err != nil || resp.StatusCode != http.StatusOK {
					t.Fatal(path, resp, err)
				}
				defer resp.Body.Close()
				_ = json.NewDecoder(resp.Body).Decode(&answer) // A revocation has no body.
				return answer
			}

			if _, err := idm.SignIn(t.Context(), config, idm.Password("engine1", "guess")); !errors.Is(err, idm.ErrCredentials) {
				t.Errorf("wrong password: %v", err)
			}
			session := signIn(t, config, login)
			if session.User() != engine1 {
				t.Errorf("signed in as %q", session.User())
			}
			for i, want := range []string{"authorization_code", "refresh_token", "refresh_token", "authorization_code"} {
				access := token(t, session)
				if got := next("grant"); got != want {
					t.Errorf("token %d came by %s, want %s", i, got, want)
				}
				state := ask("/token/introspection", access.AccessToken)
				if !state.Active || state.Sub != "engine1" || strings.Count(state.Scope, "3gpp:mc:ptt_") != 4 {
					t.Errorf("token %d: %+v", i, state)
				}
				if i == 2 {
					ask("/token/revocation", access.AccessToken) // It takes the refresh token with it.
				}
				session.Invalidate(access)
			}
		}
	})
}

// startOIDCProvider returns a client that trusts the server, and a function that
// waits for the next line of a kind that the server prints.
func startOIDCProvider(t *testing.T) (*http.Client, func(kind string) string) {
	if os.Getenv("MCPTT_NODE_MODULES") == "" {
		t.Fatal("set MCPTT_NODE_MODULES to the node_modules that npm installs for testdata/oidc-provider/package.json")
	}
	lender := httptest.NewTLSServer(nil) // of a certificate for 127.0.0.1
	t.Cleanup(lender.Close)
	key, err := x509.MarshalPKCS8PrivateKey(lender.TLS.Certificates[0].PrivateKey)
	if err != nil {
		t.Fatal(err)
	}
	args := []string{"testdata/oidc-provider/start.mjs"}
	for _, block := range []*pem.Block{{Type: "CERTIFICATE", Bytes: lender.Certificate().Raw}, {Type: "PRIVATE KEY", Bytes: key}} {
		path := filepath.Join(t.TempDir(), "tls.pem")
		if err := os.WriteFile(path, pem.EncodeToMemory(block), 0o600); err != nil {
			t.Fatal(err)
		}
		args = append(args, path)
	}

	cmd := exec.CommandContext(t.Context(), reftest.Program(t, "node"), args...)
	var stderr bytes.Buffer
	cmd.Stderr = &stderr
	_, inErr := cmd.StdinPipe() // The server ends with this process.
	stdout, outErr := cmd.StdoutPipe()
	if err := errors.Join(inErr, outErr, cmd.Start()); err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if _ = cmd.Wait(); t.Failed() {
			t.Log(&stderr)
		}
	})
	lines := bufio.NewScanner(stdout)
	return lender.Client(), func(kind string) string {
		for lines.Scan() {
			if value, ok := strings.CutPrefix(lines.Text(), kind+" "); ok {
				return value
			}
		}
		t.Fatal("oidc-provider ended")
		return ""
	}
}
