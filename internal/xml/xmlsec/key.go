// Package xmlsec is the XML security of TS 33.180 9.3: AES-GCM encryption of an
// element's content (XML Encryption 1.1) and of a URI in an attribute, and
// HMAC-SHA256 signatures (XML Signature), detached over a MIME part or enveloped.
//
// It knows the mechanisms, not where they apply. It is no general XML security
// library: it refuses every other algorithm, follows no reference out of the
// message, and runs no XPath or XSLT transform.
package xmlsec

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/base64"
	"encoding/binary"
	"errors"
	"fmt"
	"io"
	"slices"
	"strings"

	"github.com/beevik/etree"

	"github.com/mcpttgo/mcptt-go/internal/crypto/kdf"
	"github.com/mcpttgo/mcptt-go/internal/xml/xmldoc"
)

const (
	nsEnc  = "http://www.w3.org/2001/04/xmlenc#"
	nsDsig = "http://www.w3.org/2000/09/xmldsig#"
)

// ErrUnknownKey is wrapped when a peer names a key that is not among those given.
var ErrUnknownKey = errors.New("unknown key")

// Key is a shared key with the name that <KeyName> gives it. It does not print its secret.
type Key struct {
	name string
	// A function, because fmt prints unexported fields without asking their methods.
	secret func() []byte
}

// NewKey returns a key. It encrypts if it has 16 or 32 bytes, and signs with any number but 0.
func NewKey(name string, secret []byte) Key {
	secret = slices.Clone(secret)
	return Key{name: name, secret: func() []byte { return secret }}
}

// KeyName returns the name of the key with a 32-bit XPK-ID: the ID in base64 (TS 33.180 9.3.4.2).
func KeyName(id uint32) string {
	return base64.StdEncoding.EncodeToString(binary.BigEndian.AppendUint32(nil, id))
}

// Name returns the key's name.
func (k Key) Name() string { return k.name }

// Format prints the name alone.
func (k Key) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, "key "+k.name) }

func (k Key) bytes() []byte {
	if k.secret == nil {
		return nil
	}
	return k.secret()
}

// Derive returns the two keys that TS 33.180 F.1.4 derives from an XPK for a user. They keep its name.
func (k Key) Derive(user string, id []byte) (confidentiality, integrity Key) {
	derive := func(fc byte) Key {
		out := kdf.Derive(k.bytes(), fc, []byte(user), id)
		return NewKey(k.name, out[max(0, len(out)-len(k.bytes())):])
	}
	return derive(0x51), derive(0x52)
}

func (k Key) mac(data []byte) []byte {
	h := hmac.New(sha256.New, k.bytes())
	h.Write(data)
	return h.Sum(nil)
}

// named returns the keys that a name can mean. No name means any: the peers know it "by other means" (9.3.4.2).
func named(keys []Key, name string) ([]Key, error) {
	var found []Key
	for _, k := range keys {
		if len(k.bytes()) > 0 && (name == "" || plainBase64(k.name) == plainBase64(name)) {
			found = append(found, k)
		}
	}
	if found == nil {
		return nil, fmt.Errorf("%w %.40q", ErrUnknownKey, name)
	}
	return found, nil
}

func addKeyInfo(parent *etree.Element, k Key) *etree.Element {
	info := parent.CreateElement("KeyInfo")
	xmldoc.Add(info, "KeyName", k.name)
	return info
}

// plainBase64 brings either alphabet, padded or not and on any number of lines, to one form.
func plainBase64(s string) string {
	return strings.Map(func(r rune) rune {
		switch r {
		case '-':
			return '+'
		case '_':
			return '/'
		case '=', ' ', '\t', '\r', '\n':
			return -1
		}
		return r
	}, s)
}

func decodeBase64(what, s string) ([]byte, error) {
	b, err := base64.RawStdEncoding.DecodeString(plainBase64(s))
	if err != nil || len(b) == 0 {
		return nil, fmt.Errorf("%s is missing or not base64", what)
	}
	return b, nil
}
