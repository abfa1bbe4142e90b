// Package sakke is Sakai-Kasahara key encryption (RFC 6508) with parameter set
// 1 of RFC 6509: a 16-octet secret is encrypted to an identifier, and opened
// with the key that a KMS issued for that identifier.
//
// Time and memory access depend on no secret, with two exceptions that tell an
// observer nothing of use: whether an input was valid, and whether the pairing
// value of a valid one starts with a zero octet.
//
// Tables of public values are built on first use and shared by the process:
// those of the curve for good, and those of a KMS while its PublicKey is in use.
// A ReceiverKey builds its own (400 KiB, or 700 with AVX-512) during a burst of
// messages, and drops them a second after the last.
//
// Nothing needs closing, and all types are safe for concurrent use.
package sakke

import (
	"fmt"
	"runtime"
	"sync"
	"weak"

	"github.com/mcpttgo/mcptt-go/internal/crypto/sakke/field"
)

// Lengths in octets (RFC 6508 4).
const (
	SSVSize          = 16
	PointSize        = 1 + 2*field.Size
	EncapsulatedSize = PointSize + SSVSize
)

// SSV is a shared secret value.
type SSV [SSVSize]byte

// PublicKey is the KMS public key Z.
type PublicKey struct {
	point fixedPoint
	comb  func() *pointComb
}

// publicKeys maps encodings to weak pointers, so that the clients of one KMS
// share its tables.
var publicKeys sync.Map

// ParsePublicKey reads and checks a KMS public key.
func ParsePublicKey(b []byte) (*PublicKey, error) {
	name := string(b)
	if entry, ok := publicKeys.Load(name); ok {
		known, _ := entry.(weak.Pointer[PublicKey])
		if k := known.Value(); k != nil {
			return k, nil
		}
	}
	z, err := parseKey(b)
	if err != nil {
		return nil, fmt.Errorf("sakke: KMS public key: %w", err)
	}
	k := &PublicKey{
		point: fixedPoint{affine: z},
		comb:  sync.OnceValue(func() *pointComb { return newPointComb(z.edwards()) }),
	}
	entry := weak.Make(k)
	publicKeys.Store(name, entry)
	runtime.AddCleanup(k, func(name string) { publicKeys.CompareAndDelete(name, entry) }, name)
	return k, nil
}

// Bytes returns the key as an uncompressed point.
func (k *PublicKey) Bytes() []byte {
	b := k.point.bytes()
	return b[:]
}

// Encapsulate encrypts ssv to an identifier (RFC 6508 6.2.1).
//
// For about one ssv in 150, the pairing value starts with a zero octet. The data
// is right, but some receivers drop that octet and cannot open it: awkward
// reports this, for a sender that is free to choose another ssv.
func (k *PublicKey) Encapsulate(id []byte, ssv *SSV) (data [EncapsulatedSize]byte, awkward bool, err error) {
	b, err := identifierScalar(id)
	if err != nil {
		return data, false, err
	}
	r := ephemeral(ssv, id)
	multiple, power := k.multiple(&r, &b), pairingPower(&r)
	point, value := multiple.affine(), power.affine()
	w := value.Bytes()
	*(*[PointSize]byte)(data[:]) = point.bytes()
	*(*SSV)(data[PointSize:]) = mask(*ssv, w[:])
	return data, w[0] == 0, nil
}

// multiple returns [r]([b]P + Z), as [rb]P + [r]Z so that both bases are fixed.
func (k *PublicKey) multiple(r, b *scalar) edwards {
	rb := r.times(b)
	return sum(term{baseComb(), rb.digits()}, term{k.comb(), r.digits()})
}
