package kms

import (
	"crypto/aes"
	"crypto/subtle"
	"encoding/binary"
	"errors"
)

const (
	semiblock = 8
	plainIV   = 0xA6A6A6A6A6A6A6A6 // RFC 3394 2.2.3.1
	paddedIV  = 0xA65959A6         // RFC 5649 3, before the key's length
	// maxWrapped is well above the longest key, an RSK of 257 octets.
	maxWrapped = 1024
)

var errUnwrap = errors.New("the wrapped key was changed or is under another key")

// unwrap undoes the AES key wrap of RFC 3394 2.2.2, or that of RFC 5649, which
// differs in its initial value. Both are done here because go-jose has only the
// first and does not reveal the value.
func unwrap(kek, wrapped []byte) ([]byte, error) {
	block, err := aes.NewCipher(kek)
	if err != nil {
		return nil, err
	}
	if len(wrapped)%semiblock != 0 || len(wrapped) < 3*semiblock || len(wrapped) > maxWrapped {
		return nil, errUnwrap
	}
	a := binary.BigEndian.Uint64(wrapped)
	key := append([]byte(nil), wrapped[semiblock:]...)
	n := len(key) / semiblock
	var b [aes.BlockSize]byte
	for t := 6 * n; t > 0; t-- {
		r := key[(t-1)%n*semiblock:][:semiblock]
		binary.BigEndian.PutUint64(b[:], a^uint64(t))
		copy(b[semiblock:], r)
		block.Decrypt(b[:], b[:])
		a = binary.BigEndian.Uint64(b[:])
		copy(r, b[semiblock:])
	}
	if a == plainIV {
		return key, nil
	}
	padding := uint64(len(key)) - uint64(uint32(a))
	if a>>32 != paddedIV || padding >= semiblock {
		return nil, errUnwrap
	}
	end := len(key) - int(padding)
	if subtle.ConstantTimeCompare(key[end:], make([]byte, padding)) != 1 {
		return nil, errUnwrap
	}
	return key[:end], nil
}

// unpad cuts a key of size octets out of the multiple of eight that RFC 3394
// needs. The keys that are padded are points, which begin with 4: so a first
// octet of 0 means padding in front, and any other, padding behind.
func unpad(key []byte, size int) []byte {
	switch {
	case len(key) <= size:
		return key
	case key[0] == 0:
		return key[len(key)-size:]
	}
	return key[:size]
}
