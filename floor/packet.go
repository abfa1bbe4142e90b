package floor

import (
	"encoding/binary"
	"errors"
	"fmt"
)

// The RTCP APP header (TS 24.380 8.1.2).
const (
	headerSize  = 12
	version2    = 0x80
	versionMask = 0xc0
	paddingBit  = 0x20
	ackBit      = 0x10
	subtypeMask = 0x0f
	payloadAPP  = 204

	floorControlName = "MCPT"
	callControlName  = "MCPC"
)

// ErrMalformed is wrapped by the errors of [Parse].
var ErrMalformed = errors.New("floor: malformed packet")

// Packet is a message in its RTCP APP packet.
type Packet struct {
	// SSRC is the one in the RTCP header: the sender's own, or the one its peer
	// asked for with mc_floor_ssrc.
	SSRC    uint32
	Message Message
}

// AppendBinary appends the packet to dst. Several packets appended to each other
// make one datagram. If a value does not fit its field, it returns dst as it was
// and an error.
func (p Packet) AppendBinary(dst []byte) ([]byte, error) {
	if p.Message == nil {
		return dst, errors.New("floor: packet without a message")
	}
	t := p.Message.Type()
	first, name := version2|byte(t)&subtypeMask, floorControlName
	if WantsAck(p.Message) {
		first |= ackBit
	}
	if t.IsCallControl() {
		name = callControlName
	}
	c := coder{mode: encoding, buf: append(dst, first, payloadAPP, 0, 0)}
	c.buf = append(binary.BigEndian.AppendUint32(c.buf, p.SSRC), name...)
	c.message(p.Message)
	if c.failed != "" {
		return dst, fmt.Errorf("floor: %v: the value of %s does not fit its field", t, c.failed)
	}
	binary.BigEndian.PutUint16(c.buf[len(dst)+2:], uint16((len(c.buf)-len(dst))/4-1))
	return c.buf, nil
}

// Parse reads the messages in a datagram, which must already be decrypted. It
// skips other RTCP packets, unknown messages, unknown fields and optional fields
// that are malformed (8.1.4). On an error it also returns the packets before the
// fault. The result shares no memory with the datagram.
func Parse(datagram []byte) ([]Packet, error) {
	var packets []Packet
	for len(datagram) > 0 {
		if len(datagram) < 4 || datagram[0]&versionMask != version2 {
			return packets, fmt.Errorf("%w: no RTCP version 2 header", ErrMalformed)
		}
		size := 4 * (1 + int(binary.BigEndian.Uint16(datagram[2:])))
		if size > len(datagram) {
			return packets, fmt.Errorf("%w: it claims %d octets and has %d", ErrMalformed, size, len(datagram))
		}
		m, err := parseMessage(datagram[:size])
		if err != nil {
			return packets, err
		}
		if m != nil {
			packets = append(packets, Packet{SSRC: binary.BigEndian.Uint32(datagram[4:]), Message: m})
		}
		datagram = datagram[size:]
	}
	return packets, nil
}

// parseMessage reads one RTCP packet. It returns nil for one to be skipped.
func parseMessage(b []byte) (Message, error) {
	if b[1] != payloadAPP {
		return nil, nil
	}
	if len(b) < headerSize {
		return nil, fmt.Errorf("%w: an APP packet without a name", ErrMalformed)
	}
	var m Message
	switch t := Type(b[0] & subtypeMask); string(b[8:headerSize]) {
	case floorControlName:
		m = newMessage(t)
	case callControlName:
		m = newMessage(callControl | t)
	}
	if m == nil {
		return nil, nil
	}
	if flag := m.ackFlag(); flag != nil {
		*flag = b[0]&ackBit != 0
	}
	body := b[headerSize:]
	if b[0]&paddingBit != 0 {
		// 8.1.2 clears the bit, but a general RTCP stack may pad (RFC 3550 6.4.1).
		padding := int(b[len(b)-1])
		if padding > len(body) {
			return nil, fmt.Errorf("%w: %v has more padding than content", ErrMalformed, m.Type())
		}
		body = body[:len(body)-padding]
	}
	c := coder{mode: decoding, buf: body}
	c.message(m)
	if c.failed != "" {
		return nil, fmt.Errorf("%w: %v has no %s", ErrMalformed, m.Type(), c.failed)
	}
	return m, nil
}

func describe(m Message) string {
	c := coder{mode: printing, buf: []byte(m.Type().String())}
	if WantsAck(m) {
		c.buf = append(c.buf, " (ack wanted)"...)
	}
	c.message(m)
	return string(c.buf)
}
