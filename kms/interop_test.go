//go:build interop

package kms_test

import (
	"bytes"
	"encoding/base64"
	"errors"
	"io"
	"net/http"
	"net/http/httptest"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
	"github.com/mcpttgo/mcptt-go/internal/sim/keyserver"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/kms"
)

// everyExchange makes each kind of request and response.
func everyExchange(t *testing.T, keys kms.SharedKeys) []exchange {
	s := simulate(keys)
	s.server.Trust(newServer(keyserver.Config{URI: "kms.police.example.org"}).Domain())
	must(s.KeySet(t.Context(), must(s.KeySets(t.Context()))[0].Period()+1))
	must(s.CertCache(t.Context(), must(s.CertCache(t.Context(), 0)).Number))
	must(s.Certificate(t.Context(), "kms.police.example.org"))
	_, _ = s.Certificate(t.Context(), "kms.unknown.example.org")
	if keys.TrK.ID() != "" {
		must(0, s.server.Rotate(engine1, kms.SharedKeys{TrK: trk2, InK: ink2}))
		must(must(kms.NewClient(s.config(keys))).Init(t.Context()))
		must(s.KeySets(t.Context()))
	}
	return s.log
}

// xmlsec1 runs the program on a document, with one key of a kind, and returns its output.
func xmlsec1(t *testing.T, verb, kind string, key kms.SharedKey, document []byte) ([]byte, error) {
	dir := t.TempDir()
	must(0, os.WriteFile(filepath.Join(dir, "key"), key.Secret(), 0o600))
	must(0, os.WriteFile(filepath.Join(dir, "in.xml"), document, 0o600))
	args := []string{verb, "--" + kind + ":" + key.ID(), "key"}
	if kind == "hmackey" {
		args = append(args, "--id-attr:Id", "SignedKmsRequest", "--id-attr:Id", "SignedKmsResponse")
	}
	cmd := exec.CommandContext(t.Context(), reftest.Program(t, "xmlsec1"), append(args, "in.xml")...)
	cmd.Dir = dir
	out, err := cmd.Output()
	if exit, ok := errors.AsType[*exec.ExitError](err); ok {
		err = errors.New(string(exit.Stderr))
	}
	return out, err
}

func TestInterop(t *testing.T) {
	both := kms.SharedKeys{TrK: trk1, InK: ink1}
	t.Run("schema", func(t *testing.T) {
		for _, keys := range protections {
			for _, e := range everyExchange(t, keys) {
				if len(e.request) > 0 {
					reftest.Validate(t, "kms", e.request)
				}
				reftest.Validate(t, "kms", e.response)
			}
		}
	})
	t.Run("xmlsec1-verifies-ours", func(t *testing.T) {
		for key, keys := range map[*kms.SharedKey]kms.SharedKeys{&trk1: {TrK: trk1}, &ink1: both} {
			log := everyExchange(t, keys)
			for _, e := range log {
				for _, document := range [][]byte{e.request, e.response} {
					if _, err := xmlsec1(t, "--verify", "hmackey", *key, document); err != nil {
						t.Errorf("%s: %v", document, err)
					}
				}
			}
			if _, err := xmlsec1(t, "--verify", "hmackey", *key, bytes.Replace(log[0].request, []byte("engine1"), []byte("engine2"), 1)); err == nil {
				t.Error("xmlsec1 accepts a changed request, so it proves nothing")
			}
		}
	})
	t.Run("we-verify-xmlsec1s", func(t *testing.T) {
		// resign indents a document, which breaks our signature, and has xmlsec1 make a new one.
		resign := func(document []byte) []byte {
			tree := must(xmldoc.Parse(document))
			setText("DigestValue", "")(tree.Root())
			setText("SignatureValue", "")(tree.Root())
			each("SignatureMethod", func(e *etree.Element) { xmldoc.Add(e, "HMACOutputLength", "256") })(tree.Root())
			tree.Indent(2)
			return must(xmlsec1(t, "--sign", "hmackey", ink1, must(tree.WriteToBytes())))
		}
		s := simulate(both)
		s.handler = http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
			r.Body = io.NopCloser(bytes.NewReader(resign(must(io.ReadAll(r.Body)))))
			out := httptest.NewRecorder()
			s.server.ServeHTTP(out, r)
			_, _ = w.Write(resign(out.Body.Bytes()))
		})
		if _, err := s.KeySets(t.Context()); err != nil {
			t.Error(err)
		}
	})
	t.Run("xmlsec1-unwraps-ours", func(t *testing.T) {
		log := everyExchange(t, both)
		root := must(xmldoc.Parse(log[len(log)-1].response)).Root()
		unwrap := func(name string) []byte {
			key := root.FindElement(".//" + name + "/EncryptedKey").Copy()
			remove("CarriedKeyName")(key)
			key.Tag = "EncryptedData" // the only element that the program opens by itself
			return must(xmlsec1(t, "--decrypt", "aeskey", trk1, xmldoc.Bytes(key)))
		}
		if got := unwrap("NewTransportKey"); !bytes.Equal(got, trk2.Secret()) {
			t.Errorf("the new TrK is %s", base64.StdEncoding.EncodeToString(got))
		}
		if rsk := unwrap("UserDecryptKey"); len(rsk) != 264 || rsk[0] != 4 || !strings.HasSuffix(string(rsk), "\x00\x00\x00\x00\x00\x00\x00") {
			t.Errorf("the RSK is %x", rsk)
		}
	})
}
