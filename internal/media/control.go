package media

import (
	"encoding/binary"
	"errors"
	"slices"
	"time"

	"github.com/mcpttgo/mcptt-go/mikey"
)

const (
	rtcpHeaderSize = 8
	indexSize      = 4
	encryptedFlag  = 1 << 31
	// Both directions share the CSK's key, and nothing keeps their SSRCs apart:
	// mc_floor_ssrc lets each side choose the other's. So the client counts from
	// the middle of the 31-bit index, which a server counting from 0 never reaches.
	clientIndices = 1 << 30
)

// Control protects one floor control channel with SRTCP (TS 33.180 9.4).
type Control struct {
	// Keys are the CSKs. With nil, packets pass as they are.
	Keys Keys
	// Ledger is needed with Keys.
	Ledger *Ledger
	// Server is set at the server's end of the channel.
	Server bool

	sending   *stream
	lastSent  uint64
	receiving streams
}

// Seal returns the SRTCP packet for one or more RTCP packets.
func (c *Control) Seal(rtcp []byte) ([]byte, error) {
	if c.Keys == nil {
		return rtcp, nil
	}
	if len(rtcp) < rtcpHeaderSize {
		return nil, errors.New("media: an RTCP packet has at least 8 octets")
	}
	key, err := currentKey(c.Keys)
	if err != nil {
		return nil, err
	}
	ssrc := binary.BigEndian.Uint32(rtcp[4:])
	if c.sending == nil || c.sending.key != key || c.sending.ssrc != ssrc {
		if c.sending, err = controlStream(key, ssrc); err != nil {
			return nil, err
		}
	}
	kind, first, end := clientControlKind, uint64(clientIndices), uint64(2*clientIndices)
	if c.Server {
		kind, first, end = serverControlKind, 1, clientIndices
	}
	c.lastSent = c.Ledger.take(time.Now(), c.sending.print, ssrc, kind, first)
	if c.lastSent >= end {
		return nil, errExhausted
	}
	c.sending.context.SetIndex(ssrc, uint32(c.lastSent-1)) // pion counts before it seals
	sealed, err := c.sending.context.EncryptRTCP(make([]byte, 0, len(rtcp)+gcmTag+indexSize+keyIDSize), rtcp, nil)
	if err != nil {
		return nil, err
	}
	return append(sealed, c.sending.mki...), nil
}

func controlStream(key *mikey.Key, ssrc uint32) (*stream, error) {
	master, err := key.FloorControl()
	if err != nil {
		return nil, err
	}
	return newStream(key, master, ssrc)
}

// Open returns the RTCP packets in an SRTCP packet.
func (c *Control) Open(packet []byte) ([]byte, error) {
	if c.Keys == nil {
		return packet, nil
	}
	if len(packet) < rtcpHeaderSize+gcmTag+indexSize+keyIDSize {
		return nil, ErrAuthentication
	}
	// The packet ends with the E flag and index, then the MKI (RFC 7714 9.2).
	packet, mki := packet[:len(packet)-keyIDSize], packet[len(packet)-keyIDSize:]
	key := c.Keys.Lookup(mikey.KeyID(binary.BigEndian.Uint32(mki)))
	if key == nil {
		return nil, ErrNoKey
	}
	ssrc, word := binary.BigEndian.Uint32(packet[4:]), binary.BigEndian.Uint32(packet[len(packet)-indexSize:])
	index := uint64(word &^ encryptedFlag)
	if word&encryptedFlag == 0 { // TS 33.180 9.4.1 requires encryption
		return nil, ErrAuthentication
	}
	// Our own packet sent back is authentic, and would shut out the server's.
	if !c.Server && c.sending != nil && c.sending.ssrc == ssrc && index >= clientIndices && index <= c.lastSent {
		return nil, ErrReplay
	}
	s, err := c.receivingStream(key, ssrc)
	if err != nil {
		return nil, err
	}
	rtcp, err := s.context.DecryptRTCP(nil, packet, nil)
	if err != nil {
		return nil, ErrAuthentication
	}
	if err := c.receiving.accept(s, index); err != nil {
		return nil, err
	}
	return rtcp, nil
}

func (c *Control) receivingStream(key *mikey.Key, ssrc uint32) (*stream, error) {
	if i := slices.IndexFunc(c.receiving, func(s *stream) bool { return s.key == key && s.ssrc == ssrc }); i >= 0 {
		return c.receiving[i], nil
	}
	return controlStream(key, ssrc)
}
