package sakke

import (
	"crypto/rand"
	"errors"
)

// MasterKey is the secret z of a KMS.
type MasterKey struct {
	z      *scalar // a pointer, so that fmt prints only its address
	public *PublicKey
}

// GenerateMasterKey chooses a master secret (RFC 6508 6.1).
func GenerateMasterKey() *MasterKey {
	for {
		var z scalar
		_, _ = rand.Read(z[:]) // It never fails.
		z[0] >>= 2
		if k, err := NewMasterKey(z[:]); err == nil {
			return k
		}
	}
}

// NewMasterKey takes a big-endian master secret from 2 to q-1.
func NewMasterKey(secret []byte) (*MasterKey, error) {
	errRange := errors.New("sakke: the master secret is not from 2 to q-1")
	var z scalar
	if len(secret) > len(z) {
		return nil, errRange
	}
	copy(z[len(z)-len(secret):], secret)
	reduced := z
	reduced.reduce()
	if !z.equal(&reduced) || z.equal(&scalar{}) || z.equal(&scalar{len(z) - 1: 1}) {
		return nil, errRange
	}
	public, err := ParsePublicKey(baseMultiple(&z))
	if err != nil {
		return nil, err
	}
	return &MasterKey{&z, public}, nil
}

// Public returns Z.
func (k *MasterKey) Public() *PublicKey { return k.public }

// Issue returns the RSK of an identifier (RFC 6508 6.1.1).
func (k *MasterKey) Issue(id []byte) ([]byte, error) {
	a, err := identifierScalar(id)
	if err != nil {
		return nil, err
	}
	inverse := k.z.inverseOfSum(&a)
	if inverse.equal(&scalar{}) {
		return nil, errors.New("sakke: no RSK exists for this identifier")
	}
	return baseMultiple(&inverse), nil
}

func baseMultiple(s *scalar) []byte {
	e := sum(term{baseComb(), s.digits()})
	p := e.affine()
	b := p.bytes()
	return b[:]
}
