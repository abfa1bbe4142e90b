package mikey

import (
	"crypto/hmac"
	"crypto/sha1"
	"crypto/sha256"
	"encoding/binary"
	"fmt"
	"slices"

	"github.com/mcpttgo/mcptt-go/internal/crypto/sakke"
)

// Pseudo-random functions (RFC 3830 6.1, RFC 6043 6.1).
const (
	prfSHA1   = 0
	prfSHA256 = 1
)

// Crypto session IDs (TS 33.180 table E.1.3-1).
const (
	sessionCaller = 0
	sessionCallee = 1
	sessionGroup  = 4
	sessionFloor  = 6
)

// SRTPKey keys one SRTP or SRTCP context with AEAD_AES_128_GCM (RFC 7714).
type SRTPKey struct {
	Key  []byte `json:"-" xml:"-"` // the master key, 16 octets
	Salt []byte `json:"-" xml:"-"` // the master salt, 12 octets
	MKI  []byte // the master key identifier that each packet carries
	// ROCRate says that an SRTP packet ends with the rollover counter if its sequence
	// number is a multiple of this (mode 3 of RFC 4771). With 0 none does.
	ROCRate uint16
}

// Format prints the MKI, and no secret.
func (k SRTPKey) Format(f fmt.State, _ rune) { fmt.Fprintf(f, "SRTP key with MKI %x", k.MKI) }

// GroupSpeech derives from a GMK the key of one talker (TS 33.180 7.4.2).
//
// The MKI is the GMK-ID followed by the talker's GUK-ID, so a listener reads the
// GUK-ID from the packet. The talker gets it from [Key.UserKeyID], and so does
// a listener when the MKI is the GMK-ID alone.
func (k *Key) GroupSpeech(talker KeyID) (SRTPKey, error) {
	key, err := k.srtp(GMK, sessionGroup, talker)
	if err != nil {
		return SRTPKey{}, err
	}
	key.MKI = append(key.MKI, talker.Bytes()...)
	return key, nil
}

// PrivateSpeech derives from a PCK the keys of the two directions of a private
// call (TS 33.180 7.4.1): for what the sender of the PCK says, and for what its
// recipient says. Both have the PCK-ID as their MKI.
func (k *Key) PrivateSpeech() (fromSender, fromRecipient SRTPKey, err error) {
	if fromSender, err = k.srtp(PCK, sessionCaller, k.id); err != nil {
		return SRTPKey{}, SRTPKey{}, err
	}
	fromRecipient, err = k.srtp(PCK, sessionCallee, k.id)
	return fromSender, fromRecipient, err
}

// FloorControl derives from a CSK the SRTCP key for floor and media control
// (TS 33.180 9.4.6). Its MKI is the CSK-ID. Both directions of every call share
// this key, so no SSRC and packet index may ever be used twice under it.
func (k *Key) FloorControl() (SRTPKey, error) { return k.srtp(CSK, sessionFloor, k.id) }

func (k *Key) srtp(want Purpose, session byte, bundle KeyID) (SRTPKey, error) {
	value, err := k.usableValue()
	if err != nil {
		return SRTPKey{}, err
	}
	if k.Purpose() != want {
		return SRTPKey{}, fmt.Errorf("%w: %v is not a %v", ErrPurpose, k, want)
	}
	return k.derive(&value, session, bundle), nil
}

// derive is RFC 3830 4.1.3. Key and output each fit one block of the PRF of
// 4.1.2, which then comes down to two HMACs.
func (k *Key) derive(value *sakke.SSV, session byte, bundle KeyID) SRTPKey {
	hash := sha256.New
	if k.prf == prfSHA1 {
		hash = sha1.New
	}
	mac := hmac.New(hash, value[:])
	prf := func(constant uint32, size int) []byte {
		label := slices.Concat(binary.BigEndian.AppendUint32(nil, constant), []byte{session}, bundle.Bytes(), k.rand)
		mac.Reset()
		mac.Write(label)
		first := mac.Sum(nil)
		mac.Reset()
		mac.Write(append(first, label...))
		return mac.Sum(nil)[:size:size]
	}
	const forKey, forSalt = 0x2AD01C64, 0x39A2C14B
	return SRTPKey{Key: prf(forKey, gcmKeySize), Salt: prf(forSalt, gcmSaltSize), MKI: k.id.Bytes(), ROCRate: k.rocRate(session)}
}
