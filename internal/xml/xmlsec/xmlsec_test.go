package xmlsec

import (
	"bytes"
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/hex"
	"errors"
	"fmt"
	"strings"
	"testing"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

var (
	secret   = []byte("0123456789abcdef")
	key      = NewKey(KeyName(0x2abcfffe), secret)
	stranger = NewKey(key.Name(), []byte("fedcba9876543210"))
)

func must[T any](v T, err error) T {
	if err != nil {
		panic(err)
	}
	return v
}

func parse(text string) *etree.Element { return must(xmldoc.Parse([]byte(text))).Root() }

func wantError(t *testing.T, err error, part string) {
	t.Helper()
	if err == nil || !strings.Contains(err.Error(), part) {
		t.Errorf("got %v, want an error with %q", err, part)
	}
}

const content = ` <p:b x="1&#10;">a &lt; b&#13;</p:b>é`

func encrypted(t testing.TB, k Key) string {
	t.Helper()
	root := parse(`<a xmlns:p="urn:p">` + content + `</a>`)
	if err := EncryptContent(root, k); err != nil {
		t.Fatal(err)
	}
	return string(xmldoc.Bytes(root))
}

func decrypted(text string, keys ...Key) (string, error) {
	root := parse(text)
	nodes, err := Decrypt(xmldoc.Child(root, "EncryptedData"), keys...)
	root.Child = nil
	for _, n := range nodes {
		root.AddChild(n)
	}
	return string(xmldoc.Bytes(root)), err
}

func TestContent(t *testing.T) {
	want := string(xmldoc.Bytes(parse(`<a xmlns:p="urn:p">` + content + `</a>`)))
	long := NewKey("trk", bytes.Repeat(secret, 2))
	for _, k := range []Key{key, long} {
		if got, err := decrypted(encrypted(t, k), stranger, long, key); err != nil || got != want {
			t.Errorf("got %s, %v", got, err)
		}
	}
	// The method and the key's name are optional (TS 33.180 9.3.4.2).
	bare := strings.NewReplacer(algAES128GCM, "", key.Name(), "").Replace(encrypted(t, key))
	if got, err := decrypted(bare, stranger, key); err != nil || got != want {
		t.Errorf("got %s, %v", got, err)
	}

	_, err := decrypted(encrypted(t, key), stranger)
	wantError(t, err, "another key")
	if _, err = decrypted(encrypted(t, key), long); !errors.Is(err, ErrUnknownKey) {
		t.Errorf("got %v", err)
	}
	_, err = decrypted(strings.Replace(encrypted(t, key), "gcm", "cbc", 1), key)
	wantError(t, err, "not AES-GCM")
	_, err = decrypted("<a><EncryptedData/></a>", key)
	wantError(t, err, "<CipherValue>")
	wantError(t, EncryptContent(parse("<a/>"), Key{}), "0 bytes")
}

// The key, IV, ciphertext and tag are test case 2 of the GCM specification: sixteen zero bytes under zeros.
func TestURIKnownAnswer(t *testing.T) {
	sealed := must(hex.DecodeString("0388dace60b6a392f328c2b971b2fe78" + "ab6e47d42cec13bdf53a67b21257bddf"))
	zero := NewKey(KeyName(0x2abcfffe), make([]byte, 16))
	for name, uri := range map[string]string{
		"standard":   "sip:" + base64.URLEncoding.EncodeToString(sealed) + ";iv=AAAAAAAAAAAAAAAA;key-id=Krz__g==;alg=128-aes-gcm@mc1-encrypted.3gppnetwork.org",
		"as printed": "sip:" + base64.RawURLEncoding.EncodeToString(sealed) + " ;iv=AAAAAAAAAAAAAAAA;xpk-id=Krz__g;alg=128-AES-GCM@mc1-encryption.3gppnetwork.org ",
		"plain":      "sip:" + base64.StdEncoding.EncodeToString(sealed) + ";key-id=Krz//g==;iv=AAAAAAAAAAAAAAAA@mc1-encrypted.3gppnetwork.org",
	} {
		if got, err := DecryptURI(uri, zero); err != nil || got != string(make([]byte, 16)) {
			t.Errorf("%s: got %q, %v", name, got, err)
		}
	}
}

func TestURI(t *testing.T) {
	const uri = "sip:fire@example.org"
	hidden := must(EncryptURI(uri, key))
	if got, err := DecryptURI(hidden, key); got != uri || err != nil || IsEncryptedURI(uri) {
		t.Errorf("got %q, %v", got, err)
	}
	for text, cause := range map[string]string{
		uri:                     "not an encrypted URI",
		hidden + ".example.org": "not an encrypted URI",
		strings.Replace(hidden, ";iv=", ";iv=AAAA", 1):  "96-bit IV",
		strings.Replace(hidden, "128-aes", "64-des", 1): "algorithm",
		strings.Replace(hidden, "sip:", "sip:AAAA", 1):  "changed",
		strings.Replace(hidden, "sip:", "sip:!", 1):     "base64",
	} {
		_, err := DecryptURI(text, key)
		wantError(t, err, cause)
	}
}

func TestDerive(t *testing.T) {
	for _, xpk := range [][]byte{secret, bytes.Repeat(secret, 2)} {
		confidentiality, integrity := NewKey("k", xpk).Derive("sip:a@b", []byte{0x20, 0, 0, 1})
		for fc, got := range map[string]Key{"\x51": confidentiality, "\x52": integrity} {
			h := hmac.New(sha256.New, xpk)
			h.Write([]byte(fc + "sip:a@b\x00\x07" + "\x20\x00\x00\x01\x00\x04"))
			if want := h.Sum(nil)[32-len(xpk):]; !bytes.Equal(got.bytes(), want) || got.Name() != "k" {
				t.Errorf("FC %x: got %x, want %x", fc, got.bytes(), want)
			}
		}
	}
}

const response = `<SignedKmsResponse xmlns="urn:k" xmlns:unused="urn:u" Id="xmldoc">
  <!-- note --><KmsResponse Version="1.0.0" Id="inner"><UserUri>sip:engine1@example.org</UserUri><Empty/></KmsResponse>
</SignedKmsResponse>`

func signed(t testing.TB, text string) string {
	t.Helper()
	root := parse(text)
	if err := SignEnveloped(root, key); err != nil {
		t.Fatal(err)
	}
	return string(xmldoc.Bytes(root))
}

// resigned changes a signature's <SignedInfo> as a peer that holds the key could.
func resigned(text, old, replacement string, size int) *etree.Element {
	root := parse(strings.Replace(text, old, replacement, 1))
	signature := xmldoc.Child(root, "Signature")
	mac := key.mac(must(canonical(standalone(xmldoc.Child(signature, "SignedInfo")), nil)))
	xmldoc.Child(signature, "SignatureValue").SetText(base64.StdEncoding.EncodeToString(mac[:size]))
	return root
}

func TestEnveloped(t *testing.T) {
	text := signed(t, response)
	child := parse(response)
	if err := sign(child, "#inner", must(canonical(standalone(xmldoc.Child(child, "KmsResponse")), nil)), "", key); err != nil {
		t.Fatal(err)
	}
	for name, root := range map[string]*etree.Element{
		"by Id":           parse(text),
		"whole document":  parse(signed(t, "<a><b/></a>")),
		"comment changed": parse(strings.Replace(text, "note", "other", 1)),
		"no transform":    resigned(text, `<Transforms><Transform Algorithm="`+algEnveloped+`"/></Transforms>`, "", 32),
		"half an HMAC":    resigned(text, `hmac-sha256"/>`, `hmac-sha256"><HMACOutputLength>128</HMACOutputLength></SignatureMethod>`, 16),
		"only child":      child,
	} {
		if err := VerifyEnveloped(root, stranger, key); err != nil {
			t.Errorf("%s: %v", name, err)
		}
	}
	child.InsertChildAt(0, etree.NewElement("KmsResponse"))
	wantError(t, VerifyEnveloped(child, key), "something other")
	wantError(t, SignEnveloped(xmldoc.Child(parse("<a><b/></a>"), "b"), key), "needs an Id")
}

func TestSecurity(t *testing.T) {
	text := signed(t, response)
	for name, c := range map[string]struct {
		root  *etree.Element
		cause string
	}{
		"unsigned":         {parse(response), "no signature"},
		"changed-content":  {parse(strings.Replace(text, "engine1", "medic2", 1)), "not what was signed"},
		"added-content":    {parse(strings.Replace(text, "<KmsResponse", "<KmsResponse/><KmsResponse", 1)), "not what was signed"},
		"changed-digest":   {parse(strings.Replace(text, "<DigestValue>", "<DigestValue>AAAA", 1)), "changed"},
		"two-signatures":   {parse(signed(t, text)), "2 signatures"},
		"two-signed-infos": {parse(strings.Replace(text, "</SignedInfo>", "</SignedInfo><SignedInfo/>", 1)), "2 <SignedInfo>"},
		"other-element":    {resigned(text, "#xmldoc", "#other", 32), "something other"},
		"short-hmac":       {resigned(text, `hmac-sha256"/>`, `hmac-sha256"><HMACOutputLength>8</HMACOutputLength></SignatureMethod>`, 1), "128 to 256"},
		"cut-hmac":         {resigned(text, "", "", 16), "changed"},
		"sha1-hmac":        {resigned(text, "hmac-sha256", "hmac-sha1", 32), "not HMAC-SHA256"},
		"sha1-digest":      {resigned(text, "#sha256", "#sha1", 32), "not SHA-256"},
		"xpath-transform":  {resigned(text, "enveloped-signature", "xpath", 32), "not supported"},
		"bounded-work":     {parse(strings.Replace(text, "<SignedInfo", "<SignedInfo"+manyPrefixes(), 1)), "more than 64 attributes"},
	} {
		t.Run(name, func(t *testing.T) { wantError(t, VerifyEnveloped(c.root, key), c.cause) })
	}
	t.Run("wrong-key", func(t *testing.T) { wantError(t, VerifyEnveloped(parse(text), stranger), "another key") })
	t.Run("empty-key", func(t *testing.T) {
		wantError(t, SignEnveloped(parse(response), Key{}), "empty")
		wantError(t, VerifyEnveloped(parse(text), NewKey(key.Name(), nil)), "unknown key")
	})
	t.Run("fresh-iv", func(t *testing.T) {
		seen := map[string]bool{}
		for range 100 {
			seen[string(must(seal(key, nil))[:ivSize])] = true
		}
		if len(seen) != 100 {
			t.Errorf("%d different IVs in 100", len(seen))
		}
	})
	t.Run("keys-do-not-print", func(t *testing.T) {
		held := struct{ k Key }{key}
		printed := fmt.Sprintf("%v %#v %x %+v %#v", key, key, key, held, held)
		for _, form := range []string{string(secret), "48 49 50", "0x30, 0x31", "303132"} {
			if strings.Contains(printed, form) {
				t.Errorf("printed %s", printed)
			}
		}
	})
	t.Run("plaintext-not-in-errors", func(t *testing.T) {
		value := base64.StdEncoding.EncodeToString(must(seal(key, []byte("&token;"))))
		_, err := decrypted("<a><EncryptedData><CipherData><CipherValue>"+value+"</CipherValue></CipherData></EncryptedData></a>", key)
		if err == nil || strings.Contains(err.Error(), "token") {
			t.Errorf("got %v", err)
		}
	})
}

func manyPrefixes() string {
	var b strings.Builder
	for i := range 100 {
		fmt.Fprintf(&b, ` xmlns:p%d="urn:p"`, i)
	}
	return b.String()
}

func FuzzVerifyAndDecrypt(f *testing.F) {
	f.Add(signed(f, response))
	f.Add(encrypted(f, key))
	f.Add(must(EncryptURI("sip:fire@example.org", key)))
	unused := NewKey(key.Name(), []byte("signs nothing..."))
	f.Fuzz(func(t *testing.T, text string) {
		if _, err := DecryptURI(text, unused); err == nil {
			t.Error("a URI opened under a key that never encrypted")
		}
		doc, err := xmldoc.Parse([]byte(text))
		if err != nil {
			return
		}
		if _, err := Decrypt(xmldoc.Child(doc.Root(), "EncryptedData"), unused); err == nil {
			t.Error("content opened under a key that never encrypted")
		}
		if VerifyEnveloped(doc.Root(), key) == nil && xmldoc.Text(doc.Root(), "KmsResponse", "UserUri") != "sip:engine1@example.org" {
			t.Error("changed content verified")
		}
	})
}

func TestURIForms(t *testing.T) {
	// Long enough to have every character of an alphabet.
	uri, key := "sip:"+strings.Repeat("a", 2000)+"@example.org", NewKey(KeyName(0xfbffffff), secret)
	for _, c := range []struct {
		form, other    URIForm
		ending, absent string
	}{
		{StandardURIs, ExampleURIs, ";key-id=-____w==;alg=128-aes-gcm@mc1-encrypted.3gppnetwork.org", "+/"},
		{ExampleURIs, StandardURIs, ";key-id=+////w==;alg=128-aes-gcm@mc1-encryption.3gppnetwork.org", "-_"},
	} {
		hidden := must(c.form.Encrypt(uri, key))
		encoded, found := strings.CutSuffix(hidden, c.ending)
		if !found || strings.ContainsAny(encoded, c.absent) || !c.form.Fits(hidden) || c.other.Fits(hidden) {
			t.Errorf("%s does not end in %s, or has any of %s", hidden, c.ending, c.absent)
		}
		if got, err := DecryptURI(hidden, key); got != uri || err != nil {
			t.Errorf("the URI that ends in %s decrypts to %q, %v", c.ending, got, err)
		}
	}
}
