package kms_test

import (
	"bytes"
	"encoding/base64"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strings"
	"testing"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/transport/trace"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmlsec"
	"github.com/mcpttgo/mcptt-go/kms"
)

func TestSecurity(t *testing.T) {
	both := kms.SharedKeys{TrK: trk1, InK: ink1}
	lenient := func(c *kms.Config) { c.AllowUnsigned = true }
	refused := func(t *testing.T, s simulated, alter func(*etree.Element), text string) {
		t.Helper()
		s.alter = alter
		if sets, err := s.KeySets(t.Context()); sets != nil || !errors.Is(err, kms.ErrProtection) || !strings.Contains(err.Error(), text) {
			t.Errorf("want %q, got %v", text, err)
		}
	}
	unchanged := func(*etree.Element) {}

	t.Run("unsigned-response", func(t *testing.T) {
		refused(t, simulate(both), remove("Signature"), "no signature")
		s := simulate(both, lenient)
		s.alter = remove("Signature")
		must(s.KeySets(t.Context()))
	})
	t.Run("changed-response", func(t *testing.T) {
		refused(t, simulate(both), setText("UserKeyOffset", "1"), "signature")
		refused(t, simulate(both, lenient), setText("UserKeyOffset", "1"), "signature")
	})
	t.Run("wrongly-keyed-response", func(t *testing.T) {
		refused(t, simulate(both), signed(must(kms.NewSharedKey("ink.1", ink2.Secret())), unchanged), "signature")
		refused(t, simulate(both), signed(trk1, unchanged), "signature") // D.3.1: with an InK, never the TrK
	})
	t.Run("signature-covers-another-part", func(t *testing.T) {
		refused(t, simulate(both), func(root *etree.Element) {
			genuine := root.Copy()
			remove("Signature")(genuine)
			root.RemoveAttr("Id")
			setText("UserKeyOffset", "1")(root)
			root.AddChild(genuine)
		}, "covers something other")
	})
	t.Run("keys-in-clear", func(t *testing.T) {
		s := simulate(both, lenient)
		s.server.Share(engine1, kms.SharedKeys{})
		s.handler = withoutBody(s.server)
		refused(t, s, nil, "came in clear")
	})
	t.Run("wrongly-wrapped-keys", func(t *testing.T) {
		s := simulate(both)
		s.server.Share(engine1, kms.SharedKeys{TrK: must(kms.NewSharedKey("tk.1", trk2.Secret())), InK: ink1})
		refused(t, s, nil, "under another key")
		refused(t, simulate(kms.SharedKeys{}), each("UserDecryptKey", func(e *etree.Element) { e.CreateElement("EncryptedKey") }), "no TrK")
	})
	t.Run("token-needs-tls-and-follows-no-redirect", func(t *testing.T) {
		w := &wire{handler: http.RedirectHandler("https://other.example.org/", http.StatusTemporaryRedirect)}
		config := w.config(both)
		if _, err := must(kms.NewClient(config)).Init(t.Context()); err == nil || len(w.log) != 1 {
			t.Errorf("%v after %d requests", err, len(w.log))
		}
		config.URL = "http://kms.example.org"
		if _, err := kms.NewClient(config); !errors.Is(err, kms.ErrConfig) {
			t.Error(err)
		}
	})
	t.Run("uris-are-escaped", func(t *testing.T) {
		const odd = `sip:a&b<c>/../d@example.org`
		s := simulate(both, func(c *kms.Config) { c.User = odd })
		_, _ = s.Init(t.Context())
		if got := xmldoc.Text(must(xmldoc.Parse(s.last().request)).Root(), "KmsRequest", "UserUri"); got != odd {
			t.Errorf("sent %q", got)
		}
	})
	t.Run("secrets-do-not-print", func(t *testing.T) {
		s := simulate(kms.SharedKeys{})
		var ssk string
		s.alter = each("UserSigningKeySSK", func(e *etree.Element) { ssk = e.Text(); e.SetText(ssk + "Z") })
		_, err := s.KeySets(t.Context())
		out := bytes.NewBufferString(trace.Redact(append([]byte("HTTP/1.1 200 OK\r\n\r\n"), s.last().response...)))
		for _, value := range []any{err, both, struct{ hidden kms.SharedKeys }{both}, simulate(both).Client, must(kms.ParseResponse(s.last().response))} {
			for _, verb := range []string{"%v", "%+v", "%#v", "%s", "%X"} {
				fmt.Fprintf(out, verb, value)
			}
			_ = json.NewEncoder(out).Encode(value)
			slog.New(slog.NewTextHandler(out, nil)).Info("", "value", value)
		}
		key := trk1.Secret()
		for _, secret := range []string{ssk, accessToken, fmt.Sprintf("%d", key), fmt.Sprintf("%X", key), base64.StdEncoding.EncodeToString(key)} {
			if strings.Contains(out.String(), secret) {
				t.Errorf("%s is in %s", secret, out)
			}
		}
	})
}

// withoutBody makes a KMS that knows nothing of the security extension.
func withoutBody(server http.Handler) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		r.Body = http.NoBody
		server.ServeHTTP(w, r)
	})
}

// TS 33.180 D.3.1 lets a KMS encrypt the whole message instead of wrapping each key.
func TestEncryptedMessage(t *testing.T) {
	for key, want := range map[*kms.SharedKey]error{&trk1: nil, &trk2: kms.ErrProtection} {
		s := simulate(kms.SharedKeys{TrK: trk1})
		s.server.Share(engine1, kms.SharedKeys{})
		s.handler = withoutBody(s.server)
		s.alter = signed(trk1, each("KmsMessage", func(e *etree.Element) { must(0, xmlsec.EncryptContent(e, xmlKey(*key))) }))
		if _, err := s.KeySets(t.Context()); !errors.Is(err, want) || must(kms.ParseResponse(s.last().response)).Kind != kms.KindEncrypted {
			t.Errorf("under %v: %v", key, err)
		}
	}
}
