package mikey

import (
	"encoding/binary"
	"fmt"
)

// Purpose is what a key protects (TS 33.180 annex G).
type Purpose uint8

// The purposes that a client on the network meets.
const (
	GMK Purpose = 0 // group master key
	PCK Purpose = 1 // private call key
	CSK Purpose = 2 // client-server key
)

var purposeNames = []string{"GMK", "PCK", "CSK", "SPK", "MKFC", "MSCCK", "MuSiK"}

// String returns the standard's abbreviation.
func (p Purpose) String() string {
	if int(p) < len(purposeNames) {
		return purposeNames[p]
	}
	return fmt.Sprintf("purpose %d", uint8(p))
}

// MarshalText returns the standard's abbreviation.
func (p Purpose) MarshalText() ([]byte, error) { return []byte(p.String()), nil }

// KeyID names a key in the open: four bits of purpose, then 28 random ones.
type KeyID uint32

const (
	purposeShift = 28
	randomBits   = 1<<purposeShift - 1
)

// Purpose returns the ID's purpose tag.
func (id KeyID) Purpose() Purpose { return Purpose(id >> purposeShift) }

// Bytes returns the four octets that stand for the ID in an MKI, and, in
// base64, in protected XML.
func (id KeyID) Bytes() []byte { return binary.BigEndian.AppendUint32(nil, uint32(id)) }

// String returns the ID in hex.
func (id KeyID) String() string { return fmt.Sprintf("%08x", uint32(id)) }

// MarshalText returns the ID in hex.
func (id KeyID) MarshalText() ([]byte, error) { return []byte(id.String()), nil }
