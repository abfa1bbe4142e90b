package xmlsec

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"
	"strings"
)

// TS 23.003 defines the first domain. The examples of TS 24.379 and TS 33.180 use the second.
const (
	encryptedDomain = "mc1-encrypted.3gppnetwork.org"
	examplesDomain  = "mc1-encryption.3gppnetwork.org"
	algURI          = "128-aes-gcm"
)

// URIForm is a way of writing an encrypted URI. [DecryptURI] reads both.
type URIForm struct {
	domain   string
	alphabet *strings.Replacer // turns base64 of either alphabet into the form's
}

var (
	// StandardURIs have the domain of TS 23.003, and the alphabet of RFC 4648 5.
	StandardURIs = URIForm{encryptedDomain, strings.NewReplacer("+", "-", "/", "_")}
	// ExampleURIs have the domain that the examples print, and the alphabet of RFC 4648 4,
	// which is what plain "base64" means in TS 33.180 9.3.4.3.
	ExampleURIs = URIForm{examplesDomain, strings.NewReplacer("-", "+", "_", "/")}
)

// Fits reports whether an encrypted URI is in this form.
func (f URIForm) Fits(uri string) bool {
	user, host, _ := strings.Cut(strings.TrimSpace(uri), "@")
	cipherText, _, _ := strings.Cut(user, ";")
	return strings.EqualFold(host, f.domain) && f.alphabet.Replace(cipherText) == cipherText
}

// OccursIn reports whether a document has an encrypted URI with this form's domain.
func (f URIForm) OccursIn(document []byte) bool {
	return bytes.Contains(document, []byte("@"+f.domain))
}

// EncryptURI hides an attribute's value inside a SIP URI of the standard's form (TS 24.379 6.6.2.3.4).
func EncryptURI(uri string, key Key) (string, error) { return StandardURIs.Encrypt(uri, key) }

// Encrypt is [EncryptURI] in this form.
func (f URIForm) Encrypt(uri string, key Key) (string, error) {
	if len(key.bytes()) != 16 {
		return "", fmt.Errorf("%v has %d bytes; a URI is encrypted with 16", key, len(key.bytes()))
	}
	sealed, err := seal(key, []byte(uri))
	if err != nil {
		return "", err
	}
	encode := func(b []byte) string { return f.alphabet.Replace(base64.StdEncoding.EncodeToString(b)) }
	return "sip:" + encode(sealed[ivSize:]) + ";iv=" + encode(sealed[:ivSize]) +
		";key-id=" + f.alphabet.Replace(key.name) + ";alg=" + algURI + "@" + f.domain, nil
}

// IsEncryptedURI reports whether a URI has the domain that marks it as encrypted (TS 24.379 6.6.2.4.1).
func IsEncryptedURI(uri string) bool {
	_, host, _ := strings.Cut(strings.TrimSpace(uri), "@")
	return strings.EqualFold(host, encryptedDomain) || strings.EqualFold(host, examplesDomain)
}

// DecryptURI returns the value that an encrypted URI hides (TS 24.379 6.6.2.4.3).
func DecryptURI(uri string, keys ...Key) (string, error) {
	scheme, rest, _ := strings.Cut(strings.TrimSpace(uri), ":")
	if !strings.EqualFold(scheme, "sip") || !IsEncryptedURI(uri) {
		return "", errors.New("not an encrypted URI")
	}
	user, _, _ := strings.Cut(rest, "@")
	cipherText, params, _ := strings.Cut(user, ";")
	var ivText, name string
	for param := range strings.SplitSeq(params, ";") {
		switch k, v, _ := strings.Cut(param, "="); strings.ToLower(k) {
		case "iv":
			ivText = v
		case "key-id", "xpk-id": // TS 24.379 4.8, example 8, has both
			name = v
		case "alg":
			if !strings.EqualFold(v, algURI) {
				return "", fmt.Errorf("URI encryption algorithm %.40q is not %s", v, algURI)
			}
		}
	}
	iv, err := decodeBase64("the IV", ivText)
	if err != nil || len(iv) != ivSize {
		return "", errors.New("the encrypted URI has no 96-bit IV")
	}
	sealed, err := decodeBase64("the encrypted URI", cipherText)
	if err != nil {
		return "", err
	}
	value, err := open(keys, name, append(iv, sealed...))
	return string(value), err
}
