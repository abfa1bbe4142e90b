package media

import "encoding/binary"

const rtpHeaderSize = 12

// Header is the part of an RTP header that places a packet. SRTP leaves it in clear.
type Header struct {
	SSRC      uint32
	Sequence  uint16
	Timestamp uint32
	Marker    bool
}

// After reports whether h was sent later than other.
func (h Header) After(other Header) bool { return int16(h.Sequence-other.Sequence) > 0 }

// PeekHeader reads the header of a packet that is not yet authenticated.
func PeekHeader(packet []byte) (Header, bool) {
	if len(packet) < rtpHeaderSize || packet[0]>>6 != 2 {
		return Header{}, false
	}
	be := binary.BigEndian
	return Header{be.Uint32(packet[8:]), be.Uint16(packet[2:]), be.Uint32(packet[4:]), packet[1]&0x80 != 0}, true
}
