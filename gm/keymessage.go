package gm

import (
	"crypto/sha256"
	"slices"

	"github.com/mcpttgo/mcptt-go/idm/mcid"
	"github.com/mcpttgo/mcptt-go/mikey"
)

// keyMessage is a message that came for group source and is meant for group target.
type keyMessage struct {
	source, target mcid.Group
	digest         [sha256.Size]byte
	open           func() (*mikey.Key, error)

	key *mikey.Key // verified, and not taken yet
	err error
}

func (r *Keyring) newMessage(source, target mcid.Group, message []byte, trust Trust) *keyMessage {
	open := func() (*mikey.Key, error) { return r.verify(message, trust) }
	return &keyMessage{source: source, target: target, digest: sha256.Sum256(message), open: open}
}

func (m *keyMessage) verify() {
	if m.key == nil && m.err == nil {
		m.key, m.err = m.open()
	}
}

// take returns the verified key, which is then the caller's to erase.
func (m *keyMessage) take() (key *mikey.Key, err error) {
	m.verify()
	key, m.key = m.key, nil
	return key, m.err
}

func (m *keyMessage) discard() {
	if m.key != nil {
		m.key.Erase()
	}
}

// among returns the one of keys that came in this very message, or nil.
func (m *keyMessage) among(keys []*heldKey) *heldKey {
	if i := slices.IndexFunc(keys, func(k *heldKey) bool { return k.source == m.source && k.digest == m.digest }); i >= 0 {
		return keys[i]
	}
	return nil
}
