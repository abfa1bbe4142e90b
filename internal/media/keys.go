package media

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"

	"github.com/pion/srtp/v2"

	"github.com/mcpttgo/mcptt-go/mikey"
)

// Sizes of the fields around an SRTP payload.
const (
	keyIDSize = 4
	rocSize   = 4
	gcmTag    = 16
)

var (
	// ErrNoKey means that a packet's key is not known, or not yet.
	ErrNoKey = errors.New("media: no key for the packet")
	// ErrAuthentication means that a packet was forged, damaged or not encrypted.
	ErrAuthentication = errors.New("media: the packet fails authentication")
	// ErrReplay means that a packet was seen before, or is too old to tell.
	ErrReplay = errors.New("media: the packet is a replay")

	errExhausted = errors.New("media: the key has protected all the packets it may")
)

// Keys are the keys of one purpose: a CSK, a group's GMKs or a call's PCK. They
// are asked for at every packet, so that a new key takes effect at once and a
// withdrawn one stops working. The methods must therefore be quick, and should
// return the same pointer for the same key. A nil Keys means no protection.
type Keys interface {
	// Current returns the key to send with.
	Current() (*mikey.Key, error)
	// Lookup returns a key to receive with, or nil. The ID may be any four bytes.
	Lookup(id mikey.KeyID) *mikey.Key
}

// OneKey returns the Keys that consist of key alone.
func OneKey(key *mikey.Key) Keys { return oneKey{key} }

type oneKey struct{ key *mikey.Key }

func (k oneKey) Current() (*mikey.Key, error) { return k.key, nil }

func (k oneKey) Lookup(id mikey.KeyID) *mikey.Key {
	if k.key == nil || k.key.ID() != id {
		return nil
	}
	return k.key
}

func currentKey(keys Keys) (*mikey.Key, error) {
	key, err := keys.Current()
	if err != nil {
		return nil, fmt.Errorf("media: no key to send with: %w", err)
	}
	if key == nil {
		return nil, errors.New("media: no key to send with")
	}
	return key, nil
}

// fingerprint names a master key and salt without giving them away. Key IDs will
// not do, since one secret can come under two of them.
type fingerprint [16]byte

// stream is the packets of one SSRC under one master key.
//
// Each has a pion context of its own, which is told the index of every packet and
// never sees the MKI. A shared context would share replay state between keys, and
// grow with each forged SSRC.
type stream struct {
	key     *mikey.Key
	print   fingerprint
	mki     []byte
	rocRate uint16
	ssrc    uint32
	context *srtp.Context
	window  replayWindow
}

func newStream(key *mikey.Key, master mikey.SRTPKey, ssrc uint32) (*stream, error) {
	defer clear(master.Key)
	if len(master.Key) != 16 { // pion would print it
		return nil, errors.New("media: an SRTP master key has 16 octets")
	}
	context, err := srtp.CreateContext(master.Key, master.Salt, srtp.ProtectionProfileAeadAes128Gcm)
	if err != nil {
		return nil, fmt.Errorf("media: %w", err)
	}
	sum := sha256.Sum256(slices.Concat([]byte("ledger"), master.Key, master.Salt))
	return &stream{key: key, print: fingerprint(sum[:16]), mki: master.MKI, rocRate: master.ROCRate, ssrc: ssrc, context: context}, nil
}

// maxStreams bounds the streams that a receiver keeps open.
const maxStreams = 32

// streams are a receiver's authenticated streams, the last used first.
type streams []*stream

// accept checks for a replay a packet that s has authenticated, and keeps s. A
// new stream takes over from one that has the same key under another name.
func (l *streams) accept(s *stream, index uint64) error {
	i := slices.IndexFunc(*l, func(old *stream) bool { return old.ssrc == s.ssrc && old.print == s.print })
	switch {
	case i >= 0:
		s.window = (*l)[i].window
	case len(*l) < maxStreams:
		i, *l = len(*l), append(*l, nil)
	default:
		i = maxStreams - 1
	}
	copy((*l)[1:], (*l)[:i])
	(*l)[0] = s
	if !s.window.fresh(index) {
		return ErrReplay
	}
	s.window.mark(index)
	return nil
}
