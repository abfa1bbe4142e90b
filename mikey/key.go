package mikey

import (
	"bytes"
	"crypto/rand"
	"encoding/binary"
	"fmt"
	"math"
	"slices"
	"sync"
	"time"

	"github.com/mcpttgo/mcptt-go/internal/crypto/kdf"
	"github.com/mcpttgo/mcptt-go/internal/crypto/sakke"
)

// Key is a GMK, PCK or CSK, with all that is needed to derive SRTP keys from it.
type Key struct {
	id         KeyID
	rand       []byte
	prf        byte
	created    time.Time
	parameters Parameters
	rocRates   map[uint8]uint16 // by crypto session, where a policy has said
	secret     *secret
}

type secret struct {
	mu    sync.Mutex
	value *sakke.SSV // nil once erased; fmt follows one pointer at most, and this is the second
}

// NewKey returns a random key, to be sent with [Ring.Seal]. For a key with one
// recipient, [Ring.Create] is better.
func NewKey(p Purpose) *Key {
	id := KeyID(p)<<purposeShift | KeyID(binary.BigEndian.Uint32(random(4)))&randomBits
	return newKey(id, sakke.SSV(random(sakke.SSVSize)), random(16))
}

// ImportKey returns the key with a given ID, 16-octet secret and MIKEY RAND, for
// keys that were agreed in some other way.
func ImportKey(id KeyID, secret, rand []byte) (*Key, error) {
	if len(secret) != sakke.SSVSize {
		return nil, fmt.Errorf("%w: a %v has %d octets, not %d", ErrInvalidKey, id.Purpose(), sakke.SSVSize, len(secret))
	}
	if len(rand) == 0 || len(rand) > math.MaxUint8 {
		return nil, fmt.Errorf("%w: a RAND has 1 to 255 octets, not %d", ErrInvalidKey, len(rand))
	}
	return newKey(id, sakke.SSV(secret), rand), nil
}

func newKey(id KeyID, value sakke.SSV, rand []byte) *Key {
	return &Key{id: id, rand: bytes.Clone(rand), prf: prfSHA256, secret: &secret{value: &value}}
}

func random(n int) []byte {
	b := make([]byte, n)
	_, _ = rand.Read(b) // It never fails.
	return b
}

// ID returns the GMK-ID, PCK-ID or CSK-ID.
func (k *Key) ID() KeyID { return k.id }

// Purpose returns what the key is for.
func (k *Key) Purpose() Purpose { return k.id.Purpose() }

// Created returns the signed timestamp of the message that the key was opened
// from, or the zero time.
func (k *Key) Created() time.Time { return k.created }

// Parameters returns what the sender said about an opened key. Where it said
// nothing, they are zero: the key is usable at any time.
func (k *Key) Parameters() Parameters {
	p := k.parameters
	p.Groups = slices.Clone(p.Groups)
	return p
}

// Usable returns nil if the key may be used to transmit at time t, and
// otherwise [ErrRevoked], [ErrErased], [ErrExpired] or [ErrNotActive]. A key that
// is not active yet may still be used to receive (TS 33.180 E.6.4).
func (k *Key) Usable(t time.Time) error {
	if _, err := k.usableValue(); err != nil {
		return err
	}
	p := &k.parameters
	if !p.Expiry.IsZero() && !t.Before(p.Expiry) {
		return fmt.Errorf("%w: %v, at %s", ErrExpired, k, p.Expiry.Format(time.RFC3339))
	}
	if t.Before(p.Activation) {
		return fmt.Errorf("%w: %v, until %s", ErrNotActive, k, p.Activation.Format(time.RFC3339))
	}
	return nil
}

// Secret returns a copy of the key's 16 octets. Those of a CSK are the XML
// protection key, XPK (TS 33.180 9.3.3). It fails for a revoked or erased key.
func (k *Key) Secret() ([]byte, error) {
	value, err := k.usableValue()
	if err != nil {
		return nil, err
	}
	return value[:], nil
}

// Erase overwrites the key, as a user who leaves a group must (TS 33.180 5.7.3).
// What was derived or copied from it before is not reached.
func (k *Key) Erase() {
	if k.secret == nil {
		return
	}
	k.secret.mu.Lock()
	defer k.secret.mu.Unlock()
	if k.secret.value != nil {
		clear(k.secret.value[:])
		k.secret.value = nil
	}
}

func (k *Key) value() (sakke.SSV, error) {
	if k == nil || k.secret == nil {
		return sakke.SSV{}, fmt.Errorf("%w: there is no key", ErrInvalidKey)
	}
	k.secret.mu.Lock()
	defer k.secret.mu.Unlock()
	if k.secret.value == nil {
		return sakke.SSV{}, fmt.Errorf("%w: %v", ErrErased, k)
	}
	return *k.secret.value, nil
}

func (k *Key) usableValue() (sakke.SSV, error) {
	if k != nil && k.parameters.Revoked {
		return sakke.SSV{}, fmt.Errorf("%w: %v", ErrRevoked, k)
	}
	return k.value()
}

// UserKeyID returns the GUK-ID of a group member: the ID of a GMK, salted with
// the member's MCPTT ID (TS 33.180 5.2.3). For other keys it returns the ID, as
// it does for an erased one, from which nothing can be derived.
func (k *Key) UserKeyID(uri string) KeyID {
	value, err := k.value()
	if err != nil {
		return k.id
	}
	return k.id.salted(&value, uri)
}

// salted turns a GMK-ID into a GUK-ID, and back (TS 33.180 F.1.3).
func (id KeyID) salted(key *sakke.SSV, uri string) KeyID {
	if id.Purpose() != GMK {
		return id
	}
	const fcUserSalt = 0x50
	salt := kdf.Derive(key[:], fcUserSalt, []byte(uri))
	return id ^ KeyID(binary.BigEndian.Uint32(salt[len(salt)-4:]))&randomBits
}

// Format prints the purpose and ID, and no secret.
func (k Key) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "%v %v", k.id.Purpose(), k.id) }
