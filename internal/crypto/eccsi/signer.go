package eccsi

import (
	"bytes"
	"crypto/subtle"
	"errors"
	"fmt"
	"slices"
)

// SigningKey is a validated secret signing key (SSK) with its public validation
// token (PVT).
type SigningKey struct {
	ssk *scalar // a pointer, so that fmt prints only its address
	hs  scalar
	pvt []byte
}

// NewSigningKey validates an SSK and PVT (RFC 6507 5.1.2) against each candidate
// identifier, and returns them with the index of the one they were issued for.
func NewSigningKey(kms *PublicKey, ssk, pvt []byte, candidates ...[]byte) (*SigningKey, int, error) {
	secret, ok := parseScalar(ssk)
	if !ok {
		return nil, 0, errors.New("eccsi: the SSK is not from 1 to q-1")
	}
	token, err := parsePoint(pvt)
	if err != nil {
		return nil, 0, fmt.Errorf("eccsi: PVT: %w", err)
	}
	y := baseMultiple(secret).Bytes()
	for i, id := range candidates {
		hs := kms.hashIdentity(id, pvt)
		if subtle.ConstantTimeCompare(kms.signerPoint(hs, token).Bytes(), y) == 1 {
			return &SigningKey{&secret, hs, bytes.Clone(pvt)}, i, nil
		}
	}
	return nil, 0, errors.New("eccsi: the SSK and PVT were not issued for this identity under this KPAK")
}

// Sign returns r || s || PVT (RFC 6507 5.2.1).
func (k *SigningKey) Sign(message []byte) []byte {
	for {
		// Two messages signed with one j give the key away. Hashing the key and
		// the message in prevents that even if the random source repeats itself.
		random := randomScalar()
		if j := hash(k.ssk[:], random[:], message); j.inRange() {
			if signature, ok := k.sign(message, j); ok {
				return signature
			}
		}
	}
}

func (k *SigningKey) sign(message []byte, j scalar) (signature []byte, ok bool) {
	r := scalar(must(baseMultiple(j).BytesX()))
	divisor := hash(k.hs[:], r[:], message).plus(r.times(*k.ssk))
	s := divisor.inverse().times(j)
	return slices.Concat(r[:], s[:], k.pvt), !divisor.isZero()
}

// MasterKey is the KMS secret authentication key, KSAK.
type MasterKey struct {
	ksak   *scalar // a pointer, so that fmt prints only its address
	public *PublicKey
}

// GenerateMasterKey chooses a KSAK (RFC 6507 4.2).
func GenerateMasterKey() *MasterKey { return newMasterKey(randomScalar()) }

// NewMasterKey takes a big-endian KSAK.
func NewMasterKey(ksak []byte) (*MasterKey, error) {
	secret, ok := parseScalar(ksak)
	if !ok {
		return nil, errors.New("eccsi: the KSAK is not from 1 to q-1")
	}
	return newMasterKey(secret), nil
}

func newMasterKey(ksak scalar) *MasterKey {
	kpak := baseMultiple(ksak)
	return &MasterKey{&ksak, &PublicKey{kpak, kpak.Bytes()}}
}

// Public returns the KPAK.
func (k *MasterKey) Public() *PublicKey { return k.public }

// Issue returns a fresh SSK and PVT for an identifier (RFC 6507 5.1.1).
func (k *MasterKey) Issue(id []byte) (ssk, pvt []byte) {
	for {
		if ssk, pvt, ok := k.issue(id, randomScalar()); ok {
			return ssk, pvt
		}
	}
}

func (k *MasterKey) issue(id []byte, v scalar) (ssk, pvt []byte, ok bool) {
	pvt = baseMultiple(v).Bytes()
	hs := k.public.hashIdentity(id, pvt)
	secret := k.ksak.plus(hs.times(v))
	return secret[:], pvt, !secret.isZero() && !hs.isZero()
}
