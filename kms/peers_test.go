package kms_test

import (
	"bytes"
	"crypto/aes"
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"net/http"
	"os"
	"path"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/beevik/etree"
	josecipher "github.com/go-jose/go-jose/v4/cipher"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/e2e/reftest"
	"github.com/mcpttgo/mcptt-go/internal/sim/keyserver"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
	"github.com/mcpttgo/mcptt-go/kms"
	"github.com/mcpttgo/mcptt-go/mikey"
)

func TestPeerQuirks(t *testing.T) {
	t.Run("user-id-in-hex-or-base64", func(t *testing.T) {
		for _, encode := range []func([]byte) string{hex.EncodeToString, base64.StdEncoding.EncodeToString, base64.RawStdEncoding.EncodeToString} {
			s := simulate(kms.SharedKeys{})
			s.alter = each("UserID", func(e *etree.Element) { e.SetText(encode(must(base64.StdEncoding.DecodeString(e.Text())))) })
			uid := must(s.KeySets(t.Context()))[0].UID()
			if got := must(kms.ParseResponse(s.last().response)).KeySets[0].UID; !bytes.Equal(got, uid[:]) {
				t.Errorf("read %x, want %v", got, uid)
			}
		}
	})
	t.Run("time-without-zone", func(t *testing.T) {
		for _, text := range []string{"2014-01-26T10:05:52", "2014-01-26T10:05:52.000", "2014-01-26T10:05:52Z", "2014-01-26T11:05:52+01:00"} {
			got := must(kms.ParseResponse([]byte("<KmsResponse><Time>" + text + "</Time></KmsResponse>"))).Time
			if !got.Equal(time.Date(2014, 1, 26, 10, 5, 52, 0, time.UTC)) {
				t.Errorf("%s read as %v", text, got)
			}
		}
	})
	t.Run("keys-issued-for-uid-text", func(t *testing.T) {
		for _, encode := range []func([]byte) string{hex.EncodeToString, base64.StdEncoding.EncodeToString} {
			w := &wire{handler: newServer(keyserver.Config{Identifier: func(uid mikey.UID) []byte { return []byte(encode(uid[:])) }})}
			if _, err := must(kms.NewClient(w.config(kms.SharedKeys{}))).KeySets(t.Context()); err != nil {
				t.Error(err)
			}
		}
	})
	t.Run("padded-rfc3394", func(t *testing.T) {
		block := must(aes.NewCipher(trk1.Secret()))
		for name, pad := range map[string]func(point []byte) []byte{
			"zeros in front": func(point []byte) []byte { return slices.Concat(make([]byte, 7), point) },
			"PKCS #7":        func(point []byte) []byte { return slices.Concat(point, bytes.Repeat([]byte{7}, 7)) },
			"to AES blocks":  func(point []byte) []byte { return slices.Concat(point, make([]byte, 15)) },
		} {
			s := simulate(kms.SharedKeys{TrK: trk1})
			s.alter = signed(trk1, each("CipherValue", func(e *etree.Element) {
				if key := must(josecipher.KeyUnwrap(block, must(base64.StdEncoding.DecodeString(e.Text())))); len(key) > 32 {
					e.SetText(base64.StdEncoding.EncodeToString(must(josecipher.KeyWrap(block, pad(key[:len(key)-7])))))
				}
			}))
			if _, err := s.KeySets(t.Context()); err != nil {
				t.Errorf("%s: %v", name, err)
			}
		}
	})
	t.Run("rfc5649", testKeyWrapVectors)
}

// replay returns a client of a KMS that answers with two given documents.
func replay(user string, keys kms.SharedKeys, init, keyprov []byte) *kms.Client {
	w := &wire{handler: http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		_, _ = w.Write(map[string][]byte{"init": init, "keyprov": keyprov}[path.Base(r.URL.Path)])
	})}
	config := w.config(keys)
	config.User, config.AllowUnsigned = mcid.User(user), true
	return must(kms.NewClient(config))
}

// testKeyWrapVectors delivers the wrapped keys in a response: they validate only
// if each is unwrapped to the octet.
func testKeyWrapVectors(t *testing.T) {
	var wraps struct {
		TrK   string
		Items []map[string]string
	}
	var community struct {
		URI    string `json:"kms_uri"`
		Length uint64 `json:"user_key_period"`
		Offset uint64 `json:"user_key_offset"`
		Period uint64 `json:"key_period_no"`
		Z      string `json:"Z_T"`
		KPAK   string
		Users  []struct{ URI string }
	}
	must(0, json.Unmarshal(reftest.Read(t, "vectors/mikey/trk_key_wrap.json"), &wraps))
	must(0, json.Unmarshal(reftest.Read(t, "vectors/mikey/community.json"), &community))
	init := fmt.Appendf(nil, `<KmsResponse><KmsMessage><KmsInit><KmsCertificate><KmsUri>%s</KmsUri>
		<UserKeyPeriod>%d</UserKeyPeriod><UserKeyOffset>%d</UserKeyOffset><PubEncKey>%s</PubEncKey><PubAuthKey>%s</PubAuthKey>
		</KmsCertificate></KmsInit></KmsMessage></KmsResponse>`, community.URI, community.Length, community.Offset, community.Z, community.KPAK)
	keys := kms.SharedKeys{TrK: must(kms.NewSharedKey("trk", must(hex.DecodeString(wraps.TrK))))}

	for _, preferred := range []string{"rfc5649_base64", "rfc3394_base64"} {
		root := etree.NewElement("KmsResponse")
		set := root.CreateElement("KmsMessage").CreateElement("KmsKeyProv").CreateElement("KmsKeySet")
		xmldoc.Add(set, "UserUri", community.Users[0].URI)
		xmldoc.Add(set, "KeyPeriodNo", fmt.Sprint(community.Period))
		for _, item := range wraps.Items {
			value := item[preferred]
			if value == "" {
				value = item["rfc5649_base64"]
			}
			name := map[string]string{"rsk": "UserDecryptKey", "ssk": "UserSigningKeySSK", "pvt": "UserPubTokenPVT"}[item["name"]]
			xmldoc.Add(set.CreateElement(name).CreateElement("EncryptedKey").CreateElement("CipherData"), "CipherValue", value)
		}
		if _, err := replay(community.Users[0].URI, keys, init, xmldoc.Bytes(root)).KeySets(t.Context()); err != nil {
			t.Errorf("%s: %v", preferred, err)
		}
	}
}

func TestKeysOfAnotherKMS(t *testing.T) {
	var vector struct {
		Init    string `json:"kms_init_response_xml"`
		KeyProv string `json:"kms_keyprov_response_xml"`
	}
	must(0, json.Unmarshal(reftest.Read(t, "vectors/mikey/peer_airbus_kms.json"), &vector))
	for _, docs := range [][2][]byte{
		{[]byte(vector.Init), []byte(vector.KeyProv)},
		{reftest.Read(t, "samples/streamwide-kms/init-response.xml"), reftest.Read(t, "samples/streamwide-kms/keyprov-response.xml")},
	} {
		stated := must(kms.ParseResponse(docs[1])).KeySets[0]
		sets, err := replay(stated.User, kms.SharedKeys{}, docs[0], docs[1]).KeySets(t.Context())
		if err != nil || sets[0].UID() != mikey.UID(stated.UID) {
			t.Error(sets, err)
		}
	}
}

func TestEverySampleIsRead(t *testing.T) {
	want := map[string]string{
		"TS33.180_D.3.4.1_SignedKmsResponse_1.xml": "KmsInit signed; Root 2592000 s, 2 domains; new TrK; new InK",
		"TS33.180_D.3.4.2_SignedKmsResponse_1.xml": "KmsKeyProv signed; period 1514, wrapped true; period 1514, wrapped true; new TrK",
		"TS33.180_D.3.4.3_SignedKmsResponse_1.xml": "KmsCertCache signed; External 2592000 s, 1 domains; External 604800 s, 1 domains",
		"init-response.xml":                        "KmsInit; Root 2592000 s, 0 domains; usable",
		"keyprov-response.xml":                     "KmsKeyProv; period 625, wrapped false",
		"kms-init.xml":                             "KmsInit; Root 2592000 s, 0 domains; usable",
	}
	for _, file := range must(filepath.Glob(filepath.Join(reftest.Path(t, "samples"), "*", "*.xml"))) {
		data := must(os.ReadFile(file))
		if !bytes.Contains(data, []byte("mcsecKMSInterface")) {
			continue
		}
		r, err := kms.ParseResponse(data)
		if err != nil || r.User == "" || r.KMS == "" || r.Time.IsZero() || r.RequestURL == "" {
			t.Fatalf("%s: %+v, %v", file, r, err)
		}
		if got := summary(r); got != want[filepath.Base(file)] {
			t.Errorf("%s: %s", file, got)
		}
		delete(want, filepath.Base(file))
	}
	if len(want) > 0 {
		t.Errorf("not found: %v", want)
	}
}

func summary(r *kms.Response) string {
	parts := []string{string(r.Kind)}
	if r.Signed && r.SignedWith != "" {
		parts[0] += " signed"
	}
	for _, c := range r.Certificates {
		parts = append(parts, fmt.Sprintf("%s %d s, %d domains", c.Role, c.KeyPeriod, len(c.Domains)))
		if _, err := c.Domain(r.Time); err == nil {
			parts = append(parts, "usable")
		}
	}
	for _, set := range r.KeySets {
		parts = append(parts, fmt.Sprintf("period %d, wrapped %t", set.Period, set.Wrapped))
	}
	if r.NewTrK != "" {
		parts = append(parts, "new TrK")
	}
	if r.NewInK != "" {
		parts = append(parts, "new InK")
	}
	return strings.Join(parts, "; ")
}
