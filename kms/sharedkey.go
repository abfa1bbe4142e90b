package kms

import (
	"fmt"
	"io"
	"slices"
	"strings"
	"unicode"

	"github.com/mcpttgo/mcptt-go/internal/xml/xmlsec"
)

const sharedKeySize = 32 // TS 33.180 5.3.3

// SharedKey is a TrK or an InK. The zero value is no key. It prints and marshals
// as its ID alone.
type SharedKey struct {
	id string
	// A function, because fmt prints unexported fields without asking their methods.
	secret func() []byte
}

// NewSharedKey returns a key of 32 octets. id is its name as the KMS writes it in
// <KeyName>: text such as "tk.11.engine1@example.org", or a 32-bit ID in base64.
func NewSharedKey(id string, secret []byte) (SharedKey, error) {
	key, err := newSharedKey(id, secret)
	if err != nil {
		return SharedKey{}, fmt.Errorf("kms: %w: %w", ErrConfig, err)
	}
	return key, nil
}

func newSharedKey(id string, secret []byte) (SharedKey, error) {
	if id == "" || id != strings.TrimSpace(id) || strings.ContainsFunc(id, unicode.IsControl) {
		return SharedKey{}, fmt.Errorf("%.64q is not a key ID", id)
	}
	if len(secret) != sharedKeySize {
		return SharedKey{}, fmt.Errorf("the key %.64q has %d octets, not %d", id, len(secret), sharedKeySize)
	}
	secret = slices.Clone(secret)
	return SharedKey{id, func() []byte { return secret }}, nil
}

// ID returns the key's name, or "" for no key.
func (k SharedKey) ID() string { return k.id }

// Secret returns a copy of the key's octets, to store them.
func (k SharedKey) Secret() []byte {
	if k.secret == nil {
		return nil
	}
	return slices.Clone(k.secret())
}

// Format prints the ID.
func (k SharedKey) Format(f fmt.State, _ rune) { _, _ = io.WriteString(f, k.id) }

// MarshalText returns the ID.
func (k SharedKey) MarshalText() ([]byte, error) { return []byte(k.id), nil }

func (k SharedKey) xml() xmlsec.Key { return xmlsec.NewKey(k.id, k.Secret()) }

// SharedKeys are the keys that a device shares with its KMS. Either may be absent.
type SharedKeys struct {
	TrK SharedKey // wraps keys, and signs if there is no InK
	InK SharedKey // signs
}

// signing returns the key for signatures (D.2.2, D.3.1).
func (k SharedKeys) signing() SharedKey {
	if k.InK.id != "" {
		return k.InK
	}
	return k.TrK
}
