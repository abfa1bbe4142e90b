//go:build interop

package configfile

import (
	"os/exec"
	"path/filepath"
	"regexp"
	"strings"
	"testing"
	"time"
)

// TestFilesThatOpenSSLMakes also runs each command that an error advises, and loads what it makes.
func TestFilesThatOpenSSLMakes(t *testing.T) {
	root := certify(t, "Root", nil, time.Hour)
	leaf := certify(t, "Radio", root, time.Hour)
	const (
		asKey  = "cert_file = 'cert.pem'\nkey_file = 'the file'"
		asCert = "cert_file = 'the file'\nkey_file = 'key.pem'"
		asBoth = "cert_file = 'the file'"
		asCA   = "ca_file = 'the file'"
		p12    = "pkcs12 -export -in cert.pem -inkey key.pem -certfile ca.pem -passout pass:word"
		p7     = "crl2pkcs7 -nocrl -certfile ca.pem -certfile cert.pem"
	)
	advice := regexp.MustCompile("`(openssl .* -out (\\S+))`")
	for _, c := range []struct{ command, config, fault string }{
		{"pkey -in key.pem -outform DER", asKey, ""},
		{"pkey -in key.pem -traditional -text", asKey, ""},
		{"pkey -in key.pem -aes256 -passout pass:word", asKey, "an encrypted private key"},
		{"pkey -in key.pem -traditional -aes128 -passout pass:word", asKey, "an encrypted private key"},
		{"pkcs8 -topk8 -in key.pem -outform DER -passout pass:word", asKey, "an encrypted private key"},
		{"pkcs8 -topk8 -in key.pem -v1 PBE-SHA1-3DES -passout pass:word", asKey, "an encrypted private key"},
		{p12, asKey, "PKCS #12"},
		{p12, asBoth, "PKCS #12"},
		{p12 + " -legacy", asCert, "PKCS #12"},
		{p12, asCA, "PKCS #12"},
		{p7, asCert, ""},
		{p7 + " -outform DER", asCA, ""},
		{p7, asKey, "never a private key"},
		{"cms -sign -in ca.pem -signer cert.pem -inkey key.pem -certfile ca.pem -stream -nodetach -outform DER", asCA, "PKCS #7"},
		{"x509 -in ca.pem -text", asCA, ""},
		{"x509 -in ca.pem -addtrust serverAuth -addreject emailProtection -setalias root", asCA, ""},
		{"x509 -in ca.pem -setalias root", asCA, ""},
		{"x509 -in ca.pem -addtrust emailProtection", asCA, "trust settings"},
		{"x509 -in ca.pem -addreject serverAuth", asCA, "trust settings"},
	} {
		t.Run(c.command, func(t *testing.T) {
			t.Parallel()
			path := folder(t, minimal+"[tls]\n"+c.config)
			writeBeside(t, path, "ca.pem", root.pem)
			writeBeside(t, path, "cert.pem", leaf.pem)
			writeBeside(t, path, "key.pem", leaf.keyPEM)
			run := func(line string) {
				cmd := exec.CommandContext(t.Context(), "sh", "-c", line)
				cmd.Dir = filepath.Dir(path)
				if out, err := cmd.CombinedOutput(); err != nil {
					t.Fatalf("%s: %v\n%s", line, err, out)
				}
			}
			run("openssl " + c.command + " -out 'the file'")
			cfg, warned, err := try(path)
			if c.fault != "" {
				if err == nil || !strings.Contains(err.Error(), c.fault) {
					t.Fatalf("got %v, want %q", err, c.fault)
				}
				advised := advice.FindStringSubmatch(err.Error())
				if advised == nil {
					if c.fault != "trust settings" && c.fault != "never a private key" {
						t.Errorf("%v advises nothing", err)
					}
					return
				}
				if c.fault != "PKCS #7" {
					advised[1] += " -passin pass:word"
				}
				run(advised[1])
				writeBeside(t, path, "mcptt.toml", minimal+"[tls]\n"+strings.ReplaceAll(c.config, "the file", advised[2]))
				cfg, warned, err = try(path)
			}
			must(t, err)
			if c.config == asCA {
				if !cfg.TLS.RootCAs.Equal(poolOf(root)) && !cfg.TLS.RootCAs.Equal(poolOf(root, leaf)) {
					t.Error("the root is not trusted")
				}
			} else if got := cfg.TLS.Certificates[0]; !got.Leaf.Equal(leaf.cert) || !leaf.key.Equal(got.PrivateKey) {
				t.Error("got another certificate or key")
			}
			if c.fault == "" && warned != "" {
				t.Error(warned)
			}
		})
	}
}
