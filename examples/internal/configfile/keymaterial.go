package configfile

import (
	"crypto"
	"crypto/ecdsa"
	"crypto/ed25519"
	"crypto/rsa"
	"encoding/json"
	"fmt"
	"regexp"
	"runtime"
	"slices"
	"strings"

	"github.com/go-jose/go-jose/v4"
)

// keyMaterial is a file of certificates or keys, from which the parts that serve are taken.
// If none does, that is an error. Otherwise each of the rest gets a warning.
type keyMaterial struct {
	loader    *loader
	key, name string // the key of the configuration file, and its value
	path      string // empty if the file cannot be read, which has been said
	data      []byte
	taken     int // how many parts have been
	rest      []part
}

func (l *loader) keyFile(key, name string) *keyMaterial {
	f := &keyMaterial{loader: l, key: key, name: name}
	path := l.resolve(key, name)
	if path == "" {
		return f
	}
	data, err := readFile(path)
	if err != nil {
		l.check(key, err)
		return f
	}
	f.path, f.data, f.rest = path, data, splitKeyFile(name, data)
	return f
}

func (f *keyMaterial) take(wanted func(part) bool) []part {
	taken := slices.DeleteFunc(slices.Clone(f.rest), func(p part) bool { return !wanted(p) })
	f.rest = slices.DeleteFunc(f.rest, wanted)
	f.taken += len(taken)
	return taken
}

// need is take for parts of which there must be one.
func (f *keyMaterial) need(what kind, wanted func(part) bool) []part {
	taken := f.take(wanted)
	if len(taken) > 0 || f.path == "" {
		return taken
	}
	noun := map[kind]string{certificate: "certificate", privateKey: "private key", publicKey: "public key or certificate"}[what]
	switch {
	case len(f.rest) == 0 && f.taken > 0:
		f.loader.fail(f.key, "%s holds no %s", f.name, noun)
	case len(f.rest) == 0:
		f.loader.fail(f.key, "%s is not in PEM form, nor DER or base64: %s", f.name, describeText(f.data))
	case what == privateKey && f.rest[0].label == pkcs7Label, what == privateKey && f.rest[0].kind == otherPKCS7:
		f.loader.fail(f.key, "%s is PKCS #7, which holds certificates but never a private key, so openssl cannot convert it to one: "+
			"name it in tls.cert_file, and here the key that was made with the request for the certificate", f.name)
	default:
		var found []string
		for _, p := range f.rest[:min(len(f.rest), 5)] {
			found = append(found, p.where+" is "+p.describe()+f.advice(p, what))
		}
		f.loader.fail(f.key, "%s holds no %s that can be used: %s", f.name, noun, strings.Join(found, "; "))
	}
	return nil
}

func (f *keyMaterial) warnOfRest() {
	if f.loader.failed(f.key) {
		return
	}
	for _, p := range f.rest {
		f.loader.warn(f.key, "%s is not used: it is %s", p.where, p.describe())
	}
}

// describeText says what a file without any certificate or key is. It quotes none of it, since it may be a secret.
func describeText(data []byte) string {
	switch text := strings.ToLower(strings.TrimSpace(plainText(data))); {
	case text == "":
		return "it is empty"
	case strings.HasPrefix(text, "<!doctype html"), strings.HasPrefix(text, "<html"):
		return "it is a web page, as a download that failed leaves"
	case strings.HasPrefix(text, "putty-user-key-file"), strings.HasPrefix(text, "ssh-"):
		return "it is a key for SSH"
	case strings.HasPrefix(text, "ls0tls1crudjt"):
		return "it is PEM that was put into base64 once more, which `openssl base64 -d -A` undoes"
	}
	return "it is text without a -----BEGIN line"
}

func (p part) describe() string {
	switch p.kind {
	case certificate:
		if !knownLabel.MatchString(p.label) {
			return "a block of the type " + p.label
		}
		return fmt.Sprintf("the certificate of %q", p.cert.Subject)
	case distrustedCertificate:
		return fmt.Sprintf("the certificate of %q, whose trust settings do not let it vouch for a server", p.cert.Subject)
	case publicKey:
		return "a public key"
	case privateKey:
		return "a private key"
	case encryptedKey:
		return "an encrypted private key"
	case pkcs12, legacyPKCS12:
		return "PKCS #12 (.p12 or .pfx)"
	case otherPKCS7:
		return "PKCS #7 in a form that this program does not read"
	}
	return p.detail
}

// advice gives the command that gets what is needed out of a part, if there is one.
func (f *keyMaterial) advice(p part, needed kind) string {
	const convert = "; convert it with `openssl %s -in %s %s` and name %s"
	in, form := quoteForShell(f.path), ""
	if p.label == "" {
		form = " -inform DER"
	}
	if p.kind == legacyPKCS12 {
		in += " -legacy"
	}
	isPKCS12 := p.kind == pkcs12 || p.kind == legacyPKCS12
	switch {
	case isPKCS12 && (f.key == "tls.cert_file" || f.key == "tls.key_file"):
		return fmt.Sprintf(convert, "pkcs12", in, "-nodes -out converted.pem", "that file in both tls.cert_file and tls.key_file")
	case isPKCS12:
		return fmt.Sprintf(convert, "pkcs12", in, "-nokeys -out converted.pem", "that file here")
	case p.kind == otherPKCS7:
		return fmt.Sprintf(convert, "pkcs7"+form, in, "-print_certs -out converted.pem", "that file here")
	case p.kind == encryptedKey && needed == privateKey:
		return fmt.Sprintf(convert, "pkey"+form, in, "-out decrypted-key.pem", "that file in tls.key_file")
	}
	return ""
}

var plainPath = regexp.MustCompile(`^[\w./:-]+$`)

func quoteForShell(path string) string {
	switch {
	case plainPath.MatchString(path):
		return path
	case runtime.GOOS == "windows":
		return `"` + path + `"`
	}
	return "'" + strings.ReplaceAll(path, "'", `'\''`) + "'"
}

// signingKeys reads a file of public keys, of certificates that hold them, or a JWK set.
func (l *loader) signingKeys(key, name string) []crypto.PublicKey {
	if name == "" {
		return nil
	}
	file := l.keyFile(key, name)
	if text := strings.TrimSpace(plainText(file.data)); len(file.rest) == 0 && strings.HasPrefix(text, "{") {
		file.rest = splitJWKSet(name, []byte(text))
	}
	var keys []crypto.PublicKey
	for _, p := range file.need(publicKey, part.checksSignatures) {
		keys = append(keys, p.public)
	}
	file.warnOfRest()
	return keys
}

func (p part) checksSignatures() bool {
	switch p.public.(type) {
	case *rsa.PublicKey, *ecdsa.PublicKey, ed25519.PublicKey:
		return p.kind != privateKey
	}
	return false
}

// splitJWKSet reads what a server publishes at its jwks_uri, or one key of it.
func splitJWKSet(name string, text []byte) []part {
	var set struct{ Keys []json.RawMessage }
	if err := json.Unmarshal(text, &set); err != nil {
		return []part{{where: name, detail: "damaged JSON, or JSON that is no JWK set"}}
	}
	if set.Keys == nil {
		set.Keys = []json.RawMessage{text}
	}
	var parts []part
	for i, raw := range set.Keys {
		p := part{where: fmt.Sprintf("%s, key %d", name, i+1)}
		var key jose.JSONWebKey
		err := key.UnmarshalJSON(raw)
		switch {
		case err != nil:
			p.detail = "a JWK that is damaged or of an unknown type"
		case !key.IsPublic():
			p.kind = privateKey
		case key.Use == "enc":
			p.detail = "a key for encryption, not for signatures"
		default:
			p.kind, p.public = publicKey, key.Key
		}
		parts = append(parts, p)
	}
	return parts
}
