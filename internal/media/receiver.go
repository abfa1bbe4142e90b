package media

import (
	"bytes"
	"encoding/binary"
	"errors"
	"slices"

	"github.com/pion/rtp"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// maxGuessedROC bounds the search for the rollover counter of a talker who does
// not send it: three hours of speech.
const maxGuessedROC = 7

// firstDynamic is the first payload type that AMR-WB can have (RFC 4867 4.1).
const firstDynamic = 96

var errNotSpeech = errors.New("media: not an RTP packet of an agreed payload type")

// Packet is an opened packet with a well-formed payload, for a Reorder.
type Packet struct {
	Header
	Origin  Origin
	layout  layout
	payload []byte
	count   int
}

// ModeRequest returns the codec mode request (RFC 4867 4.3.1): the mode in which
// the sender would like to hear, or NoData if it has no wish.
func (p Packet) ModeRequest() audio.Mode { return modeRequest(p.payload) }

// Origin is whose key opened a packet. It is zero unless that came from a GMK.
type Origin struct {
	key    *mikey.Key
	talker mikey.KeyID
}

// Known reports whether the key tells who talks.
func (o Origin) Known() bool { return o.key != nil }

// Is reports whether the key is that of user (TS 33.180 7.4.2).
func (o Origin) Is(user mcid.User) bool {
	return o.key != nil && o.key.UserKeyID(string(user)) == o.talker
}

// Differs reports whether two packets are certainly from different users.
func (o Origin) Differs(other Origin) bool { return o.key == other.key && o.talker != other.talker }

// Receiver opens the speech packets of one call.
type Receiver struct {
	// Formats are the payload types agreed. They may change between packets.
	Formats    []Format
	Protection Protection
	// Talkers are the users whose keys are tried when an MKI names no talker.
	Talkers []mcid.User

	streams streams
	parsed  rtp.Packet
	plain   []byte
}

// Open returns a packet that is valid until the next call, and as long as packet
// is. After ErrNoKey it is worth trying again once keys or Talkers have changed.
func (r *Receiver) Open(packet []byte) (Packet, error) {
	header, ok := PeekHeader(packet)
	if !ok {
		return Packet{}, errNotSpeech
	}
	// SRTP runs from end to end and covers the header, so no server can renumber or
	// repack the speech of a member who agreed on another format than we did. What
	// is authentic is therefore taken under any dynamic type, and in either layout.
	p, protected, payloadType := Packet{Header: header}, r.Protection.Keys != nil, packet[1]&0x7f
	eitherLayout := protected
	if i := slices.IndexFunc(r.Formats, func(f Format) bool { return f.PayloadType == payloadType }); i >= 0 {
		p.layout.octetAligned = r.Formats[i].OctetAligned
		eitherLayout = protected || r.Formats[i].EitherLayout
	} else if !protected || payloadType < firstDynamic {
		return Packet{}, errNotSpeech
	}
	if protected {
		s, index, err := r.authenticate(packet, header)
		if err == nil {
			err = r.streams.accept(s, index)
		}
		if err != nil {
			return Packet{}, err
		}
		if packet = r.plain; len(s.mki) > keyIDSize {
			p.Origin = Origin{s.key, keyID(s.mki[keyIDSize:])}
		}
	}
	if err := r.parsed.Unmarshal(packet); err != nil {
		return Packet{}, errNotSpeech
	}
	var err error
	p.payload = r.parsed.Payload
	if p.count, err = p.layout.count(p.payload); eitherLayout && (err != nil || p.layout.unlikely(p.payload)) {
		other := layout{!p.layout.octetAligned}
		if n, misfit := other.count(p.payload); misfit == nil {
			p.layout, p.count, err = other, n, nil
		}
	}
	return p, err
}

func keyID(b []byte) mikey.KeyID { return mikey.KeyID(binary.BigEndian.Uint32(b)) }

// trailer is what follows the ciphertext. Nothing in SDP says which of its forms
// a talker uses, so each is tried, and authentication decides.
type trailer struct{ mki, roc int }

func trailers() [4]trailer {
	return [...]trailer{{2 * keyIDSize, rocSize}, {2 * keyIDSize, 0}, {keyIDSize, rocSize}, {keyIDSize, 0}}
}

type sealedPacket struct {
	Header
	body, mki, roc []byte
}

func (t trailer) split(packet []byte, h Header) (sealedPacket, bool) {
	end := len(packet) - t.mki - t.roc
	if end < rtpHeaderSize+gcmTag {
		return sealedPacket{}, false
	}
	return sealedPacket{h, packet[:end], packet[end : end+t.mki], packet[end+t.mki:]}, true
}

// authenticate decrypts the packet into r.plain and returns its stream and index.
func (r *Receiver) authenticate(packet []byte, h Header) (*stream, uint64, error) {
	for _, s := range r.streams {
		if s.ssrc != h.SSRC || r.Protection.Keys.Lookup(s.key.ID()) != s.key {
			continue
		}
		for _, t := range trailers() {
			if p, ok := t.split(packet, h); ok && bytes.HasPrefix(s.mki, p.mki) {
				if index, ok := r.decrypt(s, p, s.window.top); ok {
					return s, index, nil
				}
			}
		}
	}
	return r.authenticateFirst(packet, h)
}

// authenticateFirst opens the first packet of a stream. Nothing is kept for one
// that fails.
func (r *Receiver) authenticateFirst(packet []byte, h Header) (*stream, uint64, error) {
	var near uint64 // the index runs on through a change of key
	for _, s := range r.streams {
		if s.ssrc == h.SSRC {
			near = s.window.top
			break
		}
	}
	failure := ErrNoKey
	for _, t := range trailers() {
		p, ok := t.split(packet, h)
		if !ok {
			continue
		}
		key := r.Protection.Keys.Lookup(keyID(p.mki))
		if key == nil || key.Purpose() != mikey.GMK && t.mki > keyIDSize {
			continue
		}
		talkers := []mikey.KeyID{keyID(p.mki[t.mki-keyIDSize:])}
		if key.Purpose() == mikey.GMK && t.mki == keyIDSize {
			// The right talker may not have been announced yet, so failing is not final.
			talkers, failure = nil, ErrNoKey
			for _, user := range r.Talkers {
				talkers = append(talkers, key.UserKeyID(string(user)))
			}
		} else {
			failure = ErrAuthentication
		}
		for _, talker := range talkers {
			s, err := speechStream(key, talker, !r.Protection.OwnPCK, h.SSRC)
			if err != nil {
				return nil, 0, err
			}
			if index, ok := r.decrypt(s, p, near); ok {
				return s, index, nil
			}
		}
	}
	return nil, 0, failure
}

// decrypt takes the rollover counter from the packet (RFC 4771 2), or else from
// the index nearest to the last (RFC 3711 3.3.1), or else searches for it.
func (r *Receiver) decrypt(s *stream, p sealedPacket, near uint64) (uint64, bool) {
	try := func(roc uint32) (uint64, bool) {
		s.context.SetROC(p.SSRC, roc)
		plain, err := s.context.DecryptRTP(r.plain, p.body, &r.parsed.Header)
		if err == nil {
			r.plain = plain
		}
		return uint64(roc)<<16 | uint64(p.Sequence), err == nil
	}
	if len(p.roc) > 0 {
		return try(binary.BigEndian.Uint32(p.roc))
	}
	estimate := int64(near) + int64(int16(p.Sequence-uint16(near)))
	index, ok := try(uint32(max(estimate, 0) >> 16))
	for roc := uint32(0); !ok && roc <= maxGuessedROC; roc++ {
		index, ok = try(roc)
	}
	return index, ok
}
