package mikey

import (
	"bytes"
	"encoding/base64"
	"errors"
	"fmt"

	"golang.org/x/crypto/cryptobyte"

	"github.com/mcpttgo/mcptt-go/internal/crypto/eccsi"
)

// maxMessageSize is hundreds of times the size of a real message.
const maxMessageSize = 1 << 18

// maxPolicies is as many as their numbers can tell apart.
const maxPolicies = 256

var errShort = errors.New("it is cut short")

// parse reads a message in binary or base64. The result may refer to data.
func parse(data []byte) (*message, error) {
	if len(data) > maxMessageSize {
		return nil, fmt.Errorf("%w: %d octets are too many", ErrMalformed, len(data))
	}
	if len(data) > 0 && data[0] != version {
		// SDP puts the protocol's name first (RFC 4567 3.1).
		text := bytes.TrimPrefix(bytes.TrimSpace(data), []byte("mikey "))
		text = bytes.TrimRight(bytes.Join(bytes.Fields(text), nil), "=")
		var err error
		if data, err = base64.RawStdEncoding.AppendDecode(nil, text); err != nil {
			return nil, fmt.Errorf("%w: it is neither MIKEY version 1 nor base64", ErrMalformed)
		}
	}
	m := new(message)
	if err := m.decode(data); err != nil {
		return nil, fmt.Errorf("%w: %w", ErrMalformed, err)
	}
	return m, nil
}

func (m *message) decode(data []byte) error {
	s := cryptobyte.String(data)
	next, err := m.readHeader(&s)
	if err != nil {
		return fmt.Errorf("header: %w", err)
	}
	for next != payloadSign {
		if next == payloadLast {
			return errors.New("it has no signature")
		}
		current, offset := next, len(data)-len(s)
		if !s.ReadUint8((*uint8)(&next)) {
			return errShort
		}
		if err := m.readPayload(current, &s); err != nil {
			return fmt.Errorf("payload %d at octet %d: %w", current, offset, err)
		}
	}
	if err := m.readSignature(data, s); err != nil {
		return fmt.Errorf("signature: %w", err)
	}
	m.sender.defaultTo(m.early.sender)
	m.recipient.defaultTo(m.early.recipient)
	if m.parameters == nil {
		m.parameters = m.early.parameters
	}
	switch {
	case m.created.IsZero():
		return errors.New("it has no timestamp")
	case len(m.rand) == 0:
		return errors.New("it has no RAND")
	case m.encapsulated == nil:
		return errors.New("it has no SAKKE payload")
	}
	return nil
}

// readHeader reads RFC 3830 6.1.
func (m *message) readHeader(s *cryptobyte.String) (payloadType, error) {
	var start []byte
	var sessions, mapType uint8
	if !s.ReadBytes(&start, 4) || !s.ReadUint32((*uint32)(&m.bundle)) || !s.ReadUint8(&sessions) || !s.ReadUint8(&mapType) {
		return 0, errShort
	}
	m.prf = start[3] & 0x7F // The V bit is ignored (RFC 6509 4.1).
	switch {
	case start[0] != version:
		return 0, fmt.Errorf("version %d is not 1", start[0])
	case start[1] != dataTypeSAKKE:
		return 0, fmt.Errorf("data type %d is not SAKKE", start[1])
	case m.prf > prfSHA256:
		return 0, fmt.Errorf("PRF %d is unknown", m.prf)
	case mapType > mapGeneric:
		return 0, fmt.Errorf("crypto session map type %d is unknown", mapType)
	}
	for range sessions {
		if !m.readSession(s, mapType) {
			return 0, errShort
		}
	}
	return payloadType(start[2]), nil
}

// readSession reads an entry of the map. Its SSRC is not used, and its MKI can
// only repeat what TS 33.180 fixes.
func (m *message) readSession(s *cryptobyte.String, mapType uint8) bool {
	switch mapType {
	case mapSRTP: // RFC 3830 6.1.1
		// Its entries have no IDs by which TS 33.180 E.1.3 could tell their use, so it is as no map.
		return s.Skip(9)
	case mapGeneric: // RFC 6043 6.1.1
		var session cryptoSession
		var count uint8
		var field cryptobyte.String
		ok := s.ReadUint8(&session.id) && s.Skip(1) && s.ReadUint8(&count) && s.ReadBytes(&session.policies, int(count&0x7F)) &&
			s.ReadUint16LengthPrefixed(&field) && s.ReadUint8LengthPrefixed(&field)
		m.sessions = append(m.sessions, session)
		return ok
	default:
		return true
	}
}

// readPayload reads what follows a payload's first octet.
func (m *message) readPayload(t payloadType, s *cryptobyte.String) error {
	var head []byte
	var body cryptobyte.String
	read := func(headSize int) bool { return s.ReadBytes(&head, headSize) && s.ReadUint16LengthPrefixed(&body) }
	switch t {
	case payloadTimestamp:
		return m.readTimestamp(s)
	case payloadRand:
		if s.ReadUint8LengthPrefixed(&body) {
			return setOnce(&m.rand, body)
		}
	case payloadIDR:
		if read(2) {
			return m.setIdentity(head[0], body)
		}
	case payloadSAKKE:
		if read(2) {
			if head[0] != parameterSet1 {
				return fmt.Errorf("SAKKE parameter set %d is unknown", head[0])
			}
			return setOnce(&m.encapsulated, body)
		}
	case payloadExtension, payloadID, payloadCert:
		if read(1) {
			if t == payloadExtension && head[0] == extensionParameters {
				return setOnce(&m.parameters, body)
			}
			if t == payloadExtension && head[0] == earlyExtensionParameters {
				return setOnce(&m.early.parameters, body)
			}
			return nil
		}
	case payloadPolicy:
		if len(m.policies) == maxPolicies {
			return fmt.Errorf("there are over %d policies", maxPolicies)
		}
		if read(2) {
			m.policies = append(m.policies, policyPayload{head[0], head[1], body})
			return nil
		}
	default:
		// Payloads have no common length field, so it cannot be passed over.
		return errors.New("its type is unknown")
	}
	return errShort
}

var errRepeated = errors.New("it is there twice")

func setOnce(field *[]byte, value []byte) error {
	if *field != nil {
		return errRepeated
	}
	*field = value
	return nil
}

func (m *message) readTimestamp(s *cryptobyte.String) error {
	var kind uint8
	var seconds, fraction uint32
	switch {
	case !m.created.IsZero():
		return errRepeated
	case !s.ReadUint8(&kind) || !s.ReadUint32(&seconds):
		return errShort
	case kind == timeNTPUTC || kind == timeNTP:
		if !s.ReadUint32(&fraction) {
			return errShort
		}
	case kind != timeNTPUTC32:
		return fmt.Errorf("timestamp type %d is not a time", kind)
	}
	m.created = fromNTP(uint64(seconds)<<32 | uint64(fraction))
	return nil
}

func (m *message) setIdentity(role byte, id []byte) error {
	// One sender includes the zero that ends a C string.
	kms := string(bytes.TrimRight(id, "\x00"))
	switch role {
	case roleSender, roleSenderUID:
		m.sender.hidden = role == roleSenderUID
		return setOnce(&m.sender.id, id)
	case roleRecipient, roleRecipientUID:
		m.recipient.hidden = role == roleRecipientUID
		return setOnce(&m.recipient.id, id)
	case earlyRoleSenderUID:
		return setOnce(&m.early.sender, id)
	case earlyRoleRecipientUID:
		return setOnce(&m.early.recipient, id)
	case roleSenderKMS:
		m.sender.kms = kms
	case roleRecipientKMS:
		m.recipient.kms = kms
	}
	return nil
}

// defaultTo names a party by a UID, if it has no other name.
func (p *party) defaultTo(uid []byte) {
	if p.id == nil && uid != nil {
		p.id, p.hidden = uid, true
	}
}

// readSignature reads RFC 3830 6.5 from rest, the end of data.
func (m *message) readSignature(data []byte, rest cryptobyte.String) error {
	var header uint16
	if !rest.ReadUint16(&header) {
		return errShort
	}
	m.signed = data[:len(data)-len(rest)]
	// TS 33.180 E.1.2 prints a length of 32 for the same 129 octets.
	switch kind, length := header>>12, header&0xFFF; {
	case kind != signatureECCSI:
		return fmt.Errorf("type %d is not ECCSI", kind)
	case length != eccsi.SignatureSize && length != 32:
		return fmt.Errorf("length %d is not %d", length, eccsi.SignatureSize)
	case !rest.ReadBytes(&m.signature, eccsi.SignatureSize):
		return errShort
	case len(bytes.TrimSpace(rest)) > 0:
		return fmt.Errorf("%d octets follow it", len(rest))
	}
	return nil
}
