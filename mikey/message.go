package mikey

import (
	"fmt"
	"slices"
	"time"

	"golang.org/x/crypto/cryptobyte"

	"github.com/mcpttgo/mcptt-go/internal/crypto/eccsi"
)

// payloadType is a value of "next payload" (RFC 3830 6.1, RFC 6043 6.1,
// RFC 6509 4.1).
type payloadType uint8

const (
	payloadLast      payloadType = 0
	payloadSign      payloadType = 4
	payloadTimestamp payloadType = 5
	payloadID        payloadType = 6
	payloadCert      payloadType = 7
	payloadPolicy    payloadType = 10
	payloadRand      payloadType = 11
	payloadIDR       payloadType = 14
	payloadExtension payloadType = 21
	payloadSAKKE     payloadType = 26
)

// Roles of an identity (RFC 6043 6.6, RFC 6509 4.4, TS 33.180 E.7).
const (
	roleSender       = 1
	roleRecipient    = 2
	roleSenderKMS    = 6
	roleRecipientKMS = 7
	roleSenderUID    = 8
	roleRecipientUID = 9
)

// Values for private use, which early releases had in place of the registered ones (TS 24.481 7.5.2, 7.5.4).
const (
	earlyRoleRecipientUID    = 240
	earlyRoleSenderUID       = 241
	earlyExtensionParameters = 242
)

// Kinds of crypto session map (RFC 3830 6.1, RFC 6043 6.1, TS 33.180 E.1.2).
const (
	mapSRTP    = 0
	mapEmpty   = 1
	mapGeneric = 2
)

// Kinds of timestamp (RFC 3830 6.6, RFC 6043 6.3).
const (
	timeNTPUTC   = 0
	timeNTP      = 1
	timeNTPUTC32 = 3
)

const (
	version             = 1
	dataTypeSAKKE       = 26
	idTypeURI           = 1
	parameterSet1       = 1
	schemeHashedUID     = 2
	extensionParameters = 7
	signatureECCSI      = 2
	signHeaderSize      = 2
)

// message is the part of an I_MESSAGE that carries meaning here.
type message struct {
	prf               byte
	bundle            KeyID // the CSB ID
	created           time.Time
	rand              []byte
	sender, recipient party
	encapsulated      []byte
	sessions          []cryptoSession // of a GENERIC-ID map
	policies          []policyPayload
	parameters        []byte // nil if there are none
	// early has what came under a value for private use. A sender may give both forms, and the registered one then counts.
	early struct{ sender, recipient, parameters []byte }

	signed    []byte // from the start to the end of the SIGN payload's header
	signature []byte
}

// party is how a message names one end. Any field may be missing.
type party struct {
	id     []byte
	hidden bool // id is a UID
	kms    string
}

// encode returns the message up to and including the header of SIGN, in the
// order of TS 33.180 E.1.2.
func (m *message) encode() ([]byte, error) {
	var b cryptobyte.Builder
	// A payload starts with the type of the one after it.
	begin := func(next payloadType, fields ...byte) {
		b.AddUint8(uint8(next))
		b.AddBytes(fields)
	}
	identity := func(next payloadType, role byte, id []byte) {
		begin(next, role, idTypeURI)
		addField16(&b, id)
	}

	b.AddBytes([]byte{version, dataTypeSAKKE, byte(payloadTimestamp), m.prf})
	b.AddUint32(uint32(m.bundle))
	if len(m.sessions) == 0 {
		b.AddBytes([]byte{0, mapEmpty})
	} else {
		b.AddBytes([]byte{byte(len(m.sessions)), mapGeneric})
	}
	for _, s := range m.sessions { // RFC 6043 6.1.1
		b.AddBytes([]byte{s.id, protocolSRTP, byte(len(s.policies))})
		b.AddBytes(s.policies)
		b.AddBytes([]byte{0, 0, 0}) // neither session data nor an SPI
	}

	begin(payloadRand, timeNTPUTC)
	stamp := toNTP(m.created)
	if fromNTP(stamp).Unix() != m.created.Unix() {
		return nil, fmt.Errorf("the time %s does not fit an NTP timestamp", m.created.Format(time.RFC3339))
	}
	b.AddUint64(stamp)

	begin(payloadIDR, byte(len(m.rand)))
	b.AddBytes(m.rand)

	identity(payloadIDR, m.sender.role(roleSender, roleSenderUID), m.sender.id)
	identity(payloadIDR, m.recipient.role(roleRecipient, roleRecipientUID), m.recipient.id)
	identity(payloadIDR, roleSenderKMS, []byte(m.sender.kms))
	following := append(slices.Repeat([]payloadType{payloadPolicy}, len(m.policies)), payloadSAKKE)
	identity(following[0], roleRecipientKMS, []byte(m.recipient.kms))
	for i, p := range m.policies {
		begin(following[i+1], p.number, p.protocol)
		addField16(&b, p.parameters)
	}

	if m.parameters == nil {
		begin(payloadSign, parameterSet1, schemeHashedUID)
		addField16(&b, m.encapsulated)
	} else {
		begin(payloadExtension, parameterSet1, schemeHashedUID)
		addField16(&b, m.encapsulated)
		begin(payloadSign, extensionParameters)
		addField16(&b, m.parameters)
	}

	// TS 33.180 E.1.2 prints a length of 32, but the signature has 129 octets
	// and that is what receivers expect.
	b.AddUint16(signatureECCSI<<12 | eccsi.SignatureSize)
	return b.Bytes()
}

func (p *party) role(inClear, hidden byte) byte {
	if p.hidden {
		return hidden
	}
	return inClear
}

func addField16(b *cryptobyte.Builder, field []byte) {
	b.AddUint16LengthPrefixed(func(b *cryptobyte.Builder) { b.AddBytes(field) })
}

func toNTP(t time.Time) uint64 {
	return uint64(t.Unix()+ntpToUnix)<<32 | uint64(t.Nanosecond())<<32/1e9
}

// fromNTP reads a timestamp as a time from 1968 to 2104: its seconds wrap round
// in 2036 (RFC 3830 4.2.8).
func fromNTP(stamp uint64) time.Time {
	seconds := int64(stamp >> 32)
	if seconds < 1<<31 {
		seconds += 1 << 32
	}
	return time.Unix(seconds-ntpToUnix, int64(uint64(uint32(stamp))*1e9>>32)).UTC()
}
