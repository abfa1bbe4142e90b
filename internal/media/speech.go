package media

import (
	"github.com/mcpttgo/mcptt-go/mikey"
)

// Format is the agreed RTP payload format.
type Format struct {
	PayloadType  uint8
	OctetAligned bool
	// EitherLayout is for receiving: the peer has not said which it uses, so OctetAligned is only tried first.
	EitherLayout bool
	// FramesPerPacket is for sending; 0 means 1.
	FramesPerPacket int
}

// Protection says how a call's speech is protected. The zero value is not at all.
type Protection struct {
	// Keys are the group's GMKs or the call's PCK.
	Keys Keys
	// OwnPCK says that this side made the PCK, which decides the key of each
	// direction (TS 33.180 E.1.3).
	OwnPCK bool
	// ShortMKI sends the GMK-ID alone as the MKI (TS 33.180 7.4.2). Listeners must
	// then learn the talker from floor control.
	ShortMKI bool
	// OmitROC leaves out the rollover counter that a key's policy puts in its packets, as a
	// GMK's does by default (TS 33.180 E.2.2), for peers that do not expect it. It
	// gives up the guard against an assigned SSRC that repeats after a restart.
	OmitROC bool
}

// speechStream derives the stream of one talker: under a GMK the one with that
// GUK-ID, and under a PCK the one who made the key, or the other.
func speechStream(key *mikey.Key, talker mikey.KeyID, madePCK bool, ssrc uint32) (*stream, error) {
	var master, other mikey.SRTPKey
	var err error
	if key.Purpose() == mikey.GMK {
		master, err = key.GroupSpeech(talker)
	} else if master, other, err = key.PrivateSpeech(); !madePCK {
		master = other
	}
	if err != nil {
		return nil, err
	}
	return newStream(key, master, ssrc)
}
