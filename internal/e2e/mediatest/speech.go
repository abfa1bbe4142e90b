package mediatest

import (
	"math/rand/v2"
	"slices"
	"sync"

	"github.com/mcpttgo/mcptt-go/mcptt/audio"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// Frame returns a frame of random bits, which no other frame with data equals.
func Frame(mode audio.Mode) audio.Frame {
	data := make([]byte, (mode.Bits()+7)/8)
	for i := range data {
		data[i] = byte(rand.Uint32())
	}
	f, err := audio.NewFrame(mode, data)
	if err != nil {
		panic(err)
	}
	return f
}

// Speech returns n different frames.
func Speech(mode audio.Mode, n int) []audio.Frame {
	frames := make([]audio.Frame, n)
	for i := range frames {
		frames[i] = Frame(mode)
	}
	return frames
}

// Pause returns n frames as an encoder with DTX makes them: a SID, another three
// frames later, and then one in eight.
func Pause(n int) []audio.Frame {
	frames := make([]audio.Frame, n)
	for i := range frames {
		if i == 0 || i%8 == 3 {
			frames[i] = Frame(audio.SID)
		}
	}
	return frames
}

// Sentence returns speech with a pause in it.
func Sentence(mode audio.Mode) []audio.Frame {
	return slices.Concat(Speech(mode, 9), Pause(22), Speech(mode, 7))
}

// Keys is a media.Keys that sends with the key added last.
type Keys struct {
	mu   sync.Mutex
	keys []*mikey.Key
}

// NewKeys returns a set of the given keys.
func NewKeys(keys ...*mikey.Key) *Keys { return &Keys{keys: keys} }

// Add makes key the current one.
func (k *Keys) Add(key *mikey.Key) {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.keys = append(k.keys, key)
}

// Clear withdraws every key.
func (k *Keys) Clear() {
	k.mu.Lock()
	defer k.mu.Unlock()
	k.keys = nil
}

// Current implements media.Keys.
func (k *Keys) Current() (*mikey.Key, error) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if len(k.keys) == 0 {
		return nil, mikey.ErrErased
	}
	return k.keys[len(k.keys)-1], nil
}

// Lookup implements media.Keys.
func (k *Keys) Lookup(id mikey.KeyID) *mikey.Key {
	k.mu.Lock()
	defer k.mu.Unlock()
	for _, key := range slices.Backward(k.keys) {
		if key.ID() == id {
			return key
		}
	}
	return nil
}
