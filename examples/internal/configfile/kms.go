package configfile

import (
	"encoding/hex"
	"errors"
	"io/fs"
	"os"

	"github.com/pelletier/go-toml/v2"

	"github.com/mcpttgo/mcptt-go/kms"
	"github.com/mcpttgo/mcptt-go/mcptt"
)

// keysFile holds the keys that a device shares with its key management server.
// That server replaces them, so they cannot come from the environment.
type keysFile struct {
	// Replaces is written by a visitor. It names the keys that the radio's own file held then.
	Replaces keyIDs    `toml:"replaces,omitempty"`
	TrK      storedKey `toml:"trk,omitempty"`
	InK      storedKey `toml:"ink,omitempty"`
}

type keyIDs struct {
	TrK string `toml:"trk"`
	InK string `toml:"ink"`
}

type storedKey struct {
	ID  string `toml:"id"`
	Hex string `toml:"hex"`
}

// visitorSuffix ends the name of the file in which a visitor leaves new keys for the radio.
const visitorSuffix = ".new"

func (l *loader) kms(f KMS) mcptt.KMSConfig {
	const key = "kms.keys_file"
	var cfg mcptt.KMSConfig
	cfg.URI, _ = l.word("kms.uri", f.URI)
	if f.KeysFile == "" {
		return cfg
	}
	path := l.resolve(key, f.KeysFile)
	if path == "" {
		return cfg
	}
	own, _, err := readKeys(path)
	if err != nil {
		l.check(key, err)
		return cfg
	}
	cfg.Keys = own
	ownIDs := keyIDs{own.TrK.ID(), own.InK.ID()}

	left := path + visitorSuffix
	newer, replaces, err := readKeys(left)
	switch {
	case errors.Is(err, fs.ErrNotExist):
	case err != nil:
		l.warn(key, "%s is not used: %v", left, err)
	case replaces != ownIDs:
		l.warn(key, "%s is not used, as it replaces other keys than those in %s: delete it", left, path)
	default:
		cfg.Keys = newer
	}

	cfg.OnNewKeys = func(keys kms.SharedKeys) {
		var err error
		if l.role == visitor {
			l.logger.Warn("the key server has replaced the transport keys; a radio that is running must start again to use them", "file", left)
			err = saveKeys(left, keys, ownIDs)
		} else {
			err = saveKeys(path, keys, keyIDs{})
			if err == nil && replaces == ownIDs {
				_ = os.Remove(left) // if it stays, the next run says so
			}
		}
		if err != nil {
			l.logger.Error("cannot save the new transport keys, which the next run needs", "error", err)
		}
	}
	return cfg
}

func readKeys(path string) (keys kms.SharedKeys, replaces keyIDs, err error) {
	text, err := readText(path)
	if err != nil {
		return keys, replaces, err
	}
	var stored keysFile
	s := newSource(path, text)
	decode(s, &stored)
	for _, again := range s.repeated {
		s.fail(again, "is given twice, in different case")
	}
	if s.err() == nil && stored.TrK == (storedKey{}) && stored.InK == (storedKey{}) {
		s.fail("trk", "give this, ink or both")
	}
	keys = kms.SharedKeys{TrK: stored.TrK.open(s, "trk"), InK: stored.InK.open(s, "ink")}
	return keys, stored.Replaces, s.err()
}

func (k storedKey) open(s *source, table string) kms.SharedKey {
	if k == (storedKey{}) {
		return kms.SharedKey{}
	}
	secret, err := parseHexKey(k.Hex, 32)
	if err != nil {
		s.fail(table+".hex", "%w", err)
		return kms.SharedKey{}
	}
	id := trim(k.ID)
	if !s.checkText(table+".id", id) {
		return kms.SharedKey{}
	}
	key, err := kms.NewSharedKey(id, secret)
	if err != nil {
		s.reject(table+".id", k.ID, "must be the name by which the key server knows the key")
	}
	return key
}

func saveKeys(path string, keys kms.SharedKeys, replaces keyIDs) error {
	store := func(k kms.SharedKey) storedKey { return storedKey{k.ID(), hex.EncodeToString(k.Secret())} }
	text, err := toml.Marshal(keysFile{replaces, store(keys.TrK), store(keys.InK)})
	if err != nil {
		return err
	}
	return Replace(path, text)
}
