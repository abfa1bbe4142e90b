package eccsi

import (
	"crypto/elliptic"
	"crypto/rand"
	"math/big"
	"sync"

	"filippo.io/bigmod"
	"filippo.io/nistec"
)

// scalar is a big-endian integer. Arithmetic takes it modulo q, the order of G.
type scalar [scalarSize]byte

var order = sync.OnceValue(func() *bigmod.Modulus {
	return must(bigmod.NewModulus(elliptic.P256().Params().N.Bytes()))
})

// must is for the libraries' errors about lengths, which the types here rule out.
func must[T any](v T, err error) T {
	if err != nil {
		panic("eccsi: " + err.Error())
	}
	return v
}

// parseScalar reads a number from 1 to q-1, whose leading zeros may be missing.
func parseScalar(b []byte) (s scalar, ok bool) {
	if len(b) > len(s) {
		return s, false
	}
	copy(s[len(s)-len(b):], b)
	return s, s.inRange()
}

// randomScalar returns a number from 1 to q-1.
func randomScalar() (s scalar) {
	for !s.inRange() {
		_, _ = rand.Read(s[:]) // It never fails.
	}
	return s
}

func (s scalar) inRange() bool {
	n, err := bigmod.NewNat().SetBytes(s[:], order())
	return err == nil && n.IsZero() == 0
}

func (s scalar) nat() *bigmod.Nat { return must(bigmod.NewNat().SetOverflowingBytes(s[:], order())) }

func (s scalar) isZero() bool { return s.nat().IsZero() == 1 }

func (s scalar) plus(t scalar) scalar { return scalar(s.nat().Add(t.nat(), order()).Bytes(order())) }

func (s scalar) times(t scalar) scalar { return scalar(s.nat().Mul(t.nat(), order()).Bytes(order())) }

func (s scalar) inverse() scalar {
	exponent := new(big.Int).Sub(elliptic.P256().Params().N, big.NewInt(2))
	return scalar(bigmod.NewNat().Exp(s.nat(), exponent.Bytes(), order()).Bytes(order()))
}

func baseMultiple(s scalar) *nistec.P256Point {
	return must(nistec.NewP256Point().ScalarBaseMult(s[:]))
}

func multiple(p *nistec.P256Point, s scalar) *nistec.P256Point {
	return must(nistec.NewP256Point().ScalarMult(p, s[:]))
}
