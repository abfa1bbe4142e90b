// Package milenage is the MILENAGE algorithm set (TS 35.206) and the tokens of
// UMTS AKA that are made with it (TS 33.102 6.3), for both the SIM's side and
// the network's. It is as constant-time as crypto/aes is on the platform.
package milenage

import (
	"crypto/aes"
	"crypto/cipher"
	"crypto/subtle"
	"encoding/binary"
	"fmt"
)

// MaxSQN is the largest sequence number; they have 48 bits.
const MaxSQN = 1<<48 - 1

type block = [16]byte

// Subscriber holds a subscriber's key K and the operator's constant OPc.
type Subscriber struct {
	k   cipher.Block
	opc block
}

// New returns the subscriber with the key and OPc.
func New(k, opc [16]byte) *Subscriber {
	c, _ := aes.NewCipher(k[:]) // 16 bytes are always a key
	return &Subscriber{c, opc}
}

// Format prints no key.
func (Subscriber) Format(f fmt.State, _ rune) { _, _ = f.Write([]byte("milenage.Subscriber")) }

// OPc derives a subscriber's OPc from the operator's OP.
func OPc(k, op [16]byte) [16]byte { return xor(New(k, block{}).encrypt(op), op) }

func (s *Subscriber) encrypt(in block) (out block) {
	s.k.Encrypt(out[:], in[:])
	return out
}

func xor(a, b block) block {
	subtle.XORBytes(a[:], a[:], b[:])
	return a
}

func rotate(in block, bytes int) (out block) {
	copy(out[copy(out[:], in[bytes:]):], in[:bytes])
	return out
}

// out is OUT2 to OUT5, given their rotation in bytes and their constant.
func (s *Subscriber) out(rand block, rotation int, constant byte) block {
	in := rotate(xor(s.encrypt(xor(rand, s.opc)), s.opc), rotation)
	in[15] ^= constant
	return xor(s.encrypt(in), s.opc)
}

// MACs returns f1 and f1*, with which the network and the SIM sign a sequence number.
func (s *Subscriber) MACs(rand [16]byte, sqn uint64, amf uint16) (network, resync [8]byte) {
	var in block
	binary.BigEndian.PutUint64(in[:], sqn<<16|uint64(amf))
	copy(in[8:], in[:8])
	out := xor(s.encrypt(xor(s.encrypt(xor(rand, s.opc)), rotate(xor(in, s.opc), 8))), s.opc)
	return [8]byte(out[:8]), [8]byte(out[8:])
}

// Keys returns f2, f3 and f4: the response, cipher key and integrity key.
func (s *Subscriber) Keys(rand [16]byte) (res [8]byte, ck, ik [16]byte) {
	out2 := s.out(rand, 0, 1)
	return [8]byte(out2[8:]), s.out(rand, 4, 2), s.out(rand, 8, 4)
}

// Masks returns f5 and f5*, which hide the sequence number in AUTN and AUTS.
func (s *Subscriber) Masks(rand [16]byte) (network, resync uint64) {
	out2, out5 := s.out(rand, 0, 1), s.out(rand, 12, 8)
	return binary.BigEndian.Uint64(out2[:]) >> 16, binary.BigEndian.Uint64(out5[:]) >> 16
}

// AUTN returns the network's token: the hidden sequence number, AMF and MAC.
func (s *Subscriber) AUTN(rand [16]byte, sqn uint64, amf uint16) (autn [16]byte) {
	mask, _ := s.Masks(rand)
	mac, _ := s.MACs(rand, sqn, amf)
	binary.BigEndian.PutUint64(autn[:], (sqn^mask)<<16|uint64(amf))
	copy(autn[8:], mac[:])
	return autn
}

// OpenAUTN returns the token's sequence number, and whether the network made it.
func (s *Subscriber) OpenAUTN(rand, autn [16]byte) (sqn uint64, ok bool) {
	mask, _ := s.Masks(rand)
	sqn = binary.BigEndian.Uint64(autn[:])>>16 ^ mask
	want := s.AUTN(rand, sqn, binary.BigEndian.Uint16(autn[6:]))
	return sqn, subtle.ConstantTimeCompare(want[:], autn[:]) == 1
}

// AUTS returns the token with which a SIM tells its own sequence number. Its
// MAC is made with an AMF of zero.
func (s *Subscriber) AUTS(rand [16]byte, sqn uint64) (auts [14]byte) {
	_, mask := s.Masks(rand)
	_, mac := s.MACs(rand, sqn, 0)
	binary.BigEndian.PutUint64(auts[:], (sqn^mask)<<16)
	copy(auts[6:], mac[:])
	return auts
}

// OpenAUTS returns the token's sequence number, and whether the SIM made it.
func (s *Subscriber) OpenAUTS(rand [16]byte, auts [14]byte) (sqn uint64, ok bool) {
	_, mask := s.Masks(rand)
	sqn = binary.BigEndian.Uint64(auts[:])>>16 ^ mask
	want := s.AUTS(rand, sqn)
	return sqn, subtle.ConstantTimeCompare(want[:], auts[:]) == 1
}
