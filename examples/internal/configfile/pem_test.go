package configfile

import (
	"cmp"
	"crypto"
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/x509"
	"crypto/x509/pkix"
	"encoding/base64"
	"encoding/json"
	"encoding/pem"
	"fmt"
	"reflect"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/go-jose/go-jose/v4"
	"golang.org/x/text/encoding/unicode"
)

// holder has a certificate and its key.
type holder struct {
	cert           *x509.Certificate
	key            *ecdsa.PrivateKey
	der, pem       string
	keyDER, keyPEM string
}

func block(label, der string) string {
	return string(pem.EncodeToMemory(&pem.Block{Type: label, Bytes: []byte(der)}))
}

// certify has an issuer sign a certificate, or the holder itself if that is nil.
func certify(t testing.TB, name string, issuer *holder, life time.Duration) *holder {
	key, err := ecdsa.GenerateKey(elliptic.P256(), rand.Reader)
	must(t, err)
	h := &holder{key: key, cert: &x509.Certificate{
		Subject: pkix.Name{CommonName: name}, NotBefore: time.Now().Add(-48 * time.Hour), NotAfter: time.Now().Add(life),
		IsCA: true, BasicConstraintsValid: true,
	}}
	issuer = cmp.Or(issuer, h)
	der, err := x509.CreateCertificate(rand.Reader, h.cert, issuer.cert, key.Public(), issuer.key)
	must(t, err)
	h.cert, err = x509.ParseCertificate(der)
	must(t, err)
	keyDER, err := x509.MarshalPKCS8PrivateKey(key)
	must(t, err)
	h.der, h.keyDER = string(der), string(keyDER)
	h.pem, h.keyPEM = block("CERTIFICATE", h.der), block("PRIVATE KEY", h.keyDER)
	return h
}

func poolOf(holders ...*holder) *x509.CertPool {
	pool := x509.NewCertPool()
	for _, h := range holders {
		pool.AddCert(h.cert)
	}
	return pool
}

func eachLine(prefix, text string) string {
	return regexp.MustCompile(`(?m)^(.)`).ReplaceAllString(text, prefix+"$1")
}

func TestEveryCertificateOfABundleCounts(t *testing.T) {
	t.Parallel()
	a, b := certify(t, "A", nil, time.Hour), certify(t, "B", nil, time.Hour)
	utf16 := func(order unicode.Endianness, mark unicode.BOMPolicy, text string) string {
		encoded, err := unicode.UTF16(order, mark).NewEncoder().String(text)
		must(t, err)
		return encoded
	}
	bare := func(h *holder) string { return regexp.MustCompile(`(?m)^-.*\n`).ReplaceAllString(h.pem, "") }
	both := a.pem + b.pem
	path := folder(t, minimal+"[tls]\nca_file = 'ca.pem'")
	for name, text := range map[string]string{
		"two marks":                "\ufeff" + a.pem + "\ufeff" + b.pem,
		"UTF-16, joined":           utf16(unicode.LittleEndian, unicode.UseBOM, a.pem) + utf16(unicode.LittleEndian, unicode.UseBOM, b.pem),
		"UTF-16 without a mark":    utf16(unicode.BigEndian, unicode.IgnoreBOM, both),
		"UTF-16 added to UTF-8":    a.pem + utf16(unicode.LittleEndian, unicode.IgnoreBOM, b.pem),
		"CRLF and Ctrl-Z":          strings.ReplaceAll(both, "\n", "\r\n") + "\x1a",
		"CR":                       strings.ReplaceAll(both, "\n", "\r"),
		"indented":                 a.pem + eachLine("\t  ", b.pem),
		"no-break spaces":          strings.ReplaceAll(eachLine("  ", both), " ", "\u00a0"),
		"quoted in a mail":         "On Monday you wrote:\n" + eachLine("> > ", both) + "-- \nThe operator\n",
		"no line end between":      strings.TrimSpace(a.pem) + strings.TrimSpace(b.pem),
		"on one line":              strings.ReplaceAll(both, "\n", " "),
		"from JSON":                fmt.Sprintf("%q", both),
		"dashes of a web page":     strings.ReplaceAll(both, "-----", "—–"),
		"empty lines":              strings.ReplaceAll(both, "\n", "\n\n"),
		"text around":              "# Soci\xe9t\xe9\nsubject=CN = A\n" + a.pem + "Bag Attributes\n    localKeyID: 01 02\n0 s:CN = B\n" + b.pem + "The end",
		"DER":                      a.der + b.der,
		"DER with line ends":       a.der + "\r\n" + b.der + "\n",
		"DER after PEM":            a.pem + b.der,
		"PEM after DER":            a.der + b.pem,
		"two in one block":         block("CERTIFICATE", a.der+b.der),
		"other labels":             block("TRUSTED CERTIFICATE", a.der) + block("X509 CERTIFICATE", b.der),
		"base64 alone":             bare(a) + "\n" + bare(b),
		"base64 alone, on a line":  base64.StdEncoding.EncodeToString([]byte(a.der + b.der)),
		"a header that is allowed": a.pem + strings.Replace(b.pem, "\n", "\nComment: the new root\n\n", 1),
	} {
		writeBeside(t, path, "ca.pem", text)
		cfg, warned, err := try(path)
		if err != nil || warned != "" || !cfg.TLS.RootCAs.Equal(poolOf(a, b)) {
			t.Errorf("%s: other roots, or %v %s", name, err, warned)
		}
	}
}

// Beside a sound certificate such a part gets a warning, and alone an error.
func TestNoPartOfABundleIsSkippedInSilence(t *testing.T) {
	t.Parallel()
	a, b := certify(t, "A", nil, time.Hour), certify(t, "B", nil, time.Hour)
	lines := strings.SplitAfter(b.pem, "\n")
	request, err := x509.CreateCertificateRequest(rand.Reader, &x509.CertificateRequest{}, b.key)
	must(t, err)
	path := folder(t, minimal+"[tls]\nca_file = 'ca.pem'")
	for _, c := range []struct{ text, want string }{
		{strings.Replace(b.pem, lines[2], "", 1), "a damaged CERTIFICATE: it is not of the length"},
		{strings.Replace(b.pem, lines[2], lines[2][1:], 1), "a damaged"},
		{strings.Join(lines[:4], ""), "no -----END line"},
		{strings.Join(lines[1:], ""), "lost its -----BEGIN line"},
		{strings.ToLower(lines[0]) + strings.Join(lines[1:len(lines)-2], ""), "base64 without"},
		{eachLine("# ", b.pem), "commented out"},
		{block("OLD CERTIFICATE", b.der), "a block of the type OLD CERTIFICATE"},
		{block("DH PARAMETERS", "\x30\x03\x02\x01\x02"), "a block of the type DH PARAMETERS"},
		{block("CERTIFICATE REQUEST", string(request)), "a request for a certificate"},
		{b.keyPEM, "a private key"},
		{block("TRUSTED CERTIFICATE", b.der+"\x30\x0c\xa0\x0a\x06\x08\x2b\x06\x01\x05\x05\x07\x03\x01"), "trust settings"},
	} {
		writeBeside(t, path, "ca.pem", c.text+"\n"+a.pem)
		cfg, warned, err := try(path)
		named := regexp.MustCompile(`:11: tls\.ca_file: .*ca\.pem:\d+ is .*` + c.want)
		if err != nil || !named.MatchString(warned) || !cfg.TLS.RootCAs.Equal(poolOf(a)) {
			t.Errorf("%s: other roots, or %v, or the warning %q", c.want, err, warned)
		}
		writeBeside(t, path, "ca.pem", c.text)
		if _, _, err := try(path); err == nil || !named.MatchString(err.Error()) {
			t.Errorf("%s, alone: %v", c.want, err)
		}
	}

	changed := []byte(b.der)
	changed[len(changed)-1] ^= 1
	after := strings.Count(a.pem, "\n") + 1
	for text, want := range map[string]string{
		certify(t, "Old", nil, -time.Hour).pem: fmt.Sprintf(`ca.pem:%d: the certificate of "CN=Old" expired on 20`, after),
		block("CERTIFICATE", string(changed)):  fmt.Sprintf(`ca.pem:%d: the certificate of "CN=B" is damaged`, after),
		b.der[:200]:                            fmt.Sprintf("ca.pem, byte %d is not used: it is a damaged", len(a.pem)),
		"\xff\x01\x02":                         "binary data",
	} {
		writeBeside(t, path, "ca.pem", a.pem+text)
		if _, warned, err := try(path); err != nil || !strings.Contains(warned, want) {
			t.Errorf("got %q, %v; want %q", warned, err, want)
		}
	}
}

func TestClientCertificates(t *testing.T) {
	t.Parallel()
	root := certify(t, "Root", nil, time.Hour)
	middle := certify(t, "Middle", root, time.Hour)
	leaf := certify(t, "Radio", middle, time.Hour)
	chain, all := leaf.pem+middle.pem+root.pem, root.pem+leaf.keyPEM+middle.pem+leaf.pem
	sec1, err := x509.MarshalECPrivateKey(leaf.key)
	must(t, err)
	const two, one = "[tls]\ncert_file = 'cert'\nkey_file = 'key'", "[tls]\ncert_file = 'cert'"
	for _, c := range []struct{ name, config, cert, key, warning, fault string }{
		{name: "the root first", config: two, cert: root.pem + middle.pem + leaf.pem, key: leaf.keyPEM},
		{name: "DER", config: two, cert: leaf.der + root.der + middle.der, key: leaf.keyDER},
		{name: "a key with its parameters", config: two, cert: chain, key: block("EC PARAMETERS", "\x06\x01\x01") + block("EC PRIVATE KEY", string(sec1))},
		{name: "one file", config: one, cert: all},
		{name: "one file, named twice", config: one + "\nkey_file = 'cert'", cert: all},
		{name: "one file, copied", config: two, cert: all, key: all},
		{name: "an old key first", config: two, cert: chain, key: certify(t, "Old", nil, 0).keyPEM + leaf.keyPEM, warning: "tls.key_file: key:1 is not used: it is a private key"},
		{name: "another's key", config: two, cert: leaf.pem, key: root.keyPEM, fault: `:12: tls.key_file: the private key at key:1 does not match any certificate in cert, of which the first is that of "CN=Radio"`},
		{name: "swapped", config: two, cert: leaf.keyPEM, key: leaf.pem, fault: "cert holds no certificate that can be used: cert:1 is a private key"},
		{name: "no key", config: one, cert: chain, fault: "this and tls.key_file go together"},
		{name: "no key in the file named twice", config: one + "\nkey_file = 'cert'", cert: chain, fault: "cert holds no private key"},
		{name: "empty", config: two, cert: chain, fault: "it is empty"},
		{name: "encrypted", config: two, cert: chain, key: strings.Replace(leaf.keyPEM, "\n", "\nProc-Type: 4,ENCRYPTED\n\n", 1), fault: "convert it with `openssl pkey -in "},
		{name: "PKCS #12 in BER", config: one, cert: "\x30\x80\x02\x01\x03\x30\x80" + leaf.der, fault: "convert it with `openssl pkcs12 -in "},
	} {
		path := folder(t, minimal+c.config)
		writeBeside(t, path, "cert", c.cert)
		writeBeside(t, path, "key", c.key)
		cfg, warned, err := try(path)
		if c.fault != "" || err != nil {
			if err == nil || c.fault == "" || !strings.Contains(err.Error(), c.fault) {
				t.Errorf("%s: got %v, want %q", c.name, err, c.fault)
			}
			continue
		}
		got := cfg.TLS.Certificates[0]
		if !reflect.DeepEqual(got.Certificate, [][]byte{leaf.cert.Raw, middle.cert.Raw, root.cert.Raw}) || !leaf.key.Equal(got.PrivateKey) {
			t.Errorf("%s: another chain or key", c.name)
		}
		if !strings.Contains(warned, c.warning) || c.warning == "" && warned != "" {
			t.Errorf("%s: the warning is %q", c.name, warned)
		}
	}
}

func TestSigningKeys(t *testing.T) {
	t.Parallel()
	a, b := certify(t, "A", nil, time.Hour), certify(t, "B", nil, time.Hour)
	public := string(b.cert.RawSubjectPublicKeyInfo)
	set, err := json.Marshal(jose.JSONWebKeySet{Keys: []jose.JSONWebKey{{Key: a.key.Public()}, {Key: b.key.Public(), Use: "enc"}, {Key: b.key.Public()}}})
	must(t, err)
	path := folder(t, strings.Replace(minimal, "[idm]", "[idm]\nkeys_file = 'keys'", 1))
	for text, warning := range map[string]string{
		a.pem + "\ufeff" + eachLine("  ", block("PUBLIC KEY", public)): "",
		a.der + public:           "",
		b.keyPEM + a.pem + b.pem: "keys:1 is not used: it is a private key",
		"\ufeff" + string(set):   "keys, key 2 is not used: it is a key for encryption",
	} {
		writeBeside(t, path, "keys", text)
		cfg, warned, err := try(path)
		if err != nil || !reflect.DeepEqual(cfg.IdM.Keys, []crypto.PublicKey{a.cert.PublicKey, b.cert.PublicKey}) || !strings.Contains(warned, warning) {
			t.Errorf("%.30q: other keys, or %v, or the warning %q", text, err, warned)
		}
	}
}

func FuzzSplitKeyFile(f *testing.F) {
	h := certify(f, "A", nil, time.Hour)
	f.Add([]byte(h.pem + h.keyDER + h.der + h.keyPEM))
	f.Add([]byte(base64.StdEncoding.EncodeToString([]byte(h.der))))
	f.Add([]byte("\x30\x0b\x06\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x02-BEGIN A-END A-"))
	f.Fuzz(func(t *testing.T, data []byte) {
		for _, p := range splitKeyFile("file", data) {
			if !strings.HasPrefix(p.where, "file") || p.describe() == "" {
				t.Errorf("%+v does not say where and what it is", p)
			}
		}
	})
}
