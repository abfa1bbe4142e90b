// Package eccsi is the identity-based signature scheme of RFC 6507, on P-256
// with SHA-256: a signature is verified with the signer's identifier and the
// public key of the KMS that issued the signing key.
//
// Arithmetic on secrets is constant-time. All types are safe for concurrent use.
package eccsi

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"fmt"

	"filippo.io/nistec"
)

// Lengths in octets (RFC 6507 3.2, 3.3).
const (
	scalarSize    = 32
	pointSize     = 1 + 2*scalarSize
	SignatureSize = 2*scalarSize + pointSize
)

// PublicKey is the KMS public authentication key, KPAK.
type PublicKey struct {
	point   *nistec.P256Point
	encoded []byte
}

// ParsePublicKey reads and checks a KPAK.
func ParsePublicKey(b []byte) (*PublicKey, error) {
	point, err := parsePoint(b)
	if err != nil {
		return nil, fmt.Errorf("eccsi: KPAK: %w", err)
	}
	return &PublicKey{point, bytes.Clone(b)}, nil
}

// Bytes returns the key as an uncompressed point.
func (k *PublicKey) Bytes() []byte { return bytes.Clone(k.encoded) }

// Verify checks the signature of the holder of id (RFC 6507 5.2.2).
func (k *PublicKey) Verify(id, message, signature []byte) error {
	if len(signature) != SignatureSize {
		return fmt.Errorf("eccsi: the signature has %d octets, not %d", len(signature), SignatureSize)
	}
	r, s, token := scalar(signature), scalar(signature[scalarSize:]), signature[2*scalarSize:]
	// With s = 0, J is the neutral point, whose x some libraries give as r = 0.
	if r == (scalar{}) || !s.inRange() {
		return errors.New("eccsi: r or s of the signature is out of range")
	}
	pvt, err := parsePoint(token)
	if err != nil {
		return fmt.Errorf("eccsi: PVT: %w", err)
	}
	hs := k.hashIdentity(id, token)
	he := hash(hs[:], r[:], message)
	// J = [s]([HE]G + [r]Y), with s multiplied in to save a point multiplication.
	j := multiple(k.signerPoint(hs, pvt), s.times(r))
	x, err := j.Add(j, baseMultiple(s.times(he))).BytesX()
	if err != nil || scalar(x) != r {
		return errors.New("eccsi: the signature does not match the message and identity")
	}
	return nil
}

var generator = nistec.NewP256Point().SetGenerator().Bytes()

// hashIdentity returns HS.
func (k *PublicKey) hashIdentity(id, pvt []byte) scalar { return hash(generator, k.encoded, id, pvt) }

// signerPoint returns Y = [HS]PVT + KPAK, which is [SSK]G.
func (k *PublicKey) signerPoint(hs scalar, pvt *nistec.P256Point) *nistec.P256Point {
	y := multiple(pvt, hs)
	return y.Add(y, k.point)
}

func hash(parts ...[]byte) scalar {
	h := sha256.New()
	for _, part := range parts {
		h.Write(part)
	}
	return scalar(h.Sum(nil))
}

func parsePoint(b []byte) (*nistec.P256Point, error) {
	if len(b) != pointSize {
		return nil, fmt.Errorf("not an uncompressed point of %d octets (length %d)", pointSize, len(b))
	}
	return nistec.NewP256Point().SetBytes(b)
}
