package sakke

import (
	"bytes"
	"errors"
	"fmt"

	"github.com/mcpttgo/mcptt-go/internal/crypto/sakke/field"
)

// ReceiverKey is a validated receiver secret key (RSK).
type ReceiverKey struct {
	kms    *PublicKey
	id     []byte
	b      scalar
	rsk    *affine // a pointer, so that fmt prints only its address
	tables burstCache[receiverTables]
}

// receiverTables make decapsulation three times as fast.
type receiverTables struct {
	lines *lineTable // of the RSK
	comb  *pointComb // of [b]P + Z
}

// NewReceiverKey validates an RSK (RFC 6508 6.1.2) against each candidate
// identifier, and returns it with the index of the one it was issued for.
func NewReceiverKey(kms *PublicKey, rsk []byte, candidates ...[]byte) (*ReceiverKey, int, error) {
	point, err := parseKey(rsk)
	if err != nil {
		return nil, 0, fmt.Errorf("sakke: RSK: %w", err)
	}
	// <[b]P + Z, K> = <P, K>^b·<Z, K>. In this form the pairings do not depend
	// on the identifier, and their tables serve all users of the KMS.
	withP, withZ := fixedBase.pair(&point), kms.point.pair(&point)
	for i, id := range candidates {
		b, err := identifierScalar(id)
		if err != nil {
			return nil, 0, err
		}
		v := withP.power(id)
		v.add(&withZ)
		if g := v.affine(); g.Equal(&pairingBase) {
			return &ReceiverKey{kms: kms, id: bytes.Clone(id), b: b, rsk: &point}, i, nil
		}
	}
	return nil, 0, errors.New("sakke: the RSK was not issued for this identity under this KMS public key")
}

func (k *ReceiverKey) buildTables() *receiverTables {
	own, z := sum(term{baseComb(), k.b.digits()}), k.kms.point.edwards()
	own.add(&z)
	return &receiverTables{newLineTable(k.rsk), newPointComb(own)}
}

// Decapsulate recovers and verifies the SSV (RFC 6508 6.2.2). It also opens data
// from senders that drop the leading zeros of the hint or of the pairing value.
func (k *ReceiverKey) Decapsulate(data []byte) (SSV, error) {
	return k.decapsulate(data, func() *receiverTables { return k.tables.get(k.buildTables) })
}

// decapsulate asks for tables, which may be nil, once the data is well formed.
func (k *ReceiverKey) decapsulate(data []byte, tables func() *receiverTables) (SSV, error) {
	if len(data) < PointSize || len(data) > EncapsulatedSize {
		return SSV{}, fmt.Errorf("sakke: encapsulated data has %d octets, not %d", len(data), EncapsulatedSize)
	}
	point, err := parsePoint(data[:PointSize])
	if err != nil {
		return SSV{}, fmt.Errorf("sakke: encapsulated data: %w", err)
	}
	var hint SSV
	copy(hint[EncapsulatedSize-len(data):], data[PointSize:])

	t := tables()
	w := k.pair(t, &point)
	// Both forms are tried even where they are the same. Otherwise the time that a
	// failure takes would tell whoever chose the point whether w starts with zero.
	for _, hashed := range [][]byte{w[:], bytes.TrimLeft(w[:], "\x00")} {
		if ssv := mask(hint, hashed); k.verify(t, &ssv, &point) {
			return ssv, nil
		}
	}
	return SSV{}, errors.New("sakke: the data is damaged, or was encapsulated to another identity")
}

func (k *ReceiverKey) pair(t *receiverTables, at *affine) [field.Size]byte {
	var v gaussian
	if t != nil {
		v = t.lines.pair(at)
	} else {
		v = pair(k.rsk, at)
	}
	w := v.affine()
	return w.Bytes()
}

// verify is step 5. It compares the points and not the cheaper g^r with w,
// because the pairing cannot see a component of small order in R.
func (k *ReceiverKey) verify(t *receiverTables, ssv *SSV, received *affine) bool {
	r := ephemeral(ssv, k.id)
	var test edwards
	if t != nil {
		test = sum(term{t.comb, r.digits()})
	} else {
		test = k.kms.multiple(&r, &k.b)
	}
	return test.equal(received)
}
