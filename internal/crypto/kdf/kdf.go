// Package kdf is the generic key derivation function of TS 33.220 annex B, as
// TS 33.180 annex F uses it.
package kdf

import (
	"crypto/hmac"
	"crypto/sha256"
	"encoding/binary"
	"math/bits"
)

// Input returns S = FC || P0 || L0 || P1 || L1 ..., where each L is the length
// of its parameter in two octets.
func Input(fc byte, parameters ...[]byte) []byte {
	s := []byte{fc}
	for _, p := range parameters {
		s = binary.BigEndian.AppendUint16(append(s, p...), uint16(len(p)))
	}
	return s
}

// Integer encodes a parameter in as few octets as hold it, and at least one.
func Integer(n uint64) []byte {
	return binary.BigEndian.AppendUint64(nil, n)[bits.LeadingZeros64(n|1)/8:]
}

// Derive returns the HMAC-SHA-256 of Input under key. A shorter key is taken
// from the end of the result.
func Derive(key []byte, fc byte, parameters ...[]byte) []byte {
	mac := hmac.New(sha256.New, key)
	mac.Write(Input(fc, parameters...))
	return mac.Sum(nil)
}
