package mikey

import (
	"crypto/aes"
	"crypto/cipher"
	"encoding/binary"
	"errors"
	"fmt"
	"time"

	"golang.org/x/crypto/cryptobyte"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/internal/crypto/kdf"
	"github.com/mcpttgo/mcptt-go/internal/crypto/sakke"
)

// Parameters is what a sender says about a key (TS 33.180 E.6). Times are sent
// in whole seconds.
type Parameters struct {
	// Groups are the groups that use a GMK. A sender need not list any.
	Groups []mcid.Group
	// Activation is when transmitting with the key may begin. Sent as the zero
	// time, it arrives as the timestamp of the message.
	Activation time.Time
	// Expiry is when the key may no longer be used. The zero time means never.
	Expiry time.Time
	// Revoked withdraws the key with this ID.
	Revoked bool
	// SharedWithGateway tells that a security gateway holds the key too, so
	// that protection may not reach from end to end.
	SharedWithGateway bool
	// Name is a label for people to read.
	Name string
}

// Bits of the status (TS 33.180 E.6.9).
const (
	statusNotRevoked = 1 << iota
	statusGateway
)

// The protected payload of TS 33.180 8.5.4.1. The standard gives no value for
// the message type, the algorithm or the parameters' IEI. These are values that
// other implementations send, and none is checked on receipt.
const (
	protectedDataPayload = 0x43
	algorithmAES128GCM   = 1
	ieiPayload           = 0x78
	ieiParameters        = 0x79
	ieiGroupID           = 0x7B

	ivOffset    = 12
	ivSize      = 16
	keyIDOffset = ivOffset + ivSize
	headerSize  = keyIDOffset + 4 // all of it is associated data
)

// hasGroups reports whether a key type's parameters list groups (E.6.3).
func (p Purpose) hasGroups() bool {
	const mkfc, musik = 4, 6
	return p == GMK || p == mkfc || p == musik
}

// payloadKey returns the DPCK (TS 33.180 F.1.5).
func payloadKey(key *sakke.SSV, id []byte) []byte {
	const fcPayloadProtection = 0x53
	return kdf.Derive(key[:], fcPayloadProtection, id)[16:]
}

func parameterCipher(key *sakke.SSV, id []byte) (cipher.AEAD, error) {
	block, err := aes.NewCipher(payloadKey(key, id))
	if err != nil {
		return nil, err
	}
	return cipher.NewGCMWithNonceSize(block, ivSize)
}

// seal returns the content of the key parameters extension.
func (p *Parameters) seal(key *sakke.SSV, bundle KeyID, now time.Time) ([]byte, error) {
	var inner cryptobyte.Builder
	inner.AddUint8(ieiParameters)
	inner.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) { p.encode(b, bundle.Purpose()) })
	plaintext, err := inner.Bytes()
	if err != nil {
		return nil, err
	}
	aead, err := parameterCipher(key, bundle.Bytes())
	if err != nil {
		return nil, err
	}

	var b cryptobyte.Builder
	b.AddUint8(protectedDataPayload)
	addSeconds(&b, now)
	b.AddUint32(0) // payload ID
	b.AddUint8(0)  // sequence number
	b.AddUint8(algorithmAES128GCM)
	b.AddBytes(random(ivSize))
	b.AddUint32(uint32(bundle))
	header, err := b.Bytes()
	if err != nil {
		return nil, err
	}
	b.AddUint8(ieiPayload)
	addField16(&b, aead.Seal(nil, header[ivOffset:keyIDOffset], plaintext, header))
	return b.Bytes()
}

// encode writes table E.6.1-1.
func (p *Parameters) encode(b *cryptobyte.Builder, purpose Purpose) {
	var status uint32
	if !p.Revoked {
		status |= statusNotRevoked
	}
	if p.SharedWithGateway {
		status |= statusGateway
	}
	b.AddUint8(uint8(purpose))
	b.AddUint32(status)
	addSeconds(b, p.Activation)
	addSeconds(b, p.Expiry)
	addField16(b, []byte(p.Name))
	switch {
	case len(p.Groups) > 255:
		b.SetError(fmt.Errorf("%d groups are more than 255", len(p.Groups)))
	case purpose.hasGroups():
		b.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) {
			b.AddUint8(uint8(len(p.Groups)))
			for _, group := range p.Groups {
				b.AddUint8(ieiGroupID)
				addField16(b, []byte(group))
			}
		})
	case len(p.Groups) > 0:
		b.SetError(fmt.Errorf("a %v has no groups", purpose))
	}
}

// openParameters reads the content of the key parameters extension.
func openParameters(data []byte, key *sakke.SSV, bundle KeyID, created time.Time) (Parameters, error) {
	// An older form has the parameters in clear, though still under the
	// signature. It starts with a key type, and does not name the key.
	namesKey := len(data) >= headerSize && KeyID(binary.BigEndian.Uint32(data[keyIDOffset:])) == bundle
	if namesKey || len(data) > 0 && int(data[0]) >= len(purposeNames) {
		s := cryptobyte.String(data)
		var header []byte
		var sealed cryptobyte.String
		if !s.ReadBytes(&header, headerSize) || !s.Skip(1) || !s.ReadUint16LengthPrefixed(&sealed) {
			return Parameters{}, errors.New("the protected payload is cut short")
		}
		aead, err := parameterCipher(key, header[keyIDOffset:])
		if err != nil {
			return Parameters{}, err
		}
		if data, err = aead.Open(nil, header[ivOffset:keyIDOffset], sealed, header); err != nil {
			return Parameters{}, err
		}
	}
	// Some senders leave out the IEI and length of E.6.1. In their place is then
	// the top of the status, where no bit is defined.
	if len(data) > 3 && int(binary.BigEndian.Uint16(data[1:])) == len(data)-3 {
		data = data[3:]
	}
	p, ok := decodeParameters(data)
	if !ok {
		return Parameters{}, errors.New("a field is cut short")
	}
	if p.Activation.IsZero() {
		p.Activation = created.Truncate(time.Second)
	}
	return p, nil
}

func decodeParameters(s cryptobyte.String) (p Parameters, ok bool) {
	var keyType, count uint8
	var status uint32
	var name, groups cryptobyte.String
	if !s.ReadUint8(&keyType) || !s.ReadUint32(&status) || !readSeconds(&s, &p.Activation) ||
		!readSeconds(&s, &p.Expiry) || !s.ReadUint16LengthPrefixed(&name) {
		return p, false
	}
	p.Revoked, p.SharedWithGateway, p.Name = status&statusNotRevoked == 0, status&statusGateway != 0, string(name)
	if !Purpose(keyType).hasGroups() || s.Empty() {
		return p, true
	}
	if !s.ReadUint16LengthPrefixed(&groups) {
		return p, false
	}
	groups.ReadUint8(&count) // An empty list may lack even its count.
	for range count {
		var group cryptobyte.String
		if !groups.Skip(1) || !groups.ReadUint16LengthPrefixed(&group) {
			return p, false
		}
		p.Groups = append(p.Groups, mcid.Group(group))
	}
	return p, true
}

// addSeconds writes a Unix time in five octets, and the zero time as 0.
func addSeconds(b *cryptobyte.Builder, t time.Time) {
	var seconds int64
	if !t.IsZero() {
		if seconds = t.Unix(); seconds <= 0 || seconds >= 1<<40 {
			b.SetError(fmt.Errorf("the time %s is out of range", t.Format(time.RFC3339)))
		}
	}
	b.AddUint8(uint8(seconds >> 32))
	b.AddUint32(uint32(seconds))
}

func readSeconds(s *cryptobyte.String, t *time.Time) bool {
	var high uint8
	var low uint32
	ok := s.ReadUint8(&high) && s.ReadUint32(&low)
	if seconds := int64(high)<<32 | int64(low); seconds != 0 {
		*t = time.Unix(seconds, 0).UTC()
	}
	return ok
}
