package sakke

import (
	"crypto/sha256"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
	"math/bits"
	"sync"

	"filippo.io/bigmod"

	"github.com/mcpttgo/mcptt-go/internal/crypto/sakke/field"
)

// scalar is a big-endian integer below q.
type scalar [field.Size]byte

// words is an integer, lowest word first.
type words [field.Size / 8]uint64

var orderWords = (*scalar)(orderBytes).words()

var order = sync.OnceValue(func() *bigmod.Modulus {
	q, err := bigmod.NewModulus(orderBytes[:])
	if err != nil {
		panic("sakke: bad constant: " + err.Error())
	}
	return q
})

// identifierScalar reads an identifier as an integer (RFC 6508 6.1.1).
func identifierScalar(id []byte) (s scalar, err error) {
	if len(id) == 0 || len(id) >= len(s) {
		return s, fmt.Errorf("sakke: an identifier has 1 to %d octets, not %d", len(s)-1, len(id))
	}
	copy(s[len(s)-len(id):], id)
	return s, nil
}

func (s *scalar) words() (w words) {
	for i := range w {
		w[i] = binary.BigEndian.Uint64(s[len(s)-8-8*i:])
	}
	return w
}

func (s *scalar) equal(t *scalar) bool { return subtle.ConstantTimeCompare(s[:], t[:]) == 1 }

// reduce brings any 1024-bit value, which is below 7q, below q.
func (s *scalar) reduce() {
	w := s.words()
	for range 6 {
		var less words
		var borrow uint64
		for i := range w {
			less[i], borrow = bits.Sub64(w[i], orderWords[i], borrow)
		}
		for i := range w {
			w[i] = less[i] ^ (less[i]^w[i])&-borrow
		}
	}
	for i := range w {
		binary.BigEndian.PutUint64(s[len(s)-8-8*i:], w[i])
	}
}

// load sets n to s and returns n.
func (s *scalar) load(n *bigmod.Nat) *bigmod.Nat {
	if _, err := n.SetBytes(s[:], order()); err != nil {
		panic("sakke: scalar is not reduced")
	}
	return n
}

// times returns s·t modulo q.
func (s *scalar) times(t *scalar) scalar {
	return scalar(s.load(bigmod.NewNat()).Mul(t.load(bigmod.NewNat()), order()).Bytes(order()))
}

// inverseOfSum returns 1/(s + t) modulo q, or 0 if there is none.
func (s *scalar) inverseOfSum(t *scalar) scalar {
	sum := s.load(bigmod.NewNat()).Add(t.load(bigmod.NewNat()), order())
	exponent := *orderBytes
	exponent[len(exponent)-1] -= 2
	return scalar(bigmod.NewNat().Exp(sum, exponent[:], order()).Bytes(order()))
}

// expand fills out with v_1 || v_2 || ... of HashToIntegerRange (RFC 6508 5.1).
func expand(out, s []byte) {
	var input [2 * sha256.Size]byte // h_i || A
	h := (*[sha256.Size]byte)(input[:])
	*(*[sha256.Size]byte)(input[sha256.Size:]) = sha256.Sum256(s)
	for len(out) > 0 {
		*h = sha256.Sum256(h[:])
		v := sha256.Sum256(input[:])
		out = out[copy(out, v[:]):]
	}
}

// ephemeral returns r = HashToIntegerRange(SSV || b, q) (RFC 6508 6.2.1 step 2).
func ephemeral(ssv *SSV, id []byte) (r scalar) {
	input := make([]byte, 0, SSVSize+field.Size)
	expand(r[:], append(append(input, ssv[:]...), id...))
	r.reduce()
	return r
}

// mask returns v XOR HashToIntegerRange(w, 2^128) (RFC 6508 6.2.1 step 4b).
func mask(v SSV, w []byte) SSV {
	var digest [sha256.Size]byte
	expand(digest[:], w)
	for i := range v {
		v[i] ^= digest[sha256.Size-SSVSize+i]
	}
	return v
}
