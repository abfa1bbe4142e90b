package media

import (
	"encoding/binary"
	"fmt"
	"math/rand/v2"
	"time"

	"github.com/pion/rtp"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// maxFramesSent is the 240 ms that 3GPP terminals take at most.
const maxFramesSent = 12

// Sender makes the RTP or SRTP packets of one talker in one call.
type Sender struct {
	// Format may change between packets.
	Format     Format
	Protection Protection
	// User is the talker, whose key is derived from a GMK.
	User mcid.User
	// Ledger is needed with keys.
	Ledger *Ledger
	// Timeline may be nil.
	Timeline *Timeline

	ssrc      uint32
	assigned  bool
	index     uint64 // the least that the next packet may have; 0 before the first
	timestamp uint32 // of frames[0]
	frames    []audio.Frame
	marker    bool
	speaking  bool // the last frame was part of a talkspurt

	stream        *stream
	header        rtp.Header
	plain, sealed []byte
}

// Begin starts a burst, dropping what is left of the one before. assigned says
// that the server chose the SSRC, which may therefore have been used before.
func (s *Sender) Begin(now time.Time, ssrc uint32, assigned bool) {
	if s.Timeline == nil {
		s.Timeline = &Timeline{}
	}
	if ssrc != s.ssrc {
		s.index, s.stream = 0, nil
	}
	s.ssrc, s.assigned = ssrc, assigned
	s.timestamp, s.frames, s.speaking = s.Timeline.resume(now), s.frames[:0], false
}

// Add takes the burst's next frame. It returns a packet when one is full, valid
// until the next call, and otherwise nil.
func (s *Sender) Add(now time.Time, f audio.Frame) ([]byte, error) {
	mode, wasSpeaking := f.Mode(), s.speaking
	s.speaking = mode.IsSpeech() || mode == audio.Lost && wasSpeaking
	if len(s.frames) == 0 {
		if mode == audio.NoData {
			s.timestamp += FrameSamples
			return nil, nil
		}
		s.marker = s.speaking && !wasSpeaking // RFC 4867 4.1
	}
	if s.frames = append(s.frames, f); len(s.frames) < min(s.Format.FramesPerPacket, maxFramesSent) {
		return nil, nil
	}
	return s.Flush(now)
}

// Interrupt ends the talkspurt, so that the speech after it has the marker, at
// which a listener's jitter buffer starts afresh. It returns what Flush does.
func (s *Sender) Interrupt(now time.Time) ([]byte, error) {
	s.speaking = false
	return s.Flush(now)
}

// Flush returns a packet of the frames that wait, or nil.
func (s *Sender) Flush(now time.Time) ([]byte, error) {
	frames, timestamp := s.frames, s.timestamp
	if len(frames) == 0 {
		return nil, nil
	}
	s.frames, s.timestamp = frames[:0], timestamp+uint32(len(frames))*FrameSamples
	*s.Timeline = Timeline{next: s.timestamp, at: now}
	for frames[len(frames)-1].Mode() == audio.NoData { // RFC 4867 4.3.2
		frames = frames[:len(frames)-1]
	}
	index, tagged, err := s.nextIndex(now)
	if err != nil {
		return nil, err
	}
	s.header = rtp.Header{
		Version: 2, Marker: s.marker, PayloadType: s.Format.PayloadType,
		SequenceNumber: uint16(index), Timestamp: timestamp, SSRC: s.ssrc,
	}
	s.plain = append(s.plain[:0], make([]byte, rtpHeaderSize)...)
	if _, err := s.header.MarshalTo(s.plain); err != nil {
		return nil, err
	}
	s.plain = layout{s.Format.OctetAligned}.appendPayload(s.plain, frames)
	if s.Protection.Keys == nil {
		return s.plain, nil
	}
	return s.seal(uint32(index>>16), tagged)
}

// nextIndex finds the packet's key and index, and whether the rollover counter
// goes with it. The index runs on through a change of key (RFC 3711 3.3.1).
func (s *Sender) nextIndex(now time.Time) (index uint64, tagged bool, err error) {
	index = s.index
	if index == 0 {
		// Random (RFC 3550 5.1), but far enough from the first rollover that a
		// listener cannot miss it by losing the first packets.
		index = 1 + rand.Uint64N(1<<15)
	}
	if s.Protection.Keys != nil {
		if err := s.useCurrentKey(); err != nil {
			return 0, false, err
		}
		if index, tagged, err = s.takeIndex(now, index); err != nil {
			return 0, false, err
		}
	}
	s.index = index + 1
	return index, tagged, nil
}

// takeIndex has the ledger hand out an index of at least least, and applies the key's policy to it.
func (s *Sender) takeIndex(now time.Time, least uint64) (index uint64, tagged bool, err error) {
	first, rate, kind := s.index == 0, s.stream.rocRate, taggedSpeechKind
	if s.Protection.OmitROC || rate == 0 {
		rate, kind = 0, speechKind
	}
	// A GMK outlives this process and its ledger, and the server may assign an SSRC again.
	if s.assigned && s.stream.key.Purpose() == mikey.GMK && !s.Protection.OmitROC {
		unused, err := clockIndex(now, rate)
		if err != nil {
			return 0, false, err
		}
		if first {
			least = max(least, unused)
		}
	}
	index = s.Ledger.take(now, s.stream.print, s.ssrc, kind, least)
	if sequence := uint16(index); first && rate > 0 && sequence%rate != 0 {
		// Listeners can open nothing before a packet with the counter, so that comes first.
		skip := min(uint64(rate-sequence%rate), 1<<16-uint64(sequence))
		index = s.Ledger.take(now, s.stream.print, s.ssrc, kind, index+skip)
	}
	if index >= 1<<48 {
		return 0, false, errExhausted
	}
	return index, rate > 0 && uint16(index)%rate == 0, nil
}

// clockIndex returns an index that no earlier stream has reached, since the clock outruns them all.
// A stream skips ahead to a multiple of its ROC rate, and the clock must make that up within a frame too.
func clockIndex(now time.Time, rate uint16) (uint64, error) {
	const (
		fastTicks = 64 // in a millisecond, at which 48 bits last until 2109
		maxRate   = fastTicks * uint16(audio.FrameDuration/time.Millisecond)
	)
	millis := uint64(max(now.UnixMilli(), 0))
	switch {
	case rate == 0:
		return 0, unguarded("has no rollover counter (its authentication algorithm is not RCCm3)")
	case rate == 1:
		return millis, nil
	case rate > maxRate:
		return 0, unguarded(fmt.Sprintf("has a ROC transmission rate of %d, which is over %d", rate, maxRate))
	}
	return millis * fastTicks, nil
}

func unguarded(fault string) error {
	return fmt.Errorf("media: %w: that of the group key %s, and the server assigns SSRCs, "+
		"so a nonce could repeat after a restart; Insecure.OmitRolloverCounter accepts that risk", mikey.ErrPolicy, fault)
}

func (s *Sender) useCurrentKey() error {
	key, err := currentKey(s.Protection.Keys)
	if err == nil && (s.stream == nil || s.stream.key != key) {
		s.stream, err = speechStream(key, key.UserKeyID(string(s.User)), s.Protection.OwnPCK, s.ssrc)
	}
	return err
}

// seal appends the MKI, and then the rollover counter as the authentication tag
// of RFC 4771's mode 3 (RFC 7714 8.2).
func (s *Sender) seal(roc uint32, tagged bool) ([]byte, error) {
	s.stream.context.SetROC(s.ssrc, roc)
	sealed, err := s.stream.context.EncryptRTP(s.sealed, s.plain, &s.header)
	if err != nil {
		return nil, err
	}
	mki := s.stream.mki
	if s.Protection.ShortMKI {
		mki = mki[:keyIDSize]
	}
	if s.sealed = append(sealed, mki...); tagged {
		s.sealed = binary.BigEndian.AppendUint32(s.sealed, roc)
	}
	return s.sealed, nil
}
